"""The groups of an ArviZ tree that need a model's data, priors and simulator. See docs/pymc.md."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesdeg.checks.predictive import Simulator, real_and_simulated, unit_by_unit
from bayesdeg.checks.priors import draw_priors, log_priors
from bayesdeg.core.notes import with_code
from bayesdeg.core.vectors import gathered, variable_name
from bayesdeg.inference.priors import outside_names
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Ints
from bayesdeg.readings import Lives
from bayesdeg.results.from_draws.quantities import SAMPLE, flattened, parameters_of, shortened
from bayesdeg.results.from_draws.sampled import beside_parameters, groups_in
from bayesdeg.results.posterior import OBSERVED
from bayesdeg.results.protocol import Trait

if TYPE_CHECKING:
    from bayesdeg.results.posterior import Posterior

_MOST_LIVES = 20_000  # beyond this, a row that stands for several like units is not written out


def _as_observed(problem: Problem) -> Problem:
    return problem if problem.model.of_lives and len(problem.data) > _MOST_LIVES else unit_by_unit(problem)


def _with_status(lives: xr.Dataset) -> xr.Dataset:
    """`failed` becomes a coordinate, so that it gets no plot of its own."""
    note = "y is each unit's time on test: its life if it `failed`, or the middle of the interval that holds it."
    return lives.set_coords("failed").assign_attrs(note=note) if "failed" in lives else lives


def _constants(problem: Problem, seen: xr.Dataset) -> xr.Dataset:
    """What was set and not measured: the times, the stresses, and the parameters that were fixed."""
    data, columns, dim = problem.data, list(problem.model.stress), str(seen[OBSERVED].dims[0])
    if isinstance(data, Lives):
        table = data.to_frame()
        table = table.drop(columns=[name for name in table if name not in map(data.stress_column, columns)]).assign(
            **{"count": problem.group_sizes} if problem.group_sizes.max() > 1 else {},
            entry=problem.entry,  # type: ignore[attr-defined]
        )
    else:
        table = seen.reset_coords()[["unit", "time"]].to_dataframe()
        history = data.stress_history(columns).drop_duplicates(["unit", "time"])
        table = table.merge(history, how="left", on=["unit", "time"]).drop(columns="unit")
    constants = {
        variable_name(name): (dim, own.to_numpy(None if own.dtype.kind in "fiub" else str))
        for name, own in table.items()
    }
    fixed = {variable_name(name): value for name, value in shortened(problem.model, problem.model.fixed).items()}
    return xr.Dataset(fixed | constants, {name: seen[name].variable for name in seen.coords if name in (dim, "unit")})


def data_groups(model: Any, data: Any) -> dict[str, xr.Dataset]:
    """`observed_data` and `constant_data`, with one entry for each reading that the model scores, or for each life."""
    problem = model.problem(data)
    if model.of_lives and len(problem.y) != len(data.entry):  # its rows were written out, one for each unit
        problem = model.problem(data.one_per_row())
    seen = real_and_simulated(problem := _as_observed(problem), problem.y[None])[0]
    return {"observed_data": _with_status(seen), "constant_data": _constants(problem, seen)}


def prior_group(model: Any, data: Any, count: int, rng: np.random.Generator) -> xr.Dataset:
    if outside := outside_names(model):
        note = f"The prior of {' and '.join(outside)} is in your own graph, so pm.sample_prior_predictive must draw it."
        return xr.Dataset(attrs={"note": note})
    problem = model.problem(data)
    with np.errstate(all="ignore"):
        drawn = draw_priors(problem, count, rng)
        draws = {name: np.full(count, value) for name, value in model.fixed.items()}
        prior = parameters_of(model, draws | {name: own[:, 0] for name, own in drawn.items()})
    for offsets in problem.offsets:
        prior[offsets.name] = xr.DataArray(
            drawn[offsets.name], {offsets.dim: list(offsets.labels)}, (SAMPLE, offsets.dim)
        )
        if offsets.sd_name in drawn:
            prior[offsets.sd_name] = SAMPLE, drawn[offsets.sd_name][:, 0]
    return prior


def _log_likelihood_note(posterior: Posterior, problem: Problem) -> str:
    each = "row of like units" if problem.group_sizes.max() > 1 else "unit"
    note = f"y has one value for each {each}, so loo leaves out a whole {each}, and never one reading of it."
    if Trait.LOTS in posterior.model.traits:
        note += (
            " Each is given the rest of its lot, so they do not sum to the likelihood. For psense, use the tree of "
            "prior_sensitivity()."
        )
    return note


def unit_groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """The groups over (chain, draw, unit). Nothing in them is worked out until it is read."""
    own, note = groups_in(posterior.idata), _log_likelihood_note(posterior, posterior.model.problem(posterior.data))
    groups = {"log_likelihood": own["log_likelihood"].assign_attrs(note=note)}
    if effects := beside_parameters(posterior, own["posterior"])[1]:
        groups["unit_effects"] = effects.assign_attrs(note="Each unit's own values, drawn given its readings.")
    return groups


def draw_groups(posterior: Posterior, rows: Ints) -> dict[str, xr.Dataset]:
    """The sampler's statistics and the log priors at these rows of the draws, over `SAMPLE`."""
    problem, columns = posterior.model.problem(posterior.data), posterior._columns()
    groups = {name: flattened(own) for name, own in groups_in(posterior.idata).items() if name == "sample_stats"}
    note = "Each is the density of the quantity that the prior is `placed_on` in the result's table of `priors`."
    note = " ".join([note, *with_code(posterior.notes, "added_terms")])
    densities = shortened(posterior.model, log_priors(problem, columns))
    groups["log_prior"] = gathered({str(name): own for name, own in densities.items()}, (SAMPLE,)).assign_attrs(
        note=note
    )
    return {name: group.isel({SAMPLE: rows}) for name, group in groups.items()}


def predictive_group(posterior: Posterior, rows: Ints, rng: np.random.Generator) -> xr.Dataset | None:
    """The test run again on new units at these rows of the draws. None if it has too many units to simulate."""
    problem = _as_observed(posterior.model.problem(posterior.data))
    if problem.group_sizes.max() > 1:
        return None
    tests = real_and_simulated(problem, Simulator(problem, posterior._columns(), rng).at(rows))[1]
    return _with_status(flattened(tests))
