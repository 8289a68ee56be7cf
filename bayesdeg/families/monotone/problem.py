"""A gamma or inverse Gaussian process on one data set."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.space import Space, Values
from bayesdeg.families.base.cohort_problem import no_scatter
from bayesdeg.families.base.readings_model import ReadingsProblem
from bayesdeg.families.base.simulated_life import in_chunks
from bayesdeg.families.monotone.kernels import exact, rounded
from bayesdeg.families.monotone.kernels import likelihood as kernel
from bayesdeg.families.monotone.priors import LEAST_SCATTER, monotone_space
from bayesdeg.families.monotone.process import PROCESSES, Rates
from bayesdeg.families.monotone.steps import TIE, Steps
from bayesdeg.families.path.kernels.likelihood import (
    FLAGS,
    LOG_RATES,
    MU_A,
    ROW_CONDITIONS,
    ROW_STARTS,
    SIGMA,
    SIGMA_A,
    SIGN,
    UNIT_ORDER,
    UNIT_STARTS,
    reading_doses,
)
from bayesdeg.families.path.problem import PathProblem
from bayesdeg.inference.cheapest import cheapest
from bayesdeg.numerics.jit import Floats, Ints, over_draws, part
from bayesdeg.readings import Readings

if TYPE_CHECKING:
    from bayesdeg.families.monotone.model import MonotoneModel


def kernel_of(model: MonotoneModel) -> ModuleType:
    return rounded if model.resolution else exact


def _rates(thetas: Floats, layout: Ints) -> Rates:
    """Over (..., unit)."""
    last_rows, sizes = part(layout, ROW_STARTS)[1:] - 1, np.diff(part(layout, UNIT_STARTS))
    conditions = np.repeat(part(layout, ROW_CONDITIONS)[last_rows], sizes)[np.argsort(part(layout, UNIT_ORDER))]
    log_rates = thetas[..., LOG_RATES + conditions] * part(layout, kernel.SETTINGS)[kernel.STRESS_SCALES_RATE]
    mu_a, sigma_a, sigma = (thetas[..., [index]] for index in (MU_A, SIGMA_A, SIGMA))
    return Rates.of(*np.broadcast_arrays(mu_a, sigma_a, sigma * np.exp(log_rates / 2)))


def _dose_steps(thetas: Floats, layout: Ints, reals: Floats, shape: tuple[int, ...]) -> Floats:
    """Over (..., unit, reading); zero past a unit's last reading."""
    doses = np.empty((*thetas.shape[:-1], *shape))
    for row in np.ndindex(thetas.shape[:-1]):
        reading_doses(thetas[row], layout, reals, doses[row])
    return np.maximum(np.diff(doses, prepend=0.0), 0.0)


class MonotoneProblem(ReadingsProblem):
    """Its cohorts, coordinates and starting points are those of the Wiener process of the same mean and variance."""

    def __init__(self, model: MonotoneModel, data: Readings, starts: pd.Series, steps: Steps | None) -> None:
        """`starts` are by unit. A design to simulate has no `steps`."""
        self.model, self.data, self._steps = model, data, steps
        rows = model.wiener._rows(data)
        changes = rows.assign(value=rows["value"] - rows["unit"].map(starts))
        from_zero = model.wiener._with(initial=0.0)
        self._wiener = wiener = PathProblem(from_zero, Readings(changes), changes[changes["time"] > 0])
        model.require_steady(wiener.levels() is not None)
        self.units, self.times, self.counts = wiener.units, wiener.times, wiener.counts
        self.constants, self.errors, self.offsets = wiener.constants, wiener.errors, wiener.offsets
        self.y = wiener.cohorts.padded(rows.loc[rows["time"] > 0, "value"].dropna().to_numpy())
        self.unit_starts = starts[list(self.units)].to_numpy(dtype=float)
        self._cells = steps.cells(model.resolution) if steps else 0
        self.layout = self._exact_layout = self._layout(self._cells, is_rough=False)
        self.reals = np.r_[wiener.reals, self.unit_starts, model.resolution or 0.0]

    def _layout(self, cells: int, is_rough: bool) -> Ints:
        return self._wiener.cohorts.layout(self._wiener.flags, self.model.kernel_settings(cells, is_rough))

    def _with_layout(self, layout: Ints) -> Self:
        other = copy.copy(self)
        other.layout = layout
        return other

    @property
    def is_costly(self) -> bool:
        return bool(self._cells) or super().is_costly

    def for_sampler(self, start: Mapping[str, float]) -> Self:
        """Rounded readings get as few cells and nodes as move the posterior by under 0.05 sd."""
        rougher = [self._with_layout(self._layout(cells, is_rough=True)) for cells in range(3, self._cells + 1, 2)]
        return cheapest(self, rougher, self.space.locate(start), 0.075)

    @property
    def kernel(self) -> ModuleType:  # a module cannot be pickled, so it is not kept
        return kernel_of(self.model)

    @functools.cached_property
    def space(self) -> Space:
        return monotone_space(self.model, self._wiener.space)

    @functools.cached_property
    def notes(self) -> list[str]:
        notes, steps, resolution = list(self._wiener.notes), self._steps, self.model.resolution
        if self.model._stated and self.model.stress_scales == "rate":
            text = (
                'With stress_scales="rate" the scatter of a path does not follow its clock. So what you gave of the '
                "stress holds for the time at which the mean path fails, and only roughly for early lives."
            )
            notes.append(Note("not_scaled", Severity.CAUTION, text, 'To scale both, use stress_scales="clock".'))
        if self.model.starts:
            text = (
                "Each unit starts at its own reading at t = 0, and a new unit starts as one of these did. Those "
                "readings are not scored, so the likelihood cannot be compared with a path model's, which scores them."
            )
            notes.append(Note("not_comparable", Severity.REMARK, text))
        if steps is None:
            return notes
        grid = steps.grid()
        if resolution is None:
            if grid and grid > steps.scatter(grid) and len(steps.frame) > 5:
                text = (
                    f"The readings look rounded to {grid:g}, which is more than their steps scatter. Taken as exact "
                    "they overstate sigma."
                )
                notes.append(Note("rounding", Severity.CAUTION, text, f"Give resolution={grid:g}."))
            return notes
        if grid and grid > 1.5 * resolution and steps.ties:
            text = f"Every step is a multiple of {grid:g}, but resolution is {resolution:g}."
            notes.append(Note("rounding", Severity.CAUTION, text, "Check it."))
        if steps.are_hidden_by(resolution):
            text = (
                "The resolution is coarser than the steps scatter, so compare the likelihood only with those of models "
                "that have the same resolution: a path model takes the readings as exact."
            )
            notes.append(Note("not_comparable", Severity.REMARK, text))
        if steps.scatter(resolution) < 0.15 * resolution:
            text = "Rounding hides nearly all of the paths' scatter, so sigma is barely known, and may be low."
            notes.append(Note("rounding", Severity.CAUTION, text))
        return notes

    @staticmethod
    def draw(theta: Floats, layout: Ints, reals: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        settings, sign, (units, width) = part(layout, kernel.SETTINGS), part(layout, FLAGS)[SIGN], np.shape(times)
        process, starts, resolution = PROCESSES[settings[kernel.PROCESS]], reals[-units - 1 : -1, None], reals[-1]
        rates = _rates(theta, layout).at((..., None))
        own = process.rate_law(rates).draw(rng)
        shapes = rates.k * _dose_steps(theta, layout, reals, (units, width))
        steps = own / rates.k * process.standard_rises(np.maximum(shapes, 1e-100), *rng.random((2, *shapes.shape)))
        is_reading = np.diff(times, prepend=0.0) > 0
        rises = np.cumsum(steps * is_reading, axis=-1)
        if resolution:
            place = 0.0 if settings[kernel.START_IS_EXACT] else rng.uniform(-0.5, 0.5, own.shape)
            return starts + sign * resolution * np.round(rises / resolution + place)
        # A gamma step can be too small for a float to hold beside the level, and must not pass for a tie.
        least = np.maximum(4 * TIE * (np.abs(starts) + rises), 1e-300)
        return starts + sign * np.cumsum(np.maximum(steps, least) * is_reading, axis=-1)

    def replicates(self, thetas: Floats, rng: np.random.Generator) -> Floats:
        return in_chunks(lambda some: [self.simulator()(thetas[some], rng)], len(thetas), self.y.size)[0]

    def add_explicit(self, values: Values) -> None:
        from bayesdeg.families.monotone.explicit import add_increments

        add_increments(self, self._wiener, values)

    def theta_parts(self, values: Values) -> list[Any]:
        return self._wiener.theta_parts(values)

    def starts(self) -> list[dict[str, float]]:
        return self._wiener.starts()

    def levels(self) -> Ints | None:
        return self._wiener.levels()

    def identified(self, weights: Floats) -> bool:
        return self._wiener.identified(weights)

    def check_estimate(self, params: Mapping[str, float]) -> None:
        if not self._cells and self.space.coordinates(params).get("sigma", np.inf) < 1.001 * LEAST_SCATTER:
            raise no_scatter("sigma")

    def unit_draws(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        shape, process = (len(thetas), len(self.units)), self.model.process
        moments = np.empty((*shape, self._cells * kernel.MOMENTS))
        exact, ones = self._with_layout(self._exact_layout), np.ones(shape[1])
        values = over_draws(lambda some: exact.evaluate_many(thetas[some], self.y, ones, moments[some]), len(thetas))
        if self.model.rate == "fixed":
            return {"log_likelihood": values}
        rates = _rates(thetas, self.layout)
        if self._cells:
            by_cell = moments.reshape(*shape, self._cells, kernel.MOMENTS)
            chances, laws = process.rounded_rate_law(rates.at((..., None)), self.counts[:, None], by_cell)
            cell = (chances.cumsum(axis=-1)[..., :-1] < rng.random((*shape, 1))).sum(axis=-1)
            law = laws.at((*np.indices(shape), cell))
        else:
            steps = self.model.sign * np.diff(self.y, prepend=self.unit_starts[:, None])

            def evidence(some: slice) -> list[Floats]:
                doses = _dose_steps(thetas[some], self.layout, self.reals, steps.shape)
                return [terms.sum(axis=-1) for terms in process.evidence(*np.broadcast_arrays(steps, doses))]

            law = process.rate_law(rates, in_chunks(evidence, len(thetas), steps.size))
        return {"log_likelihood": values, "a": law.draw(rng)}
