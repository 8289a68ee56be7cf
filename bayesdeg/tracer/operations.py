"""The operations that a traced formula may use, with their derivative rules.

Each is listed under NumPy's name for it, if there is one. True is 1, and false is 0.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

NORMAL = 1e12  # degrees of freedom that stand for the normal distribution
SURE = 1e100  # an x from which `log_cdf` is zero without being computed


class Operation(NamedTuple):
    """A graph keeps an operation as a node if it is among that graph's `primitives`, and otherwise expands it."""

    function: Callable[..., Any] | None = None  # computes it from numbers
    partials: tuple[Callable[..., Any], ...] = ()  # the derivative in each operand, from the result y and the operands
    expansion: Callable[..., Any] | None = None  # the same in other operations


def _graph_of(*operands: Any) -> Any:
    return next((operand.graph for operand in operands if hasattr(operand, "graph")), None)


def also_for_pytensor(function: Callable[..., Any]) -> Callable[..., Any]:
    """Extend a function of arrays and expressions to PyTensor's variables, which take only some of NumPy's own."""

    def either(*operands: Any) -> Any:
        if _graph_of(*operands) or not any(hasattr(operand, "owner") for operand in operands):
            return function(*operands)
        import pytensor.tensor as pt

        return getattr(pt, function.__name__)(*operands)

    return either


def where(test: Any, positive: Any, other: Any) -> Any:
    """`positive` where test > 0, and elsewhere `other`. It takes arrays, expressions and PyTensor variables."""
    if graph := _graph_of(test, positive, other):
        return graph.apply("where", test, positive, other)
    chosen = also_for_pytensor(np.where)(np.real(test) > 0, positive, other)
    return chosen[()] if isinstance(chosen, np.ndarray) else chosen


def _traced(name: str) -> Callable[..., Any]:
    return lambda *operands: _graph_of(*operands).apply(name, *operands)


chain = _traced("chain")  # the chain rule's product, in which zero times infinity or NaN is zero
total = _traced("sum")  # over the rows
log_gamma = _traced("log_gamma")
log_cdf = _traced("log_cdf")  # (x, nu): of Student's t with nu degrees of freedom


def log_density(x: Any, nu: Any) -> Any:
    """Of Student's t, or of the normal distribution if `nu` is the constant `NORMAL`."""
    if nu.value == NORMAL:
        return -0.5 * (x * x) - 0.5 * math.log(2 * math.pi)
    scale = log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - 0.5 * np.log(math.pi * nu)
    return scale - (nu + 1) / 2 * np.log(1 + x * x / nu)


def _by_differences(function: Callable[[Any], Any], x: Any) -> Any:
    return (function(1.0001 * x) - function(0.9999 * x)) / (0.0002 * x)


def _chain(a: Any, b: Any) -> Any:
    """Only NaN fails the test. A constant factor comes first, and needs no test."""
    return a * b if a.value else where(a * b * (a * b) + 1, a * b, 0.0)


def _odd(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """An odd function, from a form that is accurate for a ≥ 0."""
    return lambda a: where(-a, -function(abs(a)), function(abs(a)))


_ZERO, _ONE = (lambda *_: 0.0), (lambda *_: 1.0)
_PRODUCT_RULE = (lambda y, a, b: b, lambda y, a, b: a)
_COMPOSITES: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "negative": lambda a: -1.0 * a,
    "absolute": lambda a: where(-a, -a, a),
    "sign": lambda a: (a > 0) - (a < 0),
    "maximum": lambda a, b: where(b - a, b, a),
    "minimum": lambda a, b: where(a - b, b, a),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "cbrt": _odd(lambda a: a ** (1 / 3)),
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "exp2": lambda a: 2**a,
    "log2": lambda a: np.log(a) / math.log(2),
    "log10": lambda a: np.log(a) / math.log(10),
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))),
    "softplus": lambda a: np.logaddexp(a, 0.0),
    "log1mexp": lambda a: np.log(-np.expm1(a)),
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "erf": lambda a: a.graph.apply("erfc", -a) - 1,
    "cos": lambda a: np.sin(math.pi / 2 - a),
    "sinh": lambda a: (np.expm1(a) - np.expm1(-a)) / 2,
    "cosh": lambda a: (np.exp(a) + np.exp(-a)) / 2,
    "tanh": _odd(lambda a: -np.expm1(-2 * a) / (2 + np.expm1(-2 * a))),
    "arcsinh": _odd(lambda a: np.log1p(a + a * (a / (1 + np.sqrt(1 + a * a))))),
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: 1 - np.equal(a, b),
    "isnan": lambda a: np.not_equal(a, a),
    "isinf": lambda a: np.equal(abs(a), np.inf),
    "bitwise_and": lambda a, b: a * b,
    "bitwise_or": lambda a, b: where(a, 1.0, b),
    "invert": lambda a: 1 - a,
}
OPERATIONS = {
    "add": Operation(operator.add, (_ONE, _ONE)),
    "subtract": Operation(operator.sub, (_ONE, lambda *_: -1.0)),
    "multiply": Operation(operator.mul, _PRODUCT_RULE),
    "chain": Operation(operator.mul, _PRODUCT_RULE, _chain),
    "divide": Operation(operator.truediv, (lambda y, a, b: 1 / b, lambda y, a, b: -y * (1 / b))),
    "power": Operation(
        operator.pow,
        (lambda y, a, b: b * a ** (b - 1), lambda y, a, b: where(a, y * np.log(a), 0.0)),
        lambda a, b: np.exp(b * np.log(a)),
    ),
    "where": Operation(
        where, (_ZERO, lambda y, test, *_: where(test, 1.0, 0.0), lambda y, test, *_: where(test, 0.0, 1.0))
    ),
    "less": Operation(operator.lt, (_ZERO, _ZERO), lambda a, b: where(b - a, 1.0, 0.0)),
    "less_equal": Operation(operator.le, (_ZERO, _ZERO), lambda a, b: where(a - b, 0.0, 1.0)),
    "equal": Operation(operator.eq, (_ZERO, _ZERO)),
    "exp": Operation(np.exp, (lambda y, a: y,)),
    "expm1": Operation(np.expm1, (lambda y, a: np.exp(a),)),
    "log": Operation(np.log, (lambda y, a: 1 / a,)),
    "log1p": Operation(np.log1p, (lambda y, a: 1 / (1 + a),)),
    "sqrt": Operation(np.sqrt, (lambda y, a: 0.5 / y,)),
    "sin": Operation(np.sin, (lambda y, a: np.cos(a),)),
    "arctan": Operation(np.arctan, (lambda y, a: 1 / (1 + a * a),)),
    "erfc": Operation(
        math.erfc,
        (lambda y, a: -2 / math.sqrt(math.pi) * np.exp(-a * a),),
        lambda a: 2 * np.exp(log_cdf(-math.sqrt(2) * a, NORMAL)),
    ),
    "sum": Operation(None, (_ONE,)),
    "log_gamma": Operation(None, (lambda y, a: _by_differences(log_gamma, a),)),
    "log_cdf": Operation(
        None,
        (
            lambda y, x, nu: where(SURE - x, np.exp(log_density(x, nu) - y), 0.0),
            lambda y, x, nu: _by_differences(lambda near: log_cdf(x, near), nu),
        ),
    ),
    **{name: Operation(expansion=expansion) for name, expansion in _COMPOSITES.items()},
}
