"""How a life test watched its units, so that it can be run again on simulated lives."""

from __future__ import annotations

import numpy as np

from bayesdeg.families.life.kernels import likelihood as kernel
from bayesdeg.numerics.jit import Floats, Ints, part

# The parts of `layout` after the likelihood's. `reals` holds each condition's inspection times.
INSPECTED, INSPECTION_STARTS = range(kernel.COUNTS + 1, kernel.COUNTS + 3)


def inspection_plan(y: Floats, conditions: Ints) -> tuple[list[Ints], Floats]:
    """Which rows were only seen at inspections, and each condition's schedule, if its units shared one."""
    lower, upper = y.T
    between = (lower < upper) & np.isfinite(upper)
    inspected = between | (np.isinf(upper) & (between.sum() > (lower == upper).sum()))
    schedules = [np.empty(0)] * (conditions.max() + 1)
    for condition in np.unique(conditions[inspected]):
        own = conditions == condition
        times = np.unique(y[own & inspected])
        times = times[(times > 0) & np.isfinite(times)]
        starts, ends = y[own & between].T
        # An inspection inside another unit's interval shows that the two were not inspected together.
        is_shared = (np.searchsorted(times, ends) == np.searchsorted(times, starts, side="right")).all()
        schedules[condition] = times if is_shared else times[:0]
    return [inspected.astype(np.int64), np.cumsum([0, *map(len, schedules)])], np.concatenate([*schedules, [0.0]])


def _watch_ends(y: Floats, counts: Ints, rng: np.random.Generator) -> Floats:
    """When each unit would have left the test. For a failed unit that is unknown, so it is drawn from the
    product-limit estimate of the survivors' times: the conditional bootstrap."""
    survived = np.isinf(y[:, 1])
    last = np.where(survived, y[:, 0], y[:, 1])
    times, which = np.unique(last[survived], return_inverse=True)
    leaving = np.bincount(which, counts[survived], len(times))
    order = np.argsort(last)
    before = np.r_[0, np.cumsum(counts[order])][np.searchsorted(last[order], times, side="right")]
    staying = np.r_[1.0, np.cumprod(1 - leaving / (counts.sum() - before + leaving))]
    levels = (1 - rng.random(len(y))) * staying[np.searchsorted(times, last)]
    return np.where(survived, last, np.r_[times, np.inf][np.searchsorted(-staying[1:], -levels, side="right")])


def draw_lives(theta: Floats, layout: Ints, reals: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """New lives, censored and inspected as those in `y` were. A row with a count gets one life."""
    conditions, counts = part(layout, kernel.CONDITIONS), part(layout, kernel.COUNTS)
    z = rng.standard_normal(len(y)) if part(layout, kernel.IS_NORMAL)[0] else -rng.gumbel(size=len(y))
    lives = np.exp(np.clip(theta[kernel.LOCATIONS + conditions] + theta[kernel.SIGMA] * z, -700, 700))
    drawn, starts = np.column_stack([lives, lives]), part(layout, INSPECTION_STARTS)
    for condition in np.unique(conditions):
        rows = np.flatnonzero(conditions == condition)
        ends, looked = _watch_ends(y[rows], counts[rows], rng), rows[part(layout, INSPECTED)[rows] > 0]
        schedule = np.r_[0.0, reals[starts[condition] : starts[condition + 1]], np.inf]
        slot, own, life = np.searchsorted(schedule, lives[looked]), y[looked], lives[looked, None]
        drawn[looked, 0] = np.maximum(schedule[slot - 1], np.where(own < life, own, 0.0).max(axis=1))
        drawn[looked, 1] = np.minimum(schedule[slot], np.where(own >= life, own, np.inf).min(axis=1))
        outlived = lives[rows] > ends
        drawn[rows[outlived], 0], drawn[rows[outlived], 1] = ends[outlived], np.inf
    return drawn
