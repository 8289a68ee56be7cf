"""`where`, for data that are already read, and for a column that the reader makes, such as a wide table's units."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import with_code
from bayesdeg.readings.lives import Lives
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.conditions import Conditions, Labels, described, kept_note, rows_where
from bayesdeg.readings.parsing.headings import matching
from bayesdeg.readings.parsing.options import listing, quoted
from bayesdeg.readings.parsing.table import Table
from bayesdeg.readings.readings import Readings


def has_column(table: Table, name: str) -> bool:
    return bool(matching(name, [column.name for column in table.columns]))


def read_where[Data: (Readings, Lives)](
    table: Table, conditions: Conditions, roles: Mapping[str, str | None], read: Callable[[Table], Data]
) -> Data:
    """Apply `read` to the rows that meet the conditions. One on a column that the table lacks is applied after."""
    later = {name: labels for name, labels in conditions.items() if not has_column(table, name)}
    table = rows_where(table, {name: labels for name, labels in conditions.items() if name not in later}, roles)
    return subset(read_with_columns(table, list(later), read), later)


def read_with_columns[Data: Readings | Lives](table: Table, names: list[str], read: Callable[[Table], Data]) -> Data:
    """Read a table that lacks these columns. Unless the reader makes them, the error lists the table's own."""
    try:
        data = read(table)
    except InputError:
        for name in names:
            table.named(name, "selection")
        raise
    for name in names:
        if not _meant(data, name):
            table.named(name, "selection")
    return data


def _headings(data: Readings | Lives) -> dict[str, str]:
    """The columns of `to_frame()` that can choose rows, and the user's heading for each."""
    names = (*data.label_columns, *data.stress_columns, *(("unit", "time") if isinstance(data, Readings) else ()))
    return {name: data.labels.get(name, name) for name in names}


def _meant(data: Readings | Lives, name: str) -> list[str]:
    headings = _headings(data)
    columns = list(headings)
    return [columns[i] for i in matching(name, columns) or matching(name, list(headings.values()))[:1]]


def column_named(data: Readings | Lives, name: str) -> str:
    if len(found := _meant(data, name)) != 1:
        raise InputError(
            f"{data.source} has {'more than one' if found else 'no'} column {name!r} for the selection. "
            f"Choose from {listing(dict.fromkeys(_headings(data).values()), 30)}."
        )
    return found[0]


def labels_from(cells: pd.Series) -> Labels:
    names = {cell: as_name(cell) or None for cell in cells.dropna().unique()}
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return Labels(cells.map(names).to_numpy(dtype=object), numbers)


def subset[Data: (Readings, Lives)](data: Data, conditions: Conditions) -> Data:
    """The readings or lives that meet the conditions."""
    if not conditions:
        return data
    rows = data.to_frame(stress_rows=True) if isinstance(data, Readings) else data.to_frame()
    kept = np.ones(len(rows), bool)
    for name, wanted in conditions.items():
        column = column_named(data, name)
        has = labels_from(rows[column]).having(wanted, f"{data.source}: column {quoted(name)}")
        was_blank = any(quoted(column) in note for note in with_code(data.notes, "unaged_stress"))
        if isinstance(data, Readings) and was_blank:
            # Unaged specimens that were in no oven were given the lowest level. They serve every level.
            is_shared = (rows["time"] == 0) & ~rows["unit"].duplicated(keep=False) & ~has
            is_shared &= rows[column] == rows[column].min()
            rows.loc[is_shared, column] = rows[column][has].min()
            has = has | is_shared.to_numpy()
        kept &= has
    if not kept.any() or (isinstance(data, Readings) and rows["value"][kept].isna().all()):
        raise InputError(f"{data.source} has no row with {described(conditions)}. Choose labels that go together.")
    noted: dict[str, Any] = {"notes": (*data.notes, kept_note(conditions, kept))}
    if isinstance(data, Readings):
        return Readings(rows[kept], **data._details() | noted)
    chosen = data.select(kept)
    return Lives(chosen.to_frame(), **chosen._details() | noted)
