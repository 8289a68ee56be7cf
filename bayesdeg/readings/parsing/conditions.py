"""The `where` argument: keep only the rows of a table that have some labels."""

from __future__ import annotations

import contextlib
import json
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.headings import has_role, matching, with_role
from bayesdeg.readings.parsing.labels import label_texts
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import listing, quoted, shell_word
from bayesdeg.readings.parsing.structure.blocks import carry_down
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.parsing.units import unit_names, warn_of_twins
from bayesdeg.readings.spelling import plain

type Where = Mapping[str, str | float | Iterable[str | float]]
type Conditions = dict[str, list[str]]


def as_conditions(where: Where | None) -> Conditions:
    """Each column's labels, as text."""
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise InputError(f'where must give a label for a column, as in {{"Pack": "blister"}}, not {where!r}.')
    found = {}
    for name, given in where.items():
        labels = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
        if not labels or not all(isinstance(label, str | numbers.Real | np.bool_) for label in labels):
            raise InputError(f"where needs a label, a number or a list of them for {name!r}, not {given!r}.")
        found[str(name)] = [as_name(label) for label in labels]
    return found


def where_argument(name: str, label: str) -> str:
    """Spell a condition for Python and for the command line."""
    return f"where={json.dumps({name: label}, ensure_ascii=False)} (--where {shell_word(f'{name}={label}')})"


@dataclass(frozen=True)
class Labels:
    """A column's label on each row, or None where it has none; and its number, or NaN."""

    texts: NDArray[np.object_]
    numbers: NDArray[np.float64]

    def distinct(self) -> list[str]:
        return list(pd.Series(self.texts).dropna().unique())

    def having(self, wanted: list[str], place: str) -> NDArray[np.bool_]:
        """The rows with one of these labels. `place` names the column in the error for a label that it lacks."""
        kept, known = np.zeros(len(self.texts), bool), self.distinct()
        for label in wanted:
            alike = [label] if label in known else [text for text in known if _key(text) == _key(label)]
            rows = pd.Series(self.texts).isin(alike).to_numpy()
            if not alike:
                with contextlib.suppress(ValueError):
                    rows = np.isclose(self.numbers, float(label), rtol=1e-12, atol=0)
            if not rows.any():
                raise InputError(f"{place} has no {label!r}. Choose from {listing(known, 30)}.")
            kept |= rows
        return kept


def _key(label: str) -> str:
    return plain(label).casefold().replace(" ", "")


def labels_of(table: Table, column: Column, roles: Mapping[str, str | None]) -> Labels:
    """A column's labels, with those that are written once for several rows filled in.

    `roles` has the headings that the user gave for the unit and the time.
    """
    texts, found = pd.Series(label_texts(table, column), dtype=object), Numerals(table)[column]
    if found.is_numeric and not has_role("unit", column.heading) and not has_role("batch", column.heading):
        texts = texts.groupby(found.values).transform("first").fillna(texts)  # 25 and 25.0 are one level
    texts = texts.map(lambda text: re.sub(r"^(-?\d+)\.0$", r"\1", text), na_action="ignore")
    source = pd.Series(np.arange(len(texts))).where(texts.notna())  # the row whose label each row takes
    if texts.isna().any() and texts.notna().any():
        filled, unit = np.flatnonzero(texts.notna()), _role_column(table, "unit", roles)
        if filled[0] == 0 and np.diff(filled, append=len(texts)).min() > 1:
            source = source.ffill()
            table.origin.note(f"Each label in {quoted(column.name)} is written once, so it was carried down.")
        elif unit and (names := unit_names(table, unit)).all():
            is_plain = texts.groupby(names).transform("nunique") == 1
            source = source.fillna(source.groupby(names).transform("first").where(is_plain))
    rows = source.fillna(-1).to_numpy(dtype=int)
    return Labels(np.array([*texts, None], dtype=object)[rows], np.append(found.values, np.nan)[rows])


def _role_column(table: Table, role: str, roles: Mapping[str, str | None]) -> Column | None:
    if role == "time" and table.time:
        return table.time
    headings = [column.name for column in table.columns]
    found = with_role(role, headings) if roles.get(role) is None else matching(str(roles[role]), headings)
    return table.columns[found[0]] if len(found) == 1 else None


def rows_where(table: Table, conditions: Conditions, roles: Mapping[str, str | None]) -> Table:
    """The table with only the rows that meet the conditions. They keep their numbers."""
    if not conditions:
        return table
    time, unit = _role_column(table, "time", roles), _role_column(table, "unit", roles)
    is_unaged = Numerals(table)[time].values == 0 if time else np.zeros(len(table.rows), bool)
    kept, may_belong, blanks = np.ones(len(table.rows), bool), np.ones(len(table.rows), bool), {}
    # What is written once for several rows is filled in first, since its own row may be left out.
    if time:
        carry_down(table, time, table.columns)
    cells = {unit: unit_names(table, unit)} if unit and (unit.cells == "").any() else {}
    for name, wanted in conditions.items():
        column = table.named(name, "selection")
        labels = labels_of(table, column, roles)
        is_blank = pd.isna(labels.texts)
        has = labels.having(wanted, f"{table.origin}: column {quoted(column.name)}")
        warn_of_twins(labels.distinct(), table.origin, f"labels of {quoted(column.name)}")
        kept &= has | (is_blank & is_unaged)  # unaged specimens are in no oven, and serve them all
        may_belong &= has | is_blank
        blanks[column] = is_blank
        if (has & (pd.isna(column.cells) | (column.cells == ""))).any():
            cells[column] = np.where(is_blank, "", labels.texts)
    if not kept.any():
        raise InputError(f"{table.origin} has no row with {described(conditions)}. Choose labels that go together.")
    for column, is_blank in blanks.items():
        if (lost := np.flatnonzero(is_blank & may_belong & ~kept)).size:
            text = f"{table.cell(column, lost[0])} is blank, so the row was left out. Such rows: {lost.size:,}."
            table.origin.warn(Note("unlabelled_rows", Severity.CAUTION, text, "Fill in the labels."))
    table.origin.note(kept_note(conditions, kept))
    columns = [replace(column, cells=cells.get(column, column.cells)).taking(kept) for column in table.columns]
    time = table.time and columns[table.columns.index(table.time)]
    return replace(table, columns=columns, rows=pd.Index(table.rows)[kept], time=time)


def described(conditions: Conditions) -> str:
    return " and ".join(f"{' or '.join(map(quoted, labels))} in {quoted(name)}" for name, labels in conditions.items())


def kept_note(conditions: Conditions, kept: NDArray[np.bool_]) -> Note:
    return Note(
        "where", Severity.REMARK, f"Kept the rows with {described(conditions)}: {kept.sum():,} of {len(kept):,}."
    )
