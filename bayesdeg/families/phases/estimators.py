"""The multi-phase model's point estimators: the maxima of its likelihood, and the paper's genetic algorithm."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.core.space import Support
from bayesdeg.inference.point.genetic import evolve
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.inference.point.local_search import Minimum, descend, polish
from bayesdeg.inference.point.mle import Estimate
from bayesdeg.numerics.jit import Floats

if TYPE_CHECKING:
    from bayesdeg.families.phases.problem import PhaseProblem

_RIVAL = 6.0  # a maximum this close to the best, in log-likelihood, is kept
_VALLEY = 0.05  # two maxima are distinct if the likelihood dips this much between them
_SPIKE_HEIGHT = 100.0  # in log-likelihood: about what three readings on a curve can add before rounding stops them
_ROUGH_TOLERANCE, _MOST_PROMISING = 2.0, 3
_FEW_READINGS = 100
_SCAN = np.linspace(-1, 1, 41)
_MOST_ROUNDS = 200


@dataclass(frozen=True)
class Maxima:
    found: list[Minimum]  # the distinct local maxima that come near the best, best first
    converged: bool  # the best
    spiked: bool  # whether some searches ran off to an infinite likelihood, and were set aside


def _is_spike(problem: PhaseProblem, minimum: Minimum, converged: bool) -> bool:
    """Whether a phase's noise has collapsed onto a few readings, as a component of a normal mixture can."""
    params = problem.space.params(minimum.z)
    step = problem.longest_clock(params) / problem.counts.max()
    scatter = {
        k: np.hypot(params[f"sigma_{k}"] * step**0.5, params.get("sigma_eps", 0.0)) for k in problem.model.phases
    }
    k = min(scatter, key=lambda k: scatter[k])
    ratio = scatter[k] / max(*scatter.values(), 1e-300)

    def cost(share: float) -> float:
        """What the log-likelihood loses if that phase's noise is raised to this share of the largest."""
        return -minimum.loss - problem.log_likelihood(
            params | {f"sigma_{k}": share * max(scatter.values()) / step**0.5}
        )

    if converged:  # a noise of zero is harmless, unless the likelihood depends on it
        return bool(ratio < 1e-7) and cost(1e-6) > 1
    # On the way up. Ten times the noise costs about 2 for each reading that it bears on.
    return bool(ratio < 1e-3 or (ratio < 0.05 and cost(10 * ratio) < 12))


def _promising(problem: PhaseProblem, starts: Floats) -> Floats:
    """Local maxima under a rough quadrature: one point for each log-likelihood that comes near the best."""
    rough = Likelihood(problem.with_tolerance(_ROUGH_TOLERANCE))
    found = rough.maximise(list(starts), tolerance=1e-5)
    kept = [found[0]]
    for minimum in found[1:]:
        if kept[-1].loss + 0.3 < minimum.loss < found[0].loss + _RIVAL:
            kept.append(minimum)
    return np.array([minimum.z for minimum in kept[:_MOST_PROMISING]])


def find_maxima(problem: PhaseProblem) -> Maxima:
    likelihood, space = Likelihood(problem), problem.space
    starts = np.unique([space.search_point(start) for start in problem.starts()], axis=0)
    if problem.model.random_phases and problem.counts.sum() < _FEW_READINGS:  # more maxima, and cheaper searches
        starts = np.vstack([starts, np.random.default_rng(0).normal(np.tile(starts, (3, 1)), 0.7)])
    if len(problem.model.random_phases) > 1 or problem.is_one_change_in_many:
        starts = _promising(problem, starts)
    reached = [minimum for minimum in likelihood.maximise(list(starts), tolerance=1e-8) if np.isfinite(minimum.loss)]
    if not reached:
        raise FitError("The likelihood is zero at every starting point. Check the values in `fixed`, and `initial`.")

    def is_new(minimum: Minimum) -> bool:
        return not any(
            all(
                likelihood(z)[0] < max(minimum.loss, other.loss) + _VALLEY
                for z in np.linspace(space.folded(minimum.z), space.folded(other.z), 6)[1:-1]
            )
            for other, _ in kept
        )

    kept: list[tuple[Minimum, bool]] = []
    spike = np.inf
    for minimum in reached:
        if not kept or (minimum.loss < kept[0][0].loss + _RIVAL and is_new(minimum)):
            minimum, converged = polish(likelihood, minimum)
            if _is_spike(problem, minimum, converged):
                spike = min(spike, minimum.loss)
            elif is_new(minimum):
                kept = sorted([*kept, (minimum, converged)], key=lambda pair: pair[0].loss)
    if kept and np.isfinite(spike) and kept[0][0].loss - spike > _SPIKE_HEIGHT + problem.counts.sum():
        raise InputError(
            "A curve of the model passes exactly through many readings, so there is no scatter to estimate there. "
            "If they are rounded, set measurement_error=True and give sigma_eps in `fixed` (0.3 of the last digit)."
        )
    return Maxima([minimum for minimum, _ in kept] or reached[:1], bool(kept) and kept[0][1], spike < np.inf)


def maximise(problem: PhaseProblem, seed: int = 0) -> Estimate:
    """The best maximum of the likelihood with the change points integrated out. The seed changes nothing."""
    maxima = problem.maxima
    points = [problem.space.params(minimum.z) for minimum in maxima.found]
    details = {
        "maxima": [{"log_likelihood": -own.loss, **params} for own, params in zip(maxima.found, points, strict=True)],
        "quadrature_error": problem.quadrature_error(points[0]),
    }
    spike = (
        "The likelihood grows without limit where one phase's noise vanishes and its curve passes exactly through a "
        "few readings. That is no estimate, so the best ordinary maximum is given."
    )
    return Estimate(maxima.found[0].z, maxima.converged, (spike,) * maxima.spiked, details)


def rough_aic(problem: PhaseProblem) -> float:
    """AIC with each unit's change points held at their first guess. It only ranks models with as many phases."""
    space, guesser = problem.space, problem.guesser
    changes = guesser.own_changes(np.arange(len(problem.units)))
    z = space.search_point(problem.start_at(changes[guesser.sample]))
    is_held = np.array([p.name.startswith(("tau_", *problem.model.acceleration.supports())) for p in space.free])
    return (
        2 * len(z) + 2 * _maximise_given(problem, z, changes, np.where(is_held[:, None], z[:, None], space.limits)).loss
    )


def may_beat(problem: PhaseProblem, aic: float) -> bool:
    """Whether a rough search from any start finds a lower AIC than this."""
    rough, space = Likelihood(problem.with_tolerance(_ROUGH_TOLERANCE)), problem.space
    found = (rough.maximise([space.search_point(start)], tolerance=1e-4)[0] for start in problem.starts())
    return any(2 * len(space.free) + 2 * minimum.loss < aic for minimum in found)


def _maximise_given(problem: PhaseProblem, z: Floats, changes: Floats, box: Floats, tolerance: float = 1e-7) -> Minimum:
    return descend(_GivenChanges(problem, changes), z, box, tolerance=tolerance)


class _GivenChanges(Likelihood):
    """The likelihood at known change times, over (unit, change). Its gradient leaves out the stress effects."""

    def __init__(self, problem: PhaseProblem, changes: Floats) -> None:
        super().__init__(problem)
        self._given = functools.partial(problem.given_changes, changes=changes[None])

    def in_theta(self, theta: Floats) -> tuple[Floats, Floats]:
        gradient = np.zeros(len(theta))
        return self._given(theta[None], gradient=gradient)[0], gradient


def fit_gamma(
    durations: Floats, shape: float | None, scale: float | None, limits: tuple[float, float]
) -> dict[str, float]:
    """The maximum-likelihood shape and scale, where they are not given."""
    mean, mean_log = durations.mean(), np.log(durations).mean()

    def score(shape: float) -> float:
        return mean_log - np.log(scale or mean / shape) - digamma(shape)

    if shape is None:
        shape = limits[1] if score(limits[1]) >= 0 else limits[0] if score(limits[0]) <= 0 else brentq(score, *limits)
    return {"shape": shape, "scale": scale or mean / shape}


class _ProfileLikelihood:
    """The likelihood given a change point for each unit, over the shared parameters and those change points."""

    def __init__(self, problem: PhaseProblem) -> None:
        self.problem, space, model = problem, problem.space, problem.model
        self.planned = len(model.change_times)
        self.shared = np.array([not p.name.startswith("tau_") for p in space.free], dtype=bool)
        if problem.counts.min() < 2 * len(model.phases[self.planned :]):
            raise InputError(
                f'method="ga" gives every unit its own change points, so it needs two readings for each phase, and '
                f'unit {problem.units[problem.counts.argmin()]!r} has {problem.counts.min()} in all. Use method="auto".'
            )
        self.guess = problem.guesser.own_changes(np.arange(len(problem.units)))
        self.z = space.search_point(problem.start_at(self.guess[problem.guesser.sample]))
        # With fewer than two readings at either end, a phase could fit them exactly and the likelihood be unbounded.
        units = np.arange(len(problem.units))
        earliest = np.maximum(problem.times[:, 1], max(model.change_times, default=0.0))
        self.window = np.column_stack([earliest, problem.times[units, problem.counts - 3]])
        if model.random_phases and (self.window[:, 1] < earliest).any():
            raise InputError('method="ga" needs every unit to be read after the planned changes. Use method="auto".')

        # The guesses set the ranges. The noise is first fitted at the rough change points, as in the paper's step 4.
        noise = np.array([p.name.removeprefix("sigma_") in (*map(str, model.phases), "eps") for p in space.free])
        self.z = self.maximise(self.z, self.guess, np.where(noise[:, None], space.limits, self.z[:, None])).z
        self.z = space.folded(self.z)
        half_width = np.array([4.0 if p.name.startswith("mu_a") else 2.5 for p in space.free]) * self.shared
        self.box = np.clip(self.z[:, None] + np.outer(half_width, [-1, 1]), space.limits[:, :1], space.limits[:, 1:])
        for index, parameter in enumerate(space.free):
            if parameter.support is Support.SPREAD:
                vanishes = model.measurement_error or not noise[index]
                self.box[index, 0] = 0.0 if vanishes else parameter.to_search(parameter.from_search(self.z[index]) / 10)

    def values(self, zs: Floats, changes: Floats) -> Floats:
        """The log-likelihood over (row, unit)."""
        with np.errstate(all="ignore"):
            return self.problem.given_changes(self.problem.thetas(self.problem.space.values(zs), len(zs)), changes)

    def maximise(self, z: Floats, changes: Floats, box: Floats) -> Minimum:
        return _maximise_given(self.problem, z, changes, box, tolerance=1e-12)

    def decode(self, genes: Floats) -> tuple[Floats, Floats]:
        changes = np.tile(self.guess, (len(genes), 1, 1))
        own = genes[:, len(self.z) :].reshape(changes[..., self.planned :].shape)
        changes[..., self.planned :] = np.sort(own, axis=-1)
        return genes[:, : len(self.z)], changes

    def best_changes(self, z: Floats, changes: Floats) -> Floats:
        """Move each unit's change points in turn to the best of ever finer scans. Given z, units are independent."""
        zs, units = np.tile(z, (len(_SCAN), 1)), np.arange(len(changes))
        for change in range(self.planned, changes.shape[1]):
            for share in 0.25 ** np.arange(8):
                trials = np.tile(changes, (len(_SCAN), 1, 1))
                moved = changes[:, change] + share * np.outer(_SCAN, np.diff(self.window))
                trials[..., change] = np.clip(moved, *self.window.T)
                trials.sort(axis=-1)
                changes = trials[self.values(zs, trials).argmax(axis=0), units]
        return changes


def genetic(problem: PhaseProblem, seed: int, population: int = 80, generations: int = 1000) -> Estimate:
    """The paper's estimator: a change point for each unit by a genetic algorithm, and a gamma fitted to them."""
    if problem.model.stress:
        raise InputError('method="ga" is the paper\'s estimator, which has no stress law. Use method="auto".')
    problem = problem.unweighted()
    profile, space, model = _ProfileLikelihood(problem), problem.space, problem.model
    box = np.vstack([profile.box, np.repeat(profile.window, len(model.random_phases), axis=0)])
    found = evolve(
        lambda genes: -profile.values(*profile.decode(genes)).sum(axis=1),
        box,
        seed,
        initial=np.r_[profile.z, profile.guess[:, profile.planned :].ravel()],
        population=population,
        generations=generations,
    )
    # With a gene for every unit the search stalls short of the top, so it is finished by local steps.
    (z,), (changes,) = profile.decode(found.point[None])
    loss, converged = found.loss, False
    for _ in range(_MOST_ROUNDS):
        changes = profile.best_changes(z, changes)
        reached = profile.maximise(z, changes, profile.box)
        z, loss, converged = reached.z, reached.loss, bool(loss - reached.loss < 1e-3)
        if converged:
            break
    if not np.isfinite(loss):
        raise FitError('The profile likelihood is zero wherever the search went. Use method="auto".')

    params, durations = space.params(z), np.maximum(np.diff(changes, prepend=0.0), 1e-9 * problem.times.max())
    limits = next((p.limits for p in space.free if p.name.startswith("tau_shape")), (0.0, np.inf))
    for k in model.random_phases:
        known = model.fixed.get(f"tau_shape_{k}"), model.fixed.get(f"tau_scale_{k}")
        params |= {f"tau_{key}_{k}": value for key, value in fit_gamma(durations[:, k - 1], *known, limits).items()}
    notes = [
        f"This estimate is the best found of the paper's profile likelihood ({-loss:.2f}), in which every unit's "
        "change points are parameters. That is another quantity, and must not be ranked against any log-likelihood "
        "or AIC. The log-likelihood reported is the usual one at this estimate, which is not its maximum."
    ]
    hits = reached.at_limit() & profile.shared & (np.abs(z) > 1e-6)
    pressed = tuple(parameter.name for parameter, hit in zip(space.free, hits, strict=True) if hit)
    at_ends = np.isclose(changes[:, profile.planned :, None], profile.window[:, None], atol=0).any(axis=(1, 2))
    if at_ends.any():
        notes.append(
            f"For {at_ends.sum()} of {len(changes)} units a change point is at the end of the range searched, which "
            "runs from a unit's second reading to its third last."
        )
    details = {
        "profile_log_likelihood": -loss,
        "change_points": dict(zip(problem.units, changes.tolist(), strict=True)),
        "generations": found.generations,
    }
    options = {"population": population, "generations": generations}
    return Estimate(space.locate(params), converged, tuple(notes), details, pressed, is_maximum=False, options=options)
