"""Where a unit's mode is sought, and the nodes around it. A row is a point and two numbers, as the kernel takes it."""

from __future__ import annotations

import functools
import itertools

import numpy as np
from scipy.special import roots_hermitenorm

from bayesdeg.numerics.jit import Floats

MOST_EFFECTS, MOST_LOT_EFFECTS = 6, 3
# Nodes along each axis, by the number of effects. The last is the rule that defines the likelihood.
_ORDERS = {
    0: [1],
    1: [1, 4, 6, 10, 16, 31],
    2: [1, 3, 4, 6, 10, 18],
    3: [1, 3, 4, 6, 10],
    4: [1, 3, 4, 6],
    5: [1, 3, 4],
    6: [1, 3],
}
_ROUGH_ORDERS = {1: [1, 4, 9, 15, 29, 57, 129], 2: [1, 4, 9, 13, 19, 35], 3: [1, 4, 9, 15], 4: [1, 3, 4, 9]}
_LOT_ORDERS = {1: [3, 4, 6, 11], 2: [3, 4, 6, 8], 3: [3, 4, 5]}
_SHORT = 4  # the highest order of a rule that is to be cheap
_LEAST_WEIGHT = 1e-13


def orders(size: int, rough: bool) -> list[int]:
    """The rules to choose among. A `rough` integrand, of Student or censored readings, is far from normal."""
    return _ROUGH_ORDERS[size] if rough and size in _ROUGH_ORDERS else _ORDERS[size]


def lot_orders(size: int) -> list[int]:
    return _LOT_ORDERS[size]


@functools.cache
def nodes(size: int, order: int, rough: bool = False) -> Floats:
    """A product rule without its far corners, and the logarithm of each weight over the normal density's shape.

    It is Gauss and Hermite's. A long `rough` rule is the trapezoid's, with steps that grow outward for heavy tails.
    The second number is how many of the first effects follow the ridge anew, because a later one has moved.
    """
    if rough and order > 8:
        reach = np.arcsinh(min(order, 60) / 2)
        even, step = np.linspace(-reach, reach, order, retstep=True)
        points, log_weights = 2.5 * np.sinh(even), np.log(2.5 * step * np.cosh(even) / np.sqrt(2 * np.pi))
        importance, least = -(even**2), -1.1 * reach**2
    else:
        points, weights = roots_hermitenorm(order)
        importance, least = np.log(weights / weights.sum()), np.log(_LEAST_WEIGHT)
        log_weights = importance + points**2 / 2
    index = np.array(list(itertools.product(range(order), repeat=size)), dtype=int)
    index = index[importance[index].sum(axis=1) >= least, ::-1]
    anew = ((np.diff(index, axis=0, prepend=-1) != 0) * np.arange(size)).max(axis=1, initial=0) * (order > _SHORT)
    return np.column_stack([points[index], log_weights[index].sum(axis=1), anew])


@functools.cache
def searches(size: int, order: int, robust: bool) -> tuple[Floats, int]:
    """The searches, and how many are always made. Later fresh ones are for a unit whose curve did not exist at those.

    The first number is 1 to start afresh from the point, 0 to go on from the last search, and -1 to go on from the
    best. The second multiplies nu. With `robust` errors an outlier makes a mode of its own, so there are several
    searches, and one eases in from lighter tails. A long rule costs so much that it may as well have several too.
    """
    origin = np.zeros(size)
    rows = [[*origin, 1, 100], [*origin, 0, 1]] if robust else [[*origin, 1, 1]]
    rows += [[*(sign * length * axis), 1, 1] for length in (1.5, 4, 12) for axis in np.eye(size) for sign in (-1, 1)]
    rows += [[*origin, -1, 1]] * robust
    return np.array(rows * (size > 0), dtype=float), 1 + robust + 2 * size * (robust or order > _SHORT)


def proposals(shape: tuple[int, ...], size: int, rng: np.random.Generator) -> Floats:
    """Moves of an independence sampler around a mode: Student points, their log densities, and ln U."""
    tails = 7.0
    points = rng.standard_normal((*shape, size)) / np.sqrt(rng.chisquare(tails, (*shape, 1)) / tails)
    density = -(tails + size) / 2 * np.log1p((points**2).sum(axis=-1, keepdims=True) / tails)
    return np.concatenate([points, density, -rng.standard_exponential((*shape, 1))], axis=-1)
