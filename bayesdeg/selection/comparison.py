"""The one comparison of models: of the same readings, each fitted or refused, and ranked by a score.

The default's searches, `compare_fits` and `leave_level_out` score maxima of the likelihood by AIC. `compare` and
`stack` score posteriors by leave-one-unit-out.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from bayesdeg.core.errors import BayesdegWarning, FitError, InputError
from bayesdeg.core.threads import MANY_READINGS, in_threads
from bayesdeg.families.base.model import Model
from bayesdeg.inference.parallel import Executor, one_by_one, run_batches
from bayesdeg.inference.point.mle import maximise_near
from bayesdeg.inference.problem import Problem
from bayesdeg.readings import Lives, Readings
from bayesdeg.results.mle_fit import MLEFit


def _scored(problem: Problem) -> dict[str, tuple[bytes, int]]:
    if not problem.kernel:  # a unit's row is all that is known of it
        return {unit: (y.tobytes(), 1) for unit, y in zip(problem.units, problem.y, strict=True)}
    rows = zip(problem.units, problem.times, problem.y, problem.counts, problem.group_sizes, strict=True)
    return {unit: (times[:count].tobytes() + y[:count].tobytes(), size) for unit, times, y, count, size in rows}


def same_readings(one: Problem, other: Problem) -> bool:
    """Whether two likelihoods are of the same readings. A model that takes a start as given leaves that one out."""
    return _scored(one) == _scored(other)


def require_same_readings(problems: Mapping[str, Problem]) -> None:
    for name, problem in problems.items():
        first, reference = next(iter(problems.items()))
        if not same_readings(reference, problem):
            raise InputError(
                f"{first!r} and {name!r} do not score the same readings ({reference.counts.sum()} and "
                f"{problem.counts.sum()}), so they cannot be compared. Use the same data, and give all the same "
                "`initial`: a reading at t = 0 that equals a numeric `initial` is not scored."
            )


def maximum(model: Model, data: Readings | Lives) -> MLEFit:
    """A candidate's maximum-likelihood fit. Its warnings stay in its notes, and one that stops short is an error."""
    with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
        fit = model.fit_mle(data, seed=0)
    if not fit.converged:
        raise FitError("the optimiser did not converge")
    return fit


def quick_maximum(model: Model, data: Readings, like: Sequence[MLEFit]) -> MLEFit:
    """Enough of a fit to rank a candidate: it has no interval and no notes. It also starts from the fits `like` it."""
    problem = model.problem(data)
    scale = getattr(model, "time_scale", None)
    rivals = [
        {
            name: own
            for name, own in fit._record["coordinates"].items()
            if name != "beta" or fit.model.time_scale == scale
        }
        for fit in like
    ]
    if not (found := maximise_near(problem, rivals)).converged:
        raise FitError("the optimiser did not converge")
    problem.check_estimate(params := problem.space.params(found.z))
    record = {"log_likelihood": problem.log_likelihood(params), "coordinates": problem.space.coordinates(params)}
    return MLEFit(problem.model, data, params=params, record=record | {"method": "auto", "converged": True})


def _attempt[C, F](fit: Callable[[C], F], catches: tuple[type[Exception], ...], candidate: C) -> F | Exception:
    try:
        return fit(candidate)
    except catches as error:
        return error


@dataclass
class Comparison[K, F]:
    """Candidates by key, each with its `fit`, or the error that says why it has none. The lowest `score` is best."""

    fit: Callable[[Any], F]
    score: Callable[[F], Any] = lambda fit: 0
    catches: tuple[type[Exception], ...] = (InputError, FitError)
    readings: int = 0  # that each is fitted to, if the fits may share the cores in threads
    fits: dict[K, F] = field(default_factory=dict)
    errors: dict[K, Exception] = field(default_factory=dict)

    def enter(self, candidates: Mapping[K, Any], executor: Executor = 1) -> Self:
        """Fit those that are new."""
        new = {key: one for key, one in candidates.items() if key not in self.fits and key not in self.errors}
        attempt, done = functools.partial(_attempt, self.fit, self.catches), len(self.fits) + len(self.errors)
        if executor == 1:
            text = f"Candidates {done + 1} to {done + len(new)}"
            with warnings.catch_warnings():  # each fit changes the filters, and threads may restore them out of turn
                found = in_threads(attempt, list(new.values()), text, self.readings >= MANY_READINGS)
        else:
            found = run_batches(one_by_one(attempt), list(new.values()), executor)
        for key, one in zip(new, found, strict=True):
            if isinstance(one, Exception):
                self.errors[key] = one
            else:
                self.fits[key] = one
        return self

    def ranked(self) -> list[F]:
        return sorted(self.fits.values(), key=self.score)


def by_aic(data: Readings | Lives) -> Comparison[Any, MLEFit]:
    """Of two models that fit equally well, the one with fewer parameters comes first."""
    return Comparison(functools.partial(maximum, data=data), lambda fit: (round(fit.aic, 4), fit.n_parameters))
