"""Every check of one fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bayesdeg.checks.check import Check
from bayesdeg.core.errors import FitError, InputError
from bayesdeg.core.notes import Note, Severity, as_note, ranked, with_code
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result

# For each check, the code and the least severity of its caution.
_KINDS = {
    "predictive": ("misfit", Severity.OF_ONE_MODEL),
    "residuals": ("misfit", Severity.OF_ONE_MODEL),
    "prior_sensitivity": ("priors", Severity.OF_ONE_MODEL),
    "prior_predictive": ("prior_conflict", Severity.CAUTION),
}


@dataclass(frozen=True)
class Checks:
    made: Mapping[str, Any]  # by the keys of `_KINDS`, each a `Check` of its own class
    not_made: Mapping[str, str]  # the reason for each that could not be made

    def cautions(self) -> list[Note]:
        """For each check that failed, its verdict and its gravest problem, without the figures."""
        notes = []
        for key, check in self.made.items():
            code, least = _KINDS[key]
            for problem in ranked(as_note(problem, least) for problem in check.problems)[:1]:
                brief = problem.text.partition(" (")[0] if "p_value" in check.table else problem.text
                notes.append(Note(code, max(problem.severity, least), f"{check.verdict} {brief}", problem.cure))
        misfits = ranked(with_code(notes, "misfit"))  # the checks show one fault in several ways
        return [*misfits[:1], *(note for note in notes if note not in misfits)]

    def summary(self) -> dict[str, Any]:
        made = {key: {"ok": c.ok, "verdict": c.verdict, "problems": c.problems} for key, c in self.made.items()}
        return made | {key: {"ok": None, "verdict": why, "problems": []} for key, why in self.not_made.items()}


def check_all(result: Result, p: float, question: Question) -> Checks:
    """Run the checks that suit this kind of result. One that cannot be made does not stop the others."""
    jobs: dict[str, Callable[[], Check]] = {}
    if isinstance(result, Posterior):
        jobs = {
            "predictive": result.predictive_check,
            "residuals": result.residual_check,
            "prior_sensitivity": lambda: result.prior_sensitivity(p, **question.of_life, level=question.level),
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
