"""Expressions that stand in for a formula's arguments, and the graph that records what the formula does with them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from bayesdeg.tracer.operations import OPERATIONS

CONSTANT, VARIABLE = "constant", "variable"
_MOST_FACTORS = 64  # the highest power that is written as a product


class MissingOperation(NotImplementedError):
    def __init__(self, name: str) -> None:
        super().__init__(f"The graph interpreter lacks the operation {name}.")
        self.name = name


class Expression(NDArrayOperatorsMixin):
    """A node of a graph. Arithmetic, comparisons and NumPy's elementwise functions on it make new nodes.

    A constant has a `value`. An expression that `has_rows` stands for a column of numbers, which `total` adds up.
    Since `==` makes a node too, look for an expression with `is`, or in a set.
    """

    __hash__ = object.__hash__

    def __init__(
        self,
        graph: ExpressionGraph,
        operation: str,
        operands: tuple[Any, ...],
        has_rows: bool,
        value: float | None = None,
    ) -> None:
        self.graph, self.operation, self.operands = graph, operation, operands
        self.has_rows, self.value, self.index = has_rows, value, len(graph.nodes)
        graph.nodes.append(self)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or set(options) - {"out"}:  # `x += y` makes a new x
            return NotImplemented
        return self.graph.apply(function.__name__, *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function in (np.shape, np.ndim):
            return getattr(self, function.__name__)
        if function is not np.where:
            raise MissingOperation(function.__name__)
        return self.graph.apply("where", *operands)

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("A formula's arguments cannot be turned into arrays. Use them as they come.")

    def __float__(self) -> float:
        raise TypeError("A formula must use NumPy's functions, such as np.exp, in place of float() and those of math.")

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on its arguments. Use np.where, np.minimum or np.maximum.")


class ExpressionGraph:
    """Expressions, each after its operands. An expression that is built twice is kept once.

    Each way of running a graph has a subclass, which lists as `primitives` the operations that it can run.
    """

    primitives: ClassVar[Collection[str]] = [name for name, operation in OPERATIONS.items() if operation.function]

    def __init__(self) -> None:
        self.nodes: list[Expression] = []
        self._known: dict[Any, Expression] = {}

    def variable(self, has_rows: bool = False) -> Expression:
        return Expression(self, VARIABLE, (), has_rows)

    def wrap(self, value: Any) -> Expression:
        """A number as a constant, or an expression as it is."""
        if isinstance(value, Expression):
            return value
        if (key := repr(number := float(value) + 0.0)) not in self._known:
            self._known[key] = self._constant(number)
        return self._known[key]

    def apply(self, name: str, *given: Any) -> Expression:
        """The expression for an operation on these expressions or numbers."""
        operands = tuple(map(self.wrap, given))
        if name in ("add", "multiply", "chain"):  # in one order, with constants first
            operands = tuple(sorted(operands, key=lambda operand: (operand.value is None, operand.index)))
        if (key := (name, *operands)) not in self._known:
            if name not in OPERATIONS:
                raise MissingOperation(name)
            found = self._simplified(name, *operands)
            if found is None:
                found = self._node(name, operands) if name in self.primitives else self._expanded(name, operands)
            self._known[key] = self.wrap(found)
        return self._known[key]

    def partial(self, node: Expression, which: int) -> Any:
        """The derivative of a node in one of its operands."""
        return OPERATIONS[node.operation].partials[which](node, *node.operands)

    def _constant(self, value: float) -> Expression:
        return Expression(self, CONSTANT, (), False, value)

    def _node(self, name: str, operands: tuple[Any, ...]) -> Expression:
        return Expression(self, name, operands, name != "sum" and any(operand.has_rows for operand in operands))

    def _expanded(self, name: str, operands: tuple[Any, ...]) -> Any:
        if expansion := OPERATIONS[name].expansion:
            with contextlib.suppress(MissingOperation):  # the error names what the formula used, not a part of that
                return expansion(*operands)
        raise MissingOperation(name)

    def _simplified(self, name: str, *operands: Any) -> Any:
        """A simpler expression or a number with the same value, if there is one."""
        a, b, function = operands[0], operands[-1], OPERATIONS[name].function
        if function and all(operand.value is not None for operand in operands):
            with np.errstate(all="ignore"):
                return function(*(np.float64(operand.value) for operand in operands))
        if (name, a.value) in (("add", 0), ("multiply", 1), ("chain", 1)):
            return b
        if (name, a.value) == ("chain", 0) or (name, b.value) in (("subtract", 0), ("power", 1)):
            return a
        if name == "where" and a.value is not None:
            return operands[1] if a.value > 0 else b
        if name == "power" and b.value == 0.5:
            return np.sqrt(a)
        if name == "power" and b.value and b.value.is_integer() and abs(b.value) <= _MOST_FACTORS:
            # As a product, since the base may be negative.
            return 1 / a**-b.value if b.value < 0 else np.square(a ** (b.value // 2)) * (a if b.value % 2 else 1.0)
        return None


def ancestry(results: Sequence[Expression], known: Callable[[Expression], bool] = lambda _: False) -> list[Expression]:
    """The results and all that they are made of, in the graph's order. The search stops at `known` expressions."""
    found, waiting = set[Expression](), list(results)
    while waiting:
        if (node := waiting.pop()) not in found and not known(node):
            found.add(node)
            waiting += node.operands
    return sorted(found, key=lambda node: node.index)


def depends_on(results: Sequence[Expression], variables: Sequence[Expression]) -> bool:
    return not set(variables).isdisjoint(ancestry(results))
