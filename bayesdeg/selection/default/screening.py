"""A quick ranking of the candidates for the model of the readings, by least squares on each level's mean path."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.families.base.model import Model
from bayesdeg.inference.point.estimators import estimate
from bayesdeg.laws.profile import Profile, Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.protocol import Draws
from bayesdeg.selection.default import hidden

_LEAST_CHANGE = 0.25  # of the largest at any level; a level that has hardly moved is mostly noise
_MOST_ERROR = 3.0  # times a level's change
_COPIES = 2  # of each mean path, so that a curve may have as many parameters as there are times
_LOG_TIMES = np.sinh(np.linspace(-3.5, 4, 400))  # about the end of the test

type PointFit = tuple[Any, Draws]  # a resolved model, and a point estimate


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    model: Model
    size: int  # the parameters of its mean path
    levels_off: bool = False
    on_means: bool = True  # by least squares on the mean paths; otherwise by maximum likelihood on the readings


class Screen:
    """One test's levels, with each candidate's fit, made when first asked for."""

    def __init__(self, data: Readings, columns: Sequence[str], candidates: Sequence[Candidate], direction: str) -> None:
        self.data, self.levels, self.candidates = data, hidden.levels_of(data, columns), candidates
        self.cautions: list[str] = []  # of candidates that were left out
        self.start, self.sign = hidden.start_of(self.levels), -1 if direction == "down" else 1
        rows = hidden.mean_paths(self.levels).to_frame(stress_rows=True)
        self._means = Readings(pd.concat(rows.assign(unit=rows["unit"] + "'" * copy) for copy in range(_COPIES)))
        self.fit: Callable[[Candidate], Any] = functools.cache(self._fit)
        self.error: Callable[[Candidate], float] = functools.cache(lambda one: self.misfit(self.fit(one)))

    def _fit(self, candidate: Candidate) -> PointFit | None:
        try:
            problem = candidate.model.problem(self._means if candidate.on_means else self.data)
            if candidate.on_means and problem.counts.sum() < _COPIES * candidate.size:
                return None
            space = problem.space
            z = space.search_point(problem.starts()[0]) if candidate.on_means else estimate(problem, "auto", 0, {}).z
        except (InputError, FitError):
            return None
        return problem.model, space.draws(z[None])

    @property
    def usable(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if self.fit(candidate)]

    def misfit(self, fit: PointFit) -> float:
        """The root mean square error of the mean paths, relative to each level's change. Late times count most."""
        changes, errors, weights = [np.abs(level.means - self.start).max() for level in self.levels], [], []
        for level, change in zip(self.levels, changes, strict=True):
            times, scale = level.means.index.to_numpy(), max(change, _LEAST_CHANGE * max(changes), 1e-300)
            errors.append((_mean_path(fit, times, level.stress) - level.means.to_numpy()) / scale)
            weights.append(times / max(level.end, 1e-300) + 0.1)
        bounded = np.minimum(np.nan_to_num(np.abs(np.concatenate(errors)), nan=np.inf), _MOST_ERROR)
        return float(np.sqrt(np.average(bounded**2, weights=np.concatenate(weights))))

    def typical_life(self, candidate: Candidate, threshold: float, stress: Stress) -> float:
        """When its typical path reaches the threshold: 0 if it starts past it, and infinite if it never does."""
        logs = np.log(max(level.end for level in self.levels)) + _LOG_TIMES
        path = _mean_path(
            self.fit(candidate), np.exp(logs), stress.repeated() if isinstance(stress, Profile) else stress
        )
        past = np.maximum.accumulate(np.nan_to_num(self.sign * (path - threshold), nan=1e300).clip(max=1e300))
        return float(np.exp(np.interp(0.0, past, logs, left=-np.inf, right=np.inf)))


def _mean_path(fit: PointFit, times: Floats, stress: Stress) -> Floats:
    with np.errstate(all="ignore"):
        return fit[0].typical_paths(fit[1], times, stress).mean(axis=0)
