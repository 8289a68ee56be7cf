"""How a table's columns group its rows."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.readings.parsing.headings import looks_like_stress
from bayesdeg.readings.parsing.labels import label_texts
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.table import Column

type Codes = NDArray[np.intp]


class Patterns:
    """Each column as codes from 0, which are equal where its cells are. A blank has the code -1."""

    def __init__(self, numerals: Numerals) -> None:
        self.numerals, self.table, self.height = numerals, numerals.table, len(numerals.table.rows)
        self._codes: dict[Column, Codes] = {}

    def numbers(self, column: Column) -> NDArray[np.float64] | None:
        found = self.numerals.readings(column)
        return found.values if found.is_numeric else None

    def codes(self, column: Column) -> Codes:
        if column not in self._codes:
            numbers = self.numbers(column)
            is_text = numbers is None or self.numerals.readings(column).is_text.any()
            self._codes[column] = pd.factorize(label_texts(self.table, column) if is_text else numbers)[0]
        return self._codes[column]

    def count(self, column: Column) -> int:
        """How many different values it has."""
        return int(self.codes(column).max()) + 1

    def groups_rows(self, column: Column) -> bool:
        """Whether it has several values, with two rows or more to each on average."""
        return 2 <= self.count(column) <= self.height / 2

    def is_numbering(self, column: Column) -> bool:
        """Whether it holds whole numbers that mostly run on by one, as serial numbers do and stress levels do not."""
        if (numbers := self.numbers(column)) is None or looks_like_stress(column.heading):
            return False
        levels = np.unique(numbers[np.isfinite(numbers)])
        return len(levels) > 1 and not (levels % 1).any() and bool((np.diff(levels) == 1).mean() >= 0.5)

    def holds_names(self, column: Column) -> bool:
        return self.is_numbering(column) or (self.numbers(column) is None and not looks_like_stress(column.heading))

    def settles(self, column: Column, other: Column) -> bool:
        """Whether `column` determines `other`: rows that agree in it agree in `other` too, apart from blanks."""
        mine, theirs = self.codes(column), self.codes(other)
        filled = (mine >= 0) & (theirs >= 0)
        return len(pd.unique(crossed(mine[filled], theirs[filled]))) == len(pd.unique(mine[filled]))

    def rank_correlation(self, column: Column, other: Column) -> float:
        """The absolute value of Spearman's correlation; 0 unless both columns are numbers."""
        pair = self.numbers(column), self.numbers(other)
        if pair[0] is None or pair[1] is None:
            return 0.0
        return float(np.nan_to_num(abs(pd.DataFrame(dict(enumerate(pair))).corr("spearman").iloc[0, 1])))


def crossed(first: Codes, *others: Codes) -> Codes:
    """A code for each combination of codes, in order of appearance."""
    for other in others:
        first = pd.factorize((first + 1) * (other.max(initial=0) + 2) + other + 1)[0]
    return first
