"""Readings joined to a separate, finer log of their stress."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.readings.life_logs import as_log, with_logs
from bayesdeg.readings.lives import Lives, StressLogs
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.layouts import find_layout
from bayesdeg.readings.parsing.options import Options, listing
from bayesdeg.readings.parsing.sources import Source, load_table
from bayesdeg.readings.parsing.stresses import StressArgument, named_stresses
from bayesdeg.readings.parsing.times import read_times
from bayesdeg.readings.reader import assemble, read
from bayesdeg.readings.readings import Readings

_ROUNDING = 1e-9  # two files may round one time differently


def _read_logs(
    log: Source, by: str | None, time: str | None, stress: StressArgument | None, start: str | None, options: Options
) -> tuple[Readings, bool]:
    """The log, with each unit or chamber as a unit; and whether it names none, and so is for all units."""
    table = load_table(log, options, time)
    named = named_stresses(table, stress)
    layout = find_layout(table, {"unit": by, "time": time}, list(named.columns.values()), None)
    assert layout.time is not None
    if start in (None, "first", "unit") and read_times(layout.numerals, layout.time).first is not None:
        raise InputError(
            f"{table.origin} has dates, which must be counted from the same moment as the readings. "
            'Pass start="2024-01-31 08:00", with the date at which their time is 0.'
        )
    return assemble(layout, None if stress is None else named, start), layout.unit is None


def _chamber_of(
    data: Readings, logs: Readings, is_common: bool, by: str | None, chambers: Mapping[Any, Any] | None
) -> dict[str, str]:
    if chambers is not None:
        keys = {as_name(unit): as_name(chamber) for unit, chamber in chambers.items()}
    elif by is not None and by in (*data.stress_columns, *data.label_columns):
        own = data.stress_history(by).groupby("unit")[by]
        if (own.nunique() > 1).any():
            raise InputError(f"Unit {own.nunique().idxmax()!r} changes {by}. Give each unit a log of its own.")
        keys = {str(unit): as_name(chamber) for unit, chamber in own.first().items()}
    elif is_common:
        keys = dict.fromkeys(data.units, logs.units[0])
    else:
        keys = dict(zip(data.units, data.units, strict=True))
    if lost := [unit for unit in data.units if keys.get(unit) not in logs.units]:
        raise InputError(
            f"{logs.source} has no log for the units {listing(lost, 6)}; it has logs for {listing(logs.units, 6)}. "
            "If these are chambers, pass chambers={unit: chamber}."
        )
    return keys


def _joined(rows: pd.DataFrame, log: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """One unit's readings, and a row for each logged time before the last of them."""
    times, logged = rows["time"].to_numpy(), log["time"].to_numpy()
    nearest = times[np.minimum(np.searchsorted(times, logged * (1 - _ROUNDING)), len(times) - 1)]
    logged = np.where(np.abs(nearest - logged) <= _ROUNDING * logged, nearest, logged)
    between = logged[(logged > 0) & (logged < times[-1]) & ~np.isin(logged, times)]
    joined = pd.concat([rows, pd.DataFrame({"unit": rows["unit"].iloc[0], "time": between})]).sort_values(
        "time", kind="stable"
    )
    kept = [name for name in rows.columns[3:] if name not in columns]
    is_logged = ~joined["time"].isin(times).to_numpy()
    following = np.searchsorted(times, joined["time"])
    following[~is_logged] = np.arange(len(rows))
    joined = joined.reset_index(drop=True)
    joined[kept] = rows[kept].iloc[following].reset_index(drop=True)
    if "censored" in kept:
        joined.loc[is_logged, "censored"] = 0.0
    acting = np.minimum(np.searchsorted(logged, joined["time"]), len(logged) - 1)
    joined[columns] = log[columns].to_numpy()[acting]
    return joined


def _lives_joined(
    lives: Lives, history: pd.DataFrame, source: str, is_common: bool, by: str | None, chambers: Any, beyond: str
) -> Lives:
    if chambers is not None or beyond == "drop" or (by is None and not is_common):
        raise InputError(
            'Lives find their log by a column that both tables have: name it with by="COLUMN". They take no '
            '`chambers`, and beyond must be "error" or "hold".'
        )
    steps = {
        str(key): own.iloc[:, 1:].to_numpy(dtype=float).tolist()
        for key, own in history.query("time > 0").groupby("unit")
    }
    if not steps:
        raise InputError(f"{source} covers no time: a row's stress acts over the interval that ends at its time.")
    return with_logs(lives, StressLogs(by, list(history.columns[2:]), steps), source, hold=beyond == "hold")


@documented()
def join_stress(
    readings: Source | Readings | Lives,
    log: Any,
    *,
    by: str | None = None,
    chambers: Mapping[Any, Any] | None = None,
    time: str | None = None,
    stress: StressArgument | None = None,
    beyond: str = "error",
    start: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    time_unit: str | None = None,
) -> Any:
    """Give the readings the stresses in a log, whose rows each act over the interval that ends at their time.

    It also takes `Lives`, and then returns them with the log. For lives the log's time is the units' age, `by` is a
    column of both, and the log may be a `bd.Profile`, or a dict of one for each value of `by`.

    Parameters
    ----------
    readings
        `Readings` or `Lives`; or a DataFrame or a file of readings.
    log
        A DataFrame or a file, with a column of times and one for each stress.
    by
        The log's column that names a unit or a chamber. By default its unit column; with none, it is for all units.
    chambers
        Each unit's chamber. Not needed if the readings have a column called `by`.
    time, stress
        The log's columns; by default every other numeric one is a stress.
    beyond
        For readings after a log's end: "error", "drop" them, or "hold" the last logged stress.
    start, sheet, encoding, decimal, dayfirst, time_unit
        How the log is written, as in `read`.
    """
    data = readings if isinstance(readings, Lives) else read(readings)
    if isinstance(data, Lives):
        log = as_log(log, by, data.longest)
    require_choice("beyond", beyond, ("error", "drop", "hold"))
    options = Options(sheet=sheet, encoding=encoding, decimal=decimal, dayfirst=dayfirst, time_unit=time_unit)
    logs, is_common = _read_logs(log, by, time, stress, start, options)
    columns = list(logs.stress_columns)
    if not columns:
        raise InputError(f"{logs.source} has no numeric column of stress.")
    history = logs.stress_history(columns)
    if (twice := history.duplicated(["unit", "time"])).any():
        raise InputError(
            f"{logs.source} has time {history['time'][twice].iloc[0]:g} twice in one log. "
            'If it holds several units or chambers, name their column with by="COLUMN".'
        )
    if isinstance(data, Lives):
        return _lives_joined(data, history, logs.source, is_common, by, chambers, beyond)
    keys, own_logs = _chamber_of(data, logs, is_common, by, chambers), dict(list(history.groupby("unit")))
    frame, notes = data.to_frame(stress_rows=True), [f"The stresses {listing(columns)} are from {logs.source}."]
    ends = frame["unit"].map({unit: own_logs[keys[unit]]["time"].iloc[-1] for unit in data.units})
    if (late := frame["time"] > ends * (1 + _ROUNDING)).any():
        first = late.idxmax()
        outlast = (
            f"{frame['value'][late].count()} readings outlast the log, of the units "
            f"{listing(frame['unit'][late].unique(), 6)}. The first is at time {frame['time'][first]:g}, and its log "
            f"ends at {ends[first]:g}."
        )
        if beyond == "error" or (beyond == "drop" and late.all()):
            raise InputError(
                f'{outlast} Extend the log, or pass beyond="drop" to leave them out, or "hold" for its last stress.'
            )
        notes.append(f"{outlast} {'They were left out.' if beyond == 'drop' else 'Its last stress was held.'}")
        frame = frame[~late] if beyond == "drop" else frame
    if replaced := [name for name in columns if name in data.stress_columns]:
        notes.append(f"The log replaces the readings' own {listing(replaced)}.")
    units = [_joined(rows, own_logs[keys[str(unit)]], columns) for unit, rows in frame.groupby("unit", sort=False)]
    return Readings(pd.concat(units), source=data.source, labels=data.labels, notes=[*data.notes, *notes, *logs.notes])
