"""Each unit's log-likelihood, with its effects integrated out. `families.curve.integrand` writes the programs."""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.curve.kernels.machine import fill, run
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner, part
from bayesdeg.numerics.simd import WIDTH, aligned, inline, load, spread, store, total

# The parts of `layout`. The programs come first.
(
    PREPARE, CLEAR, BEGIN, STEP, KEEP, CENTRE, AIM, SETTLE, NODE, FINISH, NODE_GRADIENT, FINISH_GRADIENT, WALK,
    PLACES, SIZES, REAL_PARTS, COUNTS, STEP_CONDITIONS, READING_STEPS, LOTS, CURVE,
) = range(21)  # fmt: skip
# In PLACES: the size of the work array, and where each group of registers starts.
WORK, FIRST_ROW, THETA, SHIFT, READING, POINT, BUSY, LOST, RESULT, CLOCK_GRADIENT, WALKER, FREE, CURVED = range(13)
# In SIZES. A unit's results are its value, mode and root; its information on its lot; and its gradient in its lot's
# effects and in theta's scalars.
SCALARS, EFFECTS, LOT_EFFECTS, RESULTS, SURE_SEARCHES = range(5)
# The parts of `reals`. A search and a node are each a point and two numbers more.
CONSTANTS, SEARCHES, NODES, ONE_NODE, LOT_NODES, DURATIONS, ELAPSED, COLUMNS = range(8)


@jit
def real_part(layout: Ints, reals: Floats, index: int) -> Floats:
    return reals[layout[layout[REAL_PARTS] + index] : layout[layout[REAL_PARTS] + index + 1]]


@inline
def _any(work: Floats, register: int) -> bool:
    return total(load(work, register)) > 0


@jit_inner
def _search(layout: Ints, work: Floats, rows: int, begin: int, end: int) -> None:
    """Run the program `begin`, then Newton steps until every unit has stopped, and then the program `end`."""
    places, step = part(layout, PLACES), part(layout, STEP)
    run(part(layout, begin), work, places[FIRST_ROW], rows)
    while _any(work, places[BUSY]):
        run(step, work, places[FIRST_ROW], rows)
    run(part(layout, end), work, places[FIRST_ROW], rows)


@jit_inner
def _follow_ridge(layout: Ints, work: Floats, rows: int, effects: int) -> None:
    """Find the ridge in the first `effects` scores with the later ones held still; then in one fewer, and so on."""
    for free in range(effects, 0, -1):
        store(work, part(layout, PLACES)[FREE], spread(float(free)))
        _search(layout, work, rows, AIM, SETTLE)


@jit
def integrate(
    theta: Floats,
    y: Floats,
    layout: Ints,
    reals: Floats,
    nodes: Floats,
    shifts: Floats,
    results: Floats,
    clock_gradient: Floats,
    walks: Floats,
) -> None:
    """Integrate out each unit's effects, eight units at a time, and fill `results` over (unit, result).

    The gradients are computed only if `clock_gradient`, over (unit, reading), is not empty. A row of `shifts` has the
    scores of the unit's lot, and then where to look for its mode. `walks` is over (unit, step, point), and may have no
    steps. It holds the proposals of a Metropolis chain, and is overwritten with the chain's states.
    """
    places, sizes, counts = part(layout, PLACES), part(layout, SIZES), part(layout, COUNTS)
    conditions, steps = part(layout, STEP_CONDITIONS), part(layout, READING_STEPS)
    durations, elapsed = real_part(layout, reals, DURATIONS), real_part(layout, reals, ELAPSED)
    constants, searches = real_part(layout, reals, CONSTANTS), real_part(layout, reals, SEARCHES)
    columns, (units, width), size = real_part(layout, reals, COLUMNS), y.shape, sizes[EFFECTS] + 2
    most, first_row, wanted = len(durations) // units, places[FIRST_ROW], len(clock_gradient) > 0
    work, rates = aligned(places[WORK]), np.empty(len(theta) - sizes[SCALARS])
    fill(work, 0, constants, 0, len(constants))
    fill(work, places[THETA], theta, 0, sizes[SCALARS])
    for i in range(len(rates)):
        rates[i] = math.exp(theta[sizes[SCALARS] + i])
    node = part(layout, NODE_GRADIENT if wanted else NODE)
    for first in range(0, units, WIDTH):
        rows = 1
        for k in range(WIDTH):
            rows = max(rows, counts[min(first + k, units - 1)])
        for k in range(WIDTH):
            unit, done, clock = min(first + k, units - 1), 0, 0.0
            for i in range(shifts.shape[1]):
                work[places[SHIFT] + WIDTH * i + k] = shifts[unit, i]
            for j in range(rows):
                cell, at = unit * width + j, places[READING] + WIDTH * j + k
                while done < steps[cell]:
                    clock += rates[conditions[unit * most + done]] * durations[unit * most + done]
                    done += 1
                work[at] = clock + rates[conditions[unit * most + done]] * elapsed[cell]
                work[at + WIDTH * width] = y[unit, j]
                for i in range(len(columns) // (units * width)):
                    work[at + WIDTH * width * (2 + i)] = columns[i * units * width + cell]
                if j > 0 and math.isnan(y[unit, j]):  # a simulated curve has ended, so the unit was not read again
                    for i in range(2 + len(columns) // (units * width)):
                        work[at + WIDTH * width * i] = 0.0 if i == 2 else work[at + WIDTH * width * i - WIDTH]
        run(part(layout, PREPARE), work, first_row, rows)
        run(part(layout, CLEAR), work, first_row, rows)
        for search in range(len(searches) // size):
            is_spare = search >= sizes[SURE_SEARCHES] and searches[search * size + size - 2] > 0
            if is_spare and not _any(work, places[LOST]):
                continue
            fill(work, places[POINT], searches, search * size, size)
            _search(layout, work, rows, BEGIN, KEEP)
        run(part(layout, CENTRE), work, first_row, rows)
        for at in range(0, len(nodes), size):
            fill(work, places[POINT], nodes, at, size)
            if nodes[at + size - 1] > 0:
                _follow_ridge(layout, work, rows, int(nodes[at + size - 1]))
            run(node, work, first_row, rows)
        run(part(layout, FINISH_GRADIENT if wanted else FINISH), work, first_row, rows)
        for k in range(min(WIDTH, units - first)):
            for i in range(sizes[RESULTS]):
                results[first + k, i] = work[places[RESULT] + WIDTH * i + k]
            for j in range(counts[first + k] * wanted):
                clock_gradient[first + k, j] = work[places[CLOCK_GRADIENT] + WIDTH * j + k]
        for move in range(walks.shape[1]):
            for k in range(WIDTH):
                for i in range(size):
                    work[places[POINT] + WIDTH * i + k] = walks[min(first + k, units - 1), move, i]
            if _any(work, places[CURVED]):
                _follow_ridge(layout, work, rows, sizes[EFFECTS] - 1)
            run(part(layout, WALK), work, first_row, rows)
            for k in range(min(WIDTH, units - first)):
                for i in range(size - 2):
                    walks[first + k, move, i] = work[places[WALKER] + WIDTH * i + k]


@jit_inner
def add_gradient(
    theta: Floats, layout: Ints, reals: Floats, weights: Floats, results: Floats, clocks: Floats, gradient: Floats
) -> None:
    """Add the units' weighted gradients to `gradient`. Those in the `clocks` go to the log rates by the chain rule."""
    counts, conditions, steps = part(layout, COUNTS), part(layout, STEP_CONDITIONS), part(layout, READING_STEPS)
    durations, elapsed = real_part(layout, reals, DURATIONS), real_part(layout, reals, ELAPSED)
    scalars, (units, width) = part(layout, SIZES)[SCALARS], clocks.shape
    most, in_rates = len(durations) // units, np.zeros(len(theta) - scalars)
    for unit in range(units):
        if weights[unit] > 0:
            for i in range(scalars):
                gradient[i] += weights[unit] * results[unit, results.shape[1] - scalars + i]
            later = 0.0
            for j in range(counts[unit] - 1, -1, -1):
                cell = unit * width + j
                if elapsed[cell] > 0:  # at time 0 the derivative may be infinite, and counts for nothing
                    later += weights[unit] * clocks[unit, j]
                    in_rates[conditions[unit * most + steps[cell]]] += weights[unit] * clocks[unit, j] * elapsed[cell]
                for done in range(steps[cell - 1] if j else 0, steps[cell]):
                    in_rates[conditions[unit * most + done]] += later * durations[unit * most + done]
    for i in range(len(in_rates)):
        gradient[scalars + i] += in_rates[i] * math.exp(theta[scalars + i])


@jit
def evaluate(
    theta: Floats,
    y: Floats,
    weights: Floats,
    layout: Ints,
    reals: Floats,
    values: Floats,
    gradient: Floats,
    effects: Floats,
) -> None:
    """Each unit's log-likelihood and their weighted gradient, with the arguments of `inference.problem.Problem`."""
    sizes, units = part(layout, SIZES), len(y)
    results, clocks = np.empty((units, sizes[RESULTS])), np.empty((units if len(gradient) else 0, y.shape[1]))
    nodes, shifts = real_part(layout, reals, NODES), np.zeros((units, sizes[EFFECTS]))
    integrate(theta, y, layout, reals, nodes, shifts, results, clocks, np.empty((0, 0, 0)))
    for unit in range(units):
        values[unit] = results[unit, 0] if weights[unit] > 0 else 0.0
    for i in range(len(gradient)):
        gradient[i] = 0.0
    if len(gradient):
        add_gradient(theta, layout, reals, weights, results, clocks, gradient)
