"""Cautions that a multi-phase fit may need although it converged. All are judged at the maximum likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.core.notes import Note, Severity

if TYPE_CHECKING:
    from bayesdeg.families.phases.problem import PhaseProblem

_CLEAR_AIC = 10.0  # a change point can be placed to suit the noise, so AIC favours it more than it should
_CLOSE_MAXIMUM = 3.0  # in log-likelihood
_CLEAR_SCORE, _LEAST_CORRELATION = 4.0, 0.15
_MOST_QUADRATURE_ERROR = 0.01


def _aic(problem: PhaseProblem) -> float:
    return 2 * len(problem.space.free) + 2 * problem.maxima.found[0].loss


def _spare_phase(problem: PhaseProblem) -> Iterator[str]:
    """Whether the model does as well without its last phase, or without its first."""
    model, scales, rivals = problem.model, problem.model.time_scales, []
    for kept in dict.fromkeys([scales[:-1]] if model.fixed or model.change_times else [scales[:-1], scales[1:]]):
        simpler = model.replace(time_scales=kept, fixed={}, priors={})
        known = {name: value for name, value in model.fixed.items() if name in simpler.parameter_names}
        known |= {name: model.fixed[name] for name in model._stated if name in model.fixed}
        effects = {
            name: prior for name, prior in model.prior_overrides.items() if name in model.acceleration.supports()
        }
        try:
            rivals.append((_aic(simpler.replace(fixed=known, priors=effects).problem(problem.data)), kept))
        except (FitError, InputError):
            continue  # a model that cannot be fitted is no rival
    if rivals and min(rivals)[0] < _aic(problem) + _CLEAR_AIC:
        aic, kept = min(rivals)
        yield Note(
            "spare_phase",
            Severity.CAUTION,
            f"The data do not clearly show {len(scales)} phases: time_scales={list(kept)} fits nearly as well or "
            f"better (AIC {aic:.1f} against {_aic(problem):.1f}). Do not read the change point as a finding; what the "
            "extra phase does to the life may come from the priors or from chance.",
        )


def _rival_maxima(problem: PhaseProblem) -> Iterator[str]:
    found = [own for own in problem.maxima.found if own.loss < problem.maxima.found[0].loss + _CLOSE_MAXIMUM]
    if len(found) > 1:
        name = f"tau_mean_{problem.model.random_phases[0]}"
        means = problem.model.derived(problem.space.draws(np.array([own.z for own in found])))[name]
        listed = "; ".join(f"{-own.loss:.2f} with {name} = {mean:.4g}" for own, mean in zip(found, means, strict=True))
        yield Note(
            "rival_maxima",
            Severity.CAUTION,
            f"The likelihood has {len(found)} separate maxima of similar height ({listed}). A point estimate and its "
            "intervals describe only one of them.",
        )


def _misfit(problem: PhaseProblem, params: dict[str, float]) -> Iterator[str]:
    """A wrong shape shows as residuals that follow one another."""
    for k, own in problem.residuals(params).groupby("phase"):
        products = (own["residual"] * own.groupby("unit")["residual"].shift()).dropna()
        correlation = products.mean() / (own["residual"] ** 2).mean()
        if correlation > max(_CLEAR_SCORE / max(len(products), 1) ** 0.5, _LEAST_CORRELATION):
            yield Note(
                "phase_misfit",
                Severity.CAUTION,
                f"Phase {k} does not follow its time scale: successive residuals have a correlation of "
                f"{correlation:.2f}. The life may be further off than its interval says.",
                "Try another time scale or one more phase, or leave out readings long after failure.",
            )


def cautions(problem: PhaseProblem) -> Iterator[str]:
    params = problem.space.params(problem.maxima.found[0].z)
    if problem.model.random_phases:
        yield from _spare_phase(problem)
        yield from _rival_maxima(problem)
    yield from _misfit(problem, params)
    if not (error := problem.quadrature_error(params)) < _MOST_QUADRATURE_ERROR:
        text = f"A finer quadrature over the change points moves the maximum log-likelihood by {error:.2g}."
        yield Note("quadrature", Severity.OF_ONE_MODEL, text)
