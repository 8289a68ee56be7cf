"""The gamma and inverse Gaussian laws of an increment, in units in which its mean and its variance are both s.

A unit of rate a that takes the dose d rises by (a/k)·Y, where Y has that law with s = k·d.
"""

from __future__ import annotations

import math

from bayesdeg.numerics.gamma import digamma
from bayesdeg.numerics.jit import jit_inner
from bayesdeg.numerics.normal import density, mills

GAMMA, INVERSE_GAUSSIAN = range(2)
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@jit_inner
def stirling_rest(y: float) -> tuple[float, float]:
    """ln Γ(1/y) less Stirling's formula, and its derivative in y."""
    if y < 0.08:
        r = y * y
        return (
            y * (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))),
            1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))),
        )
    x = 1 / y
    rest = math.lgamma(x) - (x - 0.5) * math.log(x) + x - LOG_ROOT_TWO_PI
    return rest, (math.log(x) - 0.5 * y - digamma(x)) * x * x


@jit_inner
def inverse_gaussian_tail(z: float, s: float, below: bool) -> float:
    """P(Y <= z) if `below`, else P(Y > z). Mills' ratio stands in for the textbook's e^(2s), which overflows."""
    root = math.sqrt(z)
    near = abs(z - s) / root
    mirrored = mills((z + s) / root)
    outer = max(density(near) * (mills(near) + (mirrored if z < s else -mirrored)), 0.0)
    return outer if below == (z < s) else 1 - outer
