"""Censored readings: those that only bound the true value."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import MISSING, as_name, plain
from bayesdeg.readings.parsing.headings import has_role, words
from bayesdeg.readings.parsing.table import Column, Table

LEFT, EXACT, RIGHT = -1.0, 0.0, 1.0
_YES = 2.0  # censored, on the side that the heading gives

_CELLS = {
    RIGHT: r"(right|r)([ _-]?censored)?|>=?|≥",
    LEFT: r"(left|l)([ _-]?censored)?|<=?|≤|-1",
    _YES: r"1|true|yes|y|c|cens|censor(ed)?",
    EXACT: r"0|false|no|n|=|e|exact|observed|measured|f|fail(ed|ure)?|(un|not |non-?)censored",
}


def _side(cell: object) -> float:
    text = plain(as_name(cell)).casefold().removesuffix(".0")
    if text in MISSING:
        return EXACT
    return next((side for side, pattern in _CELLS.items() if re.fullmatch(pattern, text)), np.nan)


def marks_censoring(column: Column) -> bool:
    """Whether a column's heading, or else its cells, say plainly that it marks censored readings."""
    if has_role("censored", column.heading):
        return True
    if column.cells.dtype != object or np.isnan(_side(column.cells[0])) or len(cells := pd.unique(column.cells)) > 12:
        return False
    # Left and right alone may be the sides of a vehicle.
    telling = any(re.search(r"censor|exact|^[<>≤≥]", str(cell), re.I) for cell in cells)
    return telling and not np.isnan([_side(cell) for cell in cells]).any()


def censored_sides(table: Table, columns: Sequence[Column]) -> NDArray[np.float64]:
    """For each row, 1 if the true value is at least the reading, -1 if at most, and otherwise 0."""
    total = np.zeros(len(table.rows))
    for column in columns:
        codes, distinct = pd.factorize(column.cells, use_na_sentinel=False)
        sides = np.array([_side(cell) for cell in distinct])[codes]
        if np.isnan(sides).any():
            raise InputError(
                f"{table.fault(column, int(np.isnan(sides).argmax()), 'a kind of censoring')} Write right or 1 if the "
                "true value is at least the reading, left if it is at most that, and 0 or nothing if it is exact."
            )
        is_left = re.search(r"\b(left|below|blq|bloq|bdl|non ?detect)", words(column.heading))
        sides[sides == _YES] = LEFT if is_left else RIGHT
        if (clash := sides * total < 0).any():
            raise InputError(f"{table.cell(column, int(clash.argmax()))}: the row is censored on both sides. Keep one.")
        total = np.sign(total + sides)
    return total
