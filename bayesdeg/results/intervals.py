"""Intervals from draws."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.core.errors import InputError, require_choice, require_fraction
from bayesdeg.numerics.jit import Floats


def tail_probabilities(level: float, side: str) -> tuple[float, float]:
    """The probabilities of an interval's ends; 0 or 1 leaves that end open."""
    level = require_fraction("level", level)
    ends = {"two": ((1 - level) / 2, (1 + level) / 2), "lower": (1 - level, 1.0), "upper": (0.0, level)}
    return ends[require_choice("side", side, ends)]


def percentile(draws: Floats, probability: float) -> Floats:
    """`np.quantile` over the first axis, but right when some draws are infinite."""
    below, above = (np.quantile(draws, probability, axis=0, method=method) for method in ("lower", "higher"))
    share = probability * (len(draws) - 1) % 1
    return np.where(below == above, below, (1 - share) * below + share * above) if share else below


def mixture_percentile(means: Floats, sds: Floats, probability: float) -> Floats:
    """The percentile of an equal mixture of normals over the first axis."""
    if not sds.any():
        return percentile(means, probability)
    own = means + ndtri(probability) * sds
    low, high = own.min(axis=0), own.max(axis=0)
    tolerance = 1e-6 * np.median(sds, axis=0) + 1e-12 * np.abs(own).min(axis=0)
    for _ in range(600):
        if (high - low <= tolerance + 1e-12 * np.abs(high)).all():
            break
        middle = (low + high) / 2
        below = ndtr((middle - means) / np.maximum(sds, 1e-150)).mean(axis=0) < probability
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def as_points(name: str, given: Any) -> Floats:
    """A number or a list of numbers as a flat array."""
    try:
        points = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of numbers, not {given!r}.") from None
    if points.ndim != 1 or not points.size:
        raise InputError(f"{name} must be a number or a flat list of numbers.")
    return points


def as_times(given: Any) -> Floats:
    times = as_points("times", given)
    if not (good := np.isfinite(times) & (times >= 0)).all():
        raise InputError(
            f"Times count from the start of life and must be finite; {times[~good][0]:g} is not such a time."
        )
    return times
