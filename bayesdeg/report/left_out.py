"""Cautions for columns that may drive ageing, but that the model leaves out."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayesdeg.core.notes import Note, Severity
from bayesdeg.readings.parsing.headings import looks_like_stress
from bayesdeg.readings.parsing.options import listing


def _is_level(frame: pd.DataFrame, column: str) -> bool:
    """Whether a column holds one value for each unit, and several units share each value."""
    if "unit" not in frame:  # lives
        return 2 * frame[column].nunique() <= frame["count"].sum()
    return frame.groupby("unit")[column].nunique().max() == 1 and 2 * frame[column].nunique() <= frame["unit"].nunique()


def ignored_stresses(model: Any, data: Any) -> list[str]:
    """One for each column that looks like a stress or a kind of unit, varies, and is not in the model."""
    frame, named, cautions = data.to_frame(), {data.stress_column(column) for column in model.stress}, list[str]()
    for column in (*data.stress_columns, *data.label_columns):
        levels = frame[column].dropna().unique()
        if (
            column not in (*named, "lot")
            and len(levels) > 1
            and (looks_like_stress(column) or _is_level(frame, column))
        ):
            span = listing(list(levels)) if column in data.label_columns else f"{levels.min():g} to {levels.max():g}"
            text = (
                f"The column {column!r} varies ({span}) but is not a stress in the model, so the answer is for a mix "
                "of its tested levels. If it affects ageing, give its level in use (--use), or give the model a law "
                "for it."
            )
            cautions.append(Note("ignored_stress", Severity.CAUTION, text))
    return cautions
