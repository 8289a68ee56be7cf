"""The predictive distribution of the life left to one unit: its chances and its quantiles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from bayesdeg.numerics.dose_curve import LAST_TIME
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws, LifeLeft, Lifetime

_CUTS = np.arange(1, 8) / 8
_CLOSE = 0.02  # a bracket this narrow, as a share of the nearer tail, is interpolated
SURELY_FAILED = 0.999  # past this, too few simulated paths survive to give a survivor's life
_FARTHEST_SCORE = 8.0  # of F, which is 0 or 1 to rounding beyond it
_CELL = 0.06  # about what a cell of a curve spans in the normal score; and in ln time, unless it is all but empty
_EMPTY, _MOST_ROUNDS = 2e-4, 6
_NEVER = 1e18  # in a curve, a life of this many times the typical one counts as infinite


def _scores(failed: Floats) -> Floats:
    return ndtri(failed).clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)


@dataclass(frozen=True)
class FailureCurve:
    """F at ascending times from 0, close enough that its normal score is straight in ln time between them."""

    times: Floats
    failed: Floats
    step: float | None  # if failures are seen only at its multiples

    @property
    def _logs(self) -> Floats:
        return np.log(np.maximum(self.times, 1e-6 * self.times[1]))

    def at(self, times: Floats) -> Floats:
        """F at positive times, with a smooth slope."""
        scores = PchipInterpolator(self._logs, _scores(self.failed))(np.log(times).clip(*self._logs[[0, -1]]))
        return np.clip(ndtr(scores), *self.failed[[0, -1]])

    def lives(self, shares: Floats) -> Floats:
        """The times by which those shares have failed."""
        after = np.searchsorted(self.failed, shares).clip(1, len(self.times) - 1)
        (low, high), (first, last) = self._logs[[after - 1, after]], _scores(self.failed)[[after - 1, after]]
        lives = np.exp(low + (high - low) * ((_scores(shares) - first) / np.maximum(last - first, 1e-300)).clip(0, 1))
        if self.step:
            lives = np.maximum(self.step * np.ceil(lives / self.step - 1e-9), self.step)
        return np.where(shares <= self.failed[0], 0.0, np.where(shares > self.failed[-1], np.inf, lives))


class Survivor:
    """A `LifeLeft` from the life of a new unit, when all that is known of one is its age."""

    def __init__(self, lifetime: Lifetime, draws: Draws, age: float) -> None:
        self._lifetime, self._draws, self._age = lifetime, draws, age
        self.schedule, self.attrs, self.error = lifetime.schedule, lifetime.attrs, 0.0

    def failure(self, times: Floats) -> Floats:
        failed, error = self._lifetime.failure(self._draws, self._age + times)
        self.error = max(self.error, error)
        return failed


class Predictive:
    """A `LifeLeft` averaged over the draws; with `survived`, given that the unit has not yet failed.

    Its quantiles are first looked for around the time `scale`, such as the unit's age.
    """

    def __init__(self, life: LifeLeft, scale: float, survived: bool, end: float | None = None) -> None:
        self._life, self._scale, self._step = life, scale or 1.0, life.attrs.get("step")
        self.schedule, self.end = life.schedule, life.schedule.end if end is None else end
        self.already_failed = float(np.clip(life.failure(np.zeros(1)).mean(), 0, 1))
        self.survived = survived and self.already_failed < (SURELY_FAILED if life.error else 1 - 1e-9)
        self._lost = self.already_failed if self.survived else 0.0

    def failure(self, times: Floats) -> Floats:
        """P(life left <= t), at times in any order."""
        ascending, order = np.unique(times, return_inverse=True)
        failed = np.maximum.accumulate(self._life.failure(ascending).mean(axis=0))
        return np.clip((failed[order] - self._lost) / (1 - self._lost), 0, 1)

    def within(self, period: float) -> Floats:
        """For each draw, the chance of a failure that has not yet happened, and does within the period."""
        before, by = self._life.failure(np.array([0.0, period])).T
        chances = np.clip(by - before, 0, 1)
        if not self._lost:
            return chances
        # Each draw counts in proportion to its survivors; the mean over all draws stands in for the rest.
        mean = chances.mean() / (1 - self._lost)
        return np.clip(mean + chances - mean * (1 - before), 0, 1)

    def _ladder(self, enough: float = 1 - 1e-9) -> tuple[Floats, Floats]:
        """F at times that rise fourfold, until `enough` have failed or time has run out."""
        end, scale = min(self.end, LAST_TIME), self._step or self._scale
        times, failed = np.zeros(1), self.failure(np.zeros(1))
        for powers in (np.arange(0 if self._step else -3, 4), np.arange(4, 16), np.arange(16, 140, 4)):
            if failed[-1] < enough and times[-1] < end:
                more = np.unique(np.minimum(scale * 4.0**powers, end))
                times, failed = np.r_[times, more], np.r_[failed, self.failure(more)]
        return times, failed

    def quantiles(self, p: Floats) -> tuple[Floats, float]:
        """The least times by which failure has those chances, and the chance of no failure before time runs out."""
        times, failed = self._ladder()
        for _ in range(60):
            after = np.searchsorted(np.maximum.accumulate(failed), p).clip(1, len(times) - 1)
            low, high, gained = times[after - 1], times[after], failed[after] - failed[after - 1]
            inside = (p > failed[0]) & (p <= failed[-1])
            wide = inside & (high - low > 1e-9 * high)
            if not self._step:
                wide &= (gained > _CLOSE * np.minimum(p, 1 - p)) | (high - low > 0.1 * high)
            floor = np.maximum(low, high / 8.0**8)[wide, None]
            cuts = floor * (high[wide, None] / floor) ** _CUTS
            cuts = np.setdiff1d(self._step * np.round(cuts / self._step) if self._step else cuts, times)
            if not len(cuts := cuts[cuts < times[-1]]):
                break
            order = np.argsort(np.r_[times, cuts])
            times, failed = np.r_[times, cuts][order], np.r_[failed, self.failure(cuts)][order]
        between = high if self._step else low + (high - low) * (p - failed[after - 1]) / np.where(inside, gained, 1.0)
        return np.where(inside, between, np.where(p <= failed[0], 0.0, np.inf)), float(1 - failed[-1])

    def curve(self, low: float = -5.0, high: float = 5.0) -> FailureCurve:
        """The distribution as a table, which is exact where the normal score of F is from `low` to `high`."""
        times, failed = self._ladder(ndtr(high))
        times, failed = (own[times <= _NEVER * self._scale] for own in (times, failed))
        for _ in range(_MOST_ROUNDS):
            scores = _scores(failed)
            kept = slice(np.searchsorted(scores, high) + 2)  # far times cost much, and blur a lifetime's own grid
            times, failed, rises = times[kept], failed[kept], np.diff(scores[kept].clip(low, high))
            spans = np.log(times[1:] / np.r_[times[1] / 8.0**8, times[1:-1]])
            sizes = np.maximum(rises, spans * (np.diff(failed) > _EMPTY)) * (spans > 1e-6) * (rises > 0)
            sizes[(sizes > 0) & (np.diff(scores[kept]) > 1) & (spans > 0.1)] += (
                1  # a steep cell that only reaches into the range
            )
            pieces = np.where(sizes > 2 * _CELL, np.ceil(sizes / _CELL), 1).clip(max=24)
            cells = zip(times[1:], spans, pieces, strict=True)
            cuts = np.concatenate([end * np.exp(-span * np.arange(1, n) / n) for end, span, n in cells])
            if not len(cuts := np.setdiff1d(self._step * np.round(cuts / self._step) if self._step else cuts, times)):
                break
            # All are asked again, since some lifetimes interpolate between the times that they are asked about.
            failed = self.failure(times := np.union1d(times, cuts))
        return FailureCurve(times, np.maximum.accumulate(failed), self._step)

    def error(self, time: float, picking_share: float) -> float:
        """The absolute error of F near its middle, which is at `time`."""
        spread = self._life.failure(np.array([min(time, self.end, LAST_TIME)])).var() if picking_share else 0.0
        return float(np.hypot(self._life.error / np.sqrt(1 - self._lost), np.sqrt(picking_share * spread)))
