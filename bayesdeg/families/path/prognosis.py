"""Units of the path model, given their own readings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import as_draw, count_of
from bayesdeg.core.errors import InputError
from bayesdeg.families.base.baseline import check_bounded, is_baseline
from bayesdeg.families.base.brownian_unit import BrownianPaths, knots, present_levels
from bayesdeg.families.base.clock import Dose
from bayesdeg.families.base.simulated_life import SimulatedLife, even_normals, fewer, in_chunks, just_short
from bayesdeg.families.base.unit_history import residual_table, unit_histories, unit_log_likelihoods
from bayesdeg.families.path.fractional_unit import FractionalPaths
from bayesdeg.families.path.limits import exit_times, signed_ends
from bayesdeg.families.path.problem import PathProblem
from bayesdeg.families.path.unit import PathUnit
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings import Readings
from bayesdeg.results.limits import Limits
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.path.model import PathModel


def scored_rows(model: PathModel, data: Readings) -> pd.DataFrame:
    """The rows of readings that the model could have given, with NaN for a value that only restates the start."""
    has_error = model.measurement_error and model.fixed.get("sigma_eps") != 0
    # Nothing is estimated here, so the likelihood need not have a maximum: sigma_eps counts as known.
    check_bounded(data.to_frame(), model.initial, has_error, {**model.fixed, "sigma_eps": 1.0})
    rows = model._rows(data)
    return rows.assign(value=rows["value"].mask(is_baseline(rows, model.initial)))


def problem_of(model: PathModel, data: Readings, rows: pd.DataFrame) -> PathProblem | None:
    """The likelihood of `scored_rows`. It leaves out the units read only at the baseline, and is None if all were."""
    scored = rows[rows["value"].notna() | (rows["time"] > 0)]
    return PathProblem(model, data, scored) if scored["value"].notna().any() else None


class PathPrognosis:
    def __init__(self, model: PathModel, data: Readings) -> None:
        model = model._settled(data)
        if model.noise == "none" and not model.measurement_error:
            raise InputError("With no noise and no measurement error, this model cannot take a unit's readings.")
        self._model, self.units = model, data.units
        self._data, self._rows = data, scored_rows(model, data)
        self._histories = list(unit_histories(model, self._rows, self.units))

    def log_likelihood(self, draws: Draws) -> Floats:
        # A trace of error gives a reading a density even where the parameters leave it no scatter, as sigma = 0 may.
        draws = {**draws, "sigma_eps": np.maximum(draws.get("sigma_eps", np.zeros(count_of(draws))), 1e-95)}
        return unit_log_likelihoods(problem_of(self._model, self._data, self._rows), self.units, draws)

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        draw = as_draw({**self._model.fixed, **params})
        residuals = [PathUnit(self._model, own, draw).residuals() for own in self._histories]
        return residual_table(self._histories, residuals)

    def life_left(
        self, unit: int, draws: Draws, threshold: float | Limits, stress: Stress, step: float | None, paths: int
    ) -> SimulatedLife:
        model, history, rng = self._model, self._histories[unit], np.random.default_rng(unit)
        # A new unit's life checks the question, and settles how the path is monitored.
        new = model.lifetime(draws, threshold, history.past.schedule.last_stress if stress is None else stress, step)
        own, future = PathUnit(model, history, draws), history.future(stress)
        if isinstance(threshold, Limits):
            ends = signed_ends(model, draws, threshold)
            now, rows = _brownian_paths(own, future, ends[1], paths, rng), slice(None)
            levels = np.where(now.crossed, np.inf, now.levels)
            with np.errstate(invalid="ignore"):
                lives = exit_times(
                    lambda times: now.course(rows, times), levels, now.rates, ends, new.schedule.end, rng
                )
            return SimulatedLife(lives.min(axis=0), new.schedule, {"monitoring": "continuous"})
        level = just_short(model.sign * model.to_path_scale(threshold), own.start_mean)
        attrs: dict[str, Any] = {key: new.attrs[key] for key in ("monitoring", "step") if key in new.attrs}
        if model.noise == "fractional":
            lives, error = FractionalPaths(own, future, fewer(paths), rng).lives(level, attrs["step"], new.schedule.end)
            return SimulatedLife(lives, new.schedule, attrs, error)
        lives = _brownian_paths(own, future, level, paths, rng).lives(level, new.schedule, history.last_time, rng)
        return SimulatedLife(lives, new.schedule, attrs)

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        model, rng = self._model, np.random.default_rng(unit)
        own, future = PathUnit(model, self._histories[unit], draws), self._histories[unit].future(stress)
        future.schedule.check_times(times)
        if model.noise == "fractional":
            values = FractionalPaths(own, future, paths, rng).values(times)
        else:
            values = _brownian_paths(own, future, np.inf, paths, rng).values(times)
        if as_read:
            values += (own.column("sigma_eps") * rng.standard_normal(values.shape[:2]))[..., None]
        values = model.sign * values.reshape(-1, len(times))
        return np.exp(np.minimum(values, 690.0)) if model.transform == "log" else values


def _brownian_paths(
    unit: PathUnit, future: Dose, threshold: float, paths: int, rng: np.random.Generator
) -> BrownianPaths:
    times, values = knots(unit.history.times, unit.values)
    scores = even_normals((unit.rows, max(paths // unit.rows, 1)), rng)
    rate_scores, noise_scores, level_scores = scores[[0, 3]], scores[1], scores[2]

    def present(rows: slice) -> tuple[Floats, ...]:
        some = unit.part(rows)
        (starts, rates), (doses, clock) = some.effects(rate_scores[:, rows]), some.past(times)
        walk = some.walk(clock, ~np.isnan(values))
        return *present_levels(walk, doses, values, starts, rates, level_scores[rows], threshold, rng), rates

    def course(rows: slice | Ints, ahead: Floats) -> tuple[Floats, Floats]:
        some = unit.part(rows)
        doses, clock = some.future(future, ahead)
        return doses, some.column("sigma") ** 2 * clock

    levels, crossed, rates = in_chunks(present, unit.rows, unit.size)
    return BrownianPaths(course, levels, crossed, rates, noise_scores)
