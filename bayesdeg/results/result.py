"""A model and draws of its parameters. Every prediction for new units is written here, once."""

from __future__ import annotations

import copy
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesdeg.core.display import Parts, Shown, cautioned, noted
from bayesdeg.core.docstrings import documented
from bayesdeg.core.draws import as_draw, count_of, take, thinning
from bayesdeg.core.errors import InputError, ModelWarning, require_choice, require_fraction, warn
from bayesdeg.core.estimates import Wording, worded
from bayesdeg.core.glossary import RESULTS
from bayesdeg.core.notes import Note, Severity, as_note, ranked, with_code
from bayesdeg.core.vectors import gathered, scalar
from bayesdeg.laws.profile import Stress, describe_stress, stress_among
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings import Lives, Readings, read_lives
from bayesdeg.readings.measures import name_and_unit
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.results import storage
from bayesdeg.results.composite import own_values
from bayesdeg.results.failure_rates import density_and_survival, hazard_of, windows
from bayesdeg.results.from_draws.quantities import parameters_of, posterior_group
from bayesdeg.results.from_draws.questions import DrawQuestions
from bayesdeg.results.in_service.fleet import Fleet
from bayesdeg.results.in_service.life_left import Predictive, Survivor
from bayesdeg.results.in_service.remaining import UnitQuestions
from bayesdeg.results.in_service.returns import Survivors, forecast_returns
from bayesdeg.results.in_service.units import UnitsInService, asked_readings
from bayesdeg.results.intervals import as_points, as_times, mixture_percentile, percentile, tail_probabilities
from bayesdeg.results.last_check.of_lives import ONE_UNIT, objections_to_lives, why_only_a_bound
from bayesdeg.results.limits import Limits, describe_threshold
from bayesdeg.results.lots import by_lot
from bayesdeg.results.mean_life import explain_mean, mean_lives
from bayesdeg.results.protocol import (
    ONLY_AGE,
    Draws,
    Lifetime,
    Predictor,
    WrongSideError,
    why_endless,
)
from bayesdeg.results.question import Question
from bayesdeg.results.setting import setting_in_words

_UNCONVERGED = "The fit did not converge. See diagnose()."
_MOST_SHOWN = 25  # rows of the summary
_PATH_DRAWS = 1000  # enough for a band that is mostly the spread between units


def _with_ends(estimate: Floats, end: Callable[[float], Floats], low: float, high: float, least: float = 0.0) -> Floats:
    """The side of a one-sided interval that was not asked for is open."""
    return np.array(np.broadcast_arrays(estimate, end(low) if low > 0 else least, end(high) if high < 1 else np.inf))


def _is_ruled_by_few(paths: Floats, sds: Floats) -> bool:
    """Whether some draws run so far away that the mean leaves the range of the central 90% of units."""
    low, high = np.quantile(paths - 1.645 * sds, 0.05, axis=0), np.quantile(paths + 1.645 * sds, 0.95, axis=0)
    return not np.allclose(mean := paths.mean(axis=0), mean.clip(low, high))


def _dataset(dim: str, points: Floats, rows: Iterable[Floats], attrs: dict[str, Any]) -> xr.Dataset:
    attrs = {key: value for key, value in attrs.items() if not key.startswith("why_")}  # a note says it, if it applies
    estimate, lower, upper = rows
    if attrs["side"] == "two" or attrs["level"] >= 0.5:  # a skewed or biased set of draws may not hold the estimate
        lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    variables = {"estimate": (dim, estimate), "lower": (dim, lower), "upper": (dim, upper)}
    return xr.Dataset(variables, coords={dim: points}, attrs=attrs)


@documented(RESULTS)
class Result(UnitQuestions, DrawQuestions, Shown):
    """Predictions at known parameters, as `model.at(params)` gives them. `Posterior` and `MLEFit` extend it."""

    _kind: ClassVar[str] = "point"
    _of_all_lots: Result | None = None  # if this one is for one lot
    _chains: int | None = None  # how many, if the draws are Markov chains laid end to end

    def __init__(
        self,
        model: Predictor,
        data: Readings | None,
        *,
        params: Mapping[str, float] | None,
        draws: Draws | None = None,
        notes: Iterable[str] = (),
        record: Mapping[str, Any] | None = None,
    ) -> None:
        self._model, self._data, self._notes, self._record = model, data, tuple(notes), dict(record or {})
        names = model.parameter_names
        self._point = None if params is None else as_draw({name: params[name] for name in names})
        self._draws = {name: np.asarray((draws or self._point or {})[name], dtype=float) for name in names}

    @property
    def model(self) -> Any:
        """The model, with `auto` settings and `ref` resolved."""
        return self._model

    @property
    def data(self) -> Any:
        """The `Readings` or `Lives` that were fitted, or None."""
        return self._data

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions about this result. They are kept here because a notebook's warnings get cleared."""
        return self._notes

    @property
    def interval(self) -> str:
        """What its intervals are: "posterior", "asymptotic", a kind of resampling, or "none"."""
        return self._record.get("interval", "none")

    @property
    def params(self) -> dict[str, float]:
        """The point estimate of every parameter; for a posterior, the medians."""
        return {name: float(np.median(column)) for name, column in (self._point or self._draws).items()}

    @property
    def draws(self) -> pd.DataFrame:
        """The parameter values behind the intervals, one row per draw."""
        return pd.DataFrame(self._draws)

    @property
    def _chain_rows(self) -> Ints:
        """The place among the draws of each, over (chain, draw)."""
        return np.arange(count_of(self._draws)).reshape(self._chains or 1, -1)

    def _asked(self, *given: Any, **named: Any) -> Question:
        """A question, with what it leaves out taken from the one that this result was made for."""
        return Question(*given, **named).filled_from(self._remembered)

    @property
    def _remembered(self) -> Question:
        return Question.of(self._record.get("question", {}))

    def _objections(self, question: Question) -> list[Note]:
        """Why the data do not bear out this result's lives at the question's threshold."""
        if self._of_all_lots is not None:
            return self._of_all_lots._objections(question)
        if (key := (self._model.checked_threshold(question.threshold), question.step)) not in self._checked:
            fitted = None if self.interval == "prior" else self._data
            found = objections_to_lives(self._model, self._point or self._draws, fitted, self._notes, question)
            self._checked[key] = ranked([*found, *self._notes], Severity.GRAVE)
        return self._checked[key]

    @functools.cached_property
    def _checked(self) -> dict[Any, list[Note]]:
        return {}

    def _life_attrs(self, question: Question, lifetime: Lifetime, is_median: bool = False) -> dict[str, Any]:
        """Those of an answer about new units. It warns of what the fit could not, having had no threshold."""
        for note in (objections := self._objections(question)):
            if note not in self._notes and not (note is ONE_UNIT and is_median):
                warn(note, ModelWarning)
        return self._attrs(question, objections) | lifetime.attrs

    def _lifetime(self, question: Question) -> Lifetime:
        model, draws, stress, step = self._model, self._point or self._draws, question.stress, question.step
        threshold = model.checked_threshold(question.threshold)
        try:
            return model.lifetime(draws, threshold, stress, step)
        except WrongSideError as error:
            if not self._shows_no_trend:
                raise
            # Chance set the direction. It leans away from this threshold, so the mirror image errs on the safe side.
            mirrored = model.from_path_scale(2 * model.to_path_scale(error.start) - model.to_path_scale(threshold))
            return model.lifetime(draws, float(mirrored), stress, step)

    def _in_lot(self, lot: str | None) -> Result:
        """The predictions for a lot that was tested; or, with a draw of its effects for each draw, for a new lot."""
        if lot not in self._lots:
            model, draws = self._model.in_lot(self._data, self._draws | self._other_draws(), lot, drawn=True)
            point = self._point and self._model.in_lot(self._data, self._point, lot, drawn=False)[1]
            params = {name: column.item() for name, column in point.items()} if point else None
            own = None if point and count_of(draws) == 1 else draws
            record = self._record | {"has_converged": self._has_converged}
            self._lots[lot] = Result(model, self._data, params=params, draws=own, notes=self._notes, record=record)
            self._lots[lot]._of_all_lots = self
        return self._lots[lot]

    def _recording(self, **record: Any) -> Self:
        """A copy with more in its record. The results for its lots hold the record too, so they are not kept."""
        result = copy.copy(self)
        result._record = self._record | record
        result.__dict__.pop("_lots", None)
        return result

    @functools.cached_property
    def _lots(self) -> dict[str | None, Result]:
        return {}

    @property
    def _shows_no_trend(self) -> bool:
        return bool(with_code(self._notes, "no_trend"))

    def _only_a_bound(self, question: Question) -> Note | None:
        return why_only_a_bound(self._notes, self._model, self._data, question.stress)

    def _units_in_service(self, asked: Any) -> UnitsInService:
        if self._model.of_lives:
            raise InputError(ONLY_AGE)
        return UnitsInService(
            self._model, self._data, self._draws | self._other_draws(), asked_readings(asked, self._data)
        )

    def _returns(self, asked: Any, question: Question, span: dict[str, Any]) -> Fleet | None:
        if isinstance(asked, Readings) or not (self._model.of_lives or isinstance(asked, Lives)):
            return None
        if asked is None and self._data is None:
            raise InputError("This result has no lives of its own. Pass the units in service, with their ages.")
        lives, stress = self.data if asked is None else read_lives(asked), question.stress
        survivors = Survivors(lives, list(self._model.stress), stress, span["period"] * span["periods"])
        attrs = self._attrs(question) | span | {"interval": "predictive"}
        attrs |= {"parameter_doubt": self._record.get("drawn_as", self.interval)}
        attrs |= {"stress": "each unit's own"} if self._model.stress and not stress else {}
        notes = ["Units that fail are not replaced, and each goes on ageing for the whole period."]
        if lives.logs and not stress:
            notes.append("Each unit follows its stress log, and stays at the last stress when that ends.")

        def lifetime(whole_life: Stress) -> Lifetime:
            return self._lifetime(question.but(stress=whole_life))

        return forecast_returns(survivors, lifetime, self._draws, self._point, question.tails, attrs, tuple(notes))

    def _survivor(self, age: float, question: Question) -> Predictive:
        lifetime = self._lifetime(question)
        lifetime.schedule.check_times(np.array([age]))
        return Predictive(Survivor(lifetime, self._draws, age), age, survived=True, end=lifetime.schedule.end - age)

    def _attrs(self, question: Question, objections: Iterable[str] | None = None) -> dict[str, Any]:
        """By default the `objections` are the fit's own grave notes."""
        named = {} if self._data is None else self._data.labels
        labels: dict[str, Any] = {f"{key}_label": named[key] for key in ("time", "value") if key in named}
        if (threshold := question.threshold) is not None:
            is_number = not isinstance(threshold, Mapping | Limits)
            labels["threshold"] = threshold if is_number else describe_threshold(threshold)
        asked = {"interval": self.interval, "level": question.level, "side": question.side}
        grave = ranked(self._notes, Severity.GRAVE) if objections is None else objections
        caution = " ".join([*[_UNCONVERGED] * (not self._has_converged), *grave])
        return ({"caution": caution} if caution else {}) | asked | {"stress": describe_stress(question.stress)} | labels

    @property
    def _time_unit(self) -> str:
        return unit_of_time("time" if self._data is None else self._data.labels["time"])

    def _setting(self, question: Question) -> str:
        is_sudden = any("sudden" in name.split(": ")[:-1] for name in self._model.parameter_names)
        return setting_in_words(question.threshold, question.stress, self._data, is_sudden)

    def _cautions_at(self, question: Question) -> tuple[str, ...]:
        """Those that are shown beside an answer to this question."""
        if self._of_all_lots is not None:
            return self._of_all_lots._cautions_at(question)
        return tuple(ranked(self._notes, Severity.OF_ONE_MODEL))

    def _worded(self, figures: xr.Dataset, question: Question, subject: str, **words: Any) -> xr.Dataset:
        """An estimate that says what it is of, at which threshold and stress, and with what cautions."""
        words = {"setting": self._setting(question), "cautions": self._cautions_at(question)} | words
        return worded(figures, Wording(subject, **words))

    def _as_time(self, figures: xr.Dataset, question: Question, subject: str, row: str, **words: Any) -> xr.Dataset:
        unit = self._time_unit
        return self._worded(figures, question, subject, unit=unit, row=f"{row} ({unit})", **words)

    def _over_time(self, figures: xr.Dataset, question: Question, subject: str, **words: Any) -> xr.Dataset:
        unit = self._time_unit
        return self._worded(figures, question, subject, each=f"{subject} at {{}} {unit}", axis=unit, **words)

    @property
    def _has_converged(self) -> bool:
        return self._record.get("has_converged", True)

    def _ends_of(
        self, drawn: Floats, again: Callable[[Draws, slice], Floats], most: float = np.inf
    ) -> Callable[[float], Floats]:
        """An end of the intervals, by its probability, for quantities between 0 and `most` over (draw, quantity).

        `again` gives a slice of them at other draws.
        """
        return lambda probability: percentile(drawn, probability)

    @by_lot
    def reliability(
        self,
        times: ArrayLike,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
        side: str = "two",
        lot: str | None = None,
    ) -> xr.Dataset:
        """R(t), the chance that a new unit's latent path has not reached `threshold` by each time.

        Returns `estimate`, `lower` and `upper` over `time`. For a posterior the estimate is the mean of R over the
        draws; otherwise it is R at the point estimate. `side="lower"` gives a one-sided bound. If lots differ, the
        answer is for a new lot, unless `lot` names one that was tested.

        Examples
        --------
        >>> fit = bd.LifeModel(stress={"temp_C": "arrhenius"}).fit_mle(bd.example_data("motors"))
        >>> round(fit.reliability(42_100, stress={"temp_C": 130})["estimate"].item(), 2)
        0.5
        """
        question = self._asked(threshold, stress, step, level, side)
        times, (low, high), lifetime = as_times(times), question.tails, self._lifetime(question)
        lifetime.schedule.check_times(times)
        ascending, order = np.unique(times, return_inverse=True)
        failed, error = lifetime.failure(self._draws, ascending)
        estimate = failed.mean(axis=0)
        if self._point is not None and len(failed) > 1:
            (estimate,), point_error = lifetime.failure(self._point, ascending)
            error = max(error, point_error)
        end = self._ends_of(failed, lambda draws, at: lifetime.failure(draws, ascending[at])[0], most=1.0)
        most = end(1 - low) if low > 0 else np.ones_like(estimate)
        least = end(1 - high) if high < 1 and not self._only_a_bound(question) else np.zeros_like(estimate)
        rows = 1 - np.clip(np.maximum.accumulate([estimate, np.maximum(most, least), least], axis=1), 0, 1)
        attrs = self._life_attrs(question, lifetime) | {"numerical_error": error}
        curve = _dataset("time", times, rows[:, order], attrs)
        return self._over_time(curve, question, "the reliability", is_share=True)

    @by_lot
    def life(
        self,
        p: ArrayLike,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
        side: str = "two",
        lot: str | None = None,
    ) -> xr.Dataset:
        """The time by which a fraction `p` of units has failed: B10 is p = 0.1. A list of p gives a dimension `p`.

        For a posterior the estimate is the median over the draws. A life is infinite if fewer than that fraction
        ever fail, and `attrs["note"]` then says so. `attrs["numerical_error"]` is relative. If lots differ, the
        answer is for a new lot, unless `lot` names one that was tested.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper`, in the data's unit of time.

        Examples
        --------
        >>> fit = bd.LifeModel(stress={"temp_C": "arrhenius"}).fit_mle(bd.example_data("motors"))
        >>> round(fit.life(0.5, stress={"temp_C": 130})["estimate"].item(), -2)
        42100.0
        """
        fractions = np.array([require_fraction("p", fraction) for fraction in as_points("p", p)])
        question = self._asked(threshold, stress, step, level, side)
        lifetime = self._lifetime(question)
        ascending, order = np.unique(fractions, return_inverse=True)
        lives, error = lifetime.quantile(self._draws, ascending)
        estimate = percentile(lives, 0.5)
        if self._point is not None and len(lives) > 1:
            (estimate,), point_error = lifetime.quantile(self._point, ascending)
            error = max(error, point_error)
        end = self._ends_of(lives, lambda draws, at: lifetime.quantile(draws, ascending[at])[0])
        rows, note = self._life_rows(
            estimate, end, question, functools.partial(_explain_life, lifetime, ascending, lives)
        )
        attrs = self._life_attrs(question, lifetime, set(fractions) == {0.5}) | {"numerical_error": error} | note
        life = self._as_time(_dataset("p", fractions, rows[:, order], attrs), question, "the life", "{}", each="{}")
        return life if np.ndim(p) else life.isel(p=0)

    @by_lot
    def mean_life(
        self,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
        side: str = "two",
        lot: str | None = None,
    ) -> xr.Dataset:
        """The mean time to failure of new units, in the data's unit of time.

        It is infinite if some units never fail, or if the longest lives are too long to have an average. A warning
        and `attrs["note"]` then say why.

        Parameters
        ----------
        threshold
            The reading at which a unit has failed. A model of failure times takes none.
        stress
            The stress in use: a dict, or a `bd.Profile` that repeats or outlasts every unit.
        step
            The time between checks of a fractional path, as for `life`.
        level
            The probability of the interval.
        side
            "two", or "lower" or "upper" for a one-sided bound.
        lot
            If lots differ, one that was tested. Without it the answer is for a new lot.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper`. For a posterior the estimate is the median over the draws.
        """
        question = self._asked(threshold, stress, step, level, side)
        lifetime = self._lifetime(question)
        means, error = mean_lives(lifetime, self._draws)
        estimate = percentile(means if self._point is None else mean_lives(lifetime, self._point)[0], 0.5).reshape(1)
        end = self._ends_of(means[:, None], lambda draws, at: mean_lives(lifetime, draws)[0][:, None])
        explain = functools.partial(explain_mean, lifetime, self._draws, means)
        rows, note = self._life_rows(estimate, end, question, lambda *ends: explain(*(one.item() for one in ends)))
        attrs = self._life_attrs(question, lifetime, is_median=True) | {"numerical_error": error} | note
        mean = _dataset("p", np.zeros(1), rows, attrs).isel(p=0, drop=True)
        return self._as_time(mean, question, "the mean life", "mean life")

    def _life_rows(
        self, estimate: Floats, end: Callable[[float], Floats], question: Question, explain: Callable[..., str]
    ) -> tuple[Floats, dict[str, str]]:
        """With its ends; and any note, which `explain` gives from the estimate and the end that was asked for."""
        (low, high), why = question.tails, self._only_a_bound(question)
        rows = _with_ends(estimate, end, low, 1.0 if why else high)
        if why:
            return rows, {"note": str(why), "bound": "lower"}
        return rows, {"note": note} if (note := explain(estimate, rows[2 if high < 1 else 1])) else {}

    def _rate(self, times: ArrayLike, hazard: bool, question: Question) -> xr.Dataset:
        times, (low, high), lifetime = as_times(times), question.tails, self._lifetime(question)
        lifetime.schedule.check_times(times)
        ends = windows(lifetime, as_draw(self.params), times)
        density, survival = centre = density_and_survival(lifetime, self._draws, *ends)
        if self._point is not None and len(density) > 1:
            centre = density_and_survival(lifetime, self._point, *ends)
        estimate = hazard_of(*np.mean(centre, axis=1)) if hazard else centre[0].mean(axis=0)

        def rate(density: Floats, survival: Floats) -> Floats:
            # A draw with no unit left has a hazard too high to resolve.
            return np.nan_to_num(hazard_of(density, survival), nan=np.inf) if hazard else density

        end = self._ends_of(
            rate(density, survival),
            lambda draws, at: rate(*density_and_survival(lifetime, draws, *(e[at] for e in ends))),
        )
        attrs = self._life_attrs(question, lifetime)
        rows = np.where(np.isnan(estimate), np.nan, _with_ends(estimate, end, low, high))
        if not np.isfinite(rows[[0, 2 if high < 1 else 1]]).all():
            attrs["note"] = "In some draws next to no unit is left, so the hazard there is too high to resolve."
        subject, unit = "the hazard" if hazard else "the density of life", f"per {self._time_unit.removesuffix('s')}"
        return self._over_time(_dataset("time", times, rows, attrs), question, subject, unit=unit)

    @by_lot
    def density(
        self,
        times: ArrayLike,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
        side: str = "two",
        lot: str | None = None,
    ) -> xr.Dataset:
        """The life density −dR/dt, with the arguments and the layout of `reliability`.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper` over `time`, per unit of time.
        """
        return self._rate(times, False, self._asked(threshold, stress, step, level, side))

    @by_lot
    def hazard(
        self,
        times: ArrayLike,
        *,
        threshold: float | None = None,
        stress: Stress = None,
        step: float | None = None,
        level: float = 0.9,
        side: str = "two",
        lot: str | None = None,
    ) -> xr.Dataset:
        """The density over the reliability; NaN where fewer than one unit in a million is left.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper` over `time`, per unit of time.
        """
        return self._rate(times, True, self._asked(threshold, stress, step, level, side))

    def paths(
        self,
        times: ArrayLike,
        *,
        stress: Stress = None,
        level: float = 0.9,
        side: str = "two",
        measurement_error: bool = False,
        lot: str | None = None,
    ) -> xr.Dataset:
        """The mean path, and a band that holds a new unit's latent path at each time with probability `level`.

        The band includes the doubt about the parameters. With `measurement_error` it is for a reading of the path.
        With `lot` it is for a unit of that lot. If some curves run away within `times` there is no mean, and the median
        stands in for it throughout. The attribute `statistic` says which it is.

        Parameters
        ----------
        measurement_error
            Whether the band is for a reading, and not for the true path.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper` over `time`, in the unit of the readings.
        """
        stress = self._asked(stress=stress).stress
        if lot is not None:
            asked = {"stress": stress, "level": level, "side": side, "measurement_error": measurement_error}
            return self._in_lot(lot).paths(times, **asked).assign_attrs(lot=str(lot))  # type: ignore[arg-type]
        times, (low, high) = as_times(times), tail_probabilities(level, side)
        thinned = take(self._draws, thinning(count_of(self._draws), _PATH_DRAWS))
        means, sds = self._model.path_moments(thinned, times, stress, measurement_error)
        centre, own = (
            (means, sds) if self._point is None else self._model.path_moments(self._point, times, stress, False)
        )
        statistic = "mean" if self._has_mean(centre, own) else "median"
        estimate = centre.mean(axis=0) if statistic == "mean" else percentile(centre, 0.5)
        rows = _with_ends(estimate, functools.partial(mixture_percentile, means, sds), low, high, least=-np.inf)
        question = Question(None, stress, None, level, side)
        found = _dataset("time", times, rows, self._attrs(question) | {"statistic": statistic})
        name, unit = name_and_unit(found.attrs.get("value_label", "value"))
        band = f"for a new unit's {'reading' if measurement_error else 'true path'}"
        return self._over_time(found, question, f"the {statistic} {name}", unit=unit, band=band)

    def part(self, name: str) -> Result:
        """One characteristic of a joint model on its own, as if units could fail in no other way.

        Parameters
        ----------
        name
            The characteristic.

        Returns
        -------
        Result
            It has that characteristic's readings, `paths` and `forecast`, and takes one threshold.
        """
        parts = {own[0]: own[1:] for own in self._model.marginals(self._draws, self._data)}
        if "" in parts:
            raise InputError("Only the result of a bd.JointModel has parts.")
        model, draws, data = parts[require_choice("characteristic", name, parts)]
        asked = self._remembered
        limits = {} if asked.threshold is None else self._model.checked_threshold(asked.threshold)
        question = Question(limits.get(name), stress_among(asked.stress, model.stress))
        record = {"interval": self.interval, "has_converged": self._has_converged, "question": question.to_record()}
        params = self._point and own_values(name, self.params)
        others = [other for other in (*parts, "sudden") if other != name]
        notes = [note for note in self._notes if not any(map(as_note(note).is_of, others))]
        return Result(model, data, params=params or None, draws=draws, notes=notes, record=record)

    def _has_mean(self, paths: Floats, sds: Floats) -> bool:
        """Whether the mean of these paths, over (draw, time), is typical of them."""
        return bool(np.isfinite(paths).all()) and not _is_ruled_by_few(paths, sds)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Each parameter, and any activation energy: the estimate, its interval, and what it means in this model."""
        low, high = tail_probabilities(level, "two")
        draws = self._draws | self._model.derived(self._draws) | self._other_draws()
        centre = draws if self._point is None else self._point | self._model.derived(self._point)
        table = pd.DataFrame(
            [
                (np.median(centre[name]), *np.quantile(column, [low, high]), np.std(column - column[0]))
                for name, column in draws.items()
            ],
            index=pd.Index(list(draws), name="parameter"),
            columns=["estimate", "lower", "upper", "sd"],
        )
        table["lower"] = table[["estimate", "lower"]].min(axis=1)
        table["upper"] = table[["estimate", "upper"]].max(axis=1)
        table = table.join(self._summary_columns(draws))
        meanings = self._model.meanings() | {
            name: "applied stress less its set point" if "[" in name else "sd of the stress's offsets"
            for name in self._other_draws()
        }
        table["meaning"] = [meanings[name] + ("; fixed" if name in self._model.fixed else "") for name in draws]
        table.attrs = {"interval": self.interval, "level": level, "model": self._model.to_spec()}
        return table

    def _other_draws(self) -> dict[str, Floats]:
        """Sampled quantities that the summary shows, but that no prediction uses."""
        return {}

    def _summary_columns(self, draws: Draws) -> pd.DataFrame:
        return pd.DataFrame()

    def _quantities(self) -> xr.Dataset:
        """What the `posterior` group shows beside the lives, with a row for each draw."""
        return parameters_of(self._model, self._draws)

    def _sources(self) -> tuple[list[Any], Ints, Ints]:
        """The posteriors that the draws come from, if any; and for each draw, which it is of and its place there."""
        return [], np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)

    def _own_prior(self) -> xr.Dataset:
        """Draws from the prior of any of the `_quantities` that are not those of the `_sources`."""
        return xr.Dataset()

    def _groups(self) -> dict[str, xr.Dataset]:
        return {"parameter_draws": gathered(self._draws, ("sample",))}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that `bd.load` and ArviZ open. If it fails, an earlier file is left whole."""
        header = {
            "kind": self._kind,
            "model": self._model.to_spec(),
            "params": None if self._point is None else self.params,
            "notes": self._notes,
            "record": self._record,
        }
        if "posterior" not in (groups := self._groups()):  # only ArviZ reads it
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                groups["posterior"] = posterior_group(self, self._remembered if "question" in self._record else None)
        storage.write(path, header, groups, self._data)

    @classmethod
    def _restore(cls, model: Predictor, saved: storage.Saved) -> Result:
        draws = {name: scalar(saved.groups["parameter_draws"], name).to_numpy() for name in model.parameter_names}
        header = saved.header
        return cls(
            model, saved.data, params=header["params"], draws=draws, notes=header["notes"], record=header["record"]
        )

    def _headline(self) -> str:
        return "At given parameters"

    def _parts(self, is_wide: bool) -> Parts:
        table = self.summary().drop(columns=["mean", "ess_tail", *["meaning"] * (not is_wide)], errors="ignore")
        if len(table) > _MOST_SHOWN:  # as with an offset for each unit
            table = table[table.index.isin(self._draws | self._model.derived(self._draws))]
        fitted = [] if self._data is None else [f"Data: {self._data._headline()}."]
        cautions = ranked(self._notes, Severity.OF_ONE_MODEL)
        remarks = noted(note for note in self._notes if note not in cautions)
        return [self._headline(), *cautioned(cautions), *fitted, self._model.describe(), table, *remarks]


def _explain_life(lifetime: Lifetime, p: Floats, lives: Floats, estimate: Floats, bound: Floats) -> str:
    """Say why a life is infinite or zero. An infinite estimate also warns, or raises if a profile ended first."""
    endless, end = np.isinf(estimate) | np.isinf(bound), lifetime.schedule.end
    if not endless.any():
        why_zero = lifetime.attrs.get("why_zero", "At least that fraction of units starts past the threshold.")
        return why_zero if (estimate == 0).any() else ""
    first = np.flatnonzero(np.isinf(estimate) if np.isinf(estimate).any() else endless)[0]
    fewer, share = f"than {100 * p[first]:g}% of units", np.isinf(lives[:, first]).mean()
    if np.isfinite(end):
        if np.isinf(estimate[first]):
            raise InputError(f"Fewer {fewer} fail by the end of the profile, {end:g}. Add steps, or pass repeat=True.")
        return (
            f"In {share:.0%} of the draws fewer {fewer} fail by the end of the profile, so the interval is open above."
        )
    cause = why_endless(lifetime)
    if np.isfinite(estimate[first]):
        return f"In {share:.0%} of the draws fewer {fewer} ever fail, so the interval is open above: {cause}."
    note = f"Fewer {fewer} ever fail, so this life is infinite: {cause}. Ask for a smaller p, or for the reliability."
    warn(note, ModelWarning)
    return note
