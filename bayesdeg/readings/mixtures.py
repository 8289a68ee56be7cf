"""A long table may hold several quantities, such as a drug and its metabolites. They are not units of one test."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.parsing.conditions import labels_of, where_argument
from bayesdeg.readings.parsing.headings import has_role, is_series
from bayesdeg.readings.parsing.labels import is_label
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import argument, listing, quoted
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.readings import Readings


def refuse_named_quantities(table: Table, named: Collection[Column], kept: Collection[str] = ()) -> None:
    """Raise if a column's heading says that it names the quantity measured, unless the user `named` that column.

    A "compound" that was `kept` as a label is let through: it may well be a rubber, which a model can take as a factor.
    """
    units = [len(set(column.cells)) for column in table.columns if has_role("unit", column.heading)]
    for column in table.columns:
        if column in named or not has_role("quantity", column.heading) or not is_label(Numerals(table), column):
            continue
        if column.heading in kept and "compound" in column.heading.casefold():
            continue
        labels = labels_of(table, column, {}).distinct()
        # Beside the units' names, it may describe them. Then the readings decide.
        if len(labels) > 1 and max(units, default=0) <= len(labels):
            raise _which(table, column, labels)


def refuse_unlike_series(table: Table, named: Collection[Column], data: Readings) -> None:
    """Ask about a column that may name what was measured, if its labels' readings are unlike one another."""
    for column in table.columns:
        is_sure = has_role("quantity", column.heading)
        name = "unit" if column.heading == data.labels["unit"] else column.heading
        if column in named or name not in (*data.label_columns, "unit"):
            continue
        if not is_sure and not has_role("quantity or other", column.heading):
            continue
        groups = data.to_frame().groupby(name, sort=False)
        if not 1 < groups.ngroups <= len(data) / 2 or not is_label(Numerals(table), column):
            continue
        if not is_sure and is_series([str(label) for label, _ in groups]):
            continue  # Test 1, Test 2
        sizes = groups["value"].agg(lambda values: values.abs().max())
        trends = pd.Series([own[["time", "value"]].corr("spearman").iloc[0, 1] for _, own in groups])
        are_unlike = sizes.max() > 5 * sizes.min() or (trends.min() < -0.5 and trends.max() > 0.5)
        if are_unlike or (is_sure and _shares_units(table, column)):
            raise _which(table, column, labels_of(table, column, {}).distinct())


def _shares_units(table: Table, column: Column) -> bool:
    """Whether one unit has several of its labels. Rubber compounds often number their specimens alike."""
    units = [other for other in table.columns if has_role("unit", other.heading)]
    return "compound" not in column.heading.casefold() and any(
        len(set(zip(unit.cells, column.cells, strict=True))) > len(set(unit.cells)) for unit in units
    )


def _which(table: Table, column: Column, labels: list[str]) -> InputError:
    return InputError(
        f"{table.origin}: column {quoted(column.name)} splits the readings into {listing(labels)}, which may be "
        f"different quantities. Which is wanted? Pass {where_argument(column.name, labels[0])} for one, or "
        f"{argument('by', column.name)} to fit or shelf_life for an answer for each. If all are readings of one "
        f"quantity, pass {argument('unit', column.name)} if it names the units, or {argument('stress', column.name)}."
    )
