"""Units of the path model, given their own readings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import as_draw
from bayesdeg.core.errors import InputError
from bayesdeg.families.base.baseline import check_bounded, is_baseline
from bayesdeg.families.base.brownian_unit import BrownianPaths, knots, present_levels
from bayesdeg.families.base.simulated_life import SimulatedLife, even_normals, fewer, in_chunks, just_short
from bayesdeg.families.base.unit_history import residual_table, schedule_ahead, unit_histories
from bayesdeg.families.path.fractional_unit import FractionalPaths
from bayesdeg.families.path.unit import PathUnit
from bayesdeg.laws.profile import Profile, Schedule, Stress, as_stress
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings import Readings
from bayesdeg.results.protocol import Draws, Lifetime

if TYPE_CHECKING:
    from bayesdeg.families.path.model import PathModel


def scored_rows(model: PathModel, data: Readings) -> pd.DataFrame:
    """The rows of readings that the model could have given, with NaN for a value that only restates the start."""
    has_error = model.measurement_error and model.fixed.get("sigma_eps") != 0
    # Nothing is estimated here, so the likelihood need not have a maximum: sigma_eps counts as known.
    check_bounded(data.to_frame(), model.initial, has_error, {**model.fixed, "sigma_eps": 1.0})
    rows = model._rows(data)
    return rows.assign(value=rows["value"].mask(is_baseline(rows, model.initial)))


class PathPrognosis:
    def __init__(self, model: PathModel, data: Readings) -> None:
        model = model._settled(data)
        if model.noise == "none" and not model.measurement_error:
            raise InputError("With no noise and no measurement error, this model cannot take a unit's readings.")
        self._model, self.units = model, data.units
        self._histories = list(unit_histories(scored_rows(model, data), list(model.stress), self.units))
        self._lifetimes: dict[object, Lifetime] = {}

    def log_likelihood(self, draws: Draws) -> Floats:
        def of(unit: PathUnit) -> Floats:
            return in_chunks(lambda rows: [unit.part(rows).log_likelihood()], unit.rows, unit.size)[0]

        return np.column_stack([of(PathUnit(self._model, own, draws)) for own in self._histories])

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        units = (PathUnit(self._model, own, as_draw({**self._model.fixed, **params})) for own in self._histories)
        return residual_table(self._histories, [self._model.sign * unit.rate()[0].residuals() for unit in units])

    def _lifetime(self, draws: Draws, threshold: float, stress: Stress, step: float | None) -> Lifetime:
        """A new unit's, which checks the question and lays out the stress. Most units of a fleet share one."""
        stress = as_stress(stress)
        key = (threshold, repr(step), stress if isinstance(stress, Profile) else repr(stress))
        if key not in self._lifetimes:
            self._lifetimes[key] = self._model.lifetime(draws, threshold, stress, step)
        return self._lifetimes[key]

    def life_left(
        self, unit: int, draws: Draws, threshold: float, stress: Stress, step: float | None, paths: int
    ) -> SimulatedLife:
        model, history, rng = self._model, self._histories[unit], np.random.default_rng(unit)
        new = self._lifetime(draws, threshold, history.last_stress if stress is None else stress, step)
        own, future = PathUnit(model, history, draws), None if stress is None else new.schedule
        level = just_short(model.sign * threshold, own.start_mean)
        attrs: dict[str, Any] = {key: new.attrs[key] for key in ("monitoring", "step") if key in new.attrs}
        if model.noise == "fractional":
            lives, error = FractionalPaths(own, future, fewer(paths), rng).lives(level, attrs["step"], new.schedule.end)
            return SimulatedLife(lives, new.schedule, attrs, error)
        lives = _brownian_paths(own, future, level, paths, rng).lives(level, new.schedule, history.last_time, rng)
        return SimulatedLife(lives, new.schedule, attrs)

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        model, rng = self._model, np.random.default_rng(unit)
        own, future = PathUnit(model, self._histories[unit], draws), schedule_ahead(model, stress, times)
        if model.noise == "fractional":
            values = FractionalPaths(own, future, paths, rng).values(times)
        else:
            values = _brownian_paths(own, future, np.inf, paths, rng).values(times)
        if as_read:
            values += (own.column("sigma_eps") * rng.standard_normal(values.shape[:2]))[..., None]
        return model.sign * values.reshape(-1, len(times))


def _brownian_paths(
    unit: PathUnit, future: Schedule | None, threshold: float, paths: int, rng: np.random.Generator
) -> BrownianPaths:
    times, values = knots(unit.history.times, unit.values)
    rate_scores, noise_scores, level_scores, _ = even_normals((unit.rows, max(paths // unit.rows, 1)), rng)

    def present(rows: slice) -> tuple[Floats, ...]:
        some = unit.part(rows)
        (starts, rates), (doses, clock) = some.effects(rate_scores[rows]), some.past(times)
        walk = some.walk(clock, ~np.isnan(values))
        return *present_levels(walk, doses, values, starts, rates, level_scores[rows], threshold, rng), rates

    def course(rows: slice | Ints, ahead: Floats) -> tuple[Floats, Floats]:
        some = unit.part(rows)
        doses, clock = some.future(future, ahead)
        return doses, some.column("sigma") ** 2 * clock

    levels, crossed, rates = in_chunks(present, unit.rows, unit.size)
    return BrownianPaths(course, levels, crossed, rates, noise_scores)
