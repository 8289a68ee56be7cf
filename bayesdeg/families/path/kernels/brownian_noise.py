"""The covariance S = σ_y0² + σ²·min(c_i, c_j) + σ_ε²·I, handled in O(m) by a Kalman filter and its smoother.

Vectors come in blocks of eight, as `simd`: entry j of each starts at WIDTH·j.
`work` holds the filter and the sums for the gradient. The gradient of a Gaussian log-likelihood in S is
½(Σ weight·v·vᵀ − count·S⁻¹), over the vectors v given to `accumulate`.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.numerics.jit import Floats
from bayesdeg.numerics.kalman import LEAST_VARIANCE, observe
from bayesdeg.numerics.simd import WIDTH, Simd, fused, inline, load, spread, store, total

_GAIN, _PRECISION, _SQUARES, _TAIL_SQUARES = range(4)  # the first entry of _SQUARES is a sum; the last is a block
WORK_ROWS, WORK_BLOCKS = _TAIL_SQUARES + WIDTH, 0


@inline
def factorise(
    work: Floats, m: int, clock: Floats, start_var: float, noise_var: float, error_var: float, hurst: float
) -> float:
    """Prepare `work` for the first m entries of `clock`, and return ln det S."""
    state_var, previous, log_det, det = start_var, 0.0, 0.0, 1.0
    work[_SQUARES, 0] = 0.0
    for j in range(m):
        gain, reading_var, state_var = observe(state_var + noise_var * (clock[j] - previous), error_var)
        if not reading_var > LEAST_VARIANCE:
            return np.nan
        work[_GAIN, j], work[_PRECISION, j], previous = gain, 1.0 / reading_var, clock[j]
        store(work, _TAIL_SQUARES * work.shape[1] + WIDTH * j, 0.0)
        det *= reading_var
        if not 1e-50 < det < 1e50:  # one logarithm serves many readings
            log_det, det = log_det + math.log(det), 1.0
    return log_det + math.log(det)


@inline
def solve(work: Floats, m: int, block: Floats, out: Floats) -> None:
    """out = S⁻¹·block."""
    level = tail = spread(0.0)
    for j in range(m):
        entry, gain = load(block, WIDTH * j), work[_GAIN, j]
        store(out, WIDTH * j, (entry - level) * work[_PRECISION, j])
        level = fused(level, 1.0 - gain, entry * gain)
    for j in range(m - 1, -1, -1):
        entry, gain = load(out, WIDTH * j), work[_GAIN, j]
        store(out, WIDTH * j, entry - tail * gain)
        tail = fused(tail, 1.0 - gain, entry)


@inline
def accumulate(work: Floats, m: int, block: Floats, weights: Simd) -> None:
    tail = squares = spread(0.0)
    for j in range(m - 1, -1, -1):
        entry, at = load(block, WIDTH * j), _TAIL_SQUARES * work.shape[1] + WIDTH * j
        tail, squares = tail + entry, fused(weights * entry, entry, squares)
        store(work, at, fused(weights * tail, tail, load(work, at)))
    work[_SQUARES, 0] += total(squares)


@inline
def gradients(
    work: Floats, m: int, clock: Floats, noise_var: float, hurst: float, count: float, clock_gradient: Floats
) -> tuple[float, float, float, float]:
    """Return the gradient in the start, noise and error variances and in H, and fill that in the clock."""
    tail_information = noise = trace = step_gradient = 0.0
    for j in range(m - 1, -1, -1):
        gain, precision, later = work[_GAIN, j], work[_PRECISION, j], step_gradient
        trace += precision + gain * gain * tail_information
        tail_information = precision + (1.0 - gain) * (1.0 - gain) * tail_information
        tail_squares = total(load(work, _TAIL_SQUARES * work.shape[1] + WIDTH * j))
        step_gradient = 0.5 * (tail_squares - count * tail_information)
        noise += step_gradient * (clock[j] - (clock[j - 1] if j > 0 else 0.0))
        clock_gradient[j] = noise_var * (step_gradient - later)
    return step_gradient, noise, 0.5 * (work[_SQUARES, 0] - count * trace), 0.0
