"""The multi-phase model's coordinates and default priors: the path model's, over each phase's own span."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Space, Support, Values
from bayesdeg.families.base.clock import on_a_clock
from bayesdeg.families.path.priors import PathSpace
from bayesdeg.families.path.problem import PathProblem
from bayesdeg.laws.catalogue import scale_of

if TYPE_CHECKING:
    from bayesdeg.families.phases.model import MultiPhaseModel


def _duration_parameters(k: int, phases: int, test_time: float) -> list[Parameter]:
    shape = Parameter(
        name=f"tau_shape_{k}",
        support=Support.POSITIVE,
        prior=Prior("LogNormal", mu=float(np.log(20)), sigma=1.5),  # units differ by 6% to 80% of the mean duration
        guess=10.0,
        limits=(0.2, 1e4),
        box=(1, 1e3),
    )
    mean = Parameter(
        name=f"tau_scale_{k}",
        support=Support.POSITIVE,
        coordinate=f"mean_duration_{k}",
        definition=f"the mean duration of phase {k}, over {test_time:.4g}",
        prior=Prior("LogNormal", mu=float(-np.log(phases)), sigma=1.25),
        guess=1 / phases,
        limits=(1e-5, 1e2),
        box=(1e-2, 2),
        scale=lambda values: values["test_time"] / values[f"tau_shape_{k}"],
    )
    return [shape, mean]


def _span(model: MultiPhaseModel, phase: int, values: Values) -> Any:
    """About how long the test observes a phase: a smooth minimum of its mean duration and the time that is left.

    The change over that span is what the readings pin down, whatever beta and the duration may be.
    """
    left, start = values["test_time"], 0.0
    for k in model.phases[:-1]:
        if k in model.random_phases:
            duration = values[f"tau_shape_{k}"] * values[f"tau_scale_{k}"]
        else:
            duration, start = values[f"change_time_{k}"] - start, values[f"change_time_{k}"]
        if k == phase:
            return duration / np.sqrt(1 + (duration / left) ** 2)
        left = left / (1 + 2 * duration / left)
    return left


def _dose(model: MultiPhaseModel, k: int, time: Any, values: Values) -> Any:
    return scale_of(model.time_scales[k - 1]).value(time, values.get(f"beta_{k}"))


def _at_first_reading(model: MultiPhaseModel, start: Parameter, first_time: float) -> Parameter:
    """Sample mu_y0 as the mean level at the first reading, which is far less correlated with beta_1 and mu_a_1."""

    def offset(values: Values) -> Any:
        seen = values["first_time"] / (1 + (values["first_time"] / _span(model, 1, values)) ** 4) ** 0.25
        return start.offset(values) - values["sign"] * values["mu_a_1"] * _dose(model, 1, seen, values)

    definition = start.definition.replace("mu_y0", f"the mean level at t = {first_time:.4g}")
    return dataclasses.replace(start, offset=offset, definition=definition)


def _phase_parameters(model: MultiPhaseModel, k: int, single: dict[str, Parameter], size: float) -> list[Parameter]:
    def change_scale(values: Values) -> Any:
        span = _span(model, k, values)
        if k == 1 and "first_time" in values:
            first = values["first_time"]
            return values["change_scale"] / (_dose(model, k, first + span, values) - _dose(model, k, first, values))
        return values["change_scale"] / _dose(model, k, span, values)

    span = f"across the span of phase {k}, over {size:.4g}"
    changes: dict[str, dict[str, Any]] = {
        "beta": {"definition": single["beta"].definition.replace("beta", f"beta_{k}")} if "beta" in single else {},
        "mu_a": {"definition": f"the mean change {span}", "scale": change_scale, "limits": (1e-6, 1e6)},
        "sigma_a": {"definition": f"sigma_a_{k} / mu_a_{k}", "scale": lambda values: values[f"mu_a_{k}"]},
        "sigma": {
            "definition": f"the noise's sd {span}",
            "scale": lambda values: values["change_scale"] / np.sqrt(_span(model, k, values)),
        },
    }
    return [
        dataclasses.replace(single[name], name=f"{name}_{k}", coordinate=f"{single[name].coordinate}_{k}", **own)
        for name, own in changes.items()
        if name in single
    ]


def _on_the_clock(parameter: Parameter, single: PathProblem) -> Parameter:
    """The parameter with its scale on the clock: the test's times are converted to the reference stress."""

    def clocked(values: Values) -> Values:
        log_rate = single.log_rates(values) @ values["centre_weights"]
        speed = np.exp(log_rate[:, None] if log_rate.ndim else log_rate)  # draws are columns
        return {**values, **{name: speed * values[name] for name in ("test_time", "first_time") if name in values}}

    return dataclasses.replace(
        parameter,
        definition=parameter.definition + " at the central stress" * parameter.name.startswith("tau_scale"),
        scale=lambda values: parameter.scale(clocked(values)),
        offset=lambda values: parameter.offset(clocked(values)),
    )


def phase_space(model: MultiPhaseModel, single: PathProblem, constants: Values) -> Space:
    cohorts = single.cohorts
    unstressed: dict[str, Any] = {"stress": None, "interactions": None, "fixed": {}, "priors": {}}
    singles = [
        PathSpace(model.one_phase().replace(time_scale=scale, **unstressed), cohorts).space({})
        for scale in model.time_scales
    ]
    scaled = {name: singles[0].constants[name] for name in ("test_time", "change_scale", "start_level", "start_scale")}
    parameters = [p for p in singles[0].free if p.name in model.parameter_names and p.name not in model.fixed]
    for k in model.random_phases:
        parameters += _duration_parameters(k, len(model.phases), scaled["test_time"])
    for k, own in zip(model.phases, singles, strict=True):
        parameters += _phase_parameters(model, k, {p.name: p for p in own.free}, scaled["change_scale"])
    first_time = float(np.median(cohorts.times[:, 0]))
    if first_time > 0 and parameters and parameters[0].name == "mu_y0":
        scaled["first_time"] = first_time
        parameters = [*parameters[1:], _at_first_reading(model, parameters[0], first_time)]
    if model.stress:
        stressed = PathSpace(single.model, cohorts).space(constants)
        scaled |= model.acceleration.constants(cohorts.conditions) | {
            "centre_weights": stressed.constants["centre_weights"]
        }
        effects = on_a_clock(model.acceleration.parameters(cohorts.conditions))
        parameters = [*effects, *(_on_the_clock(parameter, single) for parameter in parameters)]
    planned = {f"change_time_{k}": time for k, time in enumerate(model.change_times, 1)}
    return Space(parameters, model.fixed, {**constants, **scaled, **planned})
