"""The fraction failed, estimated from censored lives with no distribution assumed."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from bayesdeg.numerics.jit import Floats


def _kaplan_meier(times: Floats, failed: np.ndarray, counts: Floats) -> tuple[Floats, Floats]:
    steps, which = np.unique(times, return_inverse=True)
    at_risk, failures = np.bincount(which, counts)[::-1].cumsum()[::-1], np.bincount(which, counts * failed)
    return steps[failures > 0], 1 - np.cumprod(1 - failures / at_risk)[failures > 0]


def _turnbull(lower: Floats, upper: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Share each unit among the ends within its interval, in proportion to their mass, until that settles."""
    ends = np.unique(upper)
    last = np.searchsorted(ends, upper) + 1
    first = np.where(lower == upper, last - 1, np.searchsorted(ends, lower, side="right"))
    mass = np.full(len(ends), 1 / len(ends))
    for _ in range(5000):
        below = np.r_[0.0, np.cumsum(mass)]
        claims = counts / counts.sum() / np.maximum(below[last] - below[first], 1e-300)
        growth = np.cumsum(np.bincount(first, claims, len(below)) - np.bincount(last, claims, len(below)))[:-1]
        mass = mass * growth
        if np.abs(mass * (growth - 1)).max() < 1e-9:
            break
    kept = np.isfinite(ends) & (mass > 1e-3 / counts.sum())
    return ends[kept], np.cumsum(mass)[kept]


def plotting_positions(lower: ArrayLike, upper: ArrayLike, counts: ArrayLike) -> tuple[Floats, Floats]:
    """Times, and the fraction failed by then: Kaplan and Meier's estimate, or Turnbull's if there are intervals.

    Where a failure was seen, the point is in the middle of the estimate's step.
    """
    lower, upper, counts = (np.asarray(column, dtype=float) for column in (lower, upper, counts))
    seen = lower == upper
    times, failed = (
        _kaplan_meier(lower, seen, counts) if (seen | np.isinf(upper)).all() else _turnbull(lower, upper, counts)
    )
    failed = np.where(np.isin(times, lower[seen]), failed - np.diff(failed, prepend=0.0) / 2, failed)
    return times[failed < 1 - 1e-9], failed[failed < 1 - 1e-9]
