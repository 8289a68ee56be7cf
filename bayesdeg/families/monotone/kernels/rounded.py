"""The log-likelihood of one unit's rounded readings: the chance that its path runs through every reading's bin.

Two neighbouring increments share the rounding error of the reading between them, so a forward recursion carries the
level's place in its bin. A bin is cut into an odd number of cells, within which the level is taken as uniform. A random
rate is integrated out by the trapezoid rule in its logarithm. The chance is divided by the bins' widths, which makes it
a density that tends to that of exact readings.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.families.monotone.kernels.increments import (
    GAMMA,
    LOG_ROOT_TWO_PI,
    gamma_terms,
    log_density,
    overshoot,
    stirling_rest,
)
from bayesdeg.families.monotone.kernels.likelihood import IS_ROUGH, MOMENTS, PROCESS, START_IS_EXACT, Score, evaluator
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner, jit_sums

_CHANCE, _IN_SCALE, _IN_SHAPE = range(3)
_KEYS = 4  # of a row of the memo: what its moves are of, and ln of their unit
_MOST_SLOTS = 2048
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_LEAST_SPREAD = 1e-8  # below it the rate counts as fixed
_LEAST_SHAPE = 1e-12  # for a step of stress that adds no dose
_NEGLIGIBLE, _NEGLIGIBLE_IF_ROUGH = 18.0, 6.0  # a fall in ln of the integrand
_ROUGH_GAP = 1.6  # in sds; the error is then 1e-3 for a normal integrand
_MOST_NODES = 300  # on each side


@jit_inner
def _moves(process: int, centre: float, width: float, s: float, nodes: Floats, moves: Floats) -> float:
    """Fill the chance of each move between cells, and its derivatives in ln scale and in s; return ln of their unit.

    The middle move is a rise of `centre`, and a cell is `width` wide, in the units of `monotone_increments`.
    """
    count, terms = nodes.shape[1], gamma_terms(process, s)
    lowest = centre - width * (count // 2)
    # A move's chance is the second difference of E(z − Y)⁺. Where that would lose its digits, the density is so
    # smooth that Numerov's rule serves.
    smooth = lowest > 0
    if smooth:
        steepness = abs(log_density(process, lowest, s, terms)[1])
        smooth = width * (steepness + (1 + math.sqrt(s * max(s / lowest, 1.0))) / lowest) < 0.03
    top = -math.inf
    for i in range(count):
        z = lowest + i * width
        if smooth:
            log_unit, in_z, in_s = log_density(process, z, s, terms)
            value = 1.0
        else:
            log_unit, value, in_z, in_s = overshoot(process, z, s, terms)
        nodes[0, i], nodes[1, i], nodes[2, i], nodes[3, i] = value, z * in_z, in_s, log_unit
        top = max(top, log_unit)
    if not smooth and abs(s - centre) < centre - lowest:
        top = 0.0
    for i in range(count):
        unit = math.exp(nodes[3, i] - top)
        for row in range(3):
            nodes[row, i] *= unit
    side, middle = (width / 12, width * 10 / 12) if smooth else (1 / width, -2 / width)
    for i in range(count - 2):
        for row in range(3):
            moves[row, i] = side * (nodes[row, i] + nodes[row, i + 2]) + middle * nodes[row, i + 1]
    for i in range(0 if smooth else count):
        # E(z − Y)⁺ is the overshoot plus the ramp (z − s)⁺, whose second difference is a hat with these slopes.
        z = lowest + i * width
        if 0 < i < count - 1 and lowest + (i - 1) * width < s <= lowest + (i + 1) * width:
            slope = (1.0 if s <= z else -1.0) / width
            moves[_CHANCE, i - 1] += 1 + slope * (s - z)
            moves[_IN_SCALE, i - 1] += 1 - slope * z
            moves[_IN_SHAPE, i - 1] += slope
    for i in range(count - 2):
        stretch = moves[_IN_SCALE, i]
        moves[_IN_SCALE, i] = -moves[_CHANCE, i] - stretch if smooth else moves[_CHANCE, i] - stretch
        moves[_CHANCE, i] = max(moves[_CHANCE, i], 0.0)
    return top


@jit
def new_memo(cells: int, readings: int) -> Floats:
    """Room for moves that have been worked out. Units share most, since rounded steps take few values."""
    memo = np.empty((min(8 * readings + 1, _MOST_SLOTS), _KEYS + 6 * cells))
    for slot in range(len(memo)):
        memo[slot, 0] = -1.0
    return memo


@jit_inner
def _slot(first: float, second: float, third: float, slots: int) -> int:
    mixed = np.uint64(0)
    for number in (first, second, third):
        mixed = (mixed ^ (mixed >> np.uint64(29)) ^ np.float64(number).view(np.uint64)) * _MIXER
    return int((mixed >> np.uint64(32)) % np.uint64(slots))


@jit_sums
def _dot(first: Floats, first_at: int, second: Floats, second_at: int, count: int) -> float:
    total = 0.0
    for i in range(count):  # unsigned indices need no wrap-around
        total += first[np.uint64(first_at + i)] * second[np.uint64(second_at + i)]
    return total


@jit_inner
def _at_rate(
    process: int,
    ticks: Floats,
    doses: Floats,
    k: float,
    tick: float,
    nodes: Floats,
    memo: Floats,
    work: Floats,
    in_shapes: Floats,
) -> tuple[float, float]:
    """ln of the chance of steps of so many `ticks`, and its derivative in ln of the rate.

    `work` has a row for each reading and one to spare: its moves, and then the level's chances before it, last cell
    first. The first row's level is given.
    """
    n, cells, value = len(ticks), nodes.shape[1] // 2, 0.0
    size, level, flat = work.shape[1], 6 * cells, work.ravel()
    for j in range(n):
        s, row = max(k * doses[j], _LEAST_SHAPE), j * size
        slot = _slot(s, ticks[j], tick, len(memo))
        if memo[slot, 0] != s or memo[slot, 1] != ticks[j] or memo[slot, 2] != tick:
            moves = memo[slot, _KEYS:].reshape(3, 2 * cells)
            memo[slot, 0], memo[slot, 1], memo[slot, 2] = s, ticks[j], tick
            memo[slot, 3] = _moves(process, ticks[j] * tick, tick / cells, s, nodes, moves)
        for i in range(level):
            flat[np.uint64(row + i)] = memo[slot, np.uint64(_KEYS + i)]
        total = 0.0
        for to in range(cells):
            chance = _dot(flat, row + level, flat, row + to, cells)
            work[j + 1, size - 1 - to], total = chance, total + chance
        if not total > 0:
            return -math.inf, 0.0
        for cell in range(level, size):
            work[j + 1, cell] /= total
        value += memo[slot, 3] + math.log(total)

    in_rate, later, earlier = 0.0, n * size, n * size + cells
    for cell in range(cells):
        flat[later + cell] = 1.0
    for j in range(n - 1, -1, -1):
        row, total, in_scale, in_shape = j * size, 0.0, 0.0, 0.0
        for back in range(cells):
            before, chance = work[j, level + back], _dot(flat, row + back, flat, later, cells)
            flat[earlier + cells - 1 - back], total = chance, total + before * chance
            in_scale += before * _dot(flat, row + 2 * cells + back, flat, later, cells)
            in_shape += before * _dot(flat, row + 4 * cells + back, flat, later, cells)
        for cell in range(cells):
            flat[later + cell] = flat[earlier + cell] / total
        in_rate, in_shapes[j] = in_rate + in_scale / total, in_shape / total
    return value, in_rate


@jit_inner
def _log_prior(process: int, t: float, spread: float) -> tuple[float, float]:
    """ln of the density of t = ln(a / mean), and its derivative in the spread."""
    if process == GAMMA:
        e, bend = spread / (1 + spread), math.expm1(-t) + t
        rest, d_rest = stirling_rest(e)
        value = -0.5 * math.log(e) - LOG_ROOT_TWO_PI - rest - t - bend / e
        return value, ((bend / e - 0.5) / e - d_rest) * (1 - e) * (1 - e)
    bend = 2 * math.sinh(0.5 * t) * math.sinh(0.5 * t) / spread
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
    memo: Floats,
) -> Score:
    process, start_is_exact = settings[PROCESS], settings[START_IS_EXACT] > 0
    n, cells, dose, rise = len(steps), len(moments), 0.0, 0.0
    nodes, work = np.empty((4, 2 * cells + 1)), np.empty((n + 1, 7 * cells))
    in_shapes, ticks = np.empty(n), np.empty(n)
    for cell in range(cells):
        work[0, 6 * cells + cell] = (1.0 if cell == cells // 2 else 0.0) if start_is_exact else 1 / cells
        for moment in range(MOMENTS):
            moments[cell, moment] = 0.0
    for j in range(n):
        dose, rise, in_doses[j] = dose + doses[j], rise + steps[j], 0.0
        exact = steps[j] / resolution
        ticks[j] = np.rint(exact) if abs(exact - np.rint(exact)) < 1e-6 else exact

    is_random, centre, gap = spread > _LEAST_SPREAD, 0.0, 1.0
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
        gap = min(1 / math.sqrt(curvature), 0.36) * (_ROUGH_GAP if settings[IS_ROUGH] else 1.0)
        gap = 2.0 ** (np.floor(4 * math.log2(gap)) / 4)  # so that units share nodes

    top, total, in_mean, in_spread = -math.inf, 0.0, 0.0, 0.0
    for way in (1, -1):
        for node in range(0 if way > 0 else 1, _MOST_NODES if is_random else 1):
            t = (np.rint(centre / gap) + way * node) * gap
            ratio = math.exp(t)
            tick = resolution * k / (mean * ratio)
            value, in_rate = _at_rate(process, ticks, doses, k, tick, nodes, memo, work, in_shapes)
            log_prior, d_prior = _log_prior(process, t, spread) if is_random else (0.0, 0.0)
            value += log_prior
            if not value > top - (_NEGLIGIBLE_IF_ROUGH if settings[IS_ROUGH] else _NEGLIGIBLE):
                break
            kept, weight = math.exp(min(top - value, 0.0)), math.exp(min(value - top, 0.0))
            top, total = max(top, value), kept * total + weight
            in_mean, in_spread = kept * in_mean + weight * in_rate, kept * in_spread + weight * d_prior
            for j in range(n):
                in_doses[j] = kept * in_doses[j] + weight * in_shapes[j]
            functions = (1.0, t, ratio, 1 / ratio, t * ratio, t / ratio)
            for cell in range(cells):
                for moment in range(MOMENTS):
                    moments[cell, moment] *= kept
                    moments[cell, moment] += weight * work[n, 7 * cells - 1 - cell] * functions[moment]
    in_k = -in_mean / total
    for j in range(n):
        in_doses[j] *= k / total
        in_k += doses[j] * in_doses[j]
    for cell in range(cells):
        for moment in range(MOMENTS):
            moments[cell, moment] /= total
    return top + math.log(total * gap) - n * math.log(resolution), in_mean / total, in_spread / total, in_k


evaluate = evaluator(score_unit, new_memo)
