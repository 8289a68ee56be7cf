"""NUTS on a problem's graph."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from pymc.backends.arviz import find_constants

from bayesdeg.core.prior import Prior, prior_draws
from bayesdeg.core.space import Support
from bayesdeg.core.vectors import variable_name
from bayesdeg.inference.completion import complete
from bayesdeg.inference.graph import build_graph
from bayesdeg.inference.nuts.chains import run_chains
from bayesdeg.inference.nuts.compiled_graph import CompiledGraph
from bayesdeg.inference.nuts.modes import overlay
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.diagnosis import MOST_DIVERGENT
from bayesdeg.results.posterior import Posterior

_MOST_PIVOTED = 200  # variables; beyond, whitening along a pivot costs more than the likelihood
_FULL_RUN = 4000  # draws; whoever asks for fewer wants a quick look
_RETRY_STRIDE = 4


def _start(problem: Problem, compiled: CompiledGraph, params: Mapping[str, float]) -> Floats:
    """The graph's unconstrained vector at a point estimate, moved off any bound."""
    space = problem.space
    z = space.locate(params)
    z = np.where(space.is_sd, np.maximum(z, 1.0), z)
    z = np.clip(z, *(space.limits + 0.02 * np.minimum(np.diff(space.limits), 1.0) * [1, -1]).T)
    params = space.params(z)
    coordinates = space.coordinates(params)
    errors = {
        o.sd_name: float(np.median(np.abs(prior_draws(o.sd)))) for o in problem.offsets if isinstance(o.sd, Prior)
    }
    point = {p.coordinate: coordinates[p.name] for p in space.free} | params | errors
    x = compiled.unconstrain({variable_name(name): value for name, value in point.items()})
    return np.where(np.isfinite(x), x, 0.0)


def _sample(problem: Problem, start: Mapping[str, float], seed: int, progress: bool, **settings: Any) -> xr.DataTree:
    """Draw from the graph, in coordinates that whiten its normal approximation."""
    graph = build_graph(problem)
    compiled = CompiledGraph(graph, problem.kernel.__name__)
    is_log_sd = [
        (parameter.support is Support.SPREAD and variable.name.endswith("_log__"))
        or parameter.support is Support.FRACTION  # near zero, a logit is a logarithm
        for parameter, variable in zip(problem.space.free, graph.value_vars, strict=False)
    ]
    is_log_sd += [False] * (compiled.size - len(is_log_sd))
    pivot = next((index for index, parameter in enumerate(problem.space.free) if parameter.pivot), None)
    if pivot is None and compiled.size < _MOST_PIVOTED and any(isinstance(o.sd, Prior) for o in problem.offsets):
        pivot = len(problem.space.free)  # the sd of a stress error makes a funnel of its offsets
        is_log_sd[pivot] = graph.value_vars[pivot].name.endswith("_log__")
    starts = [_start(problem, compiled, params) for params in (start, *problem.rival_starts())]
    named, modes, stats = run_chains(overlay(compiled, starts, np.array(is_log_sd), pivot), seed, progress, **settings)
    dims = graph.named_vars_to_dims
    variables = {name: (("chain", "draw", *dims.get(name, ())), draws) for name, draws in compiled.split(named).items()}
    stats = stats.assign({} if modes is None else {"mode": (("chain", "draw"), modes)})
    stats = stats[
        [name for name, values in stats.items() if values.dims == ("chain", "draw") and values.dtype.kind in "fiub"]
    ]
    constants = {
        name: (dims.get(name) or [f"{name}_index"] * np.ndim(value), value)
        for name, value in find_constants(graph).items()
    }
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(
                variables,
                coords={
                    **stats.coords,
                    **{dim: list(graph.coords[dim]) for name in variables for dim in dims.get(name, ())},
                },
                attrs={"inference_library": "nutpie"},
            ),
            "sample_stats": stats.drop_attrs(),
            "constant_data": xr.Dataset(constants, coords={"unit": list(problem.units)}),
        }
    )


def _thinned(idata: xr.DataTree, stride: int) -> xr.DataTree:
    """Every `stride`-th draw. A kept draw counts as divergent if any of those that it stands for was."""
    groups = {name: node.to_dataset() for name, node in idata.children.items()}
    diverging = groups["sample_stats"]["diverging"].coarsen(draw=stride).any()
    for name in ("posterior", "sample_stats"):
        kept = groups[name].isel(draw=slice(None, None, stride))
        groups[name] = kept.assign_coords(draw=np.arange(kept.sizes["draw"]))
    groups["sample_stats"]["diverging"] = (("chain", "draw"), diverging.to_numpy())
    return xr.DataTree.from_dict(groups)


def sample_posterior(
    problem: Problem, start: Mapping[str, float], seed: int, progress: bool, settings: dict[str, Any], retry: bool
) -> Posterior:
    """With few units their spreads make funnels, and a run now and then falls just short. That is retried."""
    record = {"sampler": settings if retry else settings | {"retry": False}}
    first = complete(problem, _sample(problem, start, seed, progress, **settings), seed, record)
    diagnosis, total = first.diagnose(), settings["chains"] * settings["draws"]
    r_hat, divergences = diagnosis.figures["r_hat"], diagnosis.figures["divergences"]
    ess = min(diagnosis.figures["ess_bulk"], diagnosis.figures["ess_tail"])
    is_near = total >= _FULL_RUN and r_hat < 1.05 and ess > 50 and divergences < 10 * MOST_DIVERGENT * total
    if diagnosis.ok or not (retry and is_near):
        return first
    accept = max(settings["target_accept"], 0.99 if divergences else 0.95)
    longer = settings | {"draws": _RETRY_STRIDE * settings["draws"], "target_accept": accept}
    note = (
        f"A first run fell short, with R-hat {r_hat:.3f}, ESS {ess:.0f} and {divergences} divergences. These draws are "
        f"thinned from a run {_RETRY_STRIDE} times as long, with target_accept={accept:g}."
    )
    del first  # a fleet's draws are large
    idata = _thinned(_sample(problem, start, seed, progress, **longer), _RETRY_STRIDE)
    return complete(problem, idata, seed, record, [note])
