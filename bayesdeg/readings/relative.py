"""Readings as shares of their initial value."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesdeg.core.errors import DataWarning, InputError, warn
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.readings.parsing.headings import has_role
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
    if data.is_destructive:
        groups, is_first, basis = _specimen_groups(data, read)
    else:
        groups, basis = read["unit"], "its unit's first"
        is_first = read["time"] == read.groupby("unit")["time"].transform("min")
    first = read[is_first]
    initial = first["value"].groupby(groups).mean()
    _require_usable(data, first)
    rows["value"] /= groups.map(initial)
    extent = " to ".join(dict.fromkeys(f"{value:.6g}" for value in (initial.min(), initial.max())))
    notes = [Note("relative", Severity.REMARK, f"Each reading was divided by {basis} ({extent}), so 0.8 is 80%.")]
    if len(late := first[first["time"] > 0].drop_duplicates("unit")):
        text = (
            f"Units with no reading at time 0 were divided by a later one, so what they had lost by then is not "
            f"counted: {listing(late['unit'], 6)}. The latest is at time {late['time'].max():g}."
        )
        notes.append(Note("late_baseline", Severity.CAUTION, text, "Add their initial readings, if there are any."))
        warn(notes[-1], DataWarning)
    labels = data.labels | {"value": f"{split_measure(data.labels['value'])[0]} (relative to initial)"}
    return Readings(rows, **data._details() | {"labels": labels, "notes": (*data.notes, *notes)})


def _specimen_groups(data: Readings, read: pd.DataFrame) -> tuple[pd.Series, pd.Series, str]:
    """Which specimens share a baseline, which are unaged, and that in words. Each lot or material has its own."""
    is_unaged = read["time"] == 0
    if not is_unaged.any():
        raise InputError(
            f"{data.source} has no unaged specimen, at time 0, to divide the readings by. Add some, {_WITHOUT}"
        )
    groups, names = pd.Series(0, read.index), []
    for name in data.label_columns:
        is_kind = has_role("batch", name) or has_role("kind", name)
        if is_kind and read[name].notna().all() and read[name].nunique() > 1:
            finer = read.groupby([*names, name]).ngroup()
            if is_unaged.groupby(finer).any().all():
                groups, names = finer, [*names, name]
    own = f" of its {' and '.join(quoted(data.labels.get(name, name)) for name in names)}" * bool(names)
    return groups, is_unaged, f"the mean of the unaged specimens{own}"


def _require_usable(data: Readings, first: pd.DataFrame) -> None:
    is_bound = first["censored"].fillna(0) != 0 if "censored" in first else np.zeros(len(first), bool)
    for bad, problem in ((is_bound, "only a bound"), (first["value"] <= 0, "not above 0")):
        if bad.any():
            unit, time, value = first[bad].iloc[0][["unit", "time", "value"]]
            raise InputError(
                f"{data.source}: the initial reading of unit {unit!r}, {value:g} at time {time:g}, is {problem}, so "
                f"readings cannot be divided by it. Correct it, {_WITHOUT}"
            )
