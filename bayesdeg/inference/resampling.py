"""Refits to resampled units, or to readings simulated from the estimate."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.errors import FitError, InputError, require_choice, require_count
from bayesdeg.core.notes import Note, Severity
from bayesdeg.inference.parallel import Executor, require_executor, run_batches
from bayesdeg.inference.point.estimators import estimate
from bayesdeg.inference.point.mle import maximise_from, step_scales
from bayesdeg.inference.problem import Problem, resolve_seed
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.results.mle_fit import MLEFit, Replicates

if TYPE_CHECKING:
    from bayesdeg.families.base.model import Model

KINDS = ("bootstrap", "subsample", "parametric")
SUBSAMPLE_SHARE = 0.632


def _strata(problem: Problem) -> tuple[list[Ints], list[str]]:
    """The groups of units within which to resample, and a note if the levels had to be pooled."""
    levels, lots = problem.levels(), problem.clusters()
    everyone, what = (np.arange(len(problem.units)), "units") if lots is None else (np.unique(lots), "lots")
    if len(everyone) < 3:
        raise InputError(
            f'{len(everyone)} {what} are too few to resample. Use resample("parametric") or the posterior.'
        )
    if lots is not None:
        return [everyone], [
            Note("resampling", Severity.CAUTION, "Whole lots were resampled, since the units of a lot are alike.")
        ]
    groups = [] if levels is None else [everyone[levels == level] for level in np.unique(levels)]
    if groups and min(map(len, groups)) >= 3:
        return groups, []
    cause = "A stress level has fewer than three units" if groups else "Stress changes within units"
    return [everyone], [Note("resampling", Severity.CAUTION, f"{cause}, so all units were pooled for resampling.")]


def _subsample_size(units: int) -> int:
    return round(SUBSAMPLE_SHARE * units)


def _weights(kind: str, strata: list[Ints], rng: np.random.Generator) -> Floats:
    replace = kind == "bootstrap"
    chosen = [rng.choice(group, len(group) if replace else _subsample_size(len(group)), replace) for group in strata]
    return np.bincount(np.concatenate(chosen), minlength=sum(map(len, strata))).astype(float)


def _refit_batch(
    model: Model,
    data: Any,
    params: dict[str, float],
    estimator: tuple[str, dict[str, Any]] | None,
    kind: str,
    seed: int,
    replicates: Sequence[int],
) -> list[Floats | None]:
    """Each replicate's z, or None where the refit failed. With no `estimator`, the likelihood is maximised."""
    problem: Problem = model.problem(data)
    space, theta = problem.space, problem.theta(params)
    z = space.locate(params)
    strata = [] if kind == "parametric" else _strata(problem)[0]
    scales = step_scales(problem, z)
    refits: list[Floats | None] = []
    for replicate in replicates:
        rng = np.random.default_rng([seed, replicate])
        if kind == "parametric":
            other = problem.resampled(y=problem.draw(theta, problem.layout, problem.reals, problem.times, rng))
        else:
            weights, lots = _weights(kind, strata, rng), problem.clusters()
            other = problem.resampled(weights=weights if lots is None else weights[lots])
        refit = None
        with contextlib.suppress(InputError, FitError):
            if problem.identified(other.weights):
                found = (
                    estimate(other, estimator[0], resolve_seed(rng), estimator[1])
                    if estimator
                    else maximise_from(other, z, scales)
                )
                other.check_estimate(space.params(found.z))
                refit = space.folded(found.z) if found.converged else None
        refits.append(refit)
    return refits


def resample(
    fit: MLEFit, problem: Problem, kind: str, n: int, seed: Any, executor: Executor, cores: int | None, widen: bool
) -> Replicates:
    kind, n, seed = require_choice("kind of resampling", kind, KINDS), require_count("n", n, 2), resolve_seed(seed)
    executor = require_executor(executor, cores)
    strata, notes = ([], []) if kind == "parametric" else _strata(problem)
    work = functools.partial(_refit_batch, problem.model, problem.data, fit.params, fit.own_estimator, kind, seed)
    refits = [z for z in run_batches(work, range(n), executor) if z is not None]
    if len(refits) < 2:
        raise FitError(f"{n - len(refits)} of {n} {kind} refits failed. Use the posterior, or a simpler model.")
    space, points = problem.space, np.array(refits)
    at_limit = (np.abs(points[:, :, None] - space.limits) < 1e-6).any(axis=2) | (space.is_sd & (points < 1e-2))
    on_bound = {p.name: int(count) for p, count in zip(space.free, at_limit.sum(axis=0), strict=True) if count}
    if on_bound:
        counts = ", ".join(f"{name} in {count}" for name, count in on_bound.items())
        notes.append(
            Note(
                "resampling",
                Severity.CAUTION,
                f"Some of the {len(refits)} refits are on a bound: {counts}. They are kept.",
            )
        )
    widening = 1.0
    if kind == "subsample" and widen:
        taken = sum(_subsample_size(len(group)) for group in strata)
        centre = space.locate(fit.params)
        widening = math.sqrt(taken / (sum(map(len, strata)) - taken))
        points = centre + widening * (points - centre)
        points = np.where(space.is_sd, np.maximum(points, np.minimum(refits, 1e-3)), points)
    interval = kind if widen or kind != "subsample" else "subsample, not widened"
    record = {
        "interval": interval,
        "n": n,
        "failed": n - len(refits),
        "on_bound": on_bound,
        "seed": seed,
        "widening": widening,
    }
    return Replicates(space.draws(points), record, notes)
