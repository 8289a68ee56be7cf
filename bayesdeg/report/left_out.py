"""What was read and not used, where that could change the answer."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity, as_note, ranked
from bayesdeg.readings import Readings
from bayesdeg.readings.parsing.headings import has_role, looks_like_stress
from bayesdeg.readings.parsing.options import argument, listing, shell_word
from bayesdeg.readings.trend import Series

_RESTATES = 0.9999  # the correlation of a column that is the time or the value in other units


def _unused(data: Any, stresses: Collection[str]) -> Iterator[tuple[str, pd.Series]]:
    """The columns that vary and are no stress of the model, with their distinct values."""
    frame, named = data.to_frame(), {"lot", *map(data.stress_column, stresses)}
    for column in (*data.stress_columns, *data.label_columns):
        if column not in named and len(levels := frame[column].dropna().drop_duplicates()) > 1:
            yield column, levels


def _one_or_each(column: str, label: Any) -> str:
    return (
        f"For an answer for each, pass {argument('by', column)}. For one of them, read with "
        f"where={{{column!r}: {label!r}}} (--where {shell_word(f'{column}={label}')})."
    )


def _is_level(frame: pd.DataFrame, column: str) -> bool:
    """Whether a column holds one value for each unit, and names groups of them."""
    if "unit" not in frame:  # lives
        return 2 * frame[column].nunique() <= frame["count"].sum()
    is_shared = 2 * frame[column].nunique() <= frame["unit"].nunique() or has_role("group", column)
    return is_shared and frame.groupby("unit")[column].nunique().max() == 1


def _ages_too(frame: pd.DataFrame, column: str) -> bool:
    """Whether it changes with time as a second characteristic would."""
    rows = frame.dropna(subset=column)
    series = Series(rows.assign(value=rows[column]))
    own, others = series.value, (series.time, series.centred(rows["value"].to_numpy()))
    restates = any(abs(own @ other) > _RESTATES * np.linalg.norm(own) * np.linalg.norm(other) for other in others)
    return bool(series.clear_way()) and not restates and not any(has_role(r, column) for r in ("time", "counter"))


def unused_data(model: Any, data: Any) -> list[Note]:
    """What the reader left out or doubted, and the columns that it kept but the model has no use for."""
    frame, cautions = data.to_frame(), ranked((as_note(note, Severity.REMARK) for note in data.notes), Severity.CAUTION)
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
        elif isinstance(data, Readings) and not is_label and _ages_too(frame, column):
            text = f"The column {column!r} also changes with time ({span}), and was not used."
            cure = "If units can fail by it too, their life may be shorter than this: fit it as well."
            cautions.append(Note("unused_column", Severity.CAUTION, text, cure))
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
            if len(levels) <= frame["time"].nunique() and _differ(frame, column) and repeats.mean() > 0.15:
                raise InputError(
                    f"In {data.source}, the same units are read at the same times under each {column!r} "
                    f"({listing(list(levels))}), and those readings differ. They cannot be one path. "
                    f"{_one_or_each(column, levels.iloc[0])}"
                )


def _differ(frame: pd.DataFrame, column: str) -> bool:
    """Whether readings of one unit at one time depend on the label, beyond chance."""
    from scipy.stats import f_oneway

    both = frame[frame.duplicated(["unit", "time"], keep=False)]
    gaps = both["value"] - both.groupby(["unit", "time"])["value"].transform("mean")
    groups = [own for _, own in gaps.groupby(both[column]) if len(own) > 1]
    return len(groups) > 1 and bool(gaps.any()) and bool(f_oneway(*groups).pvalue < 1e-3)
