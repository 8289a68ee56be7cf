"""Months, quarters and weeks as a table of returns writes them, to consecutive numbers."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from bayesdeg.readings.parsing.cells import DATE

_NAMES = ["jan", "feb", "mar|mär|mrz", "apr", "may|mai", "jun", "jul", "aug", "sep", "oct|okt", "nov", "dec|dez"]
_MONTH = rf"(?P<name>{'|'.join(_NAMES)})(?:uary?|ruary?|ch|z|il|e|i|y|ust|t|tember|ober|ember)?\.?"
_YEAR, _MARK = r"(?P<year>(?:19|20)\d\d)", r"[-/.,_' ’]*"
_SHORT_YEAR = r"(?P<year>(?:19|20)?\d\d)"
_FORMS = [
    (unit, re.compile(form))
    for unit, forms in {
        "month": (
            *(rf"{_MONTH}(?:{_MARK}{_SHORT_YEAR})?", rf"{_SHORT_YEAR}{_MARK}{_MONTH}"),
            *(rf"{_YEAR}(?:[-/._ ]|[-_ ]?m)(?P<part>\d\d?)", rf"{_YEAR}(?P<part>0[1-9]|1[0-2])"),
            *(rf"(?P<part>\d\d?)[-/._ ]{_YEAR}", rf"(?P<part>\d\d?)/{_SHORT_YEAR}"),
        ),
        "quarter": (rf"q(?P<part>[1-4])(?:{_MARK}{_SHORT_YEAR})?", rf"{_YEAR}{_MARK}q(?P<part>[1-4])"),
    }.items()
    for form in forms
]
_COUNTED = re.compile(r"(?:(?:month|week|quarter|year|period|mis|age|[mw])s?[ _.]?)?(\d+)(?: ?(?:mis|m|mo|months?))?")
_IN_A_YEAR = {"month": 12, "quarter": 4}
_SERIALS = range(20_000, 80_000)  # a spreadsheet's numbers for the dates from 1954 to 2119


class Periods(NamedTuple):
    """`unit` is "" for plain numbers. Periods with no year count on from the first."""

    numbers: list[int]
    unit: str
    has_years: bool = True


def is_period(text: str) -> bool:
    text = text.casefold()
    return bool(DATE.fullmatch(text) or _COUNTED.fullmatch(text) or _named(text))


def _named(text: str) -> tuple[str, int, int | None] | None:
    """The unit, the place in the year from 0, and any year."""
    for unit, form in _FORMS:
        if found := form.fullmatch(text):
            parts = found.groupdict()
            place = int(parts["part"]) - 1 if "part" in parts else [parts["name"] in n for n in _NAMES].index(True)
            year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2) if parts["year"] else None
            return (unit, place, year) if 0 <= place < _IN_A_YEAR[unit] else None
    return None


def _day(text: str, dayfirst: bool) -> date | None:
    if text.isdigit() and int(text) in _SERIALS:
        return date(1899, 12, 30) + timedelta(int(text))
    if not (found := DATE.fullmatch(text)):
        return None
    first, second, third = found[1], found[3], found[4]
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    else:
        is_day_first = second.isalpha() or (dayfirst and first.isdigit())
        year, month, day = (third, second, first) if is_day_first else (third, first, second)
    with contextlib.suppress(ValueError):
        number = int(month) if month.isdigit() else [month[:3] in name for name in _NAMES].index(True) + 1
        return date(int(year) + 2000 * (len(year) == 2), number, int(day))
    return None


def _of_days(texts: list[str], unit: str) -> Periods | None:
    """Of the two orders of day and month, that which spreads the dates over months, or over whole weeks."""
    found = []
    for dayfirst in (False, True):
        if len(days := list(filter(None, (_day(text, dayfirst) for text in texts)))) < len(texts):
            continue
        ordinals = np.array([day.toordinal() for day in days])
        months = np.array([12 * day.year + day.month - 1 for day in days])
        step = np.diff(np.unique(ordinals), prepend=-1000).min()
        own = unit or ("week" if step == 7 else "quarter" if 89 <= step <= 92 else "month")
        numbers = {"week": (ordinals - 1) // 7, "month": months, "quarter": months // 3}[own]
        found.append(Periods(numbers.tolist(), own))
    return min(found, key=lambda one: (-len(set(one.numbers)), np.ptp(one.numbers)), default=None)


def periods_of(cells: Sequence[str], unit: str = "") -> Periods | None:
    """None unless all are periods of one kind. `unit` is what whole dates stand for, if it is known."""
    texts = [cell.casefold() for cell in cells]
    if found := _of_days(texts, unit):
        return found
    named = list(filter(None, map(_named, texts)))
    if len(named) == len(texts) and len({(own, year is None) for own, _, year in named}) == 1:
        own, length = named[0][0], _IN_A_YEAR[named[0][0]]
        if named[0][2] is not None:
            return Periods([length * (year or 0) + place for _, place, year in named], own)
        places = np.array([place for _, place, _ in named])
        return Periods(np.cumsum(np.r_[places[0], np.diff(places) % length]).tolist(), own, has_years=False)
    counted = list(filter(None, map(_COUNTED.fullmatch, texts)))
    return Periods([int(found[1]) for found in counted], "") if len(counted) == len(texts) else None
