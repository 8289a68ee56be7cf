"""SIMEX, as in section 4.2 of Hao, Yang and Bérenguer: add more error to the stress, refit, and extrapolate to none."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval
from scipy.optimize import minimize_scalar

from bayesdeg.core.errors import FitError, InputError, require_choice, require_count
from bayesdeg.core.prior import Prior
from bayesdeg.inference.parallel import Executor, require_executor, run_batches
from bayesdeg.inference.point.box_search import evolve_from
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.inference.point.local_search import covariance_root, curvature
from bayesdeg.inference.point.mle import WIDEST, Estimate, maximise, maximise_from, step_scales
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.intervals import as_points
from bayesdeg.results.protocol import Fittable

_DEGREES = {"linear": 1, "quadratic": 2, "rational": 2}


def _covariance(problem: Problem, z: Floats) -> Floats:
    likelihood = Likelihood(problem)
    root = covariance_root(curvature(likelihood, z, likelihood.region_of(z)), WIDEST)
    return root @ root


def _refit_batch(
    model: Fittable,
    data: Readings,
    changes: dict[str, Floats],
    naive: Floats,
    optimiser: str,
    seed: int,
    jobs: Sequence[tuple[float, int]],
) -> list[tuple[Floats, Floats] | None]:
    """For each (added variance, replicate): the estimate and its covariance, or None if the refit failed."""
    problem = model.problem(data).resampled(**changes)
    scales, refits = step_scales(problem, naive), []
    for added, replicate in jobs:
        # The same errors at every level of added variance, in mirrored pairs, give a smooth trend.
        rng, size = np.random.default_rng([seed, replicate // 2]), (-1) ** replicate * np.sqrt(added)
        noisier = problem.given({o.name: size * o.sd * rng.standard_normal(len(o.labels)) for o in problem.offsets})
        try:
            found = (
                evolve_from(noisier, seed + replicate, [naive])
                if optimiser == "ga"
                else maximise_from(noisier, naive, scales)
            )
        except FitError:
            found = Estimate(naive, converged=False)
        z = problem.space.folded(found.z)
        refits.append((z, _covariance(noisier, z)) if found.converged else None)
    return refits


def extrapolate(added: Floats, means: Floats, at: Floats, extrapolant: str) -> Floats:
    """Fit each column of `means` against the added variance, and give the fits over (`at`, column)."""
    if extrapolant != "rational":
        return np.asarray(polyval(at, polyfit(added, means, _DEGREES[extrapolant])), dtype=float).T

    def fitted(column: Floats, bend: float) -> tuple[float, Floats]:  # a + b·v / (1 + bend·v), which is a' + b'/(c + v)
        terms = polyfit(added / (1 + bend * added), column, 1)
        misses = terms[0] + terms[1] * added / (1 + bend * added) - column
        return float(misses @ misses), terms[0] + terms[1] * at / (1 + bend * at)

    def best(column: Floats) -> Floats:  # the bounds keep the pole clear of −1
        bend = minimize_scalar(lambda bend: fitted(column, bend)[0], bounds=(0, 0.75), options={"xatol": 1e-8}).x
        return fitted(column, bend)[1]

    return np.column_stack([best(column) for column in means.T])


def fit_simex(
    problem: Problem,
    seed: int,
    *,
    added: Sequence[float] = (0.5, 1.0, 1.5, 2.0),
    replicates: int = 20,
    extrapolant: str = "quadratic",
    optimiser: str = "ga",
    executor: Executor = None,
    cores: int | None = None,
) -> Estimate:
    """`added` are the extra error variances, as multiples of error_sd². The interval is Stefanski and Cook's."""
    if not problem.offsets or any(isinstance(offsets.sd, Prior) for offsets in problem.offsets):
        raise InputError('SIMEX needs a known error in a stress, such as bd.Arrhenius(error_sd=2, error_per="unit").')
    levels, replicates = np.union1d(0.0, as_points("added", added)), require_count("replicates", replicates, 2)
    degree = _DEGREES[require_choice("extrapolant", extrapolant, _DEGREES)]
    if levels[0] < 0 or len(levels) <= degree or not np.isfinite(levels).all():
        raise InputError(f"A {extrapolant} extrapolant needs at least {degree} positive values in `added`.")
    require_choice("optimiser", optimiser, ("ga", "gradient"))
    executor = require_executor(executor, cores)
    space, naive = problem.space, maximise(problem)
    centre = space.folded(naive.z)
    changes = {"weights": problem.weights, "y": problem.y}
    work = functools.partial(_refit_batch, problem.model, problem.data, changes, centre, optimiser, seed)
    jobs = [(level, replicate) for level in levels[1:] for replicate in range(replicates)]
    refits = run_batches(work, jobs, executor)

    # Variances, not sds, are extrapolated, as in the paper.
    powers = np.where(space.is_sd, 2.0, 1.0)
    means, variances = [centre**powers], [_covariance(problem, centre)]
    for index, level in enumerate(levels[1:]):
        good = [refit for refit in refits[index * replicates : (index + 1) * replicates] if refit is not None]
        if len(good) < max(2, replicates / 2):
            raise FitError(
                f"{replicates - len(good)} of {replicates} refits failed at added = {level:g}. Lower `added`."
            )
        points, covariances = map(np.array, zip(*good, strict=True))
        means.append(np.mean(points**powers, axis=0))
        # Information is averaged, so that one refit with a flat direction does not swamp the rest.
        variances.append(np.linalg.inv(np.linalg.inv(covariances).mean(axis=0)) - np.cov(points.T, ddof=0))

    def to_z(values: Floats) -> Floats:
        return np.clip(np.where(powers == 2, np.sqrt(np.maximum(values, 0)), values), *space.limits.T)

    grid = np.linspace(-1, levels[-1], 31)
    curve = to_z(extrapolate(levels, np.array(means), grid, extrapolant))
    polynomial = "linear" if degree == 1 else "quadratic"
    variance = extrapolate(levels, np.reshape(variances, (len(levels), -1)), grid[:1], polynomial).reshape(
        variances[0].shape
    )
    # An extrapolated covariance need not be positive definite. Give every direction at least the uncorrected variance.
    naive_root = np.linalg.cholesky(variances[0])
    ratios, vectors = np.linalg.eigh(np.linalg.solve(naive_root, np.linalg.solve(naive_root, variance).T))
    root = (naive_root @ vectors * np.sqrt(np.maximum(ratios, 1.0))).T

    failed = sum(refit is None for refit in refits)
    notes = [
        "SIMEX corrects error in the recorded stress. If the recorded set point is what the chamber aimed at, use "
        "the posterior."
    ]
    if failed:
        notes.append(f"{failed} of {len(refits)} SIMEX refits failed, and are left out.")
    details = {
        "added": levels.tolist(),
        "means": {name: column.tolist() for name, column in space.draws(to_z(np.array(means))).items()},
        "grid": grid.tolist(),
        "curves": {name: column.tolist() for name, column in space.draws(curve).items()},
        "failed": failed,
    }
    options = {
        "added": levels[1:].tolist(),
        "replicates": replicates,
        "extrapolant": extrapolant,
        "optimiser": optimiser,
    }
    converged = naive.converged and failed <= 0.05 * len(refits)
    return Estimate(
        curve[0], converged, tuple(notes), details, is_maximum=False, options=options | {"cores": 1}, root=root
    )
