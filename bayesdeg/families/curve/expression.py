"""Symbolic expressions and their derivatives, in the operations of `kernels.machine`."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from bayesdeg.families.curve.kernels import machine as op

CONSTANT, VARIABLE = -1, -2
_FOLDED: dict[int, Callable[..., Any]] = {
    op.ADD: operator.add,
    op.SUBTRACT: operator.sub,
    op.MULTIPLY: operator.mul,
    op.CHAIN: operator.mul,
    op.DIVIDE: operator.truediv,
    op.EXP: np.exp,
    op.LOG: np.log,
    op.SQRT: np.sqrt,
}


class Expression(NDArrayOperatorsMixin):
    """A number for each unit or, if it `has_rows`, for each reading. It takes NumPy's elementwise functions."""

    __hash__, __eq__, __ne__ = object.__hash__, object.__eq__, object.__ne__  # a graph holds each expression once

    def __init__(
        self, graph: Graph, operation: int, operands: tuple[Expression, ...], has_rows: bool, value: float | None = None
    ) -> None:
        self.graph, self.operation, self.operands = graph, operation, operands
        self.has_rows, self.value, self.place = has_rows, value, len(graph.nodes)
        graph.nodes.append(self)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Expression:
        rule, given = _RULES[function.__name__], map(self.graph.wrap, operands)
        return self.graph.apply(rule, *given) if isinstance(rule, int) else rule(*given)


class Graph:
    """Expressions, each after its operands. An expression that is built twice is kept once."""

    def __init__(self) -> None:
        self.nodes: list[Expression] = []
        self._known: dict[Any, Expression] = {}

    def variable(self, has_rows: bool = False) -> Expression:
        return Expression(self, VARIABLE, (), has_rows)

    def wrap(self, value: Any) -> Expression:
        if isinstance(value, Expression):
            return value
        if (key := repr(float(value) + 0.0)) not in self._known:
            self._known[key] = Expression(self, CONSTANT, (), False, float(value) + 0.0)
        return self._known[key]

    def apply(self, operation: int, *given: Any) -> Expression:
        operands = tuple(map(self.wrap, given))
        if operation in (op.ADD, op.MULTIPLY, op.CHAIN):  # constants first
            operands = tuple(sorted(operands, key=lambda operand: (operand.value is None, operand.place)))
        if (key := (operation, *operands)) not in self._known:
            simpler, has_rows = _simplified(operation, *operands), any(operand.has_rows for operand in operands)
            self._known[key] = (
                Expression(self, operation, operands, has_rows and operation != op.SUM)
                if simpler is None
                else self.wrap(simpler)
            )
        return self._known[key]


def _factors(node: Expression) -> tuple[Any, Any]:
    """A factor without rows, and one with; either may be 1."""
    if not node.has_rows:
        return node, node.graph.wrap(1.0)
    if node.operation in (op.MULTIPLY, op.CHAIN) and not all(operand.has_rows for operand in node.operands):
        outer, inner = sorted(node.operands, key=lambda operand: operand.has_rows)
        return chain(outer, _factors(inner)[0]), _factors(inner)[1]
    return node.graph.wrap(1.0), node


def _without_rows_outside(operation: int, a: Expression, b: Expression) -> Any:
    """Take what all rows share out of a sum or the chain rule's product, so that it is multiplied once."""
    if operation not in (op.SUM, op.CHAIN, op.ADD) or not (a.has_rows or b.has_rows):
        return None
    (a_outer, a_inner), (b_outer, b_inner) = _factors(a), _factors(b)
    if operation == op.ADD:
        return chain(a_outer + b_outer, a_inner) if a_inner is b_inner else None
    if all(inner is own or not own.has_rows for inner, own in ((a_inner, a), (b_inner, b))):
        return None
    return (
        chain(a_outer, total(a_inner))
        if operation == op.SUM
        else chain(chain(a_outer, b_outer), chain(a_inner, b_inner))
    )


def _simplified(operation: int, *operands: Expression) -> Any:
    a, b = operands[0], operands[-1]
    if operation in _FOLDED and all(operand.value is not None for operand in operands):
        with np.errstate(all="ignore"):
            return _FOLDED[operation](*(np.float64(operand.value) for operand in operands))
    if a.value == 0 and operation in (op.MULTIPLY, op.CHAIN, op.DIVIDE, op.SUM):
        return 0.0
    if (operation, a.value) in ((op.ADD, 0), (op.MULTIPLY, 1), (op.CHAIN, 1)):
        return b
    if operation == op.SUBTRACT and b.value == 0:
        return a
    if (pulled_out := _without_rows_outside(operation, a, b)) is not None:
        return pulled_out
    if operation == op.DIVIDE and a.has_rows and not b.has_rows:
        return a * (1 / b)
    if operation == op.WHERE and (a.value is not None or operands[1] is b):
        return operands[1] if (a.value or 0) > 0 else b
    if operation == op.LOG and a.operation == op.EXP:
        return a.operands[0]
    if operation == op.LOG and a.operation == op.MULTIPLY and op.EXP in [each.operation for each in a.operands]:
        factors: Any = a.operands
        return np.log(factors[0]) + np.log(factors[1])
    return None


def _applied(operation: int) -> Callable[..., Any]:
    def applied(*given: Any) -> Any:
        graph = next((operand.graph for operand in given if isinstance(operand, Expression)), None)
        return graph.apply(operation, *given) if graph else Graph().apply(operation, *given).value

    return applied


where, chain, total = _applied(op.WHERE), _applied(op.CHAIN), _applied(op.SUM)
log_gamma, log_cdf = _applied(op.LOG_GAMMA), _applied(op.LOG_CDF)


def _power(base: Any, exponent: Any) -> Any:
    power = exponent.value
    if power is None or not float(power).is_integer() or abs(power) > 64:
        return np.sqrt(base) if power == 0.5 else np.exp(exponent * np.log(base))
    if power <= 0:
        return 1 / base**-power if power else base.graph.wrap(1.0)
    half = base ** (power // 2)  # by products, since the base may be negative
    return half * half * (base if power % 2 else 1.0)


_RULES: dict[str, Any] = {
    "add": op.ADD,
    "subtract": op.SUBTRACT,
    "multiply": op.MULTIPLY,
    "divide": op.DIVIDE,
    "exp": op.EXP,
    "expm1": op.EXPM1,
    "log": op.LOG,
    "log1p": op.LOG1P,
    "sqrt": op.SQRT,
    "sin": op.SIN,
    "arctan": op.ARCTAN,
    "power": _power,
    "negative": lambda a: -1.0 * a,
    "absolute": lambda a: where(a, a, -a),
    "maximum": lambda a, b: where(b - a, b, a),
    "minimum": lambda a, b: where(a - b, b, a),
    "log10": lambda a: np.log(a) / math.log(10),
    "log2": lambda a: np.log(a) / math.log(2),
    "cos": lambda a: np.sin(math.pi / 2 - a),
    "sinh": lambda a: (np.expm1(a) - np.expm1(-a)) / 2,
    "cosh": lambda a: (np.exp(a) + np.exp(-a)) / 2,
    "tanh": lambda a: 1 - 2 / (np.exp(2 * a) + 1),
    "erf": lambda a: 2 * np.exp(log_cdf(math.sqrt(2) * a, op.NORMAL)) - 1,
}


def log_density(x: Any, nu: Any) -> Any:
    """Of Student's t, or of the normal distribution if `nu` is the constant `NORMAL`."""
    if nu.value == op.NORMAL:
        return -0.5 * (x * x) - 0.5 * math.log(2 * math.pi)
    scale = log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - 0.5 * np.log(math.pi * nu)
    return scale - (nu + 1) / 2 * np.log(1 + x * x / nu)


def _by_differences(function: Callable[[Any], Any], x: Any) -> Any:
    return (function(1.0001 * x) - function(0.9999 * x)) / (0.0002 * x)


# For each operand: the partial derivative, from the result and the operands.
_PARTIALS: dict[int, tuple[Callable[..., Any], ...]] = {
    op.ADD: (lambda *_: 1.0, lambda *_: 1.0),
    op.SUBTRACT: (lambda *_: 1.0, lambda *_: -1.0),
    op.MULTIPLY: (lambda _, a, b: b, lambda _, a, b: a),
    op.CHAIN: (lambda _, a, b: b, lambda _, a, b: a),
    op.DIVIDE: (lambda _, a, b: 1 / b, lambda result, a, b: -result * (1 / b)),
    op.WHERE: (lambda *_: 0.0, lambda _, a, b, c: where(a, 1.0, 0.0), lambda _, a, b, c: where(a, 0.0, 1.0)),
    op.SUM: (lambda *_: 1.0,),
    op.EXP: (lambda result, a: result,),
    op.EXPM1: (lambda result, a: result + 1,),
    op.LOG: (lambda _, a: 1 / a,),
    op.LOG1P: (lambda _, a: 1 / (1 + a),),
    op.SQRT: (lambda result, a: 0.5 / result,),
    op.SIN: (lambda _, a: np.cos(a),),
    op.ARCTAN: (lambda _, a: 1 / (1 + a * a),),
    op.LOG_GAMMA: (lambda _, a: _by_differences(log_gamma, a),),
    op.LOG_CDF: (
        lambda result, x, nu: where(op.SURE - x, np.exp(log_density(x, nu) - result), 0.0),
        lambda _, x, nu: _by_differences(lambda near: log_cdf(x, near), nu),
    ),
}


def ancestry(results: Sequence[Expression], known: Callable[[Expression], bool] = lambda _: False) -> list[Expression]:
    """All that the results are made of, in order, short of the expressions that are `known`."""
    found, waiting = set[Expression](), list(results)
    while waiting:
        if (node := waiting.pop()) not in found and not known(node):
            found.add(node)
            waiting += node.operands
    return sorted(found, key=lambda node: node.place)


def derivative(result: Expression, variable: Expression) -> Any:
    """By the chain rule, forwards. The result may have rows."""
    graph = result.graph
    found = {variable: graph.wrap(1.0)}
    for node in ancestry([result]):
        terms = [
            chain(found[operand], partial(node, *node.operands))
            for operand, partial in zip(node.operands, _PARTIALS.get(node.operation, ()), strict=True)
            if operand in found
        ]
        if terms:
            found[node] = total(terms[0]) if node.operation == op.SUM else sum(terms[1:], terms[0])
    return found.get(result, graph.wrap(0.0))


def gradient(result: Expression, variables: Sequence[Expression], held: Sequence[Expression] = ()) -> list[Any]:
    """By the chain rule, backwards, for a result without rows. The `held` expressions count as constants."""
    zero, moving = result.graph.wrap(0.0), set(variables)
    nodes = ancestry([result], set(held).__contains__)
    for node in nodes:
        if moving.intersection(node.operands):
            moving.add(node)
    # What readings pass back to an expression without rows is summed once, at the end.
    direct, from_rows = {result: result.graph.wrap(1.0)}, dict[Expression, Any]()
    for node in reversed(nodes):
        direct[node] = adjoint = direct.get(node, zero) + total(from_rows.get(node, zero))
        for operand, partial in zip(node.operands, _PARTIALS.get(node.operation, ()), strict=True):
            if operand in moving:
                to = from_rows if (node.has_rows or node.operation == op.SUM) and not operand.has_rows else direct
                to[operand] = to.get(operand, zero) + chain(adjoint, partial(node, *node.operands))
    return [direct.get(variable, zero) for variable in variables]
