"""D(t) at any time under a stress profile, worked out only as far as it is asked for.

A repeating profile is followed step by step for its first periods. After that, one period is followed in full, and then
a *stretch* of many periods is taken at the constant rate that gives the same dose a period. Stretches grow, so any
horizon costs about the same. On a time scale that levels off, the mild steps eventually add no dose, and time in a
stretch then counts only for the share of the period that the other steps take.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.laws.time_scales import LOG, SATURATING
from bayesdeg.numerics.dose import enter_step, scale_value
from bayesdeg.numerics.jit import Floats, jit, jit_inner

LAST_TIME = 1e60  # a unit that outlives this never fails
LARGEST_DOSE = 1e150  # its square is still a float
_STRETCHES = 270  # enough to reach 1e8 periods
_START, _BASE, _ORIGIN, _RATE, _SPEED = range(5)
_COUNT, CURSOR_TIME, CURSOR_DOSE, _PERIODS, _NEXT, _PERIOD_DOSE = range(6)

# scale, by_age, beta, durations, rates, repeat, the table of steps followed so far, and where the sweep stands
type Curve = tuple[int, bool, float, Floats, Floats, bool, Floats, Floats]


@jit_inner
def _exact_periods(steps: int) -> int:
    return min(max(20_000 // steps, 50), 1000)


@jit_inner
def step_table(steps: int, repeat: bool) -> Floats:
    """Room for the steps of one curve; it can serve many curves in turn."""
    return np.empty((_SPEED + 1, (steps + 1) * (_exact_periods(steps) + _STRETCHES) if repeat else steps))


@jit_inner
def new_curve(
    scale: int, by_age: bool, beta: float, durations: Floats, rates: Floats, repeat: bool, table: Floats
) -> Curve:
    return scale, by_age, beta, durations, rates, repeat, table, np.zeros(6)


@jit_inner
def _dose_in_step(scale: int, beta: float, base: float, origin: float, rate: float, elapsed: float) -> float:
    dose = base + rate * scale_value(scale, origin + elapsed, beta)
    return dose if dose < LARGEST_DOSE else LARGEST_DOSE


@jit_inner
def _enter(scale: int, by_age: bool, beta: float, rate: float, time: float, dose: float) -> tuple[float, float, float]:
    base, origin = enter_step(scale, by_age, beta, rate, time, dose)
    if dose < LARGEST_DOSE and math.isfinite(origin) and math.isfinite(base):
        return base, origin, rate
    return dose, 0.0, 0.0  # the step is too mild, or too late, to add anything


@jit_inner
def extremes(rates: Floats) -> tuple[float, float]:
    """An array's own `min` and `max` would take a second to compile."""
    low = high = rates[0]
    for step in range(len(rates)):
        low, high = min(low, rates[step]), max(high, rates[step])
    return low, high


@jit_inner
def _steady_rate(curve: Curve, period: float, speed: float) -> float:
    """The constant rate that, on a clock of that speed, gives the same dose as the period just followed."""
    scale, by_age, beta, _, rates, _, _, state = curve
    low, high = extremes(rates)
    for _ in range(50):
        trial = math.sqrt(low) * math.sqrt(high)
        base, origin, rate = _enter(scale, by_age, beta, trial, state[CURSOR_TIME] - period, state[_PERIOD_DOSE])
        if _dose_in_step(scale, beta, base, origin, rate, speed * period) < state[CURSOR_DOSE]:
            low = trial
        else:
            high = trial
    return high


@jit_inner
def _follow_until(curve: Curve, time: float) -> None:
    scale, by_age, beta, durations, rates, repeat, table, state = curve
    steps, period = len(durations), 0.0
    while state[_COUNT] == 0 or state[CURSOR_TIME] < time:
        step, row, speed = int(state[_NEXT]), int(state[_COUNT]), 1.0
        if step < steps:
            rate, duration = rates[step], durations[step]
            state[_NEXT] += 1
        elif not repeat:
            return
        else:
            state[_PERIODS] += 1
            state[_NEXT] = 0
            stretch = state[_PERIODS] - _exact_periods(steps)
            if stretch < 0:
                state[_PERIOD_DOSE] = state[CURSOR_DOSE]
                continue
            period = durations.sum()
            # Past 1e8 periods one more is lost in rounding, and the last steady rate holds for good.
            settled = state[CURSOR_TIME] > 1e8 * period
            growth = 1.06 if scale < SATURATING else 1.01  # the others' steady rates drift
            if scale >= SATURATING:
                for earlier in range(steps):
                    speed -= durations[earlier] / period if table[_RATE, row - steps + earlier] == 0 else 0.0
                speed = max(speed, 1e-15)
            rate = _steady_rate(curve, period, speed)
            duration = np.inf if settled else period * np.floor(0.02 * growth**stretch * state[CURSOR_TIME] / period)
        base, origin, rate = _enter(scale, by_age, beta, rate, state[CURSOR_TIME], state[CURSOR_DOSE])
        if step == steps and scale == LOG and not by_age and state[CURSOR_DOSE] > state[_PERIOD_DOSE]:
            # Here the harshest step comes to give the whole dose: its rate holds, on a slower clock.
            rate = extremes(rates)[1]
            origin = period / -np.expm1((state[_PERIOD_DOSE] - state[CURSOR_DOSE]) / rate) - 1 / beta
            base = state[CURSOR_DOSE] - rate * scale_value(scale, origin, beta)
        table[_START, row], table[_BASE, row], table[_ORIGIN, row] = state[CURSOR_TIME], base, origin
        table[_RATE, row], table[_SPEED, row] = rate, speed
        state[_COUNT] += 1
        state[CURSOR_TIME] += duration
        state[CURSOR_DOSE] = _dose_in_step(scale, beta, base, origin, rate, speed * duration) if rate > 0 else base
        if step == steps:
            state[_PERIOD_DOSE] = state[CURSOR_DOSE]


@jit_inner
def _row_at(table: Floats, count: int, time: float) -> int:
    row, high = 0, count
    while high - row > 1:
        middle = (row + high) // 2
        if table[_START, middle] <= time:
            row = middle
        else:
            high = middle
    return row


@jit_inner
def stop_at_kink(curve: Curve, before: float, later: float, soon: float) -> tuple[float, bool]:
    """Where to end a grid cell that would run to `later`, and whether that is a lone sharp change of rate.

    It is the last such change before `soon`, else the first after. Changes so frequent that they blur are passed over.
    """
    _follow_until(curve, later)
    table, count = curve[6], int(curve[7][_COUNT])
    stop, kinks = later, 0
    for row in range(_row_at(table, count, before * (1 + 1e-9)) + 1, _row_at(table, count, later) + 1):
        if not 0.75 < table[_RATE, row] / table[_RATE, row - 1] < 1.33:
            if table[_START, row] > soon:
                return (stop, False) if kinks else (table[_START, row], True)
            stop, kinks = table[_START, row], kinks + 1
            if kinks > 24:
                return later, False
    return stop, kinks == 1


@jit_inner
def dose_at(curve: Curve, time: float) -> float:
    """D(time). Past the end of a profile that does not repeat, its last step goes on."""
    scale, _, beta, _, _, _, table, state = curve
    if state[_COUNT] == 0 or state[CURSOR_TIME] < time:
        _follow_until(curve, time)
    row = _row_at(table, int(state[_COUNT]), time)
    if table[_RATE, row] == 0:
        return table[_BASE, row]
    elapsed = table[_SPEED, row] * (time - table[_START, row])
    return _dose_in_step(scale, beta, table[_BASE, row], table[_ORIGIN, row], table[_RATE, row], elapsed)


@jit_inner
def time_of_dose(curve: Curve, dose: float) -> float:
    """The first time at which D reaches `dose`; infinite if it never does."""
    if dose <= 0:
        return 0.0
    high = 1.0
    while dose_at(curve, high) < dose:
        high *= 2
        if high > LAST_TIME:
            return np.inf
    while high > 1e-300 and dose_at(curve, high / 2) >= dose:
        high /= 2
    low = high / 2
    for _ in range(50):
        middle = 0.5 * (low + high)
        if dose_at(curve, middle) < dose:
            low = middle
        else:
            high = middle
    return high


@jit
def doses_for_draws(
    scale: int,
    by_age: bool,
    betas: Floats,
    durations: Floats,
    rates: Floats,
    repeat: bool,
    age: float,
    so_far: Floats,
    times: Floats,
) -> Floats:
    """D(age + time) − D(age) over (draw, time). The steps begin at that `age`, when each draw's dose is `so_far`."""
    gained, table = np.zeros((len(betas), len(times))), step_table(len(durations), repeat)
    for draw in range(len(betas)):
        curve = new_curve(scale, by_age, betas[draw], durations, rates[draw], repeat, table)
        curve[7][CURSOR_TIME], curve[7][CURSOR_DOSE] = age, so_far[draw]
        for j in range(len(times)):
            if times[j] > 0:
                gained[draw, j] = max(dose_at(curve, age + times[j]) - so_far[draw], 0.0)
    return gained


@jit
def times_of_doses(
    scale: int, by_age: bool, betas: Floats, durations: Floats, rates: Floats, repeat: bool, doses: Floats
) -> Floats:
    """When a new unit reaches each of `doses`, over (draw, point)."""
    times, table = np.empty(doses.shape), step_table(len(durations), repeat)
    for draw in range(len(betas)):
        curve = new_curve(scale, by_age, betas[draw], durations, rates[draw], repeat, table)
        for j in range(doses.shape[1]):
            times[draw, j] = time_of_dose(curve, doses[draw, j])
    return times
