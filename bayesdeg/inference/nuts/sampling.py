"""Sampling a problem's posterior by NUTS: the starting points, the choice of sampler, and retries.

The usual sampler is nutpie, on the interpreted graph (`compiled_graph`) in whitened coordinates (`whitening`). If the
graph cannot be interpreted, PyMC compiles it and samples it itself.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesdeg.core.errors import BayesdegWarning, warn
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.prior import Prior, quantiles_between
from bayesdeg.core.progress import stage
from bayesdeg.core.settings import pymc_defaults, roomy
from bayesdeg.core.space import Support
from bayesdeg.core.vectors import variable_name
from bayesdeg.inference import internals
from bayesdeg.inference.completion import complete
from bayesdeg.inference.graph import READINGS, build_graph
from bayesdeg.inference.problem import Problem
from bayesdeg.results.diagnosis import MOST_DIVERGENT
from bayesdeg.results.posterior import Posterior

_FULL_RUN = 4000  # draws; a shorter run is taken as a quick look, and is never retried
_MOST_RUNS = 4  # that are joined

type Run = tuple[dict[str, np.ndarray], xr.Dataset]  # the graph's variables and the statistics, over (chain, draw, ...)
type Sampler = Callable[..., Run]  # it takes the seed, and then the settings by name


def _start(problem: Problem, params: Mapping[str, float]) -> dict[str, float]:
    """The graph's variables at a point estimate.

    An estimate may lie on a bound, such as an sd of zero, where the sampler's log or logit is infinite. So each is
    moved a little inside its range. The sd of a stress error starts at the median of its prior.
    """
    space = problem.space
    z = space.locate(params)
    z = np.where(space.is_sd, np.maximum(z, 1.0), z)
    z = np.clip(z, *(space.limits + 0.02 * np.minimum(np.diff(space.limits), 1.0) * [1, -1]).T)
    params = space.params(z)
    coordinates = space.coordinates(params)
    errors = {
        o.sd_name: float(quantiles_between(o.sd, 0.0, None, 0.5)) for o in problem.offsets if isinstance(o.sd, Prior)
    }
    point = {p.coordinate: coordinates[p.name] for p in space.free} | params | errors
    return {variable_name(name): value for name, value in point.items()}


def _nutpie_sampler(problem: Problem, graph: pm.Model, starts: list[dict[str, float]]) -> Sampler:
    """nutpie on the interpreted graph. It raises `NotImplementedError` if the interpreter lacks an operation."""
    from bayesdeg.inference.nuts import modes, surrogates, whitening  # only once `internals` has checked them
    from bayesdeg.inference.nuts.compiled_graph import CompiledGraph

    space, compiled = problem.space, CompiledGraph(graph, problem.kernel.__name__)
    is_log_sd = np.zeros(compiled.size, dtype=bool)
    for index, (parameter, variable) in enumerate(zip(space.free, graph.value_vars, strict=False)):
        is_fraction = parameter.support is Support.FRACTION  # near zero, a logit behaves like a logarithm
        is_log_sd[index] = is_fraction or (space.is_sd[index] and variable.name.endswith("_log__"))
    points = [np.nan_to_num(compiled.unconstrain(start), posinf=0.0, neginf=0.0) for start in starts]
    target = modes.overlay(compiled, points, is_log_sd, whitening.choose_pivot(problem, graph, compiled.size))

    def sample(seed: int, **settings: Any) -> Run:
        named, mode, stats = surrogates.run_cheaply(problem, target, seed, **settings)
        return compiled.split(named), stats.assign({} if mode is None else {"mode": (("chain", "draw"), mode)})

    return sample


@roomy
def _graph_sampler(problem: Problem, graph: pm.Model, start: dict[str, float]) -> Sampler:
    """nutpie on the explicit graph, as PyTensor compiles it. What is over the readings is not kept."""
    import nutpie

    from bayesdeg.inference.nuts.chains import run_nutpie

    overridden = {variable_name(name) for name in problem.model.prior_overrides}  # such a prior may exclude the start
    initial = {rv.name: start[rv.name] for rv in graph.free_RVs if rv.name in start.keys() - overridden}
    dims = graph.named_vars_to_dims
    kept = [own.name for own in graph.deterministics if not any(d.endswith("reading") for d in dims.get(own.name, ()))]
    kept += [rv.name for rv in graph.free_RVs]
    moved = {rv for rv in graph.free_RVs if rv.ndim or rv.name not in initial or rv.name.endswith(".share")}
    with stage("compiling the graph"):
        compiled = nutpie.compile_pymc_model(graph, initial_points=initial, jitter_rvs=moved, var_names=kept)

    def sample(seed: int, **settings: Any) -> Run:
        trace = run_nutpie(compiled, seed, settings)
        draws = {str(name): own.to_numpy() for name, own in trace["posterior"].items() if name in kept}
        return draws, trace["sample_stats"].to_dataset().drop_attrs()

    return sample


def _sample_by_pymc(
    problem: Problem, graph: pm.Model, starts: list[dict[str, float]], seed: int, **settings: Any
) -> Run:
    """PyMC's own NUTS. The chains take the starts in turn, so that R-hat shows if they end in different modes."""
    overridden = {variable_name(name) for name in problem.model.prior_overrides}  # such a prior may exclude the start
    names = [rv.name for rv in graph.free_RVs if rv.name in starts[0] and rv.name not in overridden]
    initial = [{name: starts[chain % len(starts)][name] for name in names} for chain in range(settings["chains"])]
    options = {"nuts_sampler": "pymc", "cores": 1, "compute_convergence_checks": False, "progressbar": False}
    idata = pm.sample(model=graph, initvals=initial, random_seed=seed, **options, **settings)
    if idata["sample_stats"]["diverging"].shape != (settings["chains"], settings["draws"]):
        raise KeyboardInterrupt  # PyMC catches it, and returns the draws so far
    return {name: draws.to_numpy() for name, draws in idata["posterior"].items()}, idata["sample_stats"].to_dataset()


def _choose_sampler(problem: Problem, graph: pm.Model, starts: list[dict[str, float]]) -> tuple[Sampler, list[str]]:
    """nutpie if the graph can be interpreted. Otherwise PyMC's sampler, with a note that says why."""

    def note(cause: str) -> Note:
        rivals = " It does not weigh rival modes, so trust it only if the chains agree." * (len(starts) > 1)
        text = f"{cause} So PyMC's own sampler was used, which is slower.{rivals}"
        return Note("compiled_graph", Severity.CAUTION if rivals else Severity.REMARK, text)

    if not problem.kernel:
        return _graph_sampler(problem, graph, starts[0]), []
    by_pymc = functools.partial(_sample_by_pymc, problem, graph, starts)
    if not internals.is_usable(internals.GRAPH_LAYOUT):
        return by_pymc, [note("The graph interpreter does not work with these releases of PyMC and PyTensor.")]
    try:
        return _nutpie_sampler(problem, graph, starts), []
    except NotImplementedError as error:
        warn(lacking := note(str(error)), BayesdegWarning)
        return by_pymc, [lacking]


def _joined(runs: list[Run]) -> Run:
    """Each chain goes on with its like in the next run. A surrogate's error is the largest of theirs."""
    (draws, stats), *others = runs
    if not others:
        return draws, stats
    names = [name for name, values in stats.items() if values.dims == ("chain", "draw")]
    errors = [own.attrs["surrogate_error"] for _, own in runs if "surrogate_error" in own.attrs]
    stats = xr.concat([own[names] for _, own in runs], "draw", combine_attrs="drop")
    draws = {name: np.concatenate([own[name] for own, _ in runs], axis=1) for name in draws}
    return draws, stats.assign_attrs({"surrogate_error": max(errors)} if errors else {})


def _tree(problem: Problem, graph: pm.Model, run: Run, stride: int) -> xr.DataTree:
    """A run as an ArviZ tree, thinned to every `stride`-th draw.

    A kept draw is marked as divergent if any draw in its stride was, so that thinning hides no divergence.
    """
    (draws, stats), dims, over = run, graph.named_vars_to_dims, ("chain", "draw")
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
        data.name: (dims.get(data.name) or [f"{data.name}_index"] * data.ndim, data.get_value())
        for data in graph.data_vars
        if data.name != READINGS
    }
    library = "pymc" if "tree_depth" in stats else "nutpie"
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(variables, coords | labels, attrs={"inference_library": library}),
            "sample_stats": xr.Dataset(kept | {"diverging": (over, diverging)}, coords, _errors(problem, run)),
            "constant_data": xr.Dataset(constants, coords={"unit": list(graph.coords["unit"])}),
        }
    )


def _errors(problem: Problem, run: Run) -> dict[str, float]:
    """For each approximation that the run used, the sd of its error in the log density."""
    errors = {"quadrature_error": problem.rough_error, "surrogate_error": run[1].attrs.get("surrogate_error")}
    return {name: error for name, error in errors.items() if error is not None}


@pymc_defaults()
def sample_posterior(
    problem: Problem, start: Mapping[str, float], seed: int, settings: dict[str, Any], retry: bool
) -> Posterior:
    """Sample from near `start`. `settings` are `draws`, `tune`, `chains` and `target_accept`.

    With few units, an sd between them is poorly known, and a run now and then just fails the diagnosis. With `retry`,
    runs with smaller steps are added until it passes, and thinned to the draws asked for. The first is dropped if it
    diverged more than rarely.
    """
    graph = build_graph(problem, model=None)  # not a part of any model that the user has open
    starts = [_start(problem, params) for params in (start, *problem.rival_starts())]
    sample, notes = _choose_sampler(problem, graph, starts)

    def judged(runs: list[Run]) -> Posterior:
        tree = _tree(problem, graph, _joined(runs), len(runs))
        return Posterior(problem.model, problem.data, tree, notes=(), record={})

    runs = [sample(seed, **settings)]
    found, total = judged(runs), settings["chains"] * settings["draws"]
    figures = found.diagnose().figures
    r_hat, divergences, ess = figures["r_hat"], figures["divergences"], min(figures["ess_bulk"], figures["ess_tail"])
    is_near = total >= _FULL_RUN and r_hat < 1.1 and ess > 25 and divergences < 10 * MOST_DIVERGENT * total
    if retry and is_near and not found.diagnose().ok:
        is_kept = divergences <= MOST_DIVERGENT * total / _MOST_RUNS
        runs, accept = runs * is_kept, max(settings["target_accept"], 0.95 if is_kept else 0.99)
        while len(runs) < _MOST_RUNS and not found.diagnose().ok:
            runs.append(sample(seed + 2**32 * (len(runs) + 1), **settings | {"target_accept": accept}))
            found = judged(runs)
        text = (
            f"A first run fell short, with R-hat {r_hat:.3f}, ESS {ess:.0f} and {divergences} divergences. These draws "
            f"are from {'it and ' * is_kept}{len(runs) - is_kept} more, with target_accept={accept:g}."
        )
        notes.append(Note("retried", Severity.REMARK, text))
    switches = ({} if retry else {"retry": False}) | ({"exact": True} if problem.is_exact else {})
    errors = {name: float(f"{error:.2g}") for name, error in found.idata["sample_stats"].attrs.items()}
    posterior = complete(problem, found.idata, seed, {"sampler": settings | switches | errors}, notes, start)
    posterior._mixing = found._mixing  # R-hat and ESS are of the same draws, and slow to compute
    return posterior
