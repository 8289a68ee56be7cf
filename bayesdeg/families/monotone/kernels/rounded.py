"""The log-likelihood of one unit's rounded readings: the chance that its path runs through every reading's bin.

Two neighbouring increments share the rounding error of the reading between them, so a forward recursion carries the
level's place in its bin. A bin is cut into an odd number of cells, within which the level is taken as uniform. A random
rate is integrated out by the trapezoid rule in its logarithm. The chance is divided by the bins' widths, which makes it
a density that tends to that of exact readings.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.monotone.kernels.increments import GAMMA, LOG_ROOT_TWO_PI, stirling_rest
from bayesdeg.families.monotone.kernels.likelihood import (
    CELLS,
    IS_ROUGH,
    MOMENTS,
    PROCESS,
    START_IS_EXACT,
    Score,
    evaluator,
)
from bayesdeg.families.monotone.kernels.moves import CHANCE, EDGE, IN_RATE, IN_SHAPE, MOVE, fill_moves
from bayesdeg.numerics.jit import Floats, Ints, jit
from bayesdeg.numerics.simd import WIDTH, Simd, element, fused, inline, load, store, weighted, where_positive
from bayesdeg.numerics.simd import spread as vector_of

_LEAST_SPREAD = 1e-8  # below it the rate counts as fixed
_LEAST_SHAPE = 1e-12  # for a step of stress that adds no dose
_NEGLIGIBLE, _NEGLIGIBLE_IF_ROUGH = 16.0, 4.0  # a fall in ln of the integrand
_ROUGH_GAP = 1.5  # in sds; the error is then 3e-4 for a normal integrand
_MOST_BLOCKS = 40  # of nodes, on each side
_LOOK_BACK = 16  # steps, to look for one with the same moves
_PLACES = np.arange(WIDTH, dtype=float)

type Work = tuple[Floats, Floats, Floats, Floats, Floats]


@inline
def _convolved(first: Floats, first_at: int, stride: int, second: Floats, second_at: int, count: int) -> Simd:
    """The sum of `count` products of vectors. Those of `first` lie `stride` apart."""
    total = vector_of(0.0)
    for i in range(count):
        total = fused(load(first, first_at + stride * i), load(second, second_at + WIDTH * i), total)
    return total


@inline
def _at_rates(settings: Ints, ticks: Floats, shapes: Floats, tick: Simd, like: Ints, work: Work) -> tuple[Simd, Simd]:
    """ln of the chance of steps of so many `ticks`, and its derivative in ln of the rate.

    Each step takes the moves of the step that it is `like`. The first row of the levels is given.
    """
    edges, moves, levels, later, in_shapes = work
    n, cells, value = len(ticks), settings[CELLS], vector_of(0.0)
    row, size, middle = WIDTH * cells, MOVE * 2 * cells, MOVE * (cells - 1)
    for j in range(n):
        at, total = size * like[j], vector_of(0.0)
        if like[j] == j:
            is_rough = settings[IS_ROUGH] > 0
            unit = fill_moves(settings[PROCESS], ticks[j], cells, tick, shapes[j], is_rough, edges, moves, at)
            store(moves, at + size - WIDTH, unit)
        for to in range(cells):
            chance = _convolved(moves, at + middle + MOVE * to + CHANCE, -MOVE, levels, row * j, cells)
            store(levels, row * (j + 1) + WIDTH * to, chance)
            total += chance
        value += where_positive(total - 1e-280, load(moves, at + size - WIDTH) + np.log(total), -np.inf)
        scale = 1.0 / total
        for cell in range(row * (j + 1), row * (j + 2), WIDTH):
            store(levels, cell, load(levels, cell) * scale)

    in_rate = vector_of(0.0)
    for cell in range(cells):
        store(later, WIDTH * cell, vector_of(1.0))
    for j in range(n - 1, -1, -1):
        at = size * like[j]
        total = in_scale = in_shape = vector_of(0.0)
        for rise in range(1 - cells, cells):
            first, move = WIDTH * max(-rise, 0), at + middle + MOVE * rise
            pairs = _convolved(levels, row * j + first, WIDTH, later, first + WIDTH * rise, cells - abs(rise))
            total = fused(pairs, load(moves, move + CHANCE), total)
            in_scale = fused(pairs, load(moves, move + IN_RATE), in_scale)
            in_shape = fused(pairs, load(moves, move + IN_SHAPE), in_shape)
        scale = 1.0 / total
        for cell in range(cells):
            store(edges, WIDTH * cell, scale * _convolved(moves, at + middle - MOVE * cell, MOVE, later, 0, cells))
        for cell in range(0, row, WIDTH):
            store(later, cell, load(edges, cell))
        in_rate += in_scale * scale
        store(in_shapes, WIDTH * j, in_shape * scale)
    return value, in_rate


@inline
def _log_prior(process: int, t: Simd, spread: float) -> tuple[Simd, Simd]:
    """ln of the density of t = ln(a / mean), and its derivative in the spread."""
    if process == GAMMA:
        e, bend = spread / (1 + spread), np.expm1(-t) + t
        rest, d_rest = stirling_rest(e)
        value = -0.5 * math.log(e) - LOG_ROOT_TWO_PI - rest - t - bend / e
        return value, ((bend / e - 0.5) / e - d_rest) * (1 - e) * (1 - e)
    bend = -0.5 * np.expm1(t) * np.expm1(-t) / spread
    return -0.5 * (math.log(spread) + t) - LOG_ROOT_TWO_PI - bend, (bend - 0.5) / spread


@jit
def score_unit(
    settings: Ints,
    resolution: float,
    steps: Floats,
    doses: Floats,
    mean: float,
    spread: float,
    k: float,
    in_doses: Floats,
    moments: Floats,
) -> Score:
    process, is_rough, n, cells = settings[PROCESS], settings[IS_ROUGH] > 0, len(steps), settings[CELLS]
    levels, in_shapes = np.empty(WIDTH * cells * (n + 1)), np.empty(WIDTH * n)
    work = np.empty(EDGE * (2 * cells + 1)), np.empty(MOVE * 2 * cells * n), levels, np.empty(WIDTH * cells), in_shapes
    ticks, shapes, like, dose, rise = np.empty(n), np.empty(n), np.empty(n, dtype=np.int64), 0.0, 0.0
    for cell in range(cells):
        store(levels, WIDTH * cell, vector_of(1.0 * (cell == cells // 2) if settings[START_IS_EXACT] else 1 / cells))
        for moment in range(MOMENTS):
            moments[cell, moment] = 0.0
    for j in range(n):
        dose, rise, in_doses[j] = dose + doses[j], rise + steps[j], 0.0
        exact, shapes[j], like[j] = steps[j] / resolution, max(k * doses[j], _LEAST_SHAPE), j
        ticks[j] = np.rint(exact) if abs(exact - np.rint(exact)) < 1e-6 else exact
        for earlier in range(max(j - _LOOK_BACK, 0), j):
            like[j] = like[earlier] if ticks[earlier] == ticks[j] and shapes[earlier] == shapes[j] else like[j]

    is_random, centre, gap = spread > _LEAST_SPREAD, 0.0, 0.0
    if is_random:  # the nodes start near the integrand's peak, and lie closer than it can be wide
        rise = max(rise, 0.25 * resolution)
        blur = resolution / cells / (rise + resolution)
        own, prior = 1 / (1 / (k * dose) + blur * blur / 12), 1 / spread + (2.0 if process == GAMMA else 0.0)
        ratio = rise / (mean * dose)
        if process == GAMMA:
            centre, curvature = math.log((prior + own * ratio) / (prior + own)), prior + own
        else:
            slow, fast = prior + own / ratio, prior + own * ratio
            centre, curvature = 0.5 * math.log(fast / slow), math.sqrt(slow * fast) + 0.5 * n
        gap = min(1 / math.sqrt(curvature), 0.36) * (_ROUGH_GAP if is_rough else 1.0)

    # Blocks of nodes are added above the first, and then below it, until the outermost node is negligible.
    top, total, in_mean, in_spread, lowest, block = -1e300, 0.0, 0.0, 0.0, 0.0, 0
    negligible, first = (_NEGLIGIBLE_IF_ROUGH, 0.5 - WIDTH // 2) if is_rough else (_NEGLIGIBLE, 0.5)
    while block > -_MOST_BLOCKS:
        t = centre + gap * (load(_PLACES, 0) + (first + WIDTH * block))
        ratio, inverse = np.exp(t), np.exp(-t)
        value, in_rate = _at_rates(settings, ticks, shapes, resolution * k / mean * inverse, like, work)
        log_prior, d_prior = _log_prior(process, t, spread) if is_random else (t, t)
        value, before = where_positive(value + 1e300, value + log_prior, -np.inf), top
        for node in range(WIDTH):
            top = max(top, element(value, node))
        kept, weights = math.exp(before - top), where_positive(value - top + 40.0, np.exp(value - top), 0.0)
        total, in_mean = kept * total + weighted(weights, 1.0), kept * in_mean + weighted(weights, in_rate)
        in_spread = kept * in_spread + weighted(weights, d_prior)
        for j in range(n):
            in_doses[j] = kept * in_doses[j] + weighted(weights, load(in_shapes, WIDTH * j))
        for moment, function in enumerate((vector_of(1.0), t, ratio, inverse, t * ratio, t * inverse)):
            for cell in range(cells):
                own = weighted(weights, function * load(levels, WIDTH * (cells * n + cell)))
                moments[cell, moment] = kept * moments[cell, moment] + own
        lowest = element(value, 0) if block <= 0 else lowest
        if is_random and 0 <= block < _MOST_BLOCKS and element(value, WIDTH - 1) > top - negligible:
            block += 1
        elif is_random and lowest > top - negligible:
            block = min(block, 0) - 1
        else:
            break
    in_k = -in_mean / total
    for j in range(n):
        in_doses[j] *= k / total
        in_k += doses[j] * in_doses[j]
    for cell in range(cells):
        for moment in range(MOMENTS):
            moments[cell, moment] /= total
    log_chance = top + math.log(total * (gap if is_random else 1 / WIDTH))
    return log_chance - n * math.log(resolution), in_mean / total, in_spread / total, in_k


evaluate = evaluator(score_unit)
