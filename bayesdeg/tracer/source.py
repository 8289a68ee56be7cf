"""Expressions written as Python functions, which run on arrays, on PyTensor variables, on expressions and in Numba."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bayesdeg.tracer.graph import Expression, ancestry
from bayesdeg.tracer.operations import OPERATIONS


def statements(results: Sequence[Expression], arguments: Mapping[Expression, str]) -> list[str]:
    """The body of a function that returns the results, from variables with these names. A line is one operation."""
    names, lines = dict(arguments), list[str]()
    for node in ancestry(results, arguments.__contains__):
        names[node] = f"v{len(lines)}" if node.operands else repr(node.value)
        if node.operands:
            lines.append(f"{names[node]} = {node.operation}({', '.join(names[own] for own in node.operands)})")
    return [*lines, f"return {', '.join(names[result] for result in results)}"]


def block(heading: str, body: Sequence[str]) -> list[str]:
    return [f"{heading}:", *(f"    {line}" for line in body)]


def functions(source: str, **replacements: Callable[..., Any]) -> dict[str, Any]:
    """Define the functions in a source made of `statements`. `replacements` stand in for operations, by name."""
    namespace = {name: own.function for name, own in OPERATIONS.items()} | {"inf": math.inf, "nan": math.nan}
    defined: dict[str, Any] = {}
    exec(source, namespace | replacements, defined)  # it holds no text of the user's, only numbers
    return defined
