"""The multi-phase model's exact log-likelihood and its gradient, with rates, start and change points integrated out.

The gradient is the mean, over the quadrature's nodes, of the gradient given the change points.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.phases.kernels.kalman import PHASES, SCALE, SHAPE, STRIDE, new_tape, pull_back, run, weighted
from bayesdeg.families.phases.kernels.quadrature import integrate, new_nodes, new_workspace
from bayesdeg.numerics.gamma import digamma, log_survival_gradient
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner, part
from bayesdeg.numerics.simd import WIDTH, inline, load, store, total, where_positive

# The parts of `layout`. `reals` holds the sign, the tolerance, the planned durations, and the times over (unit,
# reading).
SCALES, COUNTS, PLANNED_COUNT = range(3)
SIGN, TOLERANCE, PLANNED = range(3)


@jit
def unpack(layout: Ints, reals: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Each phase's time scale, each unit's count of readings, the planned durations, and the times as one row."""
    end = PLANNED + part(layout, PLANNED_COUNT)[0]
    return part(layout, SCALES), part(layout, COUNTS), reals[PLANNED:end], reals[end:]


@jit_inner
def readings_of(
    unit: int, y: Floats, counts: Ints, sign: float, times: Floats, rising: Floats
) -> tuple[Floats, Floats]:
    """A unit's times, and its readings signed so that they rise."""
    for j in range(counts[unit]):
        rising[j] = sign * y[unit, j]
    return times[unit * y.shape[1] : unit * y.shape[1] + counts[unit]], rising[: counts[unit]]


@inline
def _add_duration_gradient(
    theta: Floats, durations: Floats, shares: Floats, planned: int, last_time: float, digammas: Floats, gradient: Floats
) -> None:
    weights, start = load(shares, 0), 0.0
    share = total(weights)
    for change in range(len(digammas)):
        at, duration = PHASES + STRIDE * change, durations[WIDTH * change]
        if change >= planned:
            shape, scale = theta[at + SHAPE], theta[at + SCALE]
            if duration == np.inf:
                in_shape, in_log_time = log_survival_gradient(shape, (last_time - start) / scale)
                gradient[at + SHAPE] += share * in_shape
                gradient[at + SCALE] -= share * in_log_time / scale
            else:
                scaled = load(durations, WIDTH * change) * (1 / scale)
                gradient[at + SHAPE] += weighted(weights, np.log(scaled) - digammas[change])
                gradient[at + SCALE] += weighted(weights, scaled - shape) / scale
        start += duration
        if start == np.inf:
            return


@jit
def evaluate(
    theta: Floats,
    y: Floats,
    weights: Floats,
    layout: Ints,
    reals: Floats,
    log_likelihood: Floats,
    gradient: Floats,
    effects: Floats,
) -> None:
    """Fill each unit's log-likelihood, and the gradient of their weighted sum unless it is empty.

    A unit of weight zero is skipped. `effects` is not used: see `phase_units`.
    """
    scales, counts, planned, all_times = unpack(layout, reals)
    phases, width = len(scales), y.shape[1]
    work, nodes, (tape, steps) = new_workspace(width, phases), new_nodes(phases), new_tape(width, phases)
    rising, shares, digammas = np.empty(width), np.empty(WIDTH), np.empty(phases - 1)
    for change in range(phases - 1):
        digammas[change] = digamma(theta[PHASES + STRIDE * change + SHAPE])
    valid = True
    for index in range(len(theta)):
        valid = valid and math.isfinite(theta[index])
    for index in range(len(gradient)):
        gradient[index] = 0.0

    for unit in range(len(y)):
        log_likelihood[unit] = 0.0 if weights[unit] == 0 else -np.inf
        if weights[unit] == 0 or not valid:
            continue
        times, values = readings_of(unit, y, counts, reals[SIGN], all_times, rising)
        value, nodes, rows = integrate(theta, scales, planned, reals[TOLERANCE], times, values, work, nodes)
        if not math.isfinite(value):
            continue
        log_likelihood[unit] = value
        for row in range(rows if len(gradient) else 0):
            steps_taken = run(theta, scales, times, values, nodes[row], tape, steps, shares)
            log_shares = load(nodes, row * nodes.shape[1] + WIDTH * (phases - 1)) - value
            store(shares, 0, where_positive(log_shares + 40.0, weights[unit] * np.exp(log_shares), 0.0))
            pull_back(theta, scales, values, tape, steps, steps_taken, shares, gradient)
            _add_duration_gradient(theta, nodes[row], shares, len(planned), times[-1], digammas, gradient)
