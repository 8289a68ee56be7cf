"""A compiled likelihood as a PyTensor Op, with its gradient.

Compiled graphs reach the kernel through a C symbol. Linked in, it would be optimised again for every new graph.
"""

from __future__ import annotations

import functools
import importlib
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from llvmlite import binding
from numba import types
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph import Apply, Op

from bayesdeg.inference.internals import register_with_numba
from bayesdeg.numerics.cache import source_digest
from bayesdeg.numerics.pointers import LIKELIHOOD_SIGNATURE, likelihood_entry


class _KernelOp(Op):
    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel  # a module's name, so that the Op can be pickled

    def evaluate(self, weights: np.ndarray, *inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        theta, y, layout, reals = map(np.ascontiguousarray, inputs)
        values, gradient = np.empty(len(y)), np.empty(len(theta))
        evaluate = importlib.import_module(self.kernel).evaluate
        evaluate(theta, y, np.ascontiguousarray(weights), layout, reals, values, gradient, np.empty((0, 0)))
        return values, gradient


class UnitLogLikelihood(_KernelOp):
    """(theta, y, layout, reals) to each unit's log-likelihood, and the gradient of their sum."""

    def make_node(self, theta: Any, y: Any, layout: Any, reals: Any) -> Apply:
        kinds = {"float64": (theta, y, reals), "int64": (layout,)}
        (theta, y, reals), (layout,) = ([pt.as_tensor(a).astype(kind) for a in group] for kind, group in kinds.items())
        return Apply(self, [theta, y, layout, reals], [pt.dvector(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = self.evaluate(np.ones(len(inputs[1])), *inputs)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("The likelihood has no second derivative; take differences of its gradient.")
        return [
            _WeightedGradient(self.kernel)(cotangents[0], outputs[1], *inputs),
            grad_not_implemented(self, 1, inputs[1]),
            grad_undefined(self, 2, inputs[2]),
            grad_not_implemented(self, 3, inputs[3]),
        ]


class _WeightedGradient(_KernelOp):
    """The gradient of a weighted sum over units. Equal weights, the usual case, reuse that of the plain sum."""

    def make_node(self, weights: Any, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(weights).astype("float64"), *inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        weights, gradient, *rest = inputs
        outputs[0][0] = weights[0] * gradient if (weights == weights[0]).all() else self.evaluate(weights, *rest)[1]


@functools.cache
def _link(kernel: str) -> Any:
    """A Numba function that calls a kernel's C entry."""
    symbol = kernel.replace(".", "_")
    binding.add_symbol(symbol, likelihood_entry(kernel).address)
    external = types.ExternalFunction(symbol, LIKELIHOOD_SIGNATURE)

    def call(weights: Any, theta: Any, y: Any, layout: Any, reals: Any) -> tuple[np.ndarray, np.ndarray]:
        values, gradient = np.empty(len(y)), np.empty(len(theta))
        sizes = np.array([len(theta), y.shape[0], y.shape[1], len(layout), len(reals)])
        theta, y = np.ascontiguousarray(theta), np.ascontiguousarray(y)
        layout, reals = np.ascontiguousarray(layout), np.ascontiguousarray(reals)
        external(
            sizes.ctypes, theta.ctypes, y.ctypes, weights.ctypes, layout.ctypes, reals.ctypes, values.ctypes,
            gradient.ctypes,
        )  # fmt: skip
        return values, gradient

    return numba.njit(call)


def _funcify_likelihood(op: UnitLogLikelihood, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    call = _link(op.kernel)

    @numba.njit
    def unit_log_likelihood(theta: Any, y: Any, layout: Any, reals: Any) -> Any:
        return call(np.ones(len(y)), theta, y, layout, reals)

    return unit_log_likelihood, f"likelihood{op.kernel}{source_digest(__file__)}"


def _funcify_gradient(op: _WeightedGradient, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    call = _link(op.kernel)

    @numba.njit
    def weighted_gradient(weights: Any, gradient: Any, theta: Any, y: Any, layout: Any, reals: Any) -> Any:
        for weight in weights:
            if weight != weights[0]:
                return call(np.ascontiguousarray(weights), theta, y, layout, reals)[1]
        scaled = np.empty(len(gradient))
        for index in range(len(gradient)):
            scaled[index] = weights[0] * gradient[index]
        return scaled

    return weighted_gradient, f"gradient{op.kernel}{source_digest(__file__)}"


register_with_numba(UnitLogLikelihood, _funcify_likelihood)
register_with_numba(_WeightedGradient, _funcify_gradient)
