"""Stress histories as steps of constant stress, and the rows of readings that record them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Histories:
    """The stress histories of a table of readings or of lives. A step lasts until the next, and the last for ever."""

    of_row: NDArray[np.int64]  # the history that each row of the table belongs to
    first_steps: NDArray[np.int64]  # of each history, and then the number of steps
    begins: NDArray[np.float64]  # of each step
    stress: pd.DataFrame  # of each step

    @classmethod
    def of_readings(cls, rows: pd.DataFrame, columns: list[str]) -> Histories:
        """One for each unit, from rows of unit, time and stresses that are sorted by unit and time.

        A row's stress acted over the interval that ends at it. A unit read only at t = 0 has that of its last row.
        """
        units, times = pd.factorize(rows["unit"])[0], rows["time"].to_numpy()
        previous = np.where(np.diff(units, prepend=-1) != 0, 0.0, np.roll(times, 1))
        acted = np.flatnonzero((times > previous) | ((times == 0) & (np.diff(units, append=-1) != 0)))
        is_new = np.diff(units[acted], prepend=-1) != 0
        for levels in (rows[column].to_numpy()[acted] for column in columns):
            is_new[1:] |= levels[1:] != levels[:-1]
        firsts = acted[is_new]
        first_steps = np.r_[0, np.cumsum(np.bincount(units[firsts]))]
        return cls(units, first_steps, previous[firsts], rows[columns].iloc[firsts].reset_index(drop=True))

    @property
    def are_constant(self) -> bool:
        return len(self.begins) == len(self.first_steps) - 1

    def steps(self, history: int) -> slice:
        return slice(*self.first_steps[history : history + 2])

    def steps_at(self, times: NDArray[np.float64]) -> NDArray[np.int64]:
        """The step in which each row is at its own time. A step includes its end."""
        if self.are_constant:
            return self.of_row
        # Complex numbers sort by their real part and then their imaginary: here, by history and then by time.
        of_step = np.repeat(np.arange(len(self.first_steps) - 1), np.diff(self.first_steps))
        after = np.searchsorted(of_step + 1j * self.begins, self.of_row + 1j * times)
        return np.maximum(after - 1, self.first_steps[self.of_row])

    def last_stress(self) -> pd.DataFrame:
        """A row for each history."""
        return self.stress.iloc[self.first_steps[1:] - 1]

    def varying(self) -> list[str]:
        """The stresses that change within a history."""
        if self.are_constant:
            return []
        changes = self.stress.ne(self.stress.shift()).drop(index=self.first_steps[:-1]).any()
        return list(changes.index[changes])


def in_order(rows: pd.DataFrame, stresses: list[str]) -> pd.DataFrame:
    """Sort by unit and time, with readings before rows that have none."""
    rows = rows.iloc[np.lexsort((rows["value"].isna(), rows["time"], rows["unit"]))]
    moment = (~_same_as(rows[["unit", "time"]], 1)).cumsum()
    if moment[-1] == len(rows):
        return rows
    # Repeats are sorted by value, so that the order of the file's rows does not matter. But if their stresses
    # differ it does: the first acted up to that time.
    steps = moment[1:][(np.diff(moment) == 0) & ~_same_as(rows[stresses], 1)[1:] & rows["value"].notna().to_numpy()[1:]]
    return rows.iloc[np.lexsort((np.where(np.isin(moment, steps), 0, rows["value"]), moment))]


def without_idle_rows(rows: pd.DataFrame, is_text: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Drop the sorted rows that have no reading, except those after which the stress changes.

    `is_text` has a column for each stress, which marks the cells that are neither numbers nor blank. `labels` are
    the columns of text that could be stresses.
    """
    stresses, is_reading = list(is_text.columns), rows["value"].notna()
    if is_reading.all() or not (stresses or labels):
        return rows[is_reading]
    last = rows["time"].where(is_reading).groupby(rows["unit"]).transform("max")
    ends_interval = (rows["time"] > 0) & (rows["time"] < last) & ~_same_as(rows[["unit", "time"]], 1)
    rows = rows[is_reading | ends_interval].copy()
    is_reading = rows["value"].notna()
    for name in stresses:
        # A row with neither a reading nor this stress is as good as absent: the next row's stress covers it.
        absent = rows[name].isna() & ~is_reading & ~is_text[name].loc[rows.index]
        rows[name] = rows[name].fillna(np.inf).mask(absent).bfill().replace(np.inf, np.nan)
    rows[labels] = rows[labels].bfill()
    return rows[is_reading | ~_same_as(rows[stresses + labels], -1)]


def _same_as(frame: pd.DataFrame, shift: int) -> np.ndarray:
    """Whether each row equals the one before it (shift 1) or after it (shift -1)."""
    other = frame.shift(shift)
    return np.asarray(((frame == other) | (frame.isna() & other.isna())).all(axis=1), dtype=bool)
