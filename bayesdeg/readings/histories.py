"""Put rows in order, and keep those without a reading only where they record a stress."""

from __future__ import annotations

import numpy as np
import pandas as pd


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
