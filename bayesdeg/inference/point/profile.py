"""Profile-likelihood intervals for any function of the parameters.

The ends of such an interval are the least and the greatest value of the function over the region in which the
log-likelihood is within z²/2 of its maximum. So no model has to be rewritten with that function as a parameter.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import ndtri

from bayesdeg.core.errors import ConvergenceWarning, warn
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.inference.point.local_search import covariance_root, curvature
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws

_STEP = 1e-3  # in standard errors
_RAYS = 8  # random directions for each parameter. The search starts from the best of their points on the edge
_FAR = 1e3  # stands for an infinite value, in logarithms


class LikelihoodRegion:
    """The parameters whose log-likelihood is within a given `drop` of the maximum.

    Its variables u are (z − the estimate) / the standard error of z.
    """

    def __init__(self, problem: Problem, params: Mapping[str, float]) -> None:
        self._likelihood, self._space = Likelihood(problem), problem.space
        self._z = problem.space.locate(params)
        self._least = self._likelihood(self._z)[0]
        root = covariance_root(curvature(self._likelihood, self._z, self._space.limits), widest=2.0)
        self._errors = np.linalg.norm(root, axis=1)
        self._box = ((self._space.limits.T - self._z) / self._errors).T
        rays = np.random.default_rng(0).standard_normal((_RAYS * len(root) // 2, len(root)))
        self._rays = np.vstack([rays, -rays]) @ root / self._errors
        self._edge = functools.cache(self._edge_points)

    def _drop(self, u: Floats) -> tuple[float, Floats]:
        """How far the log-likelihood at u is below its maximum, and the gradient of that."""
        loss, gradient = self._likelihood(self._z + self._errors * u)
        is_finite = np.isfinite(loss) and np.isfinite(gradient).all()
        return (min(loss - self._least, 1e6), self._errors * gradient) if is_finite else (1e6, np.zeros(len(u)))

    def _inside(self, u: Floats, drop: float) -> Floats:
        """u if it is in the region; otherwise the point at which the line from the estimate to u leaves it."""

        def excess(share: float) -> float:
            return self._drop(np.clip(share * u, *self._box.T))[0] - drop

        return np.clip(u * (1.0 if excess(1.0) <= 0 else brentq(excess, 0, 1, xtol=1e-7)), *self._box.T)

    def _edge_points(self, drop: float) -> Floats:
        return np.array([self._inside(10 * ray, drop) for ray in self._rays])

    def end(self, quantity: Callable[[Draws], Floats], probability: float) -> float:
        """The profile-likelihood counterpart of the `probability` quantile of `quantity`: a lower bound if under ½.

        `quantity` should be on a scale without limits, such as ln life.
        """
        sign, drop = (1.0 if probability > 0.5 else -1.0), ndtri(probability) ** 2 / 2

        def values(points: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return sign * quantity(self._space.draws(self._z + self._errors * points))

        if drop == 0 or not len(self._z):
            return float(sign * values(np.zeros((1, len(self._z))))[0])
        found = values(edge := self._edge(drop))
        u, best = edge[np.nanargmax(found)], np.nanmax(found)
        unit = np.ptp(found[np.isfinite(found)]) / 3 if np.isfinite(found).sum() > 1 else 1.0
        if np.isinf(best) or unit == 0:
            return float(sign * best)
        steps, origin = _STEP * np.eye(len(u)), best

        def objective(u: Floats) -> tuple[float, Floats]:
            near = np.nan_to_num(
                (values(np.vstack([u, u + steps, u - steps])) - origin) / unit, nan=-_FAR, posinf=_FAR, neginf=-_FAR
            )
            return -near[0], -(near[1 : len(u) + 1] - near[len(u) + 1 :]) / (2 * _STEP)

        within = {"type": "ineq", "fun": lambda u: drop - self._drop(u)[0], "jac": lambda u: -self._drop(u)[1]}
        for _ in range(4):
            solved = minimize(objective, u, jac=True, method="SLSQP", bounds=self._box, constraints=within, tol=1e-7)
            trial = self._inside(solved.x, drop)
            value = values(trial[None])[0]
            has_gained = value > best + 1e-4 * unit
            if value > best:
                u, best = trial, value
            if solved.success or not has_gained or np.isinf(best):
                break
        else:
            warn(
                "The likelihood is so flat that an end of a profile interval could not be found, and the interval may "
                "be wider than shown. Use the posterior.",
                ConvergenceWarning,
            )
        return float(sign * best)
