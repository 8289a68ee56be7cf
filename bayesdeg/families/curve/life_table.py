"""The distribution of life on the clock τ, by integrating over all that varies between units.

Life depends mostly on one direction in the space of the units' scores. It is worked out at many points along a few
lines in that direction, and interpolated between them; a quadrature rule then sums over the lines.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from bayesdeg.families.curve import quadrature
from bayesdeg.families.curve.crossing import log_crossings
from bayesdeg.families.curve.curve import Curve
from bayesdeg.families.curve.kernels.crossing import failed_shares
from bayesdeg.numerics.jit import Floats, over_draws

_REACH, _SUREST = 6.5, 8.2  # in normal scores
_BISECTIONS = 6
# For each fineness: the knots; and the lines and the points on each, for one, two, three and more scores.
_KNOTS = (128, 512, 2048)
_GRIDS = (
    ((1, 193), (7, 57), (16, 41), (16, 41)),
    ((1, 769), (21, 129), (64, 65), (128, 65)),
    ((1, 3073), (61, 385), (400, 161), (1024, 97)),
)


def even_scores(count: int, size: int) -> Floats:
    """Normal points that are spread evenly, in opposite pairs, with unit covariance. `count` is a power of two."""
    from scipy.stats import qmc

    if not size:
        return np.empty((count, 0))
    half = ndtri(qmc.Sobol(size, rng=0).random(count // 2).clip(1e-12, 1 - 1e-12))
    return np.vstack([half, -half]) @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T


def errors_at(curve: Curve, scalars: list[Floats], scores: Floats) -> Floats:
    """The errors ε that have these normal scores."""
    sigma, nu = curve.noise(scalars)
    if curve.error == "normal":
        return sigma * scores
    # The Student quantile is slow, so it is interpolated: its arcsinh is nearly a parabola in the score.
    step, sizes = 0.05, np.abs(scores).clip(0, _SUREST)
    table = np.arcsinh(-stdtrit(np.reshape(nu, (-1, 1)), ndtr(-np.arange(0, _SUREST + 0.2, step))))
    rows, cells = np.arange(len(table)).reshape(np.shape(nu)), (sizes / step).astype(int)
    first, second, third = (table[rows, cells + k] for k in range(3))
    part = sizes / step - cells
    return (
        sigma
        * np.sign(scores)
        * np.sinh(first + part * (second - first + (part - 1) / 2 * (third - 2 * second + first)))
    )


def own_threshold(curve: Curve, threshold: float, errors: Floats) -> Floats:
    """In a destructive test: the level at which a specimen's curve, plus its own error, is at the threshold."""
    with np.errstate(over="ignore"):
        level = curve.g(threshold) - errors
        return curve.g_inverse(level) * (np.sign(level) if curve.transform == "sqrt" else 1.0)


@dataclass(frozen=True)
class Passage:
    curve: Curve  # without lots
    destructive: bool
    threshold: float
    sign: int
    stresses: tuple[float, ...]  # those in the formula

    @property
    def size(self) -> int:
        return len(self.curve.varying) + self.destructive

    def lives(self, scalars: Floats, scores: Floats) -> Floats:
        """ln τ over (draw, line, point), for scores over (score, draw, line, point)."""
        curve, own, threshold = self.curve, list(scalars.T[:, :, None, None]), np.full(scores.shape[1:], self.threshold)
        if self.destructive:
            threshold = own_threshold(curve, self.threshold, errors_at(curve, own, scores[-1]))
        with np.errstate(over="ignore"):
            parameters = curve.natural(curve.levels(own, list(scores), []))
        return log_crossings(
            curve, parameters | dict(zip(curve.columns, self.stresses, strict=True)), threshold, self.sign
        )


@functools.cache
def _lines(size: int, count: int) -> tuple[Floats, Floats]:
    """The quadrature nodes in the directions across the lines, and their weights."""
    if size > 2:
        return even_scores(count, size), np.full(count, 1 / count)
    nodes = quadrature.nodes(size, round(count ** (1 / max(size, 1))))
    weights = np.exp(nodes[:, size] - (nodes[:, :size] ** 2).sum(axis=1) / 2)
    return nodes[:, :size], weights / weights.sum()


_pilots = functools.cache(lambda size: 2 * even_scores(32, size))


def _axes(passage: Passage, scalars: Floats) -> Floats:
    """Over (draw, score, axis): a rotation whose first axis is that along which the lives' ranks change most."""
    size = passage.size
    if size < 2:
        return np.ones((len(scalars), 1, 1))
    pilots = _pilots(size)
    lives = passage.lives(scalars, np.broadcast_to(pilots.T[:, None, None], (size, len(scalars), 1, len(pilots))))
    ranks = (lives.mT > lives).sum(axis=2) - (lives.mT < lives).sum(axis=2)
    return np.linalg.qr((ranks @ pilots + 1e-9)[..., None], mode="complete")[0]


def _tabulate(passage: Passage, scalars: Floats, fineness: int) -> Floats:
    size = max(passage.size, 1)
    count, points = _GRIDS[fineness][min(size, 4) - 1] if passage.size else (1, 2)
    (across, weights), axes = _lines(size - 1, count), _axes(passage, scalars)
    origins, direction = np.einsum("dsa,la->sdl", axes[..., 1:], across)[..., None], axes[..., 0].T[..., None, None]
    along = np.linspace(-_REACH, _REACH, points)
    below = np.r_[0.0, ndtr(along[1:-1]), 1.0]
    lives = passage.lives(scalars, origins + direction * along)
    along, below = (np.ascontiguousarray(np.broadcast_to(own, lives.shape)) for own in (along, below))
    for _ in range(2):  # find where along each line lives turn infinite, and where they turn zero
        kinds = np.where(np.isfinite(lives), 0, np.sign(lives))
        masses = np.diff(below) * (np.diff(kinds) != 0)
        if (masses.sum(axis=2) @ weights).max() < 2e-3:
            break
        cell = masses.argmax(axis=2)[..., None]
        low, high, kind = (
            np.take_along_axis(of, at, axis=2) for of, at in ((along, cell), (along, cell + 1), (kinds, cell))
        )
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            own = passage.lives(scalars, origins + direction * middle)
            is_low = np.where(np.isfinite(own), 0, np.sign(own)) == kind
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
            along, below, lives = (np.dstack(pair) for pair in ((along, middle), (below, ndtr(middle)), (lives, own)))
        order = along.argsort(axis=2)
        along, below, lives = (np.take_along_axis(own, order, axis=2) for own in (along, below, lives))
    ordered = np.sort(np.where(np.isfinite(lives), lives, np.inf).reshape(len(lives), -1))
    last = np.maximum(np.isfinite(ordered).sum(axis=1, keepdims=True) - 1, 0)
    knots = np.take_along_axis(ordered, (last * np.linspace(0, 1, _KNOTS[fineness])).round().astype(int), axis=1)
    knots = np.column_stack([np.full(len(lives), -1e3), np.minimum(knots, 1e3)])
    shares = failed_shares(along, below, lives, weights, knots)
    return np.stack([knots, np.maximum.accumulate(ndtri(shares.clip(0, 1)).clip(-_SUREST, _SUREST), axis=1)], axis=1)


class LifeTable:
    """For each draw: knots of ln τ from τ = 0 on, and the normal score of the share that has failed by each."""

    def __init__(self, passage: Passage, scalars: Floats, fineness: int) -> None:
        chunk = (128, 16, 1)[fineness]
        self._tables = over_draws(lambda some: _tabulate(passage, scalars[some], fineness), len(scalars), chunk)

    def failure(self, log_clocks: Floats) -> Floats:
        """Over (draw, point)."""
        pairs = zip(log_clocks, self._tables, strict=True)
        scores = np.array([np.interp(own, knots[1:], scores[1:], left=scores[0]) for own, (knots, scores) in pairs])
        return np.where(scores > -_SUREST, ndtr(scores), 0.0)

    def quantile(self, p: Floats) -> Floats:
        """ln τ over (draw, p)."""
        wanted = ndtri(p)
        lives = np.array([np.interp(wanted, scores[1:], knots[1:], right=np.inf) for knots, scores in self._tables])
        return np.where(wanted <= self._tables[:, 1, :1], -np.inf, lives)


@functools.lru_cache(maxsize=8)
def _cached(passage: Passage, scalars: bytes, fineness: int) -> LifeTable:
    return LifeTable(passage, np.frombuffer(scalars).reshape(-1, passage.curve.scalar_count), fineness)


def life_table(passage: Passage, scalars: Floats, fineness: int) -> LifeTable:
    """The table for these draws. The last few are cached, since one table serves every stress that sets the clock."""
    return _cached(passage, scalars.tobytes(), fineness)
