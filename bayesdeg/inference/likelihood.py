"""A problem's likelihood as a function of the optimisers' variables."""

from __future__ import annotations

import itertools

import numpy as np

from bayesdeg.inference.climb import Minimum, descend
from bayesdeg.inference.problem import Problem
from bayesdeg.kernels.jit import Floats
from bayesdeg.parameters.space import Support

_STEP = 1e-30


class Likelihood:
    """Minus the log-likelihood and its gradient in z."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.space = problem, problem.space
        self.y, self.weights = problem.y, problem.weights
        size = len(self.space.free)
        self._nudges = 1j * _STEP * np.eye(max(size, 1), size)

    def in_theta(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.problem.evaluate(theta, self.y, self.weights)

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        # A complex step differentiates the map to theta exactly, so no model has to write that gradient out.
        with np.errstate(all="ignore"):
            thetas = self.problem.thetas(self.space.values(z + self._nudges), len(self._nudges))
            values, gradient = self.in_theta(thetas[0].real.copy())
            return -float(self.weights @ values), -(thetas.imag @ gradient)[: len(z)] / _STEP

    def smooth_regions(self) -> list[Floats]:
        """Boxes that cover the limits, and within which the likelihood has no kink."""
        edges = [
            [low, *map(parameter.to_search, parameter.kinks), high]
            for parameter, (low, high) in zip(self.space.free, self.space.limits, strict=True)
        ]
        return [np.array(box).reshape(-1, 2) for box in itertools.product(*map(itertools.pairwise, edges))]

    def region_of(self, z: Floats) -> Floats:
        return next(box for box in self.smooth_regions() if ((box[:, 0] <= z) & (z <= box[:, 1])).all())

    def climb(self, starts: list[Floats], scales: Floats | float = 1.0, tolerance: float = 1e-12) -> list[Minimum]:
        """Climb from every start in every smooth region; the best comes first."""
        spread = np.array([parameter.support is Support.SPREAD for parameter in self.space.free], dtype=bool)
        found = []
        for region, start in itertools.product(self.smooth_regions(), starts):
            start = np.where(spread, np.maximum(np.abs(start), 0.5), start)  # an sd of zero has no gradient to leave by
            margin = 1e-7 * np.diff(region)[:, 0] * [bool(parameter.kinks) for parameter in self.space.free]
            found.append(descend(self, start, region + np.outer(margin, [1, -1]), scales, tolerance))
        return sorted(found, key=lambda minimum: minimum.loss)
