"""The allowance for a wrong shape, on the time that is left to a unit in service."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.readings.histories import Histories
from bayesdeg.results.protocol import Draws, LifeLeft, Prognosis
from bayesdeg.selection.allowance import AllowingMixture, DataHorizon, at_own_times


@dataclass(frozen=True)
class _StretchedLifeLeft:
    inner: LifeLeft
    of_model: Callable[[Floats], Floats]  # from real times ahead to the model's, for each draw

    @property
    def schedule(self) -> Schedule:
        return self.inner.schedule

    @property
    def attrs(self) -> dict[str, Any]:
        return self.inner.attrs

    @property
    def error(self) -> float:
        return self.inner.error

    def failure(self, times: Floats) -> Floats:
        return at_own_times(self.inner.failure, np.minimum(self.of_model(times), self.schedule.end), times)


class _StretchedPrognosis:
    def __init__(self, inner: Prognosis, model: AllowingMixture, data: Readings) -> None:
        self._inner, self._model, self.units = inner, model, inner.units
        columns = list(model.stress)
        self._ages = data.to_frame().groupby("unit")["time"].max()
        self._stresses = Histories.of_readings(data.stress_history(columns), columns).last_stress()
        self._places = {name: place for place, name in enumerate(data.units)}

    def log_likelihood(self, draws: Draws) -> Floats:
        return self._inner.log_likelihood(draws)

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        return self._inner.residuals(params)

    def _horizon(self, unit: int, stress: Stress) -> tuple[DataHorizon, float]:
        """With the unit's age, both on the clock of the stress to come. Its own readings are among the data."""
        name = self.units[unit]
        own = self._model.horizon(self._stresses.iloc[self._places[name]].to_dict() if self._model.stress else None)
        ahead = self._model.horizon(stress) if stress else replace(own, acceleration=0.0)
        age = float(self._ages[name]) * ahead.furthest / own.furthest
        return replace(ahead, nearest=max(ahead.nearest, age), furthest=max(ahead.furthest, age)), age

    def _of_model(self, unit: int, draws: Draws, stress: Stress) -> Callable[[Floats], Floats]:
        horizon, age = self._horizon(unit, stress)
        now = horizon.unstretched(np.array([age]), draws)
        return lambda times: np.where(times > 0, np.maximum(horizon.unstretched(age + times, draws) - now, 0.0), 0.0)

    def life_left(
        self, unit: int, draws: Draws, threshold: float, stress: Stress, step: float | None, paths: int
    ) -> LifeLeft:
        inner = self._inner.life_left(unit, draws, threshold, stress, step, paths)
        return _StretchedLifeLeft(inner, self._of_model(unit, draws, stress))  # type: ignore[return-value]

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        end = Schedule.of(stress, self._model.stress).end if stress else np.inf
        own = np.minimum(self._of_model(unit, draws, stress)(times), max(end, times.max()))
        return at_own_times(lambda grid: self._inner.forecast(unit, draws, grid, stress, as_read, paths), own, times)


class WhollyAllowingMixture(AllowingMixture):
    """Its allowance acts on units in service too. Answers that were saved without that keep their numbers."""

    def prognosis(self, data: Any) -> Any:
        return _StretchedPrognosis(super().prognosis(data), self, data)
