"""The tracer's graph for a tape. An expression is an array, and each operation adds a row for each element."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesdeg.inference.tape.kernel import CODES
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.tracer.graph import VARIABLE, Expression, ExpressionGraph


class Traced(Expression):
    """An array whose elements are at these `places` among the tape's values."""

    graph: Recording
    owner = None  # code that takes PyTensor variables knows by this attribute that it cannot look at the values

    def __init__(self, recording: Recording, places: Any, value: float | None = None) -> None:
        super().__init__(recording, VARIABLE, (), False, value)  # the tape's rows say how it is made
        self.places = np.asarray(places, dtype=np.int64)
        self.shape, self.ndim = self.places.shape, self.places.ndim

    def __getitem__(self, index: Any) -> Traced:
        return Traced(self.graph, self.places[index])


class Recording(ExpressionGraph):
    """A tape as it is written. The first `inputs` values are the inputs."""

    primitives = CODES

    def __init__(self, inputs: int) -> None:
        super().__init__()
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

    def wrap(self, value: Any) -> Any:
        return super().wrap(value) if isinstance(value, Traced) or not np.ndim(value) else self._constant(value)

    def apply(self, name: str, *given: Any) -> Any:
        return self._matmul(*map(self.wrap, given)) if name == "matmul" else super().apply(name, *given)

    def reduce(self, name: str, array: Traced, axes: Sequence[int]) -> Traced:
        """Fold an operation over these axes. It combines halves, so that a long sum takes few calls."""
        kept = [length for axis, length in enumerate(array.shape) if axis not in axes]
        places = np.moveaxis(array.places, axes, range(len(axes))).reshape(-1, *kept)
        while half := len(places) // 2:
            combined = self.apply(name, Traced(self, places[:half]), Traced(self, places[half : 2 * half]))
            places = np.concatenate([combined.places, places[2 * half :]])
        return Traced(self, places[0])

    def _matmul(self, a: Traced, b: Traced) -> Traced:
        products = a * b if b.ndim == 1 else a[..., None] * (b[..., None, :, :] if a.ndim > 1 else b)
        return self.reduce("add", products, [products.ndim - min(b.ndim, 2)])

    def _constant(self, value: Any) -> Traced:
        return Traced(self, self.places(value), None if np.ndim(value) else value)

    def _node(self, name: str, operands: tuple[Any, ...]) -> Traced:
        operands = (*operands[1:], operands[0]) if name == "where" else operands  # a row has its test last
        result = self.places(np.zeros(np.broadcast(*(operand.places for operand in operands)).shape))
        rows = np.empty((*result.shape, 5), dtype=np.int64)
        rows[..., 0], rows[..., 1] = CODES[name], result
        for column, operand in enumerate((operands * 3)[:3], start=2):
            rows[..., column] = operand.places
        self._rows.append(rows.reshape(-1, 5))
        return Traced(self, result)

    def _simplified(self, name: str, *operands: Any) -> Any:
        if name == "where" and operands[0].value is not None:  # the branch that is taken, in the shape of both
            return Traced(self, np.where(operands[0].value > 0, operands[1].places, operands[2].places))
        return super()._simplified(name, *operands)
