"""A unit's start Y0 and rate a, given its readings. `families.path.kernels.likelihood` defines the terms."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesdeg.families.path.kernels import lognormal_rate, normal_rate
from bayesdeg.families.path.kernels.likelihood import EVIDENCE, MU_A, MU_Y0, RHO, SIGMA_A, SIGMA_Y0
from bayesdeg.numerics.jit import Floats


class UnitEffects:
    """Made by `PathProblem.effects`. Arrays are over (row of thetas, unit)."""

    def __init__(self, thetas: Floats, sign: int, lognormal: bool, evidence: Floats, log_likelihood: Floats) -> None:
        self.log_likelihood, self._lognormal, self._evidence = log_likelihood, lognormal, evidence
        mu_y0, sigma_y0, mu_a, sigma_a, rho = (thetas[:, [index]] for index in (MU_Y0, SIGMA_Y0, MU_A, SIGMA_A, RHO))
        pull, rest_var = sign * rho * np.abs(sigma_y0), sigma_y0**2 * (1 - rho**2)
        self._law = mu_a, np.abs(sigma_a), pull
        # Given a and z, Y0 is normal, with a mean that is linear in them.
        _, dose_ones, ones_ones, _, change_ones = np.moveaxis(evidence, -1, 0)
        unseen = np.maximum(1 - rest_var * ones_ones, 0.0)
        self._start, self._start_var = mu_y0 + sign * rest_var * change_ones, rest_var * unseen
        self._per_rate, self._per_score = -sign * rest_var * dose_ones, sign * pull * unseen

    def _each(self, function: Any, columns: int, *inputs: Floats) -> Floats:
        shape = self.log_likelihood.shape
        laws, out = np.repeat(np.hstack(self._law), shape[1], axis=0), np.empty((shape[0] * shape[1], columns))
        function(laws, self._evidence.reshape(-1, EVIDENCE), *inputs, out)
        return out.T.reshape(columns, *shape)

    def _rate_and_score(self) -> Any:
        """The means of a and z; the variance of a, their covariance and the variance of z."""
        if self._lognormal:
            return self._each(lognormal_rate.condition_each, 5)
        return normal_rate.condition(*self._law, np.moveaxis(self._evidence, -1, 0))[:5]

    def moments(self) -> Floats:
        """With a last axis that `path_likelihood.RATE_MEAN` and its siblings index."""
        rate, score, rate_var, covariance, score_var = self._rate_and_score()
        lean = covariance / np.where(rate_var > 0, rate_var, np.inf)
        start = self._start + self._per_rate * rate + self._per_score * score
        start_var = self._start_var + self._per_score**2 * np.maximum(score_var - lean * covariance, 0.0)
        return np.stack([rate, rate_var, start, self._per_rate + self._per_score * lean, start_var], axis=-1)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """An exact joint draw of Y0 and a."""
        shape = self.log_likelihood.shape
        if self._lognormal:
            rate, score = self._each(lognormal_rate.draw_each, 2, rng.random((self.log_likelihood.size, 2)))
        else:
            rate, score, _, _, score_var = self._rate_and_score()
            deviation = np.sqrt(score_var) * rng.standard_normal(shape)
            rate, score = rate + self._law[1] * deviation, score + deviation
        start = self._start + self._per_rate * rate + self._per_score * score
        return start + np.sqrt(self._start_var) * rng.standard_normal(shape), rate
