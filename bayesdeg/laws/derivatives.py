"""A user's formula of t and beta, traced into plain source code for itself and its two derivatives.

The source holds only arithmetic and a few functions that NumPy, PyTensor, Numba and SIMD values all have. It is a
snapshot: helper functions and outside constants are folded in, so the same source always means the same formula.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from bayesdeg.core.errors import InputError

# By NumPy's name: the expression, and its derivative in each operand. {y} is the result.
_PRIMITIVES = {
    "add": ("{0} + {1}", "1.0", "1.0"),
    "subtract": ("{0} - {1}", "1.0", "-1.0"),
    "multiply": ("{0} * {1}", "{1}", "{0}"),
    "divide": ("{0} / {1}", "1.0 / {1}", "-{y} / {1}"),
    "power": ("{0} ** {1}", "{1} * {0} ** ({1} - 1.0)", "{y} * np.log({0})"),
    "negative": ("-{0}", "-1.0"),
    "exp": ("np.exp({0})", "{y}"),
    "expm1": ("np.expm1({0})", "np.exp({0})"),
    "log": ("np.log({0})", "1.0 / {0}"),
    "log1p": ("np.log1p({0})", "1.0 / (1.0 + {0})"),
    "sqrt": ("np.sqrt({0})", "0.5 / {y}"),
    "arctan": ("np.arctan({0})", "1.0 / (1.0 + {0} * {0})"),
}
_COMPOSITES: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: x ** (1 / 3),
    "exp2": lambda x: 2**x,
    "log2": lambda x: np.log(x) / np.log(2),
    "log10": lambda x: np.log(x) / np.log(10),
    "sinh": lambda x: (np.expm1(x) - np.expm1(-x)) / 2,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "tanh": lambda x: _select(x, -1, 1) / (1 + 2 / np.expm1(-2 * abs(x))),
    "arcsinh": lambda x: np.log1p(x + x * (x / (1 + np.sqrt(1 + x * x)))),
    "hypot": lambda a, b: np.sqrt(a * a + b * b),
    "expit": lambda x: (1 + np.tanh(x / 2)) / 2,
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))),
    "absolute": lambda x: _select(x, x, -x),
    "maximum": lambda a, b: _select(a - b, a, b),
    "minimum": lambda a, b: _select(a - b, b, a),
    "greater": lambda a, b: _select(a - b, 1, 0),
    "less": lambda a, b: _select(b - a, 1, 0),
    "greater_equal": lambda a, b: _select(b - a, 0, 1),
    "less_equal": lambda a, b: _select(a - b, 0, 1),
}
_ALLOWED = ", ".join(sorted({*list(_PRIMITIVES)[6:], *list(_COMPOSITES)[1:-4], "where"}))
FUNCTIONS = ("value", "time_derivative", "beta_derivative")


class _Term(NDArrayOperatorsMixin):
    """`names` are those of the variables that hold it and its two derivatives; a derivative of zero has none."""

    def __init__(self, lines: list[list[str]], *names: str) -> None:
        self.lines, self.names = lines, names  # the lines so far of each of `FUNCTIONS`

    def operands(self, *given: Any) -> list[tuple[str, ...]]:
        return [each.names if isinstance(each, _Term) else (f"({float(each)!r})", "", "") for each in given]

    def new(self, *expressions: str) -> _Term:
        """`{y}` in a derivative stands for the new term."""
        names = [f"{letter}{len(self.lines[0])}" * bool(own) for letter, own in zip("ytb", expressions, strict=True)]
        for lines, name, expression in zip(self.lines, names, expressions, strict=True):
            lines += [f"{name} = {expression.format(y=names[0])}"] * bool(name)
        return _Term(self.lines, *names)

    def __array_ufunc__(self, function: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        name = function.__name__
        if name in _COMPOSITES:
            return _COMPOSITES[name](*given)
        if name not in _PRIMITIVES:
            raise _missing(name)
        if name == "power" and not isinstance(given[1], _Term) and given[1] in range(2, 10):  # the base may be negative
            return given[0] * given[0] ** (given[1] - 1) if given[1] > 2 else given[0] * given[0]
        operands = self.operands(*given)
        value, *partials = (text.format(*(own[0] for own in operands), y="{y}") for text in _PRIMITIVES[name])
        pairs = list(zip(partials, operands, strict=True))
        return self.new(value, *(" + ".join(f"({p}) * {own[k]}" for p, own in pairs if own[k]) for k in (1, 2)))

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        if function is not np.where:
            raise _missing(function.__name__)
        return _select(*given)

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise InputError("t and beta cannot be turned into arrays. Use them as they come.")

    def __float__(self) -> float:
        raise InputError("use NumPy's functions, such as np.exp, in place of float() and those of math.")

    def __bool__(self) -> bool:
        raise InputError("it cannot branch on t or beta. Use np.where, np.minimum or np.maximum.")


def _missing(function: str) -> InputError:
    return InputError(f"{function} is not available. It may use + - * / **, comparisons and these: {_ALLOWED}.")


def _select(test: Any, then: Any, other: Any) -> Any:
    """`then` where `test` is positive."""
    if not isinstance(test, _Term):
        return then if test > 0 else other
    call = f"select({test.names[0]}, {{}}, {{}})".format
    return test.new(
        *(call(a or 0.0, b or 0.0) * bool(a or b) for a, b in zip(*test.operands(then, other), strict=True))
    )


def trace(formula: Callable[[Any, Any], Any]) -> tuple[str, bool]:
    """The source of `FUNCTIONS`, and whether the formula depends on beta."""
    lines: list[list[str]] = [[], [], []]
    t = _Term(lines, "t", "1.0", "")
    (results,) = t.operands(formula(t, _Term(lines, "beta", "", "1.0")))
    source = []
    for k, function in enumerate(FUNCTIONS):
        body = [*lines[0], *(lines[k] if k else ()), f"return {results[k] or 0.0}"]
        source += [f"def {function}(t, beta{', value' * (k > 0)}):", *(f"    {line}" for line in body)]
    return "\n".join(source), bool(results[2])


def _select_values(test: Any, then: Any, other: Any) -> Any:
    if isinstance(test, np.ndarray | np.generic):
        return np.where(test.real > 0, then, other)[()]
    return (test > 0) * then + (test <= 0) * other  # a PyTensor variable, or a recording


def functions(source: str, select: Any = _select_values) -> list[Any]:
    """`FUNCTIONS`, from what `trace` wrote. It holds no text of the user's, only numbers."""
    namespace = {"np": np, "inf": np.inf, "nan": np.nan, "select": select}
    exec(source, namespace)
    return [namespace[name] for name in FUNCTIONS]
