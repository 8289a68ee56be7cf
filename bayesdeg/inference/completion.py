"""From draws of the parameters to a `Posterior`: the checks on them, the observed data, and the notes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg.core.draws import thinning
from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.vectors import Element, gathered, scalar, variable_name
from bayesdeg.inference.added_terms import added_terms
from bayesdeg.inference.information import information_notes, prior_conflict
from bayesdeg.inference.parts import groups_of
from bayesdeg.inference.priors import outside_names
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.from_draws.of_units import UnitDraws
from bayesdeg.results.from_draws.sampled import put_observed
from bayesdeg.results.last_check.of_fit import objections_to_paths, reversed_stresses
from bayesdeg.results.posterior import OBSERVED, Posterior

_JUDGED_DRAWS = 200  # enough for the median of the log-likelihood


def _parameter_draws(problem: Problem, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Each free parameter as a column, from itself or from its coordinate."""
    space, outside = problem.space, outside_names(problem.model)
    values: dict[str, Any] = space.constants | space.fixed

    def column_of(name: str) -> np.ndarray | None:
        if (draws := scalar(posterior, name)) is None or set(draws.dims) != {"chain", "draw"}:
            return None
        if not np.isfinite(draws).all():
            raise InputError(f"Some draws of {name} are not finite.")
        return draws.transpose("chain", "draw").to_numpy().reshape(-1, 1)

    for parameter in space.free:
        name, own = parameter.name, column_of(parameter.name)
        coordinate = None if parameter.coordinate == name else column_of(parameter.coordinate)
        if own is None and coordinate is None:
            raise InputError(f"The draws have no {name}. Sample them from model.build(data) of this model.")
        values[name] = own if coordinate is None else parameter.offset(values) + parameter.scale(values) * coordinate
        if own is not None and not np.allclose(own, values[name], rtol=1e-6, atol=1e-9 * np.ptp(own)):
            raise InputError(f"The draws of {name} were sampled for other data, or another model, than these.")
        low, high = parameter.ends
        if name in outside and not low <= values[name].min() <= values[name].max() <= high:
            raise InputError(
                f"{name} must lie between {low:g} and {high:g}, and some draws of the variable that you gave for it do "
                "not. Give it a distribution that stays there."
            )
    return {parameter.name: values[parameter.name] for parameter in space.free}


def describe_modes(modes: np.ndarray, draws: Mapping[str, Floats]) -> list[str]:
    """A note on the modes that hold 1% of the draws or more, by the quantity that tells them apart best."""
    shares = pd.Series(modes.ravel()).value_counts(normalize=True).loc[lambda share: share >= 0.01]
    if len(shares) < 2:
        return []
    table = pd.DataFrame({name: np.ravel(column) for name, column in draws.items()})
    name = table.rank().groupby(modes.ravel()).transform("mean").var().idxmax()
    medians = table[name].groupby(modes.ravel()).median()
    listed = ", ".join(f"{medians[mode]:.3g} ({share:.0%} of the draws)" for mode, share in shares.items())
    text = (
        f"The posterior has {len(shares)} modes, with {name} near {listed}. Predictions weigh them all, but the "
        "parameters' medians may fall between them."
    )
    return [Note("modes", Severity.CAUTION, text)]


def complete(
    problem: Problem,
    idata: Any,
    seed: int,
    record: dict[str, Any],
    remarks: Sequence[str] = (),
    estimate: Mapping[str, float] | None = None,
) -> Posterior:
    groups = groups_of(idata)
    posterior, columns = groups["posterior"], _parameter_draws(problem, groups["posterior"])
    seen = groups.get("observed_data", xr.Dataset()).get(OBSERVED)
    y = problem.explicit_y if seen is not None and seen.ndim == 1 else problem.y
    if seen is not None and not (seen.shape == y.shape and np.allclose(seen, y, rtol=1e-6, atol=0)):
        raise InputError("The draws were sampled for other data than these: their observed y differs.")
    for offsets in problem.offsets:
        if offsets.name not in posterior or posterior.sizes.get(offsets.dim) != len(offsets.labels):
            raise InputError(f"The draws have no {offsets.name} for these data. Sample them from model.build(data).")
    if "sampler" not in record:
        record, remarks = record | {"handed_back": True}, [*remarks, *added_terms(problem, groups, record.get("part"))]
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    total, units = shape[0] * shape[1], {"unit": list(problem.units)}
    if "log_likelihood" in groups:  # ours takes its place, when it is read
        theirs = groups["log_likelihood"]
        groups["log_likelihood"] = theirs[[name for name in theirs if name != OBSERVED]]
    names, fixed = problem.model.parameter_names, problem.space.fixed
    sampled = {name.vector for name in columns if isinstance(name, Element)}  # such a vector shows its fixed part too
    shown = [name for name in names if name in columns or (isinstance(name, Element) and name.vector in sampled)]
    own = gathered(
        {name: np.full(shape, fixed[name]) if name in fixed else columns[name].reshape(shape) for name in shown},
        ("chain", "draw"),
    )
    others = posterior.drop_vars(list(map(variable_name, names)), errors="ignore").drop_vars(own, errors="ignore")
    groups["posterior"] = own.merge(others).assign_attrs(posterior.attrs).assign_coords(units)
    readings = units | {"reading": np.arange(problem.y.shape[1])}
    put_observed(groups, "observed_data", xr.Dataset({OBSERVED: (("unit", "reading"), problem.y)}, coords=readings))
    record = record | {"seed": seed, "priors": problem.priors.to_dict("index"), "start": dict(estimate or {})}
    notes = [*problem.notes, *information_notes(problem, columns, sampled=True), *remarks]
    every = {name: np.full(total, value) for name, value in fixed.items()} | columns
    notes += [*objections_to_paths(problem.model, every, problem.data), *reversed_stresses(problem.model, every)]
    if estimate is not None:
        drawn = {o.name: posterior[o.name].to_numpy().reshape(total, -1) for o in problem.offsets}
        drawn |= {name: column.reshape(total, 1) for name, column in every.items()}
        source = UnitDraws(problem.model, problem.data, drawn, record, problem)
        notes += prior_conflict(problem, estimate, columns, source.totals(thinning(total, _JUDGED_DRAWS)))
    if "mode" in groups.get("sample_stats", ()):
        derived = problem.model.derived({k: np.full((total, 1), v) for k, v in problem.space.fixed.items()} | columns)
        notes += describe_modes(groups["sample_stats"]["mode"].to_numpy(), derived or columns)
    result = Posterior(problem.model, problem.data, xr.DataTree.from_dict(groups), notes=notes, record=record)
    result._of_units.problem = problem  # its choice of quadrature is slow to make again
    return result
