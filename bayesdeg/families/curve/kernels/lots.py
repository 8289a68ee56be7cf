"""The likelihood with lots, by nested adaptive quadrature: over each lot's effects outside, and its units' inside.

The gradient treats the outer nodes as fixed, so its error is of the order of the outer rule's.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.curve.kernels.likelihood import (
    EFFECTS,
    LOT_EFFECTS,
    LOT_NODES,
    LOTS,
    NODES,
    ONE_NODE,
    RESULTS,
    SIZES,
    add_gradient,
    integrate,
    real_part,
)
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner, part

_MOST_STEPS = 50
_CLOSE = 0.01  # the search for the lots' modes stops when every step's squared length, in sds, is below this


@jit_inner
def _invert_root(matrix: Floats, root: Floats) -> None:
    """The upper triangular R with R Rᵀ the inverse of `matrix`, by Gram and Schmidt's method."""
    size = len(root)
    for column in range(size):
        for i in range(size):
            root[i, column] = i == column
        for other in range(column + 1):
            product = 0.0
            for i in range(size):
                for j in range(size):
                    product += root[i, other] * matrix[i, j] * root[j, column]
            for i in range(size):
                if other < column:
                    root[i, column] -= product * root[i, other]
                else:
                    root[i, column] /= math.sqrt(product)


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
    """A lot's log-likelihood is shared equally among its units, so the lot counts with their mean weight.

    A row of `effects`, if it has any, gets the unit's log-likelihood given the rest of its lot, and then the mean and
    the second moments of its lot's standardised effects.
    """
    sizes, lots, units = part(layout, SIZES), part(layout, LOTS), len(y)
    own, size, count = sizes[EFFECTS], sizes[LOT_EFFECTS], 0
    for unit in range(units):
        count = max(count, lots[unit] + 1)
    results, clocks = np.zeros((units, sizes[RESULTS])), np.zeros((units, y.shape[1]))
    shifts, no_walks, at = np.zeros((units, size + own)), np.zeros((0, 0, 0)), 1 + own + own * own
    modes, steps, scores = np.zeros((count, size)), np.zeros((count, size)), np.zeros((count, size))
    roots, information = np.zeros((count, size, size)), np.zeros((count, size, size))
    heights, trials, members, shares = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    for unit in range(units):
        members[lots[unit]] += 1
        shares[lots[unit]] += weights[unit]

    # Find each lot's mode by Gauss-Newton steps. Here one node for each unit, Laplace's approximation, is enough.
    for attempt in range(_MOST_STEPS):
        for unit in range(units):
            for i in range(size):
                shifts[unit, i] = modes[lots[unit], i] + steps[lots[unit], i]
        integrate(theta, y, layout, reals, real_part(layout, reals, ONE_NODE), shifts, results, clocks, no_walks)
        for lot in range(count):
            trials[lot] = 0.0
            for i in range(size):
                scores[lot, i] = -modes[lot, i] - steps[lot, i]
                trials[lot] -= 0.5 * scores[lot, i] * scores[lot, i]
                for j in range(size):
                    information[lot, i, j] = i == j
        for unit in range(units):
            trials[lots[unit]] += results[unit, 0]
            for i in range(size):
                scores[lots[unit], i] += results[unit, at + size * size + i]
                for j in range(size):
                    information[lots[unit], i, j] += results[unit, at + size * i + j]
            for i in range(own):
                shifts[unit, size + i] = results[unit, 1 + i]
        longest = 0.0
        for lot in range(count):
            better, length = attempt == 0 or trials[lot] > heights[lot] - 1e-6, 0.0
            for i in range(size):
                modes[lot, i] += steps[lot, i] if better else 0.0
                steps[lot, i] *= 0.0 if better else 0.3
            if better:
                heights[lot] = trials[lot]
                _invert_root(information[lot], roots[lot])
            for j in range(size):
                along = 0.0
                for i in range(size):
                    along += roots[lot, i, j] * scores[lot, i] if better else information[lot, i, j] * steps[lot, i]
                length += along * (along if better else steps[lot, j])
                for i in range(size if better else 0):
                    steps[lot, i] += roots[lot, i, j] * along
            longest = length if length > longest else longest
        if longest < _CLOSE:
            break

    # Integrate the units at each node of their lot's rule, and sum over those nodes.
    nodes, inner = real_part(layout, reals, LOT_NODES), real_part(layout, reals, NODES)
    points = len(nodes) // (size + 2)
    each, all_clocks = np.zeros((points, units, sizes[RESULTS])), np.zeros((points, units, y.shape[1]))
    places, terms, unit_weights = np.zeros((points, count, size)), np.zeros((points, count)), np.zeros(units)
    for k in range(points):
        for lot in range(count):
            terms[k, lot] = nodes[k * (size + 2) + size]
            for i in range(size):
                places[k, lot, i] = modes[lot, i] + steps[lot, i]
                for j in range(size):
                    places[k, lot, i] += roots[lot, i, j] * nodes[k * (size + 2) + j]
                terms[k, lot] += math.log(roots[lot, i, i]) - 0.5 * places[k, lot, i] * places[k, lot, i]
        for unit in range(units):
            for i in range(size):
                shifts[unit, i] = places[k, lots[unit], i]
        wanted = all_clocks[k] if len(gradient) else np.zeros((0, 0))
        integrate(theta, y, layout, reals, inner, shifts, each[k], wanted, no_walks)
        for unit in range(units):
            terms[k, lots[unit]] += each[k, unit, 0]
    for lot in range(count):
        most, mass = -np.inf, 0.0
        for k in range(points):
            most = terms[k, lot] if terms[k, lot] > most else most
        for k in range(points):
            mass += math.exp(terms[k, lot] - most)
        heights[lot] = most + math.log(mass) if mass > 0 else -np.inf
    for i in range(len(gradient)):
        gradient[i] = 0.0
    for k in range(points):
        for unit in range(units):
            lot = lots[unit]
            values[unit], chance = heights[lot] / members[lot], math.exp(terms[k, lot] - heights[lot])
            unit_weights[unit] = chance * shares[lot] / members[lot]
            if len(effects) and chance > 0:
                effects[unit, 0] += math.exp(terms[k, lot] - heights[lot] - each[k, unit, 0] + results[unit, 0])
                for i in range(size):
                    effects[unit, 1 + i] += chance * places[k, lot, i]
                    for j in range(size):
                        effects[unit, 1 + size + size * i + j] += chance * places[k, lot, i] * places[k, lot, j]
        if len(gradient):
            add_gradient(theta, layout, reals, unit_weights, each[k], all_clocks[k], gradient)
    for unit in range(len(effects)):
        alone = members[lots[unit]] == 1
        effects[unit, 0] = values[unit] if alone else results[unit, 0] - math.log(effects[unit, 0])
