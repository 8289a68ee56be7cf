"""A problem's likelihood as a function of the optimisers' variables z (see `core.space`)."""

from __future__ import annotations

import contextlib
import functools
import itertools
import weakref
from collections.abc import Callable

import numpy as np

from bayesdeg.core.space import Space
from bayesdeg.inference.point.local_search import Minimum, boxes_between, descend
from bayesdeg.inference.problem import Problem
from bayesdeg.inference.tape import kernel as tape
from bayesdeg.inference.tape.recording import Recording, Traced
from bayesdeg.numerics.jit import Floats

_STEP = 1e-5

type _PullBack = Callable[[Floats], Floats]  # from a gradient in theta to that in z


class _ThetaMap:
    """The map from z to theta, recorded once. It is differentiated in reverse, so no model writes that gradient out."""

    def __init__(self, problem: Problem) -> None:
        size = len(problem.space.free)
        recording = Recording(size)
        with np.errstate(all="ignore"):
            parts = problem.theta_parts(problem.space.values(Traced(recording, np.arange(size)[None])))
        self.places = np.concatenate([recording.places(part).ravel() for part in parts])
        self.code, self.constants = recording.code, recording.values

    def __call__(self, z: Floats) -> tuple[Floats, _PullBack]:
        values, partials = self.constants.copy(), np.empty((len(self.code), 2))
        values[: len(z)] = z
        tape.run(self.code, values, partials)

        def pull_back(in_theta: Floats) -> Floats:
            gradient = np.bincount(self.places, in_theta, len(values))
            tape.pull_back(self.code, partials, gradient)
            return gradient[: len(z)]

        return values[self.places], pull_back


def _by_differences(problem: Problem, z: Floats) -> tuple[Floats, _PullBack]:
    """The same map, for a formula that cannot be recorded."""
    steps = _STEP * np.eye(len(z))
    thetas = problem.thetas(problem.space.values(np.vstack([z, z + steps, z - steps])), 2 * len(z) + 1)
    return thetas[0], ((thetas[1 : len(z) + 1] - thetas[len(z) + 1 :]) / (2 * _STEP)).dot


_MAPS: weakref.WeakKeyDictionary[Space, _ThetaMap] = weakref.WeakKeyDictionary()  # resampled problems share a space


class Likelihood:
    """Minus the log-likelihood and its gradient in z."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.space = problem, problem.space
        self.y, self.weights = problem.y, problem.weights
        if problem.kernel and self.space not in _MAPS:
            with contextlib.suppress(NotImplementedError, TypeError):
                _MAPS[self.space] = _ThetaMap(problem)
        self._map = _MAPS.get(self.space) or functools.partial(_by_differences, problem)
        self._latest: tuple[bytes, float, Floats] | None = None

    def in_theta(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.problem.evaluate(theta, self.y, self.weights)

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        # A step often starts where the last one ended.
        if (latest := self._latest) is None or latest[0] != z.tobytes():
            self._latest = latest = z.tobytes(), *self._at(z)
        return latest[1], latest[2].copy()

    def _at(self, z: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            if not self.problem.kernel:
                steps = 10 * _STEP * np.eye(len(z))
                totals = self.problem.totals(self.space.values(np.vstack([z, z + steps, z - steps])), 2 * len(z) + 1)
                return -float(totals[0]), (totals[len(z) + 1 :] - totals[1 : len(z) + 1]) / (20 * _STEP)
            theta, pull_back = self._map(z)
            values, in_theta = self.in_theta(theta)
            return -float(self.weights @ values), -pull_back(in_theta)

    def smooth_regions(self) -> list[Floats]:
        """Boxes that cover the limits, and within which the likelihood has no kink."""
        return boxes_between(
            [low, *map(parameter.to_search, parameter.kinks), high]
            for parameter, (low, high) in zip(self.space.free, self.space.limits, strict=True)
        )

    def region_of(self, z: Floats) -> Floats:
        return next(box for box in self.smooth_regions() if ((box[:, 0] <= z) & (z <= box[:, 1])).all())

    def maximise(self, starts: list[Floats], scales: Floats | float = 1.0, tolerance: float = 1e-12) -> list[Minimum]:
        """Maximise from every start in every smooth region; the best comes first."""
        is_sd, found = self.space.is_sd, []
        for region, start in itertools.product(self.smooth_regions(), starts):
            start = np.where(is_sd, np.maximum(np.abs(start), 0.5), start)  # an sd of zero has no gradient to leave by
            margin = 1e-7 * np.diff(region)[:, 0] * [bool(parameter.kinks) for parameter in self.space.free]
            found.append(descend(self, start, region + np.outer(margin, [1, -1]), scales, tolerance))
        return sorted(found, key=lambda minimum: minimum.loss)
