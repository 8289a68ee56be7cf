"""The likelihood of censored lives, ln life = location + sigma·Z, and its gradient."""

from __future__ import annotations

import math

from bayesdeg.numerics.jit import Floats, Ints, jit, part
from bayesdeg.numerics.normal import cdf, mills

# `theta` holds sigma, and then the location of each stress condition. A row of `y` is a life's lower and upper end.
SIGMA, LOCATIONS = range(2)
# The parts of `layout` that the likelihood reads; those after them are for simulation.
IS_NORMAL, CONDITIONS, COUNTS = range(3)

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@jit
def _log_density(normal: bool, z: float) -> float:
    return -0.5 * z * z - _LOG_ROOT_TWO_PI if normal else z - math.exp(z)


@jit
def _tail(normal: bool, z: float, upper: bool) -> tuple[float, float]:
    """ln of the chance above or below z, and the density over that chance."""
    if normal:
        x = z if upper else -z
        if x > 0:
            ratio = mills(x)
            return _log_density(True, x) + math.log(ratio), 1 / ratio
        log_tail = math.log1p(-cdf(x))
    elif upper:
        return -math.exp(z), math.exp(z)
    else:
        log_tail = z if z < -36 else math.log(-math.expm1(-math.exp(z)))
    return log_tail, math.exp(_log_density(normal, z) - log_tail)


@jit
def _between(normal: bool, low: float, high: float) -> tuple[float, float, float]:
    """ln P(low < Z < high), and minus its derivatives in a shift and in a stretch of both ends."""
    # The difference is taken between the smaller tails, where it does not cancel.
    upper = math.isinf(high) or low > 0
    near, far = (low, high) if upper else (high, low)
    sign = 1.0 if upper else -1.0
    log_near, near_ratio = _tail(normal, near, upper)
    if math.isinf(far):
        return log_near, sign * near_ratio, sign * near_ratio * near
    log_far, far_ratio = _tail(normal, far, upper)
    kept, lost = -math.expm1(log_far - log_near), math.exp(log_far - log_near)
    far_ratio = far_ratio * lost if lost > 0 else 0.0
    scale = sign / kept
    return log_near + math.log(kept), scale * (near_ratio - far_ratio), scale * (near_ratio * near - far_ratio * far)


@jit
def evaluate(
    theta: Floats,
    y: Floats,
    weights: Floats,
    layout: Ints,
    reals: Floats,
    log_likelihood: Floats,
    gradient: Floats,
    effects: Floats,
) -> None:
    """Fill each row's log-likelihood, and the gradient of their weighted sum unless `gradient` is empty."""
    normal, conditions, counts = part(layout, IS_NORMAL)[0] > 0, part(layout, CONDITIONS), part(layout, COUNTS)
    sigma = theta[SIGMA]
    gradient[:] = 0.0
    for row in range(len(y)):
        log_likelihood[row] = 0.0
        if weights[row] == 0:
            continue
        lower, upper, at = y[row, 0], y[row, 1], LOCATIONS + conditions[row]
        low = (math.log(lower) - theta[at]) / sigma if lower > 0 else -math.inf
        if upper - lower <= 1e-9 * lower:
            shift = low if normal else math.expm1(low)
            # An interval too narrow for a difference of tails is the density times its width.
            width = (upper - lower) / lower if upper > lower else 1 / lower
            value, stretch = _log_density(normal, low) + math.log(width / sigma), shift * low - 1
        else:
            value, shift, stretch = _between(normal, low, (math.log(upper) - theta[at]) / sigma)
        log_likelihood[row] = counts[row] * value if value == value else -math.inf
        if len(gradient):
            gradient[at] += weights[row] * counts[row] * shift / sigma
            gradient[SIGMA] += weights[row] * counts[row] * stretch / sigma
