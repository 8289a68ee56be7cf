"""Several results' answers to one question, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.errors import InputError
from bayesdeg.laws.profile import Stress
from bayesdeg.results.requirement import life_name
from bayesdeg.results.result import Result
from bayesdeg.results.time_grid import default_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def check_results(results: Mapping[str, Result]) -> None:
    if not isinstance(results, Mapping) or not results or not all(isinstance(r, Result) for r in results.values()):
        raise InputError('Pass the results by name, as in {"posterior": post, "MLE": mle}.')


@dataclass(frozen=True, repr=False)
class ReliabilityComparison:
    """`lives` and `curves` hold each result's Dataset from `life` and from `reliability`, by name."""

    lives: Mapping[str, xr.Dataset]
    curves: Mapping[str, xr.Dataset]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each life and result: the estimate, its interval, and the interval's width and kind."""
        rows = {}
        for index, p in enumerate(next(iter(self.lives.values()))["p"].to_numpy()):
            for name, life in self.lives.items():
                estimate, lower, upper = (life[key].item(index) for key in ("estimate", "lower", "upper"))
                width = upper - lower if upper > lower else 0.0
                rows[life_name(p), name] = (estimate, lower, upper, width, life.attrs["interval"])
        table = pd.DataFrame(list(rows.values()), columns=["estimate", "lower", "upper", "width", "interval"])
        return table.set_index(pd.MultiIndex.from_tuples(list(rows), names=["life", "result"]))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The reliability curves with their intervals."""
        from bayesdeg import plots

        return plots.reliability(self.curves, ax=ax)

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.5g}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.5g}".format)


def compare_reliability(
    results: Mapping[str, Result],
    times: ArrayLike | None = None,
    *,
    threshold: float | None = None,
    stress: Stress = None,
    step: float | None = None,
    p: ArrayLike = (0.1, 0.5),
    level: float = 0.9,
    side: str = "two",
) -> ReliabilityComparison:
    """Ask each named result for the lives at fractions `p` and for its reliability curve.

    The answer has a `.table` and a `.plot()`. Without `times`, the curves span the lives.
    """
    check_results(results)
    question: dict[str, Any] = {"threshold": threshold, "step": step}
    asked: dict[str, Any] = question | {"stress": stress, "level": level, "side": side}
    lives = {name: result.life(np.atleast_1d(p), **asked) for name, result in results.items()}
    if times is None:
        times = default_times(list(results.values()), list(lives.values()), stress, **question)
    return ReliabilityComparison(lives, {name: result.reliability(times, **asked) for name, result in results.items()})
