"""The likelihood of censored lives, and its gradient.

A row's log-likelihood is minus the cumulative hazard from its entry to its lower end, summed over the failure modes,
plus ln of the hazard there if it was seen to fail, or of the chance of then failing by its upper end.

A row of `y` holds those two ends and, if there are several modes, the mode's number (−1 if it is not known). `theta`
holds each mode's t0, each mode's fraction, each mode's sigma (one, or one for each stress condition), and each mode's
location in each condition. Every row has a history: steps of constant stress, of which the last never ends.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.life.kernels.hazards import NORMAL, log_hazards, of_fraction, plain_term
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner, part

# The parts of `layout` that the likelihood reads; those after them are for simulation. `reals` starts with each row's
# entry, and then the time at which each step begins.
KINDS, SIZES, HISTORIES, COUNTS, FIRST_STEPS, CONDITIONS = range(6)

_SUBINTERVALS = 32  # of an interval that a known mode ended; in each, the modes' hazards are taken as proportional
_ENTRY, _LOWER = range(2)
# The columns of the table of hazards: the answer of `log_hazards`, the exposure, and the derivatives of the row's
# log-likelihood in ln H and in ln h.
_TOTAL, _RATE, _EXPOSURE, _PULL_TOTAL, _PULL_RATE = 0, 4, 8, 9, 10
_HUGE = 300.0  # ln of a cumulative hazard that nothing survives


@jit_inner
def _seen_to_fail(table: Floats, mode: int) -> float:
    """ln of the hazard of one mode, or of all together."""
    if mode >= 0:
        table[_LOWER, mode, _PULL_RATE] = 1.0
        return table[_LOWER, mode, _RATE]
    value = -math.inf
    for each in range(table.shape[1]):
        value = np.logaddexp(value, table[_LOWER, each, _RATE])
    for each in range(table.shape[1]):
        table[_LOWER, each, _PULL_RATE] = math.exp(table[_LOWER, each, _RATE] - value)
    return value


@jit_inner
def _failed_between(table: Floats, points: int, mode: int, scaled: Floats) -> float:
    """ln of the chance that a unit at the lower end fails by the last point, and by this mode if one is given."""
    modes, log_unit = table.shape[1], -math.inf
    for each in range(modes):
        log_unit = max(log_unit, min(table[points - 1, each, _TOTAL], 0.0))
    for point in range(_LOWER, points):
        for each in range(modes):  # H in a unit in which it cannot underflow, and the chance's derivative in that
            scaled[point, each, 0] = math.exp(min(table[point, each, _TOTAL], _HUGE) - log_unit)
            scaled[point, each, 1] = 0.0
    unit, chance, passed = math.exp(log_unit), 0.0, 0.0
    for point in range(_LOWER, points - 1):
        gain = 0.0
        for each in range(modes):
            gain += scaled[point + 1, each, 0] - scaled[point, each, 0]
        own = gain if mode < 0 else scaled[point + 1, mode, 0] - scaled[point, mode, 0]
        x, alive = unit * gain, math.exp(-passed)
        mean_alive = -math.expm1(-x) / x if x > 1e-12 else 1.0
        in_x = (math.exp(-x) - mean_alive) / x if x > 1e-5 else x / 3 - 0.5
        term = alive * mean_alive * own
        for each in range(modes):
            in_gain = alive * (own * in_x * unit + (mean_alive if mode < 0 or each == mode else 0.0))
            scaled[point + 1, each, 1] += in_gain
            scaled[point, each, 1] -= in_gain
            if point > _LOWER:
                scaled[point, each, 1] -= unit * term
                scaled[_LOWER, each, 1] += unit * term
        chance, passed = chance + term, passed + x
    for point in range(_LOWER, points):
        for each in range(modes):
            table[point, each, _PULL_TOTAL] += scaled[point, each, 0] * scaled[point, each, 1] / chance
    return log_unit + math.log(chance)


@jit
def _steps(t0: Floats, locations: Floats, first: Ints, conditions: Ints, begins: Floats) -> Floats:
    """Over (mode, step): its rate over that of the history's first step, the exposure before it, and a zero."""
    steps = np.zeros((len(t0), len(conditions), 3))
    for mode in range(len(t0)):
        for history in range(len(first) - 1):
            start = first[history]
            steps[mode, start, 0] = 1.0
            for step in range(start + 1, first[history + 1]):
                lasted = max(begins[step] - max(begins[step - 1], t0[mode]), 0.0)
                steps[mode, step, 0] = math.exp(locations[mode, conditions[start]] - locations[mode, conditions[step]])
                steps[mode, step, 1] = steps[mode, step - 1, 1] + steps[mode, step - 1, 0] * lasted
    return steps


@jit_inner
def _pull_steps(
    steps: Floats, t0: Floats, first: Ints, conditions: Ints, begins: Floats, in_t0: Floats, in_locations: Floats
) -> None:
    """Carry the derivatives in the exposure, which `steps[:, :, 2]` holds by step, back to the earlier steps."""
    for mode in range(len(t0)):
        for history in range(len(first) - 1):
            later, end = 0.0, math.inf
            for step in range(first[history + 1] - 1, first[history] - 1, -1):
                rate, begin = steps[mode, step, 0], max(begins[step], t0[mode])
                if later != 0:
                    in_locations[mode, conditions[step]] -= later * rate * (end - begin)
                later, end = later + steps[mode, step, 2], begin
                if begins[step] <= t0[mode]:
                    in_t0[mode] -= later * rate
                    break


@jit_inner
def _like_rows(row: int, y: Floats, histories: Ints, entry: Floats, weights: Floats, counts: Ints) -> tuple[int, float]:
    """The end and the weight of a run of like rows, as when a count is written out. It is evaluated once."""
    end, weight = row + 1, weights[row] * counts[row]
    while end < len(y) and y[end, 0] == y[row, 0] and y[end, 1] == y[row, 1] and y[end, -1] == y[row, -1]:
        if histories[end] != histories[row] or entry[end] != entry[row]:
            break
        weight += weights[end] * counts[end]
        end += 1
    return end, weight


@jit_inner
def _counted(value: float, weight: float, count: int) -> float:
    return 0.0 if weight == 0 else count * value if value < math.inf else -math.inf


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
    """Fill each row's log-likelihood, and the gradient of their weighted sum unless `gradient` is empty."""
    kinds, histories, counts = part(layout, KINDS), part(layout, HISTORIES), part(layout, COUNTS)
    first, conditions, begins = part(layout, FIRST_STEPS), part(layout, CONDITIONS), reals[len(y) :]
    modes, (spreads, levels), total = len(kinds), part(layout, SIZES), np.zeros(len(theta))
    t0, sigmas_at, locations_at = theta[:modes], 2 * modes, (2 + spreads) * modes
    locations = np.ascontiguousarray(theta[locations_at:]).reshape(modes, levels)
    in_locations = total[locations_at:].reshape(modes, levels)
    steps = _steps(t0, locations, first, conditions, begins)
    table, scaled = np.empty((_SUBINTERVALS + 2, modes, 11)), np.empty((_SUBINTERVALS + 2, modes, 2))
    times, step_at = np.empty(_SUBINTERVALS + 2), np.empty(_SUBINTERVALS + 2, dtype=np.int64)

    is_plain = modes == 1 and len(conditions) == len(first) - 1
    end, log_sigmas = 0, np.log(theta[sigmas_at:locations_at])
    while end < len(y):
        row = end
        lower, upper, history = y[row, 0], y[row, 1], histories[row]
        end, weight = row + 1, weights[row] * counts[row]
        if end < len(y) and y[end, 0] == lower:
            end, weight = _like_rows(row, y, histories, reals, weights, counts)
        if is_plain and reals[row] == 0 and lower > t0[0] and (upper == lower or upper == math.inf):
            # The commonest rows, at a third of the cost.
            level, has_failed, age = conditions[history], upper == lower, lower - t0[0]
            at, is_normal = sigmas_at + (level if spreads > 1 else 0), kinds[0] == NORMAL
            log_age = 0.0 if is_normal else math.log(age)
            w = (lower if is_normal else log_age) - locations[0, level]
            value, in_w, in_sigma = plain_term(kinds[0], w, theta[at], has_failed)
            value -= log_age + log_sigmas[at - sigmas_at] if has_failed else 0.0
            if theta[modes] < 1:
                value, in_value, in_fraction = of_fraction(value, theta[modes], has_failed)
                total[modes] += weight * in_fraction
                weight *= in_value
            for same in range(row, end):
                log_likelihood[same] = _counted(value, weights[same], counts[same])
            if weight != 0:
                total[0] -= 0.0 if is_normal else weight * (in_w - has_failed) / age
                total[at] += weight * in_sigma
                in_locations[0, level] -= weight * in_w
            continue
        mode = int(y[row, 2]) if modes > 1 else 0
        is_exact, points = upper - lower <= 1e-9 * lower, 2
        times[_ENTRY], times[_LOWER] = reals[row], lower
        if not is_exact and upper < math.inf:
            parts = _SUBINTERVALS if modes > 1 and mode >= 0 else 1
            for cut in range(1, parts + 1):
                times[points], points = lower + (upper - lower) * (cut / parts) ** 2, points + 1

        start, value = first[history], 0.0
        spread = conditions[start] if spreads > 1 else 0
        for point in range(points):
            t, step = times[point], start
            if first[history + 1] > start + 1:
                step += max(np.searchsorted(begins[start : first[history + 1]], t) - 1, 0)
            step_at[point] = step
            for each in range(modes):
                table[point, each, _TOTAL] = table[point, each, _RATE] = -math.inf
                table[point, each, _EXPOSURE] = table[point, each, _PULL_TOTAL] = table[point, each, _PULL_RATE] = 0.0
                if t <= t0[each]:
                    continue
                exposure = steps[each, step, 1] + steps[each, step, 0] * (t - max(begins[step], t0[each]))
                if kinds[each] == NORMAL:
                    w, log_pace = t - locations[each, conditions[start]], 0.0
                else:
                    w = math.log(exposure) - locations[each, conditions[start]]
                    log_pace = -w - locations[each, conditions[step]]
                found = log_hazards(kinds[each], w, theta[sigmas_at + each * spreads + spread], theta[modes + each])
                for column in range(8):
                    table[point, each, column] = found[column]
                table[point, each, _RATE] += log_pace
                table[point, each, _EXPOSURE] = exposure
                if point <= _LOWER and times[_ENTRY] < lower:
                    table[point, each, _PULL_TOTAL] = (1.0 if point == _ENTRY else -1.0) * math.exp(found[0])
                    value += table[point, each, _PULL_TOTAL]
        if is_exact:  # an interval too narrow for a difference of hazards is the density times its width
            value += _seen_to_fail(table, mode) + (math.log(upper - lower) if upper > lower else 0.0)
        elif points > 2:
            value += _failed_between(table, points, mode, scaled)
        for same in range(row, end):
            log_likelihood[same] = _counted(value, weights[same], counts[same])

        for point in range(points if len(gradient) and weight != 0 else 0):
            for each in range(modes):
                if table[point, each, _EXPOSURE] == 0:
                    continue
                in_w = 0.0
                for pull_at, at in ((_PULL_TOTAL, _TOTAL), (_PULL_RATE, _RATE)):
                    pull = weight * table[point, each, pull_at]
                    if pull != 0:
                        in_w += pull * table[point, each, at + 1]
                        total[sigmas_at + each * spreads + spread] += pull * table[point, each, at + 2]
                        total[modes + each] += pull * table[point, each, at + 3]
                if kinds[each] == NORMAL:
                    in_locations[each, conditions[start]] -= in_w
                    continue
                step, in_pace = step_at[point], weight * table[point, each, _PULL_RATE]
                in_exposure = (in_w - in_pace) / table[point, each, _EXPOSURE]
                within = steps[each, step, 0] * (times[point] - max(begins[step], t0[each]))
                in_locations[each, conditions[step]] -= in_pace + in_exposure * within
                steps[each, step, 2] += in_exposure
    if len(gradient):
        _pull_steps(steps, t0, first, conditions, begins, total[:modes], in_locations)
        for index in range(len(total)):
            gradient[index] = total[index]
