"""The groups of units that a test may have, and the search among them for the optimum and the compromise plan."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesdeg.planning.allocation import Allocation

MIDDLE_SHARE = 0.2  # of the units, at the middle level of a compromise, as in Meeker and Hahn's plans
_END_SHARE = 0.05  # the least at each of its other two levels
_HALVINGS = 6  # of the grid's step, around the best groups
# Maps of evenly spaced fractions of the test that crowd the readings early, late, very late, and at both ends.
_SPACINGS = (np.square, np.sqrt, lambda even: even**0.1, lambda even: even**3 / (even**3 + (1 - even) ** 3))


class UnitGroup(NamedTuple):
    """Units that are tested alike: at one stress, and read at the same `times`.

    `place` gives each stress as a fraction from its mildest level, 0, to its harshest, 1, on the scale of its law.
    """

    place: tuple[float, ...]
    times: tuple[float, ...]


type Shares = dict[UnitGroup, float]


@dataclass(frozen=True)
class PlanLimits:
    """What a plan may choose from. It turns the places of a `UnitGroup` into stresses."""

    laws: Mapping[str, Any]
    use: Mapping[str, Any]
    ranges: Mapping[str, tuple[float, float]]  # the mildest and harshest level of each stress that may be varied
    schedules: tuple[tuple[float, ...], ...]  # the times at which a group may be read
    any_time: bool  # whether a specimen may also be read between these
    any_spacing: bool  # whether repeated readings may be spaced in other ways
    has_formula: bool  # for the information. If it is simulated, it is too slow and noisy for a fine search

    @property
    def intervals(self) -> int:
        """The number of steps of the search's grid along each stress."""
        return {0: 1, 1: 20 if self.has_formula else 10, 2: 8 if self.has_formula else 4}[len(self.ranges)]

    @property
    def top(self) -> tuple[float, ...]:
        return (1.0,) * len(self.ranges)

    def stress(self, place: tuple[float, ...]) -> dict[str, Any]:
        levels = dict(self.use)
        for (column, (low, high)), at in zip(self.ranges.items(), place, strict=True):
            trial, law = np.linspace(low, high, 201), self.laws[column]
            scale = trial if law is None else law.transform(trial)
            level = np.interp(at, (scale - scale[0]) / (scale[-1] - scale[0]), trial)
            digits = 3 - int(np.floor(np.log10(abs(high - low))))
            levels[column] = low if at == 0 else high if at == 1 else round(float(level), digits)
        return levels

    def at(self, places: Any) -> list[UnitGroup]:
        """A group for each of these places and each schedule. Unaged specimens make one group, whatever the place."""
        groups = (self.group(place, times) for place in places for times in self.schedules)
        return list(dict.fromkeys(groups))

    @staticmethod
    def group(place: Any, times: Any) -> UnitGroup:
        place = np.round(np.clip(place, 0, 1), 9) * (max(times) > 0)
        return UnitGroup(tuple(map(float, place)), tuple(map(float, times)))

    def grid(self) -> list[UnitGroup]:
        return self.at(itertools.product(np.linspace(0, 1, self.intervals + 1), repeat=len(self.ranges)))

    def point(self, group: UnitGroup) -> np.ndarray:
        """A group's coordinates in the search: its place, and then √(time / duration) if the time is free too."""
        return np.r_[group.place, np.sqrt(group.times[0] / self.schedules[-1][0]) if self.any_time else []]

    def group_at(self, point: np.ndarray, like: UnitGroup) -> UnitGroup:
        """Undo `point`. If the time is not free, the group is read when `like` is."""
        if not self.any_time:
            return self.group(point, like.times)
        duration = self.schedules[-1][0]
        time = duration if point[-1] > 1 - 1e-9 else min(float(f"{duration * max(point[-1], 0) ** 2:.3g}"), duration)
        return self.group(point[:-1], (time,))


def _merged(limits: PlanLimits, allocation: Allocation[UnitGroup], shares: Shares) -> Shares:
    """Join neighbouring groups, unless that costs precision. A grid gives two if the best point lies between."""
    for first, second in itertools.combinations(shares, 2):
        points = np.array([limits.point(first), limits.point(second)])
        is_near = np.ptp(points, axis=0).max(initial=0) <= 2.01 / limits.intervals
        if is_near and (limits.any_time or first.times == second.times):
            weights = [shares[first], shares[second]]
            joined = limits.group_at(np.average(points, axis=0, weights=weights), first)
            fewer = {group: share for group, share in shares.items() if group not in (first, second)}
            fewer[joined] = fewer.get(joined, 0.0) + sum(weights)
            if allocation.loss(fewer) < allocation.loss(shares) * (1.001 if limits.has_formula else 1.01):
                return _merged(limits, allocation, allocation.best([], start=fewer))
    return shares


def _best_on_grid(limits: PlanLimits, allocation: Allocation[UnitGroup]) -> Shares:
    shares, step = allocation.best(limits.grid()), 1 / limits.intervals
    for _ in range(_HALVINGS * limits.has_formula):
        step /= 2
        moves = step * np.array(list(itertools.product((-1, 0, 1), repeat=len(limits.ranges) + limits.any_time)))
        near = [limits.group_at(limits.point(group) + move, group) for group in shares for move in moves]
        shares = allocation.best(near, start=shares)
    return _merged(limits, allocation, shares)


def optimum(limits: PlanLimits, allocation: Allocation[UnitGroup]) -> Shares:
    shares = _best_on_grid(limits, allocation)
    if not limits.any_spacing:
        return shares
    even = np.array(limits.schedules[0])

    def spaced(spacing: Any) -> Shares:
        times = [float(f"{time:.5g}") for time in even[-1] * spacing(even[:-1] / even[-1])]
        return {limits.group(group.place, [*times, even[-1]]): share for group, share in shares.items()}

    best = min(map(spaced, _SPACINGS), key=allocation.loss)
    if allocation.loss(best) > 0.99 * allocation.loss(shares):
        return shares
    respaced = dataclasses.replace(limits, schedules=(next(iter(best)).times,))
    return min(best, _best_on_grid(respaced, allocation), key=allocation.loss)


def compromise(limits: PlanLimits, allocation: Allocation[UnitGroup]) -> tuple[Shares, Shares]:
    """The best plan that has a fifth of its units at a middle level; and the least shares that rounding must keep."""
    last = limits.schedules[-1]
    half = min((times for times in limits.schedules if times[-1] > 0), key=lambda times: abs(times[-1] - last[-1] / 4))

    def middle(low: Any, high: Any) -> Shares:
        """Specimens are read at two times, so that the shape of the path is tested too."""
        groups = dict.fromkeys(limits.group((np.array(low) + high) / 2, times) for times in (half, last))
        return dict.fromkeys(groups, MIDDLE_SHARE / len(groups))

    if len(limits.ranges) > 1:
        groups = list(_best_on_grid(limits, allocation))
        places = np.array([group.place for group in groups if group.times[-1] > 0])
        low, high = places.min(axis=0), places.max(axis=0)
        least = middle(np.where(low < high, low, high - 0.5), high)
        return allocation.best(groups, least), least

    @functools.cache
    def with_low(low: float) -> tuple[Shares, Shares]:
        ends = [(low,), limits.top]
        least = middle(*ends) | {limits.group(end, last): _END_SHARE for end in ends}
        return allocation.best(limits.at(ends), least), least

    step, lows = 1 / limits.intervals, np.arange(limits.intervals) / limits.intervals
    for _ in range(1 + _HALVINGS * limits.has_formula):
        low = min(lows, key=lambda low: allocation.loss(with_low(float(low))[0]))
        step /= 2
        lows = np.clip([low - step, low, low + step], 0, 0.95)
    return with_low(float(low))
