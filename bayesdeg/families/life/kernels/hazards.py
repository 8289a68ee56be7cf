"""The hazard of each life distribution, in logarithms so that both tails keep their accuracy.

The argument w is ln of the exposure, which at constant stress is ln(t − t0) − location. For normal lives it is t less
the mean. H is the cumulative hazard, and h is dH/dw.
"""

from __future__ import annotations

import math

from bayesdeg.numerics.gamma import digamma, log_survival
from bayesdeg.numerics.jit import jit_inner
from bayesdeg.numerics.normal import cdf, density, mills

EXTREME_VALUE, LOGNORMAL, LOGISTIC, GAMMA, NORMAL = range(5)
LEAST_GAMMA_SIGMA = 1e-3  # below it the gamma's series are slow, and the lognormal is as good

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_SMALL = -36.0  # ln of a chance that equals its own cumulative hazard


@jit_inner
def _location_scale(kind: int, w: float, sigma: float) -> tuple[float, float, float, float, float]:
    z = w / sigma
    if kind == EXTREME_VALUE:
        log_total, log_rate, in_z = z, z, 1.0
    elif kind == LOGISTIC:
        total = max(z, 0.0) + math.log1p(math.exp(-abs(z)))
        log_total, log_rate, in_z = z if z < _SMALL else math.log(total), z - total, math.exp(-total)
    else:
        log_density, log_ratio = -0.5 * z * z - _LOG_ROOT_TWO_PI, math.log(mills(abs(z)))
        log_tail = log_density + log_ratio
        if z > 0:
            log_total, log_rate = math.log(-log_tail), -log_ratio
        else:
            total = -math.log1p(-math.exp(log_tail))
            log_total, log_rate = log_tail if log_tail < _SMALL else math.log(total), log_density + total
        in_z = math.exp(log_rate) - z
    total_in_sigma = -z / sigma * math.exp(log_rate - log_total)
    return log_total, log_rate - math.log(sigma), total_in_sigma, in_z / sigma, -(z * in_z + 1) / sigma


@jit_inner
def _gamma_logs(w: float, sigma: float) -> tuple[float, float]:
    """ln H, and ln of the density of w."""
    shape = 1 / (sigma * sigma)
    x = shape * math.exp(w)
    log_density = shape * (math.log(shape) + w) - x - math.lgamma(shape)
    if x < shape and (log_density < -600 or x < 1e-200):
        log_below = log_density - math.log(shape) - math.log1p(-x / (shape + 1))
        return log_below if log_below < _SMALL else math.log(-math.log1p(-math.exp(log_below))), log_density
    return math.log(-log_survival(shape, x)), log_density


@jit_inner
def _gamma(w: float, sigma: float) -> tuple[float, float, float, float, float]:
    w, shape = min(w, 25.0), 1 / (sigma * sigma)
    log_total, log_density = _gamma_logs(w, sigma)
    # The incomplete gamma function has no closed derivative in its shape.
    total_in_sigma = (_gamma_logs(w, sigma * 1.0001)[0] - _gamma_logs(w, sigma * 0.9999)[0]) / (2e-4 * sigma)
    total, in_shape = math.exp(log_total), math.log(shape) + w - math.expm1(w) - digamma(shape)
    log_rate = log_density + total
    rate_in_w = math.exp(log_rate) - shape * math.expm1(w)
    return log_total, log_rate, total_in_sigma, rate_in_w, total * total_in_sigma - 2 * shape / sigma * in_shape


@jit_inner
def log_hazards(
    kind: int, w: float, sigma: float, fraction: float
) -> tuple[float, float, float, float, float, float, float, float]:
    """ln H and its derivatives in w, sigma and the fraction that can fail; then the same four for ln h."""
    if kind == GAMMA and sigma >= LEAST_GAMMA_SIGMA:
        log_total, log_rate, total_in_sigma, rate_in_w, rate_in_sigma = _gamma(w, sigma)
    else:
        log_total, log_rate, total_in_sigma, rate_in_w, rate_in_sigma = _location_scale(kind, w, sigma)
    if fraction >= 1:
        return log_total, math.exp(log_rate - log_total), total_in_sigma, 0.0, log_rate, rate_in_w, rate_in_sigma, 0.0
    weak = math.exp(min(log_total, 300.0))  # the cumulative hazard of those that can fail
    failed = -math.expm1(-weak)
    total, log_fraction = -math.log1p(-fraction * failed), math.log(fraction)
    is_small = log_total < _SMALL
    log_all = log_fraction + log_total if is_small else math.log(total)
    log_share = log_fraction - weak + total  # of the survivors, those that can fail
    strong, odds = -math.expm1(log_share), failed * math.exp(total)
    return (
        log_all,
        math.exp(log_rate + log_share - log_all),
        total_in_sigma * math.exp(log_share + log_total - log_all),
        1 / fraction if is_small else odds / total,
        log_rate + log_share,
        rate_in_w - strong * math.exp(min(log_rate, 300.0)),
        rate_in_sigma - strong * weak * total_in_sigma,
        1 / fraction + odds,
    )


@jit_inner
def _plain_gamma(w: float, sigma: float, has_failed: bool) -> tuple[float, float, float]:
    shape = 1 / (sigma * sigma)
    log_x = math.log(shape) + w
    x = math.exp(log_x)
    log_density = shape * log_x - x - math.lgamma(shape)
    if has_failed:
        in_shape = log_x + 1 - x / shape - digamma(shape)
        return log_density + math.log(sigma), shape - x, -2 * shape / sigma * in_shape
    value, wider = log_survival(shape, x), 1.0002
    change = log_survival(shape * wider, x * wider) - log_survival(shape / wider, x / wider)
    return value, -math.exp(log_density - value), -change / (sigma * math.log(wider))


@jit_inner
def plain_term(kind: int, w: float, sigma: float, has_failed: bool) -> tuple[float, float, float]:
    """Ln of the density of Z = w / sigma, or of the chance of outlasting w; and the derivatives in w and sigma of
    that, or of ln of the density of w."""
    z = w / sigma
    if kind == GAMMA and sigma >= LEAST_GAMMA_SIGMA:
        return _plain_gamma(min(w, 25.0), sigma, has_failed)
    if kind == EXTREME_VALUE:
        total = math.exp(z)
        value, in_z = (z - total, 1 - total) if has_failed else (-total, -total)
    elif kind == LOGISTIC:
        total = max(z, 0.0) + math.log1p(math.exp(-abs(z)))
        failed = math.exp(z - total)
        value, in_z = (z - 2 * total, 1 - 2 * failed) if has_failed else (-total, -failed)
    elif has_failed:
        value, in_z = -0.5 * z * z - _LOG_ROOT_TWO_PI, -z
    elif z > 0:
        ratio = mills(z)
        value, in_z = math.log(ratio) - 0.5 * z * z - _LOG_ROOT_TWO_PI, -1 / ratio
    else:
        failed = cdf(z)
        value, in_z = math.log1p(-failed), -density(z) / (1 - failed)
    return value, in_z / sigma, -(z * in_z + has_failed) / sigma


@jit_inner
def of_fraction(value: float, fraction: float, has_failed: bool) -> tuple[float, float, float]:
    """A `plain_term` if only a fraction can fail, and its derivatives in the value and the fraction."""
    if has_failed:
        return value + math.log(fraction), 1.0, 1 / fraction
    failed = -math.expm1(value)
    alive = 1 - fraction * failed
    return math.log1p(-fraction * failed), fraction * math.exp(value) / alive, -failed / alive
