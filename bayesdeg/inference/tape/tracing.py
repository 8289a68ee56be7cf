"""A PyTensor graph, at given data, unrolled into the scalar operations of `inference.tape.kernel`.

Compiling a graph takes far longer than sampling it. Around the likelihood ours hold a few hundred scalar operations,
so unrolling takes milliseconds.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.math import Dot

from bayesdeg.inference.tape.recording import Recording, Traced
from bayesdeg.tracer.graph import MissingOperation
from bayesdeg.tracer.operations import OPERATIONS

# PyTensor's scalar Ops that the tracer knows by another name than their own in lower case.
_NAMES = {
    "Sub": "subtract", "Mul": "multiply", "TrueDiv": "divide", "Pow": "power", "Neg": "negative", "Abs": "absolute",
    "Sqr": "square", "Sigmoid": "expit", "LT": "less", "LE": "less_equal", "GT": "greater", "GE": "greater_equal",
    "EQ": "equal", "NEQ": "not_equal", "AND": "bitwise_and", "OR": "bitwise_or", "Switch": "where",
    "Identity": "positive", "Cast": "positive",
}  # fmt: skip
# Ops that only move elements about, and which of their inputs those come from.
_MOVERS = {
    **dict.fromkeys(("DimShuffle", "Reshape", "SpecifyShape", "Alloc", "ViewOp", "JoinDims", "SplitDims"), slice(1)),
    **dict.fromkeys(("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"), slice(1)),
    **dict.fromkeys(("ScalarFromTensor", "TensorFromScalar", "Shape", "Shape_i"), slice(1)),
    **dict.fromkeys(("MakeVector", "Join"), slice(None)),
}


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


def _operation(op: Elemwise | CAReduce) -> str:
    name = type(op.scalar_op).__name__
    return name.lower() if name.lower() in OPERATIONS else _NAMES.get(name, name)


def _elementwise(r: Recording, node: Any, inputs: list[Any]) -> Traced:
    # Single numbers lose their axes, so that the graph can simplify with them. The traced input has as many.
    inputs = [own if isinstance(own, Traced) or np.size(own) != 1 else np.ravel(own)[0] for own in inputs]
    name = _operation(node.op)
    if name == "Second":
        return Traced(r, np.broadcast_arrays(*map(r.places, inputs))[1])
    if name == "where" and node.inputs[0].dtype != "bool":
        inputs[0] = inputs[0] != 0
    if name in ("add", "multiply", "maximum", "minimum", "bitwise_and", "bitwise_or"):  # of any number of inputs
        return functools.reduce(functools.partial(r.apply, name), inputs)
    return r.apply(name, *inputs)


def _trace_node(r: Recording, node: Any, inputs: list[Any]) -> list[Any]:
    op, name = node.op, type(node.op).__name__
    if isinstance(op, OpFromGraph):
        return trace(r, op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
    if not any(isinstance(given, Traced) for given in inputs):
        return _perform(node, inputs)
    if isinstance(op, Elemwise):
        return [_elementwise(r, node, inputs)]
    if isinstance(op, CAReduce):
        axes = range(inputs[0].ndim) if op.axis is None else op.axis
        return [r.reduce(_operation(op), inputs[0], axes)]
    if isinstance(op.core_op if isinstance(op, Blockwise) else op, Dot):
        return [r.apply("matmul", *inputs)]
    if isinstance(op, CheckAndRaise):  # a distribution checks its parameters: where they fail, the density is zero
        return [functools.reduce(lambda value, holds: r.apply("where", holds, value, -np.inf), inputs[1:], inputs[0])]
    if name not in _MOVERS:
        raise MissingOperation(name)
    inputs[_MOVERS[name]] = [r.places(given).astype(float) for given in inputs[_MOVERS[name]]]
    return [moved if name.startswith("Shape") else Traced(r, moved) for moved in _perform(node, inputs)]


def trace(r: Recording, outputs: Sequence[Any], inputs: Mapping[Any, Any]) -> list[Any]:
    """Each output, as `Traced` or as a plain array. `inputs` gives each input variable as one or the other."""
    known = dict(inputs)

    def value(variable: Any) -> Any:
        return variable.data if isinstance(variable, Constant) else known[variable]

    with np.errstate(all="ignore"):
        for node in toposort(outputs, blockers=inputs):
            known.update(zip(node.outputs, _trace_node(r, node, list(map(value, node.inputs))), strict=True))
    return list(map(value, outputs))
