"""What the models of readings share: paths, curves, monotone processes and phases."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol, Self, cast

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.draws import as_columns, count_of
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.core.glossary import MODELS
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.base.clock import offset_draws
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.families.base.plan import Plan
from bayesdeg.inference.problem import Problem, resolve_seed
from bayesdeg.laws.acceleration import Acceleration
from bayesdeg.laws.stress_error import StressErrors
from bayesdeg.laws.stress_laws import StressLaw
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings, read_design
from bayesdeg.readings.memo import memoised
from bayesdeg.readings.sizes import require_within_limits
from bayesdeg.results.protocol import Draws, Prognosis

DIRECTIONS, STARTS = ("auto", "up", "down"), ("auto", "random", "fitted")


@memoised
def _rows(data: Readings, *stresses: str) -> pd.DataFrame:
    return data.stress_history(stresses).assign(value=data.to_frame(stress_rows=True)["value"])


@memoised
def _acted(data: Readings, *stresses: str) -> pd.DataFrame:
    return (history := data.stress_history(stresses))[history["time"] > 0]


class ReadingsProblem(Problem):
    """A model of readings on one data set."""

    errors: StressErrors

    def thetas_of(self, draws: Draws) -> Floats:
        """theta for a result's draws, with any offsets of the stress that are among them."""
        values = self.constants | as_columns(draws)
        for own in self.offsets:
            if any(name.startswith(f"{own.name}[") for name in draws):
                labels = (label if isinstance(label, str) else f"{label:.10g}" for label in own.labels)
                values[own.name] = np.column_stack([offset_draws(draws, own.column, label, own.sd) for label in labels])
        return self.thetas(values, count_of(draws))


@documented(MODELS)
class ReadingsModel(Model):
    """A model of paths that go one way from a start, at a pace that stress laws set."""

    initial: Initial
    direction: str
    stress: Mapping[str, StressLaw]
    interactions: tuple[tuple[str, str], ...]

    @property
    def sign(self) -> int:
        return -1 if self.direction == "down" else 1

    @property
    def acceleration(self) -> Acceleration:
        return Acceleration(self.stress, self.interactions, tuple(self._stated.values()))

    @abstractmethod
    def problem(self, data: Any) -> ReadingsProblem:
        """The resolved model on these data, for the estimators."""

    def _spec_of(self, *keys: str, **optional: Any) -> dict[str, Any]:
        """The settings of these names; and the stresses and the `optional` ones, where they are set."""
        own = {key: getattr(self, key) for key in keys}
        return own | {key: value for key, value in (optional | self._stress_settings()).items() if value}

    def _check_params(self, params: Mapping[str, float]) -> dict[str, float]:
        has_errors = any(law.error_sd for law in self.stress.values())
        checked = super()._check_params(StressErrors.others(as_table("params", params)) if has_errors else params)
        for column, law in self.stress.items():
            law.check_params(column, checked)
        return checked

    def _resolved_laws(self, data: Readings, stress: Mapping[str, Any]) -> dict[str, Any]:
        require_within_limits(data)
        if (acted := _acted(data, *stress)).empty:
            raise InputError(f"Every reading in {data.source} is at time 0, so there is no degradation to fit.")
        StressErrors.check_set_points(self.stress, acted)
        return {**stress, **self.acceleration.resolved(acted, data.stress_column)}

    def _settled(self, data: Readings) -> Self:
        """The model with any `auto` setting or missing `ref` taken from these readings. A fitted one is unchanged."""
        is_open = "auto" in (self.initial, self.direction) or not self.acceleration.is_resolved
        return self.resolve(data) if is_open else self

    def _rows(self, data: Readings) -> pd.DataFrame:
        return _rows(data, *self.stress).copy()

    def _course(self, start: str = "") -> str:
        """Such as "Paths rise from 0"."""
        start = start or (f"a {self.initial} start" if isinstance(self.initial, str) else f"{self.initial:g}")
        return f"Paths { {'up': 'rise', 'down': 'fall'}.get(self.direction, 'move') } from {start}"

    def log_likelihood(self, data: Any, params: Mapping[str, Any]) -> float:
        """The log-likelihood, with every constant and Jacobian, and with the effects of units and lots integrated out.

        It is conditional on any `offset_<column>` in `params`: one number for each set point in ascending order, or
        for each unit's set points in turn. Without, the offsets are zero. For readings with a `resolution` it is of the
        density's mean over their bins.
        """
        problem = self.problem(data)
        return problem.log_likelihood(problem.model._check_params(params) | problem.errors.given(params))

    def derived(self, draws: Draws) -> dict[str, Floats]:
        """Activation energies. Stress stretches time, so they are those of life."""
        energies = self.acceleration.activation_energies(draws)
        return {f"Ea_life_eV_{key}": energy for key, energy in energies.items()} | self.acceleration.derived(draws)

    def simulate(self, params: Mapping[str, float], design: Any, seed: int | None = None) -> Readings:
        """Simulate a reading for each row of `design`, a frame of unit, time and the stresses; or a `bd.Plan`.

        A stress with an `error_sd` gets random offsets, unless `params` has them; the set points are recorded. Readings
        are rounded to any `resolution`. With `lot_varying`, each lot in the design's column `lot` gets effects of its
        own; without that column, each unit is from a new lot. A unit is not read once its curve has ended, as a crack's
        does when it runs away.
        """
        model = self._for_params(params)
        if isinstance(design, Plan):
            return design.simulate(model, params, seed)
        frame = model._simulated(params, read_design(design), np.random.default_rng(resolve_seed(seed)))
        return Readings(frame, source="simulated data")

    @abstractmethod
    def _simulated(self, params: Mapping[str, float], design: Readings, rng: np.random.Generator) -> pd.DataFrame:
        """The design's rows, with its stress rows, and with readings as their values."""

    def _drawn(
        self, problem: ReadingsProblem, params: Mapping[str, float], rng: np.random.Generator, may_end: bool = False
    ) -> Floats:
        """Simulated readings for a problem, unit after unit. If a path `may_end`, those after that are NaN."""
        theta = problem.theta(self._check_params(params) | problem.errors.draw(params, rng))
        with np.errstate(all="ignore"):
            y = problem.draw(theta, problem.layout, problem.reals, problem.times, rng)
            if not (may_end or np.isfinite(self.to_path_scale(y)).all()):
                raise InputError(
                    "The simulated readings overflow. Check beta and the alphas against the design's units."
                )
        return y[np.arange(y.shape[1]) < problem.counts[:, None]]


class OwnPathPrognosis(Prognosis, Protocol):
    def own_path(self, name: str, params: Mapping[str, float]) -> pd.Series: ...


@documented(MODELS)
class OwnPaths(ReadingsModel):
    """A model whose prognosis gives each unit's fitted path."""

    def own_path(self, data: Any, params: Mapping[str, float], unit: str) -> pd.Series:
        """A unit's mean path over its reading times, at the effects that its readings point to."""
        model = self.resolve(data)
        prognosis = cast(OwnPathPrognosis, model.prognosis(data))
        return prognosis.own_path(require_choice("unit", unit, prognosis.units), model._check_params(params))
