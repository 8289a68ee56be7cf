"""The sampler's target as one C function: `whitening` takes z to x, and `tape` x to the priors and theta.

It holds no Python object, so chains run in parallel. All that it reads is found through a table of sizes and addresses.
`inference.nuts.modes` explains the pieces and their shares, and `inference.nuts.polynomial` the terms.
"""

from __future__ import annotations

import ctypes
import functools
import math
from typing import Any

import numpy as np
from numba import carray, types

from bayesdeg.inference.nuts import whitening_kernel as whitening
from bayesdeg.inference.tape import kernel as tape
from bayesdeg.numerics import pointers
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner
from bayesdeg.numerics.pointers import address_of, c_function, call, ints_at, reals_at
from bayesdeg.numerics.simd import WIDTH as LANES
from bayesdeg.numerics.simd import load, spread
from bayesdeg.numerics.simd import total as lane_sum

# The table. LIKELIHOOD is zero if there is none; the next five sizes are those that `likelihood_entry` takes.
(
    ENTRY, SIZE, CODE, ROWS, VALUES, PLACES, PRIOR_PLACE, THETA_PLACES, NAMED_PLACES, NAMED,
    LIKELIHOOD, THETAS, UNITS, WIDTH, LAYOUT_LENGTH, REALS_LENGTH, Y, WEIGHTS, LAYOUT, REALS,
    MAPS, PIECES, PIVOT, LOG_UNITS, MODES, MODE_COUNT, FIRST_MODE, TERMS, FACTORS, POLYNOMIAL, VALUE_ONLY,
    TABLE_LENGTH,
) = range(32)  # fmt: skip
TAILS = 8.0  # the shares are those of Student densities: normal ones would meet in cliffs


@jit_inner
def _likelihood(table: Ints, values: Floats, gradient: Floats) -> float:
    """The log-likelihood at the theta among `values`. Its gradient, if wanted, is added at theta's places."""
    count, units = table[THETAS], table[UNITS]
    places, work = carray(ints_at(table[THETA_PLACES]), count), np.empty(2 * count + units)
    for i in range(count):
        work[i] = values[places[i]]
    theta, sizes = np.int64(work.ctypes.data), np.int64(table.ctypes.data) + 8 * THETAS
    data = (table[Y], table[WEIGHTS], table[LAYOUT], table[REALS])
    wanted = 0 if table[VALUE_ONLY] else 1
    call(table[LIKELIHOOD], (sizes, theta, *data, theta + 16 * count, wanted * (theta + 8 * count)))
    total = 0.0
    for unit in range(units):
        total += work[2 * count + unit]
    for i in range(wanted * count):
        gradient[places[i]] += work[count + i]
    return total


@jit_inner
def _log_share(modes: Floats, own: int, x: Floats, gradient: Floats) -> float:
    """The log of a mode's share at x, whose gradient is added.

    A mode is a precision, a centre, a height, and which variables are logarithms of sds. Those count by the sd's square
    root. By the logarithm, one mode would claim the other's tail towards zero, or its bulk, and trap a chain there.
    """
    count, size = len(modes), len(x)
    power, work = (TAILS + size) / 2, np.empty((count, size + 1))
    most, total, apart, slopes = -np.inf, 0.0, np.empty(size), np.empty(size)
    for k in range(count):
        span = TAILS
        for i in range(size):
            apart[i], slopes[i] = x[i] - modes[k, size, i], 1.0
            if modes[k, size + 2, i] > 0:
                slopes[i] = math.exp(apart[i] / 2)
                apart[i] = 2 * (slopes[i] - 1)
        for i in range(size):
            work[k, i] = 0.0
            for j in range(size):
                work[k, i] += modes[k, i, j] * apart[j]
            span += work[k, i] * apart[i]
        for i in range(size):
            work[k, i] *= 2 * power / span * slopes[i]
        work[k, size] = modes[k, size + 1, 0] - power * np.log(span)
        most = max(most, work[k, size])
    for k in range(count):
        total += math.exp(work[k, size] - most)
    for k in range(count):
        surplus = math.exp(work[k, size] - most) / total - (k == own)
        for i in range(size):
            gradient[i] += surplus * work[k, i]
    return work[own, size] - most - np.log(total)


@jit_inner
def _polynomial(table: Any, z: Any, out: Any) -> bool:
    """Fill `out` with its gradient and value, and say whether it serves there.

    After its `rows` of coefficients come its value at its centre, the square of its radius, and that centre.
    """
    size, terms, factors, rows = table[SIZE], table[TERMS], ints_at(table[FACTORS]), reals_at(table[POLYNOMIAL])
    monomials, square, fall, rest = np.empty(terms), 0.0, 0.0, 2 * size * terms
    monomials[0] = 1.0
    for i in range(size):
        monomials[1 + i] = z[i] - rows[rest + 2 + i]
    for term in range(1 + size, terms):
        monomials[term] = monomials[np.uint64(factors[2 * term])] * monomials[np.uint64(1 + factors[2 * term + 1])]
    for i in range(size):
        slope = share = spread(0.0)
        for at in range(0, terms, LANES):
            slope += load(rows, 2 * i * terms + at) * load(monomials, at)
            share += load(rows, (2 * i + 1) * terms + at) * load(monomials, at)
        out[i], step = lane_sum(slope), monomials[1 + i]
        fall, square = fall + step * lane_sum(share), square + step * step
    out[size], limit = rows[rest] + fall, rows[rest + 1]
    return square < limit and fall > -limit / 2


def evaluate(table_at: Any, z_at: Any, out_at: Any, named_at: Any) -> None:
    """Fill `out` with the gradient and then the log density, and `named` with each piece's variables and then its term.

    One of the two is null. With one piece and no `out`, the likelihood is not needed.
    """
    if table_at[TERMS] and address_of(out_at) and _polynomial(table_at, z_at, out_at):
        return
    table = carray(table_at, TABLE_LENGTH)
    size, pieces, pivot, places = table[SIZE], table[PIECES], table[PIVOT], table[PLACES]
    z, named = carray(z_at, size), carray(named_at, (pieces, table[NAMED] + 1))
    code, constants = carray(ints_at(table[CODE]), (table[ROWS], 5)), carray(reals_at(table[VALUES]), places)
    nodes = len(whitening.NODES) if pivot >= 0 else 1
    maps = carray(reals_at(table[MAPS]), (pieces, nodes, size + 1, size))
    log_units = carray(reals_at(table[LOG_UNITS]), (pieces, size))
    modes = carray(reals_at(table[MODES]), (table[MODE_COUNT], size + 3, size))
    both, partials = np.empty((2, places)), np.empty((len(code), 2))
    values, gradient = both[0], both[1]
    scratch, terms = np.empty((whitening.SCRATCH_ROWS, size)), np.empty((pieces, size + 1))
    rows = (size + 1) * (pivot >= 0)
    blended, derivative = np.empty((rows, size)), np.empty((rows, size))

    most = -np.inf
    for piece in range(pieces):
        affine = blended if pivot >= 0 else maps[piece, 0]
        if pivot >= 0:
            whitening.blend(maps[piece], z[pivot], affine, derivative)
        whitening.forward(z, affine, derivative, log_units[piece], scratch)
        for i in range(places):
            values[i], gradient[i] = scratch[whitening.X, i] if i < size else constants[i], 0.0
        tape.run(code, values, partials)
        term = 0.0
        if address_of(out_at) or pieces > 1:
            term, gradient[table[PRIOR_PLACE]] = values[table[PRIOR_PLACE]], 1.0
            if table[LIKELIHOOD] and math.isfinite(term):
                term += _likelihood(table, values, gradient)
            tape.pull_back(code, partials, gradient)
            if len(modes):
                term += _log_share(modes, table[FIRST_MODE] + piece, scratch[whitening.X], gradient)
            term += whitening.backward(gradient, affine, derivative, pivot, scratch, terms[piece, :size])
            for i in range(size):
                if not math.isfinite(term + terms[piece, i]):
                    term = -np.inf  # an overflow in one piece must not sink the others
        terms[piece, size], most = term, max(most, term)
        if address_of(named_at):
            named_places = carray(ints_at(table[NAMED_PLACES]), table[NAMED])
            for i in range(len(named_places)):
                named[piece, i] = values[named_places[i]]
            named[piece, len(named_places)] = term
    if not address_of(out_at):
        return
    out, total = carray(out_at, size + 1), 0.0
    for i in range(size):
        out[i] = 0.0
    for piece in range(pieces):
        if terms[piece, size] > -np.inf:
            share = math.exp(terms[piece, size] - most)
            total += share
            for i in range(size):
                out[i] += share * terms[piece, i]
    for i in range(size):
        out[i] /= total
    out[size] = most + np.log(total)


@jit
def evaluate_rows(table: Ints, z: Floats, out: Floats) -> None:
    for row in range(len(z)):
        addresses = np.int64(table.ctypes.data), np.int64(z[row].ctypes.data), np.int64(out[row].ctypes.data)
        call(table[ENTRY], (*addresses, np.int64(0)))


@jit
def gradient_and_density(z: Floats, table: Ints) -> Floats:
    out = np.empty((1, len(z) + 1))
    evaluate_rows(np.ascontiguousarray(table), z.copy().reshape(1, len(z)), out)
    return out[0]


def nutpie_density(size: Any, z: Any, gradient: Any, log_density: Any, table: Any) -> int:
    out = np.empty(size + 1)
    call(table[ENTRY], (address_of(table), address_of(z), np.int64(out.ctypes.data), np.int64(0)))
    for i in range(size):
        gradient[i] = out[i]
    log_density[0] = out[size]
    return 0 if math.isfinite(out[size]) else 4  # which nutpie counts as a divergence


def nutpie_expand(size: Any, expanded: Any, z: Any, named: Any, table: Any) -> int:
    call(table[ENTRY], (address_of(table), address_of(z), np.int64(0), address_of(named)))
    return 0


@functools.cache
def graph_entry() -> tuple[Any, Any]:
    """`evaluate` as a C function, and that as a Python function."""
    ints, reals = pointers.INTS, pointers.REALS
    compiled = c_function(types.void(ints, reals, reals, reals), evaluate)
    return compiled, ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(compiled.address)


@functools.cache
def callbacks() -> tuple[Any, Any]:
    size, ints, reals = types.int64, pointers.INTS, pointers.REALS
    return (
        c_function(types.intc(size, reals, reals, reals, ints), nutpie_density),
        c_function(types.intc(size, size, reals, reals, ints), nutpie_expand),
    )
