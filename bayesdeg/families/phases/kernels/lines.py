"""Linear phases, whose cost grows in step with a unit's readings and not as their square.

A linear last phase is filtered once, backwards. Any change point then joins that to the filter of the phase before, in
one step. With two linear phases the gradient also takes one pass each way, whatever the number of nodes.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.phases.kernels.kalman import (
    LEVEL_VAR,
    LOG_DENSITY,
    LOG_TWO_PI,
    MU_A,
    MU_Y0,
    PHASES,
    ROW,
    SIGMA,
    SIGMA_A,
    SIGMA_EPS,
    SIGMA_Y0,
    STRIDE,
    Phase,
    State,
    advance,
    observe,
    phase_of,
    pull_back_advance,
    pull_back_change,
    pull_back_reading,
    read_state,
    write_state,
)
from bayesdeg.numerics.jit import Floats, Ints, jit_inner
from bayesdeg.numerics.simd import WIDTH, Simd, inline, load, spread, total

type Sums = tuple[Simd, Simd, Simd]  # of the derivatives in a phase's mu_a, sigma_a and sigma²


@jit_inner
def record_backwards(phase: Phase, error_var: float, times: Floats, y: Floats, history: Floats, at: int) -> None:
    """Filter a linear last phase from the last reading to the first, with a flat prior on the level.

    Row j from `at` stores what the readings from j on say of the level at reading j and of the rate. That does not
    depend on when the phase began, so `finish_line` needs no loop.
    """
    zero = log_density = spread(0.0)
    state = (spread(y[-1]), spread(error_var), zero, zero, spread(1.0))
    for j in range(len(y) - 1, 0, -1):
        write_state(history, at + ROW * j, state, log_density, zero, zero)
        step = spread(times[j] - times[j - 1])
        state, square, variance = observe(advance(state, phase, zero - step, step), y[j - 1], error_var)
        log_density -= 0.5 * (square + np.log(variance) + LOG_TWO_PI)
    write_state(history, at, state, log_density, zero, zero)


@inline
def line_ceiling(history: Floats, at: int, least_var: float) -> float:
    """The most that `finish_line` can give, if the level gains `least_var` or more in the step to that reading."""
    return history[at + LOG_DENSITY] - 0.5 * (math.log(history[at + LEVEL_VAR] + least_var) + LOG_TWO_PI)


@inline
def finish_line(state: State, elapsed: Simd, phase: Phase, history: Floats, at: int) -> Simd:
    """As `finish`, from the row of `record_backwards` for the first reading, which comes `elapsed` after the change."""
    level, level_var, slope, _, z_var = advance(read_state(history, at), phase, 0.0 - elapsed, elapsed)
    variance, surprise = state[1] + level_var + slope * slope * z_var, state[0] - level
    return history[at + LOG_DENSITY] - 0.5 * (surprise * surprise / variance + np.log(variance) + LOG_TWO_PI)


@inline
def _back_one_step(
    d_state: State, state: State, phase: Phase, way: float, step: Simd, sums: Sums
) -> tuple[State, Sums, float]:
    """The derivatives before a step of a filter that goes this `way` in time, and last that in the step's length."""
    d_state, in_mu, in_sd, in_dose = pull_back_advance(d_state, state, phase, way * step)
    sums = sums[0] + in_mu, sums[1] + in_sd, sums[2] + d_state[1] * step
    return d_state, sums, total(way * in_dose + d_state[1] * phase[4])


@inline
def _add(d_state: State, weight: Simd, rows: Floats, at: int) -> tuple[State, Simd]:
    a, b = d_state, read_state(rows, at)
    return (a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4]), weight + load(rows, at + LOG_DENSITY)


@jit_inner
def pull_back_lines(
    theta: Floats,
    scales: Ints,
    times: Floats,
    y: Floats,
    history: Floats,
    nodes: Floats,
    pulls: Floats,
    gradient: Floats,
    in_times: Floats,
) -> None:
    """Add what `pull_back` and `pull_back_times` would for all the rows of `nodes`, which hold weights for log masses.

    `history` is as the quadrature left it. `pulls` is room for the derivatives in one filter's rows.
    """
    m, error_var, zero = len(y), theta[SIGMA_EPS] ** 2, spread(0.0)
    first, last, block = phase_of(theta, scales, 0), phase_of(theta, scales, 1), (m + 1) * ROW
    for index in range(2):
        phase, way, sums = (last, -1.0, (zero, zero, zero)) if index else (first, 1.0, (zero, zero, zero))
        d_state, weight, d_error_var = (zero, zero, zero, zero, zero), zero, zero
        for j in range(m + 1):
            write_state(pulls, ROW * j, d_state, zero, zero, zero)
        furthest = m if index else 0  # of the filter's rows that a node uses
        for row in range(len(nodes)):
            duration, shares = load(nodes, row * nodes.shape[1]), load(nodes, row * nodes.shape[1] + WIDTH)
            j, own = np.searchsorted(times, nodes[row, 3], "right"), d_state
            if j < m:
                until, since = duration - (times[j - 1] if j else 0.0), times[j] - duration
                before = advance(read_state(history, ROW * j), first, until, until)
                after = advance(read_state(history, block + ROW * j), last, 0.0 - since, since)
                precision = 1.0 / (
                    before[1] + before[2] * before[2] * before[4] + after[1] + after[2] * after[2] * after[4]
                )
                pull, state = (after[0] - before[0]) * precision, after if index else before
                own = pull_back_change(way * shares * pull, 0.5 * shares * (pull * pull - precision), state)
                own, sums, in_step = _back_one_step(own, state, phase, way, since if index else until, sums)
                if j or index:
                    in_times[j - 1 + index] -= way * in_step
            own, shares = _add(own, shares, pulls, ROW * j)
            write_state(pulls, ROW * j, own, shares, zero, zero)
            furthest = min(furthest, j) if index else max(furthest, j)

        # Each filter's steps, from the last that is used to its first. Row j came from row `source`.
        for j in range(furthest, (m - 1) * index, 2 * index - 1):
            source, read = (j + 1, j) if index else (j - 1, j - 1)
            ends = read + index
            step = spread(times[ends] - (times[ends - 1] if ends else 0.0))
            state = advance(read_state(history, index * block + ROW * source), phase, way * step, step)
            d_state, weight = _add(d_state, weight, pulls, ROW * j)
            d_state, in_error_var = pull_back_reading(d_state, state, y[read], error_var, weight)
            d_state, sums, in_step = _back_one_step(d_state, state, phase, way, step, sums)
            d_error_var += in_error_var
            in_times[ends] += in_step
            if ends:
                in_times[ends - 1] -= in_step
        d_state, at = _add(d_state, weight, pulls, ROW * (m - 1) * index)[0], PHASES + STRIDE * index
        if index:
            d_error_var += d_state[1]
        else:
            gradient[MU_Y0] += total(d_state[0])
            gradient[SIGMA_Y0] += 2 * theta[SIGMA_Y0] * total(d_state[1])
        gradient[SIGMA_EPS] += 2 * theta[SIGMA_EPS] * total(d_error_var)
        gradient[at + MU_A] += total(sums[0])
        gradient[at + SIGMA_A] += total(sums[1])
        gradient[at + SIGMA] += 2 * theta[at + SIGMA] * total(sums[2])
