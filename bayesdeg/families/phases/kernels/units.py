"""Single units of the multi-phase model: their likelihood at given change points, and draws of what is their own."""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.phases.kernels.clock import SIGN, TOLERANCE, clock_of, unpack
from bayesdeg.families.phases.kernels.kalman import (
    MU_A,
    MU_Y0,
    PHASES,
    SCALE,
    SHAPE,
    SIGMA,
    SIGMA_A,
    SIGMA_EPS,
    SIGMA_Y0,
    STRIDE,
    new_tape,
    pull_back,
    run,
    surprises,
)
from bayesdeg.families.phases.kernels.likelihood import rising_readings
from bayesdeg.families.phases.kernels.quadrature import integrate, new_nodes, new_workspace
from bayesdeg.numerics.gamma import log_survival
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner
from bayesdeg.numerics.simd import WIDTH, inline, spread, store

_MOVES = 8

type Scratch = tuple[Floats, Ints, Floats, Floats]


@jit_inner
def _new_scratch(readings: int, phases: int) -> Scratch:
    tape, steps = new_tape(readings, phases)
    return tape, steps, np.empty(WIDTH * phases), np.empty(WIDTH)


@jit
def _given(
    theta: Floats, scales: Ints, times: Floats, y: Floats, changes: Floats, scratch: Scratch, gradient: Floats
) -> tuple[float, int]:
    """The log density of readings given the times of the changes, and the tape's length. Its gradient is added."""
    tape, steps, durations, out = scratch
    for change in range(len(changes)):
        store(durations, WIDTH * change, spread(changes[change] - (changes[change - 1] if change else 0.0)))
    count = run(theta, scales, times, y, durations, tape, steps, out)
    value = out[0] if math.isfinite(out[0]) else -np.inf
    if len(gradient):
        store(out, 0, spread(1 / WIDTH))
        pull_back(theta, scales, y, tape, steps, count, out, gradient)
    return value, count


@jit
def given_changes(
    thetas: Floats,
    changes: Floats,
    y: Floats,
    layout: Ints,
    reals: Floats,
    log_likelihoods: Floats,
    gradient: Floats,
    residuals: Floats,
) -> None:
    """Fill the log-likelihood over (row of thetas, unit), given `changes` over (row, unit, change).

    Unless empty, `gradient` gains that of the sum, and `residuals` are the last row's standardised surprises.
    """
    scales, counts, _, all_times = unpack(layout, reals)
    scratch, rising = _new_scratch(y.shape[1], len(scales)), np.empty(y.shape[1])
    clock = np.empty(y.shape[1])
    for unit in range(len(y)):
        values = rising_readings(y[unit], counts[unit], reals[SIGN], rising)
        for row in range(len(thetas)):
            times = clock_of(unit, thetas[row], layout, all_times, clock)
            value, count = _given(thetas[row], scales, times, values, changes[row, unit], scratch, gradient)
            log_likelihoods[row, unit] = value
            if len(residuals):
                surprises(thetas[row], values, scratch[0], scratch[1], count, residuals[unit])


@inline
def _log_prior(theta: Floats, changes: Floats, planned: int, last_time: float) -> float:
    """Up to a constant. An infinite change time stands for any after the last reading."""
    value = 0.0
    for change in range(planned, len(changes)):
        shape, scale = theta[PHASES + STRIDE * change + SHAPE], theta[PHASES + STRIDE * change + SCALE]
        start = changes[change - 1] if change else 0.0
        if changes[change] == np.inf:
            return value + log_survival(shape, (last_time - start) / scale)
        if not start < changes[change] <= last_time:
            return -np.inf
        value += (shape - 1) * math.log(changes[change] - start) - (changes[change] - start) / scale
    return value


@inline
def _add_up_nodes(nodes: Floats, rows: int, log_total: float, sds: Floats) -> None:
    """Turn the nodes' log masses into running totals, and fill the sd of each change time where it is finite."""
    masses = WIDTH * len(sds)
    for change in range(len(sds)):
        weight = mean = squares = 0.0
        for row in range(rows):
            for node in range(WIDTH):
                time, share = 0.0, math.exp(nodes[row, masses + node] - log_total)
                for earlier in range(change + 1):
                    time += nodes[row, WIDTH * earlier + node]
                if time < np.inf and share > 0:
                    weight, offset = weight + share, time - mean
                    mean += offset * share / weight
                    squares += share * offset * (time - mean)
        sds[change] = math.sqrt(max(squares, 0.0) / weight) if weight > 0 else 0.0
    total = 0.0
    for row in range(rows):
        for node in range(WIDTH):
            share = math.exp(nodes[row, masses + node] - log_total)
            nodes[row, masses + node] = total = total + share if share > 0 else total


@inline
def _pick_node(nodes: Floats, rows: int, uniform: float, changes: Floats) -> None:
    """Draw one node's change times."""
    masses, low, high = WIDTH * len(changes), 0, WIDTH * rows - 1
    if rows == 0 or not nodes[rows - 1, masses + WIDTH - 1] > 0:
        return
    wanted = uniform * nodes[rows - 1, masses + WIDTH - 1]
    while low < high:
        middle = (low + high) // 2
        if nodes[middle // WIDTH, masses + middle % WIDTH] > wanted:
            high = middle
        else:
            low = middle + 1
    for change in range(len(changes)):
        changes[change] = nodes[low // WIDTH, WIDTH * change + low % WIDTH] + (changes[change - 1] if change else 0.0)


@inline
def _less_simulated_noise(
    theta: Floats, times: Floats, y: Floats, changes: Floats, rng: np.random.Generator, out: Floats
) -> None:
    noise = before = 0.0
    for j in range(len(y)):
        variance = 0.0
        for phase in range(len(changes) + 1):
            begins = max(before, changes[phase - 1] if phase else 0.0)
            ends = min(times[j], changes[phase] if phase < len(changes) else np.inf)
            variance += theta[PHASES + STRIDE * phase + SIGMA] ** 2 * max(ends - begins, 0.0)
        noise, before = noise + math.sqrt(variance) * rng.standard_normal(), times[j]
        out[j] = y[j] - noise - theta[SIGMA_EPS] * rng.standard_normal()


@jit
def draw_units(
    thetas: Floats,
    y: Floats,
    layout: Ints,
    reals: Floats,
    rng: np.random.Generator,
    log_likelihoods: Floats,
    all_changes: Floats,
    effects: Floats,
) -> None:
    """Over (row of thetas, unit): the log-likelihood, and a joint posterior draw of the changes, rates and start.

    A change after the unit's last reading is left infinite. `effects` holds each phase's rate, and then the start.
    """
    scales, counts, planned, all_times = unpack(layout, reals)
    phases, width, size = len(scales), y.shape[1], thetas.shape[1]
    work, nodes, scratch = new_workspace(width, phases), new_nodes(phases), _new_scratch(width, phases)
    rising, perturbed, clock, sds = np.empty(width), np.empty(width), np.empty(width), np.empty(phases - 1)
    own, gradient, nothing = np.empty(size), np.empty(size), np.empty(0)
    value, rows = 0.0, 0
    for row in range(len(thetas)):
        theta = thetas[row]
        repeated = row > 0 and len(y) == 1  # many draws of one unit at one theta share its quadrature
        for index in range(size if repeated else 0):
            repeated = repeated and theta[index] == thetas[row - 1, index]
        for unit in range(len(y)):
            times = clock_of(unit, theta, layout, all_times, clock)
            values = rising_readings(y[unit], counts[unit], reals[SIGN], rising)
            if not repeated:
                value, nodes, rows = integrate(theta, scales, planned, reals[TOLERANCE], times, values, work, nodes)
                _add_up_nodes(nodes, rows, value, sds)
            log_likelihoods[row, unit], changes = value, all_changes[row, unit]
            _pick_node(nodes, rows, rng.random(), changes)

            # The nodes are few, and the same for every draw. Metropolis moves fill the gaps between them.
            density = -np.inf
            for move in range(-1, _MOVES * (phases - 1 - len(planned))):
                change = len(planned) + move // _MOVES if move >= 0 else -1
                old = changes[change] if move >= 0 else 0.0
                if old == np.inf:
                    break
                if move >= 0:
                    changes[change] += sds[change] * 0.5 ** (move % 4) * rng.standard_normal()
                trial = _log_prior(theta, changes, len(planned), times[-1])
                if trial > -np.inf:
                    trial += _given(theta, scales, times, values, changes, scratch, nothing)[0]
                if move < 0 or rng.random() < math.exp(trial - density):
                    density = trial
                else:
                    changes[change] = old

            # A normal effect's conditional mean, under a simulated prior mean and noise, is an exact conditional draw.
            for index in range(size):
                own[index], gradient[index] = theta[index], 0.0
            own[MU_Y0] += theta[SIGMA_Y0] * rng.standard_normal()
            for at in range(PHASES, PHASES + STRIDE * phases, STRIDE):
                own[at + MU_A] += theta[at + SIGMA_A] * rng.standard_normal()
            _less_simulated_noise(theta, times, values, changes, rng, perturbed)
            _given(own, scales, times, perturbed[: len(values)], changes, scratch, gradient)
            for phase in range(phases):
                at = PHASES + STRIDE * phase
                effects[row, unit, phase] = own[at + MU_A] + theta[at + SIGMA_A] ** 2 * gradient[at + MU_A]
            effects[row, unit, phases] = reals[SIGN] * (own[MU_Y0] + theta[SIGMA_Y0] ** 2 * gradient[MU_Y0])
