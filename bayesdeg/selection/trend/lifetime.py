"""Lives of new units: the trend gives the median's, and a model of the readings gives how units scatter about it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.core.draws import count_of, take, thinning
from bayesdeg.core.errors import InputError
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.clock import Clock
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.results.protocol import Draws
from bayesdeg.selection.trend.course import Course, each_interpolated

ROW = "trend"  # the parameter that holds a draw's place among the trend's
_SCORES = np.array([-4.0, -3, -2.326, -1.645, -1.282, -0.674, 0, 0.674, 1.282, 1.645, 2.326, 3, 4])
_MEDIAN = len(_SCORES) // 2
_MOST_DRAWS = 256  # of the scatter
_SLOPES = (0.25, 2.0)  # the least and the most by which the trend may stretch the model's ln time beyond the data
_FAR = 300.0  # in ln time
_ERROR = 0.002  # of interpolating

type OwnLives = Callable[[Draws, float, Stress, Floats], tuple[Floats, dict[str, Any]]]  # at fractions p; and attrs


def rows_of(draws: Draws) -> Ints:
    return np.round(draws[ROW]).astype(np.int64)


def _logs(times: Floats) -> Floats:
    return np.log(np.clip(times, np.exp(-_FAR), np.exp(_FAR)))


class TrendLifetime:
    """Each draw's ln dose at failure, at the normal `_SCORES`.

    The model's ln time is mapped onto the trend's ln dose by a line through two points: where the median unit gets to
    the end of the data, and where it fails. Outside them the map is a shift. So lives within the data stay there.
    """

    def __init__(
        self,
        course: Course,
        threshold: float,
        draws: Draws,
        of_model: OwnLives,
        may_go_back: bool,
    ) -> None:
        """A unit whose true path `may_go_back` fails when that first touches the threshold."""
        self.schedule, self._clock = course.schedule, course.clock
        gains = np.median(course.clock.rates, axis=0) * np.minimum(
            self.schedule.durations, self.schedule.begins[-1] + 1
        )
        stress = {name: levels.item(gains.argmax()) for name, levels in self.schedule.stress.items()} or None
        draws = take(draws, thinning(count_of(draws), _MOST_DRAWS))
        lives, attrs = of_model(draws, threshold, stress, ndtr(_SCORES))  # it refuses a threshold on the wrong side
        self.attrs = attrs | {"why_endless": "the path may level off short of the threshold"}

        start, seen = np.median(course.at(np.array([0.0, 1.0])), axis=0)
        goal, at_end = course.change_of(threshold), np.full(len(lives), np.nan)
        if start < seen < goal and (value := float(course.value_of(seen))) != threshold:
            at_end = self._median_lives(of_model, draws, value, stress)
        for nearer in (min(seen, goal), (start + min(seen, goal)) / 2):  # for a model that levels off too soon
            if np.isfinite(lives[:, _MEDIAN]).mean() < 0.5 and nearer > start:
                lives = of_model(draws, float(course.value_of(nearer)), stress, ndtr(_SCORES))[0]
                at_end = np.full(len(lives), np.nan)
        usable = np.flatnonzero(np.isfinite(lives[:, _MEDIAN]) & (lives[:, _MEDIAN] > 0))
        own = np.resize(usable if len(usable) else np.arange(len(lives)), len(course.changes))
        goals = np.array([seen, goal]) - (course.overshoot(goal) if may_go_back else 0.0)
        doses = np.hsplit(course.doses_to(goals), 2)
        self._logs = self._mapped(lives[own], at_end[own, None], *doses)

    @staticmethod
    def _median_lives(of_model: OwnLives, draws: Draws, value: float, stress: Stress) -> Floats:
        try:
            return of_model(draws, value, stress, np.array([0.5]))[0][:, 0]
        except InputError:  # by the model, the paths start beyond that value
            return np.full(count_of(draws), np.nan)

    @staticmethod
    @np.errstate(invalid="ignore", divide="ignore")
    def _mapped(lives: Floats, at_end: Floats, end_dose: Floats, dose: Floats) -> Floats:
        logs = _logs(lives) - _logs(lives[:, [_MEDIAN]])
        span, own_span = _logs(lives[:, [_MEDIAN]]) - _logs(at_end), _logs(dose) - _logs(end_dose)
        is_apart = (span > 0) & (own_span > 0) & (end_dose > 0)
        slope = np.where(is_apart, own_span / span, 1.0).clip(*_SLOPES)
        between = logs.clip(-np.where(is_apart, np.minimum(span, own_span / slope), 0.0), 0)
        found = np.where(np.isinf(lives) & (_SCORES > 0), _FAR, _logs(dose) + logs + (slope - 1) * between)
        return np.maximum.accumulate(found, axis=1) + 1e-9 * _SCORES

    def _own(self, draws: Draws) -> tuple[Floats, Clock]:
        rows = rows_of(draws)
        return self._logs[rows], replace(self._clock, rates=self._clock.rates[rows])

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        logs, clock = self._own(draws)
        return ndtr(each_interpolated(np.log(np.maximum(clock.at(times), 1e-100)), logs, _SCORES)), _ERROR

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        logs, clock = self._own(draws)
        found = each_interpolated(ndtri(p), np.broadcast_to(_SCORES, logs.shape), logs)
        lives = clock.time_of(
            np.where(np.abs(found) < 60, np.exp(found.clip(max=60)), np.where(found > 0, np.inf, 0.0))
        )
        return np.where(lives > self.schedule.end, np.inf, lives), _ERROR
