"""Array formulas recorded as the scalar operations of `kernel`. What depends on the data alone is done once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from bayesdeg.inference.tape import kernel as tape
from bayesdeg.numerics.jit import Floats, Ints


class Traced(NDArrayOperatorsMixin):
    """An array that depends on a recording's inputs. NumPy's elementwise functions add to the recording."""

    owner = None  # as a PyTensor variable has one: its values cannot be looked at

    def __init__(self, recording: Recording, places: Any) -> None:
        self.recording, self.places = recording, np.asarray(places, dtype=np.int64)
        self.shape, self.ndim = self.places.shape, self.places.ndim

    def __getitem__(self, index: Any) -> Traced:
        return Traced(self.recording, self.places[index])

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on a parameter. Multiply by the condition instead.")

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Traced:
        if method != "__call__" or set(options) - {"out"}:  # `x += y` makes a new x
            return NotImplemented
        if function is np.matmul:
            return self.recording.matmul(*operands)
        return rule_for(function.__name__)(self.recording, *operands)


class Recording:
    """The operations so far. The first `inputs` values are the inputs."""

    def __init__(self, inputs: int) -> None:
        self._values, self._rows, self._count = [np.zeros(inputs)], [np.empty((0, 5), dtype=np.int64)], inputs

    @property
    def code(self) -> Ints:
        return np.concatenate(self._rows)

    @property
    def values(self) -> Floats:
        """The constants at their places, and zero elsewhere."""
        return np.concatenate(self._values)

    def places(self, array: Any) -> Ints:
        """Where an array's elements are. A constant is given new places."""
        if isinstance(array, Traced):
            return array.places
        self._values.append(np.array(array, dtype=float).ravel())
        self._count += np.size(array)
        return np.arange(self._count - np.size(array), self._count).reshape(np.shape(array))

    def __call__(self, operation: int, *operands: Any) -> Traced:
        """Record an operation on each element."""
        given = np.broadcast_arrays(*map(self.places, operands))
        result = self.places(np.zeros(given[0].shape))
        rows = np.empty((result.size, 5), dtype=np.int64)
        rows[:, 0] = operation
        for column, places in enumerate([result, *given, *given[:1] * (3 - len(given))], start=1):
            rows[:, column] = places.ravel()
        self._rows.append(rows)
        return Traced(self, result)

    def switch(self, condition: Any, a: Any, b: Any) -> Traced:
        if isinstance(condition, Traced):
            return self(tape.SWITCH, a, b, condition)
        return Traced(self, np.where(condition, self.places(a), self.places(b)))

    def reduce(self, rule: _Rule, array: Traced, axes: Sequence[int]) -> Traced:
        """Combine halves, so that a long sum takes few calls."""
        kept = [length for axis, length in enumerate(array.shape) if axis not in axes]
        places = np.moveaxis(array.places, axes, range(len(axes))).reshape(-1, *kept)
        while half := len(places) // 2:
            combined = rule(self, Traced(self, places[:half]), Traced(self, places[half : 2 * half]))
            places = np.concatenate([combined.places, places[2 * half :]])
        return Traced(self, places[0])

    def matmul(self, a: Any, b: Any) -> Traced:
        a, b = Traced(self, self.places(a)), Traced(self, self.places(b))
        products = a * b if b.ndim == 1 else a[..., None] * (b[..., None, :, :] if a.ndim > 1 else b)
        return self.reduce(_RULES["add"], products, [products.ndim - min(b.ndim, 2)])


type _Rule = Callable[..., Any]


def _plain(operation: int) -> _Rule:
    return lambda r, *operands: r(operation, *operands)


def _chained(rule: _Rule) -> _Rule:
    return lambda r, *operands: functools.reduce(functools.partial(rule, r), operands)


def _absolute(r: Recording, a: Any) -> Traced:
    return r.switch(r(tape.LESS, a, 0.0), r(tape.SUB, 0.0, a), a)


# By the name of PyTensor's scalar Op, in lower case. Truth is 1 or 0.
_RULES: dict[str, _Rule] = {
    "add": _chained(_plain(tape.ADD)),
    "mul": _chained(_plain(tape.MUL)),
    "sub": _plain(tape.SUB),
    "truediv": _plain(tape.DIVIDE),
    "pow": _plain(tape.POWER),
    "exp": _plain(tape.EXP),
    "expm1": _plain(tape.EXPM1),
    "log": _plain(tape.LOG),
    "log1p": _plain(tape.LOG1P),
    "sigmoid": _plain(tape.SIGMOID),
    "softplus": _plain(tape.SOFTPLUS),
    "tanh": _plain(tape.TANH),
    "erfc": _plain(tape.ERFC),
    "sin": _plain(tape.SIN),
    "lt": _plain(tape.LESS),
    "le": _plain(tape.LESS_OR_EQUAL),
    "eq": _plain(tape.EQUAL),
    "gt": lambda r, a, b: r(tape.LESS, b, a),
    "ge": lambda r, a, b: r(tape.LESS_OR_EQUAL, b, a),
    "neq": lambda r, a, b: r(tape.SUB, 1.0, r(tape.EQUAL, a, b)),
    "and": _chained(_plain(tape.MUL)),
    "or": _chained(lambda r, a, b: r.switch(a, 1.0, b)),
    "invert": lambda r, a: r(tape.SUB, 1.0, a),
    "isnan": lambda r, a: r(tape.SUB, 1.0, r(tape.EQUAL, a, a)),
    "isinf": lambda r, a: r(tape.EQUAL, _absolute(r, a), np.inf),
    "switch": Recording.switch,
    "neg": lambda r, a: r(tape.SUB, 0.0, a),
    "abs": _absolute,
    "sign": lambda r, a: r(tape.SUB, r(tape.LESS, 0.0, a), r(tape.LESS, a, 0.0)),
    "sqr": lambda r, a: r(tape.MUL, a, a),
    "sqrt": lambda r, a: r(tape.POWER, a, 0.5),
    "reciprocal": lambda r, a: r(tape.DIVIDE, 1.0, a),
    "erf": lambda r, a: r(tape.SUB, 1.0, r(tape.ERFC, a)),
    "log1mexp": lambda r, a: r(tape.LOG, r(tape.SUB, 0.0, r(tape.EXPM1, a))),
    "maximum": _chained(lambda r, a, b: r.switch(r(tape.LESS, a, b), b, a)),
    "minimum": _chained(lambda r, a, b: r.switch(r(tape.LESS, b, a), b, a)),
    "clip": lambda r, a, low, high: _RULES["minimum"](r, _RULES["maximum"](r, a, low), high),
    "second": lambda r, a, b: Traced(r, np.broadcast_arrays(r.places(a), r.places(b))[1]),
    "identity": lambda r, a: a,
    "cast": lambda r, a: a,
    "arctan": _plain(tape.ARCTAN),
    "cos": lambda r, a: np.sin(np.pi / 2 - a),
    "sinh": lambda r, a: (np.expm1(a) - np.expm1(-a)) / 2,
    "cosh": lambda r, a: (np.exp(a) + np.exp(-a)) / 2,
    "log10": lambda r, a: np.log(a) / np.log(10),
    "log2": lambda r, a: np.log(a) / np.log(2),
}
_NUMPY_NAMES = {
    "subtract": "sub", "multiply": "mul", "divide": "truediv", "power": "pow", "negative": "neg", "absolute": "abs",
    "square": "sqr", "less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge", "equal": "eq",
    "not_equal": "neq", "bitwise_and": "and", "bitwise_or": "or", "expit": "sigmoid",
}  # fmt: skip


def rule_for(function: str) -> _Rule:
    """How to record one of NumPy's elementwise functions, or of PyTensor's scalar Ops."""
    name = function.lower()
    if (name := _NUMPY_NAMES.get(name, name)) not in _RULES:
        raise NotImplementedError(f"The graph interpreter lacks the operation {function}.")
    return _RULES[name]
