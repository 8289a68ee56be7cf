"""A list of scalar operations, run forwards for its values and backwards for their gradient.

A row of `code` is (operation, result, a, b, condition); all but the first are places in `values`. One compiled loop
runs any such list, so a new graph compiles nothing.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner

ADD, SUB, MUL, DIVIDE, POWER, SWITCH, LESS, LESS_OR_EQUAL, EQUAL = range(9)
EXP, EXPM1, LOG, LOG1P, SIGMOID, SOFTPLUS, TANH, ERFC, SIN, ARCTAN = range(9, 19)


@jit_inner
def _power(a: float, b: float) -> tuple[float, float, float]:
    if b == 2.0:
        return a * a, 2 * a, a * a * math.log(a) if a > 0 else 0.0
    value = math.pow(a, b)
    if a == 0:
        return value, b * math.pow(a, b - 1), 0.0
    return value, b * value / a, value * math.log(a) if a > 0 else 0.0


@jit
def run(code: Ints, values: Floats, partials: Floats) -> None:
    """Fill each row's result, and its partial derivatives in a and in b."""
    for row in range(len(code)):
        operation, a, b = code[row, 0], values[code[row, 2]], values[code[row, 3]]
        value = in_a = in_b = 0.0
        if operation == ADD:
            value, in_a, in_b = a + b, 1.0, 1.0
        elif operation == SUB:
            value, in_a, in_b = a - b, 1.0, -1.0
        elif operation == MUL:
            value, in_a, in_b = a * b, b, a
        elif operation == DIVIDE:
            value = a / b
            in_a, in_b = 1 / b, -value / b
        elif operation == POWER:
            value, in_a, in_b = _power(a, b)
        elif operation == SWITCH:
            if values[code[row, 4]] != 0:
                value, in_a = a, 1.0
            else:
                value, in_b = b, 1.0
        elif operation == LESS:
            value = 1.0 if a < b else 0.0
        elif operation == LESS_OR_EQUAL:
            value = 1.0 if a <= b else 0.0
        elif operation == EQUAL:
            value = 1.0 if a == b else 0.0
        elif operation == EXP:
            value = in_a = math.exp(a)
        elif operation == EXPM1:
            value, in_a = math.expm1(a), math.exp(a)
        elif operation == LOG:
            value, in_a = np.log(a), 1 / a
        elif operation == LOG1P:
            value, in_a = np.log1p(a), 1 / (1 + a)
        elif operation == SIGMOID:
            value = 1 / (1 + math.exp(-a))
            in_a = value / (1 + math.exp(a))
        elif operation == SOFTPLUS:
            value, in_a = max(a, 0.0) + np.log1p(math.exp(-abs(a))), 1 / (1 + math.exp(-a))
        elif operation == TANH:
            value = math.tanh(a)
            in_a = 1 - value * value
        elif operation == ERFC:
            value, in_a = math.erfc(a), -2 / math.sqrt(math.pi) * math.exp(-a * a)
        elif operation == SIN:
            value, in_a = math.sin(a), math.cos(a)
        elif operation == ARCTAN:
            value, in_a = math.atan(a), 1 / (1 + a * a)
        values[code[row, 1]], partials[row, 0], partials[row, 1] = value, in_a, in_b


@jit
def pull_back(code: Ints, partials: Floats, gradient: Floats) -> None:
    """Carry `gradient`, which has a place for each value, from the results back to the inputs."""
    for row in range(len(code) - 1, -1, -1):
        weight = gradient[code[row, 1]]
        if weight != 0:  # a branch not taken may hold infinities
            for side in range(2):
                if partials[row, side] != 0:
                    gradient[code[row, 2 + side]] += weight * partials[row, side]
