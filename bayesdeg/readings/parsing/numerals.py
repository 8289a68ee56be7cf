"""Columns of cells to numbers, whichever way the decimals and thousands are marked."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import BOUND, MISSING, QUANTITY, UNDETECTED, is_datum, plain
from bayesdeg.readings.parsing.headings import has_role
from bayesdeg.readings.parsing.options import argument, quoted
from bayesdeg.readings.parsing.table import Column, Table

_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}([{other} '’])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SAMPLE = 2000


@dataclass(frozen=True)
class Numbers:
    """`values` is NaN where a cell is missing, and also where it is other text, which `is_text` marks."""

    values: NDArray[np.float64]
    is_text: NDArray[np.bool_]
    measure: str = ""  # the unit typed beside every number, if any
    remark: str = ""

    @property
    def is_numeric(self) -> bool:
        count = np.isfinite(self.values).sum()
        return bool(count and count >= self.is_text.sum())


class Numerals:
    """Reads a table's columns as numbers. One column's decimal mark settles another's "1,234"."""

    def __init__(self, table: Table, names: Column | None = None) -> None:
        self.table = table
        self._names = names  # unit names such as 1.2 say nothing about decimals
        self._parsed: dict[Column, Numbers] = {}
        self._bounds: dict[Column, tuple[Column, NDArray[np.float64]]] = {}

    def __getitem__(self, column: Column) -> Numbers:
        if column not in self._parsed:
            self._parsed[column] = self._parse(column)
        return self._parsed[column]

    def without_bounds(self, column: Column) -> tuple[Column, NDArray[np.float64]]:
        """The column with 0.05 for "<0.05"; and for each cell -1 if it had "<", 1 if it had ">", and otherwise 0.

        A word such as "ND" counts as "<0", until `with_limits` finds its limit.
        """
        if column not in self._bounds:
            cells = column.cells.copy() if self[column].is_text.any() else column.cells
            sides = np.zeros(len(cells))
            # With no number beside it, "ND" may be one label among others, or a remark.
            is_remark = (
                self[column].is_text.any()
                and not any(map(is_datum, cells))
                and (
                    has_role("replicate", column.heading)
                    or not all(map(UNDETECTED.fullmatch, cells[self[column].is_text]))
                )
            )
            for i in np.flatnonzero(self[column].is_text):
                if isinstance(cells[i], str) and (sign := BOUND.match(text := plain(cells[i]))):
                    cells[i], sides[i] = text[sign.end() :], -1 if sign[1] in "<≤" else 1
                elif not is_remark and (word := UNDETECTED.fullmatch(plain(str(cells[i])))):
                    cells[i], sides[i] = word["limit"] or "0", -1
            self._bounds[column] = replace(column, cells=cells) if sides.any() else column, sides
        return self._bounds[column]

    def readings(self, column: Column) -> Numbers:
        """A column's numbers, among which a bound such as "<0.05" counts."""
        return self[self.without_bounds(column)[0]] if self[column].is_text.any() else self[column]

    def use(self, column: Column, *, strict: bool = True) -> NDArray[np.float64]:
        """Return a column's numbers, noting how they were read. If `strict`, text among them is an error."""
        numbers = self[column]
        if strict and numbers.is_text.any():
            fault = self.table.fault(column, int(numbers.is_text.argmax()), "a number")
            raise InputError(f"{fault} Correct the cell, or clear it if it is missing.")
        if numbers.remark:
            self.table.origin.note(numbers.remark)
        if numbers.measure:
            self.table.origin.note(f"Column {quoted(column.name)}: read the numbers without their {numbers.measure!r}.")
        return numbers.values

    @cached_property
    def _table_mark(self) -> str | None:
        columns = [
            column for column in self.table.columns if column is not self._names and column.cells.dtype == object
        ]
        marks = {_own_mark(_numerals(column.cells[:_SAMPLE])) for column in columns} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _mark(self, column: Column) -> str:
        if self.table.options.decimal:
            return self.table.options.decimal
        numerals = _numerals(column.cells[:_SAMPLE])
        mark = _own_mark(numerals)
        if mark is None:
            numerals = _numerals(pd.unique(column.cells))
            mark = _own_mark(numerals)
        doubtful = [] if mark else [text for text in numerals if _EITHER.fullmatch(text)]
        if not doubtful:
            return mark or "."
        if self._table_mark:
            return self._table_mark
        # 1.234 is a decimal unless the column runs like 500, 750, 1.000.
        suspect = next((text for text in doubtful if "," in text), None)
        if suspect is None and not any(len(text) == 3 and text.isdigit() for text in numerals):
            return "."
        suspect = suspect or doubtful[0]
        position = next(i for i, cell in enumerate(column.cells) if suspect in plain(str(cell)))
        raise InputError(
            f"{self.table.cell(column, position)} holds {suspect!r}, where the mark could separate decimals or "
            f"thousands. Pass the decimal mark: {argument('decimal', ',')} or {argument('decimal', '.')}."
        )

    def _parse(self, column: Column) -> Numbers:
        cells = column.cells
        if cells.dtype.kind in "mM":
            return Numbers(np.full(len(cells), np.nan), ~np.isnat(cells))
        mark = self._mark(column) if cells.dtype == object else "."
        values = _plain_floats(cells) if mark == "." else None
        if values is not None:
            return Numbers(np.where(np.isinf(values), np.nan, values), np.isinf(values))
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        numbers, measures = zip(*(_quantity(cell, mark) for cell in distinct), strict=True)
        values, measure = np.array(numbers), ""
        # Numbers in mixed units, or with a unit on only some, are not on one scale. Nor are 10k and 10.
        found = {text for number, text in zip(numbers, measures, strict=True) if math.isfinite(number) and number}
        if len(found) == 1 and not found & {"k", "M"}:
            measure = found.pop()
        values[[bool(text) and text != measure for text in measures]] = np.inf
        remark = ""
        if mark == ",":
            remark = "Numbers were read with a decimal comma: 1,5 is 1.5, and 1.000 is 1000."
        elif any("," in cell for cell in distinct[np.isfinite(values)] if isinstance(cell, str)):
            remark = "Commas in numbers were read as thousands marks: 1,000 is 1000."
        values = values[codes]
        return Numbers(np.where(np.isinf(values), np.nan, values), np.isinf(values), measure, remark)


def _numerals(cells: Iterable[object]) -> list[str]:
    found = (QUANTITY.fullmatch(plain(cell)) for cell in cells if isinstance(cell, str))
    return [match[1] for match in found if match]


def _own_mark(numerals: list[str]) -> str | None:
    """The decimal mark that most of the numerals which show it agree on."""
    votes = {
        mark: sum(bool(_NUMBER[mark].fullmatch(text) and not _NUMBER[other].fullmatch(text)) for text in numerals)
        for mark, other in _OTHER.items()
    }
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _plain_floats(cells: NDArray[np.generic]) -> NDArray[np.float64] | None:
    """The quick way, for a column of ordinary numbers and blanks."""
    if cells.dtype != object:
        return cells.astype(float)
    try:
        values = np.where(cells == "", np.nan, cells).astype(float)
    except (ValueError, TypeError, OverflowError):
        return None
    # Python reads 1_2 as 12.
    return None if "_" in "".join(map(str, cells)) else values


def _quantity(cell: object, mark: str) -> tuple[float, str]:
    """A cell's number and unit of measure. The number is NaN for a missing cell, and infinite for text."""
    try:
        if not isinstance(cell, str):
            return float(cell), ""  # type: ignore[arg-type]
        text = plain(cell)
        if text.casefold() in MISSING:
            return math.nan, ""
        match = QUANTITY.fullmatch(text)
        if match and (number := _NUMBER[mark].fullmatch(match[1])):
            digits = match[1].replace(number[1], "") if number[1] else match[1]
            return float(digits.replace(",", ".")), match[2] or ""
    except (ValueError, TypeError, OverflowError):
        pass
    return math.inf, ""
