"""A model as a part of the analyst's own graph: the priors that were given to `build`, and the part's own draws."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.core.prior import OutsidePrior, Prior, is_plain_distribution, is_symbolic
from bayesdeg.results.posterior import OBSERVED

_GIVEN = "given_priors"
_OUTER = "outer"  # goes before a name of the analyst's that the part has too


def checked_name(name: Any) -> str:
    if name is not None and not (isinstance(name, str) and "/" not in name and name == name.strip(":")):
        raise InputError(f'name must be text without a slash or an outer colon, such as "new", not {name!r}.')
    return name or ""


def with_outside_priors(priors: Mapping[str, Any]) -> dict[str, Any]:
    """The table with each of the analyst's own variables as an `OutsidePrior`, also within a table by label."""

    def wrapped(name: str, given: Any) -> Any:
        if isinstance(given, list | tuple):
            return [wrapped(name, own) for own in given]
        if isinstance(given, Mapping):
            return {key: wrapped(name, own) for key, own in given.items()}
        if not is_symbolic(given) or is_plain_distribution(given):
            return given
        if given.ndim:
            raise InputError(
                f"The variable given for {name} has dimensions. Give one element, such as x[0]; or for a factor, a "
                'table like {"New": x[0]}.'
            )
        return OutsidePrior(given)

    return {name: wrapped(name, given) for name, given in priors.items()}


def record_priors(given: Mapping[str, Prior | float]) -> None:
    """Put the priors in the open graph as labels of its data, so that they come back with the draws."""
    import pymc as pm

    from bayesdeg.inference.dims import add_dim

    labels = [json.dumps([name, own.to_spec() if isinstance(own, Prior) else own]) for name, own in given.items()]
    pm.Data(_GIVEN, np.zeros(len(labels)), dims=add_dim("given_prior", labels))


def recorded_priors(groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """What `record_priors` was given, as TOML would have it."""
    record = groups.get("constant_data", xr.Dataset()).get(_GIVEN)
    return {} if record is None else dict(map(json.loads, record[record.dims[0]].to_numpy().tolist()))


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError("idata must be the tree that pm.sample returns, with a posterior group.")
    return {name: node.to_dataset().copy() for name, node in idata.children.items()}


def as_own(groups: Mapping[str, xr.Dataset], name: str, parameters: Collection[str]) -> Mapping[str, xr.Dataset]:
    """The groups with one part's name taken off its variables and dims. All the rest is kept.

    A variable or a dim of the analyst's is renamed only if the part needs its name.
    """
    found = [str(key).rpartition("::") for key in groups["posterior"]]
    counts = Counter(part for part, _, own in found if own in parameters)
    parts = sorted({part for part, _, _ in found if part})
    if not name:
        if counts[""] < max(counts.values(), default=0):
            raise InputError(
                f"These draws are of a graph with parts. Say which, with name={' or '.join(map(repr, parts))}."
            )
        return groups
    require_choice("part of this graph,", name, parts)
    reserved = [*parameters, "unit", "reading", OBSERVED]
    own = {str(k): v for group in groups.values() for k, v in group.items() if str(k).startswith(f"{name}::")}
    dims = {str(dim) for variable in own.values() for dim in variable.dims}
    names = {key: key.removeprefix(f"{name}::") for key in own}
    names |= {dim: dim.removeprefix(f"{name}_").removeprefix(f"{name}::") for dim in dims - {"chain", "draw"}}
    names |= {key: f"{_OUTER}_{key}" for key in (*names.values(), *reserved) if key not in names}
    return {
        title: group.rename({old: new for old, new in names.items() if old in group.variables or old in group.dims})
        for title, group in groups.items()
    }
