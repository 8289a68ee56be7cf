"""The covariance S = σ_y0² + σ²·min(c_i, c_j) + σ_ε²·I, handled in O(m) by a Kalman filter and its smoother.

`work` holds the filter and the sums for the gradient. The gradient of a Gaussian log-likelihood in S is
½(Σ weight·v·vᵀ − count·S⁻¹), over the vectors v given to `accumulate`.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.kernels.jit import Floats, jit

_GAIN, _PRECISION, _TAIL_SQUARES, _SQUARES = range(4)
WORK_ROWS = 4


@jit
def factorise(work: Floats, m: int, clock: Floats, start_var: float, noise_var: float, error_var: float) -> float:
    """Prepare `work` for the first m entries of `clock`, and return ln det S."""
    state_var, previous, log_det = start_var, 0.0, 0.0
    for j in range(m):
        state_var += noise_var * (clock[j] - previous)
        previous = clock[j]
        reading_var = state_var + error_var
        if not reading_var > 0:
            return np.nan
        work[_PRECISION, j] = 1.0 / reading_var
        work[_GAIN, j] = state_var / reading_var
        work[_TAIL_SQUARES, j] = work[_SQUARES, j] = 0.0
        state_var = work[_GAIN, j] * error_var
        log_det += math.log(reading_var)
    return log_det


@jit
def solve(work: Floats, m: int, vector: Floats, out: Floats) -> None:
    """out = S⁻¹·vector."""
    level = 0.0
    for j in range(m):
        surprise = vector[j] - level
        level += work[_GAIN, j] * surprise
        out[j] = surprise * work[_PRECISION, j]
    tail = 0.0
    for j in range(m - 1, -1, -1):
        out[j] -= work[_GAIN, j] * tail
        tail += out[j]


@jit
def accumulate(work: Floats, m: int, vector: Floats, weight: float) -> None:
    tail = 0.0
    for j in range(m - 1, -1, -1):
        tail += vector[j]
        work[_TAIL_SQUARES, j] += weight * tail * tail
        work[_SQUARES, j] += weight * vector[j] * vector[j]


@jit
def gradients(
    work: Floats, m: int, clock: Floats, noise_var: float, count: float, clock_gradient: Floats
) -> tuple[float, float, float]:
    """Return the gradient in the start, noise and error variances, and fill that in the clock."""
    tail_information = noise = error = step_gradient = 0.0
    for j in range(m - 1, -1, -1):
        gain, precision, later = work[_GAIN, j], work[_PRECISION, j], step_gradient
        error += 0.5 * (work[_SQUARES, j] - count * (precision + gain * gain * tail_information))
        tail_information = precision + (1 - gain) ** 2 * tail_information
        step_gradient = 0.5 * (work[_TAIL_SQUARES, j] - count * tail_information)
        noise += step_gradient * (clock[j] - (clock[j - 1] if j > 0 else 0.0))
        clock_gradient[j] = noise_var * (step_gradient - later)
    return step_gradient, noise, error
