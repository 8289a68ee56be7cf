"""The map from a sampler's variables z to a graph's vector x. `inference.nuts.whitening` says why.

u = origin + L·z, where origin and the lower-triangular L may vary with one variable, the pivot, as a cubic B-spline.
x = u, except for the logarithm of an sd, where x = ln(unit·softplus(u)).
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.numerics.jit import Floats, jit_inner

NODES = np.linspace(-3.0, 3.0, 19)  # the pivot's z at which the affine maps are set
# The rows of the scratch: x, dx/du, d ln(dx/du)/du and du/d(pivot).
X, _DX_DU, _DLOG_DU, _DU_DPIVOT, SCRATCH_ROWS = range(5)


@jit_inner
def blend(maps: Floats, at: float, affine: Floats, derivative: Floats) -> None:
    """Fill the affine map where the pivot's z is `at` (L, with the origin as a last row), and its derivative."""
    spacing = NODES[1] - NODES[0]
    place = min(max((at - NODES[0]) / spacing, -2.0), len(NODES) + 1.0) if math.isfinite(at) else 0.0
    cell = math.floor(place)
    t, s = place - cell, 1 - (place - cell)
    weights = (s * s * s / 6, (4 + 3 * t * t * (t - 2)) / 6, (4 + 3 * s * s * (s - 2)) / 6, t * t * t / 6)
    derivatives = (-s * s / 2, 1.5 * t * t - 2 * t, 2 * s - 1.5 * s * s, t * t / 2)
    for k in range(4):
        node = min(max(cell - 1 + k, 0), len(NODES) - 1)
        weight, rise = weights[k], derivatives[k] / spacing
        for i in range(maps.shape[1]):
            for j in range(min(i + 1, maps.shape[2])):
                affine[i, j] = weight * maps[node, i, j] + (affine[i, j] if k else 0.0)
                derivative[i, j] = rise * maps[node, i, j] + (derivative[i, j] if k else 0.0)


@jit_inner
def forward(z: Floats, affine: Floats, derivative: Floats, log_units: Floats, scratch: Floats) -> None:
    """`derivative` is empty if there is no pivot. A NaN in `log_units` marks a plain variable."""
    size = len(z)
    for i in range(size):
        u, drift = affine[size, i], 0.0
        for j in range(i + 1):
            u += affine[i, j] * z[j]
        if len(derivative):
            drift = derivative[size, i]
            for j in range(i + 1):
                drift += derivative[i, j] * z[j]
        scratch[X, i], scratch[_DX_DU, i], scratch[_DLOG_DU, i], scratch[_DU_DPIVOT, i] = u, 1.0, 0.0, drift
        if not math.isnan(log_units[i]):
            soft, rising = max(u, 0.0) + np.log1p(math.exp(-abs(u))), 1 / (1 + math.exp(-u))
            scratch[X, i] = log_units[i] + np.log(soft)
            scratch[_DX_DU, i], scratch[_DLOG_DU, i] = rising / soft, 1 - rising - rising / soft


@jit_inner
def backward(
    gradient: Floats, affine: Floats, derivative: Floats, pivot: int, scratch: Floats, pulled: Floats
) -> float:
    """Fill the gradient in z, with the log Jacobian's, from that in x after `forward`. Return the log Jacobian."""
    log_jacobian = through_pivot = 0.0
    for i in range(len(pulled)):
        log_jacobian += np.log(scratch[_DX_DU, i] * affine[i, i])
        in_u, pulled[i] = gradient[i] * scratch[_DX_DU, i] + scratch[_DLOG_DU, i], 0.0
        for j in range(i + 1):
            pulled[j] += affine[i, j] * in_u
        if len(derivative):
            through_pivot += in_u * scratch[_DU_DPIVOT, i] + derivative[i, i] / affine[i, i]
    if len(derivative):
        pulled[pivot] += through_pivot
    return log_jacobian
