"""A file's cells as they lie, for an industry's own tables, whose headings are times or dates."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdeg.readings.parsing.cells import as_name, column_letter
from bayesdeg.readings.parsing.grid import Grid, rectangle
from bayesdeg.readings.parsing.options import Options, listing
from bayesdeg.readings.parsing.sources import Source, file_rows, frame_table
from bayesdeg.readings.parsing.table import Column, Origin, Table
from bayesdeg.readings.parsing.workbooks import refuse_uncomputed
from bayesdeg.readings.spelling import plain


@dataclass(frozen=True)
class Sheet:
    """Rows and columns count from 0, and a blank is "". A DataFrame's headings are its first row."""

    origin: Origin
    options: Options
    cells: Grid
    row_names: Sequence[object]  # for messages

    def texts(self, row: int) -> list[str]:
        return [plain(as_name(cell)) for cell in self.cells[row]]

    def line(self, row: int) -> str:
        return " ".join(filter(None, self.texts(row)))

    def table(self, rows: Sequence[int], headings: Mapping[int, str]) -> Table:
        """These rows of the columns that `headings` names, in its order."""
        columns = [Column(heading, column_letter(i), self.cells[list(rows), i]) for i, heading in headings.items()]
        used = {self.row_names[row] for row in rows}
        skipped: dict[int, dict[str, str]] = {row: {} for _, row in self.origin.uncomputed if row not in used}
        table = Table(self.origin, self.options, columns, [self.row_names[row] for row in rows], skipped)
        refuse_uncomputed(table)
        return table

    def note_left_out(self, rows: Sequence[int]) -> None:
        if lines := [f"{self.row_names[row]}: {line}" for row in rows if (line := self.line(row))]:
            self.origin.note(f"Left out rows that are titles, notes or totals: {listing(lines, 8)}.")


def load_sheet(source: Source, options: Options, most_rows: int | None = None) -> Sheet:
    if isinstance(source, pd.DataFrame):
        is_named = source.index.names != [None] or source.index.dtype.kind in "iuf"
        table = frame_table((source if is_named else source.rename_axis("")).iloc[:most_rows], options)
        cells = np.array([[c.heading, *pd.Series(c.cells).astype(object)] for c in table.columns], dtype=object).T
        cells[pd.isna(cells)] = ""
        return Sheet(table.origin, options, cells, ["of headings", *table.rows])
    rows, origin = file_rows(source, options)
    cells = rectangle(itertools.islice(rows, most_rows), origin)[0]
    return Sheet(origin, options, cells, range(1, len(cells) + 1))
