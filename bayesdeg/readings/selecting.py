"""The labels by which a file's rows can be chosen with `where`."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

from bayesdeg.core.errors import InputError
from bayesdeg.readings.detection import holds_lives, read_any
from bayesdeg.readings.joint import JointReadings
from bayesdeg.readings.life_reader import load_life_table
from bayesdeg.readings.lives import Lives
from bayesdeg.readings.parsing.conditions import as_conditions, labels_of, rows_where
from bayesdeg.readings.parsing.options import Options
from bayesdeg.readings.parsing.sources import Source, load_readings_table
from bayesdeg.readings.readings import Readings
from bayesdeg.readings.subsets import column_named, has_column, labels_from, read_with_columns


def labels_in(source: Source | Readings | Lives, column: str, **read_options: Any) -> list[str]:
    """The distinct labels of a column, in the order in which they come. Each is one that `where` takes.

    Parameters
    ----------
    source
        A file, a DataFrame, or data that are already read.
    column
        Its heading. For readings it may be that of the unit or the lot.
    **read_options
        The arguments of `bd.read` or `bd.read_lives`. With `where`, only the labels of those rows are given.
    """
    if isinstance(source, JointReadings):
        raise source.refusal()
    given = {name: value for name, value in read_options.items() if value is not None}
    conditions = as_conditions(given.get("where"))
    with warnings.catch_warnings(action="ignore"):  # reading the rows gives the same warnings
        if isinstance(source, Readings | Lives):
            data = read_any(source, where=conditions)
        else:
            options = Options(**{field.name: given.get(field.name) for field in dataclasses.fields(Options)})
            if holds_lives(source, **given):
                table = load_life_table(source, options, given.get("time") or given.get("lower") or given.get("upper"))
            else:
                table = load_readings_table(source, options, given.get("time"), given.get("layout"))
            if has_column(table, column):
                table = rows_where(table, {k: v for k, v in conditions.items() if has_column(table, k)}, given)
                return _some(labels_of(table, table.named(column, "selection"), given).distinct(), table.origin, column)
            data = read_with_columns(table, [column], lambda _: read_any(source, **given))
    return _some(labels_from(data.to_frame()[column_named(data, column)]).distinct(), data.source, column)


def _some(labels: list[str], source: object, column: str) -> list[str]:
    if not labels:
        raise InputError(f"{source}: column {column!r} is blank. Fill in its labels, or choose another.")
    return labels
