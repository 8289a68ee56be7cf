"""A workbook's merged cells, whose content is stored only in the first of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayesdeg.readings.parsing.cells import as_name, column_letter, is_datum
from bayesdeg.readings.parsing.headings import has_role
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.parsing.table import Origin


def lower_headings(grid: NDArray[np.object_], origin: Origin) -> None:
    """In a header of two tiers, move a heading that spans both down beside the lower tier."""
    height, width = grid.shape
    tall = [(r[0], c[0]) for r, c in origin.merged if len(r) == 2 and r.stop <= height and c[0] < width]
    tiered = {rows[0] for rows, columns in origin.merged if len(rows) == 1 and len(columns) > 1}
    for row, column in tall:
        heading = as_name(grid[row, column])
        if row in tiered and any(has_role(role, heading) for role in ("time", "unit", "batch")):
            for place in (place for top, place in tall if top == row and not is_datum(grid[row, place])):
                grid[row + 1, place], grid[row, place] = grid[row, place], ""
            return


def spread(grid: NDArray[np.object_], body: NDArray[np.int_], headings: Sequence[str], origin: Origin) -> set[str]:
    """Give each merged cell's content to the table's rows and columns that it covers. Return those columns."""
    in_body, letters = set(body.tolist()), set()
    for rows, columns in origin.merged:
        if rows[0] not in in_body or columns[0] >= grid.shape[1] or (content := grid[rows[0], columns[0]]) == "":
            continue
        if len(columns) > 1 and (grid[rows[0]] != "").sum() == 1:
            continue  # a line of text across the table
        for column in range(columns.start, min(columns.stop, grid.shape[1])):
            covered = [row for row in range(rows.start, min(rows.stop, len(grid))) if row in in_body]
            if (column == columns[0] or headings[column]) and (grid[covered, column] == "").any():
                grid[covered, column] = content
                letters.add(column_letter(column))
    if letters:
        origin.note(f"A merged cell was read in each row and column that it covers, in {listing(sorted(letters))}.")
    return letters
