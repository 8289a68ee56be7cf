"""The tail probability of an inverse Gaussian rise whose rate is random, which SciPy lacks."""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.monotone.kernels.increments import inverse_gaussian_tail
from bayesdeg.numerics.jit import Floats, jit, jit_inner

FIXED_PRECISION = 1e13  # a rate whose logarithm is known this well counts as fixed
_WIDEST_GAP = 0.35
_GROWTH = 0.25  # of ln of the gap between nodes, from one to the next


@jit_inner
def _rate_density(t: float, upper: float, lower: float) -> float:
    grown = math.expm1(t)
    return math.exp(-upper * (grown - t) - lower * (t - grown * math.exp(-t)))


@jit_inner
def _rate_mass(upper: float, lower: float) -> float:
    gap, total = min(0.8 / math.sqrt(upper + lower), _WIDEST_GAP), 1.0
    for way in (-gap, gap):
        t, term = 0.0, 1.0
        while term > 1e-10:
            t += way
            term = _rate_density(t, upper, lower)
            total += term
    return total * gap


@jit_inner
def _mixed_tail(z: float, s: float, upper: float, lower: float, below: bool) -> float:
    """The trapezoid rule in t = ln(rate / mode), outward from the integrand's peak.

    The tail may be a far sharper step in t than the rate's density is wide, so the nodes start close and spread out.
    """
    rising, falling, lean = upper + 0.5 * s * s / z, lower + 0.5 * z, 0.5 * (upper - lower)
    root = math.sqrt(lean * lean + rising * falling)
    peak = (lean + root) / rising if lean > 0 else falling / (root - lean)
    widest = min(0.7 / math.sqrt(upper * peak + lower / peak), _WIDEST_GAP)
    closeness, centre, total = min(0.6 / math.sqrt(2 * root) / widest, 1.0), math.log(peak), 0.0
    for way in (1, -1):
        for node in range(0 if way > 0 else 1, 1000):
            stretched = closeness * math.sinh(_GROWTH * way * node)
            t = centre + widest / _GROWTH * math.asinh(stretched)
            gap = widest * math.sqrt((closeness * closeness + stretched * stretched) / (1 + stretched * stretched))
            term = gap * _rate_density(t, upper, lower) * inverse_gaussian_tail(z * math.exp(-t), s, below)
            total += term
            if not term > 1e-10 * total:
                break
    return total


@jit
def inverse_gaussian_tails(z: Floats, s: Floats, upper: Floats, lower: Floats, below: bool) -> Floats:
    """`inverse_gaussian_tail`, where z is at the mode of a rate with the `families.monotone.process.RateLaw` given."""
    tails, mass = np.empty(len(z)), 1.0
    for i in range(len(z)):
        if upper[i] + lower[i] > FIXED_PRECISION:
            tails[i] = inverse_gaussian_tail(z[i], s[i], below)
            continue
        if i == 0 or upper[i] != upper[i - 1] or lower[i] != lower[i - 1]:
            mass = _rate_mass(upper[i], lower[i])
        outer = min(_mixed_tail(z[i], s[i], upper[i], lower[i], z[i] < s[i]) / mass, 1.0)
        tails[i] = outer if below == (z[i] < s[i]) else 1 - outer
    return tails
