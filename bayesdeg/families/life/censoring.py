"""How a life test observed its units, so that it can be run again on simulated lives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesdeg.families.life.distributions import DISTRIBUTIONS
from bayesdeg.families.life.kernels import likelihood as kernel
from bayesdeg.numerics.clock import Clock
from bayesdeg.numerics.jit import Floats, Ints, part

# The parts of `layout` after the likelihood's. `reals` ends with each history's inspection times.
INSPECTED, INSPECTION_STARTS = range(kernel.CONDITIONS + 1, kernel.CONDITIONS + 3)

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


def inspection_plan(y: Floats, histories: Ints) -> tuple[list[Ints], Floats]:
    """Which rows were only seen at inspections, and each history's schedule, if its units shared one."""
    lower, upper = y.T
    between = (lower < upper) & np.isfinite(upper)
    inspected = between | (np.isinf(upper) & (between.sum() > (lower == upper).sum()))
    schedules = [np.empty(0)] * (histories.max() + 1)
    for history, rows in rows_by_group(histories) if inspected.any() else ():
        times = np.unique(y[rows[inspected[rows]]])
        times = times[(times > 0) & np.isfinite(times)]
        starts, ends = y[rows[between[rows]]].T
        # An inspection inside another unit's interval shows that the two were not inspected together.
        is_shared = (np.searchsorted(times, ends) == np.searchsorted(times, starts, side="right")).all()
        schedules[history] = times if is_shared else times[:0]
    return [inspected.astype(np.int64), np.cumsum([0, *map(len, schedules)])], np.concatenate([*schedules, [0.0]])


def _follow_up(y: Floats, counts: Ints, rng: np.random.Generator) -> Floats:
    """When each unit would have left the test. For a failed unit that is unknown, so it is drawn from the
    product-limit estimate of the survivors' times: the conditional bootstrap."""
    survived = np.isinf(y[:, 1])
    last = np.where(survived, y[:, 0], y[:, 1])
    times, which = np.unique(last[survived], return_inverse=True)
    leaving = np.bincount(which, counts[survived], len(times))
    order = np.argsort(last)
    before = np.r_[0, np.cumsum(counts[order])][np.searchsorted(last[order], times, side="right")]
    staying = np.r_[1.0, np.cumprod(1 - leaving / (counts.sum() - before + leaving))]
    levels = (1 - rng.random(len(y))) * staying[np.searchsorted(times, last)]
    return np.where(survived, last, np.r_[times, np.inf][np.searchsorted(-staying[1:], -levels, side="right")])


def draw_lives(theta: Floats, layout: Ints, reals: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """New lives that enter, are inspected and are censored as those in `y` were. A row with a count gets one life."""
    histories, counts, starts = (part(layout, k) for k in (kernel.HISTORIES, kernel.COUNTS, INSPECTION_STARTS))
    entry, inspected, seen = reals[: len(y)], part(layout, INSPECTED) > 0, y[:, :2]
    inspections = reals[len(y) + len(part(layout, kernel.CONDITIONS)) :]
    # A normal life may be negative. That can be found at an inspection, but cannot be seen to happen.
    alive = np.where(inspected, entry, np.maximum(entry, 1e-300))
    modes = (RowLives(theta, layout, reals, mode) for mode in range(len(part(layout, kernel.KINDS))))
    by_mode = np.array([mode.time(mode.hazard(alive) + rng.standard_exponential(len(y))) for mode in modes])
    lives = np.maximum(by_mode.min(axis=0), np.nextafter(entry, np.inf))
    drawn = np.column_stack([lives, lives, by_mode.argmin(axis=0)])
    for history, rows in rows_by_group(histories):
        survived, looked = np.isinf(y[rows, 1]), rows[inspected[rows]]
        ends = np.where(
            survived, y[rows, 0], entry[rows] + _follow_up(seen[rows] - entry[rows, None], counts[rows], rng)
        )
        ends[np.isinf(ends) & np.isinf(lives[rows])] = np.where(survived, y[rows, 0], y[rows, 1]).max()
        schedule = np.r_[0.0, inspections[starts[history] : starts[history + 1]], np.inf]
        slot, own, life = np.searchsorted(schedule, lives[looked]), seen[looked], lives[looked, None]
        drawn[looked, 0] = np.max(
            [entry[looked], schedule[slot - 1], np.where(own < life, own, 0.0).max(axis=1)], axis=0
        )
        drawn[looked, 1] = np.minimum(schedule[slot], np.where(own >= life, own, np.inf).min(axis=1))
        outlived = lives[rows] > ends
        drawn[rows[outlived], 0], drawn[rows[outlived], 1] = ends[outlived], np.inf
    drawn[np.isinf(drawn[:, 1]), 2] = -1
    return np.ascontiguousarray(drawn[:, : y.shape[1]])
