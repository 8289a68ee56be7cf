"""A unit's rate given its readings, as the rate's normal score z in the population.

Once whitened, the readings less their mean are `left` − `dose`·(a(z) − mu_a) − `start`·z, and standard normal. The last
term is the part of the start that goes with the rate. Those three are over (draw, reading).
"""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from bayesdeg.numerics.jit import Floats

_NEGLIGIBLE = 25.0  # in the log density, below its highest


class NormalRate:
    def __init__(self, mean: Floats, sd: Floats, left: Floats, dose: Floats, start: Floats) -> None:
        self._mean, self._sd, self._left, self._pull = mean, sd, left, sd * dose + start
        self._precision = 1 + np.sum(self._pull**2, axis=1, keepdims=True)
        self._centre = np.sum(self._pull * left, axis=1, keepdims=True) / self._precision

    def rates(self, z: Floats) -> Floats:
        return self._mean + self._sd * z

    def draw(self, scores: Floats) -> Floats:
        """z at the quantiles that these normal scores stand for, over (draw, path)."""
        return self._centre + scores / np.sqrt(self._precision)

    def log_evidence(self) -> Floats:
        """ln E exp(−½ Σ whitened²) over the population of rates."""
        squares = np.sum((self._left - self._pull * self._centre) ** 2, axis=1, keepdims=True) + self._centre**2
        return -0.5 * (squares + np.log(self._precision))[:, 0]

    def residuals(self) -> Floats:
        """Of the first draw."""
        left, pull = self._left[0], self._pull[0]
        precision, score = 1 + _before(pull * pull), _before(pull * left)
        return (left - pull * score / precision) / np.sqrt(1 + pull**2 / precision)


class LognormalRate:
    """z has no closed form, so it is tabulated on a grid that closes in on where it lies."""

    def __init__(self, mean: Floats, sd: Floats, left: Floats, dose: Floats, start: Floats) -> None:
        self._mean, self._width = mean, np.sqrt(np.log1p((sd / mean) ** 2))
        self._columns = np.stack([left, -dose, -start], axis=-1)
        # A triangular root of the sums of squares keeps its digits when the noise is tiny.
        self._root = np.linalg.qr(np.pad(self._columns, ((0, 0), (0, 3), (0, 0))), mode="r")
        self._grid, self._log_density = self._tabulate(self._root, 129)

    def rates(self, z: Floats) -> Floats:
        return self._mean * np.exp(self._width * (z - self._width / 2))

    def _terms(self, z: Floats) -> Floats:
        return np.stack([np.ones_like(z), self.rates(z) - self._mean, z], axis=1)

    def _tabulate(self, root: Floats, nodes: int) -> tuple[Floats, Floats]:
        low, high = np.full(len(root), -40.0), np.full(len(root), 40.0)
        for _ in range(12):
            grid = np.linspace(low, high, nodes, axis=1)
            log_density = -0.5 * (grid**2 + np.sum((root @ self._terms(grid)) ** 2, axis=1))
            matters = log_density >= log_density.max(axis=1, keepdims=True) - _NEGLIGIBLE
            first, last = matters.argmax(axis=1) - 1, nodes - matters[:, ::-1].argmax(axis=1)
            if (last - first > nodes // 2).all():
                break
            low, high = low + (high - low) * np.array([first, last]) / (nodes - 1)
        return grid, log_density

    def draw(self, scores: Floats) -> Floats:
        density = np.exp(self._log_density - self._log_density.max(axis=1, keepdims=True))
        below = np.cumsum(density, axis=1) - density / 2
        wanted = ndtr(scores) * density.sum(axis=1, keepdims=True)
        return np.array([np.interp(*own) for own in zip(wanted, below, self._grid, strict=True)])

    def log_evidence(self) -> Floats:
        spacing = (self._grid[:, -1] - self._grid[:, 0]) / (self._grid.shape[1] - 1)
        return logsumexp(self._log_density, axis=1) + np.log(spacing / np.sqrt(2 * np.pi))

    def residuals(self) -> Floats:
        """Of the one draw."""
        scores, root = [], np.zeros((3, 3))
        for column in self._columns[0]:
            grid, log_density = self._tabulate(root[None], 2049)
            weights, white = np.exp(log_density[0] - logsumexp(log_density)), column @ self._terms(grid)[0]
            below, above = weights @ ndtr(white), weights @ ndtr(-white)
            scores.append(ndtri(max(below, 1e-300)) if below < above else -ndtri(max(above, 1e-300)))
            root = np.linalg.qr(np.vstack([root, column]), mode="r")
        return np.array(scores)


def _before(terms: Floats) -> Floats:
    """The sum of the terms before each."""
    return np.r_[0.0, np.cumsum(terms)][:-1]
