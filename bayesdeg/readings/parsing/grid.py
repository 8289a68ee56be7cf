"""Find the table among a file's rows: below titles, above notes, with or without a header."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import (
    MISSING,
    RANGE,
    SUMMARY,
    UNDETECTED,
    as_name,
    column_letter,
    is_datum,
    unguard,
)
from bayesdeg.readings.parsing.headings import matching, split_measure, with_role
from bayesdeg.readings.parsing.limits import require_within
from bayesdeg.readings.parsing.merges import lower_headings, spread
from bayesdeg.readings.parsing.options import Options, argument
from bayesdeg.readings.parsing.spans import has_span, heads_worded_times, is_worded_time
from bayesdeg.readings.parsing.table import Column, Origin, Table
from bayesdeg.readings.parsing.unit_stresses import stress_row

Grid = NDArray[np.object_]
type TimeHeading = str | Callable[[str], bool] | None
_SEARCHED_ROWS = 200
SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


def find_table(rows: Iterable[list[Any]], origin: Origin, options: Options, time: TimeHeading) -> Table:
    """`time` is the heading that the user gave for the time, or a test for one. It helps to find the header."""
    grid, lengths = rectangle(rows, origin)
    lower_headings(grid, origin)
    filled = grid != ""
    used = np.flatnonzero(filled.any(axis=1))
    if not used.size:
        raise InputError(f"{origin} is empty.")
    remarks = {row for row in used[grid[used, 0].astype("U1") == "#"] if _data_count(grid[row, 1:]) < 1}
    remarks = {row for row in remarks if not SHEET_ERROR.fullmatch(grid[row, 0])}
    top = used[:_SEARCHED_ROWS]
    header, first = _find_header(grid[top], time)
    body = used[first:]
    body = body[~np.isin(body, list(remarks))]
    headings = [""] * grid.shape[1] if header is None else [unguard(as_name(cell)) for cell in grid[top[header]]]
    if header is not None and len(body) > 1 and _is_measures(grid[body[0]], grid[body[1]]):
        headings = [_with_measure(*pair) for pair in zip(headings, grid[body[0]], strict=True)]
        origin.note(f"Row {body[0] + 1} was read as the columns' units of measure.")
        used, body = used[used != body[0]], body[1:]
    # Only in the column of times can such a heading not be the name of a unit or a label.
    below = body[:1] if time_positions(headings[:1], time) else body[:0]
    beside = [] if header is None or callable(time) else [*top[max(header - 3, 0) : header], *below]
    conditions = {row: levels for row in beside if (levels := stress_row(list(grid[row]), row + 1, origin, options))}
    body = body[~np.isin(body, list(conditions))]
    merged = spread(grid, body, headings, origin)
    body = body[: _find_end(grid, body, time_positions(headings, time) or [int(filled.any(axis=0).argmax())])]
    if not body.size:
        raise InputError(f"{origin} has no rows of numbers. It needs at least a time and a reading on each row.")
    if header is not None and origin.sheet is None:
        _refuse_overflow(grid, body, lengths[top[header]], origin)
    skipped = np.setdiff1d(used, body if header is None else np.append(body, top[header]), assume_unique=True)
    left_out = {
        int(row) + 1: {column_letter(int(i)): as_name(grid[row, i]) for i in np.flatnonzero(filled[row])}
        for row in skipped
    }
    kept = [i for i in range(grid.shape[1]) if headings[i] or filled[body, i].any()]
    columns = [Column(headings[i], column_letter(i), grid[body, i]) for i in kept]
    stress_rows = {int(row) + 1: own for row, own in conditions.items()}
    header_row = 0 if header is None else int(top[header]) + 1
    return Table(origin, options, columns, body + 1, left_out, stress_rows, header_row, merged)


def rectangle(rows: Iterable[list[Any]], origin: Origin) -> tuple[Grid, NDArray[np.int_]]:
    # One flat list: a million row lists would keep the garbage collector busy for seconds.
    cells: list[Any] = []
    counts = []
    for row in rows:
        cells += row
        counts.append(len(row))
        require_within(origin.source, max(len(cells), len(counts)), "cells")
    lengths = np.array(counts, dtype=int)
    width = int(lengths.max(initial=0))
    require_within(origin.source, len(lengths) * width, "cells")
    grid = np.full((len(lengths), width), "", dtype=object)
    grid[np.arange(width) < lengths[:, None]] = np.array(cells, dtype=object)
    return grid, lengths


def _data_count(row: Iterable[Any]) -> int:
    return sum(is_datum(cell.rstrip("+* ") if isinstance(cell, str) else cell) for cell in row)  # 500+ is a survivor


def _has_time(cells: Grid) -> bool:
    return bool(_data_count(cells)) or any(RANGE.fullmatch(cell) or is_worded_time(cell) for cell in cells)


def time_positions(row: Sequence[Any], time: TimeHeading) -> list[int]:
    texts = [cell if isinstance(cell, str) else "" for cell in row]
    if callable(time):
        return [i for i, text in enumerate(texts) if time(text)]
    return with_role("time", texts) if time is None else matching(str(time), texts)


def _find_header(top: Grid, time: TimeHeading) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row under it."""
    header, run, fewest = None, 0, 1 if callable(time) else 2  # a row of lives may have only one number
    for i, row in enumerate(top):
        if header == i - 1 and _is_narrower_measures(top[header : i + 2]):
            continue
        if _is_header(row, top[i + 1 : i + 4], time) and (header is None or list(row) != list(top[header])):
            header, run = i, 0  # a later one wins: the first was a block of details, with a date in it
            if all(with_role(role, [str(cell) for cell in row]) for role in ("unit", "time", "value")):
                break  # beyond doubt, even if a unit below is called "unit" or "time"
        elif (run := run + 1 if _data_count(row) >= fewest else 0) > 1 and header is not None:
            break
    if header is not None:
        return header, header + 1

    # No heading is known, so go by shape.
    counts = np.array([_data_count(row) + sum(map(is_worded_time, row)) for row in top])
    widths = (top != "").sum(axis=1)
    if not counts.any():
        return 0, 1
    first = int(np.argmax(counts >= min(2, counts.max())))
    if (
        first
        and counts[first - 1] < counts[first]
        and widths[first - 1] >= max(min(2, widths.max()), widths[first] - 1)
    ):
        has_measures = first > 1 and widths[first - 2] >= widths[first] and not counts[first - 2 : first].any()
        header = first - 2 if has_measures and max(map(len, top[first - 1])) < 5 else first - 1
        return header, header + 1
    if heads_worded_times(top[first]):
        return first, first + 1
    corner = int((top[first:] != "").any(axis=0).argmax())
    if first + 1 < len(top) and not is_datum(top[first, corner]) and is_datum(top[first + 1, corner]):
        return first, first + 1  # numbered units, beside a word or a blank above the times
    return None, first


def _is_header(row: Grid, below: Grid, time: TimeHeading) -> bool:
    if (row != "").sum() < min(2, len(row)):
        return False
    # "4 weeks" above "6 weeks" is a time, and not the heading of the times.
    places = [i for i in time_positions(list(row), time) if not (has_span(row[i : i + 1]) and has_span(below[:, i]))]
    if any(_has_time(below[:, i]) for i in places):
        return True
    names_units = not callable(time) and with_role("unit", [str(cell) for cell in row])
    return bool(names_units) and _data_count(row) > 1 and len(below) > 0 and _data_count(below[0]) > 0


def _is_measures(row: Grid, below: Grid) -> bool:
    """Whether a row holds only words such as "h" and "mm", and only above numbers."""
    words = [i for i, cell in enumerate(row) if str(cell).casefold() not in MISSING]
    return not _has_time(row) and all(is_datum(below[i]) or below[i] == "" for i in words)


def _is_narrower_measures(rows: Grid) -> bool:
    """Whether the second of three rows gives the units of measure of some of the columns that the first names."""
    widths = [sum(str(cell).casefold() not in MISSING for cell in row) for row in rows]
    return len(rows) == 3 and widths[1] < widths[0] and not _data_count(rows[0]) and _is_measures(rows[1], rows[2])


def _with_measure(heading: str, measure: str) -> str:
    if not heading or measure.casefold() in MISSING or split_measure(heading)[1]:
        return heading
    measure = measure.strip("()[]")
    return heading if heading.casefold().endswith("_" + measure.casefold()) else f"{heading} ({measure})"


def _find_end(grid: Grid, body: NDArray[np.int_], times: list[int]) -> int:
    """How many of the rows are data, and not notes or totals under it."""
    end = len(body)
    for i in range(len(body) - 1, max(len(body) - _SEARCHED_ROWS, -1), -1):
        row = grid[body[i]]
        label = next(j for j, cell in enumerate(row) if cell != "")
        # A unit may be called "Max", but then it has other rows too.
        if SUMMARY.fullmatch(str(row[label])) and i and (grid[body, label] == row[label]).sum() == 1:
            end = i
        elif _has_time(row[times]) or (sum(bool(UNDETECTED.fullmatch(str(cell))) for cell in row) > 1):
            break
        elif (end == i + 1 and not _data_count(row)) or (i and body[i] > body[i - 1] + 1 and _is_note(row)):
            end = i
    return end


def _is_note(row: Grid) -> bool:
    """Whether a row that is set apart and has no time is words, or a label and a figure."""
    return _data_count(row) < 2 and (row != "").sum() <= 2 and not is_datum(row[row != ""][0])


def _refuse_overflow(grid: Grid, body: NDArray[np.int_], width: int, origin: Origin) -> None:
    for row in body[(grid[body, width:] != "").any(axis=1)]:
        if _data_count(grid[row, width:]):
            raise InputError(
                f"{origin}, row {row + 1} has more cells than the header's {width}, so its columns cannot be told "
                f"apart. Give each column a heading. If the numbers have commas in them, save the file with "
                f"semicolons between cells, and pass {argument('decimal', ',')} for decimal commas."
            )
