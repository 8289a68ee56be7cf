"""The gamma and inverse Gaussian laws of an increment, in units in which its mean and its variance are both s.

A unit of rate a that takes the dose d rises by (a/k)·Y, where Y has that law with s = k·d.
"""

from __future__ import annotations

import math

from bayesdeg.numerics.gamma import digamma
from bayesdeg.numerics.jit import jit, jit_inner
from bayesdeg.numerics.normal import density, mills

GAMMA, INVERSE_GAUSSIAN = range(2)
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_MOST_TERMS = 1_000_000  # about 8·√s are needed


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
def gamma_terms(process: int, s: float) -> tuple[float, float]:
    """ln Γ(s) and its derivative, for the functions below: they are worked out once for many z."""
    return (math.lgamma(s), digamma(s)) if process == GAMMA else (0.0, 0.0)


@jit
def log_density(process: int, z: float, s: float, terms: tuple[float, float]) -> tuple[float, float, float]:
    """ln of Y's density at z, and its derivatives in z and in s."""
    log_z = math.log(z)
    if process == GAMMA:
        return (s - 1) * log_z - z - terms[0], (s - 1) / z - 1, log_z - terms[1]
    value = math.log(s) - LOG_ROOT_TWO_PI - 1.5 * log_z - 0.5 * (z - s) * (z - s) / z
    return value, 0.5 * (s * s / (z * z) - 1) - 1.5 / z, 1 / s + 1 - s / z


@jit_inner
def _gamma_overshoot(z: float, s: float, terms: tuple[float, float]) -> tuple[float, float, float, float]:
    log_z = math.log(z)
    log_front, d_front = s * log_z - z - terms[0], log_z - terms[1]
    if z < s + 3 + 2 * math.sqrt(s):
        term = below = 1 / s
        harmonic, total, derivative = 1 / s, 0.0, 0.0
        for n in range(1, _MOST_TERMS):
            step = 1 / (s + n)
            term, harmonic = term * z * step, harmonic + step
            below, total, derivative = below + term, total + n * term, derivative - n * term * harmonic
            if not n * term > 1e-16 * total:
                break
        derivative += d_front * total
        if z < s:
            return log_front, total, below, derivative
        front = math.exp(log_front)
        return 0.0, front * total - (z - s), front * below - 1, front * derivative + 1
    # Lentz's method for Legendre's continued fraction, with each factor's derivative in s.
    b = z + 1 - s
    c, d, d_c, d_d = 1e300, 1 / b, 0.0, 1 / b  # the derivatives are of the logarithms
    fraction, derivative = d, d_d
    for n in range(1, _MOST_TERMS):
        a, b = n * (s - n), b + 2
        next_c, next_d = b + a / c, 1 / (b + a * d)
        d_c, d_d = ((n - a * d_c) / c - 1) / next_c, (1 - (n + a * d_d) * d) * next_d
        c, d = next_c, next_d
        fraction, derivative = fraction * c * d, derivative + d_c + d_d
        if not abs(c * d - 1) + abs(d_c + d_d) > 1e-15:
            break
    total = 1 - (z - s) * fraction
    return log_front, total, -fraction, d_front * total + fraction * (1 - (z - s) * derivative)


@jit_inner
def overshoot(process: int, z: float, s: float, terms: tuple[float, float]) -> tuple[float, float, float, float]:
    """How far Y lies beyond z on average, on the side away from its mean: E(z − Y)⁺ if z < s, else E(Y − z)⁺.

    Returns ln of a common factor, so that nothing underflows; and then the value and its derivatives in z and in s.
    """
    if z <= 0:
        return -math.inf, 0.0, 0.0, 0.0
    if process == GAMMA:
        return _gamma_overshoot(z, s, terms)
    root, side = math.sqrt(z), -1.0 if z < s else 1.0
    near, far = abs(z - s) / root, (z + s) / root
    near_ratio, far_ratio = mills(near), mills(far)
    return (
        -0.5 * near * near - LOG_ROOT_TWO_PI,
        root * (far * far_ratio - near * near_ratio),
        far_ratio - side * near_ratio,
        side * near_ratio + (1 + 2 * (z + s)) * far_ratio - 2 * root,
    )


@jit_inner
def inverse_gaussian_tail(z: float, s: float, below: bool) -> float:
    """P(Y <= z) if `below`, else P(Y > z). Mills' ratio stands in for the textbook's e^(2s), which overflows."""
    root = math.sqrt(z)
    near = abs(z - s) / root
    mirrored = mills((z + s) / root)
    outer = max(density(near) * (mills(near) + (mirrored if z < s else -mirrored)), 0.0)
    return outer if below == (z < s) else 1 - outer
