"""`read_lives`: a file or a frame to `Lives`."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError, require_number
from bayesdeg.readings.lives import RESERVED_COLUMNS, Lives
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.headings import matching, split_measure
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import Options, listing, quoted
from bayesdeg.readings.parsing.sources import Source, load_table
from bayesdeg.readings.parsing.stresses import Stress, named_stresses, note_unused, other_numbers, stress_values
from bayesdeg.readings.parsing.table import Column, Table

type Floats = NDArray[np.float64]

_ANSWERS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "f", "no", "n"), False)
_OUTCOMES = dict.fromkeys(("f", "fail", "failed", "failure"), True) | dict.fromkeys(
    ("s", "c", "suspended", "suspension", "censored", "survived", "working", "running"), False
)
_STATUS = re.compile(r"cens|status|state|event|susp|surviv|outcome|fail(ed|ures?)?\W*$", re.I)
_COUNT = re.compile(r"n|counts|qty|quantity|freq|weights?|units|(number|no\.?) (of|in) .*|number", re.I)
_ENDLESS = ("inf", "+inf", "infinity", "∞")
_MOST_UNITS = 10**12


def read_lives(
    path_or_frame: Source | Lives,
    *,
    time: str | None = None,
    failed: str | None = None,
    count: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    censored: str | None = None,
    stress: Stress | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Lives:
    """Read failure times from a CSV, TSV or xlsx file, or a DataFrame. Columns named as the arguments need none.

    Parameters
    ----------
    time, failed
        Each row's time, and whether the unit failed then (1, true, yes, F, failed) or was still working (0, false,
        no, S, suspended). Use `censored` for a column in which 1 means still working.
    lower, upper
        In place of those: the unit failed between these times. A blank is open.
    count
        How many units the row stands for.
    stress, sheet, encoding, decimal
        As in `bd.read`.
    """
    named = {"time": time, "failed": failed, "censored": censored, "lower": lower, "upper": upper, "count": count}
    options = Options(sheet=sheet, encoding=encoding, decimal=decimal)
    if isinstance(path_or_frame, Lives):
        if options != Options() or any(given is not None for given in (*named.values(), stress)):
            raise InputError("These lives are already read. To read them another way, pass their .to_frame().")
        return path_or_frame
    table = _load(path_or_frame, options, time or lower or upper)
    roles, numerals = _roles(table, named), Numerals(table)
    stresses = named_stresses(table, stress)
    spare = [column for column in table.columns if column not in (*roles.values(), *stresses.columns.values())]
    _check_spare(table, roles, spare)
    rows = (_points if "time" in roles else _intervals)(numerals, roles)
    rows["count"] = _counts(numerals, roles["count"]) if "count" in roles else np.ones(len(table.rows))
    columns = other_numbers(numerals, spare, RESERVED_COLUMNS) if stress is None else stresses.columns
    note_unused(table, [*roles.values(), *columns.values()])
    for name in {*columns, *stresses.levels} & {*RESERVED_COLUMNS}:
        raise InputError(f"A stress cannot be called {name!r}. Rename it, like stress={{'load': {name!r}}}.")
    kept, flaws = (rows["count"] > 0) & ((rows["lower"] > 0) | np.isfinite(rows["upper"])), {}
    for name, column in columns.items():
        rows[name] = stress_values(numerals, name, column)
        if (bad := np.isnan(rows[name]) & kept).any():
            flaws[name] = table.fault(column, int(bad.argmax()), "a number")
    for name, level in stresses.levels.items():
        rows[name] = np.full(len(kept), require_number(f"Stress {name!r}", level))
    if not kept.any():
        raise InputError(f"{table.origin} has no unit that was on test for any time.")
    if not kept.all():
        table.origin.note(f"Left out rows with a count of 0, or still working at time 0: {(~kept).sum():,}.")
    label = roles["time"].name if "time" in roles else _interval_label(roles["lower"])
    frame = pd.DataFrame(rows, index=pd.Index(table.rows).to_flat_index())[kept]
    lives = Lives(frame, source=table.origin.source, time_label=label, notes=table.origin.notes, flaws=flaws)
    lives.stresses(stresses.columns)
    return lives


def _load(source: Source, options: Options, time: str | None) -> Table:
    table = load_table(source, options, time)
    if time is None and table.origin.is_file and not any(_called(table, role) for role in ("time", "lower")):
        # The header of a table of intervals names no time, and rows with one end blank can pass for titles.
        again = load_table(source, options, "lower")
        return again if _called(again, "lower") else table
    return table


def _called(table: Table, role: str) -> Column | None:
    found = matching(role, [column.heading for column in table.columns])
    return table.named(role, role) if found else None


def _roles(table: Table, named: dict[str, str | None]) -> dict[str, Column]:
    given = {role for role, name in named.items() if name is not None}
    if given & {"lower", "upper"} and given & {"time", "failed", "censored"}:
        raise InputError("Give either time and failed, or lower and upper.")
    if {"failed", "censored"} <= given:
        raise InputError("Give either failed or censored.")
    if len(table.columns) == 1 and not table.has_header and given <= {"time"}:
        return {"time": table.columns[0]}
    roles = {role: table.named(named[role], role) for role in named if role in given}
    has_ends = _called(table, "lower") and _called(table, "upper")
    is_interval = given & {"lower", "upper"} or (has_ends and given <= {"count"})
    wanted = ["lower", "upper"] if is_interval else ["time"] + ["failed"] * ("censored" not in given)
    for role in (role for role in [*wanted, "count"] if role not in roles):
        free = [column for column in table.columns if column not in roles.values()]
        if (found := table.guess(role, free) if role == "time" else _called(table, role)) in free:
            roles[role] = found
        elif role in ("time", "lower", "upper"):
            raise InputError(
                f"{table.origin}: cannot tell which column holds the {role}. Pass {role}=COLUMN with one of "
                f"{listing(column.name for column in free)}."
            )
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{', '.join(roles)} must each be a different column.")
    return roles


def _words(column: Column) -> list[str]:
    return [re.sub(r"[.,]0+$", "", as_name(cell).casefold()) for cell in column.cells]


def _check_spare(table: Table, roles: dict[str, Column], spare: list[Column]) -> None:
    """Survivors taken for failures, or a group taken for one unit, would give a confident wrong answer."""
    if "time" in roles and not {"failed", "censored"} & set(roles):
        for column in spare:
            if _STATUS.search(column.heading) or set(_words(column)) <= {*_ANSWERS, *_OUTCOMES, "", "nan"}:
                raise InputError(
                    f"{table.origin}: column {quoted(column.name)} may say which units failed. Pass "
                    f"failed={column.name!r} if 1 means a failure, or censored={column.name!r} if 1 means still "
                    "working. If every unit failed, add a column `failed` of ones."
                )
        table.origin.note("No column says which units failed, so every time is taken as a failure.")
    for column in spare if "count" not in roles else ():
        if _COUNT.fullmatch(column.heading):
            table.origin.warn(
                f"{table.origin}: each row is taken as one unit. If column {quoted(column.name)} counts units, pass "
                f"count={column.name!r}."
            )


def _refuse(table: Table, column: Column, bad: NDArray[np.bool_], wanted: str) -> None:
    if bad.any():
        raise InputError(table.fault(column, int(bad.argmax()), wanted))


def _failed(table: Table, column: Column, *, one_is_failure: bool) -> NDArray[np.bool_]:
    words = _words(column)
    answers = {word: answer == one_is_failure for word, answer in _ANSWERS.items()}
    # F is "false" beside T, and "failed" beside S.
    if set(words) == {"f"}:
        raise InputError(f"{table.origin}: F in column {quoted(column.name)} could be failed or false. Write 1 or 0.")
    meanings = _OUTCOMES | answers if {"t", "true"} & set(words) else answers | _OUTCOMES
    _refuse(table, column, np.array([word not in meanings for word in words]), "1 or 0, yes or no, or F or S")
    return np.array([meanings[word] for word in words])


def _points(numerals: Numerals, roles: dict[str, Column]) -> dict[str, Any]:
    table, times = numerals.table, numerals.use(roles["time"])
    status = roles.get("failed") or roles.get("censored")
    failed = np.ones(len(times), bool) if status is None else _failed(table, status, one_is_failure="failed" in roles)
    _refuse(table, roles["time"], ~(times >= 0), "a time of zero or more")
    _refuse(table, roles["time"], failed & (times == 0), "a time after 0, as a failure needs (or give lower and upper)")
    return {"lower": times, "upper": np.where(failed, times, np.inf)}


def _intervals(numerals: Numerals, roles: dict[str, Column]) -> dict[str, Any]:
    table, top = numerals.table, roles["upper"]
    lower, upper = numerals.use(roles["lower"]), numerals.use(top, strict=False)
    _refuse(table, top, numerals[top].is_text & ~np.isin(_words(top), _ENDLESS), "a number or a blank")
    _refuse(table, roles["lower"], lower < 0, "a time of zero or more")
    _refuse(table, roles["lower"], np.isnan(lower) & np.isnan(upper), "a time, which a row with no upper end needs")
    _refuse(table, top, (upper <= 0) | (upper < lower), "a time after 0 and no earlier than the lower end")
    return {"lower": np.nan_to_num(lower), "upper": np.where(np.isnan(upper), np.inf, upper)}


def _counts(numerals: Numerals, column: Column) -> Floats:
    counts = numerals.use(column)
    whole = (counts >= 0) & (counts <= _MOST_UNITS) & (counts == np.round(counts))
    _refuse(numerals.table, column, ~whole, "a whole number of units")
    return counts


def _interval_label(lower: Column) -> str:
    measure = split_measure(lower.heading)[1]
    return f"time ({measure})" if measure else "time"
