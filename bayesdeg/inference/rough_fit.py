"""A point estimate, from which an explicit graph takes coordinates that suit NUTS. The model does not depend on it."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import ScaleTransform

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.core.prior import random_variable
from bayesdeg.core.space import Parameter, Support
from bayesdeg.core.vectors import variable_name
from bayesdeg.inference.point.estimators import estimate
from bayesdeg.inference.problem import Problem
from bayesdeg.results.protocol import Trait

_SD_UNIT = 0.25  # of the mode: an sd moves like its logarithm below about this, and like itself above
_JITTER = 0.25  # of the logarithm, by which samplers then scatter their starts
_COORDINATES = np.geomspace(1e-5, 3, 32)


@functools.lru_cache(maxsize=4)
def rough_fit(problem: Problem) -> dict[str, float] | None:
    """The maximum-likelihood parameters, if there are any."""
    if not problem.space.free:
        return problem.space.fixed
    try:
        return problem.space.params(estimate(problem, "auto", 0, {}).z)
    except (FitError, InputError):
        return None


def explicit_coordinate(problem: Problem, parameter: Parameter) -> Any:
    """Add a parameter's coordinate with its default prior, as `random_variable` would but for how it is sampled."""
    prior, name = parameter.prior, parameter.coordinate
    is_hidden_noise = parameter.support is Support.SPREAD and prior.distribution == "Gamma"
    needs_start = Trait.CHANGE_POINTS in problem.model.traits and parameter.support.value[:2] == (0, np.inf)
    if not (is_hidden_noise or needs_start) or (params := rough_fit(problem)) is None:
        return random_variable(name, prior)
    law, transforms = getattr(pm, prior.distribution), pm.distributions.transforms
    if is_hidden_noise:  # its logarithm has a long flat tail, on which chains stick
        unit = _SD_UNIT * (start := _mode_of_hidden_noise(problem, parameter, params))
        transform = transforms.Chain([ScaleTransform(lambda *_: 1 / unit), transforms.log_exp_m1])
    else:
        start = max(problem.space.coordinates(params)[parameter.name], _SD_UNIT * parameter.guess)
        transform = transforms.Chain([transforms.log, ScaleTransform(lambda *_: 1 / _JITTER)])
    if not needs_start:
        return law(variable_name(name), **prior.arguments, default_transform=transform)
    # From the priors' means, chains settle in a minor mode where no unit changes phase. An `initval` would start them
    # elsewhere too, but `pm.do` and `pm.observe` refuse a model that has one.
    return pm.CustomDist(
        variable_name(name),
        dist=lambda size: law.dist(**prior.arguments, size=size),
        support_point=lambda variable, size: pt.full_like(variable, start),
        default_transform=transform,
        class_name=prior.distribution,
    )


def _mode_of_hidden_noise(problem: Problem, parameter: Parameter, params: dict[str, float]) -> float:
    """The coordinate at which its logarithm is likeliest, with the other parameters at the estimate."""
    values = problem.space.constants | params
    sds = parameter.scale(values | problem.model._implied(values)) * _COORDINATES[:, None]
    totals = problem.totals(values | {parameter.name: sds}, len(sds))
    return float(_COORDINATES[np.nanargmax(totals + parameter.prior.arguments["alpha"] * np.log(_COORDINATES))])
