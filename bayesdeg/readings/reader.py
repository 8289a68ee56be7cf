"""`read`: a file or a frame to `Readings`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.readings.histories import in_order, without_idle_rows
from bayesdeg.readings.outliers import outlying_readings
from bayesdeg.readings.parsing.headings import has_role
from bayesdeg.readings.parsing.layouts import LAYOUTS, Layout, find_layout
from bayesdeg.readings.parsing.melting import melt, reading_cell
from bayesdeg.readings.parsing.options import Options, listing
from bayesdeg.readings.parsing.sources import Source, load_table
from bayesdeg.readings.parsing.stresses import (
    Stress,
    Stresses,
    named_stresses,
    note_unused,
    other_numbers,
    stress_values,
    unit_levels,
)
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.parsing.times import elapsed
from bayesdeg.readings.parsing.units import warn_of_twins
from bayesdeg.readings.readings import CORE_COLUMNS, Readings

_OUTLIERS_NAMED = 5


def read(
    path_or_frame: Source | Readings,
    *,
    unit: str | None = None,
    time: str | None = None,
    value: str | None = None,
    stress: Stress | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    time_unit: str | None = None,
    start: str | None = None,
) -> Readings:
    """Read degradation readings from a CSV, TSV or xlsx file, or a DataFrame, long or wide.

    Most files need no arguments. What is ambiguous raises an `InputError` that names the argument to pass, and
    what was assumed or left out is in the result's `notes`.

    Parameters
    ----------
    unit, time, value
        The headings of these columns; or their letters, if the table has no header.
    stress
        A heading, a list of headings, or a mapping from a name to a heading, a number or `{unit: number}`.
        Only these are kept, and they must be complete. By default every other numeric column is kept.
    sheet
        A workbook's sheet: its name, or its position from 0.
    layout
        "long" (a row for each reading), "wide" (a column for each unit) or "single" (all rows are one unit).
    encoding
        A text file's encoding, such as "cp1251".
    decimal
        The decimal mark, "." or ",".
    dayfirst
        Whether 01/02/2024 is the first of February.
    time_unit
        What dates are converted to: "seconds", "minutes", "hours" (the default), "days", "weeks" or "years".
    start
        When time is 0: "first" (the earliest row), "unit" (each unit's first reading) or a date, "2024-01-31".
    """
    options = Options(sheet=sheet, encoding=encoding, decimal=decimal, dayfirst=dayfirst, time_unit=time_unit)
    if layout is not None:
        require_choice("layout", layout, LAYOUTS)
    if isinstance(path_or_frame, Readings):
        if options != Options() or any(given is not None for given in (unit, time, value, stress, layout, start)):
            raise InputError("These readings are already read. To read them another way, pass their .to_frame().")
        return path_or_frame
    table = load_table(path_or_frame, options, time)
    named = named_stresses(table, stress)
    found = find_layout(table, {"unit": unit, "time": time, "value": value}, list(named.columns.values()), layout)
    return assemble(found, None if stress is None else named, start)


def read_design(frame: Source | Readings) -> Readings:
    """Read a test plan, a table of unit, time and stresses, as `Readings` whose values are all 0."""
    if isinstance(frame, Readings):
        rows = frame.to_frame(stress_rows=True)
        return Readings(rows.assign(value=rows["value"].abs() * 0), source=frame.source, labels=frame.labels)
    table = load_table(frame, Options())
    table.columns = [column for column in table.columns if column.heading != "value"]
    return assemble(find_layout(table, {"unit": None, "time": None}, [], None), None, None)


def assemble(layout: Layout, named: Stresses | None, start: str | None) -> Readings:
    numerals, table = layout.numerals, layout.numerals.table
    melted = melt(layout)
    columns = _stress_columns(layout, named)
    rows = melted.rows[melted.rows["time"].notna()].copy()
    rows["time"] = elapsed(rows, melted.times, start, table.origin)
    positions = rows.index.to_numpy() % len(table.rows)
    for name, column in columns.items():
        rows[name] = stress_values(numerals, name, column)[positions]
    is_text = pd.DataFrame({name: numerals[c].is_text[positions] for name, c in columns.items()}, index=rows.index)
    rows = without_idle_rows(in_order(rows, list(columns)), is_text)

    flaws = _flaws(table, rows, columns, melted.units, strict=named is not None)
    present, codes = np.unique(rows["unit"], return_inverse=True)
    units = [melted.units[code] for code in present]
    for name, given in named.levels.items() if named else ():
        rows[name] = unit_levels(name, given, units)[codes]
    if layout.values:
        _note_missing(layout, melted.rows, rows, [name for name in set(melted.units) - set(units) if name])
        _note_repeats(layout, rows[rows["value"].notna()])
        _warn_of_outliers(layout, rows[rows["value"].notna()])
    warn_of_twins(units, table.origin)
    rows["unit"] = np.array(units, dtype=object)[codes]
    return Readings(rows, source=table.origin.source, labels=melted.labels, notes=table.origin.notes, flaws=flaws)


def _stress_columns(layout: Layout, named: Stresses | None) -> dict[str, Column]:
    table = layout.numerals.table
    used = {layout.unit, layout.time, *layout.values}
    if named is None:
        others = [column for column in table.columns if column not in used]
        if layout.is_wide and layout.time:
            others = [column for column in others if has_role("climate", column.heading)]
        columns = other_numbers(layout.numerals, others, CORE_COLUMNS)
    else:
        columns = named.columns
    note_unused(table, [*used, *columns.values()])
    return columns


def _flaws(
    table: Table, rows: pd.DataFrame, columns: dict[str, Column], units: list[str], *, strict: bool
) -> dict[str, dict[str, str]]:
    """For each stress and unit, the message for the first cell that is not a number."""
    flaws = {}
    for name, column in columns.items():
        bad = rows["unit"][rows[name].isna()].sort_index()
        if bad.empty:
            continue
        flaws[name] = {
            units[code]: table.fault(column, index % len(table.rows), "a number")
            for index, code in bad.drop_duplicates().items()
        }
        first = next(iter(flaws[name].values()))
        if strict:
            raise InputError(f"{first} A stress needs a number on every row.")
        table.origin.note(f"{first} With {len(bad):,} such in all, the column cannot serve as a stress.")
    return flaws


def _note_missing(layout: Layout, every: pd.DataFrame, kept: pd.DataFrame, lost_units: list[str]) -> None:
    origin, missing = layout.numerals.table.origin, every.index[every["value"].isna()]
    if len(missing):
        origin.note(f"Missing readings left out: {len(missing):,}. The first is at {reading_cell(layout, missing[0])}.")
    if count := kept["value"].isna().sum():
        origin.note(f"Rows with no reading that were kept for their stress, which changes after them: {count:,}.")
    if lost_units:
        origin.note(f"Left out units with no readings: {listing(sorted(lost_units))}.")


def _note_repeats(layout: Layout, rows: pd.DataFrame) -> None:
    origin, repeats = layout.numerals.table.origin, rows.index[rows.duplicated(["unit", "time"])]
    if repeats.empty:
        return
    first = reading_cell(layout, repeats[0])
    text = f"Readings that repeat a time of their unit, and were kept: {len(repeats):,}. The first is at {first}."
    # Numbering each oven's units from 1 merges them.
    differing = len(repeats) - rows.drop(columns="value").duplicated().sum()
    if differing > len(rows) / 3:
        origin.warn(f"{text} Their other columns differ; if they are different units, give each its own name.")
    else:
        origin.note(text)


def _warn_of_outliers(layout: Layout, rows: pd.DataFrame) -> None:
    origin, wild = layout.numerals.table.origin, rows["value"][outlying_readings(rows)]
    for index, value in wild.iloc[:_OUTLIERS_NAMED].items():
        origin.warn(
            f"{reading_cell(layout, index)}: the reading {value:.10g} is far from its neighbours. "
            "It was kept; check it for a typing error."
        )
    if len(wild) > _OUTLIERS_NAMED:
        origin.warn(
            f"{origin}: {len(wild) - _OUTLIERS_NAMED:,} more readings are far from their neighbours, and were kept."
        )
