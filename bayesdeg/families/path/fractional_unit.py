"""The future of a fractional path, which remembers its whole past.

A path is simulated freely at the readings' times and the times asked for, and then corrected by kriging from what it
missed the readings by. That is an exact conditional draw (Matheron's rule), and draws that share H and a clock share
the costly factorisation.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesdeg.families.base.clock import Dose
from bayesdeg.families.base.simulated_life import (
    PILOT_PATHS,
    even_normals,
    fitted_grid,
    in_chunks,
    one_in,
    require_finite,
)
from bayesdeg.families.path.kernels.monitored_passage import LAST_LOOK, missed_height
from bayesdeg.families.path.unit import PathUnit, fractional_covariance, root_of
from bayesdeg.numerics.jit import Floats, Ints

_HURST_SPACING = 0.01
_ROW_PATHS, _PILOT_ROWS = 128, 32
_PAST_LOOKS, _TIMES_AT_ONCE = 128, 128
_THINNING_ERROR = 0.25  # of the height that is added for looks left out
_FAR = 6.0  # standard deviations


def _rounded_hurst(unit: PathUnit) -> PathUnit:
    """H on a lattice, with sigma moved to keep the noise over a typical interval."""
    hurst = unit.draws["H"]
    if unit.model.noise_clock == "dose" or np.ptp(hurst) < 4 * _HURST_SPACING:
        return unit
    rounded = (np.floor(hurst / _HURST_SPACING).clip(0, 1 / _HURST_SPACING - 1) + 0.5) * _HURST_SPACING
    interval = unit.history.last_time / np.sqrt(max(len(unit.values), 1)) or unit.model.step or 1.0
    changes = {"H": rounded, "sigma": unit.draws["sigma"] * interval ** (hurst - rounded)}
    return PathUnit(unit.model, unit.history, {**unit.draws, **changes})


class FractionalPaths:
    """About `paths` paths of a unit, from its last reading on."""

    def __init__(self, unit: PathUnit, future: Dose, paths: int, rng: np.random.Generator) -> None:
        self._future, self._rng, self._asked = future, rng, unit.rows
        self._own_clocks = unit.model.noise_clock == "dose" and unit.rows > 1
        # Where each draw costs much, one stands in for several.
        most = max(min(paths // 128 if self._own_clocks else unit.rows, 2**25 // (unit.size + 1)), 128)
        self._stride = -(-unit.rows // most)
        chosen = _rounded_hurst(unit).part(one_in(self._stride, unit.rows))
        splits = -(-paths // (unit.rows * _ROW_PATHS))  # a draw with many paths has several rows of them
        rows = np.repeat(np.arange(unit.rows) // self._stride, splits)
        copies = max(paths // len(rows), 1)
        scores = even_normals((chosen.rows, self._stride * splits * copies), rng)[:2]
        effects = in_chunks(lambda some: chosen.part(some).effects(scores[:, some]), chosen.rows, chosen.size)
        self._starts, self._rates = (each.reshape(-1, copies)[: len(rows)] for each in effects)
        require_finite(self._starts, self._rates)
        self._unit = chosen.part(rows)

    def _groups(self, rows: Ints, past: Floats, ahead: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Rows that share H and a clock: their doses at the readings, `past` and `ahead`, and that clock."""
        unit, history = self._unit.part(rows), self._unit.history
        before = unit.past(np.r_[history.times, past, history.last_time])
        doses, clocks = (
            np.hstack([so_far[:, :-1], so_far[:, -1:] + gained])
            for so_far, gained in zip(before, unit.future(self._future, ahead), strict=True)
        )
        kinds = np.unique(np.column_stack([unit.column("H"), clocks[:, -1], clocks[:, 0]]), axis=0, return_inverse=True)
        for kind in range(len(kinds[0])):
            members = np.flatnonzero(kinds[1] == kind)
            yield rows[members], doses[members], clocks[members[0]]

    def _levels(self, rows: Ints, doses: Floats, clock: Floats, paths: slice) -> Iterator[tuple[Ints, Floats]]:
        """One group's paths over (row, path, time after the readings'), some rows at a time."""
        m, (distinct, places) = len(self._unit.values), np.unique(clock, return_inverse=True)
        covariance = fractional_covariance(distinct, self._unit.draws["H"][rows[0]])
        root, with_readings = root_of(covariance)[places].T.copy(), covariance[np.ix_(places[:m], places)]
        size = max(2**19 // (self._rates[0, paths].size * len(clock) + m * m), 1)
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            unit, rates = self._unit.part(some), self._rates[some, paths]
            sigma, error, start_var = (
                x[..., None] for x in (*map(unit.column, ("sigma", "sigma_eps")), unit.start_var)
            )
            starts = self._starts[some, paths] + np.sqrt(unit.start_var) * self._rng.standard_normal(rates.shape)
            levels = (self._rng.standard_normal((rates.size, len(root))) @ root).reshape(*rates.shape, -1)
            levels *= sigma
            levels += starts[..., None] + rates[..., None] * doses[first : first + size, None]
            missed = unit.values - levels[..., :m] - error * self._rng.standard_normal((*rates.shape, m))
            weights = np.linalg.solve(unit.reading_covariance(with_readings[:, :m]), missed.mT).mT
            yield some, levels[..., m:] + weights @ (start_var + sigma**2 * with_readings[:, m:])

    def values(self, ahead: Floats) -> Floats:
        """Over (draw, path, time)."""
        values, rows = np.empty((*self._rates.shape, len(ahead))), np.arange(len(self._rates))
        for first in range(0, len(ahead), _TIMES_AT_ONCE):
            block = slice(first, first + _TIMES_AT_ONCE)
            for group in self._groups(rows, np.empty(0), ahead[block]):
                for some, levels in self._levels(*group, slice(None)):
                    values[some, :, block] = levels
        return values.reshape(self._asked, -1, len(ahead))

    def _past_looks(self, threshold: float, step: float) -> Floats:
        """The start, the readings and the latest looks between them; none if the path was always far off."""
        unit, history = self._unit, self._unit.history
        times = np.r_[0.0, history.times]
        noise = unit.column("sigma") * np.diff(unit.past(times)[1]).max(axis=1, initial=0.0)[:, None] ** unit.column(
            "H"
        )
        margin = _FAR * (noise + unit.column("sigma_eps") + unit.column("sigma_y0")).max()
        if max(unit.values.max(initial=-np.inf), unit.start_mean.max()) + margin < threshold:
            return np.empty(0)
        looks = history.last_time - step * np.arange(1, _PAST_LOOKS + 1)
        return np.union1d(times, looks[looks > 0])

    def _heights(self, rows: Ints, doses: Floats, clock: Floats, looks: Floats) -> Floats:
        """For each look, the mean height of the peaks at the looks left out before it, over (row, look)."""
        strides, heights, sigmas = np.diff(looks), np.zeros(len(looks)), self._unit.draws["sigma"][rows]
        hurst, sigma, spans = self._unit.draws["H"][rows[0]], np.median(sigmas), np.diff(clock)
        rises = np.abs(np.median(self._rates[rows])) * np.diff(np.median(doses, axis=0))
        for j in np.flatnonzero((strides > 1) & (spans > 0) & (sigma > 0)):
            drift, fine = rises[j] / spans[j], spans[j] / strides[j]
            heights[j + 1] = missed_height(hurst, sigma, drift, clock[j + 1] - clock[0], fine, spans[j]) / sigma
        return sigmas[:, None] * heights

    def _simulate(self, threshold: float, step: float, past: Floats, looks: Floats, pilot: bool) -> Floats:
        """The first look at which each path is past the threshold; and the same if thinning missed a little more."""
        rows = one_in(-(-len(self._rates) // _PILOT_ROWS) if pilot else 1, len(self._rates))
        paths = slice(PILOT_PATHS // len(rows) if pilot else None)
        lives = np.empty((2, *self._rates[:, paths].shape))
        for members, doses, clock in self._groups(rows, past, step * looks):
            heights = self._heights(members, doses[:, -len(looks) :], clock[-len(looks) :], looks)
            for some, levels in self._levels(members, doses, clock, paths):
                crossed = (levels[..., : len(past) + 1] >= threshold).any(axis=-1)
                lift = heights[np.searchsorted(members, some), None]
                for index, share in enumerate((1.0, 1 + _THINNING_ERROR)):
                    gaps = threshold - share * lift - levels[..., len(past) :]
                    lives[index, some] = np.where(crossed, 0.0, _first_look(gaps, looks))
        return lives[:, rows]

    def lives(self, threshold: float, step: float, end: float) -> tuple[Floats, float]:
        """The lives over (draw, path), and the error in their distribution beyond that of sampling paths."""
        past, last = self._past_looks(threshold, step), min(np.floor(end / step), LAST_LOOK)
        coarse = 2.0 ** np.r_[0:16, 16:50:3]
        cells = int(np.clip(self._rates.size // 64, 48, 128 if self._own_clocks else 320))
        looks, ended = fitted_grid(
            np.unique(np.r_[0.0, coarse[coarse < last], last]),
            lambda grid: self._simulate(threshold, step, past, grid, pilot=True)[0],
            cells,
            whole=True,
        )
        if len(ended):
            first, final = np.floor(0.7 * ended.min()), min(np.ceil(1.2 * np.quantile(ended, 0.99)) + 2, last)
            looks = np.union1d(looks, np.arange(first, final)) if final - first <= 1.5 * cells else looks
        lives, sooner = self._simulate(threshold, step, past, looks, pilot=False).reshape(2, self._asked, -1)
        middle = np.median(ended) if len(ended) else 0.0
        error = np.mean(sooner <= middle) - np.mean(lives <= middle)
        if self._stride > 1:
            error += np.std(np.mean(lives <= middle, axis=1)) / np.sqrt(self._asked / self._stride)
        return step * lives, float(error)


def _first_look(gaps: Floats, looks: Floats) -> Floats:
    """Where gaps over (..., look) first close. Between looks that were left out, they close evenly."""
    if len(looks) == 1:
        return np.full(gaps.shape[:-1], np.inf)
    after = (gaps[..., 1:] <= 0).argmax(axis=-1) + 1
    before, closed = (np.take_along_axis(gaps, place[..., None], axis=-1)[..., 0] for place in (after - 1, after))
    stride, share = looks[after] - looks[after - 1], before / np.maximum(before - closed, 1e-100)
    return np.where(closed <= 0, looks[after - 1] + np.ceil(share * stride).clip(1, stride), np.inf)
