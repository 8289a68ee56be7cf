"""What was read and not used, where that could change the answer."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd
from scipy.special import betainc

from bayesdeg.core.notes import Note, Severity, as_note, ranked, with_code
from bayesdeg.readings import Lives, Readings
from bayesdeg.readings.parsing.conditions import where_argument
from bayesdeg.readings.parsing.headings import has_role, looks_like_stress
from bayesdeg.readings.parsing.options import argument, listing
from bayesdeg.results.protocol import Predictor

_MOST_LEFT, _BY_CHANCE = 0.25, 0.005  # the share of the rates' variance that a column leaves, and its F test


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


def unused_data(model: Predictor, data: Readings | Lives) -> list[Note]:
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
            if is_grave := _sets_the_rate(data, column):
                text += " They age at clearly different rates, so it fits none of them."
            cautions.append(Note("ignored_stress", Severity.GRAVE if is_grave else Severity.CAUTION, text, cure))
    return cautions


def _sets_the_rate(data: Any, column: str) -> bool:
    """Whether the units' mean rates of change differ by this column so much that they are not one population."""
    if not isinstance(data, Readings):  # the choice of a life model tests its labels
        return False
    frame = data.to_frame()
    first, last = (frame.groupby("unit").agg(end) for end in ("first", "last"))
    if data.is_destructive:
        first = frame.loc[frame["time"] == frame["time"].min(), ["time", "value"]].mean()
    rates = ((last["value"] - first["value"]) / (last["time"] - first["time"]))[last["time"] > first["time"]]
    groups = [own for _, own in rates.groupby(last[column])]
    if not 1 < len(groups) < len(rates) or not rates.std() > 0:
        return False
    left = sum(len(own) * own.var(ddof=0) for own in groups) / (len(rates) * rates.var(ddof=0))
    return bool(left < _MOST_LEFT and betainc((len(rates) - len(groups)) / 2, (len(groups) - 1) / 2, left) < _BY_CHANCE)
