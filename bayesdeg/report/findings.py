"""Everything that one analysis found, and its answer in words and as JSON."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg._version import __version__
from bayesdeg.checks.all_checks import Checks, check_all
from bayesdeg.core.notes import Note, Severity, code_of, with_code
from bayesdeg.core.wording import number
from bayesdeg.laws.profile import Stress, describe_stress
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.report.cautions import ranked
from bayesdeg.report.comparison import ReliabilityComparison, life_name
from bayesdeg.report.crossings import crossing_cautions
from bayesdeg.report.extrapolation import Extrapolation, extrapolation
from bayesdeg.report.left_out import ignored_stresses
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior

_WIDE = 30.0  # an interval whose ends are further apart than this says little but its lower bound


def as_json(value: Any) -> Any:
    """Strict JSON has no infinity or NaN, so they become null."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, kw_only=True)
class Findings:
    title: str
    data: Any  # Readings, Lives, or None for a system
    posterior: Posterior
    headline: Any  # the result that answers: the posterior, or an average in which it has the most weight
    mle: MLEFit | None  # None where the likelihood has no maximum
    comparison: ReliabilityComparison  # of "posterior" and "MLE"
    threshold: Any  # None for a model of failure times
    stress: Stress
    step: float | None
    level: float
    record: Mapping[str, str] = field(default_factory=dict)  # what it takes to repeat the run
    choice: Any = None  # how the model was chosen, if it was: a `selection.choice.Choice`
    extra_cautions: list[str] = field(default_factory=list)
    extra_sections: Sequence[Any] = ()  # each a `Section`, or a function like those in `sections.SECTIONS`

    @property
    def fits(self) -> dict[str, Any]:
        return {"posterior": self.headline} | ({"mle": self.mle} if self.mle else {})

    @property
    def lives(self) -> Any:
        """Those of the first result, on which the answer rests."""
        return next(iter(self.comparison.lives.values()))

    @property
    def ok(self) -> bool:
        return all(fit.diagnose().ok for fit in self.fits.values())

    @property
    def time_unit(self) -> str:
        return unit_of_time(self.data.labels["time"])

    def timed(self, time: float) -> str:
        return f"{number(time)} {self.time_unit}" if math.isfinite(time) else "infinite"

    def interval(self, lower: float, upper: float) -> str:
        """An interval of a life, in words."""
        level, side = f"{100 * self.level:g}%", self.lives.attrs["side"]
        if side != "two":
            return f"{level} {side} bound {self.timed(lower if side == 'lower' else upper)}"
        if math.isfinite(lower) and not math.isfinite(upper):
            return f"the data support only a lower bound, {self.timed(lower)}"
        return f"{level} interval {number(lower)} to {self.timed(upper)}" if lower < math.inf else "it is infinite"

    @property
    def is_only_bound(self) -> bool:
        return self.lives.attrs.get("bound") == "lower"

    def _requirement(self) -> str:
        return "".join(f" {met}" for met in list(self.comparison.requirements.values())[:1])

    @functools.cached_property
    def extrapolation(self) -> Extrapolation:
        return extrapolation(self.posterior, self.lives, self.threshold, self.stress, self.timed)

    @functools.cached_property
    def checks(self) -> Checks:
        question = {"threshold": self.threshold, "stress": self.stress, "step": self.step, "level": self.level}
        return check_all(self.posterior, self.lives["p"].item(0), question)

    def answer(self) -> str:
        life, parts = self.lives, []
        if self.is_only_bound:
            return self._only_a_bound("The readings show no trend")
        for index, p in enumerate(life["p"].to_numpy()):
            estimate, lower, upper = (life[key].item(index) for key in ("estimate", "lower", "upper"))
            parts.append(
                f"{100 * p:g}% of units fail by {self.timed(estimate)} ({life_name(p)}; {self.interval(lower, upper)})"
                if math.isfinite(estimate)
                else f"fewer than {100 * p:g}% of units ever fail ({life_name(p)}; {self.interval(lower, upper)})"
            )
        return f"{self._setting()}{', and '.join(parts)}.{self._requirement()}"

    def _setting(self) -> str:
        failure = "" if self.threshold is None else f"failure at {self.threshold:g}"
        setting = " and ".join(filter(None, [failure, describe_stress(self.stress)]))
        return f"With {setting}, " * bool(setting)

    @property
    def sure_of_lower(self) -> str:
        """The probability that a life is above its lower bound."""
        return f"{100 * ((1 + self.level) / 2 if self.lives.attrs['side'] == 'two' else self.level):g}%"

    def _only_a_bound(self, why: str) -> str:
        rows = zip(self.lives["p"].to_numpy(), self.lives["lower"].to_numpy(), strict=True)
        bounds = ", and ".join(f"{life_name(p)} is at least {self.timed(lower)}" for p, lower in rows)
        return (
            f"{why}, so there is only a lower bound. {self._setting()}{bounds}, with {self.sure_of_lower} "
            f"probability.{self._requirement()}"
        )

    def verdict(self) -> list[str]:
        """Whether the estimators converged, and then each problem with its cure."""
        found = [fit.diagnose() for fit in self.fits.values()]
        return [" ".join(one.verdict for one in found), *(problem for one in found for problem in one.problems)]

    def cautions(self) -> list[str]:
        """What convergence does not vouch for, and could put the life outside its interval. The weightiest is first."""
        return self._ranked[0]

    def remarks(self) -> list[str]:
        """What the checks noticed, but an average with an allowance covers."""
        return self._ranked[1]

    @functools.cached_property
    def _ranked(self) -> tuple[list[str], list[str]]:
        model, notes = self.posterior.model, [*(self.choice.cautions if self.choice else ()), *self.extra_cautions]
        notes += [
            *self.checks.cautions(),
            *self.extrapolation.cautions,
            *self._prior_cautions(),
            *self._reach_cautions(),
        ]
        if self.data is not None:
            notes += [*ignored_stresses(model, self.data), *with_code(self.data.notes, "repeated_unaged")]
        if not model.of_lives and not self.is_only_bound:
            notes += crossing_cautions(
                self.posterior, self.threshold, self.step, self.headline if self.is_average else None
            )
        lives = [self.lives] if self.is_average else self.comparison.lives.values()
        endless = [Note("endless", Severity.CAUTION, life.attrs["note"]) for life in lives if "note" in life.attrs]
        # The posterior's word on what the data determine is the better one.
        superseded = ("weak_information", "no_acceleration", "contradicted")
        of_mle = [note for note in (self.mle.notes if self.mle else ()) if code_of(note) not in superseded]
        has_allowance = self.is_average and self.headline._has_allowance
        return ranked([*notes, *self.posterior.notes, *endless[:1], *of_mle], has_allowance)

    def _prior_cautions(self) -> list[str]:
        table, found = self.comparison.table, list[str]()
        for name in table.index.unique("life") if self.mle and not self.is_average else ():
            posterior, mle = table.loc[name, "posterior"], table.loc[name, "MLE"]
            if not posterior["lower"] <= mle["estimate"] <= posterior["upper"]:
                text = (
                    f"The maximum-likelihood {name} lies outside the posterior's interval, so the priors matter or the "
                    "likelihood is lopsided. Check the priors."
                )
                found.append(Note("priors", Severity.OF_ONE_MODEL, text))
        return found

    def _reach_cautions(self) -> list[str]:
        lower, upper = self.lives["lower"].item(0), self.lives["upper"].item(0)
        if not (self.is_average and self.lives.attrs["side"] == "two" and _WIDE * lower < upper < np.inf and lower):
            return []
        text = (
            f"The interval of {life_name(self.lives['p'].item(0))} spans a factor of {number(upper / lower)}, so the "
            f"estimate means little. Quote the lower bound, {self.timed(lower)}."
        )
        return [Note("far", Severity.CAUTION, text)]

    @property
    def is_average(self) -> bool:
        return self.headline is not self.posterior

    @functools.cached_property
    def uncertainty(self) -> pd.DataFrame | None:
        """Of the first life of an average, by source."""
        if not self.is_average or self.is_only_bound:
            return None
        return self.headline.uncertainty(self.lives["p"].item(0), threshold=self.threshold, stress=self.stress)

    def narrowing(self) -> list[str]:
        """Where the uncertainty of the first life comes from, and how to narrow it."""
        name = life_name(self.lives["p"].item(0))
        return [] if self.uncertainty is None else [f"{name}: {self.uncertainty.attrs['advice']}"]

    def parameters(self) -> pd.DataFrame:
        fits = self.fits | {"posterior": self.posterior}
        return pd.concat({name: fit.summary(self.level) for name, fit in fits.items()}, axis=1)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        keys, names = ["estimate", "lower", "upper"], {name: name for name in self.comparison.lives}
        names |= dict(zip(names, self.fits, strict=False))
        life: dict[str, Any] = {}
        for (quantity, result), row in self.comparison.table.iterrows():
            note = self.comparison.lives[result].attrs.get("note")
            life.setdefault(quantity, {})[names[result]] = row[[*keys, "interval"]].to_dict() | (
                {"note": note} if note else {}
            )
        curves, sampler = self.comparison.curves, self.headline.diagnose()
        return as_json(
            {
                "bayesdeg": __version__,
                "answer": self.answer(),
                "model": self.posterior.model.to_spec(),
                "time_unit": self.time_unit,
                "threshold": self.threshold,
                "stress": describe_stress(self.stress),
                "level": self.level,
                "life": life,
                "parameters": {
                    name: {result: row[result][keys].to_dict() for result in self.fits}
                    for name, row in self.parameters().iterrows()
                },
                "mle": self.mle
                and {"method": self.mle.method, "log_likelihood": self.mle.log_likelihood, "aic": self.mle.aic},
                "diagnostics": {
                    "ok": self.ok,
                    **sampler.figures,
                    "problems": self.verdict()[1:],
                    "mle": self.mle and self.mle.diagnose().figures,
                },
                "cautions": self.cautions(),
                "checks": self.checks.summary(),
                "comparison": self.comparison.explanation,
                "data_notes": () if self.data is None else self.data.notes,
                "extrapolation": self.extrapolation.statements,
                "reliability": {
                    "time": next(iter(curves.values()))["time"].to_numpy(),
                    **{names[name]: {key: curve[key].to_numpy() for key in keys} for name, curve in curves.items()},
                },
                **self._of_choice(),
            }
        )

    def _of_choice(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if choice := self.choice:
            tables = {
                "candidates": choice.table,
                "shapes": choice.shapes,
                "backtest": choice.backtest and choice.backtest.table,
            }
            found |= {"choice": f"{choice.reason} {choice.of_processes}".strip()}
            found |= {key: table.to_dict("records") for key, table in tables.items() if table is not None}
        if self.is_average:
            answer = self.headline
            found |= {
                "members": {name: member.model.to_spec() for name, member in answer.members.items()},
                "weights": answer.weights.to_dict(),
                "allowance": answer.allowance,
                "remarks": self.remarks(),
            }
        if (table := self.uncertainty) is not None:
            found["uncertainty"] = {"shares": table["share"].to_dict(), "advice": table.attrs["advice"]}
        return found
