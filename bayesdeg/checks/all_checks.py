"""Every check of one fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.result import Result

_KINDS = {
    "predictive": ("misfit", Severity.OF_ONE_MODEL),
    "residuals": ("misfit", Severity.OF_ONE_MODEL),
    "prior_sensitivity": ("priors", Severity.OF_ONE_MODEL),
    "prior_predictive": ("prior_conflict", Severity.CAUTION),
}


@dataclass(frozen=True)
class Checks:
    made: Mapping[str, Any]
    not_made: Mapping[str, str]  # and why

    def cautions(self) -> list[str]:
        """For each check that failed, its verdict and its first problem, without the figures."""
        notes: list[str] = []
        for key, check in self.made.items():
            for problem in check.problems[:1]:
                brief = problem.partition(" (")[0] if "p_value" in check.table else problem
                notes.append(Note(*_KINDS[key], f"{check.verdict} {brief}"))
        return notes

    def summary(self) -> dict[str, Any]:
        made = {key: {"ok": c.ok, "verdict": c.verdict, "problems": c.problems} for key, c in self.made.items()}
        return made | {key: {"ok": None, "verdict": why, "problems": []} for key, why in self.not_made.items()}


def check_all(result: Result, p: float, question: Mapping[str, Any]) -> Checks:
    """Those that suit the result. One that cannot be made does not stop the others."""
    jobs: dict[str, Callable[[], Any]] = {}
    if isinstance(result, Posterior):
        jobs = {
            "predictive": result.predictive_check,
            "residuals": result.residual_check,
            "prior_sensitivity": lambda: result.prior_sensitivity(p, **question),
        }
        if result.model.prior_overrides:  # the defaults are scaled to the data, and cannot conflict with them
            jobs["prior_predictive"] = lambda: result.model.prior_check(result.data)
    elif result.data is not None and isinstance(result, MLEFit):
        jobs = {"residuals": lambda: result.model.residual_check(result.data, result.params)}
    made, not_made = {}, {}
    for key, job in jobs.items():
        try:
            made[key] = job()
        except (InputError, FitError) as error:
            not_made[key] = str(error)
    return Checks(made, not_made)
