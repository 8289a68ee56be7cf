"""Derivatives of expressions by the chain rule. They are expressions too, so they can be differentiated again."""

from __future__ import annotations

from collections.abc import Sequence

from bayesdeg.tracer.graph import Expression, ancestry
from bayesdeg.tracer.operations import chain, total


def derivative(result: Expression, variable: Expression) -> Expression:
    """The derivative in one variable, by forward mode. The result may have rows."""
    graph = result.graph
    found = {variable: graph.wrap(1.0)}
    for node in ancestry([result]):
        terms = [chain(found[own], graph.partial(node, i)) for i, own in enumerate(node.operands) if own in found]
        if terms:
            found[node] = total(terms[0]) if node.operation == "sum" else sum(terms[1:], terms[0])
    return found.get(result, graph.wrap(0.0))


def gradient(result: Expression, variables: Sequence[Expression], held: Sequence[Expression] = ()) -> list[Expression]:
    """The derivatives of a result without rows, by reverse mode. The `held` expressions count as constants."""
    graph, moving = result.graph, set(variables)
    zero, nodes = graph.wrap(0.0), ancestry([result], set(held).__contains__)
    for node in nodes:
        if moving.intersection(node.operands):
            moving.add(node)
    # What rows pass back to an expression without rows is summed once, at the end.
    direct, from_rows = {result: graph.wrap(1.0)}, dict[Expression, Expression]()
    for node in reversed(nodes):
        direct[node] = adjoint = direct.get(node, zero) + total(from_rows.get(node, zero))
        for i, operand in enumerate(node.operands):
            if operand in moving:
                to = from_rows if (node.has_rows or node.operation == "sum") and not operand.has_rows else direct
                to[operand] = to.get(operand, zero) + chain(adjoint, graph.partial(node, i))
    return [direct.get(variable, zero) for variable in variables]
