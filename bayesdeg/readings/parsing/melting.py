"""A table of any layout to one row for each cell that could hold a reading."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.headings import split_measure
from bayesdeg.readings.parsing.layouts import TableLayout
from bayesdeg.readings.parsing.limits import require_within
from bayesdeg.readings.parsing.nondetects import with_limits
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.parsing.times import Times, read_times
from bayesdeg.readings.parsing.units import natural_order, unit_names


@dataclass(frozen=True)
class Melted:
    """A table in long form.

    `rows` has unit (a position in `units`), time (in `Times.ticks`), value and perhaps censored. Its index numbers the
    cells of the layout's value columns, one column after another.
    """

    rows: pd.DataFrame
    units: list[str]
    times: Times
    labels: dict[str, str]


def melt(layout: TableLayout) -> Melted:
    numerals, table = layout.numerals, layout.numerals.table
    height, width = len(table.rows), max(len(layout.values), 1)
    bare = [numerals.without_bounds(column) for column in layout.values]
    value = np.concatenate([numerals.use(column) for column, _ in bare] or [np.zeros(height)])
    censored = np.concatenate([sides for _, sides in bare] or [np.zeros(height)])
    value = with_limits(numerals, layout.values, value, censored)
    is_reading = ~np.isnan(value)
    require_within(table.origin.source, int(is_reading.sum()), "readings")
    if not is_reading.any():
        raise InputError(f"{table.origin} has no readings: {listing(c.name for c in layout.values)} holds no number.")
    row_has_reading = is_reading.reshape(width, height).any(axis=0)
    labels = {"value": _value_label(layout)}

    if layout.time:
        times = read_times(numerals, layout.time)
        _require(table, layout.time, row_has_reading & np.isnan(times.ticks), "a time")
        ticks = np.tile(times.ticks, width)
    else:
        times = _heading_times(table, layout.values)
        ticks = np.repeat(times.ticks, height)
    labels["time"] = times.label

    if layout.is_destructive and (layout.is_wide or layout.unit is None):
        names = np.maximum(np.cumsum(is_reading), 1).astype(str).astype(object)
    elif layout.unit:
        names = unit_names(table, layout.unit)
        _require(table, layout.unit, row_has_reading & (names == ""), "the name of a unit")
        labels["unit"] = layout.unit.heading or "unit"
        names = np.tile(names, width)
    else:
        names = np.repeat(np.array(_heading_names(layout) if layout.is_wide else ["1"], dtype=object), height)
        if layout.ovens:
            names = names + " (" + np.tile(layout.ovens.cells, width) + ")"
    codes, distinct = pd.factorize(names)
    units = natural_order(distinct)
    unit = pd.Index(units, dtype=object).get_indexer(distinct)[codes]
    rows = pd.DataFrame({"unit": unit, "time": ticks, "value": value})
    if censored.any():
        rows["censored"] = censored
    return Melted(rows, units, times, labels)


def reading_cell(layout: TableLayout, index: int) -> str:
    """Name the cell behind a row of `Melted.rows`."""
    column, position = divmod(index, len(layout.numerals.table.rows))
    return layout.numerals.table.cell(layout.values[column], position)


def _require(table: Table, column: Column, absent: NDArray[np.bool_], wanted: str) -> None:
    if absent.any():
        raise InputError(f"{table.fault(column, int(absent.argmax()), wanted)} Fill it in, or remove the row.")


def _shared_measure(layout: TableLayout) -> str:
    measures = {split_measure(column.heading)[1] for column in layout.values}
    return measures.pop() if len(measures) == 1 and layout.time else ""


def _value_label(layout: TableLayout) -> str:
    found = [layout.numerals.readings(column) for column in layout.values]
    typed = {own.measure for own in found if np.nan_to_num(own.values).any()}  # a column of zeros shows none
    if len(typed) > 1:
        raise InputError(
            f"{layout.numerals.table.origin}: the readings are in different units of measure, {listing(sorted(typed))}."
            " Convert them to one."
        )
    label = "value" if layout.is_wide or not layout.values else layout.values[0].heading or "value"
    measure = "".join(typed) or (_shared_measure(layout) if layout.is_wide else "")
    return f"{label} ({measure})" if measure and not split_measure(label)[1] else label


def _heading_names(layout: TableLayout) -> list[str]:
    bare = bool(_shared_measure(layout))
    names = [split_measure(column.heading)[0] if bare else column.heading for column in layout.values]
    names = [name or str(number) for number, name in enumerate(names, 1)]
    for stress, levels in layout.numerals.table.stress_rows.values():
        if len(set(names)) < len(names):  # numbered afresh in each oven
            names = [
                f"{n} ({stress}={levels.get(c.letter, np.nan):g})" for n, c in zip(names, layout.values, strict=True)
            ]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{layout.numerals.table.origin} has more than one column {listing(twice)}. Rename one.")
    return names


def _heading_times(table: Table, columns: list[Column]) -> Times:
    """Read headings as a column of times would be read."""
    headings = Column(table.time_label or "time", "", np.array([column.heading for column in columns], dtype=object))
    origin = replace(table.origin, source=str(table.origin), sheet=None)
    rows = [f"of headings (at {column.letter})" for column in columns]
    return read_times(Numerals(Table(origin, table.options, [headings], rows)), headings)
