"""What one unit on test tells about the parameters (its Fisher information), and so about a life in use."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesdeg.core.draws import count_of, take
from bayesdeg.core.errors import BayesdegWarning
from bayesdeg.families.base.model import Model
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws, HasHazard, Predictor, Trait
from bayesdeg.results.question import Question

_STEP = 1e-4  # of a parameter's size, in differences of the likelihood
_LIFE_STEP = 1e-3  # larger, since some lives are tabulated or simulated
_FAILED_BY = expit(np.linspace(-9, 9, 120))  # bins this fine lose 0.2% of the information in exact failure times
_NULL = 1e-11  # an eigenvalue of the scaled information below this counts as zero


@dataclass(frozen=True)
class Percentile(Question):
    """The life that a plan is to estimate."""

    stress: Mapping[str, Any] = field(default_factory=dict)
    p: float = 0.1


def has_formula(model: Predictor) -> bool:
    """Whether a unit's information has a formula. If not, it is the covariance of the scores of simulated units."""
    return model.of_lives or Trait.NORMAL_READINGS in model.traits


class Information:
    """One unit's Fisher information about the parameters `names`, at each of some draws.

    Derivatives are central differences. Each `_roots` method, and `_scores`, gives a matrix R such that the information
    is R·Rᵀ. If it has no formula, `simulated` units are drawn for each draw.
    """

    def __init__(self, model: Model, draws: Draws, names: list[str], simulated: int) -> None:
        self.model, self.draws, self.names, self._simulated = model, draws, names, simulated
        sizes = np.abs(np.array([draws[name] for name in names]))
        is_signed = np.array([[draws[name].min() < 0 < draws[name].max()] for name in names])
        self._sizes = np.where(is_signed, sizes.max(axis=1, keepdims=True), np.where(sizes > 0, sizes, 1e-2))

    def _nudged(self, step: float) -> Draws:
        """The draws with each parameter raised, then with each lowered, flattened from (side, parameter, draw)."""
        shape = (2, len(self.names), count_of(self.draws))
        nudged = {name: np.broadcast_to(column, shape).copy() for name, column in self.draws.items()}
        for index, name in enumerate(self.names):
            nudged[name][:, index] += step * self._sizes[index] * [[1], [-1]]
        return {name: column.ravel() for name, column in nudged.items()}

    def _derivatives(self, values: Floats, step: float) -> Floats:
        """Over (draw, parameter, ...), from values at the nudged draws."""
        raised, lowered = values.reshape(2, *self._sizes.shape, -1)
        return np.swapaxes((raised - lowered) / (2 * step * self._sizes[..., None]), 0, 1)

    def life_gradient(self, question: Percentile) -> Floats:
        """The gradient of ln life, over (draw, parameter). It is not finite where the life is zero or infinite."""
        lifetime = self.model.lifetime(self.draws, question.threshold, question.stress, question.step)
        with np.errstate(divide="ignore", invalid="ignore"):
            lives = lifetime.quantile(self._nudged(_LIFE_STEP), np.array([question.p]))[0]
            return self._derivatives(np.log(lives), _LIFE_STEP)[..., 0]

    def of_unit(self, stress: Mapping[str, Any], times: tuple[float, ...], watched: bool) -> Floats:
        """The information over (draw, parameter, parameter).

        If a life is `watched`, its failure is seen exactly, up to the last of `times`. Otherwise it is inspected at
        each.
        """
        with np.errstate(all="ignore"):
            if self.model.of_lives:
                roots = self._life_roots(stress, np.array(times), watched)
            elif has_formula(self.model):
                roots = self._normal_roots(stress, np.array(times))
            else:
                roots = self._scores(stress, times) / np.sqrt(self._simulated)
        roots = np.where(np.isfinite(roots).all(axis=1, keepdims=True), roots, 0.0)
        return roots @ roots.mT

    def _life_roots(self, stress: Mapping[str, Any], times: Floats, watched: bool) -> Floats:
        """For a life, grouped into bins of time. A bin of probability P adds ∇P·∇Pᵀ / P to the information."""
        lifetime = self.model.lifetime(self.draws, None, stress, None)
        assert isinstance(lifetime, HasHazard)
        edges = np.tile(times, (count_of(self.draws), 1))
        if watched:
            failed = -np.expm1(-lifetime.cumulative_hazard(self.draws, times[-1:]))
            inner = lifetime.quantile(self.draws, failed * _FAILED_BY)[0]
            edges = np.column_stack([np.minimum(inner, times[-1]), edges[:, -1]])

        def chances(draws: Draws, edges: Floats) -> Floats:
            return np.diff(-np.expm1(-lifetime.cumulative_hazard(draws, edges)), prepend=0.0, append=1.0)

        nudged = chances(self._nudged(_STEP), np.tile(edges, (2 * len(self.names), 1)))
        own = chances(self.draws, edges)[:, None]
        return np.where(own > 1e-13, self._derivatives(nudged, _STEP) / np.sqrt(own), 0.0)

    def _normal_roots(self, stress: Mapping[str, Any], times: Floats) -> Floats:
        """Each reading adds ∇mean·∇meanᵀ / sigma², and 2 / sigma² on sigma."""
        means = self.model.to_path_scale(self.model.typical_paths(self._nudged(_STEP), times, stress))
        of_mean = self._derivatives(means, _STEP)
        of_sigma = np.sqrt(2 * len(times)) * (np.array(self.names) == "sigma_eps")[:, None] + 0 * of_mean[..., :1]
        return np.concatenate([of_mean, of_sigma], axis=2) / self.draws["sigma_eps"][:, None, None]

    def _scores(self, stress: Mapping[str, Any], times: tuple[float, ...]) -> Floats:
        """The gradient of each simulated unit's log-likelihood, over (draw, parameter, unit).

        Every stress uses the same random numbers, so that simulation error hardly favours one of them.
        """
        count, nudged = count_of(self.draws), self._nudged(_STEP)
        problem: Problem | None = None
        units = np.repeat(np.arange(self._simulated), len(times))
        design = pd.DataFrame({"unit": units, "time": np.tile(times, self._simulated), **stress})
        values = np.zeros((2 * len(self.names), count, self._simulated))
        for index in range(count):
            params = {name: float(column[index]) for name, column in self.draws.items()}
            rng, y = np.random.default_rng(index), np.array(np.nan)
            if problem is not None and problem.counts.min() == problem.counts.max():
                y = problem.draw(problem.theta(params), problem.layout, problem.reals, problem.times, rng)
            if problem is None or np.isnan(y).any():  # NaN: some paths run away before their last reading
                with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
                    problem = self.model.problem(self.model.simulate(params, design, index))
                y = problem.y
            own = {name: column[:, None] for name, column in take(nudged, slice(index, None, count)).items()}
            thetas = problem.thetas(problem.constants | own, len(values))
            values[:, index, : len(y)] = problem.evaluate_many(thetas, y, np.ones(len(y)))
        return self._derivatives(values, _STEP)


def whitening(information: Floats, gradient: Floats) -> tuple[Floats, np.ndarray]:
    """For each draw, a matrix T that whitens the information I, and whether I determines the life.

    Tᵀ·I·T is the identity, except for zeros in the directions about which I says nothing. The life is determined if its
    `gradient` has no part in those directions.
    """
    scales = np.sqrt(np.einsum("dii->di", information))
    scales = np.where(scales > 0, scales, 1e-100)
    values, vectors = np.linalg.eigh(information / scales[:, :, None] / scales[:, None, :])
    is_known, along = values > _NULL, np.einsum("dij,di->dj", vectors, gradient / scales) ** 2
    is_fixed = np.where(is_known, 0.0, along).sum(axis=1) <= 1e-6 * along.sum(axis=1)
    stretch = np.where(is_known, 1 / np.sqrt(values.clip(_NULL)), 0.0)
    return vectors * stretch[:, None, :] / scales[:, :, None], is_fixed


def variances(information: Floats, gradient: Floats) -> Floats:
    """The large-sample variance of ln life for each draw; infinite if the test leaves the life open."""
    transform, is_fixed = whitening(information, gradient)
    return np.where(is_fixed, (np.einsum("dij,di->dj", transform, gradient) ** 2).sum(axis=1), np.inf)
