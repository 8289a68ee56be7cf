"""The life left to a unit, from simulated paths: their random numbers, their grid of times and their lives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesdeg.core.errors import InputError
from bayesdeg.laws.profile import Schedule
from bayesdeg.numerics.jit import Floats, Ints

# The steps of Roberts's low-discrepancy sequence in four dimensions.
_STRIDES = 1.1673039782614187 ** -np.arange(1.0, 5.0)
PILOT_ROWS, PILOT_PATHS = 128, 512
_FIRST_CELLS = 24


def even_normals(shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Four sets of quasi-random standard normals. Each row of a set is evenly spread too."""
    shares = (rng.random((4, 1)) + _STRIDES[:, None] * np.arange(shape[0] * shape[1])) % 1
    return ndtri(shares.clip(1e-12, 1 - 1e-12)).reshape(4, *shape)


def one_in(stride: int, count: int) -> Ints:
    """One place from each run of `stride`, at random, since draws may come in an order that has a pattern."""
    firsts = np.arange(0, count, stride)
    return firsts + np.random.default_rng(0).integers(np.minimum(stride, count - firsts))


def fewer(paths: int) -> int:
    """The number of paths to simulate in a model whose paths cost several times as much as Brownian ones."""
    return max(paths // 4, min(paths, 1024))


def require_finite(*states: Floats | float) -> None:
    if not all(np.isfinite(state).all() for state in states):
        raise InputError(
            "At some of these parameter values the unit's readings are impossible, or its path overflows. Check the "
            "readings' units of time and value; if the fit's intervals are asymptotic and wide, use the posterior."
        )


def just_short(threshold: float, starts: Floats) -> float:
    """A rising path's threshold, lowered so that a reading right on it has reached it despite rounding."""
    return threshold - 1e-9 * abs(threshold - float(np.median(starts)))


def _refined(grid: Floats, lives: Floats, cells: int) -> Floats:
    """Split the grid's cells in proportion to the lives that end in or beside them, and thin it far from any life."""
    ended = lives[(lives > 0) & np.isfinite(lives)]
    if not len(ended):
        return grid
    shares = np.bincount(np.searchsorted(grid, ended).clip(1, len(grid) - 1) - 1, minlength=len(grid) - 1) / len(ended)
    around = np.convolve(shares, [0.1, 0.2, 1.0, 0.2, 0.1])[2:-2]
    cuts = np.where(around > 0, np.maximum(np.ceil(cells * around / around.sum()), 2), 1).astype(int)
    places = np.r_[0.0, np.cumsum(np.repeat(1 / cuts, cuts))]
    finer = np.interp(places.round(9), np.arange(len(grid)), grid)
    early, late = finer < ended.min() / 32, finer > 32 * ended.max()
    kept = ~early & (~late | (np.arange(len(finer)) % 2 == 0))
    kept[[0, -1]] = True
    return finer[kept]


def fitted_grid(
    grid: Floats, pilot: Callable[[Floats], Floats], cells: int, whole: bool = False
) -> tuple[Floats, Floats]:
    """Refine a coarse grid where the lives that `pilot(grid)` simulates fall. Also return those that end after 0."""
    for count in (_FIRST_CELLS, cells):
        lives = pilot(grid).ravel()
        grid = _refined(grid, lives, count)
        grid = np.unique(grid.round() if whole else grid)
    return grid, lives[(lives > 0) & np.isfinite(lives)]


class SimulatedLife:
    """A `LifeLeft` from lives over (draw, path). `doubt` is any error beyond that of their sampling."""

    def __init__(self, lives: Floats, schedule: Schedule, attrs: dict[str, Any], doubt: float = 0.0) -> None:
        self.schedule, self.attrs, self._shape = schedule, attrs, lives.shape
        order = np.argsort(lives, axis=None)
        self._lives, self._draws = lives.ravel()[order], order // lives.shape[1]
        self.error = float(0.5 / np.sqrt(lives.size) + doubt)

    def failure(self, times: Floats) -> Floats:
        ends = np.searchsorted(self._lives, times * (1 + 1e-12), "right")
        cells = np.repeat(np.arange(len(times)), np.diff(ends, prepend=0))
        counts = np.bincount(self._draws[: len(cells)] * len(times) + cells, minlength=self._shape[0] * len(times))
        return counts.reshape(-1, len(times)).cumsum(axis=1) / self._shape[1]


def in_chunks(work: Callable[[slice], Sequence[Floats]], rows: int, per_row: int) -> list[Floats]:
    """Stack each of the arrays that `work` returns for slices of rows, so that memory stays bounded."""
    size = max(2**20 // max(per_row, 1), 1)
    parts = [work(slice(start, start + size)) for start in range(0, rows, size)]
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
