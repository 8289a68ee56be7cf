"""The likelihood on quadrature nodes that were chosen once, for a sampler that stays near those parameters.

Nested integrals spend nine tenths of their time on finding the nodes that matter. Here `reals` goes on, after its usual
parts, with each unit's rows of nodes; then the row at which each unit's begin; and last, where the usual parts end.
A row holds a vector of each phase's duration, as a share of the unit's whole clock, and one of log weights.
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
from bayesdeg.families.phases.kernels.likelihood import add_duration_gradient, rising_readings
from bayesdeg.families.phases.kernels.quadrature import integrate, new_nodes, new_workspace
from bayesdeg.numerics.gamma import digamma, log_survival
from bayesdeg.numerics.jit import Floats, Ints, jit
from bayesdeg.numerics.simd import WIDTH, Simd, inline, load, spread, store, total, where_positive

_LEAST_SHARE = 1e-4  # of the mass found so far; a lighter row is left out of the gradient


@inline
def _log_prior(theta: Floats, durations: Floats, planned: int, changes: int, end: float) -> Simd:
    """The density of the durations as shares of the clock's `end`, times the chance of any that go beyond it."""
    value, start = spread(0.0), 0.0
    for change in range(changes):
        shape, scale = theta[PHASES + STRIDE * change + SHAPE], theta[PHASES + STRIDE * change + SCALE]
        if durations[WIDTH * change] == np.inf:
            return value + log_survival(shape, (end - start) / scale)
        if change >= planned:
            scaled = load(durations, WIDTH * change) * (1 / scale)
            value += (shape - 1) * np.log(scaled) - scaled + (math.log(end / scale) - math.lgamma(shape))
        start += durations[WIDTH * change]
    return value


@jit
def choose_nodes(theta: Floats, y: Floats, layout: Ints, reals: Floats, unit: int) -> Floats:
    """One unit's rows, each followed by the log mass of its heaviest node."""
    scales, counts, planned, all_times = unpack(layout, reals)
    changes, width = len(scales) - 1, y.shape[1]
    times = clock_of(unit, theta, layout, all_times, np.empty(width))
    values, work = (
        rising_readings(y[unit], counts[unit], reals[SIGN], np.empty(width)),
        new_workspace(width, changes + 1),
    )
    _, nodes, rows = integrate(theta, scales, planned, reals[TOLERANCE], times, values, work, new_nodes(changes + 1))
    (tape, steps), density = new_tape(width, changes + 1), np.empty(WIDTH)
    for index in range(rows):
        row = nodes[index]
        run(theta, scales, times, values, row, tape, steps, density)
        integrand = load(density, 0) + _log_prior(theta, row, len(planned), changes, times[-1])
        store(row, WIDTH * changes, load(row, WIDTH * changes) - integrand)
        for change in range(changes):
            store(row, WIDTH * change, load(row, WIDTH * change) / times[-1])
    return nodes[:rows]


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
    """As `likelihood.evaluate`. The gradient in a stress effect is the integral's, and only nearly this sum's."""
    usual, firsts = int(reals[-1]), reals[len(reals) - len(y) - 2 : -1]
    scales, counts, planned, all_times = unpack(layout, reals[:usual])
    changes, width = len(scales) - 1, y.shape[1]
    (tape, steps), rising, clock = new_tape(width, changes + 1), np.empty(width), np.empty(width)
    durations, shares, digammas = np.empty(WIDTH * changes), np.empty(WIDTH), np.empty(changes)
    sums, has_stress = np.empty(len(theta) + width), len(theta) > PHASES + STRIDE * len(scales)
    own, in_clock = sums[: len(theta)], sums[len(theta) :]  # a unit's gradients, times its mass
    for change in range(changes):
        digammas[change] = digamma(theta[PHASES + STRIDE * change + SHAPE])
    for index in range(len(gradient)):
        gradient[index] = 0.0

    for unit in range(len(y)):
        times = clock_of(unit, theta, layout, all_times, clock)
        values = rising_readings(y[unit], counts[unit], reals[SIGN], rising)
        level, mass = -np.inf, 0.0  # masses are in units of exp(level)
        for index in range(len(sums)):
            sums[index] = 0.0
        for row in range(int(firsts[unit]), int(firsts[unit + 1])):
            at = usual + WIDTH * len(scales) * row
            for change in range(changes):
                store(durations, WIDTH * change, load(reals, at + WIDTH * change) * times[-1])
            steps_taken = run(theta, scales, times, values, durations, tape, steps, shares)
            prior = _log_prior(theta, durations, len(planned), changes, times[-1])
            store(shares, 0, load(shares, 0) + prior + load(reals, at + WIDTH * changes))
            peak = level
            for node in range(WIDTH):
                peak = shares[node] if shares[node] > peak else peak
            if peak > level:
                shrink, level = math.exp(level - peak), peak
                mass *= shrink
                for index in range(len(sums)):
                    sums[index] *= shrink
            log_shares = load(shares, 0) - level
            store(shares, 0, where_positive(log_shares + 40.0, np.exp(log_shares), 0.0))
            share = total(load(shares, 0))
            mass += share
            if len(gradient) and share > _LEAST_SHARE * mass:
                pull_back(theta, scales, values, tape, steps, steps_taken, shares, own)
                add_duration_gradient(theta, durations, shares, len(planned), times[-1], digammas, own)
                if has_stress:
                    pull_back_times(theta, scales, tape, steps, steps_taken, shares, in_clock)
        log_likelihood[unit] = level + np.log(mass)
        if has_stress:
            pull_back_clock(unit, theta, layout, all_times, in_clock, own)
        for index in range(len(gradient)):
            gradient[index] += weights[unit] * own[index] / mass
