"""`read_log`: a record of stress over time to durations and stresses."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError, require_number
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.omissions import note_unused
from bayesdeg.readings.parsing.options import Options, argument, quoted
from bayesdeg.readings.parsing.sources import Source, load_table
from bayesdeg.readings.parsing.stresses import StressArgument, named_stresses, other_numbers, stress_values
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.parsing.times import Times, read_times


def read_log(
    path_or_frame: Source,
    *,
    time: str | None = None,
    duration: str | None = None,
    stress: StressArgument | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    time_unit: str | None = None,
) -> pd.DataFrame:
    """Read a stress log as a frame of positive `duration`s and stresses, with its notes in `.attrs["notes"]`.

    The table has a column of durations, or one of elapsed times or timestamps. A row's stress acts over the
    interval that ends at that row. Elapsed time starts at 0, and timestamps at the first. The other arguments
    are those of `read`.
    """
    if time is not None and duration is not None:
        raise InputError("Pass time or duration, not both.")
    options = Options(sheet=sheet, encoding=encoding, decimal=decimal, dayfirst=dayfirst, time_unit=time_unit)
    table = load_table(path_or_frame, options, duration or time)
    named = named_stresses(table, stress)
    if "duration" in named.columns | named.levels:
        raise InputError("A stress cannot be called 'duration'. Rename it, like stress={'load': 'duration'}.")
    free = [column for column in table.columns if column not in named.columns.values()]
    clock, are_lengths = _clock_column(table, free, time, duration)
    numerals = Numerals(table)
    times = read_times(numerals, clock, lengths=are_lengths)
    if np.isnan(times.ticks).any():
        raise InputError(f"{table.fault(clock, int(np.isnan(times.ticks).argmax()), 'a time')} Fill it in.")
    if are_lengths and times.first is not None:
        raise InputError(f"{table.origin}: {quoted(clock.name)} holds dates. Pass {argument('time', clock.name)}.")
    order, ticks = (np.arange(len(table.rows)), times.ticks) if are_lengths else _intervals(table, clock, times)
    if not ticks.any():
        raise InputError(f"{table.origin} covers no time: column {quoted(clock.name)} gives no row an interval.")
    if (idle := order[ticks == 0]).size:
        table.origin.note(
            f"Rows left out as they cover no time: {idle.size:,}. The first is row {table.rows[idle[0]]}."
        )
    order = order[ticks > 0]

    others = [column for column in free if column is not clock]
    columns = named.columns if stress is not None else other_numbers(numerals, others, ["duration"])
    if not columns and not named.levels:
        raise InputError(f"{table.origin} has no numeric column of stress beside {quoted(clock.name)}.")
    note_unused(numerals, [clock, *columns.values()])
    log = pd.DataFrame({"duration": ticks[ticks > 0] / times.per_unit})
    for name, column in columns.items():
        log[name] = stress_values(numerals, name, column)[order]
        if (bad := order[log[name].isna()]).size:
            cure = "" if stress is not None else f", or name the columns to use with {argument('stress', 'COLUMN')}"
            raise InputError(f"{table.fault(column, int(bad[0]), 'a number')} Fill it in{cure}.")
    for name, level in named.levels.items():
        log[name] = require_number(f"Stress {name!r}", level)
    log.attrs["notes"] = tuple(table.origin.notes)
    return log


def _clock_column(table: Table, free: list[Column], time: str | None, duration: str | None) -> tuple[Column, bool]:
    """The column that tells the time, and whether it holds durations."""
    if time is not None:
        return table.named(time, "time"), False
    if column := table.guess("duration", free) if duration is None else table.named(duration, "duration"):
        return column, True
    if column := table.guess("time", free):
        return column, False
    raise InputError(f"{table.missing('time')} For the length of each step, pass {argument('duration', 'COLUMN')}.")


def _intervals(table: Table, clock: Column, times: Times) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The rows in order of time, and the interval that ends at each."""
    order = np.argsort(times.ticks, kind="stable")
    ticks = np.diff(times.ticks[order], prepend=0)
    if times.first is not None:
        table.origin.note(f"The {times.label} is counted from the first date, {times.first}.")
    elif len(ticks) > 2 and ticks[0] > 5 * ticks[1:].sum():
        table.origin.warn(
            f"{table.cell(clock, int(order[0]))}: elapsed time starts at 0, so this row's stress covers most of the "
            "log. If the column is a clock, subtract its first time."
        )
    if (back := np.diff(times.ticks) < 0).any():
        # Dates can be sorted. Numbers that fall may be durations, and repeats a second unit or a clock put back.
        if times.first is None or not ticks[1:].all():
            raise InputError(
                f"{table.cell(clock, int(back.argmax()) + 1)} is earlier than the row above. A log is one history, "
                f"in order of time. If these are the lengths of steps, pass {argument('duration', clock.name)}."
            )
        table.origin.note("The rows were sorted by date.")
    return order, ticks
