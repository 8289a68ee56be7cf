"""Local minimisation with gradients, and the curvature at its end."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayesdeg.numerics.jit import Floats

type Loss = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class Minimum:
    z: Floats
    loss: float
    limits: Floats  # the box in which it was sought, over (variable, low or high)

    def at_limit(self) -> np.ndarray:
        return (np.abs(self.z[:, None] - self.limits) < 1e-6).any(axis=1)


def boxes_between(edges: Iterable[Sequence[float]]) -> list[Floats]:
    """Cut a box at each variable's ascending `edges`. Each smaller box is over (variable, low or high)."""
    return [np.array(box).reshape(-1, 2) for box in itertools.product(*map(itertools.pairwise, edges))]


def descend(
    loss: Loss, start: Floats, limits: Floats, scales: Floats | float = 1.0, tolerance: float = 1e-12
) -> Minimum:
    """Minimise within `limits` by L-BFGS-B, in units of `scales`."""
    start = np.clip(start, *limits.T)
    first = loss(start)[0]
    if not np.isfinite(first) or not len(start):
        return Minimum(start, first if np.isfinite(first) else np.inf, limits)

    def scaled(step: Floats) -> tuple[float, Floats]:
        value, gradient = loss(start + scales * step)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return first + 1e3 * (1 + abs(first)), np.zeros_like(step)  # the line search backs away from it
        return value, scales * gradient

    box = ((limits.T - start) / scales).T
    options = {"ftol": tolerance, "gtol": 1e-6, "maxiter": 500, "maxcor": 20, "maxls": 40}
    found = minimize(scaled, np.zeros_like(start), jac=True, method="L-BFGS-B", bounds=box, options=options)
    return Minimum(np.clip(start + scales * found.x, *limits.T), float(found.fun), limits)


def curvature(loss: Loss, z: Floats, limits: Floats) -> Floats:
    """The Hessian, by central differences of the gradient that stay inside `limits`.

    A search often stops just where an adaptive quadrature changes its nodes, and the gradient has a small jump there.
    If the differences on the two sides of z disagree, the median of four is used, which leaves the jump out.
    """
    hessian, at_z = np.zeros((len(z), len(z))), loss(z)[1]
    for index, (axis, (low, high)) in enumerate(zip(np.eye(len(z), dtype=bool), limits, strict=True)):
        centre = np.clip(z[index], low + 2e-5, high - 2e-5)
        below, above = (loss(np.where(axis, centre + step, z))[1] for step in (-1e-5, 1e-5))
        hessian[index] = (above - below) / 2e-5
        with np.errstate(all="ignore"):
            if centre == z[index] and np.linalg.norm(above - 2 * at_z + below) > 1e-3 * np.linalg.norm(above - below):
                first, last = (loss(z + step * axis)[1] for step in (-2e-5, 2e-5))
                hessian[index] = np.median(np.diff([first, below, at_z, above, last], axis=0), axis=0) / 1e-5
    return np.nan_to_num((hessian + hessian.T) / 2, nan=0.0, posinf=0.0, neginf=0.0)


def covariance_root(hessian: Floats, widest: float) -> Floats:
    """The symmetric root of the inverse Hessian, with no direction's sd above `widest`."""
    values, vectors = np.linalg.eigh(hessian)
    return (vectors / np.sqrt(np.maximum(values, widest**-2))) @ vectors.T


def polish(loss: Loss, minimum: Minimum) -> tuple[Minimum, bool]:
    """Finish a descent with Newton steps, and say whether it ended within 1e-4 of a minimum."""
    for _ in range(30):
        z, limits = minimum.z, minimum.limits
        gradient = loss(z)[1]
        free = ~(minimum.at_limit() & (gradient * (z - limits.mean(axis=1)) <= 0))
        if not free.any():
            return minimum, True
        root = covariance_root(curvature(loss, z, limits)[np.ix_(free, free)], widest=10.0)
        step = np.zeros_like(z)
        step[free] = -root @ root @ gradient[free]
        gain = -0.5 * gradient @ step
        if gain < 1e-9:
            return minimum, True
        for length in 0.25 ** np.arange(10):
            trial = np.clip(z + length * step, *limits.T)
            if (value := loss(trial)[0]) < minimum.loss:
                minimum = Minimum(trial, value, limits)
                break
        else:
            break
    return minimum, bool(gain < 1e-4)
