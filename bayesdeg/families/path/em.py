"""The two-step method and EM for the path model, from Chen, Li and Xie (their appendix, and Algorithm 2).

The missing data are the units' rates. A random start and measurement error stay in the noise covariance, so both
methods cover them. The paper's closed form for σ is part of the numerical search here.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize

from bayesdeg.core.errors import FitError, InputError, require_count, require_number
from bayesdeg.families.path.kernels import likelihood as kernel
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.inference.point.local_search import curvature, descend
from bayesdeg.inference.point.mle import Estimate, maximise
from bayesdeg.numerics.jit import Floats

if TYPE_CHECKING:
    from bayesdeg.families.path.problem import PathProblem

_RATE = ("mu_a", "sigma_a")
_FREE_RATES = 1e8  # a spread of rates, in units of their mean, at which each unit's rate is its own


def _own_rates(problem: PathProblem, theta: Floats) -> Floats:
    """Each unit's generalised least-squares rate, Eq. 38, as a known rate."""
    theta = theta.copy()
    theta[kernel.SIGMA_A] = _FREE_RATES * theta[kernel.MU_A]
    effects = problem.unit_effects(theta)
    effects[:, kernel.RATE_VAR] = 0.0
    return effects


class _GivenRates(Likelihood):
    """The readings' expected log-likelihood given the rates' moments; with None, at each unit's best rate."""

    def __init__(self, problem: PathProblem, moments: Floats | None) -> None:
        super().__init__(problem)
        self._problem, self._moments = problem, moments

    def in_theta(self, theta: Floats) -> tuple[Floats, Floats]:
        problem, values, gradient = self._problem, np.empty(len(self.y)), np.empty(len(theta))
        moments = _own_rates(problem, theta) if self._moments is None else self._moments
        problem.kernel.evaluate(theta, self.y, self.weights, problem.layout, problem.reals, values, gradient, moments)
        gradient[[kernel.MU_A, kernel.SIGMA_A]] = 0.0
        return values, gradient


def _over(problem: PathProblem, z: Floats, names: Iterable[str]) -> Floats:
    """Limits that hold every parameter but these where it is."""
    moving = np.isin([parameter.name for parameter in problem.space.free], list(names))
    return np.where(moving[:, None], problem.space.limits, z[:, None])


def _rate_law(problem: PathProblem, means: Floats, variances: Floats | float) -> dict[str, float]:
    """mu_a and sigma_a from the units' rates: Eq. 25 and 26, or 42 and 43."""
    fixed = problem.model.fixed
    mean = fixed.get("mu_a", max(np.average(means, weights=problem.weights), 1e-9 * np.abs(means).max()))
    spread = np.sqrt(np.average((means - mean) ** 2 + variances, weights=problem.weights))
    return {"mu_a": mean, "sigma_a": fixed.get("sigma_a", spread)}


def _refuse_uncovered(problem: PathProblem, method: str) -> None:
    if problem.model.rate == "lognormal" or problem.model.correlated:
        what = "a lognormal rate" if problem.model.rate == "lognormal" else "a rate correlated with the start"
        raise InputError(f'Method "{method}" does not cover {what}. Use "auto".')
    if any(parameter.pivot for parameter in problem.space.free):
        raise InputError(
            f'Method "{method}" does not cover a knee, whose likelihood has kinks. Use "auto" or "terime".'
        )


def _two_step_obstacle(problem: PathProblem) -> str:
    model = problem.model
    obstacles = {
        "one rate for all units": model.rate == "fixed",
        "stress that changes within a unit": problem.levels() is None,
        "noise on the dose clock under stress": model.noise_clock == "dose" and bool(model.stress),
        "units with too few readings to have a rate and noise of their own": problem.counts.min() < 2
        or np.median(problem.counts) < 3,
    }
    return next((words for words, present in obstacles.items() if present), "")


def _two_step(problem: PathProblem) -> Floats:
    space, acceleration = problem.space, problem.model.acceleration
    alphas = [name for name in acceleration.supports() if name not in space.fixed]
    shape = {parameter.name for parameter in space.free} - {*_RATE, *alphas}
    starts = np.unique([space.search_point(start) for start in problem.starts() if "sigma_a" not in start], axis=0)
    found = [descend(_GivenRates(problem, None), z, _over(problem, z, shape), tolerance=1e-11) for z in starts]
    first = min(found, key=lambda minimum: minimum.loss)
    if not np.isfinite(first.loss):
        raise FitError('The two-step likelihood is zero at every starting point. Use method="auto".')
    params, levels = space.params(first.z), problem.unit_conditions()
    theta = problem.theta(params)
    speeds = _own_rates(problem, theta)[:, kernel.RATE_MEAN] * np.exp(theta[kernel.LOG_RATES :][levels])

    def second(values: Floats) -> tuple[float, dict[str, float]]:  # Eq. 41
        trial = params | dict(zip(alphas, values, strict=True))
        log_rates = problem.theta(trial)[kernel.LOG_RATES :][levels]
        rates = speeds / np.exp(log_rates)
        law = _rate_law(problem, rates, 0.0)
        spread = max(law["sigma_a"], 1e-12 * law["mu_a"])
        return problem.weights @ (np.log(spread) + log_rates + 0.5 * ((rates - law["mu_a"]) / spread) ** 2), trial | law

    values = np.array([params[name] for name in alphas])
    if alphas:
        values = minimize(
            lambda x: second(x)[0], values, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
        ).x
    return space.locate(second(values)[1])


def fit_two_step(problem: PathProblem, seed: int) -> Estimate:
    """First each unit's own rate, with the shape and the noise; then the stress law and the spread from those rates."""
    _refuse_uncovered(problem, "two_step")
    if obstacle := _two_step_obstacle(problem):
        raise InputError(f'Method "two_step" does not cover {obstacle}. Use "auto" or "em".')
    note = "The two-step estimate is not a maximum of the likelihood, and with few readings it understates H."
    return Estimate(_two_step(problem), converged=True, notes=(note,), is_maximum=False)


def _change(before: Mapping[str, float], after: Mapping[str, float]) -> float:
    return sum(abs(after[name] - value) / (abs(value) or 1.0) for name, value in before.items())


def fit_em(
    problem: PathProblem, seed: int, *, tolerance: float = 1e-4, iterations: int = 500, accelerate: bool = True
) -> Estimate:
    """Stop when the parameters' relative changes sum to less than `tolerance`; the paper's is 0.01.

    Where each rate is well known, plain EM can barely move beta or an alpha, which would move every rate with it. With
    `accelerate`, an iteration ends by maximising the likelihood itself over the mean path and the rates' law: the
    ECME of Liu and Rubin, which also never lowers the likelihood.
    """
    tolerance, iterations = require_number("tolerance", tolerance), require_count("iterations", iterations)
    _refuse_uncovered(problem, "em")
    space, likelihood = problem.space, Likelihood(problem)
    if problem.model.rate == "fixed" or space.fixed.get("sigma_a") == 0:
        found = maximise(problem)
        note = "With one rate for all units nothing is missing, so EM is a single maximisation."
        return Estimate(found.z, found.converged, (note,), {"iterations": 1, "trace": [-likelihood(found.z)[0]]})

    z = space.search_point(problem.starts()[0]) if _two_step_obstacle(problem) else _two_step(problem)
    spreads = space.is_sd
    z = np.where(spreads, np.maximum(z, 0.5), z)  # an sd of zero is a fixed point of EM
    names = {parameter.name for parameter in space.free}
    mean_path = names - {"sigma", "H", "sigma_eps"}
    trace, history, settled = [-likelihood(z)[0]], [space.params(z)], False
    scales: Any = None
    while len(trace) <= iterations and not settled:
        moments = problem.unit_effects(problem.theta(history[-1]))  # Eq. 22 and 23
        expected = _GivenRates(problem, moments)
        if scales is None:
            scales = 1 / np.sqrt(np.maximum(np.diag(curvature(expected, z, space.limits)), 1.0))
        best = descend(expected, z, _over(problem, z, names - {*_RATE}), scales, tolerance=1e-13).z
        trial = space.locate(
            space.params(best) | _rate_law(problem, *moments[:, [kernel.RATE_MEAN, kernel.RATE_VAR]].T)
        )
        if accelerate:
            trial = descend(likelihood, trial, _over(problem, trial, mean_path), tolerance=1e-13).z
        value = -likelihood(trial)[0]
        if not value > trace[-1]:  # only rounding is left
            settled = True
            break
        z = trial
        trace.append(value)
        history.append(space.params(z))
        settled = _change(*history[-2:]) < tolerance or (accelerate and trace[-1] - trace[-2] < 1e-10)
    gap = -descend(likelihood, z, space.limits).loss - trace[-1]
    notes = [f"EM stopped {gap:.2g} below the maximum log-likelihood. Lower `tolerance`, or raise `iterations`."]
    details = {"iterations": len(trace) - 1, "trace": trace, "history": history}
    return Estimate(z, bool(settled or gap < 0.01), tuple(notes[: gap > 0.01]), details)
