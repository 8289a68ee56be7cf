"""A rising path, start + rate·dose + Brownian noise, that has been read with error: where it stands, and what follows.

Paths come in rows, which share a dose and a noise variance over time, but not a start or a rate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.families.base.simulated_life import (
    PILOT_PATHS,
    PILOT_ROWS,
    fitted_grid,
    in_chunks,
    one_in,
    require_finite,
)
from bayesdeg.laws.profile import Schedule
from bayesdeg.numerics.dose_curve import LAST_TIME
from bayesdeg.numerics.future_passage import future_lives
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.numerics.kalman import observe

_CELLS, _MOST_KINKS = 96, 1024
_FAR = 7.0  # standard deviations

# The dose and the noise's variance that some rows gain by some times after the last reading, over (row, time).
type Course = Callable[[slice | Ints, Floats], tuple[Floats, Floats]]


class Walk:
    """The Kalman filter of start + noise. `variances` are the noise's over (row, knot), and `read` marks readings."""

    def __init__(self, variances: Floats, read: Any, start_var: Floats, error_var: Floats) -> None:
        self.added = np.maximum(np.diff(variances, axis=1, prepend=0.0), 0.0).T
        self.gains, self.left_vars = np.zeros(self.added.shape), np.zeros(self.added.shape)
        self.sds, state_var = np.ones(self.added.shape), start_var
        for j, added in enumerate(self.added):
            state_var = state_var + added
            if read[j]:
                self.gains[j], reading_var, state_var = observe(state_var, error_var)
                self.sds[j] = np.sqrt(reading_var)
            self.left_vars[j] = state_var

    def filter(self, columns: Floats) -> tuple[Floats, Floats]:
        """For series over (..., row, knot): their standardised innovations, and their filtered means."""
        white, followed, level = np.empty(columns.shape), np.empty(columns.shape), 0.0
        for j, (gain, sd) in enumerate(zip(self.gains, self.sds, strict=True)):
            surprise = columns[..., j] - level
            white[..., j], level = surprise / sd, level + gain * surprise
            followed[..., j] = level
        return white, followed


def knots(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The readings, with more times (of value NaN) between them, so that the drift is nearly linear between any two."""
    last = times[-1] if len(times) else 0.0
    before = times[times < last].max(initial=0.0)
    between = np.setdiff1d(np.r_[np.linspace(0, last, 9), last - (last - before) * 0.5 ** np.arange(1, 5)], times)
    order = np.argsort(np.r_[times, between], kind="stable")
    return np.r_[times, between][order], np.r_[values, np.full(len(between), np.nan)][order]


def present_levels(
    walk: Walk,
    doses: Floats,
    values: Floats,
    starts: Floats,
    rates: Floats,
    scores: Floats,
    threshold: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Each path's level at the last knot, and whether it has reached the threshold by then.

    `starts` are the means of the start. They, `rates` and the level's normal `scores` are over (row, path).
    """
    _, (seen, dose_seen, start_seen) = walk.filter(np.stack(np.broadcast_arrays(np.nan_to_num(values), doses, 1.0)))

    def filtered(j: Any, starts: Floats, rates: Floats) -> Floats:
        return seen[:, j] + rates * (doses[:, j] - dose_seen[:, j]) + starts * (1 - start_seen[:, j])

    now = level = filtered([-1], starts, rates) + np.sqrt(walk.left_vars[-1])[:, None] * scores
    crossed = now >= threshold
    extremes = np.array([rates.min(axis=1), rates.max(axis=1)])[..., None]
    highest = filtered(slice(None), starts.max(axis=1, keepdims=True), extremes).max(axis=0)
    if (highest.max(axis=1) + _FAR * np.sqrt((walk.left_vars + walk.added).max(axis=0)) < threshold).all():
        return now, crossed
    for j in range(len(values) - 2, -1, -1):  # sample the past backwards, to see if it crossed
        left_var, added = walk.left_vars[j][:, None], walk.added[j + 1][:, None]
        mean, lean = filtered([j], starts, rates), left_var / np.maximum(left_var + added, 1e-200)
        earlier = mean + lean * (level - mean - rates * (doses[:, [j + 1]] - doses[:, [j]]))
        earlier += np.sqrt(lean * added) * rng.standard_normal(level.shape)
        clearance = 2 * (threshold - earlier) * (threshold - level)
        crossed |= (earlier >= threshold) | (clearance < added * rng.standard_exponential(level.shape))
        level = earlier
    return now, crossed


def _changes_of_stress(schedule: Schedule, first: float, last: float) -> Floats:
    """The times between these two at which the stress changes; thinned or left out if there are too many."""
    changes = np.cumsum(schedule.durations)
    if schedule.repeat:
        if (last - first) / changes[-1] * len(changes) > _MOST_KINKS:
            return np.empty(0)
        changes = (changes[-1] * np.arange(first // changes[-1], last // changes[-1] + 1)[:, None] + changes).ravel()
    changes = changes[(changes > first) & (changes < last)]
    return changes[:: len(changes) // _MOST_KINKS + 1]


@dataclass(frozen=True)
class BrownianPaths:
    """Paths from the last reading on. All but `course` are over (row, path)."""

    course: Course
    levels: Floats
    crossed: Floats
    rates: Floats
    scores: Floats  # of the noise to come

    def values(self, ahead: Floats) -> Floats:
        """Over (row, path, time). A path's noise is right at each time, but not jointly."""
        doses, variances = (each[:, None] for each in self.course(slice(None), ahead))
        return self.levels[..., None] + self.rates[..., None] * doses + self.scores[..., None] * np.sqrt(variances)

    def lives(self, threshold: float, schedule: Schedule, age: float, rng: np.random.Generator) -> Floats:
        require_finite(self.levels, self.rates)
        gaps = np.where(self.crossed, 0.0, threshold - self.levels)
        if self.crossed.all():
            return gaps

        def simulate(grid: Floats, rows: slice | Ints, paths: slice = slice(None), anchor: int = 0) -> Floats:
            doses, variances = map(np.ascontiguousarray, self.course(rows, grid))
            rates, own_gaps, scores = (each[rows, paths].copy() for each in (self.rates, gaps, self.scores))
            return future_lives(grid, doses, variances, rates, own_gaps, anchor, scores, rng)

        some = one_in(-(-len(gaps) // (PILOT_PATHS if gaps.shape[1] == 1 else PILOT_ROWS)), len(gaps))
        few, end = slice(PILOT_PATHS // len(some)), min(schedule.end, LAST_TIME)
        octaves = 12 if age else 30  # with no age, nothing hints at the unit of time
        coarse = (age or 1.0) * 2.0 ** np.r_[-octaves:octaves, octaves:260:6]
        grid, ended = fitted_grid(np.r_[0.0, coarse[coarse < end], end], lambda g: simulate(g, some, few), _CELLS)
        anchor = 0
        if len(ended):
            grid = np.union1d(grid, _changes_of_stress(schedule, ended.min() / 2, min(np.quantile(ended, 0.99), end)))
            anchor = min(int(np.searchsorted(grid, np.median(ended))), len(grid) - 1)
        return in_chunks(lambda rows: [simulate(grid, rows, anchor=anchor)], len(gaps), len(grid))[0]
