"""Times in words, as stability tables write them: Initial, T0, 2W, 3M, 6 mo, Month 9, 1Y."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdeg.readings.parsing.cells import MISSING, as_name, is_datum
from bayesdeg.readings.parsing.headings import has_role, matching
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import SECONDS, quoted
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.spelling import plain, split_measure, words

_SECONDS = SECONDS | {"months": SECONDS["years"] / 12}
_UNITS = {
    "minutes": "min(ute)?s?",
    "hours": "h|hrs?|hours?",
    "days": "d|days?",
    "weeks": "w|wks?|weeks?",
    "months": "m|mos?|mons?|mths?|months?",
    "years": "y|yrs?|years?",
}
_ZERO = re.compile(r"(initial|init\.?|baseline|unaged|as[ -]received|(time[ -])?zero)( ?\(t? ?=? ?0\w?\))?")
_NUMBER = r"(?P<number>\d+(?:\.\d+|,\d\d?)?)"
_AFTER = re.compile(rf"(?:t ?[=_]? ?)?{_NUMBER}[ _-]?(?P<unit>[a-z]*)\.?")
_BEFORE = re.compile(rf"(?P<unit>[a-z]+)[ _.-]?{_NUMBER}")


class _Span(NamedTuple):
    number: float
    unit: str
    is_vague: bool  # T3 or M3 may as well name a unit


def _unit(word: str) -> str:
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, word)), "")


def _span(cell: object) -> _Span | None:
    text = plain(as_name(cell)).casefold().rstrip("*†")
    if _ZERO.fullmatch(text):
        return _Span(0, "", False)
    found = _AFTER.fullmatch(text) or _BEFORE.fullmatch(text)
    if not found or (found["unit"] and not _unit(found["unit"])):
        return None
    is_vague = bool(re.fullmatch(r"[a-z][ _.-]?\d+", text))
    return _Span(float(found["number"].replace(",", ".")), _unit(found["unit"]), is_vague)


def is_worded_time(cell: object) -> bool:
    span = _span(cell)
    return span is not None and not is_datum(cell) and (not span.is_vague or span.number == 0)


def has_span(cells: Iterable[object]) -> bool:
    """Whether any cell is a time that is more than a bare number."""
    return any(is_worded_time(cell) or ((span := _span(cell)) and span.unit) for cell in cells)


def _times(cells: Sequence[object], stated: str = "", wanted: str | None = None) -> tuple[list[float], str] | None:
    """The cells as numbers in one unit, and that unit; None unless all are plainly times.

    A bare number is in the `stated` unit. The result is in the `wanted` unit, or else the stated or the commonest.
    """
    spans = [span for span in map(_span, cells) if span]
    if not spans or len(spans) < len(cells):
        return None
    aged = [span for span in spans if span.number]
    if any(span.is_vague for span in aged) and not stated:
        steps = np.diff(sorted({span.number for span in aged}))
        if len(aged) == len(spans) or (steps == 1).all():
            return None
    units = Counter(span.unit or stated for span in aged)
    if "" in units:
        return ([span.number for span in spans], "") if len(units) == 1 else None
    has_bare_m = any(re.search(r"\d ?m$", str(cell), re.I) for cell in cells)
    if not units or (has_bare_m and {stated, *units} & {"minutes", "hours"}):  # the M may be minutes
        return None
    unit = wanted or stated or max(units, key=lambda name: (units[name], -_SECONDS[name]))
    return [span.number * _SECONDS[span.unit or stated or unit] / _SECONDS[unit] for span in spans], unit


def heads_worded_times(row: Iterable[object]) -> bool:
    """Whether a row's only figures are times in words, in order."""
    cells = [cell for cell in row if cell != "" and (is_datum(cell) or _span(cell))]
    found = _times(cells) if len(cells) > 1 else None
    if found is None or not (found[1] or is_worded_time(cells[0])):
        return False
    steps = np.diff(found[0])
    return bool((steps > 0).all() or (found[1] and (steps < 0).all()))


def with_numbered_times(table: Table, time: str | None) -> Table:
    """The table with numbers for the worded times in its time column, or in its headings."""
    if time is not None:
        timed = [table.columns[i] for i in matching(str(time), [column.name for column in table.columns])]
    else:
        timed = [c for c in table.columns if has_role("time", c.heading) and not _span(c.heading)]
        if all(has_role("date", column.heading) for column in timed) and (changed := _in_headings(table)):
            return changed
        if not timed:
            timed = [c for c in table.columns if any(map(is_worded_time, c.cells[:20]))]
            timed = timed or [c for c in table.columns if re.search(r"point|interval|pull|period", words(c.heading))]
    return next(filter(None, (_in_column(table, column) for column in timed)), table)


def _in_headings(table: Table) -> Table | None:
    columns = [column for column in table.columns if _span(column.heading)]
    headings = [column.heading for column in columns]
    found = _times(headings, wanted=table.options.time_unit) if len(columns) > 1 else None
    if found is None or len(set(found[0])) < len(columns) or not (found[1] or any(map(is_worded_time, headings))):
        return None
    if all(re.fullmatch(r"0|[\d.,]+ ?m", heading) for heading in headings):
        return None  # these may be metres
    _note(table, "The headings", headings, *found)
    texts = (f"{number:.10g}".replace(".", table.options.decimal or ".") for number in found[0])
    new = {c: replace(c, heading=text, written=c.heading) for c, text in zip(columns, texts, strict=True)}
    return _changed(table, new, time_label=f"time ({found[1]})" if found[1] else "time")


def _in_column(table: Table, column: Column) -> Table | None:
    if column.cells.dtype != object or not Numerals(table)[column].is_text.any():
        return None
    codes, distinct = pd.factorize(column.cells)
    is_filled = np.array([str(cell).casefold() not in MISSING for cell in distinct])
    stated = next(filter(None, map(_unit, words(column.heading).split())), "")
    found = _times(list(distinct[is_filled]), stated, table.options.time_unit)
    if found is None or (found[1] and re.search(r"cycle|rev|mile|km|dist|slid", column.heading, re.I)):
        return None  # 2M cycles are millions
    _note(table, f"The times in {quoted(column.name)}", distinct[is_filled], *found)
    numbers = np.full(len(distinct), np.nan)
    numbers[is_filled] = found[0]
    heading = column.heading if found[1] == stated else f"{split_measure(column.heading)[0] or 'time'} ({found[1]})"
    new = replace(column, heading=heading, cells=numbers[codes])
    return _changed(table, {column: new}, time=new)


def _changed(table: Table, new: dict[Column, Column], *, time: Column | None = None, time_label: str = "") -> Table:
    columns, options = [new.get(column, column) for column in table.columns], replace(table.options, time_unit=None)
    return replace(table, columns=columns, options=options, time=time, time_label=time_label)


def _note(table: Table, what: str, cells: Iterable[object], numbers: list[float], unit: str) -> None:
    pairs = [f"{quoted(as_name(cell))} is {number:.4g}" for cell, number in zip(cells, numbers, strict=True)]
    table.origin.note(f"{what} were read as {unit or 'numbers'}: {', '.join(pairs[:8])}.")
