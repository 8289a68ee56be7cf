"""The multi-phase model's arrays, and each unit's clock: the time that it would have taken at the reference stress."""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.phases.kernels.kalman import PHASES, STRIDE
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner, part

# The parts of `layout`. A step is a stretch of constant stress; the last three are empty if there is no stress law.
SCALES, COUNTS, PLANNED_COUNT, FIRST_STEPS, STEP_CONDITIONS, STEP_READINGS = range(6)
# `reals` holds these, the planned durations, the times over (unit, reading), and last the steps' durations.
SIGN, TOLERANCE, PLANNED = range(3)


@jit
def unpack(layout: Ints, reals: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Each phase's time scale, each unit's count of readings, the planned durations, and the times as one row."""
    end = PLANNED + part(layout, PLANNED_COUNT)[0]
    return part(layout, SCALES), part(layout, COUNTS), reals[PLANNED:end], reals[end:]


@jit_inner
def _steps_of(unit: int, layout: Ints, times: Floats) -> tuple[Floats, Ints, Ints, int]:
    """Their durations, their conditions, the reading that ends each or −1, and where theta's log rates begin."""
    first, conditions = part(layout, FIRST_STEPS), part(layout, STEP_CONDITIONS)
    own, durations = slice(first[unit], first[unit + 1]), times[len(times) - len(conditions) :]
    rates_at = PHASES + STRIDE * len(part(layout, SCALES))
    return durations[own], conditions[own], part(layout, STEP_READINGS)[own], rates_at


@jit_inner
def clock_of(unit: int, theta: Floats, layout: Ints, times: Floats, out: Floats) -> Floats:
    """At each of a unit's readings. `out` is as long as a row of readings."""
    count, clock = part(layout, COUNTS)[unit], 0.0
    if not len(part(layout, FIRST_STEPS)):
        return times[unit * len(out) : unit * len(out) + count]
    durations, conditions, readings, rates_at = _steps_of(unit, layout, times)
    for step in range(len(durations)):
        clock += durations[step] * math.exp(theta[rates_at + conditions[step]])
        if readings[step] >= 0:
            out[readings[step]] = clock
    return out[:count]


@jit_inner
def pull_back_clock(unit: int, theta: Floats, layout: Ints, times: Floats, in_clock: Floats, gradient: Floats) -> None:
    """Add the gradient in the log rates, from that in the clock at each reading."""
    durations, conditions, readings, rates_at = _steps_of(unit, layout, times)
    later = 0.0
    for step in range(len(durations) - 1, -1, -1):
        later += in_clock[readings[step]] if readings[step] >= 0 else 0.0
        if durations[step] > 0:
            gradient[rates_at + conditions[step]] += (
                later * durations[step] * math.exp(theta[rates_at + conditions[step]])
            )


@jit
def fill_clocks(thetas: Floats, layout: Ints, reals: Floats, clocks: Floats) -> None:
    """Over (row of thetas, unit, reading). A unit's last is repeated to fill its row."""
    times, scratch = unpack(layout, reals)[3], np.empty(clocks.shape[2])
    for row in range(len(thetas)):
        for unit in range(clocks.shape[1]):
            own = clock_of(unit, thetas[row], layout, times, scratch)
            for j in range(len(scratch)):
                clocks[row, unit, j] = own[min(j, len(own) - 1)]


@jit
def to_real_times(thetas: Floats, layout: Ints, reals: Floats, clocks: Floats) -> None:
    """Turn a clock for each (row of thetas, unit) into that unit's own time. Its last stress goes on for ever."""
    times = unpack(layout, reals)[3]
    for unit in range(clocks.shape[1]):
        durations, conditions, _, rates_at = _steps_of(unit, layout, times)
        for row in range(len(thetas)):
            left, time = clocks[row, unit], 0.0
            for step in range(len(durations)):
                rate = math.exp(thetas[row, rates_at + conditions[step]])
                spent = left / rate if step == len(durations) - 1 else min(left / rate, durations[step])
                left, time = max(left - spent * rate, 0.0), time + spent
            clocks[row, unit] = time
