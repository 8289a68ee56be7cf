"""The curve model in plain PyMC: X(t) = f(τ(t); the unit's parameters), read as g(y) = g(X(t)) + ε."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdeg.core.space import Values
from bayesdeg.core.vectors import variable_name
from bayesdeg.families.base.explicit.design import GraphClock, GraphDesign, free_name
from bayesdeg.families.base.explicit.effects import UnitVariables
from bayesdeg.families.curve.algebra import Triangle, dot
from bayesdeg.families.curve.curve import Curve
from bayesdeg.inference.dims import add_dim
from bayesdeg.numerics.clock import locate
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.posterior import OBSERVED

if TYPE_CHECKING:
    from bayesdeg.families.curve.problem import CurveProblem

_ORIGIN = 1e-250  # stands for τ = 0, at which the gradient of a root or a power has no value


class NormalEffect(NamedTuple):
    """A parameter that differs between units. Its mean and sd are those of its logarithm if it is positive."""

    units: UnitVariables
    name: str
    mean: Any
    sd: Any
    is_positive: bool


def add_curves(problem: CurveProblem, values: Values) -> None:
    curve, design = problem.curve, GraphDesign(problem, values)
    units = UnitVariables(problem, values, design.unit, problem.cohorts)
    typical = {name: values[name] for name in curve.names} | add_lot_effects(problem, values, design.unit)
    effects = add_unit_effects(unit_effects(units, curve, values, typical), curve.ties.root(values))
    own = typical | dict(zip(curve.varying, effects, strict=True))
    parameters = {name: design.of_unit(value) for name, value in own.items()}
    path = true_path(curve, parameters, design.clock_at_readings(), add_formula_stresses(problem, design))
    add_readings(problem, values, design, design.add_path(path))


def add_lot_effects(problem: CurveProblem, values: Values, unit: str) -> dict[str, Any]:
    """Add `lot_<name>`, the typical value in each lot, and return that of each unit's lot."""
    curve, found = problem.curve, dict[str, Any]()
    if not curve.lot_varying:
        return found
    members = problem.design.lots[:, None] == np.arange(len(problem.lots))
    sizes = members.sum(axis=0)

    def lot_draws(thetas: Floats, rng: np.random.Generator) -> dict[str, Any]:
        """Roughly, from those of its units: their mean, and its error."""
        draws, found = problem.unit_draws(thetas, rng), {}
        for name in curve.lot_varying:
            levels = curve.level(name, draws[f"unit_{name}"])
            means = levels @ members / sizes
            variance = np.sum((levels - means @ members.T) ** 2) / len(levels) / max(sizes.sum() - len(sizes), 1)
            found[name] = means + np.sqrt(variance / sizes) * rng.standard_normal(means.shape)
        return {f"lot_{name}": own for name, own in curve.natural(found).items()}

    lots = UnitVariables(problem, values, add_dim("lot", problem.lots), None, lot_draws)
    index = pm.Data(free_name("lot_index"), problem.design.lots, dims=unit)
    for name in curve.lot_varying:
        mean, sd = curve.level(name, values[name]), values[f"lot_sd_{name}"]
        found[name] = lots.normal(f"lot_{name}", mean, sd, name in curve.positive, typical=name)[0][index]
        if name not in curve.varying:
            found[name] = pm.Deterministic(free_name(f"unit_{name}"), found[name], dims=unit)
    return found


def unit_effects(units: UnitVariables, curve: Curve, values: Values, typical: Values) -> list[NormalEffect]:
    """The effects that are `varying`, about these typical values."""
    return [
        NormalEffect(units, k, curve.level(k, typical[k]), values[f"sd_{k}"], k in curve.positive)
        for k in curve.varying
    ]


def add_unit_effects(effects: Sequence[NormalEffect], root: Triangle) -> list[Any]:
    """Add `unit_<name>` for effects that are jointly normal. `root` is the Cholesky factor of their correlations."""
    variables, scores = list[Any](), list[Any]()
    for (units, name, mean, sd, is_positive), row in zip(effects, root, strict=True):
        # Each is normal given those before it. Leaving out the zeros keeps false arrows out of the graph's picture.
        ties = [
            (tie, score) for tie, score in zip(row, scores, strict=False) if isinstance(tie, pt.TensorVariable) or tie
        ]
        mean = mean + sd * dot(*zip(*ties, strict=True)) if ties else mean
        variable, score = units.normal(f"unit_{name}", mean, sd * row[-1], is_positive, typical=name)
        variables.append(variable)
        scores.append(score)
    return variables


def add_formula_stresses(problem: CurveProblem, design: GraphDesign) -> dict[str, Any]:
    """The stresses that the formula reads, at each reading."""
    cohorts, stresses, found = problem.cohorts, design.stresses, {}
    acted = np.take_along_axis(cohorts.steps.conditions, locate(cohorts.steps.begins, problem.times)[0], axis=1)
    for column, table in problem.design.stresses(problem.curve).items():
        if np.array_equal(cohorts.conditions[column].to_numpy()[acted], table):
            steps: GraphClock = stresses.clock(stresses.add(column)).take(design.unit_index)
            found[column] = steps.rate_at(design.time)
        else:  # a reading at t = 0 has a stress of its own, which never acted
            found[column] = design.add(f"{column}_at_reading", table)
    return found


def true_path(curve: Curve, parameters: Mapping[str, Any], clock: Any, stresses: Mapping[str, Any]) -> Any:
    """X at the clock τ. The parameters and the stresses broadcast against it."""
    return curve.lasting_value(parameters, pt.where(clock > 0, clock, _ORIGIN), stresses)


def add_readings(problem: CurveProblem, values: Values, design: GraphDesign, path: Any) -> None:
    """Add `y`. A reading at its `lower_limit` or `upper_limit` is censored there."""
    curve, tables = problem.curve, problem.design.limits(problem.curve)
    limits = [] if tables is None else [design.add("lower_limit", tables[0]), design.add("upper_limit", tables[1])]
    law, arguments = pm.Normal, {"mu": curve.g(path), "sigma": values["sigma_eps"]}
    if curve.error == "student_t":
        law, arguments = pm.StudentT, arguments | {"nu": values["nu"]}
    name = variable_name(design.prefix + OBSERVED)
    observed = {"observed": design.readings, "dims": design.reading}
    if curve.transform == "sqrt" or (curve.transform == "log" and curve.error != "normal"):
        on_scale = functools.partial(_on_scale, curve, law, list(arguments))
        pm.CustomDist(
            name,
            *(*arguments.values(), *limits),
            dist=lambda *given: curve.g_inverse(on_scale(*given[:-1], size=given[-1])),
            logp=lambda y, *given: (
                pm.logp(on_scale(*given), curve.g(y)) + _log_slope(curve, y, given[len(arguments) :])
            ),
            class_name=f"{curve.transform.title()}{law.__name__}",
            **observed,
        )
        return
    law = pm.LogNormal if curve.transform == "log" else law
    if limits:
        pm.Censored(name, law.dist(**arguments), *limits, **observed)
    else:
        law(name, **arguments, **observed)


def _on_scale(curve: Curve, law: Any, names: Sequence[str], *given: Any, size: Any = None) -> Any:
    """The distribution of g(y), from the law's arguments and then any limits."""
    arguments, limits = dict(zip(names, given, strict=False)), given[len(names) :]
    if not limits:
        return law.dist(**arguments, size=size)
    return pm.Censored.dist(law.dist(**arguments), *(curve.g(pt.maximum(limit, 0.0)) for limit in limits), size=size)


def _log_slope(curve: Curve, y: Any, limits: Sequence[Any]) -> Any:
    """ln g'(y), which turns a density of g(y) into one of y. A censored reading has a probability, and needs none."""
    log_slope = -pt.log(y) if curve.transform == "log" else -pt.log(2 * pt.sqrt(y))
    return pt.where((y > limits[0]) & (y < limits[1]), log_slope, 0.0) if limits else log_slope
