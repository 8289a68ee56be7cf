"""Units of a monotone process, given their own readings. Those fix the present level, and narrow the rate's law."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesdeg.core.draws import as_draw, count_of
from bayesdeg.core.errors import InputError
from bayesdeg.families.base.clock import Dose
from bayesdeg.families.base.unit_history import UnitHistory, residual_table, unit_histories
from bayesdeg.families.monotone.kernels.likelihood import MOMENTS
from bayesdeg.families.monotone.lifetime import ERROR
from bayesdeg.families.monotone.problem import kernel_of
from bayesdeg.families.monotone.process import RateLaw
from bayesdeg.families.monotone.steps import first_readings
from bayesdeg.families.path.lifetime import check_threshold
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.monotone.model import MonotoneModel

_ROUNDED_ERROR = 2e-3  # from the cells, and from taking the rate's law in each as conjugate


class _MonotoneUnit:
    """One unit under many draws. Its state is a mixture over the cells of its last bin; exact readings have one."""

    def __init__(self, model: MonotoneModel, history: UnitHistory, start: float, cells: int, draws: Draws) -> None:
        self.model, self.history, self.draws, self._cells = model, history, draws, cells
        self.levels = np.r_[start, history.values]
        self.steps = model.sign * np.diff(self.levels)
        self.doses = np.diff(history.past.doses(draws, np.r_[0.0, history.times]))
        model.require_steady(len(history.past.schedule.durations) == 1)
        self.rates = model.rates_under(draws, history.past.applied(draws)).at((..., None))

    def k_ahead(self, future: Dose) -> Floats:
        """The process's shape for each unit of dose, under the stress to come."""
        self.model.require_steady(len(future.schedule.durations) == 1)
        return self.model.rates_under(self.draws, future.applied(self.draws)).k[:, None]

    def score(self, count: int) -> tuple[Floats, Floats]:
        """The log-likelihood of the first `count` readings, and the kernel's moments."""
        model, rows = self.model, len(self.doses)
        values, moments = np.zeros(rows), np.zeros((rows, self._cells, MOMENTS))
        kernel, steps, in_doses = kernel_of(model), self.steps[:count], np.empty(count)
        settings, rates = np.array(model.kernel_settings(self._cells)), np.hstack(self.rates)
        for row, (mean, spread, k) in enumerate(rates if count else ()):
            doses, resolution = self.doses[row, :count], model.resolution or 0.0
            values[row] = kernel.score_unit(
                settings, resolution, steps, doses, mean, spread, k, in_doses, moments[row]
            )[0]
        return np.where(np.isfinite(values), values, -np.inf), moments

    def state(self, count: int) -> tuple[Floats, Floats, RateLaw]:
        """After `count` readings: how far each cell is past the last; over (draw, cell), its chance and its rate."""
        process, cells = self.model.process, self._cells
        if not cells or not (count or self.model.starts):
            evidence = process.evidence(self.steps[:count], self.doses[:, :count])
            law = process.rate_law(self.rates, [terms.sum(axis=-1, keepdims=True) for terms in evidence])
            return np.zeros(1), np.ones(law.mode.shape), law
        places = (np.arange(cells) - cells // 2) / cells * (self.model.resolution or 0.0)
        chances, law = process.rounded_rate_law(self.rates, count, self.score(count)[1])
        return places, np.where(chances.sum(axis=1, keepdims=True) > 0, chances, 1 / cells), law

    def residuals(self, rng: np.random.Generator) -> Floats:
        """At the first draw. A rounded reading gets a random score from those that its bin spans."""
        process, k, count = self.model.process, self.rates.k, len(self.steps)
        if self._cells:
            tails, edges = np.empty((2, count)), np.array([[-0.5], [0.5]]) * (self.model.resolution or 0.0)
            for j, share in enumerate(rng.random(count)):
                places, chances, law = self.state(j)
                for side, below in enumerate((True, False)):
                    beyond = process.tail(self.steps[j] + edges - places, self.doses[0, j], k, law, below)
                    tails[side, j] = [1 - share, share] @ beyond @ chances[0]
        else:
            evidence = process.evidence(self.steps, self.doses[0])
            law = process.rate_law(self.rates, [np.r_[0.0, terms.cumsum()][:count] for terms in evidence])
            tails = np.vstack([process.tail(self.steps, self.doses, k, law, below) for below in (True, False)])
        scores = ndtri(np.maximum(tails, 1e-300))
        return self.model.sign * np.where(tails[0] < tails[1], scores[0], -scores[1])


class MonotoneLifeLeft:
    def __init__(self, unit: _MonotoneUnit, threshold: float, future: Dose) -> None:
        self._unit, self.schedule, self._future = unit, future.schedule, future
        self.attrs: dict[str, Any] = {"monitoring": "continuous"}
        places, self._chances, self._law = unit.state(len(unit.steps))
        gaps, width = unit.model.sign * (threshold - unit.levels[-1]) - places, np.diff(places).max(initial=0.0)
        # The threshold may cut a cell, of which that share is already past it.
        self._past = np.clip(0.5 - gaps / width, 0, 1) if width else 1.0 * (gaps <= 0)
        self._gaps, self.error = gaps + 0.5 * width * self._past, _ROUNDED_ERROR if width else ERROR

    def failure(self, times: Floats) -> Floats:
        unit = self._unit
        doses = unit.history.doses_ahead(unit.draws, self._future, times)
        failed, k = np.zeros(doses.shape), unit.k_ahead(self._future)
        for cell, (gap, past) in enumerate(zip(self._gaps, self._past, strict=True)):
            passes = unit.model.process.tail(gap, doses, k, self._law.at((slice(None), [cell])))
            failed += self._chances[:, [cell]] * (past + (1 - past) * passes)
        return failed


class MonotonePrognosis:
    def __init__(self, model: MonotoneModel, data: Readings) -> None:
        model = model._settled(data)
        starts = first_readings(data.to_frame()).reindex(list(data.units))
        if model.starts and 0 not in model.starts and starts.isna().any():
            raise InputError(
                f"Unit {starts.isna().idxmax()!r} has no reading at t = 0, and in this model each unit has its own "
                "start. Add that reading."
            )
        starts = starts.fillna(0.0 if model.starts else model.initial)
        self._cells = model.checked_steps(data, starts).cells(model.resolution)
        rows = model.wiener._rows(data)
        rows = rows.assign(value=rows["value"].where(rows["time"] > 0))
        self._model, self.units, self._starts = model, data.units, starts
        self._histories = {own.name: own for own in unit_histories(model, rows, self.units)}

    def _unit(self, name: str, draws: Draws) -> _MonotoneUnit:
        return _MonotoneUnit(self._model, self._histories[name], self._starts[name], self._cells, draws)

    def _at(self, name: str, params: Mapping[str, float]) -> _MonotoneUnit:
        return self._unit(name, as_draw({**self._model.fixed, **params}))

    def log_likelihood(self, draws: Draws) -> Floats:
        units = (self._unit(name, draws) for name in self.units)
        return np.column_stack([unit.score(len(unit.steps))[0] for unit in units])

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        rng, histories = np.random.default_rng(0), list(self._histories.values())
        return residual_table(histories, [self._at(name, params).residuals(rng) for name in self.units])

    def own_path(self, name: str, params: Mapping[str, float]) -> pd.Series:
        unit = self._at(name, params)
        _, chances, law = unit.state(len(unit.steps))
        rises = np.sum(chances * law.mode) * unit.doses[0].cumsum()
        return pd.Series(unit.levels[0] + self._model.sign * np.r_[0.0, rises], np.r_[0.0, unit.history.times])

    def life_left(
        self, unit: int, draws: Draws, threshold: float, stress: Stress, step: float | None, paths: int
    ) -> MonotoneLifeLeft:
        own = self._unit(self.units[unit], draws)
        future = own.history.future(stress)
        self._model.require_steady(len(future.schedule.durations) == 1)
        check_threshold(self._model.wiener, draws, threshold)
        return MonotoneLifeLeft(own, threshold, future)

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        model, rng, own = self._model, np.random.default_rng(unit), self._unit(self.units[unit], draws)
        future, (places, chances, law) = own.history.future(stress), own.state(len(own.steps))
        future.schedule.check_times(times)
        rows = np.repeat(np.arange(count_of(draws)), max(paths // count_of(draws), 1))
        cells = (chances.cumsum(axis=1)[rows, :-1] < rng.random((len(rows), 1))).sum(axis=1)
        present = places[cells] + np.diff(places).max(initial=0.0) * rng.uniform(-0.5, 0.5, len(rows))
        k, doses = own.k_ahead(future)[rows], own.history.doses_ahead(draws, future, times)
        steps = model.process.random_rises(k * np.maximum(np.diff(doses, prepend=0.0), 0.0)[rows], rng)
        rises = present[:, None] + law.at((rows, cells)).draw(rng)[:, None] / k * steps.cumsum(axis=1)
        if model.resolution and as_read:
            rises = model.resolution * np.round(rises / model.resolution)
        return own.levels[-1] + model.sign * rises
