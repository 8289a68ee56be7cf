"""Draws from a problem's priors, and their density. A default prior is on its coordinate, as in the graph."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bayesdeg.core.prior import Prior, draw_between
from bayesdeg.inference.priors import outside_names, truncation_of
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats


def _error_priors(problem: Problem) -> Iterator[tuple[str, Prior]]:
    return ((offsets.sd_name, offsets.sd) for offsets in problem.offsets if isinstance(offsets.sd, Prior))


def draw_priors(problem: Problem, count: int, rng: np.random.Generator) -> dict[str, Floats]:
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
        sd = drawn[offsets.sd_name] if isinstance(offsets.sd, Prior) else offsets.sd
        drawn[offsets.name] = sd * rng.standard_normal((count, len(offsets.labels)))
    return drawn


def log_priors(problem: Problem, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each prior's log density at the draws, up to a constant. Stress offsets are part of the model, not of these.

    A prior that was a variable of the analyst's own graph is not known, and is left out.
    """
    overrides, columns = problem.model.prior_overrides, {name: draws[name] for name in problem.model.parameter_names}
    coordinates = problem.space.coordinates(columns)
    placed = {
        p.name: (overrides[p.name], draws[p.name]) if p.name in overrides else (p.prior, coordinates[p.name])
        for p in problem.space.free
        if p.name not in outside_names(problem.model)
    }
    placed |= {name: (prior, draws[name]) for name, prior in _error_priors(problem)}
    return {name: prior.log_density(values.ravel()) for name, (prior, values) in placed.items()}
