"""A Nevada table: a row for each month's shipment, and a column for the returns in each month.

The columns are months of the calendar, so that the cells fill the upper right; or months in service, so that they fill
the upper left.
"""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.life_tables.periods import Periods, is_period, periods_of
from bayesdeg.readings.lives import RESERVED_COLUMNS, Lives
from bayesdeg.readings.parsing.cells import MISSING, SUMMARY, as_name, is_datum
from bayesdeg.readings.parsing.headings import looks_like_stress, matching
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import Options, argument, listing, quoted
from bayesdeg.readings.parsing.sheets import Sheet, load_sheet
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.readings.parsing.table import Column
from bayesdeg.readings.spelling import plain, words

_SHIPPED = re.compile(r"\b(ship\w*|sold|sales?|produced|production|built|deliver\w*|install\w*|manufactured)\b")
_AMOUNT = re.compile(r"\b(qty|quantity|units|volume|count|number|n|population|size)\b")
_TOTAL = re.compile(r"\b(total|totals|sum)\b|^(returns|returned|failures|claims)$")
_DERIVED = re.compile(r"(?i)rate|%|percent|ppm|surviv|remain|suspen|still")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,' ’])\d{3}(\1\d{3})*")
_SEARCHED_ROWS, _MOST_BYTES = 40, 5_000_000


class _Header(NamedTuple):
    row: int
    shipped: int  # columns
    returns: list[int]
    headings: list[str]


def is_nevada(source: Source, options: Options, count: str | None = None) -> bool:
    """Judged by its first rows. `count` is the heading of the numbers shipped, if the user gave one."""
    if not isinstance(source, pd.DataFrame):
        path = os.path.expanduser(source) if isinstance(source, str | os.PathLike) else ""
        if not os.path.isfile(path) or os.path.getsize(path) > _MOST_BYTES:
            return False
    try:
        with warnings.catch_warnings(action="ignore"):
            sheet = load_sheet(source, options, _SEARCHED_ROWS)
            return _header_of(sheet, count) is not None or _is_turned(sheet)
    except InputError:
        return False  # the usual reader will meet the same fault


def _count(text: str) -> float:
    """NaN for a blank, and infinite for what is no count."""
    if text.casefold() in MISSING or text in ("*", "x", "X"):
        return np.nan
    if _THOUSANDS.fullmatch(text := re.sub(r"(?<=\d)[.,]0{1,2}$", "", text)):
        return float(re.sub(r"\D", "", text))
    number = float(pd.to_numeric(text, errors="coerce")) if re.fullmatch(r"[\d.eE+]+", text) else np.nan
    return number if number.is_integer() else np.inf


def _header_of(sheet: Sheet, count: str | None) -> _Header | None:
    for row in range(min(len(sheet.cells) - 1, _SEARCHED_ROWS)):
        texts, above = sheet.texts(row), sheet.texts(max(row - 1, 0))
        names = [text or upper for text, upper in zip(texts, above, strict=True)]  # a heading may span two rows
        said = [words(name) for name in names]
        is_plain = bool(count) or any(map(_SHIPPED.search, said))
        if not (is_plain or any(map(_AMOUNT.search, said))):
            continue
        returns = [i for i, text in enumerate(texts) if is_period(text)]
        periods = periods_of([texts[i] for i in returns]) if len(returns) > 1 else None
        if len(returns) < 2 or not (
            periods is None or periods.unit or np.median(np.abs(np.diff(periods.numbers))) == 1
        ):
            continue
        below = [sheet.texts(own) for own in range(row + 1, min(row + 4, len(sheet.cells)))]
        counted = [
            i
            for i in range(len(texts))
            if i not in returns and any(np.isfinite(_count(cells[i])) for cells in below)
            if not re.search(r"\b(month|date|period|week|quarter|year|returns?|returned)$|^(month|date)\b", said[i])
        ]
        found = [i for i in matching(count, names) if i not in returns] if count else []
        found = found or [i for i in counted if not count and _SHIPPED.search(said[i])]
        if not (found or count) and (is_plain or (periods and periods.unit) or _has_dates(below)):
            found = [i for i in counted if _AMOUNT.search(said[i])]
        if found and (periods or not all(np.isfinite(_count(texts[i])) for i in returns[:2])):
            return _Header(row, found[0] if len(found) == 1 else -1, returns, names)
    return None


def _has_dates(rows: list[list[str]]) -> bool:
    return bool((found := periods_of([cells[0] for cells in rows[:2]])) and found.unit)


def _is_turned(sheet: Sheet) -> bool:
    """Whether the numbers shipped are in a row, with months both above it and down the side."""
    rows = [sheet.texts(row) for row in range(len(sheet.cells)) if sheet.cells[row, 0] != ""]
    if not any(_SHIPPED.search(words(own[0])) and sum(np.isfinite(_count(c)) for c in own) > 1 for own in rows):
        return False
    lines = ([own[0] for own in rows], *(sheet.texts(row) for row in range(min(len(sheet.cells), 5))))
    down, *across = (sum(is_period(text) and not text.isdigit() for text in line) > 1 for line in lines)
    return down and any(across)


def read_nevada(source: Source, options: Options, count: str | None) -> Lives:
    sheet = load_sheet(source, options)
    header = _header_of(sheet, count)
    if header is None:
        raise InputError(
            f"{sheet.origin} seems to be a Nevada table with a column for each shipment. Transpose it, so that each "
            "shipment is a row and each month of returns a column."
        )
    if header.shipped < 0:
        raise InputError(
            f"{sheet.origin} seems to be a Nevada table, but it is not clear which column has the numbers shipped. "
            f"Pass {argument('count', 'COLUMN')}."
        )
    return _NevadaTable(sheet, header).lives()


class _NevadaTable:
    """`returns` is over (shipment, column), and NaN where a cell is blank."""

    def __init__(self, sheet: Sheet, header: _Header) -> None:
        self.sheet, self.header, self.origin = sheet, header, sheet.origin
        rows = list(self._shipment_rows())
        if not rows:
            raise InputError(f"{self.origin} has the headings of a Nevada table, and no row with a number shipped.")
        self.table = sheet.table(rows, dict(enumerate(header.headings)))
        self.words = words(" ".join(map(sheet.line, range(header.row + 1))))
        self.shipped = self._counts(self.table.columns[header.shipped])
        if np.isnan(self.shipped).any():
            fault = self.table.fault(
                self.table.columns[header.shipped], int(np.isnan(self.shipped).argmax()), "a count"
            )
            raise InputError(f"{fault} Give the number shipped; or, if the row is a total, call it Total.")
        self.columns = [self.table.columns[i] for i in header.returns]
        self.others = [c for i, c in enumerate(self.table.columns) if i not in (header.shipped, *header.returns)]
        periods = periods_of([column.heading for column in self.columns])
        if periods is None or (np.diff(np.sort(periods.numbers)) != 1).any():
            raise InputError(
                f"{self.origin}: the columns of returns must be one month after another, with none missing or twice, "
                f"and they are {listing((column.heading for column in self.columns), 30)}. Write them like 2024-01."
            )
        order = np.argsort(periods.numbers)
        self.periods, self.columns = periods._replace(numbers=sorted(periods.numbers)), [self.columns[i] for i in order]
        self.returns = np.column_stack([self._counts(column) for column in self.columns])
        sheet.note_left_out([row for row in range(len(sheet.cells)) if row != header.row and row not in rows])

    def _shipment_rows(self) -> Iterator[int]:
        places, sums = [self.header.shipped, *self.header.returns], list[float]()
        for row in range(self.header.row + 1, len(self.sheet.cells)):
            texts = self.sheet.texts(row)
            if texts == self.sheet.texts(self.header.row):
                raise InputError(
                    f"{self.origin}, row {self.sheet.row_names[row]} begins a second table. Keep one; or join them, "
                    "with a column that names each row's product."
                )
            labels = [text for i, text in enumerate(texts) if text and i not in places] + [texts[places[0]]]
            is_total = any(SUMMARY.fullmatch(text) or _TOTAL.search(words(text)) for text in labels)
            is_total |= len(labels) == 1 and len(sums) > 2 and _count(labels[0]) == sum(sums) and places[0] > 0
            if not is_total and any(is_datum(texts[i]) for i in places):
                sums.append(_count(texts[places[0]]))
                yield row

    def _counts(self, column: Column) -> np.ndarray:
        counts = np.array([_count(plain(as_name(cell))) for cell in column.cells])
        if np.isinf(counts).any():
            fault = self.table.fault(column, int(np.isinf(counts).argmax()), "a count")
            raise InputError(f"{fault} A Nevada table has whole numbers of units, and not rates.")
        return counts

    def _cell(self, is_it: np.ndarray) -> str:
        row, column = np.argwhere(is_it)[0]
        return self.table.cell(self.columns[column], int(row))

    def _shipment_periods(self) -> Periods | None:
        """From the first column that has them; it is then no label."""
        for column in self.others:
            texts = [plain(as_name(cell)) for cell in column.cells]
            is_timed = re.search(r"month|date|period|week|quarter|year|ship|^$", words(column.heading))
            found = periods_of(texts, self.periods.unit)
            if found and (found.unit or is_timed):
                self.others.remove(column)
                return found
            if is_timed and (dated := [is_period(text) for text in texts]).count(True) > len(texts) / 2:
                odd = dated.index(False) if False in dated else 0
                raise InputError(f"{self.table.fault(column, odd, 'a month like the others')} Write it like 2024-01.")
        return None

    def _is_by_age(self, shipments: Periods | None) -> bool:
        if self.periods.unit or self.periods.numbers[0] > 1900:
            return False
        last = int(np.argmax(shipments.numbers)) if shipments else -1
        for is_empty in (np.isnan(self.returns), ~(self.returns > 0)):
            size = min(is_empty.shape) - 1
            if shipments is None or len(set(shipments.numbers)) == len(is_empty):
                order = np.argsort(shipments.numbers) if shipments else slice(None)
                corner = np.tri(size, dtype=bool)
                left, right = (
                    own[order][len(own) - size :, :size][corner].all() for own in (is_empty, is_empty[:, ::-1])
                )
            else:
                left, right = is_empty[last, 0], is_empty[last, -1]
            if left != right:
                return bool(right)
        if len(self.returns) == 1 or self.periods.numbers[0] == 0 or re.search(r"\b(in service|mis|age)\b", self.words):
            return True
        raise InputError(
            f"{self.origin}: the numbered columns could be months of the calendar, or months in service. Head them "
            'with dates, or like "MIS 1" for the first month in service; and leave the impossible cells blank.'
        )

    def _by_calendar(self, shipments: Periods | None) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's age at the end of its period, and whether each cell has been observed."""
        months, is_filled = np.array(self.periods.numbers), ~np.isnan(self.returns)
        if shipments and shipments.unit == self.periods.unit:
            shipped = np.array(shipments.numbers)
            if not (shipments.has_years and self.periods.has_years):
                length = {"month": 12, "quarter": 4}[shipments.unit]
                shipped += (months[0] - shipped.min()) // length * length
        else:
            shipped = months[0] - 1 + np.arange(len(self.returns))
            if (self.returns[months <= shipped[:, None]] > 0).any():
                raise InputError(
                    f"{self.origin} needs a column with each row's month of shipment, written as its headings are."
                )
            self.origin.caution(
                "assumed_shipments",
                "the rows were taken as shipments of one period after another, from just before the first returns.",
                "If they are not, add a column with each one's month, written as the headings are.",
            )
        ages = months - shipped[:, None]
        if (is_early := (ages < 0) & (self.returns > 0)).any():
            raise InputError(f"{self._cell(is_early)} has returns from before that shipment. Check both dates.")
        is_same = (ages == 0) & is_filled
        counts_own = bool((self.returns[is_same] > 0).any() or (is_same.any() and not (is_filled & (ages < 0)).any()))
        if is_same.any() and not counts_own and ages[:, 0].max() == 0:
            self.origin.caution(
                "first_period",
                "no unit came back in the period in which it was shipped, so ages count from its end.",
                "If units could have come back in it, leave the cells before it blank, and write 0 in it.",
            )
        ages = ages + counts_own
        if ages[:, 0].max() > 1:
            raise InputError(
                f"{self.origin}, row {self.table.rows[int(ages[:, 0].argmax())]} was shipped well before the first "
                f"column of returns, {quoted(self.columns[0].heading)}, so its early returns are not known. Add those "
                "columns, with 0 if there were none; or remove the row."
            )
        end = np.flatnonzero(is_filled.any(axis=0)).max(initial=-1)
        if end + 1 < len(months):
            text = f"the columns after {quoted(self.columns[end].heading)} are blank, and were taken as still to come."
            self.origin.caution("blank_periods", text, "If they had no returns, write 0 in them.")
        elif end and not np.nansum(self.returns[:, -1]) and np.nansum(self.returns) >= 5 * len(months):
            text = f"no unit came back in {quoted(self.columns[end].heading)}, and it was taken as a period in service."
            self.origin.caution("blank_periods", text, "Remove the columns of periods that are still to come.")
        start = "start" if counts_own else "end"
        self.origin.note(f"Read as a Nevada table. Ages count from the {start} of the period of shipment.")
        return ages, (ages > 0) & (np.arange(len(months)) <= end)

    def _by_age(self, shipments: Periods | None) -> tuple[np.ndarray, np.ndarray]:
        is_filled, first = ~np.isnan(self.returns), self.periods.numbers[0]
        if first > 1:
            raise InputError(f"{self.origin}: the months in service begin at {first}. Add the earlier ones.")
        ages = np.broadcast_to(np.arange(1, len(self.columns) + 1), is_filled.shape)
        ends = (ages * is_filled).max(axis=1)
        shipped = np.array(shipments.numbers) if shipments else np.arange(len(ends))
        is_late = (shipped - shipped.min())[:, None] + ages > ages.max()
        if is_filled.all() and is_late.any() and not self.returns[is_late].any():
            raise InputError(f"{self._cell(is_late)} holds 0 for a month that may be still to come. Clear such cells.")
        if (~is_filled & (ages < ends[:, None])).any() or not (self.returns == 0).any():  # a blank may be a 0
            if shipments is None and (~is_filled & (ages < ends[:, None])).any():
                raise InputError(
                    f"{self.origin}: write 0 for each month with no returns, so that each row's age shows."
                )
            ends = ends if shipments is None else (shipped + ends)[ends > 0].max(initial=0) - shipped
        self.origin.note(
            f"Read as a Nevada table by age. {quoted(self.columns[0].heading)} is the first period in service."
        )
        return ages, ages <= ends[:, None]

    def _while_counted(self, ages: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
        """Without the cells after each row's last figure, if they show that returns were no longer counted."""
        is_blank, oldest = is_seen & np.isnan(self.returns), np.where(np.isnan(self.returns), 0, ages).max(axis=1)
        is_after, has_zeros = is_blank & (ages > oldest[:, None]), bool((self.returns[is_seen] == 0).any())
        is_band = is_blank.sum() >= 3 and ages[is_blank].min() > oldest.max()  # as when a warranty ends
        if is_after.any() and (is_band or (has_zeros and is_after.sum() == is_blank.sum())):
            text = "is blank, as is the rest of its row. Such shipments were taken as no longer followed."
            self.origin.caution("blank_returns", f"{self._cell(is_after)} {text}", "If none came back, write 0.")
            return is_seen & ~is_after
        if is_blank.any() and has_zeros:
            text = f"{self._cell(is_blank)} is blank where others hold 0. Blanks were taken as no returns."
            self.origin.caution("blank_returns", text, "Fill in any that are missing.")
        elif is_blank.any():
            self.origin.note(f"Blank cells were taken as no returns: {is_blank.sum():,}.")
        return is_seen

    def _in_each_period(self, is_seen: np.ndarray) -> np.ndarray:
        """The returns, which may be written as running totals. Any column of totals must agree with them."""
        returns = np.where(is_seen, np.nan_to_num(self.returns), 0)
        running = np.maximum.accumulate(returns, axis=1)
        never_fall, gains = bool((running == returns)[is_seen].all()), np.diff(running, axis=1, prepend=0)
        is_running = bool(re.search(r"\b(cum|cumul\w*|accumulated|running total)\b", self.words)) and never_fall
        totals = [c for c in self.others if _TOTAL.search(words(c.heading)) and not _DERIVED.search(c.heading)]
        for column in totals[:1]:
            stated = self._counts(column)
            is_wrong, is_not_last = (~np.isnan(stated) & (stated != own.sum(axis=1)) for own in (returns, gains))
            is_running = bool(is_wrong.any() and never_fall and not is_not_last.any())
            if is_wrong.any() and not is_running:
                row = int(is_wrong.argmax())
                raise InputError(
                    f"{self.table.fault(column, row, f'the sum of its row, {returns[row].sum():g}')} Correct it."
                )
        if is_running:
            self.origin.note("The returns are running totals, and their differences were used.")
        elif never_fall and not totals and (is_seen & (gains < running)).sum() >= 6:
            self.origin.caution(
                "running_totals",
                "the returns never fall along a row. They were taken as each period's own, and not as running totals.",
                'If they are running totals, write "cumulative" in a title or a heading.',
            )
        return gains if is_running else returns

    def _descriptions(self) -> dict[str, np.ndarray]:
        """The other columns that describe the shipments: text, or a stress."""
        numerals, kept = Numerals(self.table), {}
        for column in self.others:
            name = column.heading
            if not name or name in RESERVED_COLUMNS or _DERIVED.search(name) or _TOTAL.search(words(name)):
                continue
            if looks_like_stress(name) and numerals[column].is_numeric:
                kept[name] = numerals.use(column)
            elif any(column.cells != ""):
                kept[name] = np.array(list(map(as_name, column.cells)), dtype=object)
        return kept

    def lives(self) -> Lives:
        shipments = self._shipment_periods()
        ages, is_seen = self._by_age(shipments) if self._is_by_age(shipments) else self._by_calendar(shipments)
        is_seen = self._while_counted(ages, is_seen)
        returns = self._in_each_period(is_seen)
        if ((left := self.shipped - returns.sum(axis=1)) < 0).any():
            row = int(left.argmin())
            fault = self.table.cell(self.table.columns[self.header.shipped], row)
            raise InputError(f"{fault} is {self.shipped[row]:g}, and {returns[row].sum():g} came back. Correct one.")
        age = np.where(is_seen, ages, 0).max(axis=1)
        if not (age * self.shipped).any():
            raise InputError(f"{self.origin} has no unit that was in service for any time. Fill in the returns, or 0.")
        ends = {"lower": np.c_[ages - 1, age], "upper": np.c_[ages, np.inf + age], "count": np.c_[returns, left]}
        rows = np.repeat(np.arange(len(age)), ages.shape[1] + 1)
        frame = pd.DataFrame({name: cells.ravel() for name, cells in ends.items()})
        frame = frame.assign(**{name: cells[rows] for name, cells in self._descriptions().items()})
        stated = re.search(r"\b(month|week|quarter|year)", self.words)
        unit = self.periods.unit or (shipments and shipments.unit) or (stated and stated[1])
        unit = unit or ("year" if self.periods.numbers[0] > 1900 else "month")
        kept = frame[frame["count"] > 0].reset_index(drop=True)
        return Lives(kept, source=self.origin.source, time_label=f"{unit}s", notes=self.origin.notes)
