"""Cautions about what a table of readings holds beside the readings that were taken from it."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from bayesdeg.readings.life_tables.headings import says
from bayesdeg.readings.life_tables.outcomes import FAILURES, Status, heads_status, outcomes, telling
from bayesdeg.readings.parsing.cells import SUMMARY
from bayesdeg.readings.parsing.conditions import where_argument
from bayesdeg.readings.parsing.headings import has_role, is_series, looks_like_stress
from bayesdeg.readings.parsing.layouts import TableLayout
from bayesdeg.readings.parsing.melting import reading_cell
from bayesdeg.readings.parsing.options import argument, listing, quoted
from bayesdeg.readings.parsing.table import Column, Table


def note_leftovers(
    layout: TableLayout, rows: pd.DataFrame, kept: Mapping[str, Column], spent: Collection[Column]
) -> None:
    """Caution about failure flags, other readings, merged labels and lost units that the reader left aside.

    `kept` are the other columns of `rows`, by name. `spent` are those that the user gave a use.
    """
    table, taken = layout.numerals.table, {layout.unit, layout.replaced, layout.time, *layout.values, *spent}
    others = [column for column in table.columns if column not in taken]
    flags = [column for column in others if _note_failures(table, column)]
    spare = {name: column for name, column in kept.items() if column in others and column not in flags}
    if measured := [column.name for name, column in spare.items() if _holds_readings(layout, rows, name, column)]:
        cure = f"If units fail by those too, analyse them as well, with {argument('value', measured[0])}."
        table.origin.caution(
            "other_readings",
            f"there seem to be readings in {listing(measured)} too, which were not taken as readings.",
            cure if layout.time else "If so, head each such column with its time.",
        )
    _note_merged_labels(layout, rows, kept)
    if layout.is_wide and layout.time:
        headings = [column.heading for column in layout.values]
        unread = [c for c in others if c.heading and not layout.numerals[c].is_numeric and c not in flags]
        note_lost_units(table, [c.name for c in unread if is_series([c.heading, *headings])])
    for column in layout.values:
        if column.letter in table.merged:
            text = f"column {quoted(column.name)} has merged cells, and each counts as several readings."
            table.origin.caution("merged_readings", text, "If one is a single reading or a mean, unmerge it.")
        if column.cells.dtype == object and (vague := pd.Series(column.cells).isin(["none", "None", "?"])).any():
            text = f"{table.fault(column, int(vague.argmax()), 'a number')} Such cells were left out."
            table.origin.caution("text_readings", text, "Write 0 or a limit such as <0.05, or clear the cell.")


def note_lost_units(table: Table, names: list[str]) -> None:
    if names:
        text = f"left out units with no readings: {listing(sorted(names))}."
        table.origin.caution("lost_units", text, "If they failed before they could be read, life is overstated.")


def _note_failures(table: Table, column: Column) -> bool:
    """Point out a column that says that some units failed, and return whether it does."""
    is_status = heads_status(column)
    if not is_status and (column.cells.dtype != object or len(pd.unique(column.cells)) > 1000):
        return False
    failed = np.isin(outcomes(column) if is_status else telling(column), FAILURES)
    if says("failed", column.heading):
        failed |= ~np.isin(outcomes(column), (Status.NO, Status.BLANK, Status.SURVIVED))
    elif is_status and {Status.YES, Status.NO} <= set(found := outcomes(column)):
        failed |= found == min(Status.YES, Status.NO, key=lambda code: (found == code).sum())
    if failed.any():
        row = table.rows[int(failed.argmax())]
        table.origin.caution(
            "unused_failures",
            f"column {quoted(column.name)} seems to mark failures, first on row {row}, and was "
            "not used for that. A unit fails here only when its readings reach the threshold.",
            f"If it marks sudden deaths, life is overstated: read it with {argument('died', column.name)}.",
        )
    return bool(failed.any())


def _holds_readings(layout: TableLayout, rows: pd.DataFrame, name: str, column: Column) -> bool:
    roles = ("time", "date", "counter", "unit", "replicate", "count", "limit")
    if rows[name].dtype != float or SUMMARY.fullmatch(column.heading) or any(has_role(r, name) for r in roles):
        return False
    if layout.time is None:  # among the times, and so perhaps headed "Final" or "6M retest"
        order = layout.numerals.table.columns
        is_setting = looks_like_stress(name) or re.search(r"spec|limit", name, re.I)
        return order.index(column) > order.index(layout.values[0]) and not is_setting
    if has_role("climate", name) or says("count", name) or rows[name].nunique() <= max(min(12, len(rows) / 2), 3):
        return False
    with_time = rows[["time", name]].corr("spearman").abs().iloc[0, 1]
    is_clock = rows["time"].duplicated().any() and rows.groupby("time")[name].nunique().max() == 1
    return bool(with_time > 0.3 and not is_clock and not (says("time", name) or looks_like_stress(name)))


def _note_merged_labels(layout: TableLayout, rows: pd.DataFrame, kept: Mapping[str, Column]) -> None:
    """Point out a label under which one unit is read again at the same times."""
    repeats = rows[rows.duplicated(["unit", "time"], keep=False)]
    for name, column in kept.items():
        if repeats.empty or rows[name].dtype == float or has_role("replicate", column.heading):
            continue
        is_mixed = repeats.groupby(["unit", "time"])[name].transform("nunique") > 1
        if repeats["time"][is_mixed].nunique() > 1:
            first = repeats.index[is_mixed][0]
            layout.numerals.table.origin.caution(
                "merged_labels",
                f"{reading_cell(layout, first)}: this unit is read at the same times under several labels of "
                f"{quoted(column.name)}, and all were taken as one path.",
                f"To keep one, pass {where_argument(column.name, repeats[name][first])}.",
            )
