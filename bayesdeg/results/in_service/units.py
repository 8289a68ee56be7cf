"""The units that a question is about, and the parameter draws that hold once their readings are known."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesdeg.core.draws import count_of, take
from bayesdeg.core.errors import InputError, ModelWarning, warn
from bayesdeg.core.notes import with_code
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read
from bayesdeg.readings.histories import Histories
from bayesdeg.readings.joint import JointReadings
from bayesdeg.readings.parsing.options import listing
from bayesdeg.results.protocol import Draws, LifeLeft, Predictor
from bayesdeg.results.question import Question

# A unit's paths: the most, which a fleet of more than four shares out, and the fewest.
_PATHS, _FEWEST_PATHS = 2**17, 2048
_FORECAST_PATHS = 2**15
_MOST_DRAWS, _FEWEST_DRAWS = 4096, 256
_FEWEST_EFFECTIVE = 100
_TELLING = 3  # so many equal readings show a unit to be one in the fit, whatever its name
_MISFIT = 1e-5


def asked_readings(asked: Any, fitted: Readings | None) -> Readings:
    """Names of fitted units, or readings in any form, as `Readings`. None is all the fitted units."""
    if isinstance(asked, Readings | JointReadings):
        return asked  # type: ignore[return-value]
    if isinstance(asked, pd.DataFrame):
        return _read_like(asked, fitted)
    named = fitted is not None and isinstance(asked, str) and asked in fitted.units
    if isinstance(asked, os.PathLike) or (isinstance(asked, str) and not named and _is_file_name(asked)):
        return _read_like(asked, fitted)
    if isinstance(asked, Mapping):
        raise InputError("Give a unit's readings as a DataFrame of time and value, as Readings, or as a file.")
    if fitted is None:
        raise InputError(
            "This result was not fitted to readings, so it knows no unit by name. Pass the unit's readings: a "
            "DataFrame of time and value, Readings, or a file."
        )
    return fitted if asked is None else fitted.select(asked)


def _is_file_name(text: str) -> bool:
    return os.path.isfile(text) or Path(text).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx")


def _read_like(source: Any, fitted: Any) -> Any:
    """Read a table that may have the headings of the fitted one, and may lack a column for its one unit."""
    if isinstance(fitted, JointReadings):
        return _read_joint(source, fitted)
    labels = {} if fitted is None else fitted.labels
    own = {role: labels[role] for role in ("unit", "time", "value") if labels.get(role, role) != role}
    ways: list[dict[str, Any]] = [own, {role: own[role] for role in own if role != "unit"} | {"layout": "single"}]
    for way in ways if own else []:
        try:
            return _read_in_service(source, **way)
        except InputError:
            continue  # other headings; the plain reading below says what is wrong, if anything is
    if isinstance(source, pd.DataFrame) and {"time", "value"} <= set(source.columns) and "unit" not in source.columns:
        return read(source.assign(unit="new"))
    return _read_in_service(source)


def _read_joint(source: Any, fitted: JointReadings) -> JointReadings:
    """A frame may lack some of the characteristics."""
    names = list(fitted)
    if isinstance(source, pd.DataFrame):
        source = source if {"unit", fitted.labels["unit"]} & {*source.columns} else source.assign(unit="new")
        names = [name for name in names if name in source and source[name].notna().any()] or names
    way: dict[str, Any] = {"characteristic": fitted._column} if fitted._column else {"value": names}
    found = read(source, **way)
    parts = dict(found) if isinstance(found, JointReadings) else {names[0]: found}
    unread = Readings(next(iter(parts.values())).to_frame()[:0])
    return JointReadings(parts | {name: unread for name in fitted if name not in parts}, {})


def _read_in_service(source: Any, **way: Any) -> Readings:
    """Read repeated times with no unit column as one unit's, since a destructive test leaves no unit in service."""
    data = read(source, **way)
    is_table = not isinstance(source, Readings) and with_code(data.notes, "taken_as_destructive")
    return read(source, **way, layout="single") if is_table else data


def _records(data: Readings) -> dict[str, list[tuple[float, float]]]:
    """Each unit's times and values, rounded so that a trip through a file leaves them equal."""
    frame = data.to_frame()
    pairs = frame[["time", "value"]].fillna(np.inf).to_numpy(dtype=np.float32)
    return {str(unit): list(map(tuple, pairs[rows].tolist())) for unit, rows in frame.groupby("unit").indices.items()}


def _twins(asked: Mapping[str, list[Any]], fitted: Mapping[str, list[Any]]) -> dict[str, str]:
    """The fitted unit that each asked one is: one of its name that shares readings, or one whose readings it has."""
    twins = {}
    for name, own in asked.items():
        shared = set(own) & set(fitted.get(name, ()))
        if any(time > 0 for time, _ in shared) or shared == set(own):
            twins[name] = name
    unclaimed = {tuple(own[:_TELLING]): name for name, own in fitted.items() if name not in twins}
    for name, own in asked.items():
        other = unclaimed.get(tuple(own[:_TELLING]))
        if name not in twins and other is not None and len(own) >= _TELLING and set(fitted[other]) <= set(own):
            twins[name] = unclaimed.pop(tuple(own[:_TELLING]))
    return twins


def _effective(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights**2).sum())


class UnitsInService:
    """Units of one result. Readings that the fit has not seen weight its draws, so they inform the parameters too."""

    def __init__(self, model: Predictor, fitted: Readings | None, draws: Draws, readings: Readings) -> None:
        self.readings, self.names, self._model = readings, readings.units, model
        self.notes: list[str] = []
        count = count_of(draws)
        draws = {**draws, "draw": np.arange(count, dtype=float)}
        unseen, recounted = self._recognise(fitted)
        self._prognosis = model.prognosis(self._as_fitted)
        log_weights = np.zeros(count)
        if unseen:
            log_weights = self._log_weights(draws, unseen, fitted.select(recounted) if fitted and recounted else None)
        self.effective_draws = _effective(log_weights)
        log_weights = self._tempered(log_weights)

        self._paths = max(_PATHS * 4 // max(len(self.names), 4), _FEWEST_PATHS)
        kept = min(count, int(np.clip(self._paths // 32, _FEWEST_DRAWS, _MOST_DRAWS)))
        weights = np.cumsum(np.exp(log_weights - log_weights.max()))
        # Not at even strides: asymptotic draws are a Sobol sequence, of which every eighth covers an eighth.
        shares = (np.arange(kept) + np.random.default_rng(0).random(kept)) / kept
        chosen = np.searchsorted(weights, shares * weights[-1])
        self._draws = take(draws, chosen)
        # The variance that picking adds to a mean over the draws, as a share of their own.
        self.picking_share = max(1 / min(kept, _effective(log_weights)) - 1 / count, 0.0)

    @property
    def stress_columns(self) -> list[str]:
        return list(self._model.stress)

    @property
    def last_stress(self) -> dict[str, float]:
        """The stress that acted last on the last unit."""
        rows = self.readings.stress_history(self.stress_columns)
        return Histories.of_readings(rows, self.stress_columns).last_stress().iloc[-1].to_dict()

    def _caution(self, note: str) -> None:
        self.notes.append(note)
        warn(note, ModelWarning)

    def _recognise(self, fitted: Readings | None) -> tuple[list[str], list[str]]:
        """The units with readings that the fit has not seen, and the fitted units that some of them replace."""
        asked, known = _records(self.readings), {} if fitted is None else _records(fitted)
        twins, names = _twins(asked, known), {}
        for name in self.names:  # a posterior knows a unit's stress error by its name
            names[name] = twins.get(name, name)
            while name not in twins and (names[name] in known or (names[name] != name and names[name] in asked)):
                names[name] += " (new)"
        renamed = any(name != own for name, own in names.items())
        self._as_fitted = self.readings._renamed(names) if renamed else self.readings
        unseen = [name for name in self.names if name not in twins or not set(asked[name]) <= set(known[twins[name]])]
        if clashes := [name for name in self.names if name in known and name not in twins]:
            self.notes.append(
                f"Taken as new, since the fit's unit of that name has other readings: {listing(clashes)}. To go on "
                "from a fitted unit, pass its earlier readings as well."
            )
        if cut := [name for name in twins if name not in unseen and len(asked[name]) < len(known[twins[name]])]:
            self.notes.append(f"The parameters were fitted to more readings than these of {listing(cut)}.")
        for role in ("time", "value") if fitted is not None else ():
            ours, theirs = fitted.labels[role], self.readings.labels[role]  # type: ignore[union-attr]
            if role not in (ours.lower(), theirs.lower()) and ours.lower() != theirs.lower():
                self.notes.append(f"The fit's {role} is {ours!r} and theirs is {theirs!r}; they are taken as the same.")
        return [names[name] for name in unseen], [twins[name] for name in unseen if name in twins]

    def _log_weights(self, draws: Draws, unseen: list[str], recounted: Readings | None) -> Floats:
        prognosis = self._model.prognosis(self._as_fitted.select(unseen))
        with np.errstate(all="ignore"):
            own = log_weights = prognosis.log_likelihood(draws).sum(axis=1)
            if recounted is not None:
                log_weights = own - self._model.prognosis(recounted).log_likelihood(draws).sum(axis=1)
        if not np.isfinite(log_weights).any():
            raise InputError(
                f"The model could not have given the readings of {listing(unseen)}. Check their units, and that they "
                "begin as the fitted ones do."
            )
        best = np.nanargmax(np.where(np.isfinite(log_weights), own, np.nan))
        params = {name: float(column[best]) for name, column in draws.items()}
        if not any(name.startswith("offset_") for name in params):
            del params["draw"]
        residuals = prognosis.residuals(params)
        squares = (residuals["residual"] ** 2).groupby(residuals["unit"]).agg(["size", "sum"])
        if odd := list(squares.index[chdtrc(squares["size"], squares["sum"]) < _MISFIT / len(unseen)]):
            self._caution(
                f"The model fits the readings of {listing(odd)} badly, so do not trust what it says of them. Check "
                "their units of time and value, their stress, and for a wild reading."
            )
        return np.where(np.isfinite(log_weights), log_weights, -np.inf)

    def _tempered(self, log_weights: Floats) -> Floats:
        """Temper importance weights whose effective sample size is too small to represent the posterior."""
        needed = min(_FEWEST_EFFECTIVE, np.isfinite(log_weights).sum() / 4)
        if self.effective_draws >= needed:
            return log_weights
        self._caution(
            f"The new readings say much about the parameters that the fit did not: weighting its {len(log_weights):,} "
            f"draws by them leaves about {self.effective_draws:.0f}. So they move the parameters only part of the way, "
            "though each unit's own state follows them fully. Fit again with these readings included."
        )
        while _effective(log_weights) < needed:
            log_weights = 0.9 * log_weights
        return log_weights

    def life_left(self, unit: int, question: Question) -> LifeLeft:
        threshold: Any = self._model.checked_threshold(question.threshold)
        return self._prognosis.life_left(unit, self._draws, threshold, question.stress, question.step, self._paths)

    def forecast(self, unit: int, times: Floats, stress: Stress, as_read: bool) -> Floats:
        return self._prognosis.forecast(unit, self._draws, times, stress, as_read, _FORECAST_PATHS)
