"""An allowance for shapes and stress laws that no candidate has.

Where the data end, the product may age faster or slower than any fitted curve says. So each draw gets three more
parameters, which stretch the logarithm of its clock:

- `allowance_shape`, over the time after the path has gone further than any tested level went;
- `allowance_stress`, over the time that is known only by way of acceleration: from the nearest tested level to the
  stress in use, and from the end of that level's test to where the harsher levels had got;
- `allowance_misfit`, as soon as either begins. Curves that miss the readings are off by as much just beyond them.

Within the data none has any effect.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesdeg.core.draws import count_of, take, thinning
from bayesdeg.core.errors import InputError, require_number
from bayesdeg.laws.profile import Profile, Stress, as_stress, stress_key
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.failure_rates import window_of
from bayesdeg.results.protocol import Draws, Lifetime, Predictor, first_failures
from bayesdeg.results.stress_groups import stress_groups
from bayesdeg.selection.mixture import MixtureModel

PARAMETERS = {
    "allowance_shape": "ln of the stretch of ln time, once the path is beyond all tested levels",
    "allowance_stress": "ln of the stretch of ln time that is known only by way of acceleration",
    "allowance_misfit": "shift of ln time outside the data, for how far the curves miss the readings",
}
SHAPE, STRESS, MISFIT = PARAMETERS
_ONSET = 0.3  # the distance beyond the data, in ln time, over which the shift for misfit sets in
_MOST_SQUEEZE = 0.9  # of ln time, by that shift; a life cannot be moved back into the data
_GRID = 120  # times at which the members are asked, for each draw to be read off at its own
_MOST_LEVELS, _REFERENCE_DRAWS = 12, 40
_NEARLY = 0.97  # of a level's progress; the last of it may be a plateau, whose time says nothing
_FAR = 400.0  # in ln time


@dataclass(frozen=True)
class Allowance:
    """The sd of each parameter. A small `shape` or `stress` is the sd of ln life for each factor e beyond the data.

    Real products fail sooner than forecast more often than later, so above zero that of the shape is `later` times it.
    With a `tail` of 2, most of those that fail sooner do so by little, and a few by much; the 5% point stays put.
    """

    shape: float
    stress: float
    later: float = 1.0
    misfit: float = 0.0
    tail: float = 1.0

    def __post_init__(self) -> None:
        for name, size in vars(self).items():
            if not 0 <= require_number(f"The allowance's {name}", size) <= 2:
                raise InputError(f"The allowance's {name} must lie from 0 to 2, not {size:g}.")

    def draws(self, count: int) -> dict[str, Floats]:
        scores = ndtri((np.arange(count) + 0.5) / count)  # evenly spread, so that the percentiles are steady
        sooner = -ndtri(0.95) * np.abs(scores / ndtri(0.95)) ** self.tail
        skewed, rng = np.where(scores > 0, self.later * scores, sooner), np.random.default_rng(0)
        sized = {SHAPE: self.shape * skewed, STRESS: self.stress * scores}
        sized |= {MISFIT: self.misfit * scores} if self.misfit else {}
        return {name: rng.permutation(own) for name, own in sized.items()}


@dataclass(frozen=True)
class DataHorizon:
    """Where the data end, on the clock of one stress in use."""

    acceleration: float  # ln of the factor from the nearest tested level, if the stress lies outside them; else 0
    nearest: float  # the time that matches the end of that level's test
    furthest: float  # the time that matches the furthest that any level went

    def parts(self, life: Any) -> tuple[Any, Any]:
        """How many factors e of a life rest on the shape, and on the stress law."""
        borrowed = np.log(np.clip(life, self.nearest, self.furthest) / self.nearest)
        return np.log(np.maximum(life, self.furthest) / self.furthest), self.acceleration + borrowed

    def onset(self, life: Any) -> Any:
        """The share of the shift for misfit that a life takes."""
        return np.minimum(sum(self.parts(life)) / _ONSET, 1.0)

    def _map(self, draws: Draws) -> tuple[Floats, Floats, Floats]:
        """Over (draw, segment): where each segment of ln time begins, and its slope. And the shift before the first."""
        shape, stress, misfit = (draws.get(name, 0.0 * draws[SHAPE])[:, None] for name in PARAMETERS)
        at_once, start, end = min(self.acceleration / _ONSET, 1.0), np.log(self.nearest), np.log(self.furthest)
        pace = np.maximum(misfit / _ONSET, -_MOST_SQUEEZE)
        settled = start + (1 - at_once) * np.maximum(_ONSET, misfit / -_MOST_SQUEEZE)
        begins = np.sort(np.hstack(np.broadcast_arrays(start, end, settled)), axis=1)
        slopes = np.exp(np.where(begins < end, stress, shape)) * np.where(begins < settled, 1 + pace, 1.0)
        return begins, slopes, stress * self.acceleration + misfit * at_once

    def stretched(self, times: Floats, draws: Draws) -> Floats:
        """The real times over (draw, time), at these times of the model."""
        return _moved(times, *self._map(draws))

    def unstretched(self, times: Floats, draws: Draws) -> Floats:
        """The model's times over (draw, time), at these real times."""
        begins, slopes, shift = self._map(draws)
        return _moved(times, np.log(_moved(np.exp(begins), begins, slopes, shift)), 1 / slopes, -shift)


def _moved(times: Floats, begins: Floats, slopes: Floats, shift: Floats) -> Floats:
    """Times through a map that is piecewise linear in their logarithm, as `DataHorizon._map` gives it."""
    logs, turns = np.log(np.clip(times, 1e-300, 1e300)), np.diff(slopes, prepend=1.0)
    shift = shift + sum(turns[:, [k]] * np.maximum(logs - begins[:, [k]], 0) for k in range(begins.shape[1]))
    with np.errstate(over="ignore"):
        return times * np.exp(np.clip(shift, -_FAR, np.maximum(_FAR - logs, 0)))


def _progress(model: Predictor, draws: Draws, times: Floats, stress: Stress) -> Floats:
    """How far the typical path has travelled by each time, whichever way it went."""
    with np.errstate(all="ignore"):
        path = np.median(model.typical_paths(draws, times, stress), axis=0)
        return np.cumsum(np.nan_to_num(np.abs(np.diff(path, prepend=path[0])), nan=1e200, posinf=1e200))


def horizon_of(model: Predictor, draws: Draws, data: Readings, stress: Stress) -> DataHorizon:
    """Each tested level is matched with the stress in use by the time that each takes to go equally far."""
    frame, groups = data.to_frame(), stress_groups(data, list(model.stress))
    last = frame.groupby("unit")["time"].max()
    if not model.stress:
        return DataHorizon(0.0, float(last.max()), float(last.max()))
    grid = np.r_[0.0, last.max() * np.geomspace(1e-6, 1e9, 250)]
    if isinstance(stress, Profile) and not stress.repeat:
        stress = stress.repeated()
    in_use, ends, factors = _progress(model, draws, grid, stress), [], []
    for index in np.unique(np.linspace(0, len(groups) - 1, _MOST_LEVELS).round().astype(int)):
        if (end := last[list(groups[index].units)].max()) > 0:
            times = np.r_[grid[grid < end], end]
            own = _progress(model, draws, times, groups[index].stress)
            goal = _NEARLY * own[-1]
            ends.append(end)
            factors.append(np.interp(goal, in_use, grid) / np.interp(goal, own, times) if goal > 0 else 1.0)
    logs, matched = np.log(factors), np.multiply(ends, factors)
    nearest = int(np.abs(logs).argmin())
    outside = 0.0 if logs.min() < 0 < logs.max() else float(abs(logs[nearest]))
    return DataHorizon(outside * (outside > 0.02), float(matched[nearest]), float(matched.max()))


def at_own_times(values_at: Callable[[Floats], Floats], own: Floats, times: Floats) -> Floats:
    """Values over (..., row, time), each row at its `own` times, from one call on a grid that holds `times`."""
    positive = own[(own > 0) & ~np.isclose(own, times, rtol=1e-12, atol=0)]
    grid = np.unique([*times, *np.geomspace(positive.min(), positive.max(), _GRID)]) if len(positive) else times
    values = values_at(grid)
    places = np.interp(own, grid, np.arange(len(grid)))[np.arange(values.shape[-2]) % len(own)]
    below, rows = places.astype(np.int64), np.arange(len(places))[:, None]
    first, second = values[..., rows, below], values[..., rows, np.ceil(places).astype(np.int64)]
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(second - first), first + (places - below) * (second - first), second)


class _StretchedLifetime:
    def __init__(self, inner: Lifetime, horizon: DataHorizon) -> None:
        self._inner, self._horizon = inner, horizon
        self.schedule, self.attrs, self.window = inner.schedule, inner.attrs, window_of(inner)

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        if not np.any(self._horizon.parts(times[-1])):
            return self._inner.failure(draws, times)
        errors = []

        def failed(grid: Floats) -> Floats:
            chances, error = self._inner.failure(draws, grid)
            errors.append(error)
            return chances

        own = np.minimum(self._horizon.unstretched(times, draws), self.schedule.end)
        return at_own_times(failed, own, times), errors[0]

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        lives, error = self._inner.quantile(draws, p)
        lives = self._horizon.stretched(lives, draws)
        return np.where(lives > self.schedule.end, np.inf, lives), error

    def causes(self, draws: Draws, by: Floats) -> dict[str, Floats]:
        return first_failures(self._inner, draws, np.where(np.isinf(by), by, self._horizon.unstretched(by, draws)))


class AllowingMixture(MixtureModel):
    """A mixture with the allowance's `own` parameters. The horizon is measured by the draws in `reference`."""

    def __init__(self, members: Mapping[str, Any], reference: Draws, data: Readings, own: Collection[str]) -> None:
        super().__init__(members)
        self._own = tuple(own)
        self._reference, self._data = take(reference, thinning(count_of(reference), _REFERENCE_DRAWS)), data
        self._plain, self._horizons = MixtureModel(members), dict[str, DataHorizon]()

    def _with_members(self, members: Mapping[str, Any], draws: Draws) -> AllowingMixture:
        return type(self)(members, draws, self._data, self._own)

    def for_data(self, data: Readings) -> AllowingMixture:
        """With the horizon of other readings."""
        return type(self)(self.members, self._reference, data, self._own)

    def horizon(self, stress: Stress) -> DataHorizon:
        if (key := stress_key(stress)) not in self._horizons:
            self._horizons[key] = horizon_of(self._plain, self._reference, self._data, as_stress(stress))
        return self._horizons[key]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*super().parameter_names, *self._own)

    def meanings(self) -> dict[str, str]:
        return super().meanings() | PARAMETERS

    def lifetime(self, draws: Draws, threshold: Any, stress: Stress, step: float | None) -> Lifetime:
        return _StretchedLifetime(super().lifetime(draws, threshold, stress, step), self.horizon(stress))

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        stress, horizon = as_stress(stress), self.horizon(stress)
        if not np.any(horizon.parts(times.max())):
            return super().path_moments(draws, times, stress, as_read)
        end = stress.length if isinstance(stress, Profile) and not stress.repeat else np.inf
        own = np.minimum(horizon.unstretched(times, draws), end)
        means, sds = at_own_times(
            lambda grid: np.array(self._plain.path_moments(draws, grid, stress, as_read)), own, times
        )
        return means, sds
