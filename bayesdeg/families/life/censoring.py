"""How a life test observed its units, so that it can be run again on simulated lives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesdeg.families.life.distributions import DISTRIBUTIONS
from bayesdeg.families.life.kernels import likelihood as kernel
from bayesdeg.numerics.clock import Clock
from bayesdeg.numerics.jit import Floats, Ints, part

# The parts of `layout` after the likelihood's. `reals` ends with each batch's inspection times.
INSPECTED, INSPECTION_STARTS, BATCHES = range(kernel.CONDITIONS + 1, kernel.CONDITIONS + 4)
_FEW_HISTORIES, _MOST_BATCHES, _LEAST_PER_HISTORY, _UNITS_PER_BATCH = 12, 100, 3, 20

_BY_KIND = {distribution.kind: distribution for distribution in DISTRIBUTIONS.values()}


def rows_by_group(groups: Ints) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(groups, kind="stable")
    names, starts = np.unique(groups[order], return_index=True)
    return zip(names.tolist(), np.split(order, starts[1:]), strict=False)


class RowLives:
    """The life distribution of one failure mode for each row, read from the kernel's arrays."""

    def __init__(self, theta: Floats, layout: Ints, reals: Floats, mode: int) -> None:
        kinds, (spreads, levels) = part(layout, kernel.KINDS), part(layout, kernel.SIZES)
        histories, first, conditions = (
            part(layout, k) for k in (kernel.HISTORIES, kernel.FIRST_STEPS, kernel.CONDITIONS)
        )
        t0, fractions, sigmas, locations = np.split(theta, len(kinds) * np.array([1, 2, 2 + spreads]))
        locations, own = locations.reshape(-1, levels)[mode], conditions[first[histories]]
        self._shape, self._t0, self._location = _BY_KIND[kinds[mode]], t0[mode], locations[own]
        self._sigma = np.broadcast_to(sigmas.reshape(-1, spreads)[mode], levels)[own]
        self._fraction = fractions[mode] if fractions[mode] < 1 else None
        # For each history of several steps: its rows, and a clock that runs from t0 at the pace of its first step.
        self._stepped: list[tuple[Ints, Clock]] = []
        for history, rows in rows_by_group(histories) if len(conditions) >= len(first) else ():
            steps = np.arange(first[history], first[history + 1])
            begins = np.maximum(reals[len(histories) + steps] - self._t0, 0.0)
            rates = np.exp(np.clip(locations[conditions[steps[0]]] - locations[conditions[steps]], -300, 300))
            self._stepped.append((rows, Clock(begins, rates)))

    def _converted(self, times: Floats, inverse: bool) -> Floats:
        """Turn times since t0 into each row's clock, in place; or the `inverse`."""
        for rows, clock in self._stepped:
            times[..., rows] = (clock.time_of if inverse else clock.at)(times[..., rows])
        return times

    def hazard(self, times: Floats) -> Floats:
        """The cumulative hazard at times whose last axis is over the rows."""
        with np.errstate(divide="ignore"):
            used = self._converted(np.maximum(times - self._t0, 0.0), inverse=False)
            z = ((np.log(used) if self._shape.is_logged else used) - self._location) / self._sigma
        return self._shape.cumulative_hazard(np.where(used > 0, z, -np.inf), self._sigma, self._fraction)

    def time(self, hazards: Floats) -> Floats:
        """When each row reaches its cumulative hazard."""
        scaled = self._location + self._sigma * self._shape.at_hazard(hazards, self._sigma, self._fraction)
        used = np.exp(np.clip(scaled, -700, 700)) if self._shape.is_logged else np.maximum(scaled, 1e-300)
        with np.errstate(over="ignore"):
            return self._t0 + self._converted(np.where(scaled < np.inf, used, np.inf), inverse=True)


def total_hazard(theta: Floats, layout: Ints, reals: Floats) -> tuple[Callable[[Floats], Any], Any]:
    """The cumulative hazard of all the modes since entry, as a function of times whose last axis is over the rows;
    and that before entry."""
    modes = [RowLives(theta, layout, reals, mode) for mode in range(len(part(layout, kernel.KINDS)))]
    at_entry = sum(mode.hazard(reals[: len(part(layout, kernel.COUNTS))]) for mode in modes)
    return lambda times: np.maximum(sum(mode.hazard(times) for mode in modes) - at_entry, 0.0), at_entry


def _batches(histories: Ints, units: int) -> Ints:
    """The rows that are taken to have been observed alike: those of one history, or else of neighbouring ones.

    In the field each unit may have a stress of its own. A failed unit would then have no survivor to say when its
    observation might have ended, and would fail in every simulated test.
    """
    count = int(histories.max()) + 1
    if count <= _FEW_HISTORIES or count <= min(_MOST_BATCHES, units / _LEAST_PER_HISTORY):
        return histories
    return histories * int(np.clip(units // _UNITS_PER_BATCH, 1, _FEW_HISTORIES)) // count


def inspection_plan(y: Floats, histories: Ints, units: int) -> tuple[list[Ints], Floats]:
    """Which rows were seen only at inspections, each batch's schedule if it has one, and each row's batch."""
    batches = _batches(histories, units)
    lower, upper = y.T
    between = (lower < upper) & np.isfinite(upper)
    inspected = between | (np.isinf(upper) & (between.sum() > (lower == upper).sum()))
    schedules = [np.empty(0)] * (batches.max() + 1)
    for batch, rows in rows_by_group(batches) if inspected.any() else ():
        times = np.unique(y[rows[inspected[rows]]])
        times = times[(times > 0) & np.isfinite(times)]
        starts, ends = y[rows[between[rows]]].T
        # An inspection inside another unit's interval shows that the two were not inspected together.
        is_shared = (np.searchsorted(times, ends) == np.searchsorted(times, starts, side="right")).all()
        schedules[batch] = times if is_shared else times[:0]
    starts = np.cumsum([0, *map(len, schedules)])
    return [inspected.astype(np.int64), starts, batches], np.concatenate([*schedules, [0.0]])


class _FollowUp:
    """How long each failed unit would have stayed in the test. That is unknown, so it is drawn from the product-limit
    estimate of the survivors' times: the conditional bootstrap."""

    def __init__(self, y: Floats, counts: Ints) -> None:
        survived = np.isinf(y[:, 1])
        last = np.where(survived, y[:, 0], y[:, 1])
        times, which = np.unique(last[survived], return_inverse=True)
        leaving = np.bincount(which, counts[survived], len(times))
        order = np.argsort(last)
        before = np.r_[0, np.cumsum(counts[order])][np.searchsorted(last[order], times, side="right")]
        staying = np.r_[1.0, np.cumprod(1 - leaving / (counts.sum() - before + leaving))]
        self.failed, self._size = order[~survived[order]], len(y)  # in order of time, which is faster to look up
        self._times, self._falling = np.r_[times, np.inf], -staying[1:]
        self._reached = staying[np.searchsorted(times, last[self.failed])]

    def draw(self, rng: np.random.Generator) -> Floats:
        levels = (1 - rng.random(self._size)[self.failed]) * self._reached
        return self._times[np.searchsorted(self._falling, -levels, side="right")]


class Retest:
    """Draws new lives that enter, are inspected and are censored as those in `y` were. A row with a count gets one."""

    def __init__(self, layout: Ints, reals: Floats, y: Floats) -> None:
        self._layout, self._reals, self._y, self._entry = layout, reals, y, reals[: len(y)]
        counts, starts, inspected = (part(layout, k) for k in (kernel.COUNTS, INSPECTION_STARTS, INSPECTED))
        inspections = reals[len(y) + len(part(layout, kernel.CONDITIONS)) :]
        # A normal life may be negative. That can be found at an inspection, but cannot be seen to happen.
        self._alive = np.where(inspected > 0, self._entry, np.maximum(self._entry, 1e-300))
        self._last, self._batches = np.where(np.isinf(y[:, 1]), y[:, 0], y[:, 1]), []
        for batch, rows in rows_by_group(part(layout, BATCHES)):
            follow_up = _FollowUp(y[rows, :2] - self._entry[rows, None], counts[rows])
            schedule = np.r_[0.0, inspections[starts[batch] : starts[batch + 1]], np.inf]
            looked = rows[inspected[rows] > 0]
            self._batches.append((rows[follow_up.failed], follow_up, self._last[rows].max(), looked, schedule))

    def __call__(self, theta: Floats, rng: np.random.Generator) -> Floats:
        entry, ends, size = self._entry, self._last.copy(), len(self._y)
        modes = (RowLives(theta, self._layout, self._reals, k) for k in range(len(part(self._layout, kernel.KINDS))))
        by_mode = np.array([mode.time(mode.hazard(self._alive) + rng.standard_exponential(size)) for mode in modes])
        lives = np.maximum(by_mode.min(axis=0), np.nextafter(entry, np.inf))
        lower, upper = lives.copy(), lives.copy()
        for failed, follow_up, latest, looked, schedule in self._batches:
            left = entry[failed] + follow_up.draw(rng)
            ends[failed] = np.where(np.isinf(left) & np.isinf(lives[failed]), latest, left)
            if len(looked):
                life, (first, second) = lives[looked], self._y[looked, :2].T
                slot = np.searchsorted(schedule, life)
                before = np.where(second < life, second, np.where(first < life, first, 0.0))
                after = np.where(first >= life, first, np.where(second >= life, second, np.inf))
                lower[looked] = np.maximum(np.maximum(entry[looked], schedule[slot - 1]), before)
                upper[looked] = np.minimum(schedule[slot], after)
        outlived = lives > ends
        columns = [np.where(outlived, ends, lower), np.where(outlived, np.inf, upper)]
        if self._y.shape[1] > 2:
            columns.append(np.where(np.isinf(columns[1]), -1, by_mode.argmin(axis=0)))
        return np.column_stack(columns)


def draw_lives(theta: Floats, layout: Ints, reals: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    return Retest(layout, reals, y)(theta, rng)
