"""The Brownian bridge between two points of a path."""

from __future__ import annotations

import math

from bayesdeg.numerics.jit import jit_inner


@jit_inner
def share_of_piece(before: float, after: float, variance: float, normal: float, uniform: float) -> float:
    """When a Brownian bridge between two gaps first closes, given that it does: its odds are inverse Gaussian."""
    after = max(abs(after), 1e-12 * before)
    w = normal * normal * variance / (2 * before * after)
    ratio = 1 + w + math.sqrt(w * (w + 2))
    return before / (before + after * (ratio if uniform * (1 + ratio) < ratio else 1 / ratio))
