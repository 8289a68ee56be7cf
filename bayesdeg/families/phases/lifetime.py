"""A new unit of the multi-phase model: its phases, its path and its life."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr, ndtri

from bayesdeg.core.draws import take
from bayesdeg.core.settings import IS_ROUGH
from bayesdeg.families.base.clock import StressClock
from bayesdeg.families.phases.kernels.kalman import BETA, MU_A, PHASES, SCALE, SHAPE, SIGMA, SIGMA_A, STRIDE
from bayesdeg.families.phases.kernels.passage import POOL_SIZE, SCORE_GRID, SCORES_PER_PHASE, simulate_lives
from bayesdeg.laws.catalogue import scale_of
from bayesdeg.laws.time_scales import Scale
from bayesdeg.numerics.dose import scale_code
from bayesdeg.numerics.dose_curve import LAST_TIME
from bayesdeg.numerics.jit import Floats, over_draws
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.phases.model import MultiPhaseModel

_SCORE_ROWS = 2**19
_MOST_PATHS, _FEWEST_PATHS = _SCORE_ROWS // 2, 1024  # of one draw
_CHECKED_DRAWS = 32
_NOISE_SHARE, _MOST_DOUBLINGS = 0.15, 3  # of the variance between draws, which widens a band by 7%
_PATH_COMPONENTS = 2048


def thetas_of(model: MultiPhaseModel, draws: Draws) -> Floats:
    return np.column_stack(np.broadcast_arrays(*model.theta_parts(draws))).astype(float)


def by_phase(thetas: Floats, field: int) -> Floats:
    """One parameter over (..., phase)."""
    return thetas[..., PHASES + field :: STRIDE]


@functools.lru_cache(maxsize=3)
def even_scores(rows: int, columns: int) -> Floats:
    """Standard normal scores from a scrambled Sobol sequence: each aligned run of 2^n rows is evenly spread."""
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(columns, rng=0).random(rows) + 2.0**-31).astype(np.float32)


@functools.cache
def _pool() -> Floats:
    return np.random.default_rng(0).standard_normal(POOL_SIZE)


def durations_at(model: MultiPhaseModel, thetas: Floats, scores: Floats) -> Floats:
    """The durations over (..., change) whose normal scores are `scores`."""
    shapes, scores = np.broadcast_arrays(by_phase(thetas, SHAPE)[..., :-1], np.asarray(scores, dtype=float))
    low, durations = scores < 0, np.empty(scores.shape)
    durations[low] = gammaincinv(shapes[low], ndtr(scores[low]))
    durations[~low] = gammainccinv(shapes[~low], ndtr(-scores[~low]))
    durations *= by_phase(thetas, SCALE)[..., :-1]
    durations[..., : len(model.change_times)] = np.diff([0, *model.change_times])
    return np.maximum(durations, 1e-300)


def clocks(scales: Iterable[Scale], thetas: Floats, durations: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The time spent in each phase and its dose, over (row, time, phase). `durations` are over (row, change)."""
    lengths = np.column_stack([durations, np.full(len(durations), np.inf)])[:, None]
    starts = np.column_stack([np.zeros(len(durations)), np.cumsum(durations, axis=1)])[:, None]
    spent, betas = np.clip(times[..., None] - starts, 0, lengths), by_phase(thetas, BETA)
    with np.errstate(over="ignore"):
        doses = [scale.value(spent[..., k], betas[:, k, None]) for k, scale in enumerate(scales)]
    return spent, np.stack(doses, axis=-1)


def mixture_moments(model: MultiPhaseModel, draws: Draws, times: Floats, as_read: bool) -> tuple[Floats, Floats]:
    """The mean and sd over (component, time) of the equally likely normals that make up a new unit's path.

    `times` are on the clock, over (draw, time).
    """
    thetas = thetas_of(model, draws)
    copies = 2 ** max(int(np.log2(_PATH_COMPONENTS / len(thetas))), 0) if model.random_phases else 1
    thetas, times = (np.repeat(rows, copies, axis=0) for rows in (thetas, times))
    scores = even_scores(_PATH_COMPONENTS, len(model.phases))[np.arange(len(thetas)) % _PATH_COMPONENTS, :-1]
    spent, doses = clocks(map(scale_of, model.time_scales), thetas, durations_at(model, thetas, scores), times)
    mu_a, sigma_a, sigma = (by_phase(thetas, field)[:, None] for field in (MU_A, SIGMA_A, SIGMA))
    start, start_sd, error_sd = thetas[:, :PHASES].T[..., None]
    doses = np.minimum(doses, 1e150 / np.maximum(mu_a + sigma_a, 1e-150))  # so that squares stay finite
    variance = start_sd**2 + as_read * error_sd**2 + ((sigma_a * doses) ** 2 + sigma**2 * spent).sum(axis=-1)
    return model.sign * (start + (mu_a * doses).sum(axis=-1)), np.sqrt(variance)


def sampling_error(answer: Floats, first: Floats, again: Floats) -> float:
    """The Monte Carlo error in the mean and 90% interval of `answer`, judged from some draws solved twice."""
    usable, finite = np.isfinite(first) & np.isfinite(again), np.isfinite(answer)
    squares = (np.where(usable, first, 0.0) - np.where(usable, again, 0.0)) ** 2
    noise = np.sqrt(squares.sum(axis=0) / np.maximum(2 * usable.sum(axis=0), 1))
    spread = np.ma.masked_array(np.where(finite, answer, 0.0), ~finite).std(axis=0).filled(0.0)
    widening = 1.645 * (spread - np.sqrt(np.maximum(spread**2 - noise**2, 0.0)))
    return float((widening + 2 * noise / np.sqrt(len(answer))).max())


def _failed_by(times: Floats) -> Callable[[Floats, Floats], Floats]:
    return lambda lives, failed: np.r_[0.0, failed][np.searchsorted(lives, np.atleast_1d(times), "right")]


class PhaseLifetime:
    """Exact first passage of a fixed, evenly spread set of paths. The error comes from a second set."""

    window = 0.1  # of the lives' spread, over which a density is taken: it must hold enough paths

    def __init__(self, model: MultiPhaseModel, threshold: float, clock: StressClock) -> None:
        self._model, self._threshold, self._clock, self.schedule = model, model.sign * threshold, clock, clock.schedule
        self.attrs: dict[str, Any] = {"monitoring": "continuous", "first_passage": model.first_passage}

    def _solve(self, draws: Draws, paths: int, skip: int, read: Callable[[Floats, Floats], Floats]) -> Floats:
        """`read(lives, F)` for each draw. Draws take different runs of the scores, so their errors average out."""
        model = self._model
        scales = np.array([scale_code(name) for name in model.time_scales])
        scores, pool = even_scores(_SCORE_ROWS, 1 + SCORES_PER_PHASE * len(scales)), _pool()

        def work(which: slice) -> Floats:
            thetas = thetas_of(model, some := take(draws, which))
            lives, weights = np.empty((2, len(thetas), paths))
            tables = np.log(durations_at(model, thetas[:, None], SCORE_GRID[:, None])).transpose(0, 2, 1).copy()
            for row, (theta, table) in enumerate(zip(thetas, tables, strict=True)):
                first = (which.start + skip + row) * paths % _SCORE_ROWS
                simulate_lives(theta, scales, self._threshold, table, scores, first, pool, lives[row], weights[row])
            order = np.argsort(lives, axis=1)
            lives, failed = np.take_along_axis(lives, order, 1), np.take_along_axis(weights, order, 1).cumsum(axis=1)
            lives = self._clock.time(some, lives) if model.stress else lives
            return np.array([read(own, shares / shares[-1]) for own, shares in zip(lives, failed, strict=True)])

        return over_draws(work, len(draws["mu_a_1"]), max(2**16 // paths, 1))

    def _path_count(self, draws: Draws, count: int) -> int:
        """Paths for each draw: more where the draws agree so well that the paths' own noise would widen the band."""
        if IS_ROUGH.get():
            return 2 * _FEWEST_PATHS
        paths = max(2 ** int(np.log2(_MOST_PATHS / count ** (2 / 3))), _FEWEST_PATHS)
        if count >= 8 * _CHECKED_DRAWS:
            pilot = take(draws, slice(None, None, count // _CHECKED_DRAWS))
            lives = self._solve(pilot, paths, 0, lambda lives, failed: lives[np.searchsorted(failed, [0.3])])
            time = np.minimum(np.sort(lives[:, 0])[len(lives) // 2], LAST_TIME)
            first, again = (self._solve(pilot, paths, skip, _failed_by(time)) for skip in (0, len(lives)))
            noise = np.mean((first - again) ** 2) / 2
            for _ in range(_MOST_DOUBLINGS):
                if noise > _NOISE_SHARE * np.cov(first[:, 0], again[:, 0])[0, 1]:
                    paths, noise = 2 * paths, noise / 2
        return paths

    def _solve_twice(self, draws: Draws, read: Callable[[Floats, Floats], Floats]) -> tuple[Floats, Floats, Floats]:
        count = len(draws["mu_a_1"])
        paths = self._path_count(draws, count)
        answer, checked = self._solve(draws, paths, 0, read), slice(0, min(_CHECKED_DRAWS, -(-count // 8)))
        return answer, answer[checked], self._solve(take(draws, checked), paths, _SCORE_ROWS // paths // 2, read)

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        solved = self._solve_twice(draws, _failed_by(times))
        return solved[0], sampling_error(*solved)

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        solved = self._solve_twice(draws, lambda lives, failed: lives[np.searchsorted(failed, p)])
        with np.errstate(divide="ignore"):
            return np.where(solved[0] <= self.schedule.end, solved[0], np.inf), sampling_error(*map(np.log, solved))
