"""Each unit's log-likelihood and own effects, over the draws. They are worked out only when they are read.

They are most of a posterior's size and much of its cost, and most analyses never look at them. To xarray they are
like the variables of a file that is open: shapes are known, and a part can be selected before anything is loaded.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesdeg.core.capacity import table_of_draws
from bayesdeg.core.draws import take
from bayesdeg.core.progress import stage
from bayesdeg.numerics.jit import Floats, Ints

if TYPE_CHECKING:
    from bayesdeg.inference.problem import Problem

LOG_LIKELIHOOD = "log_likelihood"
_MOST_DRAWS, _MOST_CELLS = 256, 250_000  # at a time; cells are draws × units
_ORDINARY_CELLS = 4_000_000  # up to here all the variables are worked out together, and saved with the fit


class UnitDraws:
    """`columns` are the draws, and `record` is the posterior's, from which the sampler's own problem is made again."""

    def __init__(
        self,
        model: Any,
        data: Any,
        columns: Mapping[str, Floats],
        record: Mapping[str, Any],
        problem: Problem | None = None,
    ) -> None:
        if problem is not None:
            self.problem = problem
        self._model, self._data, self._columns, self._record = model, data, columns, record
        self._count, self._kept = len(next(iter(columns.values()))), dict[str, Floats]()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "problem"}

    @functools.cached_property
    def problem(self) -> Problem:
        problem, start = self._model.problem(self._data), self._record.get("start")
        problem = problem.exactly() if self._record.get("sampler", {}).get("exact") else problem
        return problem.for_sampler(start) if start else problem

    @property
    def are_few(self) -> bool:
        return self._count * len(self.problem.units) <= _ORDINARY_CELLS

    def _pieces(self, problem: Problem, rows: Ints) -> Iterator[tuple[slice, dict[str, Any]]]:
        """The places in `rows` of each piece, and its values."""
        step = min(_MOST_DRAWS, max(_MOST_CELLS // max(len(problem.y), 1), 1))
        for start in range(0, len(rows), step):
            some = slice(start, min(start + step, len(rows)))
            yield some, problem.constants | take(self._columns, rows[some])

    def totals(self, rows: slice = slice(None)) -> Floats:
        """The log-likelihood of all the units together, at these draws."""
        pieces = self._pieces(self.problem, np.arange(self._count)[rows])
        with np.errstate(under="ignore"):
            return np.concatenate([self.problem.totals(values, some.stop - some.start) for some, values in pieces])

    @functools.cached_property
    def names(self) -> list[str]:
        return list(self._drawn(self.problem, np.arange(1), None))

    def _drawn(self, problem: Problem, rows: Ints, only: str | None) -> dict[str, Floats]:
        found, rng = dict[str, Floats](), np.random.default_rng(self._record["seed"])
        with np.errstate(under="ignore"), stage("each unit's own draws"):
            for some, values in self._pieces(problem, rows):
                for name, draws in problem.unit_draws(problem.thetas(values, some.stop - some.start), rng).items():
                    if only in (None, name):
                        if name not in found:
                            found[name] = table_of_draws(f"Each unit's {name}", len(rows), len(problem.y))
                        found[name][some] = draws
        return found

    def read(self, name: str, rows: Ints, units: Ints) -> Floats:
        if not (len(rows) and len(units)):
            return np.empty((len(rows), len(units)))
        if name not in self._kept:
            if not self.are_few and (part := self.problem.of_units(units)):
                return self._drawn(part, rows, name)[name]
            self._kept |= self._drawn(self.problem, np.arange(self._count), None if self.are_few else name)
        return self._kept[name][np.ix_(rows, units)]

    def variables(self, shape: tuple[int, int]) -> dict[str, xr.Variable]:
        """Over (chain, draw, unit), wrapped as xarray wraps the arrays of a file."""
        arrays: dict[str, Any] = {name: indexing.LazilyIndexedArray(_Unread(self, name, shape)) for name in self.names}
        return {
            name: xr.Variable(("chain", "draw", "unit"), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(array)))
            for name, array in arrays.items()
        }


class _Unread(BackendArray):
    def __init__(self, source: UnitDraws, name: str, shape: tuple[int, int]) -> None:
        self._source, self._name = source, name
        self.shape, self.dtype = (*shape, len(source.problem.units)), np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._outer)

    def _outer(self, key: tuple[Any, ...]) -> Floats:
        chains, draws, units = (np.arange(size)[own] for size, own in zip(self.shape, key, strict=True))
        rows = np.add.outer(chains * self.shape[1], draws)
        return self._source.read(self._name, np.ravel(rows), np.ravel(units)).reshape(rows.shape + units.shape)
