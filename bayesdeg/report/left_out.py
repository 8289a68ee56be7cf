"""What was read and not used, where that could change the answer."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd
from scipy.stats import f_oneway

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity, as_note, ranked, with_code
from bayesdeg.readings import Readings
from bayesdeg.readings.parsing.conditions import where_argument
from bayesdeg.readings.parsing.headings import has_role, looks_like_stress
from bayesdeg.readings.parsing.options import argument, listing

_REPEATED, _BY_CHANCE = 0.15, 1e-3  # the share of such readings, and the p-value of their difference


def _unused(data: Any, stresses: Collection[str]) -> Iterator[tuple[str, pd.Series]]:
    """The columns that vary and are no stress of the model, with their distinct values."""
    frame, named = data.to_frame(), {"lot", *map(data.stress_column, stresses)}
    for column in (*data.stress_columns, *data.label_columns):
        if column not in named and len(levels := frame[column].dropna().drop_duplicates()) > 1:
            yield column, levels


def _one_or_each(column: str, label: Any) -> str:
    one = where_argument(column, str(label))
    return f"For an answer for each, pass {argument('by', column)}. For one, read with {one}."


def _is_level(frame: pd.DataFrame, column: str) -> bool:
    """Whether a column holds one value for each unit, and names groups of them."""
    if "unit" not in frame:  # lives
        return 2 * frame[column].nunique() <= frame["count"].sum()
    is_shared = 2 * frame[column].nunique() <= frame["unit"].nunique() or has_role("group", column)
    return is_shared and frame.groupby("unit")[column].nunique().max() == 1


def unused_data(model: Any, data: Any) -> list[Note]:
    """What the reader left out or doubted, and the columns that it kept but the model has no use for."""
    frame, cautions = data.to_frame(), ranked((as_note(note, Severity.REMARK) for note in data.notes), Severity.CAUTION)
    if any(
        repr(data.stress_column(name)) in note
        for name in model.stress
        for note in with_code(cautions, "other_readings")
    ):
        cautions = [note for note in cautions if note.code != "other_readings"]  # the model has a use for them
    for column, levels in _unused(data, model.stress):
        is_label = column in data.label_columns
        span = listing(list(levels)) if is_label else f"{levels.min():g} to {levels.max():g}"
        if looks_like_stress(column) or _is_level(frame, column):
            text = (
                f"The column {column!r} varies ({span}) but is not a stress in the model, so the answer is for a mix "
                "of its tested levels."
            )
            cure = "If it affects ageing, give its level in use (--use), or give the model a law for it."
            cure += f" {_one_or_each(column, levels.iloc[0])}" * is_label
            cautions.append(Note("ignored_stress", Severity.CAUTION, text, cure))
    return cautions


def require_one_series_each(data: Any, stresses: Collection[str]) -> None:
    """Ask about a label under which the same units are read at the same times, as two analytes or two packs are."""
    if not isinstance(data, Readings):
        return
    frame = data.to_frame()
    for column, levels in _unused(data, stresses):
        is_text = column in data.label_columns or looks_like_stress(column)
        if is_text and not any(has_role(role, column) for role in ("replicate", "date", "counter")):
            repeats = frame.duplicated(["unit", "time"]) & ~frame.duplicated(["unit", "time", column])
            if len(levels) <= frame["time"].nunique() and _differ(frame, column) and repeats.mean() > _REPEATED:
                raise InputError(
                    f"In {data.source}, the same units are read at the same times under each {column!r} "
                    f"({listing(list(levels))}), and those readings differ. They cannot be one path. "
                    f"{_one_or_each(column, levels.iloc[0])}"
                )


def _differ(frame: pd.DataFrame, column: str) -> bool:
    """Whether readings of one unit at one time depend on the label, beyond chance."""
    both = frame[frame.duplicated(["unit", "time"], keep=False)]
    gaps = both["value"] - both.groupby(["unit", "time"])["value"].transform("mean")
    groups = [own for _, own in gaps.groupby(both[column]) if len(own) > 1]
    return len(groups) > 1 and bool(gaps.any()) and bool(f_oneway(*groups).pvalue < _BY_CHANCE)
