"""Normal tail functions that keep their relative accuracy far out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from bayesdeg.numerics.jit import jit, jit_inner

_DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)


def _mills_polynomial() -> tuple[float, ...]:
    # With q = 4 / (4 + x), Mills' ratio over q is smooth on all of x >= 0; degree 16 is right to about 1e-12.
    def target(u: Any) -> Any:
        q = (u + 1) / 2
        return math.sqrt(math.pi / 2) * erfcx((4 / q - 4) / math.sqrt(2)) / q

    chebyshev = np.polynomial.chebyshev
    return tuple(float(c) for c in chebyshev.cheb2poly(chebyshev.chebinterpolate(target, 16))[::-1])


_MILLS = _mills_polynomial()


@jit
def density(x: float) -> float:
    return _DENSITY_AT_ZERO * math.exp(-0.5 * x * x)


@jit
def cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@jit
def mills(x: float) -> float:
    """Φ(−x) / φ(x), for x >= 0."""
    q = 4.0 / (4.0 + x)
    u = 2.0 * q - 1.0
    total = 0.0
    for coefficient in _MILLS:
        total = total * u + coefficient
    return total * q


@jit
def probit(p: float) -> float:
    """Φ⁻¹(p), finite at 0 and 1."""
    log_tail = math.log(max(min(p, 1.0 - p), 1e-300))
    x = math.sqrt(-2.0 * log_tail)
    for _ in range(7):  # Newton on ln Φ(−x), which is concave, so the steps never overshoot
        ratio = mills(x)
        x += (math.log(_DENSITY_AT_ZERO * ratio) - 0.5 * x * x - log_tail) * ratio
    return -x if p < 0.5 else x


@jit_inner
def line_crossing(z: float, lead: float) -> float:
    """Φ(z) + φ(z)·Mills(lead − z): the chance that Brownian motion has met a straight line.

    `z` is how far past the line the path is expected to end, in sd, and `lead` is 2·drift·sd/σ².
    """
    mirrored = lead - z
    height = density(z)
    past = 1.0 - height * mills(z) if z > 0 else height * mills(-z)
    if mirrored >= 0:
        return past + height * mills(mirrored)
    return past + math.exp(0.5 * lead * (mirrored - z)) - height * mills(-mirrored)
