"""The limit under which a reading such as ND or <LOQ lies."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import DETECTION, QUANTITATION, UNDETECTED, plain
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import quoted
from bayesdeg.readings.parsing.table import Column

type Floats = NDArray[np.float64]

_CURE = "Write the limit in such cells, like <0.05, or add a column headed LOQ. Clear a cell that was not measured."


def with_limits(numerals: Numerals, columns: Sequence[Column], values: Floats, sides: Floats) -> Floats:
    """Return `values` with each non-detect, such as "ND", replaced by its limit.

    `values` and their censoring `sides` are those of the `columns`, laid end to end.
    """
    table, height = numerals.table, len(numerals.table.rows)
    cells = {i: plain(str(columns[i // height].cells[i % height])) for i in np.flatnonzero(sides < 0).tolist()}
    places = [i for i, text in cells.items() if (found := UNDETECTED.fullmatch(text)) and not found["limit"]]
    if not places:
        return values
    values, rows = values.copy(), np.array(places) % height
    values[places] = np.nan
    # What cannot be detected cannot be quantified either, so the higher limit serves for both.
    is_undetected = [bool(re.search(rf"detect|^n\.?/?d|{DETECTION}|bdl|bld", cells[i], re.I)) for i in places]
    limits = np.where(is_undetected, _stated(numerals, columns, DETECTION)[rows], np.nan)
    limits = np.where(np.isnan(limits), _stated(numerals, columns, QUANTITATION)[rows], limits)
    limits = np.where(np.isnan(limits), pd.Series(values[sides < 0]).max(), limits)
    first = int(np.isnan(limits).argmax())
    place, word = table.cell(columns[places[first] // height], rows[first]), quoted(cells[places[first]])
    if np.isnan(limits).any():
        # Any number that was reported is at least the limit. That says little unless they come down near 0.
        exact = values[(sides == 0) & (values > 0)]
        if not exact.size or exact.min() > exact.max() / 2:
            raise InputError(f"{place} holds {word}, and nothing says what the limit is. {_CURE}")
        limits = np.where(np.isnan(limits), exact.min(), limits)
        text = (
            f"row {table.rows[rows[first]]} has {word}, and no limit is given. Such readings were taken to be at most "
            f"{exact.min():g}, the least that was reported."
        )
        table.origin.caution("assumed_limit", text, _CURE)
    else:
        table.origin.note(f"{place} holds {word}, read as at most {limits[first]:g}. Such cells: {len(places):,}.")
    values[places] = limits
    return values


def _stated(numerals: Numerals, columns: Sequence[Column], name: str) -> Floats:
    """Each row's limit: from a column headed so, or from a title, a note or a heading such as "LOQ = 0.05"."""
    table = numerals.table
    for column in table.columns:
        if re.fullmatch(rf"({name})( ?\(.*\))?", column.heading, re.I) and numerals.readings(column).is_numeric:
            return numerals.readings(column).values
    texts = [" ".join(cells.values()) for cells in table.skipped.values()] + [column.heading for column in columns]
    pattern = rf"\b(?:{name})\b\)?(?: ?\(\D*?\))?(?: is|[ :=<])*(?P<limit>\d*[.,]?\d+(?:e-?\d+)?)"
    found = {float(m["limit"].replace(",", ".")) for text in texts for m in re.finditer(pattern, plain(text), re.I)}
    return np.full(len(table.rows), found.pop() if len(found) == 1 else np.nan)
