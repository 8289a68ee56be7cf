"""The chance that one step moves the level from a cell of one bin to a cell of the next, for eight rates at once.

It is the second difference of E(z − Y)⁺ over the cells' edges z, in the units of `increments`.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.monotone.kernels.increments import GAMMA, LOG_ROOT_TWO_PI
from bayesdeg.numerics.gamma import digamma
from bayesdeg.numerics.jit import Floats
from bayesdeg.numerics.normal_simd import any_positive, greater, lesser, signed_mills
from bayesdeg.numerics.simd import WIDTH, Simd, element, fused, inline, load, spread, store, where_positive

# A move holds its chance, and the derivatives in ln of the rate and in s. An edge also holds ln of their unit.
CHANCE, IN_RATE, IN_SHAPE, MOVE, EDGE = range(0, 5 * WIDTH, WIDTH)
_LOG_UNIT = MOVE
_MOST_TERMS = 1_000_000  # about 8·√s are needed

type Terms = tuple[Simd, Simd, Simd, Simd]  # ln of a common factor; a value; and its derivatives in z and in s


@inline
def _density(process: int, z: Simd, s: float, log_gamma: float, d_log_gamma: float) -> Terms:
    log_z, inverse = np.log(z), 1.0 / z
    if process == GAMMA:
        return (s - 1) * log_z - z - log_gamma, spread(1.0), (s - 1) * inverse - 1.0, log_z - d_log_gamma
    value = math.log(s) - LOG_ROOT_TWO_PI - 1.5 * log_z - 0.5 * (z - s) * (z - s) * inverse
    return value, spread(1.0), (0.5 * s * s * inverse - 1.5) * inverse - 0.5, 1 / s + 1 - s * inverse


@inline
def _gamma_series(z: Simd, s: float) -> tuple[Simd, Simd, Simd]:
    """E(z − Y)⁺ and its derivatives in z and in s, less the factor z^s·e^(−z) / Γ(s)."""
    term = below = spread(1 / s)
    harmonic, total, derivative = 1 / s, spread(0.0), spread(0.0)
    for n in range(1, _MOST_TERMS):
        step = 1 / (s + n)
        term, harmonic = term * (z * step), harmonic + step
        below, total, derivative = below + term, fused(n, term, total), fused(-n * harmonic, term, derivative)
        if n % 4 == 0 and not any_positive(n * term - 1e-16 * total):
            break
    return total, below, derivative


@inline
def _gamma_fraction(z: Simd, s: float) -> tuple[Simd, Simd, Simd]:
    """The same for E(Y − z)⁺, by Lentz's method for Legendre's continued fraction."""
    b = z + (1 - s)
    c, d, d_c, d_d = spread(1e300), 1.0 / b, spread(0.0), 1.0 / b  # the derivatives in s are of the logarithms
    fraction, derivative = d, d_d
    for n in range(1, _MOST_TERMS):
        a, b, over_c = n * (s - n), b + 2.0, 1.0 / c
        c, next_d = b + a * over_c, 1.0 / (b + a * d)
        d_c, d_d, d = ((n - a * d_c) * over_c - 1.0) / c, (1.0 - (n + a * d_d) * d) * next_d, next_d
        fraction, derivative = fraction * (c * d), derivative + d_c + d_d
        if not any_positive((c * d - 1.0) * (c * d - 1.0) + (d_c + d_d) * (d_c + d_d) - 1e-29):
            break
    return 1.0 - (z - s) * fraction, -fraction, fraction * (1.0 - (z - s) * derivative)


@inline
def _gamma_overshoot(z: Simd, s: float, log_gamma: float, d_log_gamma: float) -> Terms:
    log_z, far = np.log(z), s + 3 + 4 * math.sqrt(s)
    log_unit, d_front, is_far = s * log_z - z - log_gamma, log_z - d_log_gamma, z - far
    value = in_z = in_s = spread(0.0)
    if any_positive(where_positive(is_far, 0.0, 1.0)):
        value, in_z, in_s = _gamma_series(where_positive(is_far, 0.0, z), s)
    if any_positive(is_far):
        own, own_z, own_s = _gamma_fraction(where_positive(is_far, z, 1e3 * far), s)
        value, in_z = where_positive(is_far, own, value), where_positive(is_far, own_z, in_z)
        in_s = where_positive(is_far, own_s, in_s)
    # Just above the mean the series gives the other side's overshoot, which is greater by z − s.
    flip = where_positive(is_far, 0.0, where_positive(s - z, 0.0, 1.0))
    front = np.exp(flip * log_unit)
    in_s = front * (in_s + d_front * value) + flip
    return (1.0 - flip) * log_unit, front * value - flip * (z - s), front * in_z - flip, in_s


@inline
def _overshoot(process: int, z: Simd, s: float, log_gamma: float, d_log_gamma: float) -> Terms:
    """How far Y lies beyond z on average, on the side away from its mean: E(z − Y)⁺ if z < s, else E(Y − z)⁺."""
    if process == GAMMA:
        return _gamma_overshoot(z, s, log_gamma, d_log_gamma)
    root = np.sqrt(z)
    short, far = (s - z) / root, (z + s) / root
    near_ratio, far_ratio = signed_mills(short), signed_mills(far)
    value, in_s = root * (far * far_ratio - short * near_ratio), (1.0 + 2.0 * (z + s)) * far_ratio - near_ratio
    return -0.5 * short * short - LOG_ROOT_TWO_PI, value, far_ratio + near_ratio, in_s - 2.0 * root


@inline
def _is_smooth(process: int, lowest: float, width: float, s: float, is_rough: bool) -> bool:
    """Whether Numerov's rule on the density serves. It must where a second difference would lose its digits."""
    if is_rough and process == GAMMA and s > 4 and width < 0.5 * math.sqrt(s):
        return True
    if not lowest > 0:
        return False
    slope = (s - 1) / lowest - 1 if process == GAMMA else (0.5 * s * s / lowest - 1.5) / lowest - 0.5
    return width * (abs(slope) + (1 + math.sqrt(s * max(s / lowest, 1.0))) / lowest) < 0.03


@inline
def fill_moves(
    process: int, ticks: float, cells: int, tick: Simd, s: float, is_rough: bool, edges: Floats, moves: Floats, at: int
) -> Simd:
    """Fill the 2·cells − 1 moves from `at` on, and return ln of their unit. The middle one is a rise of `ticks`."""
    width, lowest, count = tick * (1 / cells), (ticks - 1) * tick, 2 * cells + 1
    smooth = _is_smooth(process, element(lowest, WIDTH // 2), element(width, WIDTH // 2), s, is_rough)
    log_gamma, d_log_gamma = (math.lgamma(s), digamma(s)) if process == GAMMA else (0.0, 0.0)
    top = spread(-1e300)
    for i in range(count):
        z, log_unit = ((ticks - 1) * cells + i) * width, spread(-np.inf)
        value = in_z = in_s = spread(0.0)
        if (ticks - 1) * cells + i > 0 and smooth:
            log_unit, value, in_z, in_s = _density(process, z, s, log_gamma, d_log_gamma)
        elif (ticks - 1) * cells + i > 0:
            log_unit, value, in_z, in_s = _overshoot(process, z, s, log_gamma, d_log_gamma)
        for field, vector in enumerate((value, z * in_z, in_s, log_unit)):
            store(edges, EDGE * i + WIDTH * field, vector)
        top = greater(log_unit, top)
    if not smooth:
        top = where_positive(lesser(s - lowest, lowest + 2.0 * tick - s), 0.0, top)
    for i in range(count):
        fall = load(edges, EDGE * i + _LOG_UNIT) - top
        unit = where_positive(fall + 600.0, np.exp(fall), 0.0)
        for field in range(EDGE * i, EDGE * i + MOVE, WIDTH):
            store(edges, field, load(edges, field) * unit)

    inverse = 1.0 / width
    side, middle = (width * (1 / 12), width * (10 / 12)) if smooth else (inverse, -2.0 * inverse)
    for i in range(1, count - 1):
        chance, stretch, in_s = (
            _difference(edges, EDGE * i + CHANCE, side, middle),
            _difference(edges, EDGE * i + IN_RATE, side, middle),
            _difference(edges, EDGE * i + IN_SHAPE, side, middle),
        )
        if not smooth:  # E(z − Y)⁺ is the overshoot plus the ramp (z − s)⁺, whose second difference is a hat
            z = ((ticks - 1) * cells + i) * width
            before, after = ((ticks - 1) * cells + i - 1) * width, ((ticks - 1) * cells + i + 1) * width
            within = where_positive(s - before, where_positive(s - after, 0.0, 1.0), 0.0)
            slope = where_positive(s - z, -inverse, inverse) * within
            chance, stretch, in_s = chance + within + slope * (s - z), stretch + within - slope * z, in_s + slope
        store(moves, at + MOVE * (i - 1) + CHANCE, greater(chance, 0.0))
        store(moves, at + MOVE * (i - 1) + IN_RATE, (-chance if smooth else chance) - stretch)
        store(moves, at + MOVE * (i - 1) + IN_SHAPE, in_s)
    return top


@inline
def _difference(edges: Floats, at: int, side: Simd, middle: Simd) -> Simd:
    return side * (load(edges, at - EDGE) + load(edges, at + EDGE)) + middle * load(edges, at)
