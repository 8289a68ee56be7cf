"""The arrays that the multi-phase kernels take, and `numerics.clock.Clock.at` compiled for them, with its gradient."""

from __future__ import annotations

import math

from bayesdeg.families.phases.kernels.kalman import PHASES, STRIDE
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner, part

# The parts of `layout`. The last is a `numerics.clock.UnitSteps`'s conditions, and is empty if there is no stress law.
SCALES, COUNTS, PLANNED_COUNT, STEP_CONDITIONS = range(4)
# `reals` holds these, the planned durations, the times over (unit, reading), and last when each step begins.
SIGN, TOLERANCE, PLANNED = range(3)


@jit
def unpack(layout: Ints, reals: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Each phase's time scale, each unit's count of readings, the planned durations, and the times as one row."""
    end = PLANNED + part(layout, PLANNED_COUNT)[0]
    return part(layout, SCALES), part(layout, COUNTS), reals[PLANNED:end], reals[end:]


@jit_inner
def _steps_of(unit: int, layout: Ints, times: Floats) -> tuple[Floats, Ints, int]:
    """When each of a unit's steps begins, their conditions, and the place in theta of the first log rate."""
    conditions = part(layout, STEP_CONDITIONS)
    most = len(conditions) // len(part(layout, COUNTS))
    own, begins = slice(unit * most, (unit + 1) * most), times[len(times) - len(conditions) :]
    return begins[own], conditions[own], PHASES + STRIDE * len(part(layout, SCALES))


@jit_inner
def clock_of(unit: int, theta: Floats, layout: Ints, times: Floats, out: Floats) -> Floats:
    """The clock at each of a unit's readings. `out` is as long as a row of readings."""
    own = times[unit * len(out) : unit * len(out) + part(layout, COUNTS)[unit]]
    begins, conditions, rates_at = _steps_of(unit, layout, times)
    if not len(begins):
        return own
    step, before, rate = 0, 0.0, math.exp(theta[rates_at + conditions[0]])
    for j in range(len(own)):
        while step + 1 < len(begins) and begins[step + 1] < own[j]:
            before, step = before + rate * (begins[step + 1] - begins[step]), step + 1
            rate = math.exp(theta[rates_at + conditions[step]])
        out[j] = before + rate * (own[j] - begins[step])
    return out[: len(own)]


@jit_inner
def pull_back_clock(unit: int, theta: Floats, layout: Ints, times: Floats, in_clock: Floats, gradient: Floats) -> None:
    """Add the gradient in the log rates, from that in the clock at each reading."""
    own, j = times[unit * len(in_clock) :], part(layout, COUNTS)[unit] - 1
    begins, conditions, rates_at = _steps_of(unit, layout, times)
    later = end = 0.0  # the gradient of the readings after this step, and the time at which it ends
    for step in range(len(begins) - 1, -1, -1):
        in_rate, end = later * (end - begins[step]), begins[step]
        while j >= 0 and own[j] > end:
            in_rate, later, j = in_rate + in_clock[j] * (own[j] - end), later + in_clock[j], j - 1
        gradient[rates_at + conditions[step]] += in_rate * math.exp(theta[rates_at + conditions[step]])
