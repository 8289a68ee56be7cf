"""The joint model in plain PyMC: each part's curve and readings, on shared effects, and the units' sudden deaths."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdeg.core.space import Values
from bayesdeg.families.base.explicit.design import GraphClock, GraphDesign, GraphStresses, free_name
from bayesdeg.families.base.explicit.effects import UnitVariables
from bayesdeg.families.curve.explicit import add_readings, add_unit_effects, true_path, unit_effects
from bayesdeg.families.curve.problem import CurveProblem
from bayesdeg.families.joint import sudden
from bayesdeg.families.joint.sudden import SUDDEN
from bayesdeg.families.joint.units import ORIGIN
from bayesdeg.families.life.modes import full_name, view
from bayesdeg.inference.dims import add_dim
from bayesdeg.numerics.jit import Ints

if TYPE_CHECKING:
    from bayesdeg.families.joint.units import JointUnits


def add_units(units: JointUnits, values: Values) -> None:
    model, stresses = units.model, GraphStresses(units.names, units.cohorts.steps, units.cohorts.conditions)
    views = {name: view(name, values) for name in model.members}
    clocks = {
        name: stresses.accelerated(own.acceleration, views[name], (), name) for name, own in model.members.items()
    }
    in_formulas = {column: stresses.by_step(stresses.add(column))[:, 0] for column in units.in_formulas}

    effects = []
    for name, problem in units.parts.items():
        variables = UnitVariables(problem, views[name], stresses.unit, problem.cohorts).as_part(name, units.names)
        effects += unit_effects(variables, problem.curve, views[name], views[name])
    drawn = dict(zip(model.effects, add_unit_effects(effects, model.correlations.root(values)), strict=True))
    own = {
        name: {key: drawn.get((name, key), views[name][key]) for key in part.curve.names}
        for name, part in model.parts.items()
    }

    for name, problem in units.parts.items():
        design = _PartDesign(name, problem, units.places[name], clocks[name])
        inputs = ({key: design.of_unit(value) for key, value in table.items()} for table in (own[name], in_formulas))
        path = true_path(problem.curve, next(inputs), design.clock_at_readings(), next(inputs))
        add_readings(problem, views[name], design, design.add_path(path))

    if model.sudden:
        ends = pm.Data(free_name("time_on_test"), units.ends, dims=stresses.unit)
        nodes = sudden.NODES[:, None] * pt.maximum(ends, ORIGIN)
        paths = {
            name: pt.broadcast_to(true_path(part.curve, own[name], clocks[name].at(nodes), in_formulas), nodes.shape).T
            for name, part in model.parts.items()
        }
        _add_deaths(units, views[SUDDEN], clocks[SUDDEN], ends, sudden.link_of(views[SUDDEN], paths), stresses.unit)


def _add_deaths(units: JointUnits, values: Values, clock: GraphClock, ends: Any, links: Any, dim: str) -> None:
    """Add `died`: 1 for a unit that died at its `time_on_test`, and 0 for one that was still working then."""
    clocks = clock.at(sudden.EDGES[:, None] * ends).T
    total = sudden.cell_hazards(sudden.log_baseline(values, clocks), links).sum(axis=-1)
    pm.CustomDist(
        free_name("died"),
        total,
        sudden.log_hazard_at_end(values, clocks[:, -1], clock.rate_at(ends), links[:, -1]),
        logp=lambda died, total, log_hazard: pt.where(died > 0, log_hazard, 0.0) - total,
        dist=lambda total, log_hazard, size: pm.Bernoulli.dist(-pt.expm1(-total), size=size),
        class_name="Hazard",
        observed=pm.Data(free_name("deaths"), units.died.astype(np.int64), dims=dim),
        dims=dim,
    )


class _PartDesign(GraphDesign):
    """One characteristic's readings, of the units at these `places` among all of them."""

    def __init__(self, name: str, problem: CurveProblem, places: Ints, clock: GraphClock) -> None:
        self.prefix, self.clock = full_name(name, ""), clock
        self.reading = add_dim(f"{name}_reading", int(problem.counts.sum()))
        self._add_readings(problem, problem.y, places)
