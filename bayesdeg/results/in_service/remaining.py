"""What a result says of particular units, given their own readings. Every kind of result inherits it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    InputError,
    ModelWarning,
    require_count,
    require_flag,
    require_number,
    warn,
)
from bayesdeg.core.estimates import Wording, worded
from bayesdeg.core.space import Support
from bayesdeg.core.wording import as_given
from bayesdeg.laws.profile import Stress, describe_stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.measures import name_and_unit
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.results.in_service.fleet import Fleet, count_distribution
from bayesdeg.results.in_service.life_left import SURELY_FAILED, Predictive
from bayesdeg.results.in_service.units import UnitsInService
from bayesdeg.results.intervals import as_points, tail_probabilities
from bayesdeg.results.question import Question
from bayesdeg.results.setting import at_stress, failure_in_words

_CLOCK = "time after the unit's last reading, at which a profile of stress also starts"
_WORTH_A_NOTE = 0.001
_ENDS = ("estimate", "lower", "upper")


def _as_ahead(given: Any) -> Floats:
    ahead = as_points("ahead", given)
    if not (good := np.isfinite(ahead) & (ahead >= 0)).all():
        raise InputError(f"ahead counts from the unit's last reading and must be finite; {ahead[~good][0]:g} is not.")
    return ahead


def _ends(left: Predictive, low: float, high: float, more: ArrayLike = ()) -> tuple[Floats, float]:
    """The median, the interval and `more` quantiles; and the chance of no failure."""
    lives, never = left.quantiles(np.r_[0.5, low, high if high < 1 else 0.5, more])
    lives[2] = lives[2] if high < 1 else np.inf
    return lives, never


def _state_note(left: Predictive, survived: bool) -> str:
    chance = left.already_failed
    if left.survived:
        return f"It is taken to be working, though its readings give it a {chance:.1%} chance of having failed." * (
            chance >= _WORTH_A_NOTE
        )
    if chance >= SURELY_FAILED:
        ignored = " Its readings leave no room for survived=True." * survived
        return f"It has already reached the threshold, so it has no life left.{ignored}"
    return (
        f"There is a {chance:.1%} chance that it has already reached the threshold, which counts as no life left. "
        "If it is known to be working, pass survived=True."
    ) * (chance >= _WORTH_A_NOTE)


def _endless_note(left: Predictive, median: float, never: float) -> str:
    """Say why a life is infinite. An infinite median also warns, or raises if a profile ended first."""
    if np.isfinite(left.end):
        if np.isinf(median):
            raise InputError(
                f"The unit has a {never:.0%} chance of outlasting the profile, which ends {left.end:g} after its last "
                "reading. Add steps, or pass repeat=True."
            )
        return f"It has a {never:.1%} chance of outlasting the profile, so the interval is open above."
    note = f"It has a {never:.1%} chance of never reaching the threshold, as its own path may level off or turn back."
    if np.isinf(median):
        warn(f"The remaining life is infinite. {note}", ModelWarning)
    return note


def _life_dataset(
    left: Predictive, level: float, side: str, picking_share: float, attrs: dict[str, Any], notes: list[str]
) -> xr.Dataset:
    low, high = tail_probabilities(level, side)
    # The spread of the quantiles around each one turns the error in F into one in time.
    asked = np.array([p for p in (0.5, low, high) if 0 < p < 1])
    lives, never = _ends(left, low, high, ndtr(ndtri(asked) + np.array([[-0.1], [0.1]])).ravel())
    (below, above), own = lives[3:].reshape(2, -1), lives[:3][[True, low > 0, high < 1]]
    usable = np.isfinite(above) & (below > 0)
    in_scores = 2 * left.error(lives[0], picking_share) * np.sqrt(asked * (1 - asked) * 2 * np.pi)
    in_scores *= np.exp(ndtri(asked) ** 2 / 2)
    errors = in_scores[usable] * (above[usable] - below[usable]) / 0.2 / own[usable]
    if np.isinf(own).any():
        notes = [*notes, _endless_note(left, lives[0], never)]
    attrs = attrs | {"outlasts_profile" if np.isfinite(left.end) else "never_fails": never}
    attrs |= {"numerical_error": float(errors.max(initial=0.0))} | _noted(notes)
    return xr.Dataset(dict(zip(_ENDS, lives[:3], strict=True)), attrs=attrs)


def _noted(notes: list[str]) -> dict[str, str]:
    return {"note": note} if (note := " ".join(filter(None, notes))) else {}


@documented()
class UnitQuestions(ABC):
    @abstractmethod
    def _units_in_service(self, asked: Any) -> UnitsInService:
        """The units named or read, with the draws that hold given their readings."""

    @abstractmethod
    def _returns(self, asked: Any, question: Question, span: dict[str, Any]) -> Fleet | None:
        """The failures to come, if only the units' ages are known."""

    @abstractmethod
    def _survivor(self, age: float, question: Question) -> Predictive:
        """The life left to a unit of which only its age is known."""

    @abstractmethod
    def _asked(self, *given: Any, **named: Any) -> Question: ...

    @abstractmethod
    def _attrs(self, question: Question) -> dict[str, Any]: ...

    @abstractmethod
    def _cautions_at(self, question: Question) -> tuple[str, ...]: ...

    def _of_unit(
        self, figures: xr.Dataset, question: Question, in_service: UnitsInService | None, subject: str, **words: Any
    ) -> xr.Dataset:
        """An estimate for one unit, in words. Over `ahead` it is a curve, and otherwise a time."""
        attrs, stress = figures.attrs, question.stress
        unit, data = unit_of_time(attrs.get("time_label", "time")), in_service.readings if in_service else None
        if in_service and stress is None and in_service.stress_columns:
            stress = in_service.last_stress
        failure = failure_in_words(question.threshold, attrs.get("value_label", "value"))
        which = f"unit {attrs['unit']}, last read" if in_service else "a unit that still works"
        setting = [f"for {which} at {as_given(attrs['last_time'])} {unit}"]
        setting += [f"{'from then on ' * bool(in_service)}{at_stress(stress, data)}"] * bool(stress)
        setting += [f"with {failure}"] * bool(failure)
        if "ahead" in figures.dims:
            words |= {"each": f"{subject} {{}} {unit} later", "axis": f"{unit} later"}
        else:
            words |= {"unit": unit, "row": f"life left ({unit})"}
        cautions = self._cautions_at(question)
        return worded(figures, Wording(subject, setting=", ".join(setting), cautions=cautions, **words))

    def _asked_of_units(self, threshold: Any, stress: Stress, *more: Any) -> Question:
        """With no stress a unit goes on at its own, whatever stress the result was made for."""
        question = self._asked(threshold, stress, *more)
        return question if stress is not None else question.but(stress=None)

    def _one(self, unit: Any) -> UnitsInService:
        in_service = self._units_in_service(unit)
        if len(in_service.names) > 1:
            raise InputError(
                f"This is a question about one unit, and there are {len(in_service.names):,}: "
                f"{listing(in_service.names)}. Pass a fitted one's name or readings.select(name), or ask about all "
                "with fleet()."
            )
        return in_service

    def _unit_attrs(self, in_service: UnitsInService, question: Question) -> dict[str, Any]:
        labels = {
            f"{role}_label": label for role, label in in_service.readings.labels.items() if role in ("time", "value")
        }
        attrs = self._attrs(question)
        attrs |= {key: label for key, label in labels.items() if attrs.get(key, key[:-6]) == key[:-6]}
        attrs |= {"interval": "predictive", "parameter_doubt": attrs["interval"], "clock": _CLOCK}
        if len(in_service.names) == 1:
            attrs |= {"unit": in_service.names[0], **in_service.readings._last().add_prefix("last_").iloc[0].to_dict()}
        if question.stress is None and in_service.stress_columns:
            one = len(in_service.names) == 1
            attrs["stress"] = describe_stress(in_service.last_stress) + ", its last" if one else "each unit's last"
        return attrs | {"effective_draws": in_service.effective_draws}

    def _outlook(
        self, unit: Any, question: Question, survived: bool
    ) -> tuple[UnitsInService, Predictive, dict[str, Any], list[str]]:
        survived, in_service = require_flag("survived", survived), self._one(unit)
        attrs = self._unit_attrs(in_service, question)
        life = in_service.life_left(0, question)
        left = Predictive(life, attrs["last_time"], survived)
        treatment = "left out: the unit is known to be working" if left.survived else "counts as no life left"
        attrs |= life.attrs | {"already_failed": left.already_failed, "if_already_failed": treatment}
        return in_service, left, attrs, [*in_service.notes, _state_note(left, survived)]

    def remaining_life(
        self,
        unit_or_readings: Any = None,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
        side: str = "two",
        survived: bool = False,
        age: float | None = None,
    ) -> xr.Dataset:
        """The life left to one unit after its last reading: the median as `estimate`, and a prediction interval.

        The unit is the name of a fitted one, or readings: a DataFrame, `Readings` or a file. `stress` is that to come,
        by default the unit's last. The chance that it has already reached the threshold is `attrs["already_failed"]`,
        and counts as no life left, unless `survived` says that it is known to be working.

        For a unit with no readings, as under a life model, give the `age` at which it is still working. `stress` then
        acts from new. `attrs["numerical_error"]` is relative.

        Parameters
        ----------
        stress
            The stress to come; by default the unit's last.
        age
            In place of readings: the age at which the unit is still working.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper`, in the data's unit of time.
        """
        tail_probabilities(level, side)
        if age is None:
            question = self._asked_of_units(threshold, stress, step, level, side)
            in_service, left, attrs, notes = self._outlook(unit_or_readings, question, survived)
            found = _life_dataset(left, level, side, in_service.picking_share, attrs, notes)
            return self._of_unit(found, question, in_service, "the remaining life")
        if unit_or_readings is not None:
            raise InputError("age is for a unit with no readings. Pass the unit or its age, not both.")
        if (age := require_number("age", age)) < 0:
            raise InputError(f"age must not be negative, and is {age:g}.")
        question = self._asked(threshold, stress, step, level, side)
        left, attrs = self._survivor(age, question), self._attrs(question)
        if not left.survived:
            raise InputError(f"By this model next to no unit lasts until {age:g}, so it cannot speak for one that has.")
        attrs |= {"interval": "predictive", "parameter_doubt": attrs["interval"], "last_time": age}
        found = _life_dataset(
            left, level, side, 0.0, attrs | {"clock": "time after that age; stress acts from new"}, []
        )
        return self._of_unit(found, question, None, "the remaining life")

    def survival(
        self,
        unit_or_readings: Any,
        ahead: ArrayLike,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        survived: bool = False,
    ) -> xr.Dataset:
        """The chance, as `estimate`, that one unit is still working at times `ahead` of its last reading.

        It has no interval, since it already averages over all that is in doubt. The rest is as in `remaining_life`.

        Parameters
        ----------
        stress
            The stress to come; by default the unit's last.
        """
        ahead, question = _as_ahead(ahead), self._asked_of_units(threshold, stress, step)
        in_service, left, attrs, notes = self._outlook(unit_or_readings, question, survived)
        left.schedule.check_times(ahead)
        failed = left.failure(ahead)
        error = left.error(ahead[np.abs(failed - 0.5).argmin()], in_service.picking_share)
        attrs = {key: value for key, value in attrs.items() if key not in ("level", "side")} | {"interval": "none"}
        coords = {"ahead": ahead, "time": ("ahead", attrs["last_time"] + ahead)}
        attrs |= {"numerical_error": error} | _noted(notes)
        found = xr.Dataset({"estimate": ("ahead", 1 - failed)}, coords, attrs)
        return self._of_unit(found, question, in_service, "the chance that it still works", is_share=True)

    def forecast(
        self,
        unit_or_readings: Any,
        ahead: ArrayLike,
        *,
        stress: Stress = None,
        level: float = 0.9,
        side: str = "two",
        measurement_error: bool = True,
    ) -> xr.Dataset:
        """One unit's readings at times `ahead` of its last: the median, and a band that holds each with chance `level`.

        Without `measurement_error` it is of the latent path. The coordinate `time` is on the clock of the readings.

        Parameters
        ----------
        stress
            The stress to come; by default the unit's last.
        measurement_error
            Whether the band is for a reading, and not for the true path.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper`, in the unit of the readings.
        """
        ahead, (low, high), in_service = _as_ahead(ahead), tail_probabilities(level, side), self._one(unit_or_readings)
        ascending, order = np.unique(ahead, return_inverse=True)
        question = self._asked_of_units(None, stress, None, level, side).but(threshold=None)
        as_read, blocks = require_flag("measurement_error", measurement_error), -(-len(ascending) // 256)
        rows = np.hstack(
            [
                np.quantile(in_service.forecast(0, block, question.stress, as_read), [0.5, low, high], axis=0)
                for block in np.array_split(ascending, blocks)
            ]
        )[:, order]
        rows[1], rows[2] = rows[1] if low > 0 else -np.inf, rows[2] if high < 1 else np.inf
        attrs: dict[str, Any] = self._unit_attrs(in_service, question) | _noted(in_service.notes)
        coords = {"ahead": ahead, "time": ("ahead", attrs["last_time"] + ahead)}
        found = xr.Dataset({name: ("ahead", row) for name, row in zip(_ENDS, rows, strict=True)}, coords, attrs)
        name, unit = name_and_unit(attrs.get("value_label", "value"))
        return self._of_unit(found, question, in_service, f"the {'measured' if as_read else 'true'} {name}", unit=unit)

    def fleet(
        self,
        units_or_readings: Any = None,
        *,
        period: float,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
        side: str = "two",
        survived: bool = False,
        periods: int = 1,
        warranty: float | None = None,
    ) -> Fleet:
        """How many of the units in service will fail in a coming period.

        Parameters
        ----------
        units_or_readings
            By default the fitted units. Or others: readings, or lives, of which the survivors count.
        period
            Its length, from each unit's own last reading or age.
        threshold, step, survived
            As in `remaining_life`.
        stress
            The stress to come; by default each unit's last.
        level, side
            Of the prediction intervals.
        periods
            For lives, how many such periods follow one another, as 12 months do in a year.
        warranty
            For lives, the age after which a failure is not counted.

        Returns
        -------
        Fleet
            `failures` has the expected number and its interval. `table` has each unit's remaining life or, for lives,
            the risk at each age. For lives, `by_period` has the failures in each period, and their running total.
        """
        (low, high), survived = tail_probabilities(level, side), require_flag("survived", survived)
        period = Support.POSITIVE.check("period", period)
        span: dict[str, Any] = {"period": period, "periods": require_count("periods", periods)}
        if warranty is not None:
            span["warranty"] = Support.POSITIVE.check("warranty", warranty)
        question = self._asked_of_units(threshold, stress, step, level, side)
        if returns := self._returns(units_or_readings, question, span):
            return returns
        if periods > 1 or warranty is not None:
            raise InputError("periods and warranty are for lives. For units with readings, ask about one period.")
        in_service = self._units_in_service(units_or_readings)
        last = in_service.readings._last().loc[list(in_service.names)]
        rows, chances, errors, gone = [], [], [], []
        for unit, age in enumerate(last["time"]):
            life = in_service.life_left(unit, question)
            life.schedule.check_times(np.array([period]))
            left = Predictive(life, age, survived)
            chances.append(left.within(period))
            errors.append(life.error)
            gone.append(0.0 if left.survived else left.already_failed)
            row = dict(zip(_ENDS, _ends(left, low, high)[0], strict=True)) | {"already_failed": left.already_failed}
            phase = {key: life.attrs[key] for key in ("phase", "time_in_phase") if key in life.attrs}
            rows.append(row | {"fails_in_period": min(chances[-1].mean(), 1.0)} | phase)
        table = last.add_prefix("last_").join(pd.DataFrame(rows, index=last.index))

        by_draw = np.column_stack(chances)
        probability, each = count_distribution(by_draw), table["fails_in_period"].to_numpy()
        below = np.cumsum(probability)
        lower, upper = np.searchsorted(below, [low + 1e-12, high - 1e-12]).clip(0, len(table))
        variance = np.sum(4 * each * (1 - each) * np.square(errors)) + in_service.picking_share * by_draw.sum(1).var()
        attrs = self._unit_attrs(in_service, question)
        attrs |= {key: life.attrs[key] for key in ("monitoring", "step") if key in life.attrs} | {"period": period}
        table.attrs = attrs | {"numerical_error": max(errors)}
        counts = {"estimate": each.sum(), "lower": lower * (low > 0), "upper": upper if high < 1 else len(table)}
        attrs = attrs | {"already_failed": sum(gone), "numerical_error": float(np.sqrt(variance))}
        failures = xr.Dataset(counts | {"probability": ("count", probability)}, {"count": np.arange(len(below))}, attrs)
        notes = list(in_service.notes)
        if failed := list(table.index[np.array(gone) >= SURELY_FAILED]):
            notes.append(f"These have already reached the threshold, and have no life left: {listing(failed)}.")
        if np.isinf(table["upper" if high < 1 else "estimate"]).any():
            cause = "outlast the profile" if np.isfinite(life.schedule.end) else "never reach the threshold"
            notes.append(f"A life is infinite where the unit may {cause}.")
        return Fleet(table, failures, tuple(notes))
