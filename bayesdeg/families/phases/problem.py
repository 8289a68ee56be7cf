"""The multi-phase model on one data set."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import gammaincc, gammainccinv

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import code_of
from bayesdeg.core.space import Space, Values
from bayesdeg.families.base.cohort_problem import no_scatter
from bayesdeg.families.base.readings_model import ReadingsProblem
from bayesdeg.families.base.simulated_life import in_chunks
from bayesdeg.families.path.problem import PathProblem
from bayesdeg.families.phases.cautions import cautions
from bayesdeg.families.phases.estimators import Maxima, find_maxima, genetic, maximise
from bayesdeg.families.phases.guesses import Guesser, rough_effects
from bayesdeg.families.phases.kernels import fixed_nodes
from bayesdeg.families.phases.kernels import likelihood as kernel
from bayesdeg.families.phases.kernels.clock import SCALES, SIGN, STEP_CONDITIONS, TOLERANCE, unpack
from bayesdeg.families.phases.kernels.kalman import MU_A, PHASES, SCALE, SHAPE, SIGMA, SIGMA_A, STRIDE
from bayesdeg.families.phases.kernels.units import draw_units, given_changes
from bayesdeg.families.phases.lifetime import by_phase, clocks
from bayesdeg.families.phases.priors import phase_space
from bayesdeg.inference.cheapest import cheapest
from bayesdeg.numerics.clock import UnitSteps
from bayesdeg.numerics.dose import scale_code, scale_with_code
from bayesdeg.numerics.jit import Floats, Ints, over_draws, pack, part

if TYPE_CHECKING:
    from bayesdeg.families.phases.model import MultiPhaseModel

# On each panel's cautious estimate of its error. A unit's real error is mostly under 1e-6, and rarely up to 1e-3.
_TOLERANCE, _NESTED_TOLERANCE = 2e-4, 5e-3  # nested integrals smooth one another, and cost far more
_KEPT_MAXIMA = 32
_MAXIMA: dict[tuple[Any, Any], Maxima] = {}
_CHUNK = 64  # of draws, for each thread
_ROUGH_TOLERANCES = (8.0, 2.0, 0.5, 0.1, 0.02)
_MANY_READINGS = 300
_FIXED_SHARES = (0.06, 0.01)  # of the tolerance


def _clocks(thetas: Floats, layout: Ints, reals: Floats, times: Floats) -> Floats:
    """The clock over (row of thetas, unit, reading), from the kernel's arrays."""
    conditions = part(layout, STEP_CONDITIONS).reshape(len(times), -1)
    if not conditions.size:
        return np.broadcast_to(times, (len(thetas), *np.shape(times)))
    steps = UnitSteps(reals[-conditions.size :].reshape(conditions.shape), conditions)
    log_rates = thetas[:, PHASES + STRIDE * len(part(layout, SCALES)) :]
    return in_chunks(lambda some: [steps.clock(log_rates[some]).at(times)], len(thetas), conditions.size)[0]


class PhaseProblem(ReadingsProblem):
    kernel = kernel
    estimators: ClassVar[Mapping[str, Callable[..., Any]]] = {"auto": maximise, "ga": genetic}

    def __init__(self, model: MultiPhaseModel, single: PathProblem) -> None:
        """`single` is `model.one_phase()` on the same data: it has checked and arranged the readings."""
        self.model, self.data, self.errors, self._single = model, single.data, single.errors, single
        self.constants = single.constants | {"sign": float(model.sign)}
        self._hold(single.units, single.y, single.times, single.counts, single.cohorts.steps)

    def _hold(self, units: tuple[str, ...], y: Floats, times: Floats, counts: Ints, steps: UnitSteps) -> None:
        model, self.units, self.y, self.times, self.counts, self._steps = self.model, units, y, times, counts, steps
        self.is_reading = np.arange(y.shape[1]) < counts[:, None]
        begins, conditions = (np.ravel(table if model.stress else []) for table in (steps.begins, steps.conditions))
        self.layout = pack([list(map(scale_code, model.time_scales)), counts, [len(model.change_times)], conditions])
        tolerance = _TOLERANCE if len(model.random_phases) < 2 else _NESTED_TOLERANCE
        self.reals = np.r_[model.sign, tolerance, np.diff([0, *model.change_times]), times.ravel(), begins]

    @property
    def is_one_change_in_many(self) -> bool:
        """Whether there is one random change point, and so many readings that short cuts repay."""
        return len(self.model.random_phases) == 1 and bool(self.counts.sum() >= _MANY_READINGS)

    def with_tolerance(self, tolerance: float) -> Self:
        """The same problem with other quadrature. It shares all that has been worked out."""
        problem = copy.copy(self)
        problem.reals = np.where(np.arange(len(self.reals)) == TOLERANCE, tolerance, self.reals)
        return problem

    def for_sampler(self, start: Mapping[str, float]) -> Self:
        """Nested integrals are made as rough as they can be, while the posterior moves by under 0.05 sd."""
        if len(self.model.random_phases) < 2:
            return self
        self.notes  # noqa: B018 (they need the finer quadrature)
        return cheapest(
            self,
            [self.with_tolerance(rough) for rough in _ROUGH_TOLERANCES],
            self.space.locate(start),
            0.075,
            guide=self,
        )

    def near(self, theta: Floats) -> Iterator[Self]:
        """Nested integrals get nodes fixed at theta: few, and then more."""
        for share in _FIXED_SHARES if len(self.model.random_phases) > 1 else ():
            problem, units = self.with_tolerance(share * self.reals[TOLERANCE]), []
            for unit in range(len(self.y)):
                rows = fixed_nodes.choose_nodes(theta, self.y, self.layout, problem.reals, unit)
                units.append(rows[np.argsort(-rows[:, -1]), :-1])  # the heaviest first
            firsts = np.cumsum([0, *map(len, units)])
            problem.reals = np.r_[self.reals, np.concatenate(units).ravel(), firsts, len(self.reals)]
            problem.kernel = fixed_nodes
            yield problem

    def clocks(self, thetas: Floats) -> Floats:
        """Over (row of thetas, unit, reading)."""
        return _clocks(thetas, self.layout, self.reals, self.times)

    def real_times(self, thetas: Floats, clocks: Floats) -> Floats:
        """Each unit's own time, from its clock over (row of thetas, unit)."""
        if not self.model.stress:
            return np.array(clocks)
        log_rates = thetas[:, PHASES + STRIDE * len(self.model.phases) :]
        units = [self._steps.take(unit) for unit in range(len(self.units))]

        def of(some: slice) -> list[Floats]:
            return [steps.clock(log_rates[some]).time_of(clocks[some, k, None]) for k, steps in enumerate(units)]

        return np.hstack(in_chunks(of, len(thetas), self._steps.begins.shape[1]))

    def longest_clock(self, params: Mapping[str, float]) -> float:
        return float(self.clocks(self.theta(params)[None]).max())

    @functools.cached_property
    def space(self) -> Space:
        model, end = self.model, self.times.max()
        self._single.check_stresses()
        space = phase_space(model, self._single, self.constants)
        for k, time in enumerate(model.change_times, 2):
            if time >= end and any(parameter.name.endswith(f"_{k}") for parameter in space.free):
                raise InputError(
                    f"Phase {k} is planned to start at {time:g}, and the last reading is at {end:g}, so the data say "
                    "nothing of it. Check change_times, or give that phase's parameters in `fixed`."
                )
        distinct = len(np.unique(self.times)) * len(self._single.cohorts.conditions)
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
        return Guesser(self, rough_effects(self._single) if self.model.stress else {})

    @functools.cached_property
    def maxima(self) -> Maxima:
        if self.y is not self._single.y or (self.weights != 1).any():
            return find_maxima(self)
        # The choice of model, the fit, its start and its cautions all ask for the same searches.
        if (key := (self.model, self.data)) not in _MAXIMA:
            _MAXIMA[key] = find_maxima(self)
            for oldest in list(_MAXIMA)[:-_KEPT_MAXIMA]:
                del _MAXIMA[oldest]
        return _MAXIMA[key]

    @functools.cached_property
    def notes(self) -> list[str]:
        shared = [note for note in self._single.notes if code_of(note) != "not_scaled"]  # here the noise is scaled too
        return [*shared, *cautions(self)]

    def _refined(self, params: Mapping[str, float], factor: float) -> float:
        finer = self.with_tolerance(min(self.reals[TOLERANCE], _NESTED_TOLERANCE) / factor)
        return float(finer.evaluate_many(self.theta(params)[None], self.y, np.ones(len(self.y))).sum())

    def log_likelihood(self, params: Mapping[str, float]) -> float:
        """The log-likelihood, with a finer quadrature than the sampler's."""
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
        problem, steps = self.resampled(weights=np.ones(len(rows))), self._steps.take(rows)
        problem._hold(tuple(self.units[row] for row in rows), self.y[rows], self.times[rows], self.counts[rows], steps)
        return problem

    def only(self, unit: int) -> Self:
        """One unit by itself, to evaluate but not to fit."""
        problem, rows, read = copy.copy(self), slice(unit, unit + 1), slice(self.counts[unit])
        problem._hold(
            self.units[rows],
            self.y[rows, read].copy(),
            self.times[rows, read],
            self.counts[rows],
            self._steps.take(rows),
        )
        return problem

    @staticmethod
    def draw(theta: Floats, layout: Ints, reals: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        codes, counts, planned, _ = unpack(layout, reals)
        times, theta = _clocks(theta[None], layout, reals, times)[0], theta[: PHASES + STRIDE * len(codes)]
        (units, width), (start, start_sd, error_sd) = np.shape(times), theta[:PHASES]
        durations = rng.gamma(by_phase(theta, SHAPE), by_phase(theta, SCALE), (units, len(codes)))[:, :-1]
        durations[:, : len(planned)] = planned
        spent, doses = clocks(list(map(scale_with_code, codes)), theta[None], durations, times)
        rates = rng.normal(by_phase(theta, MU_A), np.abs(by_phase(theta, SIGMA_A)), (units, 1, len(codes)))
        steps = np.diff(spent, axis=1, prepend=0.0) @ by_phase(theta, SIGMA) ** 2
        y = start + start_sd * rng.standard_normal((units, 1)) + (rates * doses).sum(axis=-1)
        y += np.cumsum(np.sqrt(steps) * rng.standard_normal(y.shape), axis=1) + error_sd * rng.standard_normal(y.shape)
        return reals[SIGN] * np.take_along_axis(y, np.minimum(np.arange(width), counts[:, None] - 1), axis=1)

    def add_explicit(self, values: Values) -> None:
        from bayesdeg.families.phases.explicit import add_phases

        add_phases(self, self._single, values)

    def theta_parts(self, values: Values) -> list[Any]:
        return [*self.model.theta_parts(values), *([self._single.log_rates(values)] if self.model.stress else [])]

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
        points = [minimum.z for minimum in self.maxima.found]
        if self.is_one_change_in_many:  # the priors then make no mode
            return list(map(self.space.params, points[1:]))
        points += map(self.space.search_point, self.starts())
        shaken = np.random.default_rng(0).normal(points, 0.5)  # modes a reading or two apart need more tries
        return [self.space.params(z) for z in (*points, *shaken)]

    def levels(self) -> Ints | None:
        return self._single.levels()

    def identified(self, weights: Floats) -> bool:
        last_planned = max(self.model.change_times, default=0.0)
        is_seen = self.times[weights > 0].max() > last_planned or self.times.max() <= last_planned
        return bool(is_seen) and self._single.identified(weights)

    def check_estimate(self, params: Mapping[str, float]) -> None:
        least = 1e-9 * self.space.constants["change_scale"]
        least_noise = least / np.sqrt(self.longest_clock(params))
        quiet = [k for k in self.model.phases if params[f"sigma_{k}"] < least_noise]
        if not quiet or params.get("sigma_eps", 0.0) >= least:
            return
        # A phase with few readings may well have no noise. One whose likelihood rises without end as it goes may not.
        lifted = {f"sigma_{k}": 100 * least_noise for k in quiet if f"sigma_{k}" not in self.model.fixed}
        unbounded = self.log_likelihood(params) - self.log_likelihood({**params, **lifted}) > 1
        if unbounded or len(quiet) == len(self.model.phases):
            raise no_scatter("the noise", f" of phase {' and '.join(map(str, quiet))}")

    def given_changes(
        self, thetas: Floats, changes: Floats, gradient: Floats | None = None, residuals: Floats | None = None
    ) -> Floats:
        """The log-likelihood over (row of thetas, unit), given change times over (row, unit, change)."""
        values = np.empty((len(thetas), len(self.y)))
        optional = np.empty(0) if gradient is None else gradient, np.empty((0, 0)) if residuals is None else residuals
        given_changes(thetas, np.ascontiguousarray(changes), self.y, self.layout, self.reals, values, *optional)
        return values

    def unit_draws(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """`tau_k` is the unit's own time at which phase k ends, and `a_k` its rate at the reference stress."""
        draws = self.draws_on_clock(thetas, rng)
        return draws | {f"tau_{k}": self.real_times(thetas, draws[f"tau_{k}"]) for k in self.model.random_phases}

    def draws_on_clock(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        model, shape, phases = self.model, (len(thetas), len(self.units)), len(self.model.phases)
        values, effects = np.empty(shape), np.empty((*shape, phases + 1))
        changes, last = np.full((*shape, phases - 1), np.nan), self.clocks(thetas)[..., -1]
        seeds = rng.spawn(-(-len(thetas) // _CHUNK)) if phases > 2 else [rng]

        def work(some: slice) -> Floats:
            own = seeds[some.start // _CHUNK]
            draw_units(thetas[some], self.y, self.layout, self.reals, own, values[some], changes[some], effects[some])
            return values[some]

        over_draws(work, len(thetas), _CHUNK if phases > 2 else len(thetas))
        draws, start = {"log_likelihood": values}, np.full(shape, max(model.change_times, default=0.0))
        for k in model.random_phases:
            ends = changes[..., k - 1].copy()
            rows, units = np.nonzero(np.isinf(ends))  # not changed yet: the gamma beyond the last reading
            shapes, scales = (by_phase(thetas, field)[rows, k - 1] for field in (SHAPE, SCALE))
            lasted = np.maximum(last[rows, units] - start[rows, units], 0.0) / scales
            tail = gammaincc(shapes, lasted) * (1 - rng.random(len(rows)))
            ends[rows, units] = start[rows, units] + scales * np.where(tail > 0, gammainccinv(shapes, tail), lasted)
            draws[f"tau_{k}"] = start = ends
        draws |= {f"a_{k}": effects[..., k - 1] for k in model.phases}
        return draws | ({"Y0": effects[..., -1]} if model.initial == "random" else {})

    def change_draws(self, thetas: Floats) -> Floats:
        """Seeded draws of the changes, on each unit's clock, over (row of thetas, unit, change)."""
        model, draws = self.model, self.draws_on_clock(thetas, np.random.default_rng(0))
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
            "phase": 1 + (self.clocks(thetas)[0, ..., None] > changes[0, :, None]).sum(axis=-1),
            "residual": self.model.sign * residuals,
        }
        return pd.DataFrame({name: column[self.is_reading] for name, column in columns.items()})
