"""When each of many curves first reaches its threshold, and the distribution of those lives."""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.curve.kernels.machine import fill, run
from bayesdeg.numerics.jit import Floats, Ints, jit, part
from bayesdeg.numerics.simd import WIDTH

PREPARE, BEGIN, SCAN, BISECT, FINISH, PLACES = range(6)  # the parts of `layout`
WORK, FIRST_ROW, INPUTS, POINT, LIFE = range(5)  # in PLACES
ROWS = 16
_BISECTIONS = 20


@jit
def first_crossings(layout: Ints, constants: Floats, inputs: Floats, grid: Floats) -> Floats:
    """ln τ for each column of `inputs`: scan the `grid` for the first point past the threshold, and bisect."""
    places, count = part(layout, PLACES), inputs.shape[1]
    work, first_row, lives = np.empty(places[WORK]), places[FIRST_ROW], np.empty(count)
    fill(work, 0, constants, 0, len(constants))
    for first in range(0, count, WIDTH * ROWS):
        for i in range(len(inputs)):
            for k in range(WIDTH * ROWS):
                work[places[INPUTS] + WIDTH * ROWS * i + k] = inputs[i, min(first + k, count - 1)]
        run(part(layout, PREPARE), work, first_row, ROWS)
        run(part(layout, BEGIN), work, first_row, ROWS)
        for point in range(len(grid)):
            fill(work, places[POINT], grid, point, 1)
            run(part(layout, SCAN), work, first_row, ROWS)
        for _ in range(_BISECTIONS):
            run(part(layout, BISECT), work, first_row, ROWS)
        run(part(layout, FINISH), work, first_row, ROWS)
        for k in range(min(WIDTH * ROWS, count - first)):
            lives[first + k] = work[places[LIFE] + k]
    return lives


@jit
def failed_shares(scores: Floats, below: Floats, lives: Floats, weights: Floats, knots: Floats) -> Floats:
    """The share of units with ln life at most each of the ascending `knots`, over (draw, knot).

    `lives` are over (draw, line, point), at ascending normal `scores` that have the chances `below` them. Between two
    points ln life is linear in the score; if it is infinite at one, half the units have each point's life.
    """
    count = knots.shape[1]
    shares = np.zeros(knots.shape)
    for draw in range(len(lives)):
        whole, knot = np.zeros(count + 1), 0
        for line in range(len(weights)):
            z, chance, life = scores[draw, line], below[draw, line], lives[draw, line]
            for point in range(1, len(z)):
                early, late = (point - 1, point) if life[point - 1] <= life[point] else (point, point - 1)
                mass = weights[line] * (chance[point] - chance[point - 1])
                while knot > 0 and knots[draw, knot - 1] >= life[early]:
                    knot -= 1
                while knot < count and knots[draw, knot] < life[early]:
                    knot += 1
                span = life[late] - life[early]
                if not span < math.inf:
                    mass /= 2
                    whole[knot] += mass
                while knot < count and knots[draw, knot] < life[late]:
                    if span < math.inf:
                        at = z[early] + (z[late] - z[early]) * (knots[draw, knot] - life[early]) / span
                        shares[draw, knot] += weights[line] * abs(0.5 * math.erfc(-at * math.sqrt(0.5)) - chance[early])
                    knot += 1
                whole[knot] += mass
        for knot in range(count):
            whole[knot + 1] += whole[knot]
            shares[draw, knot] += whole[knot]
    return shares
