"""The map from a sampler's variables z to a graph's vector x. `inference.rounding` says why.

u = origin + L·z, where origin and the lower-triangular L may vary with one variable, the pivot, as a cubic B-spline.
x = u, except for the logarithm of an sd, where x = ln(unit·softplus(u)).
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.kernels.jit import Floats, jit

NODES = np.linspace(-3.0, 3.0, 19)  # the pivot's z at which the frames are set
X, _SLOPE, _BEND, _DRIFT, SCRATCH_ROWS = range(5)  # rows of the scratch: x, dx/du, d ln(dx/du)/du and du/d(pivot)


@jit
def _blend(frames: Floats, pivot: int, z: Floats, blend: Floats) -> None:
    """Fill blend[0] with the frame at z (L, then the origin as its last row), and blend[1] with its slope."""
    spacing = NODES[1] - NODES[0]
    place = min(max((z[pivot] - NODES[0]) / spacing, -2.0), len(NODES) + 1.0) if math.isfinite(z[pivot]) else 0.0
    cell = math.floor(place)
    t, s = place - cell, 1 - (place - cell)
    weights = (s**3 / 6, (4 - 6 * t * t + 3 * t**3) / 6, (4 - 6 * s * s + 3 * s**3) / 6, t**3 / 6)
    slopes = (-s * s / 2, 1.5 * t * t - 2 * t, 2 * s - 1.5 * s * s, t * t / 2)
    blend[:] = 0.0
    for k in range(4):
        node = min(max(cell - 1 + k, 0), len(NODES) - 1)
        for i in range(frames.shape[1]):
            for j in range(min(i + 1, len(z))):
                blend[0, i, j] += weights[k] * frames[node, i, j]
                blend[1, i, j] += slopes[k] / spacing * frames[node, i, j]


@jit
def forward(z: Floats, frames: Floats, pivot: int, log_units: Floats, blend: Floats, scratch: Floats) -> None:
    """With no pivot (−1), `blend` already holds the only frame. A NaN in `log_units` marks a plain variable."""
    size = len(z)
    if pivot >= 0:
        _blend(frames, pivot, z, blend)
    for i in range(size):
        u, drift = blend[0, size, i], blend[1, size, i]
        for j in range(i + 1):
            u += blend[0, i, j] * z[j]
            drift += blend[1, i, j] * z[j]
        scratch[X, i], scratch[_SLOPE, i], scratch[_BEND, i], scratch[_DRIFT, i] = u, 1.0, 0.0, drift
        if not math.isnan(log_units[i]):
            soft, rising = max(u, 0.0) + np.log1p(math.exp(-abs(u))), 1 / (1 + math.exp(-u))
            scratch[X, i] = log_units[i] + np.log(soft)
            scratch[_SLOPE, i], scratch[_BEND, i] = rising / soft, 1 - rising - rising / soft


@jit
def backward(value: Floats, gradient: Floats, pivot: int, blend: Floats, scratch: Floats) -> tuple[float, Floats]:
    """The log density in z and its gradient, from those in x at the last call of `forward`."""
    total, pulled = value.item(), np.zeros(len(gradient))
    for i in range(len(gradient)):
        total += np.log(scratch[_SLOPE, i] * blend[0, i, i])
        in_u = gradient[i] * scratch[_SLOPE, i] + scratch[_BEND, i]
        for j in range(i + 1):
            pulled[j] += blend[0, i, j] * in_u
        if pivot >= 0:
            pulled[pivot] += in_u * scratch[_DRIFT, i] + blend[1, i, i] / blend[0, i, i]
    return total, pulled
