"""A clock that stress speeds up: τ(t) = ∫ e(s(u)) du, under one stress in use."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesdeg.core.draws import count_of, take
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.jit import Floats, over_draws
from bayesdeg.results.protocol import Draws


def on_a_clock(effects: list[Parameter]) -> list[Parameter]:
    """With wider priors: where a path rises as √t, the clock speeds up by the square of what the readings show."""
    usual, wider = Prior("Normal", mu=0, sigma=4), Prior("Normal", mu=0, sigma=8)
    return [dataclasses.replace(effect, prior=wider) if effect.prior == usual else effect for effect in effects]


class Clock:
    def __init__(self, model: Any, stress: Stress) -> None:
        self.model, self.schedule = model, Schedule(stress, model.stress)
        self._transformed = model.acceleration.transform(self.schedule.stress)
        self._starts = np.r_[0.0, np.cumsum(self.schedule.durations)]

    def _by_draws(self, draws: Draws, work: Callable[[slice, Floats, Floats], Floats]) -> Floats:
        """`work` takes some draws' rates, and their clocks as each step begins. A long log is taken in pieces."""
        acceleration, durations = self.model.acceleration, self.schedule.durations

        def piece(some: slice) -> Floats:
            columns = take(draws, (some, None))
            log_rates = acceleration.log_rate(acceleration.constants() | columns, self._transformed)
            rates = np.exp(np.clip(np.zeros((count_of(columns), len(durations))) + log_rates, -250, 250))
            with np.errstate(all="ignore"):
                return work(some, rates, np.pad(np.cumsum(rates * durations, axis=1), ((0, 0), (1, 0))))

        return over_draws(piece, count_of(draws), max(2**20 // len(durations), 1))

    def clock(self, draws: Draws, times: Floats) -> Floats:
        """τ over (draw, time). Past the end of a profile that does not repeat, its last step goes on."""
        periods, within = np.divmod(times, self._starts[-1]) if self.schedule.repeat else (None, times)
        steps = np.searchsorted(self._starts[1:-1], within)

        def work(some: slice, rates: Floats, began: Floats) -> Floats:
            clock = began[:, steps] + rates[:, steps] * (within - self._starts[steps])
            return clock if periods is None else clock + periods * began[:, -1:]

        return self._by_draws(draws, work)

    def time(self, draws: Draws, clock: Floats) -> Floats:
        """The inverse of `clock`, over (draw, point); infinite past the end of the profile."""

        def work(some: slice, rates: Floats, began: Floats) -> Floats:
            if rates.shape[1] == 1:
                return clock[some] / rates
            periods, within = np.divmod(clock[some], began[:, -1:]) if self.schedule.repeat else (0.0, clock[some])
            times = [
                np.interp(own, edges, self._starts, right=np.inf) for own, edges in zip(within, began, strict=True)
            ]
            return np.where(np.isinf(clock[some]), np.inf, periods * self._starts[-1] + np.array(times))

        times = self._by_draws(draws, work)
        return np.where(times > self.schedule.end, np.inf, times)
