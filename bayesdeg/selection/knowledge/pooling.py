"""Earlier units of the same product, joined to those of this test."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings import Lives, Readings
from bayesdeg.readings.temperatures import temperature_scale
from bayesdeg.readings.time_units import unit_of_time

_UNSTATED = "time units"
_MOST_SHARED = 0.5  # of an earlier test's readings after time zero


def unlike_time_units(data: Readings | Lives, earlier: Readings | Lives) -> str:
    """In words, if their headings state different units of time."""
    own, other = (unit_of_time(one.labels["time"]) for one in (data, earlier))
    is_stated = all(unit != _UNSTATED and not unit.startswith("“") for unit in (own, other))
    return f"its times are in {other}, and this test's in {own}" if is_stated and own != other else ""


def require_other_units(data: Readings | Lives, label: str, earlier: Readings | Lives) -> None:
    """The same evidence, counted twice, would narrow the answer for nothing."""
    is_repeated = earlier == data
    if isinstance(data, Readings) and isinstance(earlier, Readings):
        own, other = (one.to_frame()[["unit", "time", "value"]].query("time > 0") for one in (data, earlier))
        is_repeated = len(other.merge(own.drop_duplicates())) > _MOST_SHARED * len(other)
    if is_repeated:
        raise InputError(
            f"The earlier test “{label}” has readings or lives that are in {data.source} too, and they would count "
            "twice. If it is an earlier look at these same units, leave it out."
        )


def column_in(earlier: Readings | Lives, name: str, heading: str) -> str:
    """The earlier test's column for a stress that this test has under `heading`."""
    column = earlier.stress_column(name)
    if len({temperature_scale(column), temperature_scale(heading)} - {None, ""}) > 1:
        raise InputError(f"{earlier.source} has {column} where this test has {heading}. Put both on one scale.")
    return column


def _rows_of(earlier: Any, label: str, data: Any, columns: Collection[str]) -> pd.DataFrame:
    """Under the headings of `data`, with only the columns that it has or that have a meaning."""
    if why := unlike_time_units(data, earlier):
        raise InputError(f"The earlier test “{label}” cannot be joined to this one: {why}. Convert them first.")
    headings = {column_in(earlier, name, heading := data.stress_column(name)): heading for name in columns}
    if isinstance(data, Lives):
        if data.logs or earlier.logs:
            raise InputError(
                'Lives with stress logs cannot be joined. Put them in one table, or use relation="similar".'
            )
        rows = earlier.to_frame()
        return rows.filter(["lower", "upper", "count", "entry", "mode", *headings]).rename(columns=headings)
    rows = earlier.to_frame(stress_rows=True).filter(["unit", "time", "value", "lot", "censored", *headings])
    own, other = data.to_frame()["value"], rows["value"]
    if max(own.min(), other.min()) - min(own.max(), other.max()) > max(one.max() - one.min() for one in (own, other)):
        raise InputError(
            f"The readings of the earlier test “{label}” run from {other.min():g} to {other.max():g}, and this test's "
            f'from {own.min():g} to {own.max():g}. Read both with relative=True, or use relation="similar".'
        )
    return rows.rename(columns=headings).assign(unit=label + ": " + rows["unit"])


def pooled(data: Any, earlier: Mapping[str, Any], columns: Collection[str]) -> Any:
    """An earlier unit's name begins with its test's label."""
    frames = [_rows_of(own, label, data, columns) for label, own in earlier.items()]
    source = " and ".join([data.source, *earlier])
    if isinstance(data, Lives):
        rows = pd.concat([data.to_frame(), *frames], ignore_index=True).fillna({"entry": 0.0, "mode": ""})
        return Lives(rows.dropna(axis=1), source=source, time_label=data.labels["time"], notes=data.notes)
    rows = pd.concat([data.to_frame(stress_rows=True), *frames], ignore_index=True).fillna({"censored": 0.0})
    return Readings(rows, source=source, labels=data.labels, notes=data.notes)
