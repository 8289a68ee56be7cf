"""A new unit's life in use. Under changing stress each step uses up its own share of life, as in Miner's rule."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.life.family import LifeFamily


class ExactLifetime:
    """P(life <= t) = P(Z <= ln E(t) / sigma), where the exposure E sums each step's duration over exp(location)."""

    def __init__(self, model: LifeFamily, stress: Stress) -> None:
        self._model, self.schedule = model, Schedule(stress, list(model.stress))
        self._features = model.features(self.schedule.stress)
        self._edges = np.r_[0.0, np.cumsum(self.schedule.durations)]
        self.attrs: dict[str, Any] = {}

    def locations(self, draws: Draws) -> Floats:
        """Over (draw, step)."""
        values = self._model.constants() | {name: column[:, None] for name, column in draws.items()}
        blank = np.zeros((len(next(iter(draws.values()))), len(self.schedule.durations)))
        with np.errstate(divide="ignore", over="ignore"):
            return np.clip(blank + self._model.location(values, self._features), -600, 600)

    def _in_chunks(self, work: Callable[..., Floats], draws: Draws, points: Floats) -> Floats:
        """Call `work(points, least location, sigma, rates, exposure at each step's start)`, bounding the memory."""
        count, size, parts = len(next(iter(draws.values()))), max(10**6 // len(self._edges), 1), []
        points = np.broadcast_to(points, (count, points.shape[-1]))
        for start in range(0, count, size):
            some = {name: column[start : start + size] for name, column in draws.items()}
            locations = self.locations(some)
            least, sigma = locations.min(axis=1, keepdims=True), some["sigma"][:, None] if "sigma" in some else 1.0
            rates = np.exp(np.maximum(least - locations, -600))
            reached = np.column_stack([np.zeros(len(rates)), np.cumsum(rates * self.schedule.durations, axis=1)])
            with np.errstate(divide="ignore", over="ignore"):
                parts.append(work(points[start : start + size], least, sigma, rates, reached))
        return np.concatenate(parts)

    def _hazards(self, times: Floats, least: Floats, sigma: Any, rates: Floats, reached: Floats) -> Floats:
        exposure = times
        if rates.shape[1] > 1:
            rounds, within = np.divmod(times, self._edges[-1])
            step = np.searchsorted(self._edges, within, side="right") - 1
            start, rate = (np.take_along_axis(table, step, axis=1) for table in (reached, rates))
            exposure = rounds * reached[:, -1:] + start + rate * (within - self._edges[step])
        return self._model.shape.cumulative_hazard((np.log(exposure) - least) / sigma)

    def _lives(self, p: Floats, least: Floats, sigma: Any, rates: Floats, reached: Floats) -> Floats:
        lives = np.exp(np.clip(least + sigma * self._model.shape.quantile(p), -600, 600))
        if rates.shape[1] > 1:
            rounds, rest = np.divmod(lives, reached[:, -1:])
            within = [np.interp(own, ends, self._edges) for own, ends in zip(rest, reached, strict=True)]
            lives = rounds * self._edges[-1] + within
        return np.where(lives > self.schedule.end, np.inf, lives)

    def cumulative_hazard(self, draws: Draws, times: Floats) -> Floats:
        """−ln R over (draw, time). Each draw may have its own row of times."""
        return self._in_chunks(self._hazards, draws, times)

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        return -np.expm1(-self.cumulative_hazard(draws, times)), 0.0

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        return self._in_chunks(self._lives, draws, p), 0.0
