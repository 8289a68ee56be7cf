"""Whether a model reproduces the mean change at each stress level, and so the acceleration between the levels.

A model can explain the differences between levels as scatter between units, and still have a high likelihood. So its
errors are judged against the scatter that is observed within each level, not the scatter that it claims.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayesdeg.core.draws import some
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings import Readings
from bayesdeg.readings.memo import memoised
from bayesdeg.results.protocol import Draws, Predictor
from bayesdeg.results.setting import in_words
from bayesdeg.results.stress_groups import StressGroup, stress_groups

_MOST_UNITS, _MOST_LEVELS, _MOST_DRAWS = 400, 12, 25
_TOLERATED = 0.2  # an error of this share of a level's change always passes, since no law is exact
_NEGLIGIBLE = 0.02  # so does this share of the largest change at any level
_USUAL_SPREAD = 0.3  # the assumed coefficient of variation between units, if too few can show it
_FALSE_ALARM = 0.001  # the one-sided probability of the t test at each level


@dataclass(frozen=True)
class Misfit:
    """The stress level that the model misses most. `ratio` is its error over the error allowed, so above 1 it fails."""

    ratio: float
    level: str = ""
    seen: float = 0.0
    fitted: float = 0.0

    def __str__(self) -> str:
        return (
            f"The model contradicts the readings of {in_words(self.level)}: they change by {self.seen:.3g} on average, "
            f"where it gives {self.fitted:.3g}. Its acceleration, and so its life in use, cannot be trusted."
        )


@dataclass(frozen=True)
class _LateReadings:
    """The readings in the later half of one stress level's test. The arrays after `times` have an entry for each."""

    group: StressGroup
    times: Floats  # distinct, from zero
    values: Floats
    at: Ints  # the index of its time in `times`
    unit: Ints
    first_values: Floats | None  # its unit's first reading, unless the test is destructive
    first_at: Ints  # the index of that reading's time

    def changes(self, model: Predictor, draws: Draws) -> tuple[Floats, Floats]:
        """For each unit, the mean change since its first reading: as observed, and on the model's typical path."""
        path = model.typical_paths(draws, self.times, self.group.stress).mean(axis=0)
        seen = self.values - (path[0] if self.first_values is None else self.first_values)
        counts = np.bincount(self.unit)
        return np.bincount(self.unit, seen) / counts, np.bincount(
            self.unit, path[self.at] - path[self.first_at]
        ) / counts


@memoised
def _levels(data: Readings, columns: tuple[str, ...]) -> list[_LateReadings]:
    data = data.select(some(list(data.units), _MOST_UNITS))
    frame, levels = data.to_frame()[data.censoring == 0], []
    by_unit = frame.groupby("unit")
    frame = frame.assign(first_time=by_unit["time"].transform("min"), first_value=by_unit["value"].transform("first"))
    for group in some(stress_groups(data, columns), _MOST_LEVELS):
        rows = frame[frame["unit"].isin(group.units)]
        if data.is_destructive:
            rows, end = rows.assign(first_time=0.0), rows["time"].max()
        else:  # stop while 80% of the units are on test, since those that stay longer may be the slow ones
            end = rows.groupby("unit")["time"].max().quantile(0.2, interpolation="lower")
        rows = rows[(rows["time"] > end / 2) & (rows["time"] <= end) & (rows["time"] > rows["first_time"])]
        if len(rows):
            times = np.unique([0.0, *rows["time"], *rows["first_time"]])
            at, first_at = (np.searchsorted(times, rows[name]) for name in ("time", "first_time"))
            firsts = None if data.is_destructive else rows["first_value"].to_numpy()
            levels.append(
                _LateReadings(
                    group, times, rows["value"].to_numpy(), at, pd.factorize(rows["unit"])[0], firsts, first_at
                )
            )
    return levels


def path_misfit(model: Predictor, draws: Draws, data: Readings) -> Misfit:
    """Compare each level's mean change, over the later half of its test, with the model's."""
    if not (levels := _levels(data, tuple(model.stress))):
        return Misfit(0.0)
    thinned = {name: np.array(some(list(np.ravel(column)), _MOST_DRAWS)) for name, column in draws.items()}
    changes = [level.changes(model, thinned) for level in levels]
    seen, fitted = (np.array([pair[side].mean() for pair in changes]) for side in (0, 1))
    counts = np.array([len(own) for own, _ in changes])
    squares = np.array([len(own) * np.var(own - mean) for own, mean in changes])
    freedom, size = counts - 1, np.maximum(np.abs(seen), np.abs(fitted))
    if freedom.sum() < 2:
        allowed = 3 * _USUAL_SPREAD * size + 5 * _NEGLIGIBLE * np.abs(seen).max()
    else:  # a level's own variance is noisy, so use at least what the pooled coefficient of variation gives
        own = squares / np.maximum(freedom, 1)
        shared = squares.sum() / max(freedom @ seen**2, 1e-300) * size**2
        variance = np.maximum(np.maximum(own, shared), own[freedom > 0].min())
        allowed = stdtrit(freedom.sum(), 1 - _FALSE_ALARM) * np.sqrt(variance / counts)
    allowed = np.maximum(allowed, np.maximum(_TOLERATED * size, _NEGLIGIBLE * np.abs(seen).max() + 1e-300))
    ratios = np.nan_to_num(np.abs(seen - fitted) / allowed, nan=np.inf)
    worst = int(ratios.argmax())
    return Misfit(float(ratios[worst]), levels[worst].group.label, seen[worst], fitted[worst])
