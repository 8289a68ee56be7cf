"""The map from a sampler's variables z to a graph's vector x. `inference.nuts.whitening` says why.

u = origin + L·z, where origin and the lower-triangular L may vary with one variable, the pivot, as a cubic B-spline.
x = u, except for the logarithm of an sd, where x = ln(unit·softplus(u)).
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.numerics.jit import Floats
from bayesdeg.numerics.pointers import jit_inner

NODES = np.linspace(-3.0, 3.0, 19)  # the pivot's z at which the frames are set
X, _SLOPE, _BEND, _DRIFT, SCRATCH_ROWS = range(5)  # rows of the scratch: x, dx/du, d ln(dx/du)/du and du/d(pivot)


@jit_inner
def blend(frames: Floats, at: float, frame: Floats, slope: Floats) -> None:
    """Fill the frame where the pivot's z is `at` (L, then the origin as its last row), and its slope."""
    spacing = NODES[1] - NODES[0]
    place = min(max((at - NODES[0]) / spacing, -2.0), len(NODES) + 1.0) if math.isfinite(at) else 0.0
    cell = math.floor(place)
    t, s = place - cell, 1 - (place - cell)
    weights = (s * s * s / 6, (4 + 3 * t * t * (t - 2)) / 6, (4 + 3 * s * s * (s - 2)) / 6, t * t * t / 6)
    slopes = (-s * s / 2, 1.5 * t * t - 2 * t, 2 * s - 1.5 * s * s, t * t / 2)
    for k in range(4):
        node = min(max(cell - 1 + k, 0), len(NODES) - 1)
        weight, rise = weights[k], slopes[k] / spacing
        for i in range(frames.shape[1]):
            for j in range(min(i + 1, frames.shape[2])):
                frame[i, j] = weight * frames[node, i, j] + (frame[i, j] if k else 0.0)
                slope[i, j] = rise * frames[node, i, j] + (slope[i, j] if k else 0.0)


@jit_inner
def forward(z: Floats, frame: Floats, slope: Floats, log_units: Floats, scratch: Floats) -> None:
    """`slope` is empty if there is no pivot. A NaN in `log_units` marks a plain variable."""
    size = len(z)
    for i in range(size):
        u, drift = frame[size, i], 0.0
        for j in range(i + 1):
            u += frame[i, j] * z[j]
        if len(slope):
            drift = slope[size, i]
            for j in range(i + 1):
                drift += slope[i, j] * z[j]
        scratch[X, i], scratch[_SLOPE, i], scratch[_BEND, i], scratch[_DRIFT, i] = u, 1.0, 0.0, drift
        if not math.isnan(log_units[i]):
            soft, rising = max(u, 0.0) + np.log1p(math.exp(-abs(u))), 1 / (1 + math.exp(-u))
            scratch[X, i] = log_units[i] + np.log(soft)
            scratch[_SLOPE, i], scratch[_BEND, i] = rising / soft, 1 - rising - rising / soft


@jit_inner
def backward(gradient: Floats, frame: Floats, slope: Floats, pivot: int, scratch: Floats, pulled: Floats) -> float:
    """Fill the gradient in z, with the log Jacobian's, from that in x after `forward`. Return the log Jacobian."""
    log_jacobian = through_pivot = 0.0
    for i in range(len(pulled)):
        log_jacobian += np.log(scratch[_SLOPE, i] * frame[i, i])
        in_u, pulled[i] = gradient[i] * scratch[_SLOPE, i] + scratch[_BEND, i], 0.0
        for j in range(i + 1):
            pulled[j] += frame[i, j] * in_u
        if len(slope):
            through_pivot += in_u * scratch[_DRIFT, i] + slope[i, i] / frame[i, i]
    if len(slope):
        pulled[pivot] += through_pivot
    return log_jacobian
