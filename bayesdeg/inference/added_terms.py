"""Whether draws that a user hands back were sampled from the model's own graph, or from one that they added to."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesdeg.core.draws import thinning
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.settings import pymc_defaults
from bayesdeg.inference.priors import outside_names
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats

_DRAWS = 24
_AS_WRITTEN = "FAST_COMPILE"  # each graph runs a few times


@pymc_defaults()
def _own_log_density(problem: Problem, draws: xr.Dataset, effects: str) -> Floats | None:
    """That of the model's own graph, in a sampler's coordinates. None if the draws lack one of its variables."""
    import pytensor.tensor as pt

    from bayesdeg.inference.graph import build_graph

    graph, points = build_graph(problem, effects, model=None), {}
    for variable, value in zip(graph.free_RVs, graph.value_vars, strict=True):
        if variable.name not in draws:
            return None
        own = pt.as_tensor(draws[variable.name].transpose("sample", ...).to_numpy().astype(float))
        transform = graph.rvs_to_transforms[variable]
        points[value.name] = (transform.forward(own, *variable.owner.inputs) if transform else own).eval(
            mode=_AS_WRITTEN
        )
    density = graph.compile_logp(mode=_AS_WRITTEN)
    return np.array([density({name: own[row] for name, own in points.items()}) for row in range(draws.sizes["sample"])])


def _has_other_density(problem: Problem, groups: Mapping[str, xr.Dataset]) -> bool:
    """A `Potential` leaves no trace in the tree but in the log density that the sampler recorded."""
    posterior, stats = groups["posterior"], groups.get("sample_stats", xr.Dataset())
    name = next((name for name in ("lp", "logp") if name in stats), None)
    if name is None or set(posterior.attrs) == {"inference_library"}:  # `fit` samples in coordinates of its own
        return False
    draws = posterior.assign(recorded=stats[name]).stack(sample=("chain", "draw"))
    draws = draws.isel(sample=thinning(draws.sizes["sample"], _DRAWS))
    # An explicit graph's `path` is over the readings. That of lives has the same density as the integrated graph.
    is_explicit = any(str(name).rstrip("_") == "path" and own.ndim == 2 for name, own in draws.items())
    if (own := _own_log_density(problem, draws, "explicit" if is_explicit else "integrated")) is None:
        return True
    recorded = draws["recorded"].to_numpy()
    gap = min(np.ptp(own - recorded), np.ptp(own + recorded))  # NumPyro records its negative
    return bool(gap > 0.01 + 1e-5 * np.abs(own).max())


def added_terms(problem: Problem, groups: Mapping[str, xr.Dataset], part: str | None = None) -> list[str]:
    """A note if the graph had more in it than the model's own likelihood and priors, or if the model was a `part`."""
    others = [str(name) for name in groups.get("observed_data", ()) if name not in problem.observed]
    outside, observed = outside_names(problem.model), f" ({', '.join(others)})" * bool(others)
    if outside:
        text = (
            f"The prior of {' and '.join(outside)} is in your own graph. Lives include all that the graph says"
            f"{observed}. But that prior is not known here, so the model cannot be refitted, and neither `log_prior` "
            "nor a check of the priors covers it."
        )
    elif part or others or _has_other_density(problem, groups):
        what = "may have terms that are" if part and not others else "has a term or a prior that is"
        text = (
            f"The graph that was sampled {what} not the model's own{observed}. Lives include all of the graph, but "
            "refits, the checks of the priors, `log_prior` and a unit's remaining life know only the model."
        )
    else:
        return []
    return [Note("added_terms", Severity.REMARK, text)]
