"""A tested product, in the terms in which two are compared: draws of the time that it takes to age so far."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import BayesdegWarning, InputError
from bayesdeg.families.life.model import LifeModel
from bayesdeg.laws.profile import Profile, Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Lives, Readings
from bayesdeg.readings.trend import shows_trend, trend
from bayesdeg.results.question import Question
from bayesdeg.selection.default import hidden
from bayesdeg.selection.default.answer import Answer
from bayesdeg.selection.default.ensemble import resolved_laws
from bayesdeg.selection.knowledge.pooling import column_in
from bayesdeg.selection.trend.trend import Trend

_DRAWS = 200  # of an earlier product
_FAR = 60.0  # in ln time: a life that is zero or endless is this far off

type Condition = dict[str, Any]


def steady(stress: Stress) -> Condition:
    """A constant stress; for a profile, its longest step."""
    if not isinstance(stress, Profile):
        return dict(stress or {})
    steps = stress.to_frame()
    return steps.drop(columns="duration").loc[steps["duration"].idxmax()].to_dict()


def _logs(lives: Floats) -> Floats:
    return np.log(np.clip(lives, np.exp(-_FAR), np.exp(_FAR)))


@dataclass(frozen=True, eq=False)
class Product:
    """A *share* is of the way from its start to its threshold. Failure times know only the share 1."""

    conditions: pd.DataFrame  # of each tested level
    progress: Floats  # of each: the share that it was seen to go, or its number of failures
    start: float  # NaN for failure times
    threshold: float
    lives: Callable[[Any, Stress, float], Floats]  # the draws, by the threshold, the stress and the fraction failed

    @property
    def of_lives(self) -> bool:
        return bool(np.isnan(self.start))

    @property
    def varied(self) -> list[str]:
        return [column for column, levels in self.conditions.items() if levels.nunique() > 1]

    def condition(self, level: Any) -> Condition:
        return {column: levels.iloc[level] for column, levels in self.conditions.items()}

    def by_distance(self, stress: Condition) -> Any:
        """Its levels, from the nearest to a stress to the furthest."""
        distances = np.zeros(len(self.progress))
        for column in self.varied:
            levels = self.conditions[column].to_numpy()
            apart = levels != stress[column] if levels.dtype.kind != "f" else (levels - stress[column]) / np.ptp(levels)
            distances += np.square(apart, dtype=float)
        return np.argsort(distances, kind="stable")

    def log_time(self, share: float, stress: Condition, p: float = 0.5) -> Floats:
        threshold = None if self.of_lives else self.start + share * (self.threshold - self.start)
        return _logs(self.lives(threshold, stress, p))

    def slopes(self, column: str, law: Any, ends: Any, stress: Condition) -> Floats:
        """How much ln life falls for each unit of the law's transform, between two levels of a stress."""
        share = 1.0 if self.of_lives else min(max(self.progress.min(), self.progress.max() / 3), 1.0)
        low, high = (self.log_time(share, stress | {column: float(level)}) for level in ends)
        return (low - high) / np.diff(law.transform(np.array(ends, dtype=float))).item()


def _tested(data: Any, columns: list[str]) -> tuple[pd.DataFrame, Floats, float]:
    """The levels' conditions; their failures or last typical readings; and the start."""
    if isinstance(data, Lives):
        frame = data.to_frame()
        stresses = data.stresses(columns, [name for name in columns if data.stress_column(name) in data.label_columns])
        failures = frame["count"] * np.isfinite(frame["upper"])
        if not columns:
            return pd.DataFrame(index=[0]), np.array([failures.sum()], dtype=float), np.nan
        by_level = failures.groupby([stresses[name] for name in columns]).sum()
        return by_level.index.to_frame(index=False), by_level.to_numpy(float), np.nan
    every = hidden.levels_of(data, columns)
    levels = [level for level in every if level.end > 0]
    conditions = pd.DataFrame([steady(level.group.stress) for level in levels], index=range(len(levels)))
    return conditions, np.array([level.path.iloc[-1] for level in levels]), hidden.start_of(every)


def product_of(answer: Answer, question: Question, data: Any = None) -> Product:
    """The product that an answer is about, with a draw for each that may be weighed. `data` are its own units."""
    conditions, ends, start = _tested(answer.data if data is None else data, list(answer.model.stress))

    def lives(threshold: Any, stress: Stress, p: float) -> Floats:
        if answer._trend and p == 0.5:
            return answer._trend.course(stress or None).lives(threshold)
        return answer._pool_lives(p, Question(threshold, stress or None))

    if np.isnan(start):
        return Product(conditions, ends, start, np.nan, lives)
    return Product(conditions, (ends - start) / (question.threshold - start), start, question.threshold, lives)


def _its_threshold(start: float, own_start: float, threshold: float) -> float:
    """The same share of the start, as for a capacity; or the same change, where paths start at about zero."""
    is_relative = abs(threshold - own_start) < abs(own_start) and start * own_start > 0
    return start * threshold / own_start if is_relative else start + threshold - own_start


def earlier_product(earlier: Any, data: Any, laws: Mapping[str, Any], threshold: Any, seed: int) -> Product:
    """From its own data alone, with the laws of the stresses that it varied. An `InputError` says why there is none."""
    columns = []
    for name in laws:
        try:
            earlier.stress_column(name)
        except InputError:
            continue
        column_in(earlier, name, data.stress_column(name))
        columns.append(name)
    conditions, ends, start = _tested(earlier, columns)
    own = {name: laws[name] for name in columns if conditions[name].nunique() > 1}

    def known(stress: Any) -> Stress:
        return {name: stress[name] for name in own} or None

    with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
        if isinstance(earlier, Lives):
            fit = LifeModel(stress=own).fit(earlier, seed=seed, draws=500, chains=2, progress=False)
            if not fit.diagnose().figures["r_hat"] < 1.05:
                raise InputError("its fit did not converge")

            def lives(_: Any, stress: Stress, p: float) -> Floats:
                return fit.life_draws(p, stress=known(stress)).to_numpy().ravel()[:: 1000 // _DRAWS]

            return Product(conditions, ends, start, np.nan, lives)
        its = _its_threshold(start, _tested(data, list(laws))[2], threshold)
        fitted = _trend_of(earlier, own, "up" if its > start else "down")
    return Product(
        conditions,
        (ends - start) / (its - start),
        start,
        its,
        lambda at, stress, _: fitted.course(known(stress)).lives(at),
    )


def _trend_of(earlier: Readings, laws: Mapping[str, Any], direction: str) -> Trend:
    frame = earlier.to_frame()
    if earlier.censoring.any():  # a limit says little of the typical reading where half of them are at one
        cells = [frame[name] for name in ("time", *map(earlier.stress_column, laws))]
        earlier = Readings(frame := frame[frame["censored"].fillna(0).ne(0).groupby(cells).transform("mean") < 0.5])
    if frame["time"].nunique() < 2 or not shows_trend(frame):
        raise InputError("its readings show no trend")
    if trend(frame, "fitted") != direction:
        raise InputError("its readings go the other way")
    return Trend.fit(earlier, resolved_laws(laws, earlier), direction, count=_DRAWS).as_fitted()
