"""`read_lives`: a file or a frame to `Lives`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError, require_number
from bayesdeg.core.notes import Note, Severity
from bayesdeg.readings.life_tables.guards import check_unused, refuse_recurrences
from bayesdeg.readings.life_tables.headings import heads_times, interval_label
from bayesdeg.readings.life_tables.marks import Marks
from bayesdeg.readings.life_tables.nevada import is_nevada, read_nevada
from bayesdeg.readings.life_tables.roles import Roles
from bayesdeg.readings.life_tables.rows import Rows
from bayesdeg.readings.lives import RESERVED_COLUMNS, Lives
from bayesdeg.readings.parsing.conditions import Where, as_conditions
from bayesdeg.readings.parsing.headings import matching
from bayesdeg.readings.parsing.labels import is_label, label_texts, other_labels
from bayesdeg.readings.parsing.omissions import note_unused
from bayesdeg.readings.parsing.options import Options, argument, quoted
from bayesdeg.readings.parsing.sources import Source, load_table
from bayesdeg.readings.parsing.stresses import (
    StressArgument,
    named_stresses,
    other_numbers,
    renaming,
    stress_values,
)
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.subsets import has_column, read_where, subset

_MEANINGS = {
    "time": "the time",
    "lower": "the lower end",
    "upper": "the upper end",
    "status": "the status",
    "count": "the count",
    "removals": "the count of survivors",
    "entry": "the age at entry",
    "mode": "the failure mode",
}


def read_lives(
    path_or_frame: Source | Lives,
    *,
    time: str | None = None,
    failed: str | None = None,
    count: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    censored: str | None = None,
    entry: str | None = None,
    mode: str | None = None,
    covariate: str | Sequence[str] | None = None,
    stress: StressArgument | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    where: Where | None = None,
) -> Lives:
    """Read failure times from a CSV, TSV or xlsx file, or a DataFrame.

    Most files need no arguments. A column or a row that could change who failed, when, or how many is either used,
    or raises an `InputError` that names the argument to pass. A Nevada table, of each month's shipments and
    their returns by month, is read as lives in months.

    Parameters
    ----------
    path_or_frame
        The file or the frame.
    time
        The column of times at which units failed or left the test. `500+`, `500*` and `>500` are survivors, `<500`
        had failed by then, and `400-500` failed in between.
    failed, censored
        The status column. Words such as failed, censored, suspended, F, S, right, left, interval and exact mean the
        same under either. 1, true or yes means a failure under `failed`, and a survivor under `censored`.
    count
        The column that says how many units a row stands for; in a Nevada table, how many were shipped.
    lower, upper
        In place of `time`: the units failed between these times. A blank or `*` is an open end.
    entry
        The column of ages at which units came under observation (left truncation), in the same unit as the times.
    mode
        The column of failure modes. If there is no status, a survivor has a blank or a word such as censored here.
    covariate
        One or more columns that only describe the units, whatever their headings suggest. They are kept as stresses
        or labels.
    stress, sheet, encoding, decimal, where
        As in `bd.read`. A stress may be a column of text.

    Returns
    -------
    Lives
        Its `describe()` says how the table was understood.

    Examples
    --------
    >>> bd.read_lives(pd.DataFrame({"Hours": ["212", "340", "500+"], "Count": [1, 2, 7]})).failures
    3
    """
    named = {"time": time, "failed": failed, "censored": censored, "lower": lower, "upper": upper}
    named |= {"count": count, "entry": entry, "mode": mode}
    options = Options(sheet=sheet, encoding=encoding, decimal=decimal)
    conditions = as_conditions(where)
    if isinstance(path_or_frame, Lives):
        if options != Options() or any(given is not None for given in (*named.values(), covariate, stress)):
            raise InputError("These lives are already read. To read them another way, pass their .to_frame().")
        return subset(path_or_frame, conditions)
    if not any(name for role, name in named.items() if role != "count") and is_nevada(path_or_frame, options, count):
        if stress is not None or covariate is not None:
            raise InputError("A Nevada table's other columns are kept as they are. Leave out stress and covariate.")
        return subset(read_nevada(path_or_frame, options, count), conditions)
    table = load_life_table(path_or_frame, options, time or lower or upper)
    covariates = [covariate] if isinstance(covariate, str) else covariate or ()
    if not isinstance(covariates, Sequence):
        raise InputError(f"covariate must be a column's name or a list of names, not {covariate!r}.")
    return read_where(table, conditions, named, lambda rows: _lives(rows, named, covariates, stress, list(conditions)))


def _lives(
    table: Table,
    named: dict[str, str | None],
    covariates: Sequence[str],
    stress: StressArgument | None,
    chosen: list[str],
) -> Lives:
    """`chosen` are the columns by which the table's rows were selected."""
    stresses = named_stresses(table, stress)
    described = [*stresses.columns.values(), *(table.named(name, "covariate") for name in covariates)]
    roles = Roles(Marks(table), _named_columns(table, named), described)
    roles.find_outcomes()
    refuse_recurrences(roles)
    roles.find_numbers()
    rows = Rows(roles)
    check_unused(roles, rows)
    _note_roles(roles)
    _warn_of_chosen_outcomes(roles, chosen)

    positions, lives = rows.columns()
    kept = (lives["count"] > 0) & ((lives["lower"] > 0) | np.isfinite(lives["upper"]))
    if not kept.any():
        raise InputError(f"{table.origin} has no unit that was on test for any time.")
    if not kept.all():
        table.origin.note(f"Left out rows with a count of 0, or still working at time 0: {(~kept).sum():,}.")
    positions, lives = positions[kept], {name: values[kept] for name, values in lives.items()}
    columns = _other_columns(roles) if stress is None else stresses.columns
    note_unused(roles.marks.numerals, [*roles.values(), *columns.values()])
    others, flaws = _other_values(roles.marks, columns, positions)
    if "mode" not in roles:
        _suggest_mode(table, {columns[name]: cells for name, cells in others.items()}, np.isfinite(lives["upper"]))
    for name, level in stresses.levels.items():
        others[name] = np.full(len(positions), require_number(f"Stress {name!r}", level))
    for name in others.keys() & {*RESERVED_COLUMNS}:
        if name not in ("entry", "mode"):
            raise InputError(f"A stress cannot be called {name!r}. Rename it, like {renaming('load', name)}.")
        others[f"{name} (stress)"] = others.pop(name)
    for name in flaws.keys() & stresses.columns.keys():
        raise InputError(f"{flaws[name]} A stress needs a value on every row.")
    label = roles["time"].heading or "time" if "time" in roles else interval_label(roles["lower"].heading)
    frame = pd.DataFrame(lives | others, index=pd.Index(table.rows).to_flat_index()[positions])
    return Lives(frame, source=table.origin.source, time_label=label, notes=table.origin.notes, flaws=flaws)


def load_life_table(source: Source, options: Options, time: str | None) -> Table:
    """`time` is a heading that the user gave, which helps to find the header."""
    return load_table(source, options, heads_times if time is None else lambda text: bool(matching(str(time), [text])))


def _named_columns(table: Table, named: dict[str, str | None]) -> dict[str, Column]:
    columns = {role: table.named(name, role) for role, name in named.items() if name is not None}
    if {"time", "upper"} <= set(columns):
        raise InputError("Give either time, or lower and upper.")
    if {"failed", "censored"} <= set(columns):
        raise InputError("Give either failed or censored.")
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{', '.join(columns)} must each be a different column.")
    return columns


def _note_roles(roles: Roles) -> None:
    """Say which columns were given a role that their heading does not spell."""
    named = {roles[role] for role in roles.named if role in roles}
    taken = [
        f"{quoted(roles[role].name)} as {meaning}"
        for role, meaning in _MEANINGS.items()
        if role in roles and roles[role] not in named and not matching(role, [roles[role].heading])
        if roles[role].heading.casefold() != "failed"
    ]
    if taken:
        roles.table.origin.note(f"Read {', '.join(taken)}.")
    if "time" in roles and any(
        str(cell).endswith("*") for cell in roles["time"].cells[roles.marks.marked(roles["time"])]
    ):
        roles.table.origin.note("A time with * after it is taken as a survivor's.")


def _warn_of_chosen_outcomes(roles: Roles, chosen: list[str]) -> None:
    outcomes = [column for role, column in roles.items() if role not in ("count", "entry")]
    for name in chosen:
        if has_column(roles.table, name) and roles.table.named(name, "selection") in outcomes:
            text = (
                f"The rows were chosen by {quoted(name)}, which says what became of each unit. The units that were "
                "left out had also been at risk, so life is biased."
            )
            cure = "Keep all rows; for one failure mode, mark the others' failures as censored."
            roles.table.origin.warn(Note("chosen_by_outcome", Severity.CAUTION, text, cure))


def _suggest_mode(table: Table, others: dict[Column, NDArray[Any]], has_failed: NDArray[np.bool_]) -> None:
    """Point to a column of text that tells the failures apart, and has one entry of its own for all survivors."""
    for column, cells in others.items():
        if cells.dtype.kind == "f":
            continue
        failed, working = set(cells[has_failed]), set(cells[~has_failed])
        if len(working) == 1 and not failed & working and 1 < len(failed) < has_failed.sum():
            table.origin.note(
                f"If {quoted(column.name)} says how each unit failed, pass {argument('mode', column.name)}."
            )


def _other_columns(roles: Roles) -> dict[str, Column]:
    """The stresses and labels, in the table's order."""
    numerals, spare = roles.marks.numerals, [column for column in roles.table.columns if column not in roles.values()]
    numbers = other_numbers(numerals, spare, RESERVED_COLUMNS)
    columns = numbers | other_labels(numerals, spare, [*RESERVED_COLUMNS, *numbers])
    return dict(sorted(columns.items(), key=lambda item: spare.index(item[1])))


def _other_values(
    marks: Marks, columns: dict[str, Column], positions: NDArray[np.int_]
) -> tuple[dict[str, NDArray[Any]], dict[str, str]]:
    """Their values in these rows, and for each the message for its first gap."""
    values, flaws = {}, {}
    for name, column in columns.items():
        is_text = is_label(marks.numerals, column)
        cells = label_texts(marks.table, column) if is_text else stress_values(marks.numerals, name, column)
        cells = cells[positions]
        if (gaps := pd.isna(cells)).any():
            flaws[name] = marks.table.fault(column, int(positions[gaps.argmax()]), "a label" if is_text else "a number")
        values[name] = np.where(gaps, "", cells) if is_text else cells
    return values, flaws
