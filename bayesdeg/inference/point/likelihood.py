"""A problem's likelihood as a function of the optimisers' variables."""

from __future__ import annotations

import itertools
import weakref

import numpy as np

from bayesdeg.core.space import Space
from bayesdeg.inference.point.local_search import Minimum, descend
from bayesdeg.inference.problem import Problem
from bayesdeg.inference.tape import kernel as tape
from bayesdeg.inference.tape.recording import Recording, Traced
from bayesdeg.numerics.jit import Floats


class _ThetaMap:
    """The map from z to theta, recorded once. It is differentiated in reverse, so no model writes that gradient out."""

    def __init__(self, problem: Problem) -> None:
        size = len(problem.space.free)
        recording = Recording(size)
        with np.errstate(all="ignore"):
            parts = problem.theta_parts(problem.space.values(Traced(recording, np.arange(size)[None])))
        self.places = np.concatenate([recording.places(part).ravel() for part in parts])
        self.code, self.constants = recording.code, recording.values


_MAPS: weakref.WeakKeyDictionary[Space, _ThetaMap] = weakref.WeakKeyDictionary()  # resampled problems share a space


class Likelihood:
    """Minus the log-likelihood and its gradient in z."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.space = problem, problem.space
        self.y, self.weights = problem.y, problem.weights
        if self.space not in _MAPS:
            _MAPS[self.space] = _ThetaMap(problem)
        self._map = _MAPS[self.space]
        self._values, self._partials = self._map.constants.copy(), np.empty((len(self._map.code), 2))

    def in_theta(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.problem.evaluate(theta, self.y, self.weights)

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        code, places = self._map.code, self._map.places
        self._values[: len(z)] = z
        tape.run(code, self._values, self._partials)
        with np.errstate(all="ignore"):
            values, in_theta = self.in_theta(self._values[places])
            gradient = np.bincount(places, in_theta, len(self._values))
            tape.pull_back(code, self._partials, gradient)
            return -float(self.weights @ values), -gradient[: len(z)]

    def smooth_regions(self) -> list[Floats]:
        """Boxes that cover the limits, and within which the likelihood has no kink."""
        edges = [
            [low, *map(parameter.to_search, parameter.kinks), high]
            for parameter, (low, high) in zip(self.space.free, self.space.limits, strict=True)
        ]
        return [np.array(box).reshape(-1, 2) for box in itertools.product(*map(itertools.pairwise, edges))]

    def region_of(self, z: Floats) -> Floats:
        return next(box for box in self.smooth_regions() if ((box[:, 0] <= z) & (z <= box[:, 1])).all())

    def maximise(self, starts: list[Floats], scales: Floats | float = 1.0, tolerance: float = 1e-12) -> list[Minimum]:
        """Maximise from every start in every smooth region; the best comes first."""
        spread, found = self.space.is_sd, []
        for region, start in itertools.product(self.smooth_regions(), starts):
            start = np.where(spread, np.maximum(np.abs(start), 0.5), start)  # an sd of zero has no gradient to leave by
            margin = 1e-7 * np.diff(region)[:, 0] * [bool(parameter.kinks) for parameter in self.space.free]
            found.append(descend(self, start, region + np.outer(margin, [1, -1]), scales, tolerance))
        return sorted(found, key=lambda minimum: minimum.loss)
