"""Judging candidates by how they extrapolate: each is fitted to part of the test, and predicts the rest.

It works on each level's mean path, so that a few dozen candidates can be tried several times over in seconds.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.core.progress import stage
from bayesdeg.families.base.model import Model
from bayesdeg.inference.point.estimators import estimate
from bayesdeg.laws.profile import Profile, Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.protocol import Draws
from bayesdeg.selection.default import hidden
from bayesdeg.selection.default.hidden import WHOLE, Split
from bayesdeg.selection.default.weighing import Scores

SHARES = (0.7, 0.49)  # of the test that is shown; as they are powers of one share, a backtest can reuse their fits
_LEAST_TIMES = 2  # after time zero
_LEAST_CHANGE = 0.25  # of the largest at any level; a level that has hardly moved is mostly noise
_MOST_ERROR = 3.0  # times a level's change
_FURTHER = 3.0  # times the length of the test, at which the candidates are told apart
_COPIES = 2  # of each mean path, so that a curve may have as many parameters as there are times
_LOG_TIMES = np.sinh(np.linspace(-3.5, 4, 400))  # about the end of the test

type Fit = tuple[Any, Draws]  # a resolved model, and a point estimate


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    model: Model
    size: int  # the parameters of its mean path
    levels_off: bool = False
    on_means: bool = True  # by least squares on the mean paths; otherwise by maximum likelihood on the readings


class Screen:
    """One test's levels, with each candidate's fit to each part, made when first asked for."""

    def __init__(self, data: Readings, columns: Sequence[str], candidates: Sequence[Candidate], direction: str) -> None:
        self.data, self.levels, self.candidates = data, hidden.levels_of(data, columns), candidates
        self.start, self.sign = hidden.start_of(self.levels), -1 if direction == "down" else 1
        self._means = hidden.mean_paths(self.levels).to_frame(stress_rows=True)
        self.fit: Callable[[Candidate, Split], Any] = functools.cache(self._fit)
        self.shown: Callable[[Split, bool], Readings] = functools.cache(self._shown)
        self.error: Callable[[Candidate, Split, Split], float] = functools.cache(self._error)
        self.scores: Callable[[Split], Scores] = functools.cache(self._scores)
        self.paths: Callable[[Candidate, Split], list[Floats] | None] = functools.cache(self._paths)

    def times(self, place: int, split: Split) -> NDArray[np.bool_]:
        """Which of a level's times are shown."""
        level = self.levels[place]
        return (level.means.index.to_numpy() <= split.share * level.end * (1 + 1e-9)) & (place != split.without)

    def _shown(self, split: Split, means: bool) -> Readings:
        if means:
            places = self._means["unit"].astype(int)
            ends = split.share * np.array([level.end for level in self.levels])[places] * (1 + 1e-9)
            is_unaged = (self._means["time"] == 0) & self.data.is_destructive
            rows = self._means[(self._means["time"] <= ends) & ((places != split.without) | is_unaged)]
            return Readings(pd.concat(rows.assign(unit=rows["unit"] + "'" * copy) for copy in range(_COPIES)))
        return split.shown(self.data, self.levels)

    def _fit(self, candidate: Candidate, split: Split) -> Fit | None:
        try:
            problem = candidate.model.problem(self.shown(split, candidate.on_means))
            if candidate.on_means and problem.counts.sum() < _COPIES * candidate.size:
                return None
            space = problem.space
            z = space.search_point(problem.starts()[0]) if candidate.on_means else estimate(problem, "auto", 0, {}).z
        except (InputError, FitError):
            return None
        return problem.model, space.draws(z[None])

    def _paths(self, candidate: Candidate, split: Split) -> list[Floats] | None:
        if (fit := self.fit(candidate, split)) is None:
            return None
        return [mean_path(fit, level.means.index.to_numpy(), level.stress) for level in self.levels]

    def backtests(self, split: Split) -> Iterator[Split]:
        """The smaller parts, from which the rest of this one is predicted."""
        places = [place for place in range(len(self.levels)) if place != split.without]
        counts = [self._count(split)]
        for smaller in (Split(round(split.share * share, 4), split.without) for share in SHARES):
            most = max((self.times(place, smaller) & (self.levels[place].means.index > 0)).sum() for place in places)
            if most >= _LEAST_TIMES and (count := self._count(smaller)) not in counts:
                counts.append(count)
                yield smaller
        if split.without is None:
            yield from Split.of_mildest(self.levels, split.share)

    def _count(self, split: Split) -> int:
        return sum(int(self.times(place, split).sum()) for place in range(len(self.levels)))

    def _error(self, candidate: Candidate, fitted: Split, whole: Split) -> float:
        """The mean square error at the times of `whole` that `fitted` hides, or at all if it hides none.

        It is relative to each level's change.
        """
        return np.nan if (paths := self.paths(candidate, fitted)) is None else self._error_of(paths, fitted, whole)

    def misfit(self, fit: Fit) -> float:
        """The root mean square error of any fit, on the whole test."""
        paths = [mean_path(fit, level.means.index.to_numpy(), level.stress) for level in self.levels]
        return float(np.sqrt(self._error_of(paths, WHOLE, WHOLE)))

    def _error_of(self, paths: list[Floats], fitted: Split, whole: Split) -> float:
        seen = [self.times(place, whole) for place in range(len(self.levels))]
        means = [level.means.to_numpy() for level in self.levels]
        changes = [np.abs(mean[own] - self.start).max(initial=0.0) for mean, own in zip(means, seen, strict=True)]
        errors, weights = [], []
        for place, (level, change) in enumerate(zip(self.levels, changes, strict=True)):
            scored = seen[place] & (~self.times(place, fitted) | (fitted == whole))
            errors.append((paths[place] - means[place])[scored] / max(change, _LEAST_CHANGE * max(changes), 1e-300))
            weights.append(level.means.index.to_numpy()[scored] / max(level.end, 1e-300) + 0.1)  # late ones count most
        if not sum(map(len, errors)):  # the level that was hidden has no reading in this part
            return np.nan
        bounded = np.minimum(np.nan_to_num(np.abs(np.concatenate(errors)), nan=np.inf), _MOST_ERROR)
        return float(np.average(bounded**2, weights=np.concatenate(weights)))

    def usable(self, split: Split) -> list[Candidate]:
        return [candidate for candidate in self.candidates if self.fit(candidate, split)]

    def _scores(self, split: Split) -> Scores:
        """Of the `usable` candidates: the error in this part, and in each of its backtests."""
        usable = self.usable(split)
        splits = (split, *self.backtests(split)) if len(self.candidates) > 1 else (split,)
        with stage("backtests", len(usable)) as tried:
            errors = np.array(
                [[self.error(one, smaller, split) for smaller in splits] for one in tried.counting(usable)]
            )
        sizes, levels_off = np.array([(one.size, one.levels_off) for one in usable]).T
        return Scores(errors, sizes, levels_off, self._further_lives(split))

    def _further_lives(self, split: Split) -> Floats:
        """ln of when each gets to where the middle one would be, if the test of the harshest level went on."""
        level, usable = max(self.levels, key=lambda level: self.sign * level.means.iloc[-1]), self.usable(split)
        later = np.array([_FURTHER * split.share * level.end])
        ends = np.nan_to_num([mean_path(self.fit(one, split), later, level.stress)[0] for one in usable], nan=np.inf)
        errors = np.array([self.error(one, split, split) for one in usable])
        return self.log_lives(usable, split, np.median(ends[errors <= np.median(errors)]), level.stress)

    def closest(self, split: Split) -> Fit:
        return self.fit(min(self.usable(split), key=lambda one: self.error(one, split, split)), split)

    def log_lives(self, candidates: Sequence[Candidate], split: Split, threshold: float, stress: Stress) -> Floats:
        """ln of the time at which each one's typical path reaches the threshold."""
        logs = np.log(max(level.end for level in self.levels)) + _LOG_TIMES
        stress = stress.repeated() if isinstance(stress, Profile) else stress
        paths = np.array([mean_path(self.fit(one, split), np.exp(logs), stress) for one in candidates])
        past = np.maximum.accumulate(np.nan_to_num(self.sign * (paths - threshold), nan=1e300).clip(max=1e300), axis=1)
        return np.array([np.interp(0.0, row, logs, left=-np.inf, right=np.inf) for row in past])


def mean_path(fit: Fit, times: Floats, stress: Stress) -> Floats:
    with np.errstate(all="ignore"):
        return fit[0].typical_paths(fit[1], times, stress).mean(axis=0)
