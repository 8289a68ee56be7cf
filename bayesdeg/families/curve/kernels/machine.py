"""An interpreter of straight-line programs, which works on eight units at a time.

A register is a place in one work array. It holds a SIMD vector, or from the place `first_row` on, a vector for each row
of readings. An instruction is an operation, the register that it fills, and three that it may read.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner
from bayesdeg.numerics.simd import WIDTH, Simd, inline, load, spread, store, where_positive
from bayesdeg.tracer.operations import NORMAL, SURE

# The tracer's primitives that the machine can run, and "copy". `run` relies on the first five being arithmetic.
CODES = {
    name: code
    for code, name in enumerate([
        "add", "subtract", "multiply", "divide", "chain", "where", "copy", "sum", "exp", "expm1", "log", "log1p",
        "sqrt", "sin", "arctan", "log_gamma", "log_cdf",
    ])
}  # fmt: skip
(
    ADD, SUBTRACT, MULTIPLY, DIVIDE, CHAIN, WHERE, COPY, SUM, EXP, EXPM1, LOG, LOG1P,
    SQRT, SIN, ARCTAN, LOG_GAMMA, LOG_CDF,
) = CODES.values()  # fmt: skip
FIELDS = 5
_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)


@jit_inner
def _beta_fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta function, by Lentz's method."""
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    value = d
    for step in range(2, 1000):
        m = step // 2
        term = (-(a + m) * (a + b + m) if step % 2 else m * (b - m)) * x / ((a + step - 1) * (a + step))
        c, d = 1 + term / c, 1 / (1 + term * d)
        value *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return value


@jit_inner
def _log_cdf(x: float, nu: float) -> float:
    """ln P(T ≤ x) for Student's t with nu degrees of freedom, accurate far into the lower tail."""
    if x >= SURE:
        return 0.0
    square = x * x
    if nu >= NORMAL:
        if x > -30:
            return math.log(0.5 * math.erfc(-x * math.sqrt(0.5)))
        return -square / 2 - math.log(-x * math.sqrt(2 * math.pi)) + (-1 + (2.5 - 37 / 3 / square) / square) / square
    a = nu / 2
    front = math.lgamma(a + 0.5) - math.lgamma(a) - 0.5 * math.log(math.pi * (1 + nu / square))
    front -= a * math.log1p(square / nu)
    if square > 3 * nu / (nu + 2):
        log_tail = front + math.log(_beta_fraction(a, 0.5, nu / (nu + square)) / nu)
    else:
        log_tail = math.log(0.5 - math.exp(front) * _beta_fraction(0.5, a, square / (nu + square)))
    return log_tail if x < 0 else math.log1p(-math.exp(log_tail))


@jit_inner
def _one_at_a_time(operation: int, a: float, b: float) -> float:
    if operation == SIN:
        return math.sin(a)
    if operation == ARCTAN:
        return math.atan(a)
    return math.lgamma(a) if operation == LOG_GAMMA else _log_cdf(a, b)


@inline
def _log_limits(x: Simd, logarithm: Simd) -> Simd:
    """The logarithm where x is positive and finite, and what IEEE arithmetic gives elsewhere."""
    return where_positive(
        x, where_positive(x - 1.7e308, np.inf, logarithm), where_positive(x + 5e-324, -np.inf, np.nan)
    )


@inline
def _arithmetic(operation: int, a: Simd, b: Simd) -> Simd:
    if operation == CHAIN:
        return where_positive(a * b * (a * b) + 1.0, a * b, 0.0)
    return a * b if operation == MULTIPLY else a + b if operation == ADD else a - b if operation == SUBTRACT else a / b


@inline
def _over_rows(operation: int, work: Floats, out: int, a: int, b: int, in_a: Any, in_b: Any, end: int) -> None:
    for i in range(0, end, WIDTH):
        store(work, out + i, _arithmetic(operation, load(work, a + (i & in_a)), load(work, b + (i & in_b))))


@jit
def run(code: Ints, work: Floats, first_row: int, rows: int) -> None:
    """Run a program on the registers in `work`, over their first `rows` rows."""
    line = 0
    while line < len(code):
        at = np.uint64(line)  # so that no index is tested for being negative
        operation, out, a, b = code[at], code[at + _ONE], code[at + _TWO], code[at + _THREE]
        line += FIELDS
        if operation <= CHAIN and out < first_row:
            store(work, out, _arithmetic(operation, load(work, a), load(work, b)))
            continue
        end = WIDTH * rows if out >= first_row else WIDTH
        # All ones for a register with rows, and otherwise zero, so that its one vector serves each row.
        in_a, in_b = -np.int64(a >= first_row), -np.int64(b >= first_row)
        # A loop for each: a shared one would divide in every row, and discard the result.
        if operation == CHAIN:
            _over_rows(CHAIN, work, out, a, b, in_a, in_b, end)
        elif operation == MULTIPLY:
            _over_rows(MULTIPLY, work, out, a, b, in_a, in_b, end)
        elif operation == ADD:
            _over_rows(ADD, work, out, a, b, in_a, in_b, end)
        elif operation == SUBTRACT:
            _over_rows(SUBTRACT, work, out, a, b, in_a, in_b, end)
        elif operation == DIVIDE:
            _over_rows(DIVIDE, work, out, a, b, in_a, in_b, end)
        elif operation == WHERE:
            c = code[line - 1]
            in_c = -np.int64(c >= first_row)
            for i in range(0, end, WIDTH):
                x = load(work, a + (i & in_a))
                store(work, out + i, where_positive(x, load(work, b + (i & in_b)), load(work, c + (i & in_c))))
        elif operation == COPY:
            for i in range(0, end, WIDTH):
                store(work, out + i, load(work, a + (i & in_a)))
        elif operation == SUM:
            x = spread(0.0)
            for i in range(0, WIDTH * rows, WIDTH):
                x += load(work, a + (i & in_a))
            store(work, out, x)
        elif operation == EXP:
            for i in range(0, end, WIDTH):
                x = load(work, a + i)
                store(work, out + i, where_positive(x - 709.0, np.inf, where_positive(-700.0 - x, 0.0, np.exp(x))))
        elif operation == EXPM1:
            for i in range(0, end, WIDTH):
                x = load(work, a + i)
                store(work, out + i, where_positive(x - 709.0, np.inf, np.expm1(x)))
        elif operation == LOG:
            for i in range(0, end, WIDTH):
                x = load(work, a + i)
                store(work, out + i, _log_limits(x, np.log(x)))
        elif operation == LOG1P:
            for i in range(0, end, WIDTH):
                x = load(work, a + i)
                store(work, out + i, _log_limits(x + 1.0, np.log1p(x)))
        elif operation == SQRT:
            for i in range(end):
                work[out + i] = math.sqrt(work[a + i])
        else:
            for i in range(end):
                work[out + i] = _one_at_a_time(operation, work[a + (i & (in_a | 7))], work[b + (i & (in_b | 7))])


@inline
def fill(work: Floats, register: int, values: Floats, first: int, count: int) -> None:
    """Put `count` of the values, from `first` on, into consecutive registers."""
    for i in range(count):
        store(work, register + WIDTH * i, spread(values[first + i]))
