"""A result as a tree that all of ArviZ takes. See docs/pymc.md."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesdeg.core import shortcuts
from bayesdeg.core.draws import thinning
from bayesdeg.numerics.jit import Ints
from bayesdeg.results.from_draws.quantities import SAMPLE, flattened, in_chains, posterior_group
from bayesdeg.results.from_draws.sampled import with_given_groups
from bayesdeg.results.protocol import Fittable
from bayesdeg.results.question import Question

if TYPE_CHECKING:
    from bayesdeg.results.posterior import Posterior
    from bayesdeg.results.result import Result

type _Groups = dict[str, xr.Dataset]

_MOST_SIMULATED = 10_000_000  # readings, over all the draws
_OF_MEMBER = (
    "Each draw's is that of its `member`, and knows nothing of any trend or allowance. Judge the sampler and the "
    "priors on the members' own trees."
)


def _joined(parts: list[xr.Dataset]) -> xr.Dataset | None:
    """What several members have in common, end to end. None if they score other readings, or share nothing."""
    if len(parts) == 1:
        return parts[0]
    shared = [name for name in parts[0].data_vars if all(name in part for part in parts)]
    try:
        joined = xr.concat(
            [part[shared] for part in parts], SAMPLE, join="exact", compat="equals", coords="minimal", data_vars="all"
        )
    except ValueError:
        return None
    return joined if shared else None


def _from_sources(result: Result, rows: Ints, groups_of: Callable[[Posterior, Ints], _Groups]) -> _Groups:
    """Groups over (chain, draw), with each of these rows of the draws taken from the posterior that it came from."""
    posteriors, which, own_rows = result._sources()
    wanted = rows.ravel()
    places = {k: np.flatnonzero(which[wanted] == k) for k in np.unique(which[wanted])}
    each = [groups_of(posteriors[k], own_rows[wanted[own]]) for k, own in places.items()]
    order = np.argsort(np.concatenate(list(places.values()))).reshape(rows.shape)
    shared = (name for name in each[0] if all(name in own for own in each))
    joined = {name: _joined([own[name] for own in each]) for name in shared}
    return {name: in_chains(group, order) for name, group in joined.items() if group is not None}


def _sampled_groups(result: Result, readings: int) -> _Groups:
    rows, rng = result._chain_rows, np.random.default_rng(0)
    posteriors, which, own_rows = result._sources()
    is_mixed, first = len(set(which)) > 1, posteriors[which[0]]
    is_as_sampled = not is_mixed and np.array_equal(own_rows[rows], first._chain_rows)

    def of_draws(posterior: Posterior, own: Ints) -> _Groups:
        groups: _Groups = shortcuts.draw_groups(posterior, own)
        if not is_as_sampled:
            of_units = shortcuts.unit_groups(posterior).items()
            wanted = {name: group for name, group in of_units if name == "log_likelihood" or not is_mixed}
            groups |= {name: flattened(group).isel({SAMPLE: own}) for name, group in wanted.items()}
        if is_mixed:  # the members' priors, energies and units' effects are of different things
            groups = {name: groups[name] for name in ("log_likelihood", "log_prior", "sample_stats") if name in groups}
            groups["log_prior"] = groups["log_prior"].to_dataarray().sum("variable").to_dataset(name="parameters")
            if "sample_stats" in groups:
                groups["sample_stats"] = groups["sample_stats"].drop_vars(set(groups["sample_stats"]) - {"diverging"})
        return groups

    def simulated(posterior: Posterior, own: Ints) -> _Groups:
        group = shortcuts.predictive_group(posterior, own, rng)
        return {} if group is None else {"posterior_predictive": group}

    def priors(posterior: Posterior, own: Ints) -> _Groups:
        return {"prior": shortcuts.prior_group(posterior.model, posterior.data, len(own), rng)}

    kept = thinning(rows.shape[1], max(_MOST_SIMULATED // (readings * len(rows)), 1))
    groups = _from_sources(result, rows[:, kept], simulated)
    groups = {name: group.assign_coords(draw=np.arange(rows.shape[1])[kept]) for name, group in groups.items()}
    groups |= _from_sources(result, rows, of_draws) | _from_sources(result, rows, priors)
    if is_as_sampled:  # then they can stay unread
        coords = {"chain": np.arange(rows.shape[0]), "draw": np.arange(rows.shape[1])}
        groups |= {name: group.assign_coords(coords) for name, group in shortcuts.unit_groups(first).items()}
    if posteriors != [result]:
        for group in groups.values():
            group.attrs["note"] = f"{group.attrs.get('note', '')} {_OF_MEMBER}".strip()
    return groups


def to_arviz(result: Result, question: Question) -> xr.DataTree:
    model = result.model
    is_open = question.threshold is None and question.stress is None and (model.needs_threshold or model.stress)
    groups = {"posterior": posterior_group(result, None if is_open else question)}
    posteriors, which, _ = result._sources()
    fitted = posteriors[np.bincount(which).argmax()] if posteriors else result
    if isinstance(fitted.model, Fittable) and fitted.data is not None:
        groups |= shortcuts.data_groups(fitted.model, fitted.data)
    if posteriors:
        groups |= _sampled_groups(result, groups["observed_data"]["y"].size)
        prior = groups.get("prior", xr.Dataset()).assign(in_chains(result._own_prior(), result._chain_rows))
        groups["prior"] = prior.drop_vars(set(prior) - set(groups["posterior"]))
    if posteriors == [result] and result._record.get("handed_back"):
        groups = with_given_groups(posteriors[0], groups)
    cautions = {key: words for key, words in result._attrs(question).items() if key == "caution"}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=cautions), **groups})
