"""Cautions for parameters that predictions depend on, but about which the data say little."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesdeg.core.notes import Note
from bayesdeg.core.prior import prior_draws
from bayesdeg.core.space import Parameter, Support
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats

_PRIOR_SHARE = 0.5  # of the prior's width, that the posterior keeps
_WIDE_EFFECT = np.log(10)  # a 90% interval for the ratio of rates over the tested range


def _width(values: Floats, parameter: Parameter) -> float:
    if parameter.support is Support.POSITIVE:
        values = np.log(values[values > 0])
    return float(np.diff(np.quantile(values, [0.05, 0.95]))[0])


def information_notes(problem: Problem, draws: Mapping[str, Floats], sampled: bool) -> list[str]:
    """`draws` are of a posterior if `sampled`, and else of an asymptotic interval, which has no prior to compare."""
    space, overrides, notes = problem.space, problem.model.prior_overrides, list[str]()
    coordinates = space.coordinates({name: np.reshape(column, (-1, 1)) for name, column in draws.items()})
    for parameter in space.free:
        name, own = parameter.name, np.ravel(coordinates[parameter.name])
        is_effect = name.startswith("alpha_")
        if not (is_effect or name in ("beta", "mu_a")):
            continue
        width, reason = _width(own, parameter), ""
        if is_effect and width > _WIDE_EFFECT:
            reason = f"its 90% interval spans a factor of {np.exp(width):.3g} in the rates' ratio over the tested range"
        elif sampled:
            prior = prior_draws(overrides.get(name, parameter.prior))
            share = _width(np.ravel(draws[name]) if name in overrides else own, parameter) / _width(prior, parameter)
            reason = f"its posterior is {share:.0%} as wide as its prior" if share > _PRIOR_SHARE else ""
        if reason:
            depends = "Predictions at any other stress rest" if is_effect else "Predictions rest"
            what = f"the stress effect {name}" if is_effect else name
            cure = "Test at levels further apart" if is_effect else "Test for longer"
            text = f"The data say little about {what}: {reason}. {depends} on it. {cure}"
            notes.append(Note("weak_information", f"{text}, or give it a prior that you can defend."))
        low, high = np.quantile(own, [0.05, 0.95])
        if is_effect and low < 0 < high and (column := name.removeprefix("alpha_")) in problem.model.stress:
            text = f"No acceleration was detected in {column}: the 90% interval of {name} covers zero."
            notes.append(Note("no_acceleration", text))
    return notes
