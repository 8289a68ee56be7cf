"""What a sampled tree holds beside the model's parameters: units' effects, and whatever the analyst's graph added."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesdeg.core.vectors import scalar, variable_name
from bayesdeg.results.from_draws.quantities import flattened, in_chains, parameters_of

if TYPE_CHECKING:
    from bayesdeg.results.posterior import Posterior

OBSERVED = "y"
_OF_UNITS = {"unit", "reading"}
_PLUMBING = ("layout", "layout_times", "given_priors")
_REBUILT = ("observed_data", "log_likelihood", "posterior_predictive")


def groups_in(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {name: node.to_dataset() for name, node in tree.children.items()}


def _of_units(variable: xr.DataArray) -> bool:
    return not _OF_UNITS.isdisjoint(variable.dims)


def put_observed(groups: dict[str, xr.Dataset], name: str, own: xr.Dataset) -> None:
    """Ours replaces `y` in a group, beside any variables that the user added to the graph."""
    others = [key for key in groups.get(name, ()) if key != OBSERVED]
    groups[name] = own.merge(groups[name][others], join="outer") if others else own


def beside_parameters(posterior: Posterior, sampled: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
    """The rest of a group of draws, without the coordinates that only serve the sampler.

    Those that are shown with the parameters; those of each unit; and those of the graph's other named parts.
    """
    model, space = posterior.model, posterior.model.problem(posterior.data).space
    own = [*(getattr(name, "vector", name) for name in model.parameter_names), *model.parameter_names]
    hidden = {variable_name(name) for name in (*own, *(parameter.coordinate for parameter in space.free))}
    hidden |= {f"{name}_z" for name, variable in sampled.items() if variable.ndim > 2}
    rest = [name for name in sampled if name not in hidden]
    of_parts = [name for name in rest if "::" in str(name)]
    of_units = [name for name in rest if name not in of_parts and _of_units(sampled[name])]
    return sampled[[name for name in rest if name not in (*of_parts, *of_units)]], sampled[of_units], sampled[of_parts]


def with_others(own: xr.Dataset, others: xr.Dataset) -> xr.Dataset:
    """A variable of the analyst's that has one of our names, but other values, is kept as `outer_<name>`."""
    same = [name for name in others if name in own and own[name].shape == others[name].shape]
    others = others.drop_vars([name for name in same if np.allclose(own[name], others[name], rtol=1e-9, atol=0)])
    return own.assign({f"outer_{name}" if name in own else name: variable for name, variable in others.items()})


def _given_prior(posterior: Posterior, given: xr.Dataset) -> xr.Dataset | None:
    """The analyst's draws from the prior of their whole graph, laid out as the posterior is."""
    model, samples, shape = posterior.model, flattened(given), (given.sizes["chain"], given.sizes["draw"])
    drawn = {name: scalar(samples, name) for name in model.parameter_names if name not in model.fixed}
    if any(column is None for column in drawn.values()):
        return None
    draws = {name: np.full(np.prod(shape), value) for name, value in model.fixed.items()}
    own = parameters_of(model, draws | {name: column.to_numpy() for name, column in drawn.items()})
    own = with_others(own, flattened(beside_parameters(posterior, given)[0]))
    return in_chains(own, np.arange(np.prod(shape)).reshape(shape))


def with_given_groups(posterior: Posterior, built: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Our groups, and what the tree had of the analyst's own when they handed it back."""
    groups, given = dict(built), groups_in(posterior.idata)
    groups["other_parts"] = beside_parameters(posterior, given.pop("posterior"))[2]
    if "prior" in given and (prior := _given_prior(posterior, given["prior"])) is not None:
        groups["prior"] = prior
        del given["prior"]
    if "constant_data" in given:
        space = posterior.model.problem(posterior.data).space
        ours = {*_PLUMBING, *map(variable_name, space.constants | space.fixed)}
        constants = given["constant_data"].items()
        given["constant_data"] = given["constant_data"][
            [name for name, own in constants if name not in ours and "::" not in str(name) and not _of_units(own)]
        ]
    for name, theirs in given.items():
        theirs = theirs[[key for key in theirs if key != OBSERVED or name not in _REBUILT]]
        if name not in groups or name == "log_prior":  # theirs is of the whole graph, so ours would count twice
            groups[name] = theirs
        elif all(groups[name].sizes.get(dim, size) == size for dim, size in theirs.sizes.items()):
            groups[name] = groups[name].assign(theirs.drop_vars(groups[name].variables, errors="ignore"))
        else:
            groups[f"{name}_as_given"] = theirs
    return {name: group for name, group in groups.items() if len(group) or name in built}
