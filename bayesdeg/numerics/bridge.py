"""The Brownian bridge between two points of a path."""

from __future__ import annotations

import math

from bayesdeg.numerics.jit import jit_inner


@jit_inner
def crossing_share(before: float, after: float, variance: float, normal: float, uniform: float) -> float:
    """The share s of a step after which a Brownian bridge first meets the threshold, given that it does.

    `before` and `after` are its distances from the threshold at the step's ends. s / (1 − s) is inverse Gaussian.
    """
    after = max(abs(after), 1e-12 * before)
    w = normal * normal * variance / (2 * before * after)
    ratio = 1 + w + math.sqrt(w * (w + 2))
    return before / (before + after * (ratio if uniform * (1 + ratio) < ratio else 1 / ratio))
