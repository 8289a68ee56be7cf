"""The life of parts in series: the first failure ends it, so their cumulative hazards add."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.core.draws import count_of, take
from bayesdeg.numerics.bisection import bisect
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws, Lifetime

type Hazard = Callable[[Floats], Floats]  # cumulative, at times over (draw, any)

_CERTAIN = 700.0  # a cumulative hazard that leaves no survivor
_TABLE = 500
_FARTHEST = 1e12  # times the latest finite life: beyond it a part that has not failed never will
_BATCH = 1000


@dataclass(frozen=True)
class Member:
    """One part in use, and how many of it the system has."""

    lifetime: Lifetime
    names: dict[str, str]  # the system's name for each of the part's parameters
    count: int

    def own(self, draws: Draws) -> Draws:
        return {name: draws[column] for name, column in self.names.items()}

    def lives(self, draws: Draws, hazards: Floats) -> tuple[Floats, float]:
        """When all of its copies together reach these cumulative hazards."""
        return self.lifetime.quantile(self.own(draws), np.minimum(-np.expm1(-hazards / self.count), 1 - 1e-12))

    def hazard(self, draws: Draws, grid: Floats) -> Hazard:
        """Exact where the part has a closed form; otherwise interpolated between the times of `grid`."""
        own = self.own(draws)
        if exact := getattr(self.lifetime, "cumulative_hazard", None):
            return lambda times: np.minimum(self.count * exact(own, times), _CERTAIN)
        failed = np.maximum.accumulate(self.lifetime.failure(own, grid)[0], axis=1)
        table, log_grid = np.log(-np.log1p(-np.clip(failed, 1e-300, 1 - 1e-16))), np.log(grid)

        def interpolated(times: Floats) -> Floats:
            place = np.interp(np.log(np.maximum(times, grid[0])), log_grid, np.arange(len(grid)))
            left = np.minimum(place.astype(int), len(grid) - 2)
            below, above = (np.take_along_axis(table, index, axis=1) for index in (left, left + 1))
            return self.count * np.exp(below + (place - left) * (above - below))

        return interpolated


def _batches(draws: Draws) -> list[Draws]:
    count = count_of(draws)
    return [take(draws, slice(at, at + _BATCH)) for at in range(0, count, _BATCH)]


class SeriesLifetime:
    def __init__(self, members: Sequence[Member]) -> None:
        self._members = members
        self.schedule = min((member.lifetime.schedule for member in members), key=lambda schedule: schedule.end)
        self.attrs: dict[str, Any] = {"assumption": "the parts fail independently, given their parameters"}
        for member in members:
            self.attrs |= {key: words for key, words in member.lifetime.attrs.items() if key.startswith("why_")}

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        log_survival, error = 0.0, 0.0
        for member in self._members:
            failed, own_error = member.lifetime.failure(member.own(draws), times)
            with np.errstate(divide="ignore"):
                log_survival = log_survival + member.count * np.log1p(-np.clip(failed, 0, 1))
            error += member.count * own_error
        return -np.expm1(log_survival), error

    def _grid(self, lives: Floats, end: float) -> Floats:
        """Times that are dense where these lives are, and that go on to `end` or very far if some lie beyond."""
        known = lives[(lives > 0) & (lives < end)]
        known = known if len(known) else np.array([min(end, 2.0) / 2])
        first, last = known.min() / 2, min(end, (_FARTHEST if (lives >= end).any() else 2) * known.max(), 1e300)
        dense = np.geomspace(np.quantile(known, 0.01), np.quantile(known, 0.99), _TABLE)
        wide = np.geomspace(first, min(2 * known.max(), last), _TABLE)
        return np.unique(np.minimum(np.r_[1e-9 * first, dense, wide, np.geomspace(first, last, _TABLE)], last))

    def _solve(self, draws: Draws, targets: Floats, low: Floats, high: Floats, grid: Floats) -> Floats:
        hazards = [member.hazard(draws, grid) for member in self._members]
        never = (high > grid[-1]) & (sum(hazard(np.full_like(high, grid[-1])) for hazard in hazards) < targets)
        at_once = (high == 0) | ((low == 0) & (sum(hazard(np.zeros_like(low)) for hazard in hazards) >= targets))
        low, high = (np.log(np.clip(end, grid[0], grid[-1])) for end in (low, high))
        _, high = bisect(lambda log: sum(hazard(np.exp(log)) for hazard in hazards) < targets, low, high, 44)
        return np.where(never, np.inf, np.where(at_once, 0.0, np.exp(high)))

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        """Bisection for each draw. The error adds the change on a table half as fine to the parts' own."""
        targets, parts, error = -np.log1p(-p), [], 0.0
        # The system reaches a hazard no later than any part, and no sooner than some part reaches its even share.
        levels, order = np.unique([targets / len(self._members), targets], return_inverse=True)
        for some in _batches(draws):
            lives, errors = zip(*(member.lives(some, levels) for member in self._members), strict=True)
            low, high = (np.min(lives, axis=0)[:, columns] for columns in order.reshape(2, -1))
            grid = self._grid(np.r_[low, high], self.schedule.end)
            parts.append(self._solve(some, targets, low, high, grid))
            few = take(some, slice(8))
            for half in (grid[:-1:2], grid[1:-1:2]):  # a jump in a part's curve may show in only one of them
                coarse, fine = self._solve(few, targets, low[:8], high[:8], np.r_[half, grid[-1]]), parts[-1][:8]
                both = np.isfinite(coarse) & np.isfinite(fine) & (fine > 0)
                error = max(error, max(errors) + float(np.abs(coarse[both] / fine[both] - 1).max(initial=0.0)))
        return np.concatenate(parts), error

    def first_failures(self, draws: Draws, by: float) -> Floats:
        """Over (draw, part): the chance that this part ends the system's life, and does so by time `by`."""
        levels, chances = np.unique(np.r_[np.geomspace(1e-7, 0.1, 60), np.geomspace(0.1, 20, 100)]), []
        for some in _batches(draws):
            # Each draw's steps follow every part's own quantiles, so no part's failures fall within one step.
            own = np.array([member.lives(some, levels)[0] for member in self._members])
            lives = np.minimum(np.hstack(list(own)), own[:, :, -1].min(axis=0)[:, None])  # no system outlives that
            grid = self._grid(lives, by)
            fill = np.tile(np.r_[0.0, grid[::10], grid[-1]], (len(lives), 1))
            times = np.sort(np.hstack([fill, np.minimum(lives, grid[-1])]), axis=1)
            hazards = np.array([member.hazard(some, grid)(times) for member in self._members])
            steps = np.maximum(np.diff(hazards, axis=2, prepend=0.0), 0.0)
            total = steps.sum(axis=0)
            ending = np.exp(total - np.cumsum(total, axis=1)) * -np.expm1(-total)
            chances.append((steps / np.maximum(total, 1e-300) * ending).sum(axis=2).T)
        return np.concatenate(chances)
