"""Several results' answers to one question, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.core.display import Parts, Shown
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.core.estimates import life_name
from bayesdeg.laws.profile import Stress
from bayesdeg.report.explanation import explain
from bayesdeg.results.question import Question
from bayesdeg.results.requirement import Requirement, probability_met
from bayesdeg.results.result import Result
from bayesdeg.results.time_grid import default_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_P = (0.1, 0.5)


def check_results(results: Mapping[str, Result]) -> None:
    if not isinstance(results, Mapping) or not results or not all(isinstance(r, Result) for r in results.values()):
        raise InputError('Pass the results by name, as in {"posterior": post, "MLE": mle}.')


@dataclass(frozen=True, repr=False)
class ReliabilityComparison(Shown):
    """`lives` and `curves` hold each result's Dataset from `life` and from `reliability`, by name.

    `explanation` says how and why the intervals for the first life differ. `requirements` has each result's
    probability of meeting the requirement, if one was given.
    """

    lives: Mapping[str, xr.Dataset]
    curves: Mapping[str, xr.Dataset]
    explanation: str = ""
    requirements: Mapping[str, Requirement] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each life and result: the estimate, its interval, and the interval's width and kind.

        The width of a one-sided interval is the distance from the estimate to its bound.
        """
        rows = {}
        for index, p in enumerate(next(iter(self.lives.values()))["p"].to_numpy()):
            for name, life in self.lives.items():
                estimate, lower, upper = (life[key].item(index) for key in ("estimate", "lower", "upper"))
                low, high = {"lower": (lower, estimate), "upper": (estimate, upper)}.get(
                    life.attrs["side"], (lower, upper)
                )
                width = high - low if high > low else 0.0
                rows[life_name(p), name] = (estimate, lower, upper, width, life.attrs["interval"])
        table = pd.DataFrame(list(rows.values()), columns=["estimate", "lower", "upper", "width", "interval"])
        return table.set_index(pd.MultiIndex.from_tuples(list(rows), names=["life", "result"]))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The reliability curves with their intervals."""
        from bayesdeg import plots

        return plots.reliability(self.curves, ax=ax)

    def _sentences(self) -> list[str]:
        return [*filter(None, [self.explanation]), *(f"{name}: {met}" for name, met in self.requirements.items())]

    _style: ClassVar = {"float_format": "{:.5g}".format}

    def _parts(self, is_wide: bool) -> Parts:
        return [self.table, *self._sentences()]


@documented()
def compare_reliability(
    results: Mapping[str, Result],
    times: ArrayLike | None = None,
    *,
    threshold: float | None = None,
    stress: Stress = None,
    step: float | None = None,
    p: ArrayLike = USUAL_P,
    level: float = 0.9,
    side: str = "two",
    requirement: tuple[float, float] | None = None,
) -> ReliabilityComparison:
    """Ask each named result for the lives at fractions `p` and for its reliability curve.

    The answer has a `.table`, an `.explanation` and a `.plot()`. Without `times`, the curves span the lives.
    `requirement=(time, reliability)` adds `.requirements`: how sure each result is that R(time) is at least that.

    Parameters
    ----------
    results
        Any results, by name.
    requirement
        A time and a reliability, such as `(87660, 0.99)`.
    """
    check_results(results)
    question = Question(threshold, stress, step, level, side)
    if requirement is not None and not (isinstance(requirement, tuple | list) and len(requirement) == 2):
        raise InputError(f"requirement must be a time and a reliability, as in (87660, 0.99), not {requirement!r}.")
    requirements = (
        {name: probability_met(result, *requirement, **question.of_life) for name, result in results.items()}
        if requirement
        else {}
    )
    lives = {name: result.life(np.atleast_1d(p), **vars(question)) for name, result in results.items()}
    if times is None:
        times = default_times(list(results.values()), list(lives.values()), question)
    curves = {name: result.reliability(times, **vars(question)) for name, result in results.items()}
    table = ReliabilityComparison(lives, curves).table
    first = table.index[0][0]
    return ReliabilityComparison(lives, curves, explain(results, first, table.loc[first], side), requirements)
