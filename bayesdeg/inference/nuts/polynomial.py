"""A polynomial for a log density near its mean, in whitened variables.

A run takes some 40,000 gradients, and a few hundred determine the polynomial. It is used only within a radius of its
centre, and where its value is less than radius² / 2 below that at the centre, as a standard normal's would be. Further
out it cannot be trusted, and the density itself is used.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np
from scipy.linalg import solve
from scipy.special import chdtri

from bayesdeg.inference.nuts import target_kernel as kernel
from bayesdeg.inference.nuts.compiled_graph import Target
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.numerics.simd import WIDTH

_DEGREES, _MOST_TERMS = range(6, 2, -1), 800
_LEAST_POINTS, _EQUATIONS_PER_TERM = 100, 3
_SLOPE_WEIGHT = 0.5  # of a derivative's error, beside a value's
_WIDENING = 1.1  # the posterior of a few units is about so much wider than its curvature at the mode says


@functools.cache
def _terms(size: int, degree: int) -> tuple[Ints, Ints, Ints]:
    """Three tables of the monomials up to that degree.

    The first gives each as an earlier monomial and a variable that multiplies it. The others are over (variable,
    monomial): the variable's power, and the monomial in which that power is one less.
    """
    terms = [own for k in range(degree + 1) for own in itertools.combinations_with_replacement(range(size), k)]
    place = {own: index for index, own in enumerate(terms)}
    factors = [(place[own[:-1]], own[-1] if own else 0) for own in terms]
    powers = [[own.count(i) for own in terms] for i in range(size)]
    lowered = [
        [place[own[: own.index(i)] + own[own.index(i) + 1 :]] if i in own else 0 for own in terms] for i in range(size)
    ]
    return np.array(factors), np.array(powers), np.array(lowered)


def _least_squares(z: Floats, values: Floats, slopes: Floats, degree: int) -> Floats:
    factors, powers, lowered = _terms(z.shape[1], degree)
    monomials = np.ones((len(factors), len(z)))
    for term, (earlier, variable) in enumerate(factors.tolist()[1:], 1):
        monomials[term] = monomials[earlier] * z[:, variable]
    products = monomials @ monomials.T
    normal, wanted = products + 1e-9 * np.eye(len(factors)), monomials @ values
    # A term's derivative is a multiple of a lower term, so the slopes' normal equations need no products of their own.
    for own_powers, own_lowered, own_slopes in zip(powers, lowered, slopes.T, strict=True):
        terms = np.flatnonzero(own_powers)
        multiples, lower = _SLOPE_WEIGHT * own_powers[terms], own_lowered[terms]
        normal[np.ix_(terms, terms)] += np.outer(multiples, multiples) * products[np.ix_(lower, lower)]
        wanted[terms] += multiples * (monomials[lower] @ (_SLOPE_WEIGHT * own_slopes))
    # It is rounded so that the draws do not depend on how many threads the solver had.
    return solve(normal, wanted, assume_a="pos").round(7)


def _for_kernel(coefficients: Floats, size: int, degree: int) -> tuple[Ints, Floats]:
    """The polynomial as `target_kernel` reads it: the monomials of lower degree, and coefficients of those.

    The coefficients are over (variable, 2, monomial). The first row gives the derivative in that variable. The second,
    times the variable and summed over the variables, gives the value: by Euler's theorem, a term of degree k is
    z · its gradient / k.
    """
    factors, powers, lowered = _terms(size, degree)
    count = math.comb(size + degree - 1, size)
    rows, (variables, terms) = np.zeros((size, 2, count + -count % WIDTH)), np.nonzero(powers)
    slopes = powers[variables, terms] * coefficients[terms]
    rows[variables, :, lowered[variables, terms]] = np.column_stack([slopes, slopes / powers.sum(axis=0)[terms]])
    return np.pad(factors[:count], ((0, -count % WIDTH), (0, 0))), rows


def _centre(target: Target) -> Floats:
    """About the mean, which lies beyond the mode in each sd: the expected gradient at a standard normal point."""
    axes, at_zero = np.eye(target.size), target(np.zeros(target.size))[1]
    with np.errstate(invalid="ignore"):  # the density may be zero at some
        bends = (target.at_each(np.vstack([axes, -axes]))[1] - at_zero).sum(axis=0)
        return np.nan_to_num(at_zero + bends / 2).clip(-1, 1)


def with_polynomial(target: Target) -> Target | None:
    """Fitted to values and gradients at normal points. None if the variables are too many, or far from normal."""
    size = target.size
    if not (degrees := [degree for degree in _DEGREES if math.comb(size + degree, size) <= _MOST_TERMS]):
        return None
    top = target(centre := _centre(target))[0]
    radius_squared = _WIDENING**2 * float(chdtri(size, 0.001))
    count = max(_EQUATIONS_PER_TERM * math.comb(size + degrees[0], size) // (size + 1), _LEAST_POINTS)
    z = _WIDENING * np.random.default_rng(0).standard_normal((count, size))
    values, slopes = target.at_each(centre + z)
    near = ((z**2).sum(axis=1) < radius_squared) & (values > top - radius_squared / 2)
    if near.mean() < 0.8 or not np.isfinite(top):
        return None
    coefficients = _least_squares(z[near], values[near] - top, slopes[near], degrees[0])
    factors, rows = _for_kernel(coefficients, size, degrees[0])
    polynomial = np.r_[rows.ravel(), top + coefficients[0], radius_squared, centre]
    return target.replace({kernel.TERMS: len(factors), kernel.FACTORS: factors, kernel.POLYNOMIAL: polynomial})
