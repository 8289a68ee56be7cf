"""Gamma and inverse Gaussian processes in plain PyMC: independent rises of mean a·ΔD and variance a²·ΔD / k."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdeg.core.space import Values
from bayesdeg.families.base.explicit.design import GraphDesign, accumulated, free_name, increments
from bayesdeg.families.base.explicit.effects import UnitVariables
from bayesdeg.families.path.explicit import dose
from bayesdeg.results.posterior import OBSERVED

if TYPE_CHECKING:
    from bayesdeg.families.monotone.model import MonotoneModel
    from bayesdeg.families.monotone.problem import MonotoneProblem
    from bayesdeg.families.path.problem import PathProblem

_LEAST_DOSE = 1e-100  # for a step that adds none


def add_increments(problem: MonotoneProblem, wiener: PathProblem, values: Values) -> None:
    """`wiener` is the problem of the same mean and variance, which holds the times and the stresses."""
    model, design = problem.model, GraphDesign(wiener, values, problem.y)
    start = design.of_unit(pm.Data("Y0", problem.unit_starts, dims=design.unit))
    rate = design.of_unit(_add_rates(model, values, UnitVariables(problem, values, design.unit, wiener.cohorts)))
    k = (values["mu_a"] ** 2 + values.get("sigma_a", 0.0) ** 2) / values["sigma"] ** 2
    if model.stress_scales == "rate":
        k = k / design.of_unit(design.clock.rates[:, 0])
    doses, places = dose(model.wiener, design, values.get("beta")), design.places()
    design.add_path(start + model.sign * rate * doses)
    steps = pt.maximum(increments(doses, places), _LEAST_DOSE)
    pm.CustomDist(
        OBSERVED,
        *(rate * steps, k * steps, start, places, *_add_rounding(model, design)),
        dist=functools.partial(_draw, model),
        logp=functools.partial(_logp, model),
        class_name=type(model.process).__name__,
        observed=design.readings,
        dims=design.reading,
    )


def _add_rates(model: MonotoneModel, values: Values, units: UnitVariables) -> Any:
    if model.rate == "fixed" or model.fixed.get("sigma_a") == 0:
        return values["mu_a"]
    mean, sd = values["mu_a"], values["sigma_a"]
    precision = (mean / sd) ** 2
    if model.kind == "gamma":
        return units.positive("a", pm.InverseGamma, (2 + precision, mean * (1 + precision)), mean, sd, "mu_a")
    return units.positive("a", pm.Wald, (mean, mean * precision), mean, sd, "mu_a")


def _increment(model: MonotoneModel, mean: Any, shape: Any, size: Any = None) -> Any:
    """The law of a rise whose variance is mean² / shape."""
    if model.kind == "gamma":
        return pm.Gamma.dist(shape, shape / mean, size=size)
    return pm.Wald.dist(mean, mean * shape, size=size)


def _add_rounding(model: MonotoneModel, design: GraphDesign) -> list[Any]:
    """Where each true level lies in what is left of its reading's bin, and where its unit's start lay in its own."""
    if not model.resolution:
        return []
    start = design.of_unit(pm.Uniform(free_name("start_in_bin"), dims=design.unit)) if model.starts else np.float64(0.5)
    return [pm.Uniform(free_name("level_in_bin"), dims=design.reading), start]


def _draw(model: MonotoneModel, mean: Any, shape: Any, start: Any, places: Any, *rest: Any) -> Any:
    *rounding, size = rest
    rises = accumulated(_increment(model, mean, shape, size), places)
    if rounding:
        rises = model.resolution * pt.floor(rises / model.resolution + rounding[1])
    return start + model.sign * rises


def _logp(model: MonotoneModel, y: Any, mean: Any, shape: Any, start: Any, places: Any, *rounding: Any) -> Any:
    rises, log_share = model.sign * increments(y, places, start), 0.0
    if rounding:
        bins, log_share = _true_rises(rises / model.resolution, places, *rounding)
        rises = model.resolution * bins
    return pm.logp(_increment(model, mean, shape), rises) + log_share


def _true_rises(read: Any, places: Any, in_bin: Any, start_in_bin: Any) -> tuple[Any, Any]:
    """The true rises behind those that were `read`, in bins; and ln of the share of its bin that each level had.

    A level lies above the one before it, so after a tie it has only the rest of that one's bin.
    """
    is_first, index = pt.eq(places, 0), pt.arange(read.shape[0])
    read = pt.where(is_first, read, pt.where(read < 0.5, 0.0, pt.maximum(read, 1.0)))
    begins_run = is_first | (read > 0)
    run = pt.cumsum(begins_run.astype("int64"))
    first_room = pt.where(is_first, pt.minimum(read + 1 - start_in_bin, 1.0), 1.0)
    log_rest = accumulated(pt.log(first_room) + pt.log1p(-in_bin), index - pt.searchsorted(run, run))
    rest_before = pt.where(is_first, 1 - start_in_bin, pt.exp(log_rest[index - 1]))
    room = pt.where(begins_run, first_room, rest_before)
    return pt.where(begins_run, pt.maximum(read - 1 + rest_before, 0.0), 0.0) + room * in_bin, pt.log(room)
