"""Propositions 1 to 3 of Wang, Zhang, Liu and Wu, with their misprints corrected: a comparator for exact reliability.

They take the chance of surviving a phase from the straight line between its ends, so they are exact only for linear
phases. Their integrals, over the durations and the levels at the changes, are taken on evenly spread points.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from bayesdeg.core.draws import count_of
from bayesdeg.families.base.clock import StressClock
from bayesdeg.families.phases.kernels.kalman import MU_Y0, PHASES, SHAPE, SIGMA_Y0, STRIDE
from bayesdeg.families.phases.lifetime import durations_at, even_scores, sampling_error, thetas_of
from bayesdeg.laws.catalogue import scale_of
from bayesdeg.numerics.bisection import bisect
from bayesdeg.numerics.dose_curve import LAST_TIME
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.phases.model import MultiPhaseModel

_MOST_POINTS, _FEWEST_POINTS = 2**14, 128


def _rise(scale: str, phase: Floats, time: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of a phase's rise, its variance from the rate, and its variance from the noise."""
    mu_a, sigma_a, beta, sigma = phase[:SHAPE]
    dose = np.minimum(scale_of(scale).value(time, beta), 1e100 / np.maximum(mu_a + sigma_a, 1e-200))
    return mu_a * dose, (sigma_a * dose) ** 2, sigma**2 * time


def _survival(gap: Floats, mean: Floats, rate_var: Floats, noise_var: Floats) -> Floats:
    """Eq. 8, arranged so that its exponential cannot overflow."""
    sd = np.sqrt(rate_var + noise_var)
    z, lead = (gap - mean) / sd, 2 * gap / noise_var
    mirrored = (gap + mean + lead * rate_var) / sd
    returned = np.where(
        mirrored > 0,
        0.5 * np.exp(-0.5 * z**2) * erfcx(mirrored / np.sqrt(2)),
        np.exp(lead * (mean + 0.5 * lead * rate_var) + log_ndtr(-mirrored)),
    )
    return np.where(sd > 0, np.clip(ndtr(z) - np.nan_to_num(returned), 0, 1), gap > mean)


class ClosedFormLifetime:
    def __init__(self, model: MultiPhaseModel, threshold: float, clock: StressClock) -> None:
        self._model, self._threshold, self._clock, self.schedule = model, model.sign * threshold, clock, clock.schedule
        self.attrs: dict[str, Any] = {"monitoring": "continuous", "first_passage": model.first_passage}

    def _distribution(self, thetas: Floats, scores: Floats) -> Callable[[Floats], Floats]:
        """F as a function of one time for each draw. `scores` are over (draw, point, variable)."""
        scales = self._model.time_scales
        durations = durations_at(self._model, thetas[:, None], scores[..., 1::2][..., : len(scales) - 1])
        gap = self._threshold - thetas[:, MU_Y0, None] - thetas[:, SIGMA_Y0, None] * scores[..., 0]
        start, alive, entries = np.zeros(gap.shape), 1.0 * (gap > 0), []
        for k, scale in enumerate(scales):
            phase = thetas[:, PHASES + STRIDE * k :].T[..., None]
            length = durations[..., k] if k + 1 < len(scales) else np.inf
            entries.append((scale, phase, start, length, np.maximum(gap, 1e-300), alive))
            if k + 1 < len(scales):  # Eq. 15, and Lemma 2
                mean, rate_var, noise_var = _rise(scale, phase, durations[..., k])
                later = gap - mean - np.sqrt(rate_var + noise_var) * scores[..., 2 * k + 2]
                alive = np.where((alive > 0) & (later > 0), alive * -np.expm1(-2 * gap * later / noise_var), 0.0)
                gap, start = later, start + length

        def failed(times: Floats) -> Floats:
            survived = np.zeros(start.shape)
            for scale, phase, begins, length, gap, alive in entries:
                spent = times[:, None] - begins
                chance = alive * _survival(gap, *_rise(scale, phase, np.maximum(spent, 0.0)))
                survived = np.where((spent >= 0) & (spent < length), chance, survived)
            return 1 - survived.mean(axis=1)

        return failed

    def _solve_twice(self, draws: Draws, read: Callable[..., Floats], points: Floats) -> tuple[Floats, Floats, Floats]:
        """`points` are over (draw, point)."""
        thetas = thetas_of(self._model, draws)
        size = int(np.clip(2 ** int(np.log2(16 * _MOST_POINTS / len(thetas))), _FEWEST_POINTS, _MOST_POINTS))
        runs = (
            even_scores(2 * _MOST_POINTS, 2 * len(self._model.phases))
            .astype(float)
            .reshape(-1, size, 2 * len(self._model.phases))
        )

        def solve(some: Floats, skip: int) -> Floats:
            with np.errstate(all="ignore"):
                failed = self._distribution(some, runs[(skip + np.arange(len(some))) % len(runs)])
                return np.column_stack([read(failed, column) for column in points[: len(some)].T])

        answer = solve(thetas, 0)
        return answer, answer[:32], solve(thetas[:32], 1)

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        solved = self._solve_twice(
            draws, lambda failed, time: failed(time), self._clock.clock(draws, np.minimum(times, LAST_TIME))
        )
        return solved[0], sampling_error(*solved)

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        def log_life(failed: Callable[[Floats], Floats], p: Floats) -> Floats:
            low, high = np.full(len(p), -np.log(LAST_TIME)), np.full(len(p), np.log(LAST_TIME))
            at_start = failed(np.zeros(len(p))) >= p
            _, high = bisect(lambda log: failed(np.exp(log)) < p, low, high, 28)
            return np.where(at_start, -np.inf, np.where(high < np.log(LAST_TIME) - 1e-3, high, np.inf))

        solved = self._solve_twice(draws, log_life, np.tile(p, (count_of(draws), 1)))
        return self._clock.time(draws, np.exp(solved[0])), sampling_error(*solved)
