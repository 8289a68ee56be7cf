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
    from scipy.optimize import elementwise

    shape, (means, sds) = means.shape[1:], (one.reshape(len(one), -1).T for one in np.broadcast_arrays(means, sds))
    own, spreads = means + ndtri(probability) * sds, np.maximum(sds, 1e-150)
    low = np.maximum(own.min(axis=1), np.quantile(means - 9 * sds, probability, axis=1, method="lower"))
    high = np.minimum(own.max(axis=1), np.quantile(means + 9 * sds, probability, axis=1, method="higher"))

    def excess(x: Floats, places: Any) -> Floats:
        places = places.astype(int)
        return ndtr((x[..., None] - means[places]) / spreads[places]).mean(axis=-1) - probability

    close = {"xrtol": 1e-12, "fatol": 1e-8 * min(probability, 1 - probability)}
    found = elementwise.find_root(excess, (low, high), args=(np.arange(len(low)),), tolerances=close)
    return np.where(found.success, found.x, np.where(found.f_bracket[0] > 0, low, high)).reshape(shape)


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
