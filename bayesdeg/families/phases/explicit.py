"""The multi-phase model in plain PyMC. In phase k, from τ on, X(t) = X(τ) ± a_k·Λ_k(t − τ) + σ_k·B(t − τ)."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdeg.core.space import Values
from bayesdeg.families.base.explicit.design import GraphDesign, free_name
from bayesdeg.families.base.explicit.effects import UnitVariables
from bayesdeg.families.base.explicit.noise import add_wiener_readings
from bayesdeg.families.path.explicit import add_starts, error_sd, shape_at
from bayesdeg.laws.catalogue import scale_of
from bayesdeg.numerics.jit import Floats

if TYPE_CHECKING:
    from bayesdeg.families.path.problem import PathProblem
    from bayesdeg.families.phases.model import MultiPhaseModel
    from bayesdeg.families.phases.problem import PhaseProblem


def add_phases(problem: PhaseProblem, single: PathProblem, values: Values) -> None:
    """`single` is the problem of one phase, which holds the readings."""
    model, design = problem.model, GraphDesign(single, values)
    units = UnitVariables(problem, values, design.unit, single.cohorts, functools.partial(_unit_draws, problem))
    path, variance = design.of_unit(add_starts(single, values, design, units)[0]), 0.0
    clock, changes = design.clock_at_readings(), _add_changes(model, values, design, units)
    for k, scale, begin, end in zip(model.phases, model.time_scales, [0.0, *changes], [*changes, np.inf], strict=True):
        rate = units.normal(f"a_{k}", values[f"mu_a_{k}"], values[f"sigma_a_{k}"], typical=f"mu_a_{k}")[0]
        spent = pt.maximum(pt.minimum(clock, design.of_unit(end)) - design.of_unit(begin), 0.0)
        path += model.sign * design.of_unit(rate) * shape_at(scale_of(scale), spent, values.get(f"beta_{k}"))
        variance += values[f"sigma_{k}"] ** 2 * spent
    add_wiener_readings(design, design.add_path(path), variance, 1.0, None, error_sd(single.model, values))


def _add_changes(model: MultiPhaseModel, values: Values, design: GraphDesign, units: UnitVariables) -> list[Any]:
    """The clock at the end of each phase but the last. `tau_k` is that moment in the unit's own time."""
    changes = [pm.Data(free_name(f"tau_{k}"), float(time)) for k, time in enumerate(model.change_times, 1)]
    for k in model.random_phases:
        shape, scale = values[f"tau_shape_{k}"], values[f"tau_scale_{k}"]
        duration = units.positive(f"duration_{k}", pm.Gamma, (shape, 1 / scale), shape * scale, pt.sqrt(shape) * scale)
        end = design.clock.time_of(changes[-1] + duration if changes else duration)
        changes.append(design.clock.at(pm.Deterministic(free_name(f"tau_{k}"), end, dims=design.unit)))
    return changes


def _unit_draws(problem: PhaseProblem, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    draws, planned = problem.draws_on_clock(thetas, rng), max(problem.model.change_times, default=0.0)
    phases = problem.model.random_phases
    return draws | {f"duration_{k}": draws[f"tau_{k}"] - draws.get(f"tau_{k - 1}", planned) for k in phases}
