"""Draws from a problem's priors, and their density. A default prior is on its coordinate, as in the graph."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayesdeg.core.prior import Prior
from bayesdeg.inference.priors import truncation_of
from bayesdeg.numerics.jit import Floats

_AS_WRITTEN = "FAST_COMPILE"  # each graph runs once


def draw_between(prior: Prior, low: float | None, high: float | None, count: int, rng: np.random.Generator) -> Floats:
    """Draws of a prior that is cut off at `low` and `high`."""
    import pymc as pm

    distribution, kept = getattr(pm, prior.distribution).dist(**prior.arguments, size=2 * count), np.empty(0)
    while len(kept) < count:
        draws = pm.draw(distribution, random_seed=rng, mode=_AS_WRITTEN)
        kept = np.r_[kept, draws[(low is None or draws > low) & (high is None or draws < high) & np.isfinite(draws)]]
    return kept[:count]


def log_density(prior: Prior, values: Floats) -> Floats:
    import pymc as pm

    return pm.logp(getattr(pm, prior.distribution).dist(**prior.arguments), values).eval(mode=_AS_WRITTEN)


def _error_priors(problem: Any) -> Iterator[tuple[str, Prior]]:
    return ((offsets.sd_name, offsets.sd) for offsets in problem.offsets if isinstance(offsets.sd, Prior))


def draw_priors(problem: Any, count: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Each free parameter as a column, and any stress offsets over (draw, set point)."""
    space, overrides = problem.space, problem.model.prior_overrides
    drawn: dict[str, Floats] = {}
    for parameter in space.free:
        if prior := overrides.get(parameter.name):
            drawn[parameter.name] = draw_between(prior, *truncation_of(parameter, prior), count, rng)[:, None]
        else:
            values = space.constants | space.fixed | drawn
            coordinate = draw_between(parameter.prior, None, None, count, rng)[:, None]
            drawn[parameter.name] = parameter.offset(values) + parameter.scale(values) * coordinate
    drawn |= {name: draw_between(prior, 0.0, math.inf, count, rng)[:, None] for name, prior in _error_priors(problem)}
    for offsets in problem.offsets:
        sd = drawn.get(offsets.sd_name, offsets.sd)
        drawn[offsets.name] = sd * rng.standard_normal((count, len(offsets.labels)))
    return drawn


def log_priors(problem: Any, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each prior's log density at the draws, up to a constant. Stress offsets are part of the model, not of these."""
    overrides, columns = problem.model.prior_overrides, {name: draws[name] for name in problem.model.parameter_names}
    coordinates = problem.space.coordinates(columns)
    placed = {
        p.name: (overrides[p.name], draws[p.name]) if p.name in overrides else (p.prior, coordinates[p.name])
        for p in problem.space.free
    }
    placed |= {name: (prior, draws[name]) for name, prior in _error_priors(problem)}
    return {name: log_density(prior, values.ravel()) for name, (prior, values) in placed.items()}
