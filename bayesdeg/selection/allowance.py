"""An allowance for shapes and stress laws that no candidate has.

Where the data end, the product may age faster or slower than any fitted curve says. So each draw gets two more
parameters, which stretch the logarithm of its clock:

- `allowance_shape`, over the time after the path has gone further than any tested level went;
- `allowance_stress`, over the time that is known only by way of acceleration: from the nearest tested level to the
  stress in use, and from the end of that level's test to where the harsher levels had got.

Within the data neither has any effect.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesdeg.core.draws import count_of, take, thinning
from bayesdeg.core.errors import InputError, require_number
from bayesdeg.laws.profile import Profile, Stress, as_stress, stress_spec
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.failure_rates import window_of
from bayesdeg.results.protocol import Draws, Lifetime
from bayesdeg.results.stress_groups import stress_groups
from bayesdeg.selection.mixture import MixtureModel

SHAPE, STRESS = "allowance_shape", "allowance_stress"
_GRID = 120  # times at which the members are asked, for each draw to be read off at its own
_MOST_LEVELS, _REFERENCE_DRAWS = 12, 40
_NEARLY = 0.97  # of a level's progress; the last of it may be a plateau, whose time says nothing
_FAR = 400.0  # in ln time


@dataclass(frozen=True)
class Allowance:
    """The sd of each of the two parameters. A small one is the sd of ln life for each factor e of reach.

    Real products fail sooner than forecast more often than later, so above zero that of the shape is `later` times it.
    """

    shape: float
    stress: float
    later: float = 1.0

    def __post_init__(self) -> None:
        for name, size in vars(self).items():
            if not 0 <= require_number(f"The allowance's {name}", size) <= 2:
                raise InputError(f"The allowance's {name} must lie from 0 to 2, not {size:g}.")

    def draws(self, count: int) -> dict[str, Floats]:
        scores = ndtri((np.arange(count) + 0.5) / count)  # evenly spread, so that the percentiles are steady
        skewed, rng = np.where(scores > 0, self.later * scores, scores), np.random.default_rng(0)
        return {SHAPE: self.shape * rng.permutation(skewed), STRESS: self.stress * rng.permutation(scores)}


@dataclass(frozen=True)
class Reach:
    """Where the evidence ends, on the clock of one stress in use."""

    acceleration: float  # ln of the factor from the nearest tested level, if the stress lies outside them; else 0
    nearest: float  # the time that matches the end of that level's test
    furthest: float  # the time that matches the furthest that any level went

    def parts(self, life: Any) -> tuple[Any, Any]:
        """How many factors e of a life rest on the shape, and on the stress law."""
        borrowed = np.log(np.clip(life, self.nearest, self.furthest) / self.nearest)
        return np.log(np.maximum(life, self.furthest) / self.furthest), self.acceleration + borrowed

    def stretched(self, times: Floats, draws: Draws) -> Floats:
        """The real times over (draw, time), at these times of the model."""
        shape, stress = draws[SHAPE][:, None], draws[STRESS][:, None]
        beyond, borrowed = self.parts(np.minimum(times, 1e300))
        shift = (
            np.expm1(shape) * beyond + stress * self.acceleration + np.expm1(stress) * (borrowed - self.acceleration)
        )
        with np.errstate(over="ignore"):
            return times * np.exp(np.maximum(shift, -_FAR))

    def unstretched(self, times: Floats, draws: Draws) -> Floats:
        """The model's times over (draw, time), at these real times."""
        shape, stress = draws[SHAPE][:, None], draws[STRESS][:, None]
        start, end = np.log(self.stretched(np.array([self.nearest, self.furthest]), draws)).T[..., None]
        real = np.log(np.maximum(times, 1e-300))
        shift = np.expm1(-stress) * (np.clip(real, start, end) - start) + np.expm1(-shape) * np.maximum(real - end, 0)
        return times * np.exp(np.minimum(shift - stress * self.acceleration, _FAR - np.maximum(real, 0)))


def _progress(model: Any, draws: Draws, times: Floats, stress: Stress) -> Floats:
    """How far the typical path has travelled by each time, whichever way it went."""
    with np.errstate(all="ignore"):
        path = np.median(model.typical_paths(draws, times, stress), axis=0)
        return np.cumsum(np.nan_to_num(np.abs(np.diff(path, prepend=path[0])), nan=1e200, posinf=1e200))


def reach_of(model: Any, draws: Draws, data: Readings, stress: Stress) -> Reach:
    """Each tested level is matched with the stress in use by the time that each takes to go equally far."""
    frame, groups = data.to_frame(), stress_groups(data, list(model.stress))
    last = frame.groupby("unit")["time"].max()
    if not model.stress:
        return Reach(0.0, float(last.max()), float(last.max()))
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
    return Reach(outside * (outside > 0.02), float(matched[nearest]), float(matched.max()))


def _at_own_times(values_at: Callable[[Floats], Floats], own: Floats, times: Floats) -> Floats:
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
    def __init__(self, inner: Any, reach: Reach) -> None:
        self._inner, self._reach = inner, reach
        self.schedule, self.attrs, self.window = inner.schedule, inner.attrs, window_of(inner)

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        if not np.any(self._reach.parts(times[-1])):
            return self._inner.failure(draws, times)
        errors = []

        def failed(grid: Floats) -> Floats:
            chances, error = self._inner.failure(draws, grid)
            errors.append(error)
            return chances

        own = np.minimum(self._reach.unstretched(times, draws), self.schedule.end)
        return _at_own_times(failed, own, times), errors[0]

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        lives, error = self._inner.quantile(draws, p)
        lives = self._reach.stretched(lives, draws)
        return np.where(lives > self.schedule.end, np.inf, lives), error


class AllowingMixture(MixtureModel):
    """A mixture with the allowance's two parameters. `reference` are its draws, by which the reach is measured."""

    def __init__(self, members: Mapping[str, Any], reference: Draws, data: Readings) -> None:
        super().__init__(members)
        self._reference, self._data = take(reference, thinning(count_of(reference), _REFERENCE_DRAWS)), data
        self._plain, self._reaches = MixtureModel(members), dict[str, Reach]()

    def _with_members(self, members: Mapping[str, Any], draws: Draws) -> AllowingMixture:
        return AllowingMixture(members, draws, self._data)

    def reach(self, stress: Stress) -> Reach:
        stress = as_stress(stress)
        if (key := json.dumps(stress_spec(stress), sort_keys=True)) not in self._reaches:
            self._reaches[key] = reach_of(self._plain, self._reference, self._data, stress)
        return self._reaches[key]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*super().parameter_names, SHAPE, STRESS)

    def meanings(self) -> dict[str, str]:
        return super().meanings() | {
            SHAPE: "ln of the stretch of ln time, once the path is beyond all tested levels",
            STRESS: "ln of the stretch of ln time that is known only by way of acceleration",
        }

    def lifetime(self, draws: Draws, threshold: Any, stress: Stress, step: float | None) -> Lifetime:
        return _StretchedLifetime(super().lifetime(draws, threshold, stress, step), self.reach(stress))

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        stress, reach = as_stress(stress), self.reach(stress)
        if not np.any(reach.parts(times.max())):
            return super().path_moments(draws, times, stress, as_read)
        end = stress.length if isinstance(stress, Profile) and not stress.repeat else np.inf
        own = np.minimum(reach.unstretched(times, draws), end)
        means, sds = _at_own_times(
            lambda grid: np.array(self._plain.path_moments(draws, grid, stress, as_read)), own, times
        )
        return means, sds
