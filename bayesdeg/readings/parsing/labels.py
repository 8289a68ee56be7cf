"""Columns of text, such as a design, a supplier or a lot."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.readings.parsing.cells import CLOCK, DATE, MISSING, as_name, unguard
from bayesdeg.readings.parsing.dates import is_span, mostly
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.table import Column, Table


def is_label(numerals: Numerals, column: Column) -> bool:
    """Whether a column holds words, and not numbers, dates or nothing."""
    if column.cells.dtype != object or numerals[column].is_numeric or is_span(column):
        return False
    has_words = any(str(cell).casefold() not in MISSING for cell in pd.unique(column.cells))
    return has_words and not mostly(DATE, column) and not mostly(CLOCK, column)


def label_texts(table: Table, column: Column) -> NDArray[np.object_]:
    """Each row's text, or None where it is blank. "None" and "NA" stay, as they may name a coating or a region."""
    codes, distinct = pd.factorize(column.cells)
    names = [as_name(cell) for cell in distinct.tolist()]
    names = [unguard(name) for name in names] if table.origin.is_file else names
    return np.array([*(name or None for name in names), None], dtype=object)[codes]


def other_labels(numerals: Numerals, columns: Iterable[Column], taken: Iterable[str]) -> dict[str, Column]:
    """The columns of text among `columns`, under their own headings unless these are `taken`."""
    kept: dict[str, Column] = {}
    taken = set(taken)
    for column in columns:
        if column.heading and is_label(numerals, column):
            is_free = column.heading not in taken and column.heading not in kept
            kept[column.heading if is_free else f"{column.heading} (column {column.letter})"] = column
    return kept
