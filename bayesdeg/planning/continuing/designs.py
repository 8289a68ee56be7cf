"""The design of a test that goes on as it began, for longer or with more units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesdeg.core.draws import evenly
from bayesdeg.core.errors import InputError
from bayesdeg.readings import Lives, Readings
from bayesdeg.results.stress_groups import stress_groups

_MOST_INSPECTIONS = 200  # further ones, unless more than that have been made


def _step(rows: pd.DataFrame, is_destructive: bool) -> float:
    """The usual time between a level's last few inspections."""
    paths = [rows["time"]] if is_destructive else [own for _, own in rows.groupby("unit")["time"]]
    return float(np.median(np.concatenate([np.diff(np.unique([0.0, *own]))[-3:] for own in paths])))


def _copies(rows: pd.DataFrame, units: Sequence[str], taken: set[str]) -> Iterator[pd.DataFrame]:
    """Each of these units again, under a name that is not yet `taken`."""
    by_unit = rows.groupby("unit")
    for unit in units:
        name = f"further {len(taken)}"
        while name in taken:
            name += "+"
        taken.add(name)
        yield by_unit.get_group(unit).assign(unit=name)


def readings_design(data: Readings, columns: Sequence[str], time: float | None, units: int) -> Readings:
    """The whole test, with what has been read so far. A reading that is still to come has an infinite value.

    Units that were at their level's last inspection go on at their last stress, and further units are like them.
    """
    rows = data.to_frame(stress_rows=True).drop(columns="censored", errors="ignore")
    blank, taken = rows.assign(value=rows["value"].abs() + np.inf), set(data.units)
    later, running = [], []
    for group in stress_groups(data, columns):
        own = blank[blank["unit"].isin(group.units)]
        if not (end := own["time"].max()):
            continue
        step, last = _step(own.dropna(subset="value"), data.is_destructive), own.groupby("unit", sort=False).tail(1)
        last = last[last["time"] > end - step / 2]
        count = min(int(np.ceil(((time or end) - end) / step - 0.25)), max(_MOST_INSPECTIONS, own["time"].nunique()))
        count = max(count, int((time or end) > end))
        running += list(own["unit"][own["time"] > 0].unique() if data.is_destructive else last["unit"])
        for when in np.linspace(end, time or end, count + 1)[1:]:
            if not data.is_destructive:
                later.append(last.assign(time=when))
                continue
            for specimen in _copies(own, list(last["unit"]), taken):
                later.append(specimen.assign(time=specimen["time"].where(specimen["value"].isna(), when)))
                running.append(specimen["unit"].iloc[0])
    chosen = [running[place] for place in evenly(len(running), units)]
    whole = pd.concat([rows, *later, *_copies(pd.concat([blank, *later]), chosen, taken)], ignore_index=True)
    order = np.lexsort([whole["time"], pd.factorize(whole["unit"])[0]])
    return Readings(whole.iloc[order], source=data.source, labels=data.labels)


def lives_design(data: Lives, columns: Sequence[str], time: float | None, units: int) -> Lives:
    """The rest of a life test: each survivor enters at its present age. Further units are spread as those tested."""
    rows = data.to_frame().assign(entry=0.0, mode="").reset_index(drop=True)
    seen = rows["upper"].where(np.isfinite(rows["upper"]), rows["lower"])
    ends = time or seen.groupby([rows[data.stress_column(name)] for name in columns] or 0 * seen).transform("max")
    planned = rows.assign(lower=ends, upper=np.inf)
    survivors = planned.assign(entry=rows["lower"])[np.isinf(rows["upper"]) & (rows["lower"] < (time or 0))]
    places = np.searchsorted(rows["count"].cumsum(), evenly(len(data), units), side="right")
    further = planned.assign(count=np.bincount(places, minlength=len(rows)))
    if (rest := pd.concat([survivors, further[further["count"] > 0]], ignore_index=True)).empty:
        raise InputError("No unit is still working, so a longer test adds nothing. Give some further units.")
    return data.with_rows(rest)
