"""Readings as shares of their initial value."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import DataWarning, InputError, warn
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.conditions import where_argument
from bayesdeg.readings.parsing.options import listing, quoted
from bayesdeg.readings.readings import Readings
from bayesdeg.readings.spelling import split_measure

_WITHOUT = "or leave out relative and give the threshold in the readings' own unit."


def as_relative(data: Readings) -> Readings:
    """Each unit's readings over its first, or specimens' over the mean of the unaged. Replicates are averaged."""
    if with_code(data.notes, "relative"):
        return data
    rows = data.to_frame(stress_rows=True)
    read = rows[rows["value"].notna()]
    if are_specimens := _are_specimens(data, read):
        groups, first = pd.Series(0, read.index), read[read["time"] == 0]
    else:
        groups, first = read["unit"], read[read["time"] == read.groupby("unit")["time"].transform("min")]
    _require_usable(data, first)
    initial = first["value"].groupby(groups).mean()
    rows["value"] /= groups.map(initial)
    basis = "the mean of the unaged specimens" if are_specimens else "its unit's first"
    extent = " to ".join(dict.fromkeys(f"{value:.6g}" for value in (initial.min(), initial.max())))
    notes = [Note("relative", Severity.REMARK, f"Each reading was divided by {basis} ({extent}), so 0.8 is 80%.")]
    if rows["value"].abs().max() > 10 and first["value"].max() > 2 * first["value"].min():
        text = f"The initial readings ({extent}) are small and unlike, so their errors rule the relative readings."
        notes.append(Note("small_baseline", Severity.CAUTION, text, f"Check them, {_WITHOUT}"))
    if len(late := first[first["time"] > 0].drop_duplicates("unit")):
        text = (
            f"Units with no reading at time 0 were divided by a later one, so what they had lost by then is not "
            f"counted: {listing(late['unit'], 6)}. The latest is at time {late['time'].max():g}."
        )
        notes.append(Note("late_baseline", Severity.CAUTION, text, "Add their initial readings, if there are any."))
    notes += _unlike_baselines(data, first) if are_specimens else []
    for note in notes[1:]:
        warn(note, DataWarning)
    labels = data.labels | {"value": f"{split_measure(data.labels['value'])[0]} (relative to initial)"}
    changed: dict[str, Any] = {"labels": labels, "notes": (*data.notes, *notes)}
    return Readings(rows, **data._details() | changed)


def _are_specimens(data: Readings, read: pd.DataFrame) -> bool:
    """Whether to divide by the mean of the unaged specimens, and not by each unit's first reading.

    That is so in a destructive test. With one specimen at each time, the reader takes each oven for a unit, named like
    "temp_C=60". Those count as specimens too if only some of the ovens have a reading at time 0.
    """
    starts = read.groupby("unit")["time"].min()
    are_ovens = all(re.fullmatch(r"[^=]+=[^()]*", unit) for unit in data.units)
    return data.is_destructive or bool(are_ovens and starts.min() == 0 < starts.max())


def _unlike_baselines(data: Readings, unaged: pd.DataFrame) -> list[Note]:
    notes = []
    for name in (*data.label_columns, *data.stress_columns):
        own = unaged.groupby(name)["value"]
        means, scatter = own.mean(), own.std().mean()
        if means.max() - means.min() > max(3 * scatter, 0.02 * means.mean()):
            heading = data.labels.get(name, name)
            text = (
                f"The unaged specimens differ by {quoted(heading)}, from {means.min():.4g} to {means.max():.4g}, but "
                "all readings were divided by one mean."
            )
            cure = (
                f"To give each its own, read one at a time, as with {where_argument(heading, as_name(means.index[0]))}."
            )
            notes.append(Note("unlike_baselines", Severity.CAUTION, text, cure))
    return notes


def _require_usable(data: Readings, first: pd.DataFrame) -> None:
    if first.empty:
        raise InputError(
            f"{data.source} has no unaged specimen, at time 0, to divide the readings by. Add some, {_WITHOUT}"
        )
    is_bound = first["censored"].fillna(0) != 0 if "censored" in first else np.zeros(len(first), bool)
    for bad, problem in ((is_bound, "only a bound"), (first["value"] <= 0, "not above 0")):
        if bad.any():
            unit, time, value = first[bad].iloc[0][["unit", "time", "value"]]
            raise InputError(
                f"{data.source}: the initial reading of unit {unit!r}, {value:g} at time {time:g}, is {problem}, so "
                f"readings cannot be divided by it. Correct it, {_WITHOUT}"
            )
