"""The draws of the trend under one stress, as a table over doses."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesdeg.laws.profile import Schedule
from bayesdeg.numerics.clock import Clock
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.selection.trend.level_paths import LevelPaths

# The data end at 1. Linear interpolation between these is within about 0.1% of a life.
DOSES = np.r_[0, np.geomspace(1e-6, 0.1, 50)[:-1], np.linspace(0.1, 1, 46), 1 + np.geomspace(0.01, 1e4, 130)]
DOSES = np.r_[DOSES, np.geomspace(DOSES[-1], 1e10, 41)[1:]]


def each_interpolated(points: Any, known: Floats, values: Floats) -> Floats:
    """As `np.interp` in each row, for ascending `known` over (row, place). It goes on in a line beyond the ends."""
    points = np.broadcast_to(points, (len(known), np.shape(points)[-1]))
    rows, values, last = np.arange(len(known))[:, None], np.broadcast_to(values, known.shape), known.shape[1] - 2
    before = np.zeros(points.shape, dtype=np.int64)
    for power in reversed(range(last.bit_length())):
        later = np.minimum(before + 2**power, last)
        before = np.where(known[rows, later] < points, later, before)
    with np.errstate(all="ignore"):
        share = (points - known[rows, before]) / np.maximum(known[rows, before + 1] - known[rows, before], 1e-300)
        return values[rows, before] + share.clip(-1e100, 1e100) * (values[rows, before + 1] - values[rows, before])


@dataclass(frozen=True, eq=False)
class Course:
    schedule: Schedule
    clock: Clock  # from time to dose, for each draw
    changes: Floats  # over (draw, `DOSES`)
    paths: LevelPaths
    pace: float  # the median rate of its fastest step, on a scale that all stresses share
    level: int  # the tested one at this stress, or the nearest

    def change_of(self, values: Any) -> Any:
        return (values - self.paths.origin) / self.paths.scale

    def value_of(self, changes: Floats) -> Floats:
        return self.paths.origin + self.paths.scale * changes

    def at(self, doses: Floats) -> Floats:
        """The changes at doses over (draw, point)."""
        places = np.interp(doses, DOSES, np.arange(len(DOSES)))
        before, rows = places.astype(np.int64).clip(max=len(DOSES) - 2), np.arange(len(self.changes))[:, None]
        low, high = self.changes[rows, before], self.changes[rows, before + 1]
        return low + (places - before) * (high - low)

    def take(self, rows: Ints) -> Course:
        clock = replace(self.clock, rates=self.clock.rates[rows])
        return replace(self, clock=clock, changes=self.changes[rows])

    @functools.cached_property
    def _worst(self) -> Floats:
        return np.maximum.accumulate(self.changes, axis=1)

    def doses_to(self, changes: Any) -> Floats:
        """When each draw first gets to changes over point, or over (draw, point)."""
        return first_passage(changes, self._worst, DOSES)

    def overshoot(self, goal: float) -> Floats:
        """How far the median unit's own walk has taken it beyond its path, at some time before that gets to the goal.

        A walk of variance v on a slope m has been v / 2m further; with no slope, 0.67 of its sd. The blend of
        the two is close to the median of Wiener's first passage.
        """
        variance, doses = self.paths.wander_sd[self.level] ** 2, self.doses_to(np.array([goal])).clip(1e-9, DOSES[-1])
        slopes = np.maximum(goal - self.at(0.6 * doses), 0) / (0.4 * doses)
        flat = np.sqrt(variance / np.minimum(doses, 1)) / 0.674
        return variance / (((2 * slopes) ** 1.5 + flat**1.5) ** (1 / 1.5) + 1e-300)

    def lives(self, threshold: float) -> Floats:
        """Each draw's median life."""
        return self.clock.time_of(self.doses_to(np.array([self.change_of(threshold)])))[:, 0]


def first_passage(goals: Any, worst: Floats, doses: Floats) -> Floats:
    """Where paths that never go back reach the goals: 0 if they start past them, and infinite if they never do."""
    found = each_interpolated(goals, worst, doses)
    return np.where(goals <= worst[:, :1], 0.0, np.where(goals > worst[:, -1:], np.inf, found))
