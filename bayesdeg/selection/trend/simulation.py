"""The rest of a test's readings, as one draw of the trend would have them."""

from __future__ import annotations

import dataclasses

import numpy as np

from bayesdeg.core.draws import some
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.stress_groups import stress_groups
from bayesdeg.selection.trend.level_paths import LevelPaths
from bayesdeg.selection.trend.trend import Trend

_MOST_HEEDED = 24  # of a unit's readings in hand
_TAKEN_OUT = 2.0  # a level is read until its median has gone so many times as far as the threshold, or the data


def _departures(
    paths: LevelPaths, level: int, moved: Floats, doses: Floats, read: Floats, rng: np.random.Generator
) -> Floats:
    """Of one unit from the median path: a draw at each time, given those that were `read`, which are finite."""
    known = np.flatnonzero(np.isfinite(read))
    known, walk = known[some(list(range(len(known))), _MOST_HEEDED)], paths.wander_sd[level]
    drawn = paths.start_sd * rng.normal() + paths.pace_sd * rng.normal() * moved + rng.normal(0, paths.noise, len(read))
    drawn += walk * np.cumsum(rng.normal(0, np.sqrt(np.diff(doses, prepend=0.0))))
    shared = paths.start_sd**2 + paths.pace_sd**2 * np.outer(moved, moved[known])
    shared += walk**2 * np.minimum.outer(doses, doses[known])
    own = shared[known] + (paths.noise**2 + 1e-8) * np.eye(len(known))
    return drawn + shared @ np.linalg.solve(own, (read - drawn)[known])


def rest_of_readings(trend: Trend, row: int, design: Readings, threshold: float, seed: int) -> Readings:
    """The design, with a simulated reading for each infinite value."""
    trend, rng = dataclasses.replace(trend, draws=trend.draws.isel(draw=[row])), np.random.default_rng(seed)
    rows = design.to_frame(stress_rows=True)
    times, values, places = rows["time"].to_numpy(), rows["value"].to_numpy(copy=True), rows.groupby("unit").indices
    is_kept = np.ones(len(rows), dtype=bool)
    for group in stress_groups(design, list(trend.terms.laws)):
        course = trend.course(group.stress)
        last = _TAKEN_OUT * max(course.change_of(threshold), 1.0)
        for own in (places[unit] for unit in group.units):
            doses, is_new = course.clock.at(times[own]), np.isinf(values[own])
            changes = course.at(doses)[0].clip(-last, last)
            moved, read = changes - course.changes[0, 0], course.change_of(values[own]) - changes
            drawn = course.value_of(changes + _departures(trend.paths, course.level, moved, doses[0], read, rng))
            values[own[is_new]], is_kept[own[is_new]] = drawn[is_new], np.abs(changes[is_new]) < last
    return Readings(rows.assign(value=values)[is_kept], source=design.source, labels=design.labels)
