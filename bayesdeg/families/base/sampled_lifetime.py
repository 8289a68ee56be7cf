"""A life distribution from simulated units, for a model that has no formula for it."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from bayesdeg.core.draws import count_of, take, thinning
from bayesdeg.laws.profile import Schedule
from bayesdeg.numerics.jit import Floats, over_draws
from bayesdeg.results.protocol import Draws

_ALL_UNITS, _FEWEST_UNITS, _MOST_UNITS, _AT_A_TIME = 2**18, 2**9, 2**16, 2**15
_WIDER = 1.5  # the scores' sd, so that a few hundred units reach the rare ones; their weights undo it
_CHECKED_DRAWS = 16

# From draws, and standard normal scores over (score, draw, unit), to the time of each way to fail over (way, ...).
type Lives = Callable[[Draws, Floats], Floats]


def spread_scores(rows: int, count: int, size: int, seed: int, sd: float = 1.0) -> tuple[Floats, Floats]:
    """Evenly spread normal scores over (score, row, point), and their weights over (row, point).

    Each row shifts one Sobol set by its own amount, so that the rows' errors cancel.
    """
    shares = _sobol(count, size).T[:, None] + np.random.default_rng(seed).random((size, rows, 1))
    scores = ndtri((shares % 1).clip(1e-12, 1 - 1e-12))
    weights = np.exp((1 - sd**2) / 2 * (scores**2).sum(axis=0))
    return sd * scores, weights / weights.sum(axis=1, keepdims=True)


@functools.lru_cache(maxsize=8)
def _sobol(count: int, size: int) -> Floats:
    from scipy.stats import qmc

    return qmc.Sobol(max(size, 1), rng=0).random_base2((count - 1).bit_length())[:count, :size]


class _SortedLives(NamedTuple):
    """Over (draw, unit), each draw's in the order in which they fail."""

    lives: Floats
    weights: Floats
    ways: np.ndarray
    is_early_half: np.ndarray  # of the Sobol set

    def curves(self, weights: Floats) -> list[tuple[Floats, Floats]]:
        """For each draw, the finite lives and F at each; the first and the last are repeated at the ends of F."""
        found = []
        for lives, own in zip(self.lives, weights / weights.sum(axis=1, keepdims=True), strict=True):
            lives, own = lives[kept := np.isfinite(lives) & (own > 0)], own[kept]
            lives, sums = lives if len(lives) else np.array([np.inf]), np.cumsum(own) if len(own) else np.zeros(1)
            found.append((np.r_[lives[0], lives, lives[-1]], np.r_[0.0, sums - np.diff(sums, prepend=0) / 2, sums[-1]]))
        return found


@dataclass(frozen=True)
class _Simulation:
    """The units to simulate. Equal ones are simulated once, since each method of a result asks afresh."""

    question: Hashable
    digest: bytes
    draws: Draws = field(compare=False)
    lives: Lives = field(compare=False)
    size: int = field(compare=False)


@functools.lru_cache(maxsize=4)
def _simulated(asked: _Simulation) -> tuple[_SortedLives, list[tuple[Floats, Floats]]]:
    rows = count_of(asked.draws)
    count = int(np.clip(2 ** int(np.log2(_ALL_UNITS / rows)), _FEWEST_UNITS, _MOST_UNITS))

    def work(some: slice) -> Floats:
        draws = take(asked.draws, some)
        scores, weights = spread_scores(count_of(draws), count, asked.size, some.start, _WIDER)
        with np.errstate(all="ignore"):
            times = asked.lives(draws, scores)
        lives = np.broadcast_to(times.min(axis=0), weights.shape)
        columns = np.broadcast_arrays(lives, weights, times.argmin(axis=0), np.arange(count) < count // 2)
        return np.take_along_axis(np.stack(columns, axis=1), np.argsort(lives, axis=1)[:, None], axis=2)

    lives, weights, ways, halves = np.moveaxis(over_draws(work, rows, max(_AT_A_TIME // count, 1)), 1, 0)
    units = _SortedLives(lives.copy(), weights.copy(), ways.astype(np.int8), halves > 0)
    return units, units.curves(units.weights)


def _failed(curves: Sequence[tuple[Floats, Floats]], times: Floats) -> Floats:
    return np.array([np.interp(times, lives.clip(max=1e300), failed, left=0.0) for lives, failed in curves])


def _quantiles(curves: Sequence[tuple[Floats, Floats]], p: Floats) -> Floats:
    return np.array([np.interp(p, failed, lives, right=np.inf) for lives, failed in curves])


class SampledLifetime:
    """`lives` takes `size` scores for each unit, and gives the times of the `ways` to fail.

    `question` tells this lifetime from any other. The error is half the gap between the two halves of the units.
    """

    window = 0.15

    def __init__(
        self, question: Hashable, lives: Lives, size: int, ways: Sequence[str], schedule: Schedule, **attrs: Any
    ) -> None:
        self._question, self._lives, self._size, self._ways, self.schedule = question, lives, size, ways, schedule
        self.attrs: dict[str, Any] = {"monitoring": "continuous", **attrs}

    def _units(self, draws: Draws) -> tuple[_SortedLives, list[tuple[Floats, Floats]]]:
        digest = hashlib.sha256(np.array([draws[name] for name in sorted(draws)], dtype=float)).digest()
        return _simulated(_Simulation(self._question, digest, draws, self._lives, self._size))

    def _halves(self, draws: Draws) -> list[list[tuple[Floats, Floats]]]:
        some = _SortedLives(*(own[thinning(count_of(draws), _CHECKED_DRAWS)] for own in self._units(draws)[0]))
        return [some.curves(some.weights * (some.is_early_half == half)) for half in (True, False)]

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        one, other = (_failed(half, times) for half in self._halves(draws))
        return _failed(self._units(draws)[1], times), float(np.abs(one - other).mean(axis=0).max() / 2)

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        one, other = (_quantiles(half, p) for half in self._halves(draws))
        finite = np.isfinite(one) & np.isfinite(other) & (other > 0)
        error = np.abs(one[finite] / other[finite] - 1).mean() / 2 if finite.any() else 0.0
        return _quantiles(self._units(draws)[1], p), float(error)

    def causes(self, draws: Draws, by: Floats) -> dict[str, Floats]:
        units = self._units(draws)[0]
        ended = units.weights * (np.isfinite(units.lives) & (units.lives <= by))
        return {way: (ended * (units.ways == place)).sum(axis=1) for place, way in enumerate(self._ways)}
