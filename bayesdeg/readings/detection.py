"""Tell a table of lives from a table of readings."""

from __future__ import annotations

import contextlib
import inspect
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.life_reader import load_life_table, read_lives
from bayesdeg.readings.life_tables.guards import measured_column
from bayesdeg.readings.life_tables.headings import heads_times, says
from bayesdeg.readings.life_tables.marks import Marks
from bayesdeg.readings.life_tables.nevada import is_nevada
from bayesdeg.readings.life_tables.outcomes import FAILURES, Status, outcomes, telling, texts
from bayesdeg.readings.life_tables.roles import Roles, levels
from bayesdeg.readings.lives import Lives
from bayesdeg.readings.parsing.headings import has_role, looks_like_stress
from bayesdeg.readings.parsing.options import Options
from bayesdeg.readings.parsing.pairs import stacked
from bayesdeg.readings.parsing.sources import Source, load_sample
from bayesdeg.readings.parsing.spans import with_numbered_times
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.reader import read
from bayesdeg.readings.readings import Readings

_MOST_COLUMNS = 100  # a wider table has a column for each unit or time


def read_any(path_or_frame: Source | Readings | Lives, **options: Any) -> Readings | Lives:
    """Read a file or a frame as lives or as readings, whichever it holds.

    Parameters
    ----------
    path_or_frame
        A CSV, TSV or xlsx file, or a DataFrame. Data that are already read are returned as they are.
    **options
        The arguments of `bd.read` or of `bd.read_lives`. One that only one of them takes settles the matter.

    Returns
    -------
    Readings or Lives
        A table that could be either is taken as readings.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if options.get("relative") is False:
        del options["relative"]
    reader: Any = read_lives if holds_lives(path_or_frame, **options) else read
    if unknown := [name for name in options if name not in inspect.signature(reader).parameters]:
        raise InputError(f"{unknown[0]} is not an argument for {'lives' if reader is read_lives else 'readings'}.")
    return reader(path_or_frame, **options)


def holds_lives(source: Source | Readings | Lives, **options: Any) -> bool:
    """Whether `read_any` takes a table for lives. If so, `read_lives` reads it or says what it needs to know."""
    if isinstance(source, Readings | Lives):
        return isinstance(source, Lives)
    of_lives, of_readings = (set(inspect.signature(reader).parameters) for reader in (read_lives, read))
    if settled := set(options) & (of_lives ^ of_readings):
        return bool(settled & of_lives)
    writing = Options(**{name: options.get(name) for name in ("sheet", "encoding", "decimal")})
    if is_nevada(source, writing):
        return True
    try:
        with warnings.catch_warnings(action="ignore"):
            sample = load_sample(source, writing, options.get("time") or heads_times)
            table = sample[0] if sample else load_life_table(source, writing, options.get("time"))
            if len(table.columns) > _MOST_COLUMNS or any(has_role("value", c.heading) for c in table.columns[1:]):
                return False
            named: dict[str, Any] = {
                role: table.named(options[role], role) for role in ("time", "censored") if role in options
            }
            with contextlib.suppress(InputError):  # as the reader of readings would see it
                plain = with_numbered_times(stacked(table, options.get("time"), None), options.get("time"))
                if plain is not table:
                    return not plain.time_label and _shows_lives(plain, {"time": plain.time} if plain.time else {})
            return _shows_lives(table, named)
    except InputError:
        return False  # the reader of readings will meet the same fault, and report it


def _shows_lives(table: Table, named: dict[str, Column]) -> bool:
    if len(table.columns) == 1:
        return True
    roles = Roles(Marks(table), named, [])
    roles.find_outcomes()
    roles.find_entry()
    if "time" not in roles and (ends := roles.ends()):
        others = [column for column in roles.numeric() if column not in ends[:2]]
        is_counted = any(_counts(column) for column in others)
        is_open = any(roles.marks.is_open(column).any() for column in ends[:2])
        is_timed = any(says("time", c.heading) for c in others)
        if bool(roles.status) or (not is_timed and (is_counted or is_open or (ends[2] and not others))):
            return True
        if ends[2] and says("time", ends[0].heading):
            return True
    time = roles.get("time") or roles.likely_time()
    if time is None:
        return _names_failures(roles) and not any(_is_repeated_name(c) for c in roles.free)
    roles["time"] = time
    if any(has_role("value", column.heading) for column in roles.free) or not roles.marks.is_numeric(time):
        return False
    is_marked = bool(roles.marks.marked(time).any())
    is_life = says("life", time.heading) and not any(
        (np.diff(roles.marks.values(c)) > 0).all() for c in roles.numeric("time")
    )
    if roles.status or "mode" in roles or is_marked or is_life or roles.numeric("last seen"):
        return not _has_readings(roles, time, is_marked)
    return _is_complete_sample(roles, time)


def _counts(column: Column) -> bool:
    return any(says(role, column.heading) for role in ("count", "count or other", "failures", "removals"))


def _is_repeated_name(column: Column) -> bool:
    return says("identity", column.heading) and levels(column) < len(column.cells)


def _names_failures(roles: Roles) -> bool:
    """Whether the table speaks of failures in so many words, and not only of censoring, as readings may."""
    columns = [roles[role] for role in ("status", "censored", "mode") if role in roles]
    return any(
        "fail" in column.heading.casefold()
        or says("failed", column.heading)
        or Status.FAILED in outcomes(column)
        or Status.INTERVAL in telling(column)
        for column in columns
    )


def _has_readings(roles: Roles, time: Column, is_marked: bool) -> bool:
    """Whether a table with a status has readings too, of which the status may be the censoring or a verdict."""
    times, others = roles.marks.values(time), [c for c in roles.numeric() if not _counts(c)]
    others = [column for column in others if not roles.is_identity(column) and not says("last seen", column.heading)]
    status = roles.status[1] if roles.status else None
    is_failure = np.isin(outcomes(status), FAILURES) if status else np.zeros(len(times), bool)
    if not is_failure.any() and status and _names_failures(roles):
        is_failure = texts(status) == "1"
    is_worded = is_marked or _names_failures(roles) or says("life", time.heading)
    if measured_column(roles, times, is_failure if is_worded and is_failure.any() else slice(None)):
        return True
    varied = [c for c in others if levels(c) > (len(times) / 2 if looks_like_stress(c.heading) else 3)]
    if not is_worded:
        is_counted = any(map(_counts, roles.numeric()))
        is_series = _is_schedule(times) or bool((np.diff(times) > 0).all()) or 2 * levels(time) <= len(times)
        varied = varied or [c for c in others if levels(c) > len(times) / 2 and not looks_like_stress(c.heading)]
        return bool(varied) and not is_counted and (is_series or any(map(_is_repeated_name, roles.free)))
    # A history of repairs may have a varied column too, such as their cost, but its times follow no schedule.
    return bool(varied) and (_is_schedule(times) or (any(map(_is_repeated_name, roles.free)) and not is_marked))


def _is_schedule(times: Any) -> bool:
    """Whether times begin at 0, or go up in even steps."""
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    return bool((times == 0).any() or (len(steps) > 2 and np.allclose(steps, steps[0])))


def _counts_units(counts: Any) -> bool:
    """Whether these count units, and so keep coming back to 1. A count of cracks is a reading, and grows."""
    return bool((counts == 1).all() or ((counts[len(counts) // 2 :] == 1).any() and (np.diff(counts) < 0).any()))


def _is_complete_sample(roles: Roles, time: Column) -> bool:
    """Whether a table with no status is of failures: nothing in it could be a reading."""
    times = roles.marks.values(time)
    if roles.numeric("failures") and all(map(_counts, roles.numeric())):
        return True
    others = [c for c in roles.numeric() if not says("identity", c.heading) and not says("row", c.heading)]
    others = [column for column in others if not says("count or other", column.heading) or not roles.is_serial(column)]
    if not others:
        return roles.table.has_header
    if _is_schedule(times) or any(map(_is_repeated_name, roles.free)) or levels(time) < 0.6 * len(times):
        return False
    others = [c for c in others if not (_counts(c) and _counts_units(roles.marks.values(c)))]
    if not others:
        return True
    conditions = pd.DataFrame({i: texts(column) for i, column in enumerate(others)})
    distinct, runs = len(conditions.drop_duplicates()), conditions.ne(conditions.shift()).any(axis=1).sum()
    if 2 * distinct > len(times):
        return False
    is_series = bool((np.diff(times) >= 0).all())
    are_stresses = all(looks_like_stress(column.heading) for column in others)
    if is_series:  # a voltage or a load may be what degrades
        return all(has_role("climate", column.heading) for column in others)
    return are_stresses or runs == distinct
