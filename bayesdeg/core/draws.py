"""Draws as arrays by name, with a row for each draw."""

from collections.abc import Mapping
from typing import Any


def count_of(draws: Mapping[str, Any]) -> int:
    return len(next(iter(draws.values())))


def take(draws: Mapping[str, Any], rows: Any) -> dict[str, Any]:
    return {name: column[rows] for name, column in draws.items()}


def thinning(count: int, most: int) -> slice:
    """At most `most` of `count` rows, at even strides."""
    return slice(None, None, -(-count // most))
