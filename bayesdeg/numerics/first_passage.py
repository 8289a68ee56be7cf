"""The life distribution of Brownian paths, for many parameter draws.

A path is straight on the scale of the dose when its noise runs on the dose, or it has none, or the dose is linear in
time. With a fixed start and a normal rate its distribution then has a closed form; every other case goes to `volterra`.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.laws.time_scales import LINEAR
from bayesdeg.numerics import volterra
from bayesdeg.numerics.dose_curve import LARGEST_DOSE, Curve, dose_at, new_curve, step_table, time_of_dose
from bayesdeg.numerics.jit import Floats, jit
from bayesdeg.numerics.normal import cdf, line_crossing
from bayesdeg.numerics.simd import inline
from bayesdeg.numerics.volterra import FAILED, TIME, Path

_CERTAIN = 1 - 1e-10


@inline
def _straight_failure(path: Path, dose: float) -> float:
    """The inverse Gaussian distribution, mixed over a normal rate."""
    gap, _, sigma, (mean, sd, _, _) = path
    spread = math.hypot(sigma * math.sqrt(dose), sd * dose)
    if spread == 0:
        return 1.0 if mean * dose >= gap else 0.0
    z = (mean * dose - gap) / spread
    if sigma == 0:
        return cdf(z)
    return min(line_crossing(z, 2 * (mean + gap * (sd / sigma) ** 2) * (dose / spread)), 1.0)


@inline
def _failure(path: Path, curve: Curve, table: Floats, count: int, time: float) -> float:
    """F(time) from the table, or from the closed form if the table is empty."""
    if count == 0:
        return _straight_failure(path, time)
    if time <= table[TIME, 0]:
        return table[FAILED, 0]
    for cell in range(1, count):
        if time <= table[TIME, cell]:
            return volterra.interpolate(path, curve, table, cell, time)
    return table[FAILED, count - 1]


@inline
def _quantile(path: Path, curve: Curve, table: Floats, count: int, p: float) -> float:
    low, high = 1e-300, LARGEST_DOSE / 10
    if count > 0:
        if table[FAILED, 0] >= p:
            return 0.0
        cell = 1
        while cell < count - 1 and table[FAILED, cell] < p:
            cell += 1
        low, high = table[TIME, cell - 1], table[TIME, min(cell, count - 1)]
    if _failure(path, curve, table, count, high) < p - 1e-14:
        return np.inf
    while high > low * (1 + 1e-12):
        middle = math.sqrt(low) * math.sqrt(high)
        if _failure(path, curve, table, count, middle) < p:
            low = middle
        else:
            high = middle
    return high


@jit
def first_passage(
    paths: Floats,
    on_dose: bool,
    scale: int,
    by_age: bool,
    betas: Floats,
    durations: Floats,
    rates: Floats,
    repeat: bool,
    end: float,
    fineness: float,
    points: Floats,
    invert: bool,
) -> Floats:
    """F at the ascending times `points`, or with `invert` the quantiles at those probabilities; one row per draw.

    A row of `paths` is a flat `volterra.Path`, and `rates` is over (draw, step). Nothing is followed past `end`.
    """
    out = np.empty((len(paths), len(points)))
    steps, table = step_table(len(durations), repeat), np.empty((3, volterra.MOST_NODES))
    identity = new_curve(LINEAR, by_age, 1.0, np.full(1, np.inf), np.ones(1), repeat, step_table(1, False))
    for draw in range(len(paths)):
        gap, gap_sd, sigma, mean, sd, pull, width = paths[draw]
        if gap <= -8 * math.hypot(gap_sd, pull):
            out[draw, :] = 0.0 if invert else 1.0
            continue
        dose = new_curve(scale, by_age, betas[draw], durations, rates[draw], repeat, steps)
        straight = on_dose or sigma == 0
        if not straight and scale == LINEAR and len(durations) == 1:
            straight, sigma = True, sigma / math.sqrt(rates[draw, 0])
        path, curve, count = (gap, gap_sd, sigma, (mean, sd, pull, width)), identity if straight else dose, 0
        if gap_sd > 0 or width > 0 or not straight:
            until = np.inf if invert else dose_at(dose, points[-1]) if straight else points[-1]
            enough = min(points[-1], _CERTAIN) if invert else _CERTAIN
            last = LARGEST_DOSE if straight else end
            count = volterra.solve(path, curve, straight, last, fineness, until, enough, table)
        highest = 0.0
        for j in range(len(points)):
            if invert:
                value = _quantile(path, curve, table, count, points[j])
                if straight and value < np.inf:
                    value = time_of_dose(dose, value)
                value = value if value <= end else np.inf
            else:
                value = _failure(path, curve, table, count, dose_at(dose, points[j]) if straight else points[j])
            out[draw, j] = highest = max(highest, value)
    return out
