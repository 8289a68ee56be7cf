"""The PyMC graph of a problem: its priors, and then its compiled likelihood or its family's explicit variables.

With the likelihood, whatever depends on the data is a `pm.Data`, so one compiled graph serves all data.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesdeg.core.errors import InputError
from bayesdeg.core.prior import OutsidePrior, Prior, outside_variable, random_variable, truncation
from bayesdeg.core.settings import pymc_defaults
from bayesdeg.core.space import Parameter, Values
from bayesdeg.core.vectors import Element, variable_name, vectors
from bayesdeg.inference.dims import add_dim
from bayesdeg.inference.likelihood_op import UnitLogLikelihood
from bayesdeg.inference.priors import truncation_of
from bayesdeg.inference.problem import Problem
from bayesdeg.inference.rough_fit import explicit_coordinate
from bayesdeg.results.posterior import OBSERVED

READINGS = "readings"  # the name of the data that the graph observes


class _Graph(pm.Model):
    """The likelihood reads its times from `layout_times`, so a change to `time` would have no effect on it."""

    def set_data(self, name: str, values: Any, *more: Any, **named: Any) -> None:
        if self[name] is self["time"] and not np.array_equal(values, self[name].get_value()):
            raise InputError(
                "The times are built into this graph's likelihood, so pm.set_data cannot change them. Call "
                "model.build with the other data; or, to predict at other times, use the posterior's paths()."
            )
        super().set_data(name, values, *more, **named)


def _logp(kernel: str, y: Any, times: Any, theta: Any, layout: Any, reals: Any) -> Any:
    # PyMC pads each argument with a batch dimension of length one.
    theta, layout, reals = (argument[(0,) * (argument.ndim - 1)] for argument in (theta, layout, reals))
    return UnitLogLikelihood(kernel)(theta, y, layout, reals)[0]


def _random(draw: Any, times: Any, theta: Any, layout: Any, reals: Any, rng: Any = None, size: Any = None) -> Any:
    if not isinstance(rng, np.random.Generator):  # PyMC first tries it on symbols, which kernels would try to compile
        raise TypeError("These draws are numerical.")
    return draw(np.ravel(theta), np.ravel(layout), np.ravel(reals), times, rng)


def _constants_as_data(constants: Values) -> dict[str, Any]:
    """An explicit graph leaves these as numbers: they only scale its priors, and would crowd its picture."""
    data = {}
    for name, value in constants.items():
        if np.ndim(value):
            dim = add_dim("condition", range(len(value)))
            data[name] = pm.Data(variable_name(name), value, dims=dim).astype(value.dtype.name)
        else:
            data[name] = pm.Data(variable_name(name), np.asarray(value, dtype=float))
    return data


def _coordinate(problem: Problem, parameter: Parameter, effects: str) -> Any:
    if effects == "explicit" and problem.kernel:
        return explicit_coordinate(problem, parameter)
    return random_variable(parameter.coordinate, parameter.prior)


def _stress_offsets(problem: Problem) -> dict[str, Any]:
    """The errors in the applied stress, each as its sd times a standard normal.

    The sds are added before the vectors, because `CompiledGraph` expects all the scalar variables first.
    """
    sds = [
        random_variable(o.sd_name, o.sd, *truncation(o.sd_name, o.sd, 0.0, np.inf))
        if isinstance(o.sd, Prior)
        else pm.Data(o.sd_name, o.sd)
        for o in problem.offsets
    ]
    variables = {}
    for offsets, sd in zip(problem.offsets, sds, strict=True):
        dim = add_dim(offsets.dim, offsets.labels)
        standard = pm.Normal(f"{offsets.name}_z", dims=dim)
        variables[offsets.name] = pm.Deterministic(offsets.name, sd * standard, dims=dim)
    return variables


def _add_vectors(problem: Problem, values: dict[str, Any]) -> None:
    for vector, elements in vectors(problem.model.parameter_names).items():
        if not problem.space.fixed.keys() >= set(elements):
            dim = add_dim(elements[0].dim, [element.label for element in elements])
            pm.Deterministic(variable_name(vector), pt.stack([values[element] for element in elements]), dims=dim)


@pymc_defaults()
def build_graph(problem: Problem, effects: str = "integrated", **options: Any) -> pm.Model:
    """`options` are those of `pm.Model`."""
    space, overrides, effects = problem.space, problem.model.prior_overrides, effects if problem.kernel else "explicit"
    with (pm.Model if effects == "explicit" or options.get("name") else _Graph)(**options) as graph:
        values = dict(space.constants) if effects == "explicit" else _constants_as_data(space.constants)
        values |= {name: pm.Data(variable_name(name), float(value)) for name, value in space.fixed.items()}
        for parameter in space.free:
            name = parameter.name
            if isinstance(overrides.get(name), OutsidePrior):
                values[name] = outside_variable(name, overrides[name])
            elif name in overrides:
                values[name] = random_variable(name, overrides[name], *truncation_of(parameter, overrides[name]))
            elif parameter.coordinate == name:
                values[name] = _coordinate(problem, parameter, effects)
            else:
                coordinate = _coordinate(problem, parameter, effects)
                value = parameter.offset(values) + parameter.scale(values) * coordinate
                values[name] = value if isinstance(name, Element) else pm.Deterministic(variable_name(name), value)
        for name, alpha in problem.model._implied(values).items():
            varies = not set(graph.root.free_RVs).isdisjoint(ancestors([alpha]))
            values[name] = pm.Deterministic(variable_name(name), alpha) if varies else alpha
        _add_vectors(problem, values)
        values |= _stress_offsets(problem)
        if effects == "explicit":
            problem.add_explicit(values)
            return graph
        dims = add_dim("unit", problem.units), add_dim("reading", range(problem.y.shape[1]))
        parts = [pt.as_tensor(part, dtype="float64") for part in problem.theta_parts(values)]
        theta = pt.concatenate([pt.stack([part for part in parts if part.ndim == 0]), *(p for p in parts if p.ndim)])
        # A unit's whole path is one observation, so leave-one-out leaves out a unit.
        pm.CustomDist(
            OBSERVED,
            # `_Graph` cannot guard a part's times against `pm.set_data`, so those are no data.
            problem.times if options.get("name") else pm.Data("time", problem.times, dims=dims),
            theta,
            pm.Data("layout", problem.layout),
            pm.Data("layout_times", problem.reals),
            logp=functools.partial(_logp, problem.kernel.__name__),
            random=functools.partial(_random, type(problem).draw),
            signature="(m),(p),(i),(r)->(m)",
            observed=pm.Data(READINGS, problem.y, dims=dims),
            dims=dims,
        )
    return graph
