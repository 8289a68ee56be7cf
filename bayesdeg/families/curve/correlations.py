"""The correlations of a unit's effects, and coordinates in which their matrix is always valid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesdeg.core.errors import InputError
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Values
from bayesdeg.families.curve.algebra import Triangle, cholesky, dot


class Correlations(NamedTuple):
    """`names` has each parameter by its row and column in the lower triangle. Any other pair is independent."""

    effects: Sequence[str]
    names: Mapping[tuple[int, int], str]

    def _entry(self, values: Values, i: int, j: int) -> Any:
        return values[self.names[i, j]] if (i, j) in self.names else 1.0 * (i == j)

    def root(self, values: Values, size: int | None = None) -> Triangle:
        """The Cholesky factor of the matrix of the first `size` effects."""
        size = len(self.effects) if size is None else size
        return cholesky([[self._entry(values, i, j) for j in range(i + 1)] for i in range(size)])

    def check(self, params: Mapping[str, float]) -> None:
        names = list(self.names.values())
        for name in (name for name in names if not abs(params.get(name, 0.0)) < 1):
            raise InputError(f"{name} must be strictly between -1 and 1, not {params[name]:g}.")
        with np.errstate(all="ignore"):
            if names and set(names) <= set(params) and not self.root(params)[-1][-1] > 0:
                raise InputError(f"No effects can have the correlations {', '.join(f'{params[k]:g}' for k in names)}.")

    def parameters(self) -> list[Parameter]:
        """Each one's coordinate is a partial correlation. Together they are LKJ(2)."""
        return [self._parameter(i, j) for i, j in sorted(self.names)]

    def _parameter(self, i: int, j: int) -> Parameter:
        def span(values: Values) -> tuple[Any, Any]:
            """The middle and the half-width of what the earlier correlations leave possible."""
            if j == 0:
                return 0.0, 1.0
            root, row = self.root(values, j + 1), list[Any]()
            for k in range(j):
                row.append((self._entry(values, i, k) - dot(row, root[k])) / root[k][k])
            return dot(row, root[j]), root[j][j] * np.sqrt(1 - dot(row, row))

        name, shape = self.names[i, j], 2 + (sum(column == j for _, column in self.names) - 1) / 2
        given = ", ".join(effect for k, effect in enumerate(self.effects[:j]) if (i, k) in self.names)
        return Parameter(
            name=name,
            coordinate=f"{name}.share",
            definition=f"({name}{' given ' * bool(given)}{given} + 1) / 2",
            prior=Prior("Beta", alpha=shape, beta=shape),
            guess=0.5,
            limits=(5e-5, 1 - 5e-5),
            box=(5e-4, 1 - 5e-4),
            scale=lambda values: 2 * span(values)[1],
            offset=lambda values: span(values)[0] - span(values)[1],
            range=(-1.0, 1.0),
        )
