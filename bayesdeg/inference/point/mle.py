"""Maximum likelihood by gradients from several starts, and what is reported of any point estimate."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesdeg.core.errors import FitError
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.core.space import Space
from bayesdeg.inference.information import information_notes
from bayesdeg.inference.point.flat import by_likelihood
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.inference.point.local_search import Minimum, covariance_root, curvature, polish
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.last_check.of_fit import objections_to_paths, reversed_stresses
from bayesdeg.results.mle_fit import MLEFit

_ASYMPTOTIC_DRAWS = 2048
WIDEST = 5.0  # the asymptotic sd given to a direction in which the likelihood is flat


@dataclass(frozen=True)
class Estimate:
    """What a point estimator returns."""

    z: Floats
    converged: bool
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)  # saved with the fit, so plain numbers and text only
    on_bound: tuple[str, ...] = ()  # the parameters that ended on a bound of this estimator's search
    is_maximum: bool = True  # if not, the Hessian gives no interval, and resampling repeats this estimator
    options: dict[str, Any] = field(default_factory=dict)  # the arguments with which resampling repeats it
    root: Floats | None = None  # R with RᵀR the covariance of z, if the estimator has one of its own


def _from_thinned(likelihood: Likelihood, thinned: Problem) -> Floats | None:
    """The maximum by Newton steps from that of a few weighted rows, and with their curvature.

    None unless it is well determined and inside the limits, and each step gains about what it should.
    """
    space, rough = likelihood.space, Likelihood(thinned)
    if not space.free or len(rough.smooth_regions()) > 1:
        return None
    z = rough.maximise([space.search_point(start) for start in thinned.starts()], tolerance=1e-8)[0].z
    root, expected = covariance_root(curvature(rough, z, space.limits), WIDEST), np.inf
    if np.linalg.norm(root, 2) > 1:
        return None
    for _ in range(12):
        loss, gradient = likelihood(z)
        gain = 0.5 * np.sum((root @ gradient) ** 2)
        if not (loss <= expected and np.isfinite(loss)):
            break
        if gain < 1e-9:
            return z
        z, expected = z - root @ root @ gradient, loss - gain / 2 + 1e-12 * abs(loss)
        if not ((space.limits[:, 0] < z) & (z < space.limits[:, 1])).all():
            break
    return None


def maximise(problem: Problem, seed: int = 0) -> Estimate:
    """Search from the problem's own starts, which are fixed, so the seed changes nothing."""
    likelihood = Likelihood(problem)
    if (thinned := problem.thinned()) and (z := _from_thinned(likelihood, thinned)) is not None:
        return Estimate(z, True)
    starts = np.unique([problem.space.search_point(start) for start in problem.starts()], axis=0)
    found = likelihood.maximise(list(starts), tolerance=1e-10)
    if not np.isfinite(found[0].loss):
        raise FitError("The likelihood is zero at every starting point. Check the values in `fixed`, and `initial`.")
    best, converged = polish(likelihood, found[0])
    return Estimate(best.z, converged)


def maximise_near(problem: Problem, rivals: Sequence[Mapping[str, float]]) -> Estimate:
    """A quick search that is good enough to rank a model: from its first start, and from like models' coordinates."""
    likelihood, first = Likelihood(problem), problem.starts()[0]
    starts = np.unique([problem.space.search_point(first | dict(own)) for own in ({}, *rivals)], axis=0)
    found = likelihood.maximise(list(starts), tolerance=1e-8)[0]
    best, converged = polish(likelihood, found) if np.isfinite(found.loss) else (found, False)
    return Estimate(best.z, converged) if converged else maximise(problem)


def step_scales(problem: Problem, z: Floats) -> Floats:
    """About one standard error in each variable, for `maximise_from`."""
    return 1 / np.sqrt(np.maximum(np.diag(curvature(Likelihood(problem), z, problem.space.limits)), 1.0))


def maximise_from(problem: Problem, z: Floats, scales: Floats) -> Estimate:
    """Refit quickly from z, for data much like those that gave it. `scales` are from `step_scales`."""
    likelihood = Likelihood(problem)
    best = likelihood.maximise([z], scales, tolerance=1e-10)[0]
    converged = bool(np.isfinite(best.loss))
    # A small gradient in units of the standard errors shows convergence, and saves the Hessian.
    if converged and np.abs(np.where(best.at_limit(), 0.0, scales * likelihood(best.z)[1])).max(initial=0.0) > 1e-2:
        best, converged = polish(likelihood, best)
    return Estimate(best.z, converged)


def _settle_on_bounds(likelihood: Likelihood, z: Floats, is_maximum: bool) -> tuple[Floats, list[str]]:
    """Set to zero each sd that the likelihood cannot tell from zero, and list the parameters on a bound."""
    space, loss = likelihood.space, likelihood(z)[0]
    z = space.folded(z)
    at_limit = Minimum(z, loss, space.limits).at_limit()
    for index in np.flatnonzero(space.is_sd):
        zeroed = np.where(np.arange(len(z)) == index, 0.0, z)
        if abs(likelihood(zeroed)[0] - loss) < 1e-6 or (is_maximum and likelihood(zeroed)[0] < loss):
            z, at_limit[index] = zeroed, True
    return z, [parameter.name for parameter, held in zip(space.free, at_limit, strict=True) if held]


def _narrow_zero_sds(likelihood: Likelihood, z: Floats, root: Floats) -> None:
    """Shrink `root`, in place, for each sd that is estimated as zero.

    The curvature there can vanish although the likelihood falls steeply nearby. So the 95% interval is cut back to
    where the log-likelihood has fallen by 1.96² / 2.
    """
    for index in np.flatnonzero(likelihood.space.is_sd & (z == 0)):
        loss, end, along = likelihood(z)[0], 1.96 * root[index, index], np.arange(len(z)) == index
        while end > 0.1 and likelihood(z + 0.9 * end * along)[0] > loss + 1.96**2 / 2:
            end *= 0.9
        root[index, index] = end / 1.96


@functools.cache
def _normal_points(size: int) -> Floats:
    from scipy.stats import qmc

    # Evenly spread points give steadier percentiles than random ones, and the same for every fit.
    return ndtri(qmc.Sobol(size, rng=0).random(_ASYMPTOTIC_DRAWS)) if size else np.empty((1, 0))


def _cautions(space: Space, on_bound: dict[str, float], vague: list[str]) -> Iterator[Note]:
    if held := ", ".join(f"{name} = {value:.4g}" for name, value in on_bound.items()):
        cure = "Asymptotic intervals are unreliable there: use the posterior or resample(), or try a simpler model."
        yield Note("on_bound", Severity.CAUTION, f"The estimate is on a bound for {held}. {cure}")
    if vague:
        text = f"The likelihood is nearly flat in {', '.join(vague)}, so the asymptotic intervals mean little."
        yield Note("asymptotic", Severity.CAUTION, f"{text} Use the posterior, or a simpler model.")
    if kinked := ", ".join(parameter.name for parameter in space.free if parameter.kinks or parameter.pivot):
        text = (
            f"The likelihood has kinks in {kinked}, and may have other modes that the asymptotic interval does not see."
        )
        yield Note("asymptotic", Severity.CAUTION, f"{text} Use the posterior or resample().")


def report_estimate(problem: Problem, estimate: Estimate, method: str, seed: int) -> MLEFit:
    """Add the asymptotic interval, and the cautions that the estimate calls for."""
    space, likelihood = problem.space, Likelihood(problem)
    z, on_bound = _settle_on_bounds(likelihood, estimate.z, estimate.is_maximum)
    on_bound = list(dict.fromkeys([*on_bound, *estimate.on_bound]))
    params = space.params(z)
    problem.check_estimate(params)
    root: Any = covariance_root(curvature(likelihood, z, likelihood.region_of(z)), WIDEST)
    _narrow_zero_sds(likelihood, z, root)
    vague = [
        parameter.name
        for parameter, sd in zip(space.free, np.linalg.norm(root, axis=1), strict=True)
        if sd > 0.6 * WIDEST and parameter.name not in on_bound
    ]
    notes = [*problem.notes, *estimate.notes, *objections_to_paths(problem.model, space.draws(z[None]), problem.data)]
    draws, root = None, root if estimate.is_maximum else estimate.root
    if root is None:
        vague = []
        notes.append(
            Note(
                "asymptotic",
                Severity.CAUTION,
                "This estimator has no asymptotic interval. Use resample(), which repeats it.",
            )
        )
    else:
        normal = _normal_points(len(z))
        if estimate.is_maximum and with_code(notes, "no_trend"):
            flat = [i for i, p in enumerate(space.free) if p.name in vague + on_bound and not space.is_sd[i]]
            draws = space.draws(by_likelihood(problem, z, root, normal, flat))
        else:
            draws = space.draws(z + normal @ root)
        notes += [*information_notes(problem, draws, sampled=False), *reversed_stresses(problem.model, draws)]
    notes += _cautions(space, {name: params[name] for name in on_bound}, vague)
    return MLEFit(
        problem.model,
        problem.data,
        params=params,
        draws=draws,
        notes=notes,
        record={
            "method": method,
            "seed": seed,
            "log_likelihood": problem.log_likelihood(params),
            "converged": estimate.converged,
            "on_bound": on_bound,
            "interval": "none" if draws is None else "asymptotic",
            "repeat": None if estimate.is_maximum else estimate.options,
            "details": estimate.details,
        },
    )
