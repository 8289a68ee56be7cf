"""The parts of the gamma distribution that Numba lacks."""

from __future__ import annotations

import math

from bayesdeg.numerics.jit import jit, jit_inner

_MOST_TERMS = 1_000_000  # about 8·√shape are needed


@jit
def digamma(x: float) -> float:
    shift = 0.0
    while 0 < x < 12:
        shift, x = shift - 1 / x, x + 1
    r = 1 / (x * x)
    return shift + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@jit
def log_survival(shape: float, x: float) -> float:
    """ln P(G > x) for G ~ Gamma(shape, 1), accurate far into the tail."""
    if x <= 0:
        return 0.0
    log_front = shape * math.log(x) - x - math.lgamma(shape)
    if x < shape + 1:
        term = series = 1 / shape
        for n in range(1, _MOST_TERMS):
            term *= x / (shape + n)
            series += term
            if not term > 1e-16 * series:
                break
        return math.log1p(-min(math.exp(log_front) * series, 1.0))
    # Lentz's method for Legendre's continued fraction.
    b, c = x + 1 - shape, 1e300
    d = fraction = 1 / b
    for n in range(1, _MOST_TERMS):
        a, b = n * (shape - n), b + 2
        c, d = b + a / c, 1 / (b + a * d)
        fraction *= c * d
        if not abs(c * d - 1) > 1e-15:
            break
    return log_front + math.log(fraction)


@jit_inner
def log_survival_gradient(shape: float, x: float) -> tuple[float, float]:
    """The derivatives of `log_survival` in the shape, and in ln x."""
    if x <= 0:
        return 0.0, 0.0
    step = 1e-4 * min(shape, math.sqrt(shape))
    in_shape = (log_survival(shape + step, x) - log_survival(shape - step, x)) / (2 * step)
    return in_shape, -math.exp(shape * math.log(x) - x - math.lgamma(shape) - log_survival(shape, x))
