"""Units of the multi-phase model, given their own readings.

Each path is a joint draw of the unit's change times and rates, past and to come. Given those it is Brownian.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import count_of, take
from bayesdeg.core.errors import require_positive
from bayesdeg.families.base.brownian_unit import BrownianPaths, Walk, knots, present_levels
from bayesdeg.families.base.clock import StressClock
from bayesdeg.families.base.simulated_life import SimulatedLife, even_normals, fewer, in_chunks, just_short
from bayesdeg.families.base.unit_history import unit_histories, unit_log_likelihoods
from bayesdeg.families.path.lifetime import check_threshold
from bayesdeg.families.path.prognosis import problem_of, scored_rows
from bayesdeg.families.phases.kernels.kalman import MU_A, MU_Y0, SIGMA, SIGMA_A, SIGMA_EPS, SIGMA_Y0
from bayesdeg.families.phases.lifetime import by_phase, clocks, durations_at, thetas_of
from bayesdeg.families.phases.problem import PhaseProblem
from bayesdeg.laws.catalogue import scale_of
from bayesdeg.laws.profile import Stress
from bayesdeg.numerics.dose_curve import LARGEST_DOSE
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings import Readings
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.phases.model import MultiPhaseModel


class PhasePrognosis:
    def __init__(self, model: MultiPhaseModel, data: Readings) -> None:
        self._model, self.units, single = model, data.units, model.one_phase()
        rows = scored_rows(single, data)
        self._histories = list(unit_histories(single, rows, self.units))
        scored = problem_of(single, data, rows)
        self._problem = None if scored is None else PhaseProblem(model, scored)

    def log_likelihood(self, draws: Draws) -> Floats:
        return unit_log_likelihoods(self._problem, self.units, draws)

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        """They are given one draw of each unit's change points, which leaves them standard normal."""
        if self._problem is None:
            return pd.DataFrame({"unit": [], "time": [], "residual": []})
        return self._problem.residuals({**self._model.fixed, **params})[["unit", "time", "residual"]]

    def _effects(self, unit: int, draws: Draws, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The phases' durations on the clock, and their rates, over (draw, phase)."""
        model, problem, thetas = self._model, self._problem, thetas_of(self._model, draws)
        if problem is None or self.units[unit] not in problem.units:
            durations = durations_at(model, thetas, rng.standard_normal((len(thetas), len(model.phases) - 1)))
            return durations, rng.normal(by_phase(thetas, MU_A), by_phase(thetas, SIGMA_A))
        own = problem.only(problem.units.index(self.units[unit])).draws_on_clock(problem.thetas_of(draws), rng)
        planned = np.tile([0.0, *model.change_times], (len(thetas), 1))
        changes = np.hstack([planned, *(own[f"tau_{k}"] for k in model.random_phases)])
        return np.diff(changes), np.hstack([own[f"a_{k}"] for k in model.phases])

    def _paths(
        self, unit: int, draws: Draws, threshold: float, future: StressClock, paths: int, rng: np.random.Generator
    ) -> tuple[BrownianPaths, dict[str, Any]]:
        """The paths, each in a row of its own, and the unit's present phase."""
        model, history = self._model, self._histories[unit]
        draws = take(draws, np.repeat(np.arange(count_of(draws)), max(paths // count_of(draws), 1)))
        thetas = thetas_of(model, draws)
        (durations, rates), ones = self._effects(unit, draws, rng), np.ones((len(thetas), 1))
        times, values = knots(history.times, model.sign * history.values)
        noise_scores, level_scores = even_normals(ones.shape, rng)[:2]

        def clock_at(rows: slice | Ints, times: Floats) -> Floats:
            return history.past.clock(take(draws, rows), times) if model.stress else times

        def by(rows: slice | Ints, times: Floats) -> tuple[Floats, Floats]:
            """The drift and the noise's variance, at these times of the clock."""
            spent, doses = clocks(map(scale_of, model.time_scales), thetas[rows], durations[rows], times)
            drift = np.einsum("rtk,rk->rt", np.minimum(doses, LARGEST_DOSE), rates[rows])
            return drift, np.einsum("rtk,rk->rt", spent, by_phase(thetas[rows], SIGMA) ** 2)

        def present(rows: slice) -> tuple[Floats, Floats]:
            (drift, variances), own = by(rows, clock_at(rows, times)), thetas[rows]
            walk = Walk(variances, ~np.isnan(values), own[:, SIGMA_Y0] ** 2, own[:, SIGMA_EPS] ** 2)
            return present_levels(walk, drift, values, own[:, [MU_Y0]], ones[rows], level_scores[rows], threshold, rng)

        def course(rows: slice | Ints, ahead: Floats) -> tuple[Floats, Floats]:
            gained = np.r_[0.0, ahead]
            gained = future.clock(take(draws, rows), gained) if model.stress else gained
            drift, variances = by(rows, ages[rows] + gained)
            return drift[:, 1:] - drift[:, :1], np.maximum(variances[:, 1:] - variances[:, :1], 0.0)

        ages = ones * clock_at(slice(None), np.array([history.last_time]))
        levels, crossed = in_chunks(present, len(thetas), 4 * len(times))
        return BrownianPaths(course, levels, crossed, ones, noise_scores), _present_phase(
            durations, ages, history.last_time
        )

    def life_left(
        self, unit: int, draws: Draws, threshold: float, stress: Stress, step: float | None, paths: int
    ) -> SimulatedLife:
        model, age, rng = self._model, self._histories[unit].last_time, np.random.default_rng(unit)
        check_threshold(model.one_phase(), draws, threshold)
        require_positive("step", step)
        future = self._histories[unit].future(stress)
        level = just_short(model.sign * threshold, thetas_of(model, draws)[:, MU_Y0])
        own, phase = self._paths(unit, draws, level, future, fewer(paths), rng)
        lives = own.lives(level, future.schedule, age, rng).reshape(count_of(draws), -1)
        return SimulatedLife(lives, future.schedule, {"monitoring": "continuous", **phase})

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        (future := self._histories[unit].future(stress)).schedule.check_times(times)
        rng = np.random.default_rng(unit)
        own = self._paths(unit, draws, np.inf, future, paths, rng)[0]
        values = own.values(times).reshape(count_of(draws), -1, len(times))
        if as_read and "sigma_eps" in draws:
            values += (draws["sigma_eps"][:, None] * rng.standard_normal(values.shape[:2]))[..., None]
        return self._model.sign * values.reshape(-1, len(times))


def _present_phase(durations: Floats, ages: Floats, time: float) -> dict[str, Any]:
    """The likeliest phase at the last reading, the chance of each, and the median time so far in the likeliest.

    `ages` are the clock at that reading's `time`. The time in the phase is taken at the unit's mean pace.
    """
    starts = np.column_stack([np.zeros(len(durations)), np.cumsum(durations, axis=1)])
    phases = (starts[:, 1:] <= ages).sum(axis=1)
    chances = np.bincount(phases, minlength=starts.shape[1]) / len(phases)
    likeliest = int(chances.argmax())
    spent = time * float(np.median((1 - starts / np.maximum(ages, 1e-300))[phases == likeliest, likeliest]))
    return {"phase": likeliest + 1, "phase_probabilities": chances.tolist(), "time_in_phase": spent}
