"""The fraction failed, estimated from censored lives with no distribution assumed."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdeg.numerics.jit import Floats


def _kaplan_meier(times: Floats, failed: np.ndarray, counts: Floats, entry: Floats) -> tuple[Floats, Floats]:
    steps, which = np.unique(times, return_inverse=True)
    arriving = np.bincount(np.minimum(np.searchsorted(steps, entry, side="right"), which), counts, len(steps))
    leaving, failures = np.bincount(which, counts), np.bincount(which, counts * failed)
    at_risk = np.cumsum(arriving - leaving) + leaving
    # If the few units at risk all fail before others enter, the estimate would end there although life goes on.
    at_risk[:-1] += (at_risk == failures)[:-1]
    return steps[failures > 0], 1 - np.cumprod(1 - failures[failures > 0] / at_risk[failures > 0])


def _turnbull(lower: Floats, upper: Floats, counts: Floats, entry: Floats) -> tuple[Floats, Floats]:
    """Turnbull's estimate for interval-censored lives, by the EM algorithm.

    Each step shares every unit among the candidate failure times within its interval, in proportion to their present
    probabilities. A unit that entered late also stands for those like it that failed, unseen, before its entry.
    """
    ends = np.unique(np.r_[upper, entry[entry > entry.min()]])
    last = np.searchsorted(ends, upper) + 1
    first = np.where(lower == upper, last - 1, np.searchsorted(ends, lower, side="right"))
    arrival, mass = np.minimum(np.searchsorted(ends, entry, side="right"), first), np.full(len(ends), 1 / len(ends))
    for _ in range(5000):
        below = np.r_[0.0, np.cumsum(mass)]
        claims, cohorts = (
            counts / np.maximum(below[end] - below[at], 1e-12) for at, end in ((first, last), (arrival, -1))
        )
        changes = np.bincount(first, claims, len(below)) - np.bincount(last, claims, len(below))
        growth = 1 + np.cumsum(changes - np.bincount(arrival, cohorts, len(below)))[:-1] / cohorts.sum()
        mass = mass * growth
        if np.abs(mass * (growth - 1)).max() < 1e-9:
            break
    kept = np.isfinite(ends) & (mass > 1e-3 / counts.sum())
    return ends[kept], np.cumsum(mass)[kept]


def plotting_positions(
    lower: ArrayLike, upper: ArrayLike, counts: ArrayLike, entry: ArrayLike = 0.0
) -> tuple[Floats, Floats]:
    """Times, and the fraction failed by then: Kaplan and Meier's estimate, or Turnbull's if there are intervals.

    Where a failure was seen, the point is in the middle of the estimate's step. With late `entry`, the fraction is
    of the units that lasted until the earliest entry.
    """
    lower, upper, counts, entry = np.broadcast_arrays(
        *(np.asarray(c, dtype=float) for c in (lower, upper, counts, entry))
    )
    seen = lower == upper
    if (seen | np.isinf(upper)).all():
        times, failed = _kaplan_meier(lower, seen, counts, entry)
    else:
        times, failed = _turnbull(lower, upper, counts, entry)
    failed = np.where(np.isin(times, lower[seen]), failed - np.diff(failed, prepend=0.0) / 2, failed)
    return times[failed < 1 - 1e-9], failed[failed < 1 - 1e-9]


def crossings(readings: pd.DataFrame, threshold: float, sign: int) -> pd.DataFrame:
    """When each unit's readings crossed the threshold, as a row for each unit.

    `upper` is the time of its first reading past the threshold, or infinity. `lower` is that of the reading before, or
    zero. `time` is interpolated linearly between the two, if both exist.
    """
    rows = readings[["unit", "time"]].assign(gap=sign * (readings["value"] - threshold))
    upper = rows["time"].where(rows["gap"] >= 0, np.inf).groupby(rows["unit"]).transform("min")
    units = rows["unit"].unique()
    before = rows[rows["time"] < upper].groupby("unit").last().reindex(units)
    after = rows[(rows["time"] == upper) & (rows["gap"] >= 0)].groupby("unit").first().reindex(units)
    time = before["time"] + (after["time"] - before["time"]) * before["gap"] / (before["gap"] - after["gap"])
    return pd.DataFrame({"lower": before["time"].fillna(0.0), "upper": after["time"].fillna(np.inf), "time": time})
