"""The tracer's graph for `kernels.machine`. An expression is a number for each unit or, with rows, for each reading.

Work on rows is nearly all the cost of a likelihood, so the graph moves out of them whatever it can.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesdeg.families.curve.kernels.machine import CODES
from bayesdeg.tracer.graph import Expression, ExpressionGraph
from bayesdeg.tracer.operations import chain, total


class RowGraph(ExpressionGraph):
    """For tanh and the derivative of expm1 it takes cheaper forms, since a curve needs only absolute accuracy."""

    primitives = CODES

    def partial(self, node: Expression, which: int) -> Any:
        return node + 1 if node.operation == "expm1" else super().partial(node, which)

    def _simplified(self, name: str, *operands: Any) -> Any:
        a, b = operands[0], operands[-1]
        if (simpler := super()._simplified(name, *operands)) is not None:
            return simpler
        if a.value == 0 and name in ("multiply", "divide", "sum"):
            return 0.0
        if name in ("sum", "chain", "add") and (a.has_rows or b.has_rows):
            return _factored(name, a, b)
        if name == "divide" and a.has_rows and not b.has_rows:
            return a * (1 / b)
        if name == "tanh":
            return 1 - 2 / (np.exp(2 * a) + 1)
        if name == "where" and operands[1] is b:
            return b
        if name == "log" and a.operation == "exp":
            return a.operands[0]
        if name == "log" and a.operation == "multiply" and "exp" in [factor.operation for factor in a.operands]:
            return np.log(a.operands[0]) + np.log(a.operands[1])
        return None


def _factors(node: Expression) -> tuple[Expression, Expression]:
    """The node as a factor without rows times a factor with rows. Either may be 1."""
    if not node.has_rows:
        return node, node.graph.wrap(1.0)
    if node.operation in ("multiply", "chain") and not all(operand.has_rows for operand in node.operands):
        outer, inner = sorted(node.operands, key=lambda operand: operand.has_rows)
        return chain(outer, _factors(inner)[0]), _factors(inner)[1]
    return node.graph.wrap(1.0), node


def _factored(name: str, a: Expression, b: Expression) -> Expression | None:
    """Take out the factors that all rows share: Σ c·x = c·Σ x, (c·x)(d·y) = (c·d)(x·y), and c·x + d·x = (c + d)·x."""
    (a_outer, a_inner), (b_outer, b_inner) = _factors(a), _factors(b)
    if name == "add":
        return chain(a_outer + b_outer, a_inner) if a_inner is b_inner else None
    if all(inner is own or not own.has_rows for inner, own in ((a_inner, a), (b_inner, b))):
        return None
    return chain(a_outer, total(a_inner)) if name == "sum" else chain(chain(a_outer, b_outer), chain(a_inner, b_inner))
