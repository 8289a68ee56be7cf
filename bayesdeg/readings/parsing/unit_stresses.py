"""With a column for each unit, its stress may stand in a row beside the header, or in its heading."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.readings.parsing.cells import as_name, column_letter
from bayesdeg.readings.parsing.headings import looks_like_stress
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import Options, quoted
from bayesdeg.readings.parsing.table import Column, Origin, Table
from bayesdeg.readings.spelling import plain, split_measure
from bayesdeg.readings.temperatures import suggests_temperature

# A bare C may be a rate of charge, so the degrees must be spelt. A hyphen that follows a name is no minus sign.
_TEMPERATURE = re.compile(r"(?:(?<![^\s(@=])(-))?(?<![\d.,])(\d+(?:[.,]\d+)?) ?(?:[°˚º]|deg) ?([CF])(?![^\W_])", re.I)


def stress_row(
    row: Sequence[Any], number: int, origin: Origin, options: Options
) -> tuple[str, dict[str, float]] | None:
    """The heading and the levels by column letter, of a row such as "Oven (°C), 85, , 105". Merged cells carry on."""
    name, filled = as_name(row[0]), [plain(str(cell)) for cell in row[1:] if cell != ""]
    if not name and filled and all(_TEMPERATURE.fullmatch(cell) for cell in filled):
        name = "Temperature"
    if not looks_like_stress(name):
        return None
    letters, cells = [column_letter(place) for place in range(1, len(row))], Column(name, "", np.array(row[1:], object))
    found = Numerals(Table(origin, options, [cells], [f"{number} (at {letter})" for letter in letters]))[cells]
    if found.is_text.any() or np.isfinite(found.values).sum() < 2:
        return None
    name = f"{name} ({found.measure})" if found.measure and not split_measure(name)[1] else name
    return name, dict(zip(letters, pd.Series(found.values).ffill(), strict=True))


def temperatures_in(headings: Sequence[str]) -> dict[str, list[float]]:
    """The temperature, if each heading has one, as "C01 85°C" does, and they are not all the same."""
    found = [_TEMPERATURE.findall(plain(heading)) for heading in headings]
    if any(len(own) != 1 for own in found) or len(scales := {own[0][2].upper() for own in found}) != 1:
        return {}
    levels = [float(sign + digits.replace(",", ".")) for ((sign, digits, _),) in found]
    return {f"temp_{scales.pop()}": levels} if len(set(levels)) > 1 else {}


def add_unit_stresses(table: Table, units: Sequence[Column], rows: pd.DataFrame) -> None:
    """`units` are the columns that may take a stress. The index of `rows` numbers their cells, column by column."""
    places = rows.index.to_numpy() // len(table.rows)
    for row, (name, by_letter) in table.stress_rows.items():
        levels = np.array([by_letter.get(column.letter, np.nan) for column in units])
        if units and name not in rows and np.isfinite(levels).all():
            rows[name] = levels[places]
            table.origin.note(f"Row {row} was read as each unit's {quoted(name)}.")
        elif pd.Series(by_letter).nunique() > 1:
            cure = "Give each unit its level in that row, or in a column of the table."
            table.origin.caution("skipped_rows", f"left out row {row}, which gives levels of {quoted(name)}.", cure)
        else:
            table.origin.note(f"Left out row {row}, which gives {quoted(name)}.")
    for name, found in temperatures_in([column.heading for column in units]).items():
        if not any(map(suggests_temperature, rows)):
            rows[name] = np.array(found)[places]
            table.origin.note(f"Each unit's {quoted(name)} was read from its heading.")
