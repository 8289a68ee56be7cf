"""Draws as arrays by name, with a row for each draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


def count_of(draws: Mapping[str, Any]) -> int:
    return len(next(iter(draws.values())))


def take(draws: Mapping[str, Any], rows: Any) -> dict[str, Any]:
    return {name: column[rows] for name, column in draws.items()}


def thinning(count: int, most: int) -> slice:
    """At most `most` of `count` rows, at even strides."""
    return slice(None, None, -(-count // most))


def evenly(size: int, count: int) -> NDArray[np.int64]:
    """`count` places spread over `size`."""
    return ((np.arange(count) + 0.5) * size / max(count, 1)).astype(np.int64)


def by_weight(weights: NDArray[np.float64], count: int) -> NDArray[np.intp]:
    """`count` places, evenly along the sum of the weights."""
    sums = np.cumsum(weights)
    return np.searchsorted(sums, sums[-1] * (np.arange(count) + 0.5) / count)


def some[T](items: list[T], most: int) -> list[T]:
    """At most `most` of the items, evenly spaced, including the first and the last."""
    return items if len(items) <= most else [items[round(place)] for place in np.linspace(0, len(items) - 1, most)]


def as_draw(params: Mapping[str, float]) -> dict[str, Any]:
    """One set of parameters as draws of length one."""
    return {name: np.array([value], dtype=float) for name, value in params.items()}


def as_columns(draws: Mapping[str, Any]) -> dict[str, Any]:
    """The draws as columns, which broadcast against a row of times or stresses."""
    return {name: column[:, None] for name, column in draws.items()}
