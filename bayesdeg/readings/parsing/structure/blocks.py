"""Tables that are laid out for the eye: an oven written once above its rows, or a row for each unit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesdeg.readings.parsing.cells import is_datum
from bayesdeg.readings.parsing.headings import has_role, looks_like_stress
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import quoted
from bayesdeg.readings.parsing.structure.patterns import Patterns, crossed
from bayesdeg.readings.parsing.structure.series import Units, joined_names
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.parsing.units import unit_names


def carry_down(table: Table, time: Column, columns: Sequence[Column]) -> None:
    """Fill the blanks that merged cells leave under a stress, if it is written only where the time starts again."""
    for column in columns:
        if column.cells.dtype.kind not in "fO" or not looks_like_stress(column.heading):
            continue
        filled = np.flatnonzero(pd.notna(column.cells) & (column.cells != ""))
        lengths = np.diff(filled, append=len(column.cells))
        if len(filled) < 2 or filled[0] or lengths.min() < 2:
            continue
        times = Numerals(table)[time].values
        if (times[filled[1:]] < times[filled[1:] - 1]).all():
            column.cells = np.repeat(column.cells[filled], lengths)
            table.origin.note(f"Each level of {quoted(column.name)} is written once, so it was carried down.")


def are_times(columns: Sequence[Column]) -> bool:
    """Whether headings that are numbers start at 0 and do not run on by one, as the numbers of units would."""
    numbers = pd.to_numeric(pd.Series([column.heading for column in columns]), errors="coerce").to_numpy()
    return bool(numbers[0] == 0 and (np.diff(numbers) > 0).all() and (np.diff(numbers) != 1).any())


def units_in_rows(patterns: Patterns, unit: Column | None, others: Sequence[Column]) -> Units:
    """The names for a table that has a row for each unit, and the times as headings."""
    table = patterns.table
    others = [column for column in others if column.heading and not is_datum(column.heading)]
    if unit is None:
        unit = next((c for c in others if patterns.count(c) == patterns.height and patterns.holds_names(c)), None)
        return Units(unit or Column("unit", "", np.arange(patterns.height) + 1))
    ovens = [column for column in others if patterns.groups_rows(column) and looks_like_stress(column.heading)]
    own = crossed(patterns.codes(unit), *map(patterns.codes, ovens))
    if len(pd.unique(own)) < patterns.height:  # then a label, such as the pack, may tell the rows apart
        labels = [c for c in others if patterns.groups_rows(c) and patterns.numbers(c) is None and c not in ovens]
        ovens += [c for c in labels if not has_role("replicate", c.heading) and not patterns.settles(unit, c)]
        own = crossed(own, *map(patterns.codes, ovens))
    if not patterns.count(unit) < len(pd.unique(own)) == patterns.height:
        return Units(unit)
    table.origin.note(f"The names in {quoted(unit.name)} come again at each stress, and were read as different units.")
    return Units(Column(unit.heading, unit.letter, joined_names(patterns, unit_names(table, unit), ovens)), unit)
