"""Readings arranged for the kernels. Units with the same times and stress history form a cohort, and share work."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdeg.numerics.clock import UnitSteps
from bayesdeg.numerics.jit import Floats, Ints, pack
from bayesdeg.readings.histories import Histories


def _starts(lengths: Sequence[int]) -> Ints:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


class Cohorts:
    """Built from rows of unit, time, value and stresses, sorted by unit and time.

    A row whose value is NaN only carries a stress. A unit with no other kind of row is left out. `conditions` are the
    distinct stresses that acted, and `steps.clock(log_rates).at(times)` is the clock at each reading.

    With `share_clocks`, cohorts read at the same times share their noise's covariance.
    """

    def __init__(self, rows: pd.DataFrame, columns: Sequence[str], share_clocks: bool) -> None:
        rows = rows[rows["unit"].isin(rows.loc[rows["value"].notna(), "unit"].unique())]
        histories = Histories.of_readings(rows, list(columns))
        unit_codes, times, values = histories.of_row, rows["time"].to_numpy(), rows["value"].to_numpy()
        edges = _starts(np.bincount(unit_codes).tolist())
        self.rows, self.units, last_times = rows, tuple(rows["unit"].unique()), times[edges[1:] - 1]
        self.conditions, of_step = _conditions(histories, last_times)
        self.steps = _unit_steps(histories, of_step, last_times)

        scored, conditions = ~np.isnan(values), of_step[histories.steps_at(times)]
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
        self._parts: list[ArrayLike] = [  # in the order of FLAGS to UNIT_ORDER in `path.kernels.likelihood`
            [np.diff(edges).max()],
            _starts([len(cohorts) for cohorts in clocks.values()]),
            _starts([span.stop - span.start for span in spans]),
            np.concatenate([conditions[span] for span in spans]),
            _starts([len(own) for own in readings]),
            np.concatenate(readings),
            _starts([len(units) for units in members]),
            np.concatenate(members),
        ]

    def layout(self, flags: Sequence[int], *more: ArrayLike) -> Ints:
        """For a kernel, with its own `flags` and any `more` parts."""
        return pack([np.r_[flags, self._parts[0]], *self._parts[1:], *more])

    def padded(self, values: np.ndarray) -> np.ndarray:
        """A value for each reading, over (unit, reading). A unit's last is repeated to fill its row."""
        places = np.minimum(np.arange(self.counts.max()), self.counts[:, None] - 1)
        return values[_starts(self.counts.tolist())[:-1, None] + places]


def _conditions(histories: Histories, last_times: Floats) -> tuple[pd.DataFrame, Ints]:
    """The distinct stresses that acted, and each step's place among them."""
    stress, sizes = histories.stress, np.diff(histories.first_steps)
    if not len(stress.columns):
        return pd.DataFrame(index=[0]), np.zeros(len(stress), dtype=np.int64)
    # A unit read only at t = 0 was under no stress, so any that acted will do.
    has_acted = np.repeat(last_times > 0, sizes)
    acted = keys = stress.iloc[np.where(has_acted, np.arange(len(stress)), has_acted.argmax())]
    if "unit" in stress:  # units keep their order, not that of their names
        acted = acted.assign(unit=stress["unit"].to_numpy())
        keys = acted.assign(unit=np.repeat(np.arange(len(sizes)), sizes))
    codes = keys.groupby(list(stress.columns)).ngroup().to_numpy(dtype=np.int64)
    return acted.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True), codes


def _unit_steps(histories: Histories, conditions: Ints, last_times: Floats) -> UnitSteps:
    first = histories.first_steps[:, None]
    places = first[:-1] + np.arange(np.diff(histories.first_steps).max())
    own = np.minimum(places, first[1:] - 1)
    return UnitSteps(np.where(own == places, histories.begins[own], last_times[:, None]), conditions[own])
