"""The failures that a test showed, as points to draw over a reliability curve."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import as_draw
from bayesdeg.core.errors import InputError, ModelWarning
from bayesdeg.laws.profile import Profile, Stress, stress_among
from bayesdeg.numerics.jit import Floats
from bayesdeg.plots.lives import lives_at
from bayesdeg.readings import Lives
from bayesdeg.results.empirical import crossings, plotting_positions
from bayesdeg.results.limits import Limits, by_characteristic, sides_of
from bayesdeg.results.result import Result
from bayesdeg.results.stress_groups import stress_groups

_MOST_LEVELS = 24


def _first_failures(result: Result, threshold: Any, stress: Stress) -> pd.DataFrame:
    """For each unit, the `lower` and `upper` end of its life: to its first limit, or to its sudden death."""
    limits, data = by_characteristic(threshold), result.data
    ends = data._last()["time"]
    ways = [
        pd.DataFrame({"lower": ends, "upper": ends.where(ends.index.isin(list(getattr(data, "deaths", ()))), np.inf)})
    ]
    for name, model, draws, own in result.model.marginals(as_draw(result.params), data):
        if isinstance(limit := limits.get(name), Limits):
            sides = sides_of(limit, model.typical_paths(draws, np.zeros(1), stress_among(stress, model.stress)).item())
        else:
            sides = [] if limit is None else [(-1 if model.direction == "down" else 1, limit)]
        for sign, level in sides:
            seen = crossings(own.to_frame(), level, sign)
            ways.append(
                seen.assign(**dict.fromkeys(("lower", "upper"), seen["time"])).fillna(seen).drop(columns="time")
            )
    rows = pd.concat(ways)
    failed = rows[np.isfinite(rows["upper"])].sort_values("upper").groupby(level=0).first()
    return failed.combine_first(rows.groupby(level=0).min())


def _crossings_in_use(result: Result, threshold: Any, stress: Stress, step: float | None) -> pd.DataFrame:
    """Each unit's failure, times the median life in use over that at its own constant stress."""
    model, point = result.model, Result(result.model, None, params=result.params, notes=result.notes)
    seen = _first_failures(result, threshold, stress)
    if not model.stress:
        return seen

    def median(at: Stress) -> float:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return point.life(0.5, threshold=threshold, stress=at, step=step)["estimate"].item()

    in_use, moved = median(stress), [seen[:0]]
    for group in stress_groups(result.data, list(model.stress))[:_MOST_LEVELS]:
        if isinstance(group.stress, Mapping) and 0 < (factor := in_use / (median(group.stress) or np.inf)) < np.inf:
            moved.append(factor * seen.loc[list(group.units)])
    return pd.concat(moved)


def seen_failures(result: Result, threshold: float | None, stress: Stress, step: float | None) -> tuple[Floats, Floats]:
    """Times, and the fraction failed by then with no distribution assumed, moved by the fitted law to `stress`."""
    none = np.empty(0), np.empty(0)
    if result.data is None or isinstance(stress, Profile):
        return none
    if isinstance(result.data, Lives):
        return lives_at(result, stress)
    try:
        rows = _crossings_in_use(result, result.model.checked_threshold(threshold), stress, step)
    except InputError:  # the threshold lies behind the start at some level
        return none
    return plotting_positions(rows["lower"], rows["upper"], 1) if np.isfinite(rows["upper"]).any() else none
