"""The tables that drive the integral over a unit's effects: starts of searches, nodes, and Metropolis proposals.

A row of each is a point and two more numbers, which `integrand` reads as `_x`, `_first` and `_second`.
"""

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
_SHORT = 4  # rules up to this order are kept cheap: they never search for a ridge
_LEAST_WEIGHT = 1e-13


def orders(size: int, rough: bool) -> list[int]:
    """The orders to choose among. An integrand is `rough`, or far from normal, with Student errors or censoring."""
    return _ROUGH_ORDERS[size] if rough and size in _ROUGH_ORDERS else _ORDERS[size]


def lot_orders(size: int) -> list[int]:
    return _LOT_ORDERS[size]


@functools.cache
def nodes(size: int, order: int, rough: bool = False) -> Floats:
    """A product rule with `order` nodes on each axis, without the corners that have almost no weight.

    It is Gauss-Hermite, or for a `rough` integrand and a high order the trapezoid rule in arcsinh x, which covers heavy
    tails. After each node comes ln w, where Σ w f(x) approximates ∫ f(x) dx / (2π)^(size / 2). Then comes the number of
    leading axes on which the ridge must be found again, because a later entry differs from the previous node's.
    """
    if rough and order > 8:
        extent = np.arcsinh(min(order, 60) / 2)
        even, step = np.linspace(-extent, extent, order, retstep=True)
        points, log_weights = 2.5 * np.sinh(even), np.log(2.5 * step * np.cosh(even) / np.sqrt(2 * np.pi))
        importance, least = -(even**2), -1.1 * extent**2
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
    """The starts of the searches for a unit's mode, and how many of them are always used.

    The other starts are used only for a unit whose curve did not exist at those. After each point comes 1 to start
    afresh from it, 0 to go on from the last search, or -1 to go on from the best so far. Then comes a factor on nu.

    With `robust` (Student) errors each outlier can make a mode, so there are several searches, and the first begins
    with nearly normal tails. A rule of high order gets several too, since they add little to its cost.
    """
    origin = np.zeros(size)
    rows = [[*origin, 1, 100], [*origin, 0, 1]] if robust else [[*origin, 1, 1]]
    rows += [[*(sign * length * axis), 1, 1] for length in (1.5, 4, 12) for axis in np.eye(size) for sign in (-1, 1)]
    rows += [[*origin, -1, 1]] * robust
    return np.array(rows * (size > 0), dtype=float), 1 + robust + 2 * size * (robust or order > _SHORT)


def proposals(shape: tuple[int, ...], size: int, rng: np.random.Generator) -> Floats:
    """Proposals for the Metropolis chain: Student t points, their log densities, and logs of uniform numbers."""
    tails = 7.0
    points = rng.standard_normal((*shape, size)) / np.sqrt(rng.chisquare(tails, (*shape, 1)) / tails)
    density = -(tails + size) / 2 * np.log1p((points**2).sum(axis=-1, keepdims=True) / tails)
    return np.concatenate([points, density, -rng.standard_exponential((*shape, 1))], axis=-1)
