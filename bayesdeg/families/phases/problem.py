"""The multi-phase model on one data set."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import gammaincc, gammainccinv

from bayesdeg.core.errors import InputError
from bayesdeg.core.space import Space, Values
from bayesdeg.families.path.problem import PathProblem
from bayesdeg.families.phases.cautions import cautions
from bayesdeg.families.phases.estimators import Maxima, find_maxima, genetic, maximise
from bayesdeg.families.phases.guesses import Guesser
from bayesdeg.families.phases.kernels import likelihood as kernel
from bayesdeg.families.phases.kernels.kalman import MU_A, PHASES, SCALE, SHAPE, SIGMA, SIGMA_A
from bayesdeg.families.phases.kernels.units import draw_units, given_changes
from bayesdeg.families.phases.lifetime import by_phase, clocks
from bayesdeg.families.phases.priors import phase_space
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.dose import scale_code, scale_with_code
from bayesdeg.numerics.jit import Floats, Ints, pack

if TYPE_CHECKING:
    from bayesdeg.families.phases.model import MultiPhaseModel

# On each panel's cautious estimate of its error. A unit's real error is mostly under 1e-6, and rarely up to 1e-3.
_TOLERANCE, _NESTED_TOLERANCE = 2e-4, 5e-3  # nested integrals smooth one another, and cost far more


class PhaseProblem(Problem):
    kernel = kernel
    estimators: ClassVar[Mapping[str, Callable[..., Any]]] = {"auto": maximise, "ga": genetic}

    def __init__(self, model: MultiPhaseModel, single: PathProblem) -> None:
        """`single` is `model.one_phase()` on the same data: it has checked and arranged the readings."""
        self.model, self.data, self._single = model, single.data, single
        self.constants = single.constants | {"sign": float(model.sign)}
        self._hold(single.units, single.y, single.times, single.counts)

    def _hold(self, units: tuple[str, ...], y: Floats, times: Floats, counts: Ints) -> None:
        model, self.units, self.y, self.times, self.counts = self.model, units, y, times, counts
        self.is_reading = np.arange(y.shape[1]) < counts[:, None]
        self.layout = pack([list(map(scale_code, model.time_scales)), counts, [len(model.change_times)]])
        tolerance = _TOLERANCE if len(model.random_phases) < 2 else _NESTED_TOLERANCE
        self.reals = np.r_[model.sign, tolerance, np.diff([0, *model.change_times]), times.ravel()]

    @functools.cached_property
    def space(self) -> Space:
        model, end = self.model, self.times.max()
        space = phase_space(model, self._single.cohorts, self.constants)
        for k, time in enumerate(model.change_times, 2):
            if time >= end and any(parameter.name.endswith(f"_{k}") for parameter in space.free):
                raise InputError(
                    f"Phase {k} is planned to start at {time:g}, and the last reading is at {end:g}, so the data say "
                    "nothing of it. Check change_times, or give that phase's parameters in `fixed`."
                )
        distinct = len(np.unique(self.times))
        needed = sum(parameter.name.startswith(("mu_", "beta_", "tau_scale_")) for parameter in space.free)
        if self.counts.sum() <= len(space.free) or distinct < needed:
            raise InputError(
                f"{self.counts.sum()} readings at {distinct} distinct times cannot determine this model, which has "
                f"{len(space.free)} parameters and needs {needed} times. Use fewer phases or linear ones, or give "
                "known parameters in `fixed`."
            )
        return space

    @functools.cached_property
    def guesser(self) -> Guesser:
        return Guesser(self)

    @functools.cached_property
    def maxima(self) -> Maxima:
        return find_maxima(self)

    @functools.cached_property
    def notes(self) -> list[str]:
        return [*self._single.notes, *cautions(self)]

    def _refined(self, params: Mapping[str, float], factor: float) -> float:
        reals, ones, values = self.reals.copy(), np.ones(len(self.y)), np.empty(len(self.y))
        reals[kernel.TOLERANCE] /= factor
        kernel.evaluate(self.theta(params), self.y, ones, self.layout, reals, values, np.empty(0), np.empty((0, 0)))
        return float(values.sum())

    def log_likelihood(self, params: Mapping[str, float]) -> float:
        """A single value can afford a finer quadrature than a sampler can."""
        return self._refined(params, 100.0)

    def quadrature_error(self, params: Mapping[str, float]) -> float:
        return abs(self._refined(params, 1e4) - self._refined(params, 1.0))

    def resampled(self, **changes: Floats) -> Self:
        problem = super().resampled(**changes)
        for cached in ("guesser", "maxima", "notes"):
            problem.__dict__.pop(cached, None)
        return problem

    def unweighted(self) -> Self:
        """The same problem with each unit repeated as often as it counts."""
        if (self.weights == 1).all():
            return self
        rows = np.repeat(np.arange(len(self.y)), self.weights.astype(int))
        problem = self.resampled(weights=np.ones(len(rows)))
        problem._hold(tuple(self.units[row] for row in rows), self.y[rows], self.times[rows], self.counts[rows])
        return problem

    def only(self, unit: int) -> Self:
        """One unit by itself, to evaluate but not to fit."""
        problem, rows, read = copy.copy(self), slice(unit, unit + 1), slice(self.counts[unit])
        problem._hold(self.units[rows], self.y[rows, read].copy(), self.times[rows, read], self.counts[rows])
        return problem

    @staticmethod
    def draw(theta: Floats, layout: Ints, reals: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        codes, counts, planned, _ = kernel.unpack(layout, reals)
        (units, width), (start, start_sd, error_sd) = np.shape(times), theta[:PHASES]
        durations = rng.gamma(by_phase(theta, SHAPE), by_phase(theta, SCALE), (units, len(codes)))[:, :-1]
        durations[:, : len(planned)] = planned
        spent, doses = clocks(list(map(scale_with_code, codes)), theta[None], durations, times)
        rates = rng.normal(by_phase(theta, MU_A), np.abs(by_phase(theta, SIGMA_A)), (units, 1, len(codes)))
        steps = np.diff(spent, axis=1, prepend=0.0) @ by_phase(theta, SIGMA) ** 2
        y = start + start_sd * rng.standard_normal((units, 1)) + (rates * doses).sum(axis=-1)
        y += np.cumsum(np.sqrt(steps) * rng.standard_normal(y.shape), axis=1) + error_sd * rng.standard_normal(y.shape)
        return reals[kernel.SIGN] * np.take_along_axis(y, np.minimum(np.arange(width), counts[:, None] - 1), axis=1)

    def theta_parts(self, values: Values) -> list[Any]:
        return self.model.theta_parts(values)

    def start_at(self, changes: Floats, most_shape: float = 50.0) -> dict[str, float]:
        """The coordinates that change times over (unit of the guesser's sample, change) suggest."""
        guess, values, start = self.guesser.parameters(changes, most_shape), self.space.constants | self.space.fixed, {}
        for p in self.space.free:
            offset, scale = p.offset(values), p.scale(values)
            start[p.name] = np.clip((guess[p.name] - offset) / scale, *p.limits) if p.name in guess else p.guess
            values[p.name] = offset + scale * start[p.name]
        return start

    def starts(self) -> list[dict[str, float]]:
        """The units' own rough change points, and then common ones: from before the first reading to after the last."""
        sample = self.guesser.sample
        starts = [self.start_at(self.guesser.own_changes(sample))]
        starts += [self.start_at(np.tile(own, (len(sample), 1)), 8.0) for own in self.guesser.common_changes()]
        quiet = {f"sigma_{k}": 0.2 * starts[0].get(f"sigma_{k}", 0.0) for k in self.model.phases}
        return starts + [starts[0] | quiet] * self.model.measurement_error

    def rival_starts(self) -> list[dict[str, float]]:
        """A change point may fit in several places, or lie outside the test."""
        if not self.model.random_phases:
            return []
        points = [*(minimum.z for minimum in self.maxima.found), *map(self.space.search_point, self.starts())]
        shaken = np.random.default_rng(0).normal(points, 0.5)  # modes a reading or two apart need more tries
        return [self.space.params(z) for z in (*points, *shaken)]

    def levels(self) -> Ints:
        return np.zeros(len(self.units), dtype=np.int64)

    def identified(self, weights: Floats) -> bool:
        last_planned = max(self.model.change_times, default=0.0)
        return bool(self.times[weights > 0].max() > last_planned or self.times.max() <= last_planned)

    def check_estimate(self, params: Mapping[str, float]) -> None:
        least = 1e-9 * self.space.constants["change_scale"]
        least_noise = least / np.sqrt(self.times.max())
        quiet = [k for k in self.model.phases if params[f"sigma_{k}"] < least_noise]
        if not quiet or params.get("sigma_eps", 0.0) >= least:
            return
        # A phase with few readings may well have no noise. One whose likelihood rises without end as it goes may not.
        lifted = {f"sigma_{k}": 100 * least_noise for k in quiet if f"sigma_{k}" not in self.model.fixed}
        unbounded = self.log_likelihood(params) - self.log_likelihood({**params, **lifted}) > 1
        if unbounded or len(quiet) == len(self.model.phases):
            raise InputError(
                f"The model's curves pass through every reading of phase {' and '.join(map(str, quiet))}, so there is "
                "no scatter to estimate. Use more readings of each unit or fewer phases, or give the noise in `fixed`."
            )

    def given_changes(
        self, thetas: Floats, changes: Floats, gradient: Floats | None = None, residuals: Floats | None = None
    ) -> Floats:
        """The log-likelihood over (row of thetas, unit), given change times over (row, unit, change)."""
        values = np.empty((len(thetas), len(self.y)))
        optional = np.empty(0) if gradient is None else gradient, np.empty((0, 0)) if residuals is None else residuals
        given_changes(thetas, np.ascontiguousarray(changes), self.y, self.layout, self.reals, values, *optional)
        return values

    def unit_draws(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """`tau_k` is the time at which phase k ends, and `a_k` its rate."""
        model, shape, phases = self.model, (len(thetas), len(self.units)), len(self.model.phases)
        values, changes, effects = (
            np.empty(shape),
            np.full((*shape, phases - 1), np.nan),
            np.empty((*shape, phases + 1)),
        )
        draw_units(thetas, self.y, self.layout, self.reals, rng, values, changes, effects)
        draws, start = {"log_likelihood": values}, np.full(shape, max(model.change_times, default=0.0))
        for k in model.random_phases:
            ends = changes[..., k - 1].copy()
            rows, units = np.nonzero(np.isinf(ends))  # not changed yet: the gamma beyond the last reading
            shapes, scales = (by_phase(thetas, field)[rows, k - 1] for field in (SHAPE, SCALE))
            lasted = np.maximum(self.times[units, -1] - start[rows, units], 0.0) / scales
            tail = gammaincc(shapes, lasted) * (1 - rng.random(len(rows)))
            ends[rows, units] = start[rows, units] + scales * np.where(tail > 0, gammainccinv(shapes, tail), lasted)
            draws[f"tau_{k}"] = start = ends
        draws |= {f"a_{k}": effects[..., k - 1] for k in model.phases}
        return draws | ({"Y0": effects[..., -1]} if model.initial == "random" else {})

    def change_draws(self, thetas: Floats) -> Floats:
        """Seeded draws of the change times over (row of thetas, unit, change)."""
        model, draws = self.model, self.unit_draws(thetas, np.random.default_rng(0))
        changes = np.empty((len(thetas), len(self.units), len(model.phases) - 1))
        for k in model.phases[:-1]:
            changes[..., k - 1] = draws[f"tau_{k}"] if k in model.random_phases else model.change_times[k - 1]
        return changes

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        """Each reading's unit, time, phase and standardised one-step residual, at one draw of the change points."""
        thetas, residuals = self.theta(params)[None], np.zeros(self.y.shape)
        changes = self.change_draws(thetas)
        self.given_changes(thetas, changes, residuals=residuals)
        columns = {
            "unit": np.broadcast_to(np.array(self.units)[:, None], self.y.shape),
            "time": self.times,
            "phase": 1 + (self.times[..., None] > changes[0, :, None]).sum(axis=-1),
            "residual": self.model.sign * residuals,
        }
        return pd.DataFrame({name: column[self.is_reading] for name, column in columns.items()})
