"""Readings arranged for the path kernel: units that share a design share its work."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdeg.numerics.jit import Ints, pack


def _starts(lengths: Sequence[int]) -> Ints:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


class Cohorts:
    """Built from rows of unit, time, value and stresses, sorted by unit and time.

    A row whose value is NaN only carries a stress. A unit with no other kind of row is left out.
    """

    def __init__(self, rows: pd.DataFrame, columns: Sequence[str], flags: Sequence[int], share_clocks: bool) -> None:
        rows = rows[rows["unit"].isin(rows.loc[rows["value"].notna(), "unit"].unique())]
        unit_codes, units = pd.factorize(rows["unit"])
        times, values = rows["time"].to_numpy(), rows["value"].to_numpy()
        edges = _starts(np.bincount(unit_codes).tolist())
        self.units = tuple(units)
        self.conditions, conditions = _conditions(rows[list(columns)], unit_codes, times, edges)

        self.rows, self.row_conditions = rows, conditions
        scored = ~np.isnan(values)
        self.counts = np.bincount(unit_codes[scored]).astype(np.int64)
        self.y, self.times = self.padded(values[scored]), self.padded(times[scored])
        self.reading_conditions = self.padded(conditions[scored])
        self.unit_conditions = [np.unique(conditions[a:b]) for a, b in itertools.pairwise(edges)]

        clocks: dict[object, dict[object, list[int]]] = {}
        for unit, (first, last) in enumerate(itertools.pairwise(edges)):
            cohort = tuple(column[first:last].tobytes() for column in (times, conditions, scored))
            clock = self.times[unit, : self.counts[unit]].tobytes() if share_clocks else cohort
            clocks.setdefault(clock, {}).setdefault(cohort, []).append(unit)
        members = [members for cohorts in clocks.values() for members in cohorts.values()]
        spans = [slice(edges[units[0]], edges[units[0] + 1]) for units in members]
        readings = [np.flatnonzero(scored[span]) for span in spans]
        self.reals = np.concatenate([times[span] for span in spans])
        self.parts: list[ArrayLike] = [  # in the order of `path_likelihood.FLAGS` and its siblings
            [*flags, np.diff(edges).max()],
            _starts([len(cohorts) for cohorts in clocks.values()]),
            _starts([span.stop - span.start for span in spans]),
            np.concatenate([conditions[span] for span in spans]),
            _starts([len(own) for own in readings]),
            np.concatenate(readings),
            _starts([len(units) for units in members]),
            np.concatenate(members),
        ]
        self.layout = pack(self.parts)

    def padded(self, values: np.ndarray) -> np.ndarray:
        """A value for each reading, over (unit, reading). A unit's last is repeated to fill its row."""
        places = np.minimum(np.arange(self.counts.max()), self.counts[:, None] - 1)
        return values[_starts(self.counts.tolist())[:-1, None] + places]


def _conditions(stress: pd.DataFrame, units: Ints, times: np.ndarray, edges: Ints) -> tuple[pd.DataFrame, Ints]:
    """The distinct stresses that acted, and each row's index into them.

    A row that ends an interval of no length, as at t = 0, takes the stress of its neighbour.
    """
    if not len(stress.columns):
        return pd.DataFrame(index=[0]), np.zeros(len(times), dtype=np.int64)
    previous = np.r_[0.0, times[:-1]]
    previous[edges[:-1]] = 0.0
    source = pd.Series(np.where(times > previous, np.arange(len(times)), np.nan))
    source = source.groupby(units).ffill().groupby(units).bfill()
    # A unit read only at t = 0 was under no stress, so any that acted will do.
    source = source.fillna(source.dropna().iloc[0] if source.notna().any() else 0)
    acted = stress.iloc[source.to_numpy(dtype=np.int64)]
    acted = acted.assign(unit=stress["unit"].to_numpy()) if "unit" in stress else acted
    keys = acted.assign(unit=units) if "unit" in stress else acted  # units keep their order, not that of their names
    codes = keys.groupby(list(stress.columns)).ngroup().to_numpy(dtype=np.int64)
    return acted.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True), codes
