"""The *free* path, which is not stopped at the threshold: how far past it the path stands at a given dose.

That is rate(z)·D + pull·z − gap, plus a normal term of sd `spread`. The standard normal z sets the unit's
rate, and pull·z is the part of its start that is correlated with the rate.
"""

from __future__ import annotations

import math

from bayesdeg.numerics.jit import jit_inner
from bayesdeg.numerics.simd import inline

_FAR = 9.0

# The mean and sd of the rate, the pull, and the sd of ln rate, which is 0 for a normal rate.
type Law = tuple[float, float, float, float]


@inline
def rate_at(law: Law, z: float) -> float:
    mean, sd, _, width = law
    return mean * math.exp(width * (z - 0.5 * width)) if width > 0 else mean + sd * z


@jit_inner
def _best_tangent(median: float, width: float, pull: float, gap: float, spread: float) -> tuple[float, float]:
    """For a lognormal rate the distance is convex in z. Find the tangent that least understates P(past)."""
    best, best_offset, best_slope = -math.inf, 0.0, 0.0
    for later in (min(max(math.log(abs(gap) / median) / width, -_FAR), _FAR), 0.0):  # by a fast rate, or by the rest
        z = rise = slope = 0.0
        for _ in range(40):
            z = later
            rise = median * math.exp(width * z)
            past, slope = rise + pull * z - gap, width * rise + pull
            curvature = spread * spread + slope * slope + max(past, 0.0) * width * width * rise
            later = min(max(z - (z * spread * spread + past * slope) / curvature, -_FAR), min(z + 1 / width, _FAR))
            if not abs(later - z) > 1e-4:
                break
        offset = rise * (1.0 - width * z) - gap
        score = offset / math.hypot(slope, spread)
        if score > best:
            best, best_offset, best_slope = score, offset, slope
    return best_offset, best_slope


@inline
def tangent(law: Law, dose: float, gap: float, spread: float) -> tuple[float, float]:
    """The distance as offset + slope·z: exact for a normal rate, and else a tangent at the likeliest crossing."""
    mean, sd, pull, width = law
    if width == 0:
        return mean * dose - gap, sd * dose + pull
    return _best_tangent(min(max(rate_at(law, 0.0) * dose, 1e-300), 1e50 * spread), width, pull, gap, spread)


@inline
def free_score(law: Law, dose: float, gap: float, spread: float) -> float:
    """The z-score of being past the threshold; for a lognormal rate, to first order."""
    offset, slope = tangent(law, dose, gap, spread)
    return offset / math.hypot(slope, spread)
