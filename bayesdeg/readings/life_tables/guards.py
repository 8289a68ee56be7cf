"""Refuse a table in which something left unused could change who failed, when, or how many."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.life_tables.headings import says, spans_in, without_end
from bayesdeg.readings.life_tables.outcomes import (
    ANSWERS,
    FAILURES,
    Status,
    heads_status,
    only_describes,
    outcomes,
    speaks_of_survivors,
    telling,
    texts,
    which_way,
)
from bayesdeg.readings.life_tables.roles import Roles, levels, may_count
from bayesdeg.readings.life_tables.rows import Rows
from bayesdeg.readings.lives import LIFE_COLUMNS
from bayesdeg.readings.parsing.cells import SUMMARY
from bayesdeg.readings.parsing.grid import SHEET_ERROR
from bayesdeg.readings.parsing.headings import looks_like_stress, split_measure
from bayesdeg.readings.parsing.options import argument, quoted
from bayesdeg.readings.parsing.table import Column

_ONE_LIFE = (
    "Repairs of one system, and repeated inspections of one unit, are not separate lives. Keep one row for each unit: "
    "its first failure, or the last time that it was seen working."
)
_STATED_SIZE = re.compile(r"\bn ?= ?(\d+)|\b(\d+) (?:\w+ )?(?:units|specimens|samples|devices|items|parts)\b", re.I)
_MORE_UNITS = re.compile(r"\b(remaining|other|others|rest|more|further|additional|plus|omitted|not (shown|listed))\b")


def refuse_recurrences(roles: Roles) -> None:
    """Refuse a status in the words of a repairable system's history."""
    for column in [*roles.free, *(roles[role] for role in ("status", "failed", "censored") if role in roles)]:
        if column.cells.dtype == object and levels(column) <= 20:
            found = outcomes(column) == Status.RECURRENT
            has_end = bool({"end", "mend"} & set(texts(column))) and levels(column) > 1
            if found.any() and (heads_status(column) or (has_end and found.all())):
                fault = roles.table.fault(column, int(found.argmax()), "failed or censored")
                raise InputError(f"{fault} This looks like a history of recurrent events. {_ONE_LIFE}")


def measured_column(roles: Roles, times: Any, rows: Any) -> Column | None:
    """A column that looks like readings: in these rows it takes many values at each of a few times."""
    for column in roles.numeric():
        is_varied = len(np.unique(roles.marks.values(column)[rows])) > max(2 * len(np.unique(times[rows])), 6)
        if is_varied and not roles.is_identity(column) and not says("count", column.heading):
            return column
    return None


def check_unused(roles: Roles, rows: Rows) -> None:
    """Examine each column that has no role, and each row that was left out."""
    has_status = bool(roles.status) or "lower" in roles or "removals" in roles or not rows.failed.all()
    is_tidy = tuple(column.heading for column in roles.table.columns[:3]) == LIFE_COLUMNS  # as `to_frame` gives it
    if "time" in roles and "time" not in roles.named:
        _refuse_readings(roles, rows)
    for column in roles.free:
        if says("truncation", column.heading) or says("entry", column.heading):
            _refuse_truncation(roles, column)
        if roles.marks.is_numeric(column):
            _check_numbers(roles, rows, column)
        if not roles.marks.is_numeric(column) or levels(column) <= 5 or roles.marks.numerals[column].is_text.any():
            (_check_agreement if has_status else _check_no_status)(roles, rows, column)
        if not is_tidy:
            _check_repeats(roles, rows, column)
    if not has_status:
        if "mode" in roles:
            _check_last_group(roles, rows, roles["mode"])
        _note_all_failed(roles, rows)
    if says("failures", roles["count"].heading if "count" in roles else "") and "removals" not in roles:
        _check_failure_counts(roles, rows)
    if "count" in roles:
        _check_count(roles, rows, roles["count"])
    _check_skipped(roles, rows)


def _refuse_readings(roles: Roles, rows: Rows) -> None:
    if column := measured_column(roles, rows.last_seen, rows.failed):
        raise InputError(
            f"{roles.table.origin} looks like readings of {quoted(column.name)} at a few times, and not like lives. "
            f"Read it as readings, with {argument('value', column.name)}. If the lives are in "
            f"{quoted(roles['time'].name)}, pass {argument('time', roles['time'].name)}."
        )


def _refuse_truncation(roles: Roles, column: Column) -> None:
    if set(texts(column)) - {"", "0"}:
        raise InputError(
            f"{roles.table.origin}: column {quoted(column.name)} may say that units were observed for only part of "
            f"their lives. If it is the age at which each came under observation, pass "
            f"{argument('entry', column.name)}. Right truncation cannot be fitted. {only_describes(column)}"
        )


def _check_numbers(roles: Roles, rows: Rows, column: Column) -> None:
    origin, heading, values = roles.table.origin, column.heading, roles.marks.values(column)
    is_tally = any(says(role, heading) for role in ("count", "failures", "removals", "tally"))
    is_flag = set(texts(column)) <= {"0", "1"} and heads_status(column)
    if is_tally and not is_flag and not says("time", heading) and not np.array_equal(values, rows.count):
        raise InputError(
            f"{origin}: column {quoted(column.name)} seems to count units, and would not be used. Give the units that "
            "failed and those that did not a row each, with one count and a status: failed, censored, or left for "
            f"units found failed at their only inspection. {only_describes(column)}"
        )
    is_time = says("time", heading) and not roles.is_calendar(column)
    is_bare = any(without_end(heading, end) == "" for end in ("start", "end", "stop", "lower", "upper", "from", "to"))
    if says("last seen", heading) or is_bare or (is_time and says("other time", heading)):
        raise InputError(
            f"{origin}: column {quoted(column.name)} may change when units failed or were observed. If it is the age "
            f"at which they came under observation, pass {argument('entry', column.name)}. If it is an end of the "
            f"interval in which they failed, pass {argument('lower', 'COLUMN')} and {argument('upper', 'COLUMN')}. "
            f"{only_describes(column)}"
        )
    if "count" in roles or roles.is_identity(column) or looks_like_stress(heading) or set(values) <= {0, 1}:
        return
    # Whatever its heading, a column of counts is mostly 1 for failures, and large for some survivors.
    is_single = rows.failed.any() and (values[rows.failed] == 1).mean() >= 0.5
    is_crowd = values[~rows.failed].max(initial=0) > max(levels(column) + 1, 4)
    is_whole = bool(((values % 1 == 0) & (values >= 0)).all()) and not split_measure(heading)[1]
    if not heading or (is_whole and ((is_single and is_crowd) or _is_grouped(roles, rows, column))):
        raise may_count(roles, column)


def _is_grouped(roles: Roles, rows: Rows, column: Column) -> bool:
    """Whether the table has one row for each outcome of a few inspections, so this column is likely their count."""
    times = np.r_[rows.lower, np.where(rows.upper > rows.lower, rows.upper, 0)]
    times = times[(times > 0) & np.isfinite(times)]
    if 3 * len(np.unique(times)) > 2 * len(times) or levels(column) <= max(len(column.cells) / 2, 2):
        return False
    others = {str(i): texts(other) for i, other in enumerate(roles.free) if other is not column}
    return not pd.DataFrame({"lower": rows.lower, "upper": rows.upper, **others}).duplicated().any()


def _check_agreement(roles: Roles, rows: Rows, column: Column) -> None:
    """A second status, or a remark, must say the same as the first."""
    found = outcomes(column) if heads_status(column) else telling(column)
    clash = np.where(rows.failed, found == Status.SURVIVED, np.isin(found, FAILURES))
    clash |= (found == Status.LEFT) & (rows.lower > rows.entry)
    clash |= (found == Status.INTERVAL) & (rows.lower == rows.upper)
    if heads_status(column) and np.isin(found, ANSWERS).all():
        differs = (found == Status.YES) != rows.failed
        clash = differs if differs.mean() < 0.5 else ~differs
    if (clash := clash & rows.is_used).any():
        raise InputError(
            f"{roles.table.fault(column, int(clash.argmax()), 'what the rest of the row says of the unit')} Make "
            f"them agree. {only_describes(column)}"
        )


def _check_no_status(roles: Roles, rows: Rows, column: Column) -> None:
    found, cells = outcomes(column), set(texts(column))
    if set(found) <= {*ANSWERS, Status.BLANK} or (heads_status(column) and levels(column) <= 5):
        raise which_way(roles.table, column)
    is_coded = Status.UNKNOWN not in found and Status.SURVIVED in found
    if is_coded or cells <= {"", "*", "x", "+"} or (telling(column) == Status.SURVIVED).any():
        raise InputError(
            f"{roles.table.origin}: column {quoted(column.name)} may say which units failed. If its cells are "
            f"outcomes, such as failed, censored or left, pass {argument('failed', column.name)}. If they are failure "
            f"modes, with censored or a blank for a survivor, pass {argument('mode', column.name)}. "
            f"{only_describes(column)}"
        )
    if not looks_like_stress(column.heading):
        _check_last_group(roles, rows, column)


def _check_last_group(roles: Roles, rows: Rows, column: Column) -> None:
    """A word that only the units at the very end of the test have is likely to mean that they survived."""
    cells, last = texts(column), rows.lower == rows.lower[rows.is_used].max(initial=0)
    at_end, before = set(cells[last]), set(cells[~last])
    if rows.count[last].sum() > 1 and len(at_end) == 1 and before and not at_end & before:
        raise InputError(
            f"{roles.table.fault(column, int(last.argmax()), 'a known status')} Only the units at the end of the "
            f"test have it. If they survived, write censored there. {only_describes(column)}"
        )


def _note_all_failed(roles: Roles, rows: Rows) -> None:
    origin, longest = roles.table.origin, rows.lower[rows.is_used].max(initial=0)
    origin.note("No column says which units failed, so every time is taken as a failure.")
    tied = pd.Series(rows.count).groupby(rows.lower).sum()
    if "time" not in roles.named and len(tied) > 2 and tied.get(longest, 0) > 2 * tied.drop(longest).max():
        raise InputError(
            f"{origin}: {tied[longest]:,.0f} units share the longest time, {longest:g}, as survivors do, but nothing "
            f"says which units failed. Write {longest:g}+ for a survivor, or add a status column. If all failed, pass "
            f"{argument('time', roles['time'].name)}."
        )


def _check_failure_counts(roles: Roles, rows: Rows) -> None:
    """Refuse a count of 0 failures in a table that lists no survivors, since that row may be a survivor's."""
    if "count" not in roles.named and "time" in roles and not rows.is_used.all():
        column = roles["count"]
        raise InputError(
            f"{roles.table.fault(column, int(rows.is_used.argmin()), 'a number of failures')} If the row is a "
            f"survivor's, give the table a status and a count. If it is of no unit, pass "
            f"{argument('count', column.name)}."
        )


def _check_count(roles: Roles, rows: Rows, column: Column) -> None:
    """Refuse a column taken as the count if its values look like a property, as "Number of Bolts" may be."""
    if column.letter in roles.table.merged:
        raise InputError(
            f"{roles.table.origin}: column {quoted(column.name)} has merged cells, so it is unclear how many units "
            f"each row stands for. Give each row its own count. {only_describes(column)}"
        )
    if "count" in roles.named or not says("number of things", column.heading) or says("failures", column.heading):
        return
    # Real counts are mostly 1 for failures, unless the units were only inspected on a schedule.
    is_seen = (rows.lower == rows.upper) & (rows.count > 0)
    steps, repeats = np.diff(np.unique(rows.lower[is_seen])), np.unique(rows.count, return_counts=True)[1]
    is_scheduled = len(steps) > 1 and np.allclose(steps, steps[0]) and len(steps) + 1 == is_seen.sum()
    is_design = len(repeats) > 1 and repeats.min() > 1 and repeats.max() == repeats.min()
    if not is_seen.any() or (rows.count == 1).all():
        return
    is_plain = (rows.count[is_seen] == 1).mean() > 0.5 and not rows.failed.all()
    has_names = any(says("identity", other.heading) for other in roles.free)
    if is_design or has_names or not (is_plain or is_scheduled):
        raise may_count(roles, column)


def _check_repeats(roles: Roles, rows: Rows, column: Column) -> None:
    """Refuse rows that are events of one unit."""
    if looks_like_stress(column.heading) or not rows.is_used.any() or levels(column) == len(column.cells) > 9:
        return
    names = texts(column)
    spans = {spans_in(name) for name in set(names)} if levels(column) < 10 else {frozenset()}
    if all(spans) and (min(map(len, names)) > 1 or says("identity", column.heading)):
        if len(spans) > 1:
            raise InputError(
                f"{roles.table.origin}: column {quoted(column.name)} gives the times in different units of measure. "
                f"Convert them to one. {only_describes(column)}"
            )
        return
    frame = pd.DataFrame({"name": names, "time": rows.last_seen, "failed": rows.failed, "count": rows.count})
    frame = frame[(rows.is_used | ~rows.failed) & (names != "")]
    if not (repeats := frame.index[frame["name"].duplicated()]).size:
        return
    if _are_histories(frame) or (says("identity", column.heading) and not _numbered_afresh(roles, column)):
        raise InputError(
            f"{roles.table.cell(column, int(repeats[0]))}: {quoted(column.cells[repeats[0]])} has more than one row. "
            f"{_ONE_LIFE} If every row is a different unit, pass {argument('covariate', column.name)}."
        )


def _are_histories(frame: pd.DataFrame) -> bool:
    """Whether each of several groups is a run of failures that ends in one survivor, or the reverse."""
    groups = frame["name"].nunique()
    if groups < 2 or len(frame) < max(1.5 * groups, 8) or (frame["count"][~frame["failed"]] > 1).any():
        return False
    ordered = frame.sort_values(["time", "failed"], ascending=[True, False], kind="stable")
    is_last = ~ordered["name"].duplicated(keep="last")
    earlier, last = ordered["failed"][~is_last], ordered["failed"][is_last]
    are_inspections = not earlier.any() and last.any() and not frame.duplicated(["name", "time"]).any()
    return bool((earlier.all() and not last.any()) or are_inspections)


def _numbered_afresh(roles: Roles, column: Column) -> bool:
    """Whether the units are numbered anew in each condition of the test."""
    others = [c for c in (*roles.free, *roles.covariates) if c is not column and 2 * levels(c) <= len(c.cells)]
    others = [c for c in others if not roles.marks.is_numeric(c) or looks_like_stress(c.heading)]
    others = [c for c in others if not heads_status(c)] + list(roles.covariates)
    return not pd.DataFrame({i: texts(c) for i, c in enumerate([column, *others])}).duplicated().any()


def _check_skipped(roles: Roles, rows: Rows) -> None:
    """A row that passed for a title or a note may hold units."""
    table, units, first = roles.table, (rows.count + rows.removals).sum(), min(roles.table.rows[:1], default=0)
    has_survivors = not rows.failed[rows.is_used].all() or rows.removals.any()
    time = (roles.get("time") or roles["lower"]).letter
    status = roles.status[1].letter if roles.status else ""
    for number, by_letter in table.skipped.items():
        cells = list(by_letter.values())
        text = " ".join(cells)
        stated = [int(size) for match in _STATED_SIZE.findall(text) for size in match if size]
        is_total = bool(re.match(r"(grand )?total", text, re.I)) and len(cells) == 2 and cells[1].isdigit()
        stated += [int(cells[1])] if is_total and "count" in roles else []
        is_life = number > first and not SUMMARY.fullmatch(cells[0]) and (len(cells) > 1 or not text.startswith("# "))
        said = outcomes(Column("", "", np.array([by_letter.get(status, "")], dtype=object)))[0]
        has_status = said not in (Status.UNKNOWN, Status.BLANK) and time not in by_letter
        is_life = is_life and (has_status or any(_is_cell_of_life(cell) for cell in cells)) and "=" not in cells
        names_more = speaks_of_survivors(text) and (
            bool(_MORE_UNITS.search(text.casefold())) or (not has_survivors and bool(re.search(r"\d", text)))
        )
        if is_life or names_more or (max(stated, default=0) > units and (not has_survivors or is_total)):
            raise InputError(
                f"{table.origin}, row {number} is not a row of the table, but may speak of units that are missing from "
                f"it: {quoted(text)}. Give those units a row with their time, status and count, or delete the row."
            )


def _is_cell_of_life(cell: str) -> bool:
    is_status = telling(Column("", "", np.array([cell], dtype=object)))[0] != Status.UNKNOWN and " " not in cell
    is_error = bool(SHEET_ERROR.fullmatch(cell))
    return (
        is_status
        or is_error
        or bool(re.fullmatch(r"[<>≤≥~(\[=]* ?\d[\d.,]* ?([-–+*?,;to ]+[\d.,]*)[)\]]?|~ ?\d[\d.,]*", cell))
    )
