"""Columns of dates and clock times to timestamps and seconds."""

from __future__ import annotations

import math
import re
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import CLOCK, DATE, MISSING, plain
from bayesdeg.readings.parsing.table import Column, Table

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)$")
_ORDER = "Pass dayfirst=True (--dayfirst) for day/month/year, or dayfirst=False (--no-dayfirst) for month/day/year."


def mostly(pattern: re.Pattern[str], column: Column) -> bool:
    """Whether most of a column's first cells are written like `pattern`."""
    texts = [plain(str(cell)) for cell in column.cells[:200] if str(cell).casefold() not in MISSING]
    return 2 * sum(bool(pattern.fullmatch(text)) for text in texts) > len(texts)


def timestamps(table: Table, column: Column) -> NDArray[np.datetime64]:
    """A column's dates, in UTC if they state their zone, and NaT where a cell is missing."""
    stamps = column.cells if column.cells.dtype.kind == "M" else _written_dates(table, column)
    if (early := (stamps >= np.datetime64("1899-12-30")) & (stamps < np.datetime64("1901-01-01"))).any():
        raise InputError(
            f"{table.fault(column, int(early.argmax()), 'a real date')} A spreadsheet shows a duration or a plain "
            "number as a date in 1900. Format the column as a number or as [h]:mm, and save the file again."
        )
    return stamps


def _written_dates(table: Table, column: Column) -> NDArray[np.datetime64]:
    codes, distinct = pd.factorize(column.cells)
    texts = [plain(str(cell)) for cell in distinct]

    def fault(index: int, wanted: str) -> str:
        return table.fault(column, int(np.argmax(codes == index)), wanted)

    present = np.array([text.casefold() not in MISSING for text in texts])
    matches = [DATE.fullmatch(text) for text in texts]
    local = {i: match for i, match in enumerate(matches) if match and len(match[1]) < 3 and match[3].isdigit()}
    dayfirst = table.options.dayfirst
    if local and dayfirst is None:
        dayfirst = _day_is_first(list(local.values()))
        # A spreadsheet set to the other order turns some cells into wrong dates, and leaves the rest as text.
        if dayfirst is None or len(local) < sum(match is not None for match in matches):
            raise InputError(f"{fault(next(iter(local)), 'a date whose day and month can be told apart')} {_ORDER}")
        table.origin.note(f"Dates were read as {'day/month/year' if dayfirst else 'month/day/year'}.")
    written = [_iso(match, bool(dayfirst)) if match else "" for match in matches]
    stamps = pd.to_datetime(written, format="ISO8601", utc=True, errors="coerce").tz_convert(None).to_numpy()
    if (bad := np.isnat(stamps) & present).any():
        raise InputError(f"{fault(int(bad.argmax()), 'a date')} Write it like 2024-01-31 or 2024-01-31 14:30.")
    zoned = np.array([bool(_ZONE.search(text)) for text in written])
    if zoned.any() and (bad := present & ~zoned).any():
        raise InputError(f"{fault(int(bad.argmax()), 'a time with a zone like the others')} Add its offset from UTC.")
    return stamps[codes]


def _day_is_first(dates: list[re.Match[str]]) -> bool | None:
    if any(len(date[4]) != 4 for date in dates):
        return None  # 24/01/05 could even begin with its year
    if any(int(date[1]) > 12 for date in dates):
        return True
    if any(int(date[3]) > 12 for date in dates):
        return False
    return True if all(int(date[1]) == int(date[3]) for date in dates) else None


def _iso(date: re.Match[str], dayfirst: bool) -> str:
    first, _, second, third, clock = date.groups("")
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and not dayfirst):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if month.isalpha():
        month = str(_MONTHS.index(month[:3].lower()) + 1)
    if len(year) == 2:
        year = ("19" if year > "68" else "20") + year
    if clock[-1:] in ("m", "M") and (half := CLOCK.fullmatch(clock)):
        clock = f"{_hour(half)}:{half[2]}:{half[3] or '00'}"
    clock = clock.replace(",", ".").replace(" UTC", "Z")
    return f"{year}-{month:0>2}-{day:0>2} {'0' * (clock[1:2] == ':')}{clock}".strip()


def _hour(clock: re.Match[str]) -> int:
    return int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])


def is_span(column: Column) -> bool:
    """Whether a column is typed as lengths of time."""
    return column.cells.dtype.kind == "m" or any(isinstance(cell, timedelta) for cell in column.cells[:200])


def clock_seconds(table: Table, column: Column) -> NDArray[np.float64]:
    """The seconds in cells such as 36:15 or 2:30:00 PM, and NaN where a cell is missing."""
    if column.cells.dtype.kind == "m":
        return column.cells / np.timedelta64(1, "s")

    def seconds(cell: object) -> float:
        if isinstance(cell, timedelta):
            return cell.total_seconds()
        if clock := CLOCK.fullmatch(plain(str(cell))):
            return 3600 * _hour(clock) + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
        return 0.0 if cell in (0, "0") else math.nan if str(cell).casefold() in MISSING else math.inf

    codes, distinct = pd.factorize(column.cells)
    values = np.array([seconds(cell) for cell in distinct], dtype=float)[codes]
    if np.isinf(values).any():
        raise InputError(f"{table.fault(column, int(np.isinf(values).argmax()), 'a time like 14:30:00')} Correct it.")
    return values
