"""A tape: a list of scalar operations, run forwards for its values and backwards for their gradient.

A row of `code` is (operation, result, a, b, test); all but the first are places in `values`. Only "where" has a test,
and is a if that is positive, and otherwise b. One compiled loop runs any tape, so a new graph compiles nothing.
"""

from __future__ import annotations

from typing import Any

from bayesdeg.numerics.jit import Floats, Ints, jit
from bayesdeg.numerics.simd import inline
from bayesdeg.tracer.graph import ExpressionGraph
from bayesdeg.tracer.operations import OPERATIONS
from bayesdeg.tracer.source import block, functions, statements

CODES = {name: code for code, name in enumerate(ExpressionGraph.primitives)}


@inline
def _where(test: float, positive: float, other: float) -> float:
    return positive if test > 0 else other


def _written_step() -> Any:
    """step(code, a, b, test) gives an operation's value and its derivatives in a and b, by the tracer's rules."""
    graph, body = ExpressionGraph(), list[str]()
    a, b, test = (graph.variable() for _ in range(3))
    for name, code in CODES.items():
        operands = (test, a, b) if name == "where" else (a, b)[: len(OPERATIONS[name].partials)]
        result = graph.apply(name, *operands)
        partials = {operand: graph.partial(result, i) for i, operand in enumerate(operands)}
        results = [result, *(graph.wrap(partials.get(operand, 0.0)) for operand in (a, b))]
        body += block(f"if code == {code}", statements(results, {a: "a", b: "b", test: "test"}))
    source = block("def step(code, a, b, test)", [*body, "return nan, nan, nan"])
    return functions("\n".join(source), where=_where)["step"]


_step = inline(_written_step())


@jit
def run(code: Ints, values: Floats, partials: Floats) -> None:
    """Fill each row's result, and its partial derivatives in a and in b."""
    for row in range(len(code)):
        a, b, test = values[code[row, 2]], values[code[row, 3]], values[code[row, 4]]
        values[code[row, 1]], partials[row, 0], partials[row, 1] = _step(code[row, 0], a, b, test)


@jit
def pull_back(code: Ints, partials: Floats, gradient: Floats) -> None:
    """Carry `gradient`, which has a place for each value, from the results back to the inputs."""
    for row in range(len(code) - 1, -1, -1):
        weight = gradient[code[row, 1]]
        if weight != 0:  # a branch not taken may hold infinities
            for side in range(2):
                if partials[row, side] != 0:
                    gradient[code[row, 2 + side]] += weight * partials[row, side]
