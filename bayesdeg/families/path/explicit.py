"""The path model in plain PyMC: X(t) = Y0 ± a·D(t) + σ·B(c(t)), read as y = X(t) + ε."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesdeg.core.space import Values
from bayesdeg.families.base.explicit.design import GraphClock, GraphDesign, free_name, from_zero
from bayesdeg.families.base.explicit.effects import UnitVariables
from bayesdeg.families.base.explicit.noise import add_wiener_readings
from bayesdeg.inference.problem import READ_STARTS
from bayesdeg.laws.catalogue import scale_of
from bayesdeg.laws.time_scales import Exponential, Linear, Log, Power, Scale
from bayesdeg.results.posterior import OBSERVED

if TYPE_CHECKING:
    from bayesdeg.families.path.model import PathModel
    from bayesdeg.families.path.problem import PathProblem

_LOG_REACH, _HALVINGS = 80.0, 36  # the inverse of a time scale looks for ln t within ± this


def add_paths(problem: PathProblem, values: Values) -> None:
    model, design = problem.model, GraphDesign(problem, values)
    units, sigma_eps = UnitVariables(problem, values, design.unit, problem.cohorts), error_sd(model, values)
    start, start_score = add_starts(problem, values, design, units)
    rate = _add_rates(model, values, units, start_score)
    doses = dose(model, design, values.get("beta"))
    path = design.add_path(design.of_unit(start) + model.sign * design.of_unit(rate) * doses)
    is_logged = model.transform == "log"
    if model.noise == "none":
        law = pm.LogNormal if is_logged else pm.Normal
        law(OBSERVED, path, sigma_eps, observed=design.readings, dims=design.reading)
    else:
        clock = doses if model.noise_clock == "dose" else design.time
        add_wiener_readings(design, path, clock, values["sigma"], values.get("H"), sigma_eps, is_logged)


def error_sd(model: PathModel, values: Values) -> Any:
    """sigma_eps, or None if the readings have no error."""
    return values["sigma_eps"] if model.measurement_error and model.fixed.get("sigma_eps") != 0 else None


def add_starts(problem: PathProblem, values: Values, design: GraphDesign, units: UnitVariables) -> tuple[Any, Any]:
    """Y0, and its standard normal score. A reading at t = 0 that has no error is the unit's Y0, which is observed."""
    model = problem.model
    if model.initial != "random":
        return values.get("mu_y0", values.get("initial")), 0.0
    mean, sd, is_read = values["mu_y0"], values["sigma_y0"], problem.times[:, 0] == 0
    if error_sd(model, values) is not None or not is_read.any():
        return units.normal("Y0", mean, sd)
    read = pm.Data(free_name("first_readings"), model.to_path_scale(problem.y[is_read, 0]))
    start = pm.Normal(READ_STARTS, mean, sd, observed=read, shape=int(is_read.sum()))
    if not is_read.all():
        unread = mean + sd * pm.Normal("Y0_z", shape=int(np.sum(~is_read)))
        start = pt.concatenate([start, unread])[np.argsort(np.argsort(~is_read, kind="stable"))]
    start = pm.Deterministic("Y0", start, dims=design.unit)
    return start, (start - mean) / sd


def _add_rates(model: PathModel, values: Values, units: UnitVariables, start_score: Any) -> Any:
    if model.rate == "fixed":
        return values["mu_a"]
    mean, sd, is_lognormal = values["mu_a"], values["sigma_a"], model.rate == "lognormal"
    if is_lognormal:
        variance = pt.log1p((sd / mean) ** 2)
        mean, sd = pt.log(mean) - variance / 2, from_zero(pt.sqrt, variance)
    if model.correlated:
        mean, sd = mean + values["rho"] * sd * start_score, sd * pt.sqrt(1 - values["rho"] ** 2)
    return units.normal("a", mean, sd, is_lognormal, typical="mu_a")[0]


def shape_at(scale: Scale, time: Any, beta: Any) -> Any:
    """Λ(t)."""
    return from_zero(lambda t: scale.value(t, beta), time) if scale.name != Linear.name else time


def dose(model: PathModel, design: GraphDesign, beta: Any) -> Any:
    """D at each reading: e·Λ(t) at constant stress, and otherwise by the model's rule of exposure."""
    scale, time, clock = scale_of(model.time_scale), design.time, design.clock.take(design.unit_index)
    if clock.is_steady:
        return clock.rates[:, 0] * shape_at(scale, time, beta)
    if model.exposure == "age" or isinstance(scale, Linear):  # dD = e·dΛ
        gains = shape_at(scale, clock.in_steps(time), beta) - shape_at(scale, clock.begins, beta)
        return (clock.rates * gains).sum(axis=1)
    if isinstance(scale, Power):  # stress speeds the clock by e^(1/β); the fastest is taken out, lest that overflow
        fastest = clock.rates.max(axis=1)
        slowed = GraphClock(clock.begins, (clock.rates / fastest[:, None]) ** (1 / beta))
        return fastest * shape_at(scale, slowed.at(time), beta)
    return _by_equivalent_time(scale, design, beta)


def _by_equivalent_time(scale: Scale, design: GraphDesign, beta: Any) -> Any:
    """Each step goes on from the time at which its own stress would have given the dose so far."""
    beta, (begins, rates) = pt.as_tensor(1.0 if beta is None else beta, dtype="float64"), design.clock

    def next_step(rate: Any, lasted: Any, next_rate: Any, origin: Any, floor: Any, beta: Any) -> tuple[Any, Any]:
        reached = pt.maximum(rate * shape_at(scale, origin + lasted, beta), floor)
        origin, is_beyond = _inverse(scale, reached / next_rate, beta)
        return origin, reached * is_beyond  # a dose beyond all that a stress could give stays as it is

    zeros = pt.zeros_like(rates[:, 0])
    steps = [rates.T[:-1], pt.diff(begins).T, rates.T[1:]]
    later = pytensor.scan(next_step, steps, [zeros, zeros], [beta], return_updates=False)
    origins, floors = (pt.concatenate([zeros[None], table]).T for table in later)
    cell = design.unit_index, (design.time[:, None] > begins[design.unit_index, 1:]).sum(axis=1)
    return pt.maximum(rates[cell] * shape_at(scale, origins[cell] + design.time - begins[cell], beta), floors[cell])


def _inverse(scale: Scale, value: Any, beta: Any) -> tuple[Any, Any]:
    """The time at which Λ reaches a value, or 0 if it never does; and whether that is so."""
    if isinstance(scale, Exponential | Log):
        return scale.inverse(value, beta), 0.0

    def halve(width: Any, log_time: Any, value: Any, beta: Any) -> Any:
        return log_time + pt.where(scale.value(pt.exp(log_time), beta) < value, width, -width)

    widths, given = _LOG_REACH / 2.0 ** np.arange(1, _HALVINGS + 1), [disconnected_grad(x) for x in (value, beta)]
    found = disconnected_grad(
        pytensor.scan(halve, [widths], [pt.zeros_like(given[0])], given, return_updates=False)[-1]
    )
    is_beyond = found > _LOG_REACH - 1
    time = pt.exp(pt.where(is_beyond, -_LOG_REACH, found))
    # One step of Newton's method gives the root its gradient.
    slope = disconnected_grad(scale.time_derivative(time, beta, scale.value(time, beta)))
    return pt.where(is_beyond | (value <= 0), 0.0, time + (value - scale.value(time, beta)) / slope), is_beyond
