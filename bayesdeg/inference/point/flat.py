"""Asymptotic draws for a likelihood that is far from quadratic, as when the readings show no trend."""

from __future__ import annotations

import numpy as np

from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.bisection import bisect
from bayesdeg.numerics.jit import Floats

_GRID, _HALVINGS = 80, 8


@np.errstate(all="ignore")
def _deviance(problem: Problem, z: Floats, points: Floats) -> Floats:
    """2 × (the log-likelihood at z − that at each row of `points`)."""
    totals = problem.totals(problem.space.values(np.vstack([z, points]).clip(*problem.space.limits.T)), len(points) + 1)
    return np.nan_to_num(2 * (totals[0] - totals[1:]), nan=np.inf)


def by_likelihood(problem: Problem, z: Floats, root: Floats, normal: Floats, flat: list[int]) -> Floats:
    """The normal draws z + normal @ root, corrected by the likelihood itself.

    First each variable in `flat` is moved to where its deviance equals the square of its normal score. Then any draw
    whose deviance is above |normal|² + 1 is pulled towards z until it no longer is.
    """
    steps = normal @ root
    for index in flat:
        scores = steps[:, index] / np.linalg.norm(root[:, index])
        for side, limit in zip((-1, 1), problem.space.limits[index], strict=True):
            grid = np.linspace(0, limit - z[index], _GRID)
            lost = np.maximum.accumulate(_deviance(problem, z, z + np.outer(grid, np.arange(len(z)) == index)))
            reached = (side * scores > 0) & (scores**2 < lost[-1])
            steps[reached, index] = np.interp(scores[reached] ** 2, np.minimum(lost, 1e6), grid)
    allowed = np.sum(normal**2, axis=1) + 1
    low, high = np.zeros(len(steps)), np.ones(len(steps))
    low[_deviance(problem, z, z + steps) <= allowed] = 1.0
    low, _ = bisect(lambda share: _deviance(problem, z, z + share[:, None] * steps) <= allowed, low, high, _HALVINGS)
    return z + low[:, None] * steps
