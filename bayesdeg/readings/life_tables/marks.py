"""Times as they are written in a table of lives: 500, 500+, >500, <500, 400-500, or * for an open end."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.readings.life_tables.outcomes import Status, texts
from bayesdeg.readings.parsing.cells import MISSING, RANGE, plain
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.table import Column, Table

_OPEN = MISSING | {"*", "inf", "+inf", "-inf", "infinity", "∞", "+∞", "-∞"}
_TIME = r"([.,]?\d[^<>+*]*?(?:[eE]\+\d+)?)"
_MARKED = {
    Status.SURVIVED: re.compile(rf"(?:>=?|≥) ?{_TIME}|{_TIME} ?[+*]"),
    Status.LEFT: re.compile(rf"(?:<=?|≤) ?{_TIME}"),
    Status.INTERVAL: RANGE,
}


@dataclass(frozen=True)
class Marked:
    """A column without its marks and open ends; what each mark said; and the first number of each range."""

    column: Column
    outcomes: NDArray[np.int_]
    starts: Column


def _split(cell: object) -> tuple[object, Status, str]:
    text = plain(str(cell))
    if text.casefold() in _OPEN:
        return "", Status.BLANK, ""
    if text[:1].isalpha():
        return cell, Status.BLANK, ""
    for outcome, pattern in _MARKED.items():
        if isinstance(cell, str) and (match := pattern.fullmatch(text)):
            *start, time = filter(None, match.groups())
            return time, outcome, "".join(start)
    return cell, Status.BLANK, ""


class Marks:
    """Reads the columns of a table of lives as numbers, less their marks."""

    def __init__(self, table: Table) -> None:
        self.table, self.numerals = table, Numerals(table)
        self._marked: dict[Column, Marked] = {}

    def __getitem__(self, column: Column) -> Marked:
        if column not in self._marked:
            cells, starts = column.cells, np.full(len(column.cells), "", dtype=object)
            found = np.full(len(cells), Status.BLANK.value)
            if cells.dtype.kind in "Of" and (is_text := self.numerals[column].is_text).any():
                codes, distinct = pd.factorize(cells[is_text])
                cells = cells.astype(object)
                parts = np.array([_split(cell) for cell in distinct], dtype=object)[codes]
                cells[is_text], found[is_text], starts[is_text] = parts.T
                cells = column.cells if (cells[is_text] == column.cells[is_text]).all() else cells
            bare = column if cells is column.cells else Column(column.heading, column.letter, cells)
            self._marked[column] = Marked(bare, found, Column(column.heading, column.letter, starts))
        return self._marked[column]

    def values(self, column: Column) -> NDArray[np.float64]:
        """The numbers, with NaN for any other cell."""
        return self.numerals[self[column].column].values

    def use(self, column: Column) -> NDArray[np.float64]:
        """The numbers, with NaN for a blank or an open end. Other text is an error."""
        return self.numerals.use(self[column].column)

    def marked(self, column: Column) -> NDArray[np.bool_]:
        return self[column].outcomes != Status.BLANK

    def measure(self, column: Column) -> str:
        return self.numerals[self[column].column].measure

    def is_numeric(self, column: Column) -> bool:
        return self.numerals[self[column].column].is_numeric

    def is_open(self, column: Column) -> NDArray[np.bool_]:
        return np.isnan(self.values(column)) & ~self.numerals[self[column].column].is_text

    def is_filled(self, column: Column) -> bool:
        return not self.is_open(column).all() or bool(set(texts(column)) & {"*", "none"})
