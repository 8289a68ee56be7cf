"""A PyTensor graph, at given data, unrolled into the scalar operations of `kernels.tape`.

Compiling a graph takes far longer than sampling it. Around the likelihood ours hold a few hundred scalar operations,
so unrolling takes milliseconds, and what depends on the data alone is computed once, here.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.math import Dot

from bayesdeg.kernels import tape
from bayesdeg.kernels.jit import Floats, Ints


class Traced:
    """An array that depends on the inputs: the places of its elements among a recording's values."""

    def __init__(self, places: Any) -> None:
        self.places = np.asarray(places, dtype=np.int64)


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
        return Traced(result)

    def switch(self, condition: Any, a: Any, b: Any) -> Traced:
        if isinstance(condition, Traced):
            return self(tape.SWITCH, a, b, condition)
        return Traced(np.where(condition, self.places(a), self.places(b)))


type _Rule = Callable[..., Any]


def _plain(operation: int) -> _Rule:
    return lambda r, *operands: r(operation, *operands)


def _chained(rule: _Rule) -> _Rule:
    return lambda r, *operands: functools.reduce(functools.partial(rule, r), operands)


def _absolute(r: Recording, a: Any) -> Traced:
    return r.switch(r(tape.LESS, a, 0.0), r(tape.SUB, 0.0, a), a)


# By the name of PyTensor's scalar Op. Truth is 1 or 0.
_RULES: dict[str, _Rule] = {
    "Add": _chained(_plain(tape.ADD)),
    "Mul": _chained(_plain(tape.MUL)),
    "Sub": _plain(tape.SUB),
    "TrueDiv": _plain(tape.DIVIDE),
    "Pow": _plain(tape.POWER),
    "Exp": _plain(tape.EXP),
    "Expm1": _plain(tape.EXPM1),
    "Log": _plain(tape.LOG),
    "Log1p": _plain(tape.LOG1P),
    "Sigmoid": _plain(tape.SIGMOID),
    "Softplus": _plain(tape.SOFTPLUS),
    "Tanh": _plain(tape.TANH),
    "Erfc": _plain(tape.ERFC),
    "Sin": _plain(tape.SIN),
    "LT": _plain(tape.LESS),
    "LE": _plain(tape.LESS_OR_EQUAL),
    "EQ": _plain(tape.EQUAL),
    "GT": lambda r, a, b: r(tape.LESS, b, a),
    "GE": lambda r, a, b: r(tape.LESS_OR_EQUAL, b, a),
    "NEQ": lambda r, a, b: r(tape.SUB, 1.0, r(tape.EQUAL, a, b)),
    "AND": _chained(_plain(tape.MUL)),
    "OR": _chained(lambda r, a, b: r.switch(a, 1.0, b)),
    "Invert": lambda r, a: r(tape.SUB, 1.0, a),
    "IsNan": lambda r, a: r(tape.SUB, 1.0, r(tape.EQUAL, a, a)),
    "IsInf": lambda r, a: r(tape.EQUAL, _absolute(r, a), np.inf),
    "Switch": Recording.switch,
    "Neg": lambda r, a: r(tape.SUB, 0.0, a),
    "Abs": _absolute,
    "Sign": lambda r, a: r(tape.SUB, r(tape.LESS, 0.0, a), r(tape.LESS, a, 0.0)),
    "Sqr": lambda r, a: r(tape.MUL, a, a),
    "Sqrt": lambda r, a: r(tape.POWER, a, 0.5),
    "Reciprocal": lambda r, a: r(tape.DIVIDE, 1.0, a),
    "Erf": lambda r, a: r(tape.SUB, 1.0, r(tape.ERFC, a)),
    "Log1mexp": lambda r, a: r(tape.LOG, r(tape.SUB, 0.0, r(tape.EXPM1, a))),
    "Maximum": _chained(lambda r, a, b: r.switch(r(tape.LESS, a, b), b, a)),
    "Minimum": _chained(lambda r, a, b: r.switch(r(tape.LESS, b, a), b, a)),
    "Clip": lambda r, a, low, high: _RULES["Minimum"](r, _RULES["Maximum"](r, a, low), high),
    "Second": lambda r, a, b: Traced(np.broadcast_arrays(r.places(a), r.places(b))[1]),
    "Identity": lambda r, a: a,
    "Cast": lambda r, a: a,
}
# Ops that only move elements about, and which of their inputs those come from.
_MOVERS = {
    **dict.fromkeys(("DimShuffle", "Reshape", "SpecifyShape", "Alloc", "ViewOp", "JoinDims", "SplitDims"), slice(1)),
    **dict.fromkeys(("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"), slice(1)),
    **dict.fromkeys(("ScalarFromTensor", "TensorFromScalar", "Shape", "Shape_i"), slice(1)),
    **dict.fromkeys(("MakeVector", "Join"), slice(None)),
}


def _rule(scalar_op: Any) -> _Rule:
    if (name := type(scalar_op).__name__) not in _RULES:
        raise NotImplementedError(f"The sampler cannot trace {name}. Sample model.build(data) with pm.sample.")
    return _RULES[name]


def _reduce(r: Recording, rule: _Rule, places: Ints, axes: Sequence[int]) -> Traced:
    """Combine halves, so that a long sum takes few calls."""
    kept = [length for axis, length in enumerate(places.shape) if axis not in axes]
    places = np.moveaxis(places, axes, range(len(axes))).reshape(-1, *kept)
    while half := len(places) // 2:
        combined = rule(r, Traced(places[:half]), Traced(places[half : 2 * half]))
        places = np.concatenate([combined.places, places[2 * half :]])
    return Traced(places[0])


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


def _trace_node(r: Recording, node: Any, inputs: list[Any]) -> list[Any]:
    op, name = node.op, type(node.op).__name__
    if isinstance(op, OpFromGraph):
        return trace(r, op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
    if not any(isinstance(given, Traced) for given in inputs):
        return _perform(node, inputs)
    if isinstance(op, Elemwise):
        return [_rule(op.scalar_op)(r, *inputs)]
    if isinstance(op, CAReduce):
        places = inputs[0].places
        return [_reduce(r, _rule(op.scalar_op), places, range(places.ndim) if op.axis is None else op.axis)]
    if isinstance(op.core_op if isinstance(op, Blockwise) else op, Dot):
        products = r(tape.MUL, Traced(r.places(inputs[0])[..., None]), Traced(r.places(inputs[1])[..., None, :, :]))
        return [_reduce(r, _RULES["Add"], products.places, [products.places.ndim - 2])]
    if isinstance(op, CheckAndRaise):  # of a distribution's parameters: outside them the density is zero
        return [functools.reduce(lambda value, holds: r.switch(holds, value, -np.inf), inputs[1:], inputs[0])]
    if name not in _MOVERS:
        raise NotImplementedError(f"The sampler cannot trace {name}. Sample model.build(data) with pm.sample.")
    inputs[_MOVERS[name]] = [r.places(given).astype(float) for given in inputs[_MOVERS[name]]]
    return [moved if name.startswith("Shape") else Traced(moved) for moved in _perform(node, inputs)]


def trace(r: Recording, outputs: Sequence[Any], inputs: Mapping[Any, Any]) -> list[Any]:
    """Each output, as `Traced` or as a plain array. `inputs` gives each input variable as one or the other."""
    known = dict(inputs)

    def value(variable: Any) -> Any:
        return variable.data if isinstance(variable, Constant) else known[variable]

    with np.errstate(all="ignore"):
        for node in toposort(outputs, blockers=inputs):
            known.update(zip(node.outputs, _trace_node(r, node, list(map(value, node.inputs))), strict=True))
    return list(map(value, outputs))
