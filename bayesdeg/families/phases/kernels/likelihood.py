"""The multi-phase model's exact log-likelihood and its gradient, with rates, start and change points integrated out.

The gradient is the mean, over the quadrature's nodes, of the gradient given the change points.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.phases.kernels.clock import SIGN, TOLERANCE, clock_of, pull_back_clock, unpack
from bayesdeg.families.phases.kernels.kalman import (
    PHASES,
    SCALE,
    SHAPE,
    STRIDE,
    new_tape,
    pull_back,
    pull_back_times,
    run,
)
from bayesdeg.families.phases.kernels.lines import pull_back_lines
from bayesdeg.families.phases.kernels.quadrature import integrate, new_nodes, new_workspace
from bayesdeg.laws.time_scales import LINEAR
from bayesdeg.numerics.gamma import digamma, log_survival_gradient
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner
from bayesdeg.numerics.simd import WIDTH, inline, load, store, total, weighted, where_positive

# A sampler needs only a rough gradient. With a tolerance above the first, nodes under the second share are left out.
_ROUGH, _LEAST_SHARE = 0.01, 3e-4


@jit_inner
def rising_readings(y: Floats, count: int, sign: float, out: Floats) -> Floats:
    for j in range(count):
        out[j] = sign * y[j]
    return out[:count]


@inline
def add_duration_gradient(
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

    A unit of weight zero is skipped. `effects` is not used: see `units`.
    """
    scales, counts, planned, all_times = unpack(layout, reals)
    phases, width = len(scales), y.shape[1]
    work, nodes, (tape, steps) = new_workspace(width, phases), new_nodes(phases), new_tape(width, phases)
    rising, shares, densities, digammas = np.empty(width), np.empty(WIDTH), np.empty(WIDTH), np.empty(phases - 1)
    is_two_lines = phases == 2 and not len(planned) and scales[0] == LINEAR and scales[1] == LINEAR
    for change in range(phases - 1):
        digammas[change] = digamma(theta[PHASES + STRIDE * change + SHAPE])
    clock, in_clock, has_stress = np.empty(width), np.empty(width), len(theta) > PHASES + STRIDE * phases
    valid, least = True, math.log(_LEAST_SHARE) if reals[TOLERANCE] > _ROUGH and not is_two_lines else -np.inf
    for index in range(len(theta)):
        valid = valid and math.isfinite(theta[index])
    for index in range(len(gradient)):
        gradient[index] = 0.0

    for unit in range(len(y)):
        log_likelihood[unit] = 0.0 if weights[unit] == 0 else -np.inf
        if weights[unit] == 0 or not valid:
            continue
        times = clock_of(unit, theta, layout, all_times, clock)
        values = rising_readings(y[unit], counts[unit], reals[SIGN], rising)
        value, nodes, rows = integrate(theta, scales, planned, reals[TOLERANCE], times, values, work, nodes)
        if not math.isfinite(value):
            continue
        log_likelihood[unit] = value
        for j in range(width):
            in_clock[j] = 0.0
        for row in range(rows if len(gradient) else 0):
            if nodes[row, -1] - value < least:
                continue
            at = row * nodes.shape[1] + WIDTH * (phases - 1)
            log_shares = load(nodes, at) - value
            store(shares, 0, where_positive(log_shares + 40.0, weights[unit] * np.exp(log_shares), 0.0))
            add_duration_gradient(theta, nodes[row], shares, len(planned), times[-1], digammas, gradient)
            if is_two_lines:
                store(nodes, at, load(shares, 0))
            else:
                steps_taken = run(theta, scales, times, values, nodes[row], tape, steps, densities)
                pull_back(theta, scales, values, tape, steps, steps_taken, shares, gradient)
                if has_stress:
                    pull_back_times(theta, scales, tape, steps, steps_taken, shares, in_clock)
        if is_two_lines and len(gradient):
            pull_back_lines(theta, scales, times, values, work[0], nodes[:rows], tape, gradient, in_clock)
        if has_stress and len(gradient):
            pull_back_clock(unit, theta, layout, all_times, in_clock, gradient)
