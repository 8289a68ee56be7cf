"""The log-likelihood of one unit's exact increments, with its rate integrated out in closed form.

The rate has the mean `mean` and the variance `spread`·mean². Its law is the conjugate one: inverse gamma for the gamma
process (Lawless & Crowder 2004, doi:10.1023/B:LIDA.0000036389.14073.dd), and inverse Gaussian for the inverse Gaussian
process. Each formula is arranged to hold down to a spread of zero, which is the fixed rate.
"""

from __future__ import annotations

import math

from bayesdeg.families.monotone.kernels.increments import GAMMA, LOG_ROOT_TWO_PI, stirling_rest
from bayesdeg.families.monotone.kernels.likelihood import PROCESS, Score, evaluator
from bayesdeg.numerics.gamma import digamma
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner


@jit_inner
def _log1p_ratio(z: float) -> tuple[float, float]:
    """ln(1 + z)/z, and its derivative."""
    if z < 1e-4:
        return 1 - z * (1 / 2 - z * (1 / 3 - z / 4)), z * (2 / 3 - z * 3 / 4) - 1 / 2
    ratio = math.log1p(z) / z
    return ratio, (1 / (1 + z) - ratio) / z


@jit_inner
def _gamma_unit(steps: Floats, doses: Floats, mean: float, spread: float, k: float, in_doses: Floats) -> Score:
    value = shape = rise = 0.0
    for j in range(len(steps)):
        s, log_step = k * doses[j], math.log(steps[j])
        log_z = log_step + math.log(k / mean)
        value += s * log_z - log_step - math.lgamma(s)
        in_doses[j] = log_z - digamma(s)
        shape, rise = shape + s, rise + k * steps[j] / mean
    e = spread / (1 + spread)  # the inverse gamma's shape is 1 + 1/e
    grown, risen = 1 + shape * e, 1 + rise * e
    (shape_ratio, d_shape), (rise_ratio, d_rise) = _log1p_ratio(shape * e), _log1p_ratio(rise * e)
    (rest, d_rest), (prior_rest, d_prior) = stirling_rest(e / grown), stirling_rest(e)
    log_grown, log_risen = shape * e * shape_ratio, rise * e * rise_ratio
    value += (shape + 0.5) * log_grown + shape * (shape_ratio - 1) + rest - prior_rest
    value -= rise * rise_ratio + (1 + shape) * log_risen
    in_shape = log_grown - log_risen + e / grown * (0.5 - e / grown * d_rest)
    in_e = shape * ((shape + 0.5) / grown + shape * d_shape) + d_rest / (grown * grown) - d_prior
    in_e -= rise * (rise * d_rise + (1 + shape) / risen)
    in_mean = rise * (grown + e) / risen - shape
    in_k = -in_mean
    for j in range(len(steps)):
        in_doses[j] = k * (in_doses[j] + in_shape)
        in_k += doses[j] * in_doses[j]
    return value, in_mean, in_e * (1 - e) * (1 - e), in_k


@jit_inner
def _bessel_start(order: float, y: float) -> tuple[float, float]:
    """`_log_bessel` before the logarithm, for the orders 0 and 1."""
    if y < 0.04:  # Hankel's series
        term, total, derivative = 1.0, 1.0, 0.0
        for n in range(1, 25):
            term *= (4 * order * order - (2 * n - 1) * (2 * n - 1)) / (8 * n)
            derivative += n * term
            term *= y
            total += term
        return total, derivative
    total, moment, u, term = 0.5, 0.0, 0.0, 1.0  # the trapezoid rule on ∫ exp((1 − cosh u)/y)·cosh(order·u) du
    while term > 1e-18 * total:
        u += 0.125
        height = (math.cosh(u) - 1) / y
        term = math.exp(-height) * math.cosh(order * u)
        total, moment = total + term, moment + term * height
    front = 0.125 * math.sqrt(2 / (math.pi * y))
    return front * total, front * (moment - 0.5 * total) / y


@jit_inner
def _log_bessel(halves: int, y: float) -> tuple[float, float]:
    """ln of K(1/y)·e^(1/y)·√(2/(πy)) at the order halves/2, which is 0 at y = 0; and its derivative in y."""
    order, value, derivative, ratio, d_ratio = 0.5, 0.0, 0.0, 1 + y, 1.0  # the ratio is of the next order to this
    if halves % 2 == 0:
        (first, d_first), (second, d_second) = _bessel_start(0.0, y), _bessel_start(1.0, y)
        order, value, derivative, ratio = 0.0, math.log(first), d_first / first, second / first
        d_ratio = d_second / first - ratio * derivative
    for _ in range(halves // 2):
        order, value, derivative = order + 1, value + math.log(ratio), derivative + d_ratio / ratio
        ratio, d_ratio = 1 / ratio + 2 * order * y, 2 * order - d_ratio / (ratio * ratio)
    return value, derivative


@jit_inner
def _inverse_gaussian_unit(
    steps: Floats, doses: Floats, mean: float, spread: float, k: float, in_doses: Floats
) -> Score:
    # Given the rate a = ρ·mean, the likelihood is ρ^(n/2)·exp(−(slow·ρ + rise/ρ)/2), times what `value` holds first.
    n, value, shape, slow, rise = len(steps), 0.0, 0.0, 0.0, 0.0
    for j in range(n):
        s, z = k * doses[j], k * steps[j] / mean
        value += math.log(s / (steps[j] * math.sqrt(z))) - LOG_ROOT_TWO_PI + s
        shape, slow, rise = shape + s, slow + s * s / z, rise + z
    slowed, risen = 1 + spread * slow, 1 + spread * rise
    root = math.sqrt(slowed * risen)
    exponent = (slow + rise + spread * slow * rise) / (1 + root)
    bessel, d_bessel = _log_bessel(n - 1, spread / root)
    value += bessel - exponent + 0.25 * ((n - 2) * math.log(risen) - n * math.log(slowed))
    pull = 0.5 * d_bessel * spread / root
    in_slowed, in_risen = (-0.25 * n - pull) / slowed, (0.25 * (n - 2) - pull) / risen
    in_slow, in_rise = spread * in_slowed - 0.5 * risen / root, spread * in_risen - 0.5 * slowed / root
    in_spread = slow * in_slowed + rise * in_risen + d_bessel / root
    in_spread += (0.5 * exponent * (slow * risen + rise * slowed) / root - slow * rise) / (1 + root)
    for j in range(n):
        in_doses[j] = 1 / doses[j] + k + 2 * in_slow * k * mean * doses[j] / steps[j]
    in_mean, in_k = 0.5 * n + slow * in_slow - rise * in_rise, 0.5 * n + shape + slow * in_slow + rise * in_rise
    return value, in_mean, in_spread, in_k


@jit
def score_unit(
    settings: Ints,
    resolution: float,
    steps: Floats,
    doses: Floats,
    mean: float,
    spread: float,
    k: float,
    in_doses: Floats,
    moments: Floats,
) -> Score:
    if settings[PROCESS] == GAMMA:
        return _gamma_unit(steps, doses, mean, spread, k, in_doses)
    return _inverse_gaussian_unit(steps, doses, mean, spread, k, in_doses)


evaluate = evaluator(score_unit)
