"""A unit in service, by the trend: it goes on from where it stands, along the trend's path, at a pace of its own.

Units of the test that were read for longer are predicted in the same way from the same age. What they really did then
corrects the prediction, so a knee that they have shown is expected of the younger ones.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import stdtr

from bayesdeg.core.draws import count_of
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.clock import Clock
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings import Readings
from bayesdeg.readings.histories import Histories
from bayesdeg.results.protocol import Draws, LifeLeft, Prognosis, WrongSideError
from bayesdeg.selection.trend.course import Course, each_interpolated, first_passage
from bayesdeg.selection.trend.lifetime import rows_of
from bayesdeg.selection.trend.trend import Trend

_AHEAD = np.r_[0, np.geomspace(1e-4, 1e3, 130), np.geomspace(2e3, 1e9, 20)]  # doses after the last reading
_RECENT = 0.6  # of a unit's age, after which its readings show its pace
_PACES = (0.15, 0.6)  # the least and the most that ln pace is expected to differ between units
_FREEDOM = 4  # of a unit's Student's t, if no other was followed
_PRIOR_UNITS = 1.5  # what the stated doubt counts for, beside the errors of units that were followed
_ENOUGH_ALIKE, _MOST_FOLLOWED = 4, 24  # with so many followed at a unit's own stress, the others are not used


@dataclass(frozen=True)
class _Record:
    """A unit's readings, with its times converted to those that its last stress would have needed."""

    stress: Mapping[str, Any] | None
    times: Floats
    changes: Floats

    def until(self, time: float) -> _Record:
        count = max(int(np.searchsorted(self.times, time * (1 + 1e-9), "right")), 1)
        return _Record(self.stress, self.times[:count], self.changes[:count])


def _records(trend: Trend, data: Readings) -> list[_Record]:
    columns, by_unit = list(trend.terms.laws), data.to_frame().groupby(["unit", "time"], sort=False)["value"].mean()
    histories, found = Histories.of_readings(data.stress_history(columns), columns), []
    for place, unit in enumerate(data.units):
        schedule, values = Schedule.of_history(histories, place), by_unit.loc[unit]
        times = values.index.to_numpy(float)
        if len(schedule.durations) > 1:
            rates = np.median(trend.log_rates(schedule), axis=0)
            times = Clock(schedule.begins, np.exp(rates - rates[-1])).at(times)
        changes = (values.to_numpy() - trend.paths.origin) / trend.paths.scale
        found.append(_Record(schedule.last_stress or None, times, changes))
    return found


@dataclass(frozen=True)
class _Prospect:
    """One unit's way ahead, for each draw."""

    course: Course
    gains: Floats  # of the trend's path over (draw, `_AHEAD`)
    place: float  # the unit's present change
    place_sd: float
    pace: float
    pace_sd: float  # of its logarithm

    def doses_to(self, goal: Any) -> Floats:
        return first_passage(np.reshape(goal - self.place, (-1, 1)), self.gains, _AHEAD)[:, 0] / self.pace

    def changes_after(self, doses: Floats) -> Floats:
        ahead = np.broadcast_to(_AHEAD, self.gains.shape)
        return self.place + each_interpolated(np.minimum(self.pace * doses, _AHEAD[-1]), ahead, self.gains)

    @property
    def wander(self) -> float:
        """The variance of the unit's own random walk, for each unit of dose."""
        return float(self.course.paths.wander_sd[self.course.level] ** 2)


def _corrected(found: Floats, errors: Floats, sd: Any, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Predictions over (draw, ...) and one unit's sd about them, given other units' errors over (unit, draw, ...)."""
    count = len(errors)
    sd = np.sqrt((_PRIOR_UNITS * sd**2 + count * errors.var(axis=0)) / (_PRIOR_UNITS + count - 1))
    doubt, of_mean = np.subtract(*np.quantile(found, [0.95, 0.05], axis=0)) ** 2 / 10.8, sd**2 / count + 1e-300
    gain = doubt / (doubt + of_mean)
    shared = rng.standard_normal(len(found)).reshape(-1, *[1] * (found.ndim - 1))
    return found + gain * errors.mean(axis=0) + np.sqrt(gain * of_mean) * shared, sd


@dataclass(frozen=True)
class _TrendLifeLeft:
    schedule: Schedule
    clock: Clock
    doses: Floats  # that each draw needs: the median of a Student's t in ln dose
    sd: Floats
    freedom: int
    attrs: dict[str, Any]
    error: float = 0.001

    @np.errstate(all="ignore")
    def failure(self, times: Floats) -> Floats:
        scores = np.log(self.clock.at(times) / self.doses[:, None]) / self.sd[:, None]
        return np.where(self.doses[:, None] == 0, 1.0, stdtr(self.freedom, np.nan_to_num(scores, nan=-np.inf)))


class TrendPrognosis:
    def __init__(self, trend: Trend, fitted: Readings, asked: Readings, of_model: Prognosis) -> None:
        self._trend, self._fitted, self._asked, self._of_model = trend, fitted, asked, of_model
        self.units, self._gains = of_model.units, dict[Any, tuple[Course, Floats]]()
        paths = trend.paths
        self._noise = np.hypot(paths.noise, np.median(trend["noise"]) * np.sqrt(np.median(paths.counts[:, 0])))

    def log_likelihood(self, draws: Draws) -> Floats:
        """New readings move only their own unit: the trend's draws do not go with the model's."""
        return np.zeros((count_of(draws), len(self.units)))

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        return self._of_model.residuals(params)

    @functools.cached_property
    def _own_records(self) -> list[_Record]:
        return _records(self._trend, self._asked)

    @functools.cached_property
    def _tested(self) -> list[tuple[_Record, float]]:
        """The fitted units, each with the pace of its stress."""
        records = [] if self._fitted.is_destructive else _records(self._trend, self._fitted)
        paces: dict[str, float] = {}
        for record in records:
            if repr(record.stress) not in paces:
                paces[repr(record.stress)] = self._trend.course(record.stress).pace
        return [(record, paces[repr(record.stress)]) for record in records]

    def _outlook(self, record: _Record, rows: Ints) -> _Prospect:
        age = record.times[-1]
        if (key := (repr(record.stress), age, rows.tobytes())) not in self._gains:
            if len(self._gains) > 4 * _MOST_FOLLOWED:
                self._gains.clear()
            course = self._trend.course(record.stress).take(rows)
            changes = course.at(course.clock.at(np.array([age])) + _AHEAD)
            self._gains[key] = course, np.maximum.accumulate(changes - changes[:, :1], axis=1)
        course, gains = self._gains[key]

        count = min(max(int((record.times >= _RECENT * age).sum()), 3), len(record.times))
        times, changes = record.times[-count:], record.changes[-count:]
        doses = course.clock.at(times)
        typical, span = np.median(course.at(doses), axis=0), np.median(doses[:, -1] - doses[:, 0])
        along, wander = typical - typical.mean(), course.paths.wander_sd[course.level] ** 2 * span
        seen = np.log(max(float(along @ changes / (along @ along + 1e-300)), 0.25))
        error = self._noise**2 / (along @ along + 1e-300) + wander / (np.ptp(typical) ** 2 + 1e-300)
        doubt = float(self._trend["unit_doubt"]) ** 2
        spread = max(np.clip(course.paths.pace_sd, *_PACES) ** 2, seen**2 - doubt - error)  # an odd unit is believed
        weight = spread / (spread + doubt + error) if count > 1 else 0.0
        pace = float(np.exp(weight * seen))

        # The last few readings are averaged, as far back as their noise exceeds what the unit may have strayed.
        step = np.sqrt(wander / count + (0.3 * np.ptp(typical) / count) ** 2 + 1e-300)
        last = int(np.clip(self._noise / step, 1, count))
        place = float(np.mean((changes + pace * (typical[-1] - typical))[-last:]))
        return _Prospect(
            course, gains, place, self._noise / np.sqrt(last), pace, np.sqrt(doubt + (1 - weight) * spread)
        )

    def _followed(self, record: _Record, pace: float, rows: Ints) -> Iterator[tuple[_Prospect, Floats, Floats]]:
        """Of fitted units that were read beyond this one's age: the outlook then, and the later doses and changes."""
        older = [(one, record.times[-1] * pace / own) for one, own in self._tested]
        older = [(one, age) for one, age in older if one.times[0] <= age and one.times[-1] > 1.1 * age]
        same = [pair for pair in older if pair[0].stress == record.stress]
        older = same if len(same) >= _ENOUGH_ALIKE else older
        for one, age in older[:: -(-len(older) // _MOST_FOLLOWED) or 1]:
            young = one.until(age)
            outlook, count = self._outlook(young, rows), len(young.times)
            later = isotonic_regression(np.r_[outlook.place, one.changes[count:]]).x
            yield outlook, outlook.course.clock.at(one.times[count - 1 :] - young.times[-1]), later

    def _future(self, record: _Record, course: Course, rows: Ints, stress: Stress) -> tuple[Schedule, Clock]:
        """The stress to come, and the dose that it adds."""
        trend, schedule = self._trend, Schedule.of(stress or record.stress, self._trend.terms.laws)
        change = (trend.log_rates(schedule) - trend.log_rates(course.schedule))[rows]
        change += (trend["departure"] * trend["scores"][:, 2])[rows, None] * (change != 0)
        return schedule, Clock(schedule.begins, course.clock.rates * np.exp(change), schedule.period)

    @np.errstate(all="ignore")
    def life_left(
        self, unit: int, draws: Draws, threshold: float, stress: Stress, step: float | None, paths: int
    ) -> LifeLeft:
        record, rows, origin = self._own_records[unit], rows_of(draws), self._trend.paths.origin
        own = self._outlook(record, rows)
        if (goal := own.course.change_of(threshold)) <= 0:
            raise WrongSideError(threshold, origin, int(np.sign(self._trend.paths.scale)))
        goals = goal + own.place_sd * np.random.default_rng([1, unit]).standard_normal(len(rows))
        doses, left = own.doses_to(goals), np.maximum(goals - own.place, 1e-9)
        sd = np.sqrt(own.pace_sd**2 + np.log1p(own.wander * np.minimum(doses, 1e9) / left**2).clip(max=1.0))

        followed = [one for one in self._followed(record, own.course.pace, rows) if one[0].place < goal]
        shown = min(goal, float(np.median([later[-1] for *_, later in followed] or [-np.inf])))
        followed = [one for one in followed if min(shown, one[2][-1]) - one[0].place > 3 * one[0].place_sd]
        freedom = _FREEDOM
        if followed and shown > own.place:
            errors = np.array([self._log_error(shown, *one) for one in followed])
            near = np.minimum(own.doses_to(np.minimum(goals, shown + goals - goal)), _AHEAD[-1])
            logs, their_sd = _corrected(np.log(near.clip(1e-9)), errors, sd, np.random.default_rng(0))
            share = (shown - own.place) / (goal - own.place)
            doses = np.where(doses > 0, np.exp(logs) + (doses - near if share < 1 else 0.0), 0.0)
            sd, freedom = share * their_sd + (1 - share) * sd, freedom + len(followed) - 1
        attrs = {"monitoring": "continuous", "units_followed": len(followed)}
        return _TrendLifeLeft(*self._future(record, own.course, rows, stress), doses, sd, freedom, attrs)  # type: ignore[return-value]

    @staticmethod
    def _log_error(goal: float, outlook: _Prospect, doses: Floats, later: Floats) -> Floats:
        """ln of the dose that a unit took to the goal, over that predicted. One that fell short goes on evenly."""
        if later[-1] < goal:
            real = doses[:, -1] * (goal - later[0]) / (later[-1] - later[0])
        else:
            real = first_passage(np.array([goal]), np.broadcast_to(later, doses.shape), doses)[:, 0]
        return np.log(real.clip(1e-9) / outlook.doses_to(goal).clip(1e-9, _AHEAD[-1]))

    @np.errstate(all="ignore")
    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        record, rows, rng = self._own_records[unit], rows_of(draws), np.random.default_rng([2, unit])
        own = self._outlook(record, rows)
        schedule, clock = self._future(record, own.course, rows, stress)
        schedule.check_times(times)
        doses = clock.at(times)
        changes = own.changes_after(doses)
        sd = np.sqrt((own.pace_sd * (changes - own.place)) ** 2 + own.wander * doses)

        if followed := list(self._followed(record, own.course.pace, rows)):
            # Their doses are on their own stresses' scales. Beyond where half were read, the correction stays as it is.
            scales = [
                own.course.clock.rates * one.course.pace / (one.course.clock.rates * own.course.pace)
                for one, *_ in followed
            ]
            end = np.median(
                [theirs[:, -1:] * scale for (_, theirs, _), scale in zip(followed, scales, strict=True)], axis=0
            )
            near = np.minimum(doses, end)
            errors = np.array(
                [
                    each_interpolated(near / scale, theirs, later) - one.changes_after(near / scale)
                    for (one, theirs, later), scale in zip(followed, scales, strict=True)
                ]
            )
            at_near = own.changes_after(near)
            corrected, their_sd = _corrected(at_near, errors, sd, np.random.default_rng(0))
            changes, sd = changes + corrected - at_near, np.where(doses <= end, their_sd, np.maximum(sd, their_sd))
        copies = -(-paths // len(rows))
        scores = rng.standard_t(_FREEDOM + len(followed), (copies, len(rows), 1))
        noise = np.hypot(own.place_sd, self._noise * as_read) * rng.standard_normal(scores.shape)
        return own.course.value_of(changes + sd * scores + noise).reshape(-1, len(times))
