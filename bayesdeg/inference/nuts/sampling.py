"""NUTS on a problem's graph."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants

from bayesdeg.core.errors import BayesdegWarning, warn
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.prior import Prior, prior_draws
from bayesdeg.core.settings import pymc_defaults
from bayesdeg.core.space import Support
from bayesdeg.core.vectors import variable_name
from bayesdeg.inference.completion import complete
from bayesdeg.inference.graph import build_graph
from bayesdeg.inference.nuts.compiled_graph import CompiledGraph
from bayesdeg.inference.nuts.modes import overlay
from bayesdeg.inference.nuts.whitening import Pivot
from bayesdeg.inference.problem import Problem
from bayesdeg.results.diagnosis import MOST_DIVERGENT
from bayesdeg.results.posterior import Posterior

_MOST_PIVOTED = 200  # variables; beyond, whitening along a pivot costs more than the likelihood
_FULL_RUN = 4000  # draws; whoever asks for fewer wants a quick look
_RETRY_STRIDE = 4

# From the seed and the settings to the graph's variables and the statistics, each over (chain, draw, ...).
type Chains = Callable[..., tuple[dict[str, np.ndarray], xr.Dataset]]


def _start(problem: Problem, params: Mapping[str, float]) -> dict[str, float]:
    """The graph's variables at a point estimate, moved off any bound."""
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
    return {variable_name(name): value for name, value in point.items()}


def _pivot(problem: Problem, graph: pm.Model, size: int) -> Pivot | None:
    """The variable that moves the others' mode or spread, if one does."""
    free, effects = problem.space.free, [f"alpha_{offsets.column}" for offsets in problem.offsets]
    if declared := [index for index, parameter in enumerate(free) if parameter.pivot]:
        return Pivot(declared[0], "logit")
    if size >= _MOST_PIVOTED:
        return None
    if any(isinstance(offsets.sd, Prior) for offsets in problem.offsets):  # that sd makes a funnel of its offsets
        return Pivot(len(free), "log sd" if graph.value_vars[len(free)].name.endswith("_log__") else "logit")
    # The data fix a stress effect times the applied stress, so with errors in that stress the two lie on a bent ridge.
    return next((Pivot(index, "plain") for index, parameter in enumerate(free) if parameter.name in effects), None)


def _interpreted(problem: Problem, graph: pm.Model, starts: list[dict[str, float]]) -> Chains:
    """nutpie on the interpreted graph, in coordinates that whiten each mode's normal approximation."""
    from bayesdeg.inference.nuts.surrogates import run_cheaply  # it imports private parts of nutpie

    space, compiled = problem.space, CompiledGraph(graph, problem.kernel.__name__)
    is_log_sd = np.zeros(compiled.size, dtype=bool)
    for index, (parameter, variable) in enumerate(zip(space.free, graph.value_vars, strict=False)):
        is_fraction = parameter.support is Support.FRACTION  # near zero, a logit is a logarithm
        is_log_sd[index] = is_fraction or (space.is_sd[index] and variable.name.endswith("_log__"))
    points = [np.nan_to_num(compiled.unconstrain(start), posinf=0.0, neginf=0.0) for start in starts]
    target = overlay(compiled, points, is_log_sd, _pivot(problem, graph, compiled.size))

    def chains(seed: int, **settings: Any) -> tuple[dict[str, np.ndarray], xr.Dataset]:
        named, modes, stats = run_cheaply(problem, target, seed, **settings)
        return compiled.split(named), stats.assign({} if modes is None else {"mode": (("chain", "draw"), modes)})

    return chains


def _compiled(
    problem: Problem, graph: pm.Model, starts: list[dict[str, float]], seed: int, **settings: Any
) -> tuple[dict[str, np.ndarray], xr.Dataset]:
    """PyMC's own sampler, by its public interface alone. Chains start at rival modes, so that R-hat sees them."""
    overridden = {variable_name(name) for name in problem.model.prior_overrides}  # such a prior may exclude the start
    names = [rv.name for rv in graph.free_RVs if rv.name in starts[0] and rv.name not in overridden]
    initial = [{name: starts[chain % len(starts)][name] for name in names} for chain in range(settings["chains"])]
    options = {"nuts_sampler": "pymc", "cores": 1, "compute_convergence_checks": False, "progressbar": False}
    idata = pm.sample(model=graph, initvals=initial, random_seed=seed, **options, **settings)
    if idata["sample_stats"]["diverging"].shape != (settings["chains"], settings["draws"]):
        raise KeyboardInterrupt  # PyMC catches it, and returns the draws so far
    return {name: draws.to_numpy() for name, draws in idata["posterior"].items()}, idata["sample_stats"].to_dataset()


def _tree(graph: pm.Model, draws: Mapping[str, np.ndarray], stats: xr.Dataset, stride: int = 1) -> xr.DataTree:
    """Every `stride`-th draw. A kept draw counts as divergent if any of those that it stands for was."""
    dims, over = graph.named_vars_to_dims, ("chain", "draw")
    kept = {
        name: (over, values.to_numpy()[:, ::stride])
        for name, values in stats.items()
        if values.dims == over and values.dtype.kind in "fiub"
    }
    diverging = stats["diverging"].to_numpy().reshape(stats.sizes["chain"], -1, stride).any(axis=-1)
    coords = dict(zip(over, map(np.arange, diverging.shape), strict=True))
    variables = {name: ((*over, *dims.get(name, ())), values[:, ::stride]) for name, values in draws.items()}
    labels = {dim: list(graph.coords[dim]) for name in variables for dim in dims.get(name, ())}
    constants = {
        name: (dims.get(name) or [f"{name}_index"] * np.ndim(value), value)
        for name, value in find_constants(graph).items()
    }
    errors = {name: value for name, value in stats.attrs.items() if name == "surrogate_error"}
    library = "pymc" if "tree_depth" in stats else "nutpie"
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(variables, coords | labels, attrs={"inference_library": library}),
            "sample_stats": xr.Dataset(kept | {"diverging": (over, diverging)}, coords, errors),
            "constant_data": xr.Dataset(constants, coords={"unit": list(graph.coords["unit"])}),
        }
    )


@pymc_defaults()
def sample_posterior(
    problem: Problem, start: Mapping[str, float], seed: int, settings: dict[str, Any], retry: bool
) -> Posterior:
    """With few units their spreads make funnels, and a run now and then falls just short. That is retried."""
    graph = build_graph(problem, model=None)  # not a part of any model that the user has open
    starts, notes = [_start(problem, params) for params in (start, *problem.rival_starts())], list[str]()
    try:
        chains = _interpreted(problem, graph, starts)
        run = chains(seed, **settings)
    except (NotImplementedError, ImportError, AttributeError, TypeError) as error:
        cause = str(error) if isinstance(error, NotImplementedError) else f"Calling nutpie failed with {error!r}."
        rivals = " It does not weigh rival modes, so trust it only if the chains agree." * (len(starts) > 1)
        notes.append(
            Note(
                "compiled_graph",
                Severity.CAUTION if rivals else Severity.REMARK,
                f"{cause} So PyMC's own sampler was used, which is slower.{rivals}",
            )
        )
        warn(notes[0], BayesdegWarning)
        chains = functools.partial(_compiled, problem, graph, starts)
        run = chains(seed, **settings)

    record = {"sampler": settings if retry else settings | {"retry": False}}
    first = Posterior(problem.model, problem.data, _tree(graph, *run), notes=(), record={})
    diagnosis, total = first.diagnose(), settings["chains"] * settings["draws"]
    r_hat, divergences = diagnosis.figures["r_hat"], diagnosis.figures["divergences"]
    ess = min(diagnosis.figures["ess_bulk"], diagnosis.figures["ess_tail"])
    is_near = total >= _FULL_RUN and r_hat < 1.05 and ess > 50 and divergences < 10 * MOST_DIVERGENT * total
    if diagnosis.ok or not (retry and is_near):
        posterior = complete(problem, first.idata, seed, record, notes, start)
        posterior._mixing = first._mixing  # it is of the same draws, and slow to compute
        return posterior
    accept = max(settings["target_accept"], 0.99 if divergences else 0.95)
    text = (
        f"A first run fell short, with R-hat {r_hat:.3f}, ESS {ess:.0f} and {divergences} divergences. These draws are "
        f"thinned from a run {_RETRY_STRIDE} times as long, with target_accept={accept:g}."
    )
    notes.append(Note("retried", Severity.REMARK, text))
    run = chains(seed, **settings | {"draws": _RETRY_STRIDE * settings["draws"], "target_accept": accept})
    return complete(problem, _tree(graph, *run, _RETRY_STRIDE), seed, record, notes, start)
