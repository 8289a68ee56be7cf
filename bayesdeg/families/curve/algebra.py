"""Linear algebra on short lists of any kind of number: arrays, tensors or symbolic expressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

type Vector = list[Any]
type Triangle = list[list[Any]]  # the rows of a lower triangle


def dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    """The inner product. It stops at the end of the shorter vector, so it takes the rows of a triangle."""
    return sum((a * b for a, b in zip(first, second, strict=False)), 0.0)


def cholesky(matrix: Sequence[Sequence[Any]]) -> Triangle:
    """The lower triangular factor, from the rows of the matrix's lower triangle."""
    root: Triangle = []
    for i, given in enumerate(matrix):
        root.append(row := list[Any]())
        for j in range(i + 1):
            rest = given[j] - dot(row[:j], root[j][:j])
            row.append(np.sqrt(rest) if i == j else rest / root[j][j])
    return root


def forward(root: Triangle, vector: Sequence[Any]) -> Vector:
    """root⁻¹ · vector."""
    solved: Vector = []
    for row, entry in zip(root, vector, strict=True):
        solved.append((entry - dot(row, solved)) / row[-1])
    return solved


def backward(root: Triangle, vector: Sequence[Any]) -> Vector:
    """root⁻ᵀ · vector."""
    solved: Vector = []
    for i in reversed(range(len(root))):
        solved.insert(0, (vector[i] - dot([row[i] for row in root[i + 1 :]], solved)) / root[i][i])
    return solved


def orthonormal(vectors: Sequence[Vector]) -> list[Vector]:
    """The Gram-Schmidt process."""
    axes: list[Vector] = []
    for vector in vectors:
        shares = [dot(vector, axis) for axis in axes]
        rest = [entry - dot(shares, [axis[i] for axis in axes]) for i, entry in enumerate(vector)]
        length = np.sqrt(dot(rest, rest))
        axes.append([entry / length for entry in rest])
    return axes
