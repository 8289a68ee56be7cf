"""A new unit's life in use. Under changing stress each step uses up its own share of life, as in Miner's rule."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.draws import as_columns, count_of, take
from bayesdeg.families.base.simulated_life import in_chunks
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.clock import Clock
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.life.family import LifeFamily


class _Exposure:
    """The life used since t0, for some draws, as the time that would use as much at the schedule's harshest step."""

    def __init__(self, locations: Floats, schedule: Schedule, t0: Floats) -> None:
        self.location = locations.min(axis=1, keepdims=True)
        self._clock = Clock(schedule.begins, np.exp(np.maximum(self.location - locations, -600)), schedule.period)
        self._unused = self._clock.at(t0)

    def at(self, times: Floats) -> Floats:
        return np.maximum(self._clock.at(times) - self._unused, 0.0)

    def time_of(self, exposure: Floats) -> Floats:
        return self._clock.time_of(exposure + self._unused)


class ExactLifetime:
    """P(life <= t) = P(Z <= ln E(t) / sigma), where the exposure E sums each step's duration over exp(location)."""

    def __init__(self, model: LifeFamily, stress: Stress) -> None:
        self._model, self._shape, self.schedule = model, model.shape, Schedule.of(stress, model.stress)
        self._features = model.features(self.schedule.stress)
        model.require_steady([name for name, steps in self.schedule.stress.items() if (steps != steps[0]).any()])
        self.attrs: dict[str, Any] = {}
        if model.limited:
            self.attrs["why_endless"] = "the population is limited, and only its weak `fraction` can fail"
        if not self._shape.is_logged:
            self.attrs["why_zero"] = "The normal distribution gives at least that fraction of units a negative life."

    def _values(self, draws: Draws) -> dict[str, Any]:
        return self._model.constants() | as_columns(draws)

    def locations(self, draws: Draws) -> Floats:
        """Over (draw, step)."""
        blank = np.zeros((count_of(draws), len(self.schedule.durations)))
        with np.errstate(divide="ignore", over="ignore"):
            locations = blank + self._model.location(self._values(draws), self._features)
        return np.clip(locations, -600, 600) if self._shape.is_logged else locations

    def sigmas(self, draws: Draws) -> Any:
        """As a column over the draws."""
        return self._model.scatter(self._values(draws), {name: g[:1] for name, g in self._features.items()})

    def _in_chunks(self, work: Callable[..., Floats], draws: Draws, points: Floats) -> Floats:
        """Call `work(points, exposure, sigma, fraction)` on a few draws at a time, to bound the memory."""
        points = np.broadcast_to(points, (count_of(draws), points.shape[-1]))

        def of(rows: slice) -> list[Floats]:
            some = take(draws, rows)
            locations, fraction = self.locations(some), some["fraction"][:, None] if self._model.limited else None
            t0 = some["t0"][:, None] if self._model.has_t0 else np.zeros((len(locations), 1))
            with np.errstate(divide="ignore", over="ignore"):
                return [work(points[rows], _Exposure(locations, self.schedule, t0), self.sigmas(some), fraction)]

        return in_chunks(of, len(points), len(self.schedule.durations))[0]

    def _hazards(self, times: Floats, exposure: _Exposure, sigma: Any, fraction: Any) -> Floats:
        used = np.log(exposure.at(times)) if self._shape.is_logged else times
        return self._shape.cumulative_hazard((used - exposure.location) / sigma, sigma, fraction)

    def _lives(self, p: Floats, exposure: _Exposure, sigma: Any, fraction: Any) -> Floats:
        scaled = exposure.location + sigma * self._shape.at_hazard(-np.log1p(-p), sigma, fraction)
        lives = exposure.time_of(np.exp(np.clip(scaled, -600, 600))) if self._shape.is_logged else scaled.clip(0)
        return np.where((lives > self.schedule.end) | (scaled == np.inf), np.inf, lives)

    def cumulative_hazard(self, draws: Draws, times: Floats) -> Floats:
        """−ln R over (draw, time). Each draw may have its own row of times."""
        return self._in_chunks(self._hazards, draws, times)

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        return -np.expm1(-self.cumulative_hazard(draws, times)), 0.0

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        return self._in_chunks(self._lives, draws, p), 0.0

    def mean(self, draws: Draws) -> tuple[Floats, float] | None:
        """The mean life of each draw, without error, if the stress is constant."""
        if len(self.schedule.durations) > 1 or np.isfinite(self.schedule.end):
            return None
        means = self._shape.mean(self.locations(draws), self.sigmas(draws))[:, 0] + draws.get("t0", 0.0)
        return np.where(draws.get("fraction", 1.0) < 1, np.inf, means), 0.0
