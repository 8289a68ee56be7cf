"""A time column, in numbers, clock times or dates, to the time elapsed since the start of the test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import CLOCK, DATE
from bayesdeg.readings.parsing.dates import clock_seconds, is_span, mostly, timestamps
from bayesdeg.readings.parsing.headings import has_role
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import SECONDS, argument, quoted
from bayesdeg.readings.parsing.table import Column, Origin, Table

# Numbers that stand for dates under a heading such as "Date": their range, origin and unit.
_CODED_DATES = {
    "spreadsheet day numbers": (2e4, 8e4, "1899-12-30", 86_400e3),
    "Unix seconds": (5e8, 5e9, "1970-01-01", 1e3),
    "Unix milliseconds": (5e11, 5e12, "1970-01-01", 1),
}


@dataclass(frozen=True)
class Times:
    """A time column, as `ticks / per_unit`.

    For dates, `ticks` are seconds after the `first` date. They are divided only once the start is subtracted, so that
    they are rounded once.
    """

    ticks: NDArray[np.float64]
    label: str
    per_unit: float = 1
    first: pd.Timestamp | None = None


def read_times(numerals: Numerals, column: Column, *, lengths: bool = False) -> Times:
    """Read a time column, with NaN where a cell is missing. `lengths` says that it holds durations."""
    table = numerals.table
    unit = table.options.time_unit or "hours"
    if is_span(column):
        seconds = clock_seconds(table, column)
    elif mostly(CLOCK, column):
        seconds = clock_seconds(table, column)
        if not lengths and (dates := _date_column(table, column)):
            table.origin.note(f"Joined the dates in {quoted(dates.name)} to the times of day in {quoted(column.name)}.")
            return _dated(timestamps(table, dates) + pd.to_timedelta(seconds, unit="s").to_numpy(), unit)
        if not lengths and np.nanmin(seconds) > 0 and np.nanmax(seconds) < SECONDS["days"]:
            raise InputError(
                f"{table.cell(column, 0)} could be a time of day or an elapsed time. "
                "Add a column of dates, or write the elapsed time as a number."
            )
        table.origin.note(f"Column {quoted(column.name)} was read as hours:minutes or hours:minutes:seconds.")
    elif column.cells.dtype.kind == "M" or mostly(DATE, column):
        return _dated(timestamps(table, column), unit)
    else:
        return _numbered(numerals, column, unit)
    table.origin.note(f"Times are in {unit}. For another unit pass {argument('time_unit', 'UNIT')}.")
    return Times(_not_negative(table, column, seconds), f"time ({unit})", SECONDS[unit])


def _date_column(table: Table, clock: Column) -> Column | None:
    others = [column for column in table.columns if column is not clock]
    found = [column for column in others if column.cells.dtype.kind == "M" or mostly(DATE, column)]
    return found[0] if len(found) == 1 else None


def _dated(stamps: NDArray[np.datetime64], unit: str) -> Times:
    first = pd.Series(stamps).min()
    return Times((pd.Series(stamps) - first).dt.total_seconds().to_numpy(), f"time ({unit})", SECONDS[unit], first)


def _numbered(numerals: Numerals, column: Column, unit: str) -> Times:
    table, values = numerals.table, numerals.use(column)
    if has_role("date", column.heading) and np.isfinite(values).any():
        low, high = np.nanmin(values), np.nanmax(values)
        for kind, (least, most, epoch, milliseconds) in _CODED_DATES.items():
            if least < low and high < most:
                table.origin.note(f"Column {quoted(column.name)} was read as dates, written as {kind}.")
                spans = pd.to_timedelta(np.round(values * milliseconds), unit="ms")
                return _dated((pd.Timestamp(epoch) + spans).to_numpy(), unit)
        if low > 19e6 and high < 22e6:
            written = [f"{v // 1e4:.0f}-{v // 100 % 100:02.0f}-{v % 100:02.0f}" if v == v else "" for v in values]
            return _dated(timestamps(table, Column(column.heading, column.letter, np.array(written, object))), unit)
    if table.options.time_unit:
        table.origin.note("The times are plain numbers, and were kept as written: time_unit converts only dates.")
    label, measure = column.heading or "time", numerals[column].measure
    return Times(_not_negative(table, column, values), f"{label} ({measure})" if measure else label)


def _not_negative(table: Table, column: Column, values: NDArray[np.float64]) -> NDArray[np.float64]:
    if (values < 0).any():
        position = int(np.argmax(values < 0))
        raise InputError(
            f"{table.cell(column, position)} holds the negative time {column.cells[position]}. "
            "Times count from the start of the test; check the date subtraction."
        )
    return values


def elapsed(rows: pd.DataFrame, times: Times, start: str | None, origin: Origin) -> pd.Series:
    """The time since the start, for rows of unit, time (in ticks) and value."""
    ticks = rows["time"]
    if start is None and times.first is None:
        if ticks.nunique() > 2 and ticks.max() < 1.2 * ticks.min():
            origin.warn(
                f"{origin}: the times run from {ticks.min():.10g} to {ticks.max():.10g}, far from 0. If they are not "
                f"counted from the start of the test, pass {argument('start', 'first')}."
            )
        return ticks / times.per_unit
    start = start or _evident_start(rows, origin)
    if start == "unit":
        zero, since = (
            ticks.where(rows["value"].notna()).groupby(rows["unit"]).transform("min"),
            "each unit's first reading",
        )
    elif start == "first":
        zero = ticks.min()
        since = (
            f"the first row, at {zero / times.per_unit:.10g}"
            if times.first is None
            else f"the first date, {times.first}"
        )
    else:
        zero, since = _seconds_to(start, times), str(start)
        if (ticks[rows["value"].notna()] < zero).any():
            raise InputError(f"{origin} has readings from {times.first}, before start={start!r}. Pass an earlier date.")
    other = (
        ""
        if times.first is None
        else f" To change that pass {argument('time_unit', 'UNIT')} or {argument('start', 'DATE')}."
    )
    origin.note(f"The {times.label} is counted from {since}.{other}")
    return (ticks - zero) / times.per_unit


def _evident_start(rows: pd.DataFrame, origin: Origin) -> str:
    if rows.groupby("unit")["time"].min().nunique() == 1:
        return "first"
    read = rows[rows["value"].notna()]
    # Units whose first readings are all the same, such as 0, were new at those readings.
    if read.loc[read.groupby("unit")["time"].idxmin(), "value"].nunique() == 1:
        return "unit"
    raise InputError(
        f"{origin}: the units' first readings have different dates, so it is unclear when each began to age. Pass "
        f"{argument('start', 'unit')} to count from each unit's first reading, {argument('start', 'first')} to count "
        f"from the earliest date, or the date on which the test began, like {argument('start', '2024-01-31')}."
    )


def _seconds_to(start: object, times: Times) -> float:
    moment = pd.to_datetime(str(start), format="ISO8601", utc=True, errors="coerce")
    if pd.isna(moment) or times.first is None:
        raise InputError(
            f'start must be "first", "unit" or, for a table of dates, a date like 2024-01-31; not {start!r}.'
        )
    return float((moment.tz_convert(None) - times.first).total_seconds())
