"""The covariance S = σ_y0² + σ²·½(c_i^2H + c_j^2H − |c_i − c_j|^2H) + σ_ε²·I, by Cholesky factorisation.

The calls are those of `brownian_noise`. `work` stacks four m × m blocks.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.numerics.jit import Floats, jit_sums
from bayesdeg.numerics.simd import WIDTH, Simd, fused, inline, load, spread, store, total

# The inverse of S; the sum of outer products; |c_i − c_j|^2H below the diagonal, its logarithm's factor above it
# and c_i^2H on it; and the inverse of the Cholesky factor, transposed.
_INVERSE, _OUTER, _POWERS, _FACTOR = range(4)
WORK_ROWS, WORK_BLOCKS = 0, 4


@inline
def _fill_powers(work: Floats, m: int, clock: Floats, hurst: float) -> None:
    top = _POWERS * m
    for i in range(m):
        work[top + i, i] = clock[i] ** (2 * hurst)
        for j in range(i):
            lag = clock[i] - clock[j]
            if j > 0 and abs(lag - (clock[i - 1] - clock[j - 1])) <= 1e-14 * lag:  # an even grid repeats its lags
                work[top + i, j], work[top + j, i] = work[top + i - 1, j - 1], work[top + j - 1, i - 1]
            elif lag > 0:
                work[top + j, i] = math.log(lag)
                work[top + i, j] = math.exp(2 * hurst * work[top + j, i])
            else:
                work[top + i, j] = work[top + j, i] = 0.0


@jit_sums
def _dot(work: Floats, first: int, second: int, start: int, stop: int) -> float:
    products = 0.0
    for k in range(np.uint64(start), np.uint64(stop)):  # unsigned indices need no wrap-around, so this vectorises
        products += work[np.uint64(first), k] * work[np.uint64(second), k]
    return products


@inline
def factorise(
    work: Floats, m: int, clock: Floats, start_var: float, noise_var: float, error_var: float, hurst: float
) -> float:
    """Prepare `work` for the first m entries of `clock`, and return ln det S."""
    _fill_powers(work, m, clock, hurst)
    powers, lower, upper = _POWERS * m, _OUTER * m, _FACTOR * m  # the factor borrows the block of the sums
    log_det = 0.0
    for j in range(m):
        variance = start_var + noise_var * work[powers + j, j] + error_var - _dot(work, lower + j, lower + j, 0, j)
        if not variance > 0:
            return np.nan
        log_det += math.log(variance)
        work[upper + j, j] = scale = 1.0 / math.sqrt(variance)
        for i in range(j + 1, m):
            shape = 0.5 * (work[powers + i, i] + work[powers + j, j] - work[powers + i, j])
            work[lower + i, j] = (start_var + noise_var * shape - _dot(work, lower + i, lower + j, 0, j)) * scale
    for i in range(m):
        for j in range(i):
            work[upper + j, i] = -_dot(work, lower + i, upper + j, j, i) * work[upper + i, i]
    for i in range(m):
        for j in range(i + 1):
            work[i, j] = work[j, i] = _dot(work, upper + i, upper + j, i, m)
            work[lower + i, j] = 0.0
    return log_det


@inline
def solve(work: Floats, m: int, block: Floats, out: Floats) -> None:
    """out = S⁻¹·block."""
    for i in range(m):
        row = spread(0.0)
        for j in range(m):
            row = fused(load(block, WIDTH * j), work[i, j], row)
        store(out, WIDTH * i, row)


@inline
def accumulate(work: Floats, m: int, block: Floats, weights: Simd) -> None:
    for i in range(m):
        row, scaled = np.uint64(_OUTER * m + i), weights * load(block, WIDTH * i)
        for j in range(i + 1):
            work[row, j] += total(scaled * load(block, WIDTH * j))


@inline
def gradients(
    work: Floats, m: int, clock: Floats, noise_var: float, hurst: float, count: float, clock_gradient: Floats
) -> tuple[float, float, float, float]:
    """Return the gradient in the start, noise and error variances and in H, and fill that in the clock."""
    powers, outer, row_sums = _POWERS * m, _OUTER * m, _FACTOR * m
    start = noise = error = memory = 0.0
    for i in range(m):
        diagonal = 0.5 * (work[outer + i, i] - count * work[i, i])
        error += diagonal
        work[row_sums, i] = diagonal
        clock_gradient[i] = 0.0
        for j in range(i):
            entry = 0.5 * (work[outer + i, j] - count * work[i, j])
            work[row_sums, i] += entry
            work[row_sums, j] += entry
            term = entry * work[powers + i, j]
            noise -= term
            memory -= term * work[powers + j, i]
            if clock[i] > clock[j]:
                pull = term / (clock[i] - clock[j])
                clock_gradient[i] -= pull
                clock_gradient[j] += pull
    for i in range(m):
        start += work[row_sums, i]
        if clock[i] > 0:
            term = work[row_sums, i] * work[powers + i, i]
            noise += term
            memory += term * math.log(clock[i])
            clock_gradient[i] += term / clock[i]
        clock_gradient[i] *= 2 * hurst * noise_var
    return start, noise, error, 2 * noise_var * memory
