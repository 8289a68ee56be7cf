"""Units of the curve model, given their own readings. With lots, each is taken to come from a new one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr

from bayesdeg.core.draws import as_draw, count_of
from bayesdeg.core.errors import InputError
from bayesdeg.families.base.simulated_life import SimulatedLife, require_finite
from bayesdeg.families.curve import quadrature
from bayesdeg.families.curve.curve import Curve
from bayesdeg.families.curve.design import Design, places
from bayesdeg.families.curve.effects import unit_posteriors
from bayesdeg.families.curve.life_table import errors_at
from bayesdeg.families.curve.lifetime import CurveInUse, scalars_of
from bayesdeg.families.curve.problem import CurveProblem
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.jit import Floats, over_draws
from bayesdeg.readings import Readings
from bayesdeg.readings.histories import Histories
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.curve.model import CurveModel

_BURN_IN = 6  # moves of an independence sampler that starts at the mode
_MOST_CELLS = 500_000  # of partial histories, at a time
_SCORES = np.linspace(-8, 8, 161)


def _latent(curve: Curve, theta: Floats, design: Design, scores: Floats) -> Floats:
    """f over (unit, reading), at scores over (unit, effect)."""
    parameters = curve.natural(curve.levels(list(theta[: curve.scalar_count]), list(scores.T[..., None]), []))
    return curve.value(parameters, design.clock(theta[curve.scalar_count :]), design.stresses(curve))


def _chance_below(curve: Curve, theta: Floats, gaps: Floats, sds: Floats) -> Floats:
    """The chance that a normal term of these sds, plus an error, is below each gap."""
    sigma, nu = curve.noise(list(theta))
    if curve.error == "normal":
        return ndtr(gaps / np.hypot(sds, sigma))
    # Sum over whichever term is the narrower, so that the summand is smooth.
    weights, gaps, sds = np.exp(-(_SCORES**2) / 2), gaps[:, None], sds[:, None]
    over_errors = ndtr((gaps - errors_at(curve, list(theta), _SCORES)) / np.maximum(sds, sigma))
    return np.where(sds > sigma, over_errors, stdtr(nu, (gaps - sds * _SCORES) / sigma)) @ weights / weights.sum()


class CurvePrognosis:
    def __init__(self, model: CurveModel, data: Readings) -> None:
        if "auto" in (model.direction, model.destructive) or not model.acceleration.is_resolved:
            model = model.resolve(data)
        rows = model.scored_rows(data)
        self._model, self.units = model, data.units
        self._problem = problem = CurveProblem(model, data, rows) if rows["value"].notna().any() else None
        self._places = {name: index for index, name in enumerate(problem.units if problem else ())}
        self._histories = Histories.of_readings(data.stress_history(model.stress), list(model.stress))

    def _thetas(self, draws: Draws) -> tuple[Curve, Floats]:
        curve = self._model.curve
        thetas = self._problem.thetas_of(draws) if self._problem else scalars_of(curve, draws)
        merged, scalars = curve.marginal(thetas[:, : curve.scalar_count])
        return merged, np.hstack([scalars, thetas[:, curve.scalar_count :]])

    def log_likelihood(self, draws: Draws) -> Floats:
        values = np.zeros((count_of(draws), len(self.units)))
        if problem := self._problem:
            curve, thetas = self._thetas(draws)
            orders = problem.design.orders(curve)[0]
            packed = problem.design.packed(curve, orders[-1] if len(thetas) < 16 else orders[len(orders) // 2])
            own = over_draws(lambda some: unit_posteriors(thetas[some], problem.y, *packed)[..., 0], len(thetas))
            values[:, [name in self._places for name in self.units]] = own
        return values

    def own_path(self, name: str, params: Mapping[str, float]) -> pd.Series:
        if self._problem is None or name not in self._places:
            raise InputError(f"Unit {name!r} has no reading but the baseline.")
        (curve, thetas), index = self._thetas(as_draw(params)), self._places[name]
        design, own = self._problem.design.take([index]), np.s_[index, : self._problem.counts[index]]
        mode = unit_posteriors(thetas, self._problem.y[own][None], *design.packed(curve, 1))[
            0, :, 1 : 1 + len(curve.varying)
        ]
        return pd.Series(_latent(curve, thetas[0], design, mode)[0], self._problem.times[own])

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        """The curve is taken as linear in the effects, about their mode once the reading is known.

        A censored reading's residual is drawn from the range that it allows.
        """
        if (problem := self._problem) is None:
            return pd.DataFrame({"unit": [], "time": [], "residual": []})
        curve, thetas = self._thetas(as_draw({**self._model.fixed, **params}))
        units, readings = np.nonzero(np.arange(problem.y.shape[1]) < problem.counts[:, None])
        size, cells = len(curve.varying), np.arange(len(units))
        modes, roots, means, tangents = (
            np.zeros((len(units), *shape)) for shape in ((size,), (size, size), (), (size,))
        )
        for some in np.array_split(cells, -(-len(cells) * problem.y.shape[1] // _MOST_CELLS)):
            design = problem.design.take(units[some], readings[some] + 1)
            found = unit_posteriors(
                thetas, problem.y[units[some, None], places(design.counts)], *design.packed(curve, 1)
            )[0]
            modes[some], roots[some] = found[:, 1 : 1 + size], found[:, 1 + size :].reshape(len(some), size, size)
            with np.errstate(all="ignore"):
                near = [
                    curve.g(_latent(curve, thetas[0], design, modes[some] + step)[:, -1])
                    for step in 1e-6 * np.eye(size + 1, size)
                ]
                means[some], tangents[some] = near[-1], (np.transpose(near)[:, :-1] - near[-1][:, None]) / 1e-6
        before = np.where(readings[:, None] > 0, np.roll(modes, 1, axis=0), 0.0)
        roots = np.where(readings[:, None, None] > 0, np.roll(roots, 1, axis=0), np.eye(size))
        gaps = curve.g(problem.y[units, readings]) - means - (tangents * (before - modes)).sum(axis=1)
        sds = np.linalg.norm((tangents[:, None] @ roots)[:, 0], axis=1)
        beyond, sides = _chance_below(curve, thetas[0], -np.abs(gaps), sds), np.where(gaps > 0, 1.0, -1.0)
        if (limits := problem.design.limits(curve)) is not None:
            y, (low, high) = problem.y[units, readings], limits[:, units, readings]
            censored = 1.0 * (y >= high) - (y <= low)
            shares = np.random.default_rng(0).random(len(y))
            beyond = np.where(censored == 0, beyond, shares * np.where(censored == sides, beyond, 1 - beyond))
            sides = np.where(censored == 0, sides, censored)
        residuals = np.nan_to_num(-sides * ndtri(beyond.clip(1e-300)), nan=np.inf)
        return pd.DataFrame(
            {"unit": np.array(problem.units)[units], "time": problem.times[units, readings], "residual": residuals}
        )

    def _unit(self, unit: int, draws: Draws, stress: Stress, paths: int) -> _CurveUnit:
        last = CurveInUse(self._model, Schedule.of_history(self._histories, unit).last_stress)
        service = last if stress is None else CurveInUse(self._model, stress)
        for column in (column for column in service.stresses if service.stresses[column] != last.stresses[column]):
            raise InputError(
                f"The formula uses {column} directly, so it cannot say what a change from this unit's "
                f"{last.stresses[column]:g} does. Keep it there, or give {column} a law in `stress` instead."
            )
        return _CurveUnit(
            service, *self._thetas(draws), max(paths // count_of(draws), 1), np.random.default_rng(unit)
        ).given(self._problem, self._places.get(self.units[unit]))

    def life_left(
        self, unit: int, draws: Draws, threshold: float, stress: Stress, step: float | None, paths: int
    ) -> SimulatedLife:
        own = self._unit(unit, draws, stress, paths)
        service, errors = own.service, own.lasting_errors() if self._model.destructive else None
        lives = service.times_to(draws, own.parameters(), service.sides(draws, threshold), errors, own.clock).min(
            axis=0
        )
        lives = np.broadcast_to(lives, (len(own.clock), own.count))
        return SimulatedLife(lives, service.schedule, {"monitoring": "continuous"})

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        own = self._unit(unit, draws, stress, paths)
        own.service.schedule.check_times(times)
        errors = own.lasting_errors() if self._model.destructive else own.errors() if as_read else None
        clocks = own.clock + own.service.clock(draws, times)
        values = [own.service.read(own.curve, own.scalars, own.scores, clock[:, None], errors) for clock in clocks.T]
        return np.transpose([np.broadcast_to(value, (len(clocks), own.count)).ravel() for value in values]).clip(
            -1e300, 1e300
        )


class _CurveUnit:
    """Draws of one unit's scores over (draw, path), and its clock at its last reading."""

    def __init__(self, service: CurveInUse, curve: Curve, thetas: Floats, count: int, rng: np.random.Generator) -> None:
        self.service, self.curve, self.count, self._thetas, self._rng = service, curve, count, thetas, rng
        self.scalars, self.clock = list(thetas.T[: curve.scalar_count, :, None]), np.zeros((len(thetas), 1))
        self.scores = list(rng.standard_normal((len(curve.varying), len(thetas), count)))
        self._only_reading: float | None = None

    def given(self, problem: CurveProblem | None, index: int | None) -> _CurveUnit:
        if problem is None or index is None:
            return self
        curve, thetas, size = self.curve, self._thetas, len(self.curve.varying)
        design, y = problem.design.take([index]), problem.y[[index], : problem.counts[index]]
        self.clock = design.clock(thetas[:, curve.scalar_count :])[:, :, -1]
        limits = design.limits(curve)
        if y.size == 1 and (limits is None or limits[0] < y < limits[1]):
            self._only_reading = y.item()
        if size:
            walks = quadrature.proposals((len(thetas), 1, _BURN_IN + self.count), size, self._rng)
            require_finite(np.median(unit_posteriors(thetas, y, *design.packed(curve, 1), walks=walks)[..., 0]))
            self.scores = list(np.moveaxis(walks[:, 0, _BURN_IN:, :size], -1, 0))
        return self

    def parameters(self) -> dict[str, Floats]:
        return self.curve.natural(self.curve.levels(self.scalars, self.scores, []))

    def errors(self) -> Floats:
        return self.curve.errors(self.scalars, (len(self.clock), self.count), self._rng)

    def lasting_errors(self) -> Floats:
        """In a destructive test: the specimen's own error if it was read once, or else that of a new specimen."""
        if self._only_reading is None:
            return self.errors()
        with np.errstate(all="ignore"):
            latent = self.curve.value(self.parameters(), self.clock, self.service.stresses)
            return self.curve.g(self._only_reading) - self.curve.g(latent)
