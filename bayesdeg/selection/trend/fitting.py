"""The posterior of one curve of the trend, and the evidence for it.

Given the sds of noise, wander and departure, the level paths are normal about the curve. The curve is made linear in
its parameters at their mode (Laplace's approximation), and those three sds are summed over on a grid.

Each level has two effects: its departure from the stress law, in ln rate; and ln of the factor by which the units that
were tested there happen to change more than others would.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.selection.trend.curves import CURVES, DECAY, MOST_PARAMETERS, as_read, change_of
from bayesdeg.selection.trend.level_paths import LevelPaths
from bayesdeg.selection.trend.stresses import StressTerms

START, SIZE, STRESS = 0, 1, 2 + MOST_PARAMETERS  # places among the parameters; the curve's own follow its size
_NOISES = (0.0004, 0.001, 0.003, 0.008, 0.02, 0.05, 0.12, 0.3)  # as a share of the largest change
_WANDERS = (0.004, 0.01, 0.025, 0.06, 0.14, 0.3, 0.7)  # as a share of the level's change
_DEPARTURES = (0.03, 0.1, 0.3, 0.9)  # in ln rate
_LOG_PRIORS = ((0.1, 1.5), (0.12, 1.0))  # the median and the sd of the logarithm, of the last two
_STEPS, _NUDGE = 15, 1e-5


class ScatterGrid:
    """The grid of the three sds, with what all the curves share of it."""

    def __init__(self, paths: LevelPaths) -> None:
        pairs = np.array(list(itertools.product(_NOISES, _WANDERS)))
        departures = _DEPARTURES if len(paths.times) > 1 else (1e-4,)
        covariance = np.add(*paths.covariances(*pairs.T))
        self.precision, self.log_determinant = np.linalg.inv(covariance), np.linalg.slogdet(covariance)[1].sum(axis=1)
        self.pair = np.repeat(np.arange(len(pairs)), len(departures))  # each point's noise and wander
        self.sds = np.column_stack([pairs[self.pair], np.tile(departures, len(pairs))])
        medians, spreads = np.transpose(_LOG_PRIORS)
        logs = -0.5 * ((np.log(self.sds[:, 1:] / medians) / spreads) ** 2).sum(axis=1)
        self.log_prior = logs - logsumexp(logs)
        of_pace = np.log1p(paths.pace_sd**2) / paths.units + 1e-10
        self.effect_variances = np.dstack(np.broadcast_arrays(self.sds[:, 2:] ** 2, of_pace))


@dataclass(frozen=True)
class _NormalPosterior:
    """At each point of the grid. The parameters are in prior sds, and each level's effects are integrated out."""

    log_posterior: Floats
    means: Floats  # over (point, parameter)
    precisions: Floats
    effect_terms: Floats  # over (point, level, effect, parameter and 1): their means are linear in the parameters
    effect_covariances: Floats

    def effects(self, points: Ints, scores: Floats) -> Floats:
        """Their means over (draw, level, effect), given the parameters."""
        terms = self.effect_terms[points]
        return terms[..., -1] - np.einsum("dlep,dp->dle", terms[..., :-1], scores)


def _inverses(matrices: Floats) -> tuple[Floats, Floats]:
    """Of symmetric 2 × 2 matrices, with their determinants. LAPACK is slow for so many small ones."""
    determinants = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] ** 2
    signs = np.array([[1.0, -1.0], [-1.0, 1.0]])
    return signs * matrices[..., ::-1, ::-1] / determinants[..., None, None], determinants


class CurveFit:
    def __init__(self, name: str, paths: LevelPaths, terms: StressTerms, grid: ScatterGrid, doubt: float) -> None:
        """`doubt` is that of the stress laws, as a share of their slopes."""
        self.name, self._paths, self._terms, self._grid = name, paths, terms, grid
        curve = CURVES[name.removesuffix(DECAY)]
        unused = [(0.0, 1.0)] * (MOST_PARAMETERS - len(curve.priors))
        own = np.array([paths.start_prior, (0.0, 1.5), *curve.priors, *unused])
        self._mean = np.r_[own[:, 0], np.zeros(len(terms.names))]
        coefficients, departures = self._first_guess(terms, curve.exponent)
        self._effects = np.column_stack([departures, 0 * departures])
        self._mode = np.r_[own[:, 0], coefficients]
        for _ in range(_STEPS):
            self._sd = np.r_[own[:, 1], terms.prior_sds(self._mode[STRESS:], doubt)]
            self._linear = self._linearise()
            if not self._step():
                break
        self.log_evidence = float(logsumexp(self._linear.log_posterior))

    def _first_guess(self, terms: StressTerms, exponent: float) -> tuple[Floats, Floats]:
        """The stresses' parameters and the departures, from the rates that a power of time would need."""
        paths, far = self._paths, self._paths.furthest
        rates = np.log(np.maximum(paths.changes[:, -1], 0.03)) / exponent - np.log(paths.ends)
        is_main = np.array([kind == "slope" or kind.startswith("level") for _, kind in terms.names], dtype=bool)
        design, weights = paths.terms.mean(axis=1) * is_main, np.sqrt(paths.sizes) * (paths.times[:, -1] > 0)
        weighted = np.column_stack([np.ones(len(rates)), design]) * weights[:, None]
        coefficients = np.linalg.lstsq(weighted, rates * weights)[0][1:].clip(-15, 15)
        parameters = terms.parameters(coefficients)
        rest = rates - design @ terms.coefficients(parameters)
        return parameters, (rest - rest[far]) * (weights > 0)

    def _curve(self, parameters: Floats, effects: Floats) -> Floats:
        """Over (..., level, time), for parameters over (..., parameter)."""
        paths, own = self._paths, np.moveaxis(parameters, -1, 0)[..., None, None]
        doses = paths.doses(self._terms.coefficients(parameters[..., STRESS:]), paths.times)
        doses = doses / doses[..., [paths.furthest], -1:] * np.exp(effects[..., :1])
        change = change_of(self.name, doses, own[SIZE:]) * np.exp(effects[..., 1:])
        return own[START] + as_read(self.name, change, paths.room)

    def _linearise(self) -> _NormalPosterior:
        grid, is_real, count = self._grid, self._paths.counts > 0, len(self._mode)
        nudges = _NUDGE * np.eye(count + 3)[:, :-1]  # of each parameter, of each effect, and of nothing
        curves = self._curve(self._mode + nudges[:, :count], self._effects + nudges[:, None, count:])
        of_parameters, of_effects = np.split(np.moveaxis((curves[:-1] - curves[-1]) / _NUDGE, 0, -1), [count], axis=-1)
        offsets = of_parameters @ (self._mode - self._mean) + (of_effects @ self._effects[..., None])[..., 0]
        targets = self._paths.changes - curves[-1] + offsets
        columns = np.dstack([of_parameters * self._sd, targets, of_effects]) * is_real[..., None]
        products = columns.mT @ grid.precision @ columns  # over (pair, level, column, column)

        of_effects = products[grid.pair, :, -2:, -2:] + np.eye(2) / grid.effect_variances[..., None]
        (covariances, determinants), crossed = _inverses(of_effects), products[grid.pair, :, -2:, :-2]
        terms, joined = covariances @ crossed, (len(grid.pair), -1, count + 1)
        sums = products[..., :-2, :-2].sum(axis=1)[grid.pair] - crossed.reshape(joined).mT @ terms.reshape(joined)
        precisions = sums[:, :-1, :-1] + np.eye(count)
        means = np.linalg.solve(precisions, sums[:, :-1, -1:])[..., 0]
        squares = sums[:, -1, -1] - (means * sums[:, :-1, -1]).sum(axis=1)
        volumes = np.linalg.slogdet(precisions)[1] + np.log(determinants).sum(axis=1)
        volumes += np.log(grid.effect_variances).sum(axis=(1, 2))
        logs = grid.log_prior - 0.5 * (squares + volumes + grid.log_determinant[grid.pair])
        return _NormalPosterior(np.nan_to_num(logs, nan=-np.inf), means, precisions, terms, covariances)

    def _step(self) -> bool:
        """A Gauss–Newton step at the likeliest point of the grid. False once there is next to nothing to gain."""
        point = self._linear.log_posterior.argmax(keepdims=True)
        to_mode = self._mean + self._sd * self._linear.means[point[0]] - self._mode
        to_effects = self._linear.effects(point, self._linear.means[point])[0] - self._effects
        lengths = np.r_[0, 3.0 ** -np.arange(6)][:, None] / max(1, np.abs(np.r_[to_mode, to_effects.ravel()]).max())
        modes, effects = self._mode + lengths * to_mode, self._effects + lengths[..., None] * to_effects
        errors = (self._paths.changes - self._curve(modes, effects)) * (self._paths.counts > 0)
        losses = np.einsum("klj,lji,kli->k", errors, self._grid.precision[self._grid.pair[point[0]]], errors)
        losses += (((modes - self._mean) / self._sd) ** 2).sum(axis=1)
        losses += (effects**2 / self._grid.effect_variances[point[0]]).sum(axis=(1, 2))
        best = np.nan_to_num(losses, nan=np.inf).argmin()
        self._mode, self._effects = modes[best], effects[best]
        return bool(losses[0] - losses[best] > 0.01)

    def draws(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """The parameters, each level's effects and the three sds, each with a row for each draw."""
        linear = self._linear
        points = rng.choice(len(linear.means), count, p=softmax(linear.log_posterior))
        used, which = np.unique(points, return_inverse=True)
        roots = np.linalg.inv(np.linalg.cholesky(linear.precisions[used])).mT[which]
        scores = linear.means[points] + (roots @ rng.standard_normal((count, len(self._mode), 1)))[..., 0]
        effects, roots = linear.effects(points, scores), np.linalg.cholesky(linear.effect_covariances[used])[which]
        effects += (roots @ rng.standard_normal((*effects.shape, 1)))[..., 0]
        parameters = self._mean + self._sd * scores
        parameters[:, STRESS:] = self._terms.coefficients(parameters[:, STRESS:])
        return parameters, effects, self._grid.sds[points]
