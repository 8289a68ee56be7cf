"""Name the rows and columns of a table that are not used: in a caution, if they could change the answer."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.cells import MISSING, QUANTITY, SUMMARY, as_name, is_datum
from bayesdeg.readings.parsing.headings import has_role, looks_like_stress
from bayesdeg.readings.parsing.labels import is_label
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import listing, quoted
from bayesdeg.readings.parsing.table import Column, Table

_SAMPLE = 500  # rows from each end, by which a column's cells are judged


def note_skipped(table: Table, times: Collection[str]) -> None:
    """Examine the rows that passed for titles, notes or totals. `times` are the letters of the columns of times."""
    skipped = {row: cells for row, cells in table.skipped.items() if row not in table.stress_rows}
    if not skipped:
        return
    shapes = {c.letter: {_shape(cell) for cell in (*c.cells[:_SAMPLE], *c.cells[-_SAMPLE:])} for c in table.columns}
    harmless: list[str] = []
    doubtful: list[str] = []
    in_totals = False
    for row, cells in skipped.items():
        label, text = next(iter(cells.values())), " ".join(cells.values())
        alike = [cell for at, cell in cells.items() if _shape(cell) in shapes.get(at, ()) and _shape(cell)]
        names, numbers = [c for c in alike if not is_datum(c)], [c for c in alike if QUANTITY.fullmatch(c)]
        is_total, is_below = bool(SUMMARY.fullmatch(label)), row > table.rows[0]
        in_totals |= is_total and is_below
        is_detail = label.endswith(":") or looks_like_stress(label)
        if is_total:
            is_doubtful = False
        elif is_below:
            is_timeless = bool(times) and all(cells.get(at, "").casefold() in MISSING for at in times)
            is_row = len(cells) > 1 or table.columns[0].letter not in cells
            if names and is_timeless and is_row and all(len(cell.split()) < 3 for cell in cells.values()):
                raise InputError(
                    f"{table.origin}, row {row} has {quoted(text)} but no time. Fill in its time, even if it is that "
                    "of the row above, or delete the row."
                )
            is_doubtful = bool(names) or (bool(numbers) and not in_totals and not is_detail)
        else:
            heads_groups = row + 1 == table.header and len(cells) > 1 and table.columns[0].letter not in cells
            is_doubtful = heads_groups or (len(numbers) > max(1, len(cells) / 2) and not is_detail)
        (doubtful if is_doubtful else harmless).append(f"{row}: {text}")
    if harmless:
        table.origin.note(f"Left out rows that are titles, notes or totals: {listing(harmless, 6)}.")
    if doubtful:
        table.origin.caution(
            "skipped_rows",
            f"left out rows that are outside the table, but may hold data or describe it: {listing(doubtful, 6)}.",
            "If they matter, put what they say in the table's own rows and columns. Otherwise delete them.",
        )


def _shape(cell: object) -> str:
    """The same for all numbers, and for names such as U1 and U12."""
    text = as_name(cell).casefold()
    return "" if text in MISSING else "0" if is_datum(cell) else re.sub(r"\d+", "0", text)


def note_unused(numerals: Numerals, used: Iterable[Column | None]) -> None:
    table, taken = numerals.table, set(used)
    unused = [column for column in table.columns if column not in taken]
    doubtful = [column for column in unused if _may_matter(numerals, column)]
    if harmless := [column.name for column in unused if column not in doubtful]:
        table.origin.note(f"Left out columns that are empty, unnamed, dates or not asked for: {listing(harmless)}.")
    if doubtful:
        table.origin.caution(
            "unused_columns",
            f"left out columns that differ from row to row: {listing(column.name for column in doubtful)}.",
            "If one is a condition of the test, give it a heading and name it among the stresses.",
        )


def _may_matter(numerals: Numerals, column: Column) -> bool:
    """Whether a column varies, and is not a name, a date, a total or a running number."""
    roles = ("unit", "time", "date", "counter", "replicate")
    if SUMMARY.fullmatch(column.heading) or any(has_role(role, column.heading) for role in roles):
        return False
    if is_label(numerals, column):
        return 1 < len(set(column.cells) - {""}) <= len(column.cells) / 2
    values = pd.Series(numerals[column].values).dropna()
    is_running = len(values) > 2 and bool((np.diff(values) > 0).all() and (values % 1 == 0).all())
    return numerals[column].is_numeric and values.nunique() > 1 and not (is_running and values.diff().median() == 1)
