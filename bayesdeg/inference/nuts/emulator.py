"""A polynomial that stands in for a costly log density, near the mode, in whitened variables.

A run takes some 40,000 gradients, and a few hundred determine the polynomial. Beyond the bulk of the posterior, where
a polynomial cannot be trusted, the sampler still uses the density itself. So does the whole run, unless the two agree
at its draws: an error with an sd of s moves no posterior mean by more than about s posterior sds.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve
from scipy.special import chdtri

from bayesdeg.core.draws import thinning
from bayesdeg.numerics.jit import Floats, Ints

type Density = Callable[[Floats], tuple[float, Floats]]  # its logarithm, and the gradient of that

TOLERANCE = 0.05  # of the sd of the error in the log density
_DEGREES, _MOST_TERMS = range(6, 2, -1), 800
_LEAST_POINTS, _EQUATIONS_PER_TERM, _CHECKED_DRAWS = 100, 3, 250
_SLOPE_WEIGHT = 0.5  # of a derivative's error, beside a value's


@functools.cache
def _terms(size: int, degree: int) -> tuple[Ints, Ints, Ints]:
    """Each term as an earlier one and the variable that multiplies it; and over (variable, term), the power of that
    variable and the term with one less of it."""
    terms = [own for k in range(degree + 1) for own in itertools.combinations_with_replacement(range(size), k)]
    place = {own: index for index, own in enumerate(terms)}
    factors = [(place[own[:-1]], own[-1] if own else 0) for own in terms]
    powers = [[own.count(i) for own in terms] for i in range(size)]
    lowered = [
        [place[own[: own.index(i)] + own[own.index(i) + 1 :]] if i in own else 0 for own in terms] for i in range(size)
    ]
    return np.array(factors), np.array(powers), np.array(lowered)


def _monomials(factors: Ints, z: Floats) -> Floats:
    """Over (term, point)."""
    values = np.ones((len(factors), len(z)))
    for term, (earlier, variable) in enumerate(factors.tolist()[1:], 1):
        np.multiply(values[earlier], z[:, variable], out=values[term])
    return values


@dataclass(frozen=True)
class Emulator:
    """It serves where |z|² is under `reach`, and its own value is under `reach` / 2 below that at the mode."""

    factors: Ints
    coefficients: Floats
    reach: float

    def error(self, target: Density, z: Floats) -> float:
        """The sd of its error over some of the draws z."""
        z = z[thinning(len(z), _CHECKED_DRAWS)]
        values = self.coefficients @ _monomials(self.factors, z)
        serves = _is_near(z, values - self.coefficients[0], self.reach)
        errors = np.zeros(len(z))
        errors[serves] = values[serves] - [target(point)[0] for point in z[serves]]
        return float(errors.std())


def _is_near(z: Floats, fall: Floats, reach: float) -> np.ndarray:
    return ((z**2).sum(axis=1) < reach) & (fall > -reach / 2)


def fit_emulator(target: Density, size: int) -> Emulator | None:
    """By least squares on values and gradients at normal points; None if it misses even those."""
    top = target(np.zeros(size))[0]
    degree = next((degree for degree in _DEGREES if math.comb(size + degree, size) <= _MOST_TERMS), None)
    if degree is None:
        return None
    (factors, powers, lowered), reach = _terms(size, degree), 1.2 * float(chdtri(size, 0.003))
    count = max(_EQUATIONS_PER_TERM * len(factors) // (size + 1), _LEAST_POINTS)
    z = 1.05 * np.random.default_rng(0).standard_normal((count, size))
    values, slopes = map(np.array, zip(*map(target, z), strict=True))
    if (near := _is_near(z, values - top, reach)).mean() < 0.8:
        return None
    monomials, values = _monomials(factors, z[near]), values[near] - top
    design = np.hstack([monomials, *(_SLOPE_WEIGHT * powers[..., None] * monomials[lowered])])
    wanted = np.r_[values, _SLOPE_WEIGHT * slopes[near].T.ravel()]
    coefficients = solve(design @ design.T + 1e-9 * np.eye(len(design)), design @ wanted, assume_a="pos")
    if not (coefficients @ monomials - values).std() < TOLERANCE:
        return None
    coefficients = coefficients.round(7)  # so that the draws do not depend on how many threads the solver had
    coefficients[0] += top
    return Emulator(factors, coefficients, reach)
