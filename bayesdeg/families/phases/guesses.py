"""Rough change points and parameters to start from, after section IV.B of Wang, Zhang, Liu and Wu."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import isotonic_regression, minimize

from bayesdeg.core.space import Space
from bayesdeg.families.path.problem import PathProblem
from bayesdeg.laws.catalogue import scale_of
from bayesdeg.numerics.jit import Floats

if TYPE_CHECKING:
    from bayesdeg.families.phases.problem import PhaseProblem

_MOST_UNITS, _MOST_CANDIDATES = 200, 30  # more would not improve a rough guess
_FEWEST_STEPS = 3


def rough_effects(single: PathProblem) -> dict[str, float]:
    """The stress effects with which all readings lie nearest to one rising curve of the clock, whatever its shape."""
    model, cohorts = single.model, single.cohorts
    constants = single.constants | model.acceleration.constants(cohorts.conditions)
    space = Space(model.acceleration.parameters(cohorts.conditions), model.fixed, constants)
    is_read = np.arange(cohorts.y.shape[1]) < cohorts.counts[:, None]
    rising = model.sign * cohorts.y[is_read]

    def scatter(z: Floats) -> float:
        log_rates = np.ravel(single.log_rates(space.values(z.clip(*space.limits.T)[None])))
        clock = cohorts.steps.clock(log_rates).at(cohorts.times)[is_read]
        ordered = rising[np.argsort(clock, kind="stable")]
        return float(np.sum((isotonic_regression(ordered).x - ordered) ** 2))

    guess = space.search_point({})
    if len(guess):
        guess = min(guess + np.random.default_rng(0).normal(0, 2, (30 * len(guess), len(guess))), key=scatter)
        simplex = guess + np.vstack([0 * guess, np.eye(len(guess)) / 2])
        guess = minimize(scatter, guess, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.02}).x
    return {name: value for name, value in space.params(guess).items() if name in model.acceleration.supports()}


class Guesser:
    """Works in units of the test's length and of the largest change, on readings that rise."""

    def __init__(self, problem: PhaseProblem, effects: dict[str, float]) -> None:
        """`effects` are rough values of the stress laws' parameters, which set each unit's clock."""
        self._model, self._effects = (model := problem.model), effects
        clocks = problem.clocks(problem.theta(dict.fromkeys(model.parameter_names, 1.0) | effects)[None])[0]
        self._time, self._size = float(clocks.max()), float(np.ptp(problem.y)) or 1.0
        self._paths = []
        for times, y, count in zip(clocks, problem.y, problem.counts, strict=True):
            times, y = times[:count], y[:count]
            if not isinstance(model.initial, str):
                times, y = np.r_[0.0, times], np.r_[model.initial, y]
            distinct, which = np.unique(times, return_inverse=True)
            mean = np.bincount(which, y) / np.bincount(which)
            self._paths.append((distinct / self._time, model.sign * mean / self._size))
        self._planned = np.array(model.change_times) / self._time
        self.sample = np.unique(np.linspace(0, len(self._paths) - 1, _MOST_UNITS).round().astype(int))

    def _betas(self, k: int) -> Floats:
        """Candidates for phase k's beta, as a column."""
        scale, known = scale_of(self._model.time_scales[k]), self._model.fixed.get(f"beta_{k + 1}")
        if known is not None or not scale.has_beta:
            return np.full((1, 1), known or 1.0)
        median, spread = scale.beta_prior
        betas = np.clip(median * np.exp(spread * np.linspace(-3, 3.5, 27)), *scale.beta_range)
        return betas[:, None] * self._time**scale.beta_time_power

    def _doses(self, k: int, elapsed: Floats) -> Floats:
        """Both the times and the doses are shares of those of the whole test."""
        value, betas = scale_of(self._model.time_scales[k]).value, self._betas(k)
        return np.atleast_2d(value(elapsed * self._time, betas) / value(self._time, betas))

    def _segment_fits(self, k: int, times: Floats, y: Floats, first: int) -> Floats:
        """The log-likelihood, less constants, of a unit's own Wiener process from `first` to each later reading."""
        steps, rises = np.diff(times[first:]), np.diff(y[first:])
        doses, n = np.diff(self._doses(k, times[first:] - (times[first] if k else 0.0))), np.arange(1, len(steps) + 1)
        explained = np.maximum(np.cumsum(doses * rises / steps, 1), 0) ** 2 / (np.cumsum(doses**2 / steps, 1) + 1e-300)
        return -0.5 * n * np.log(np.maximum(np.cumsum(rises**2 / steps) - explained.max(axis=0), 1e-12) / n)

    def _unit_changes(self, times: Floats, y: Floats) -> Floats:
        """Step 1: the readings that best split one unit, by dynamic programming. NaN if it has too few."""
        known, last = len(self._planned), len(times) - 1
        begin = int(np.searchsorted(times, self._planned[-1])) if known else 0
        phases = self._model.phases[known:]
        least = min(_FEWEST_STEPS, (last - begin) // len(phases))
        if least < 1:
            return np.r_[self._planned, np.full(len(phases) - 1, np.nan)]
        candidates = np.unique(np.linspace(begin + least, last - least, _MOST_CANDIDATES).round().astype(int))
        best: dict[int, tuple[float, list[int]]] = {begin: (0.0, [])}
        for k in phases:
            reached: dict[int, tuple[float, list[int]]] = {}
            for first, (score, ends) in best.items():
                fits = self._segment_fits(k - 1, times, y, first)
                for end in [last] if k == phases[-1] else candidates[candidates >= first + least]:
                    if end not in reached or score + fits[end - first - 1] > reached[end][0]:
                        reached[end] = (score + fits[end - first - 1], [*ends, end])
            best = reached
        return np.r_[self._planned, times[best[last][1][:-1]]]

    def own_changes(self, units: np.ndarray) -> Floats:
        """Rough change times over (unit, change). A unit with too few readings takes the others' median."""
        changes = np.array([self._unit_changes(*self._paths[unit]) for unit in units]) * self._time
        found = ~np.isnan(changes).any(axis=1)
        changes[~found] = np.median(changes[found], axis=0) if found.any() else self.common_changes()[0]
        return changes

    def common_changes(self) -> list[Floats]:
        """Sets of change times for all units alike, spread over the readings."""
        start, count = self._planned.max(initial=0.0), len(self._model.random_phases)
        times = np.concatenate([times[times > start] for times, _ in self._paths])
        shares = np.linspace(0, 1, (9 if count == 1 else count + 4))[1:-1]
        marks: Floats = np.unique(np.quantile(times, shares)) if len(times) else times
        marks = marks if len(marks) >= count else start + shares
        sets = [list(chosen) for chosen in itertools.combinations(marks, count)]
        if count:
            at_once = start + 0.3 * (min(times.min(initial=np.inf), marks[0]) - start)
            middle = np.quantile(marks, np.linspace(0, 1, count + 1)[1:-1])
            sets += [[at_once, *middle], [*middle, marks[-1] + 1.5]]
        return [np.r_[self._planned, chosen] * self._time for chosen in sets]

    def _phase_guess(self, k: int, edges: Floats) -> dict[str, float]:
        """Steps 2 to 4: each unit's rate and a common beta by least squares, their mean and sd, and the noise."""
        segments, errors = [], np.zeros(len(self._betas(k)))
        for unit, (begins, ends) in zip(self.sample, edges[:, k : k + 2], strict=True):
            all_times, y = self._paths[unit]
            begins, ends = max(begins, all_times[0]), min(ends, all_times[-1])
            if ends > begins:
                times = np.r_[begins, all_times[(all_times > begins) & (all_times < ends)], ends]
                levels, doses = np.interp(times, all_times, y), self._doses(k, times - (begins if k else 0.0))
                rises, gains = levels - levels[0], doses - doses[:, :1]
                rates = gains @ rises / ((gains**2).sum(axis=1) + 1e-300)
                errors += ((rises - rates[:, None] * gains) ** 2).sum(axis=1)
                segments.append((times, levels, doses, rates))
        if not segments:
            return {}
        best, scale = int(np.argmin(errors)), scale_of(self._model.time_scales[k])
        own = np.array([rates[best] for *_, rates in segments])
        left = [levels - rates[best] * doses[best] for _, levels, doses, rates in segments]
        noise = np.concatenate(
            [np.diff(r) ** 2 / np.diff(segment[0]) for r, segment in zip(left, segments, strict=True)]
        )
        beta = float(self._betas(k)[best, 0])
        per_dose = self._size / scale.value(self._time, beta)
        mean = max(np.median(own), 0.1 * np.median(np.abs(own)), 1e-6)
        guess = {
            f"beta_{k + 1}": beta,
            f"mu_a_{k + 1}": mean * per_dose,
            f"sigma_a_{k + 1}": np.clip(own.std(), 0.02 * mean, mean) * per_dose,
            f"sigma_{k + 1}": self._size * np.sqrt(max(noise.mean(), 1e-8) / self._time),
        }
        return guess | ({} if k else {"mu_y0": self._model.sign * self._size * np.mean([r[0] for r in left])})

    def parameters(self, changes: Floats, most_shape: float) -> dict[str, float]:
        """What change times over (unit of `sample`, change) suggest. A phase with no reading is left out."""
        edges = np.column_stack([np.zeros(len(changes)), changes, np.full(len(changes), np.inf)])
        guess = dict(self._effects)
        for k in self._model.phases:
            guess |= self._phase_guess(k - 1, edges / self._time)
            if k in self._model.random_phases:
                durations = edges[:, k] - edges[:, k - 1]
                shape = 1 / np.clip(np.var(durations / durations.mean()), 1 / most_shape, 1.0)
                shape = self._model.fixed.get(f"tau_shape_{k}", shape)
                guess |= {f"tau_shape_{k}": shape, f"tau_scale_{k}": durations.mean() / shape}
        return guess
