"""A lognormal rate, a = exp(centre + width·z), given a unit's evidence. `likelihood` defines the terms.

Up to a constant, z has the log density h = −½·information·miss² − ½·precision·(z − origin)², where the *miss* is
a + tilt·z − best, and `best` is the rate that fits the readings best. It may be very narrow or skewed, and has up to
three modes. Each is found, and the trapezoid rule, which converges geometrically here, sums outward from them on one
lattice that suits the sharpest. All is measured from the highest mode, to keep a narrow one's digits.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesdeg.numerics.jit import Floats, jit, jit_inner
from bayesdeg.numerics.simd import inline

_NEGLIGIBLE = -27.0  # in h, from its maximum
_MOST_NODES = 20_000  # on each side of a mode

type Evidence = tuple[float, float, float, float, float]
type Shape = tuple[float, float, float, float, float, float, float]  # as `_shape` returns it


@inline
def log_moments(mean: Any, sd: Any) -> tuple[Any, Any]:
    """The mean and sd of ln a, from those of a. It runs on arrays too."""
    variance = np.log1p((sd / mean) * (sd / mean))
    return np.log(mean) - 0.5 * variance, np.sqrt(variance)


@inline
def _shape(mu_a: float, sigma_a: float, pull: float, evidence: Evidence) -> Shape:
    dose_dose, dose_ones, ones_ones, change_dose, change_ones = evidence
    centre, width = log_moments(mu_a, sigma_a)
    information = dose_dose + 1e-300  # a unit read only at t = 0 has none
    best, tilt = change_dose / information, pull * dose_ones / information
    precision = 1.0 + abs(pull * (pull * ones_ones - tilt * dose_ones))
    return centre, width, information, best, tilt, precision, pull * (change_ones - best * dose_ones) / precision


@inline
def _rise(shape: Shape, z: float, rate: float, step: float, growth: float) -> float:
    """h(z + step) − h(z), where the rate at z is `rate`, and grows by `growth` over the step."""
    _, _, information, best, tilt, precision, origin = shape
    change = growth + tilt * step
    return -information * change * (rate - best + tilt * z + 0.5 * change) - precision * step * (
        z - origin + 0.5 * step
    )


@jit_inner
def _newton_peak(shape: Shape, z: float) -> tuple[float, float, float]:
    """The mode above z, by Newton's method; h there; and a spacing of nodes that resolves it."""
    centre, width, information, best, tilt, precision, origin = shape
    miss = bend = curvature = rate = 0.0
    for _ in range(400):
        rate = math.exp(centre + width * z)
        miss, d_miss = rate - best + tilt * z, width * rate + tilt
        curvature, bend = precision + information * d_miss * d_miss, information * miss * width * width * rate
        step = -(information * miss * d_miss + precision * (z - origin)) / max(curvature + bend, 0.1 * curvature)
        step = min(step, 1.0 / width)
        while step * step * curvature > 1e-4 and _rise(shape, z, rate, step, rate * math.expm1(width * step)) < 0:
            step *= 0.5
        if not step * step * curvature > 1e-4 or z + step == z:
            break
        z += step
    sharpness = curvature + abs(bend) + width * width * (9.0 + 2.0 * rate * math.sqrt(information))
    height = -0.5 * (information * miss * miss + precision * (z - origin) * (z - origin))
    return z, height, 0.7 / math.sqrt(sharpness)


@inline
def _lattice(shape: Shape) -> tuple[float, float, tuple[float, float, float]]:
    """The highest mode, the spacing, and the modes that count, in ascending order and with repeats."""
    centre, width, _, best, tilt, _, origin = shape
    left = middle = right = _newton_peak(shape, origin)
    if width > 1e-7:  # h is concave where the miss is positive, so an ascent from there finds the outermost mode
        z, rate = middle[0], math.exp(centre + width * middle[0])
        while 0 < rate < 1e300 and (rate + tilt * z < best or width * rate + tilt < 0):
            z, rate = z + 0.25 / width, rate * math.exp(0.25)
        if z > middle[0]:
            right = _newton_peak(shape, z)
        if tilt < 0:
            left = _newton_peak(shape, min(min(middle[0], best / tilt), (math.log(-tilt / width) - centre) / width))
    top = left if left[1] > middle[1] else middle
    top = right if right[1] > top[1] else top
    floor = top[1] + _NEGLIGIBLE
    left, middle = left if left[1] > floor else top, middle if middle[1] > floor else top
    right = right if right[1] > floor else top
    low, high = min(min(left[0], middle[0]), right[0]), max(max(left[0], middle[0]), right[0])
    return top[0], min(min(left[2], middle[2]), right[2]), (low, middle[0], high)


@jit_inner
def _sums(
    shape: Shape, top: float, spacing: float, modes: tuple[float, float, float], shift: float, enough: float
) -> tuple[float, ...]:
    """Sums over nodes at top + (k + shift)·spacing, until the mass is `enough`; the last node's offset comes first.

    They are of the density times 1, u, v, u², uv, v², a·miss and z·a·miss, where u and v are z and a less their values
    at the top.
    """
    centre, width, _, best, tilt, _, _ = shape
    rate = math.exp(centre + width * top)
    miss = rate - best + tilt * top
    u = mass = by_u = by_v = by_uu = by_uv = by_vv = force = moment = 0.0
    covered = -np.inf
    for mode in modes:
        first = np.floor((mode - top) / spacing)
        if first <= covered:
            continue
        for direction in (-1.0, 1.0):
            node = first + max(direction, 0.0)
            v, factor = rate * math.expm1(width * (node + shift) * spacing), math.expm1(width * direction * spacing)
            while node > covered and abs(node - first) < _MOST_NODES and mass < enough:
                u = (node + shift) * spacing
                rise = _rise(shape, top, rate, u, v)
                if not rise > _NEGLIGIBLE:
                    break
                weight = math.exp(rise)
                pressed = weight * (rate + v) * (miss + v + tilt * u)
                mass, by_u, by_v = mass + weight, by_u + weight * u, by_v + weight * v
                by_uu, by_uv, by_vv = by_uu + weight * u * u, by_uv + weight * u * v, by_vv + weight * v * v
                force, moment = force + pressed, moment + pressed * (top + u)
                node, v = node + direction, v + (rate + v) * factor
        covered = node
    return u, mass, by_u, by_v, by_uu, by_uv, by_vv, force, moment


@jit_inner
def condition(mu_a: float, sigma_a: float, pull: float, evidence: Evidence) -> tuple[float, ...]:
    """As `normal_rate.condition`."""
    shape = _shape(mu_a, sigma_a, pull, evidence)
    centre, width, information = shape[:3]
    top, spacing, modes = _lattice(shape)
    _, mass, u, v, uu, uv, vv, force, moment = _sums(shape, top, spacing, modes, 0.0, np.inf)
    rate, u, v, variation = math.exp(centre + width * top), u / mass, v / mass, sigma_a / mu_a
    value = (
        np.log(mass * spacing / math.sqrt(2 * math.pi)) - _rise(shape, top, rate, u, v) - 0.5 * (top + u) * (top + u)
    )
    in_centre, in_width = -information * force / mass, -information * moment / mass
    widening = variation / (width * (1.0 + variation * variation)) if width > 0 else 1.0
    in_spread = (in_width - width * in_centre) * widening / mu_a
    in_mean = in_centre / mu_a - variation * in_spread
    return rate + v, top + u, vv / mass - v * v, uv / mass - u * v, uu / mass - u * u, value, in_mean, in_spread


@jit
def condition_each(laws: Floats, evidence: Floats) -> Floats:
    """The five moments of `condition`, for each row of `laws` (mu_a, sigma_a and the pull) and of `evidence`."""
    moments = np.empty((len(laws), 5))
    for row in range(len(laws)):
        own = evidence[row]
        found = condition(laws[row, 0], laws[row, 1], laws[row, 2], (own[0], own[1], own[2], own[3], own[4]))
        for column in range(5):
            moments[row, column] = found[column]
    return moments


@jit
def draw_each(laws: Floats, evidence: Floats, uniforms: Floats) -> Floats:
    """Draws of a and of z over (row, draw), from two sets of uniforms. The rows are those of `condition_each`.

    One uniform shifts the lattice, and the other picks a node by its weight. That has the exact distribution, because
    the lattice has the same total weight at every shift.
    """
    drawn = np.empty(uniforms.shape)
    for row in range(len(laws)):
        own = evidence[row]
        shape = _shape(laws[row, 0], laws[row, 1], laws[row, 2], (own[0], own[1], own[2], own[3], own[4]))
        top, spacing, modes = _lattice(shape)
        mass = _sums(shape, top, spacing, modes, 0.0, np.inf)[1]
        for k in range(uniforms.shape[2]):
            z = top + _sums(shape, top, spacing, modes, uniforms[1, row, k], uniforms[0, row, k] * mass)[0]
            drawn[0, row, k], drawn[1, row, k] = math.exp(shape[0] + shape[1] * z), z
    return drawn
