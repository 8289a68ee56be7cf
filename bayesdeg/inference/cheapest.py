"""Choosing the cheapest of several approximations to a likelihood."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.inference.point.local_search import covariance_root, curvature
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats


def cheapest[P: Problem](exact: P, rougher: Sequence[P], z: Floats, tolerance: float, guide: P | None = None) -> P:
    """The first of `rougher` that is close enough to `exact` near z, with its `rough_error` set; or else `exact`.

    They are compared at z and at ten points drawn around it, with 1.5 times the sds of the normal approximation to
    `guide` (by default the roughest). The difference in log-likelihood must have an sd under `tolerance`.
    """
    if exact.is_exact or not rougher or not len(z):
        return exact
    limits = exact.space.limits
    root = covariance_root(curvature(Likelihood(guide or rougher[0]), z, limits), widest=1.0)
    points = z + 1.5 * np.random.default_rng(0).standard_normal((10, len(z))) @ root
    with np.errstate(all="ignore"):
        thetas = exact.thetas(exact.space.values(np.vstack([z, points]).clip(*limits.T)), len(points) + 1)
        values = exact.evaluate_many(thetas, exact.y, exact.weights) @ exact.weights
    if (likely := values > values[0] - 10 - 3 * len(z)).sum() < 4:
        return exact
    for problem in rougher:
        errors = problem.evaluate_many(thetas[likely], exact.y, exact.weights) @ exact.weights - values[likely]
        if np.isfinite(errors).all() and errors.std() < tolerance and abs(errors[0]) < 8 * tolerance:
            problem.rough_error = float(errors.std())
            return problem
    return exact
