"""A unit's start Y0 and rate a, given its readings. `families.path.kernels.likelihood` defines the terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesdeg.families.path.kernels import lognormal_rate, normal_rate
from bayesdeg.families.path.kernels.likelihood import EVIDENCE, MU_A, MU_Y0, RHO, SIGMA_A, SIGMA_Y0
from bayesdeg.numerics.jit import Floats


class UnitEffects:
    """From each unit's evidence, over (row of thetas, unit, product). Arrays are over (row of thetas, unit)."""

    def __init__(self, thetas: Floats, sign: int, lognormal: bool, evidence: Floats) -> None:
        self._lognormal, self._evidence = lognormal, evidence
        mu_y0, sigma_y0, mu_a, sigma_a, rho = (thetas[:, [index]] for index in (MU_Y0, SIGMA_Y0, MU_A, SIGMA_A, RHO))
        pull, rest_var = sign * rho * np.abs(sigma_y0), sigma_y0**2 * (1 - rho**2)
        self._law = mu_a, np.abs(sigma_a), pull
        # Given a and z, Y0 is normal, with a mean that is linear in them.
        _, dose_ones, ones_ones, _, change_ones = np.moveaxis(evidence, -1, 0)
        unseen = np.maximum(1 - rest_var * ones_ones, 0.0)
        self._start, self._start_var = mu_y0 + sign * rest_var * change_ones, rest_var * unseen
        self._per_rate, self._per_score = -sign * rest_var * dose_ones, sign * pull * unseen

    def _rows(self) -> tuple[Floats, Floats]:
        """The rate's law and the evidence, with a row for each (row of thetas, unit), as the kernels take them."""
        laws = np.repeat(np.hstack(self._law), self._start.shape[1], axis=0)
        return laws, np.ascontiguousarray(self._evidence).reshape(-1, EVIDENCE)

    def _rate_and_score(self) -> Any:
        """The means of a and z; the variance of a, their covariance and the variance of z."""
        if self._lognormal:
            return np.moveaxis(lognormal_rate.condition_each(*self._rows()).reshape(*self._start.shape, 5), -1, 0)
        return normal_rate.condition(*self._law, np.moveaxis(self._evidence, -1, 0))[:5]

    def moments(self) -> Floats:
        """With a last axis that RATE_MEAN to START_VAR of `kernels.likelihood` index."""
        rate, score, rate_var, covariance, score_var = self._rate_and_score()
        lean = covariance / np.where(rate_var > 0, rate_var, np.inf)
        start = self._start + self._per_rate * rate + self._per_score * score
        start_var = self._start_var + self._per_score**2 * np.maximum(score_var - lean * covariance, 0.0)
        return np.stack([rate, rate_var, start, self._per_rate + self._per_score * lean, start_var], axis=-1)

    def rates(self, scores: Floats) -> tuple[Floats, Floats]:
        """Exact draws of a and z, from sets of standard normal scores. A lognormal rate uses two, and a normal one.

        Each set is over (row, unit); or, for many draws of a single unit, over (row, draw).
        """
        if self._lognormal:
            uniforms = ndtr(scores).reshape(2, self._start.size, -1)
            rate, z = lognormal_rate.draw_each(*self._rows(), np.ascontiguousarray(uniforms)).reshape(scores.shape)
            return rate, z
        rate, z, _, _, z_var = self._rate_and_score()
        deviation = np.sqrt(z_var) * scores[0]
        return rate + self._law[1] * deviation, z + deviation

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """An exact joint draw of Y0 and a."""
        rate, z = self.rates(rng.standard_normal((1 + self._lognormal, *self._start.shape)))
        start = self._start + self._per_rate * rate + self._per_score * z
        return start + np.sqrt(self._start_var) * rng.standard_normal(rate.shape), rate
