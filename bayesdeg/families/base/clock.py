"""A model's stress laws under one stress history: the rate in each step, and the clock or the dose that results."""

from __future__ import annotations

import dataclasses
import zlib
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from bayesdeg.core.draws import as_columns, count_of, take
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter
from bayesdeg.laws.acceleration import Acceleration
from bayesdeg.laws.profile import Schedule
from bayesdeg.numerics.clock import Clock
from bayesdeg.numerics.dose import scale_code
from bayesdeg.numerics.dose_curve import doses_for_draws, times_of_doses
from bayesdeg.numerics.jit import Floats, over_draws
from bayesdeg.results.protocol import Draws


def on_a_clock(effects: list[Parameter]) -> list[Parameter]:
    """Widen the default priors of stress effects, for a model in which stress speeds up the clock.

    If paths rise as √t, a stress that doubles the readings makes the clock four times as fast.
    """
    usual, wider = Prior("Normal", mu=0, sigma=4), Prior("Normal", mu=0, sigma=8)
    return [dataclasses.replace(effect, prior=wider) if effect.prior == usual else effect for effect in effects]


def step_rates(acceleration: Acceleration, draws: Draws, transformed: Mapping[str, Floats], steps: int) -> Floats:
    """The acceleration factor e over (draw, step), at stresses that `acceleration.transform` gave."""
    log_rates = acceleration.log_rate(acceleration.constants() | as_columns(draws), transformed)
    return np.exp(np.clip(np.zeros((count_of(draws), steps)) + log_rates, -250, 250))


def offset_draws(draws: Draws, column: str, label: str, sd: Any) -> Floats:
    """The fit's draws of the error in one set point of a stress, or draws from its prior if the fit has none."""
    name = f"offset_{column}[{label}]"
    if name in draws:
        return draws[name]
    numbers = draws.get("draw", np.arange(count_of(draws))).astype(int)  # so that a draw keeps its offset
    scores = np.random.default_rng(zlib.crc32(name.encode())).standard_normal(numbers.max() + 1)
    return draws.get(f"error_sd_{column}", sd) * scores[numbers]


class StressClock:
    """The clock τ(t) = ∫ e(s(u)) du under one stress history s, for any draws of the parameters.

    If the history is that of a named `unit`, its stresses are set points, to which a posterior adds its errors.
    """

    def __init__(self, acceleration: Acceleration, schedule: Schedule, unit: str | None = None) -> None:
        self.schedule, self._acceleration, self._unit = schedule, acceleration, unit
        self._transformed = acceleration.transform(schedule.stress)  # it refuses a level that a law cannot take
        self._most_draws = max(2**20 // len(schedule.durations), 1)  # at a time, to bound the memory of a long log

    def applied(self, draws: Draws) -> dict[str, Floats]:
        """The stresses that act, over step; one that has errors is over (draw, step)."""
        applied = dict(self.schedule.stress)
        for column, law in self._acceleration.laws.items():
            if self._unit is not None and law.error_sd and any(name.startswith(f"offset_{column}[") for name in draws):
                owner = f"{self._unit} @ " * (law.error_per == "unit")
                labels = (f"{owner}{level:.10g}" for level in applied[column])
                offsets = [offset_draws(draws, column, label, law.error_sd) for label in labels]
                applied[column] = applied[column] + np.column_stack(offsets)
        return applied

    def _rates(self, draws: Draws) -> Floats:
        transformed = self._transformed if self._unit is None else self._acceleration.transform(self.applied(draws))
        return step_rates(self._acceleration, draws, transformed, len(self.schedule.durations))

    def of(self, draws: Draws) -> Clock:
        """With a row for each draw."""
        return Clock(self.schedule.begins, self._rates(draws), self.schedule.period)

    def _by_draws(self, draws: Draws, work: Callable[[Clock, slice], Floats]) -> Floats:
        def of(some: slice) -> Floats:
            with np.errstate(all="ignore"):
                return work(self.of(take(draws, some)), some)

        return over_draws(of, count_of(draws), self._most_draws)

    def clock(self, draws: Draws, times: Floats) -> Floats:
        """τ over (draw, time). Past the end of a profile that does not repeat, its last step goes on."""
        return self._by_draws(draws, lambda clock, some: clock.at(times))

    def time(self, draws: Draws, clocks: Floats) -> Floats:
        """The inverse of `clock`, over (draw, point); infinite past the end of the profile."""
        times = self._by_draws(draws, lambda clock, some: clock.time_of(clocks[some]))
        return np.where(times > self.schedule.end, np.inf, times)


class DoseModel(Protocol):
    """A model whose paths follow a dose: the path model and the monotone processes."""

    time_scale: str
    exposure: str

    @property
    def acceleration(self) -> Acceleration: ...


class Dose(StressClock):
    """The dose D(t), which is e(s)·Λ(t) at constant stress. On the linear time scale Λ it is the clock."""

    def __init__(self, model: DoseModel, schedule: Schedule, unit: str | None = None) -> None:
        super().__init__(model.acceleration, schedule, unit)
        self._scale, self._by_age = scale_code(model.time_scale), model.exposure == "age"
        self.chunk = min(self._most_draws, 64)  # draws for each thread, where each draw is slow

    def curve(self, draws: Draws) -> tuple[int, bool, Floats, Floats, Floats, bool]:
        """The arguments that describe D(t) to a kernel."""
        betas = np.array(draws.get("beta", np.ones(count_of(draws))), dtype=float)
        return self._scale, self._by_age, betas, self.schedule.durations, self._rates(draws), self.schedule.repeat

    def doses(self, draws: Draws, times: Floats, age: float = 0.0, so_far: Floats | None = None) -> Floats:
        """The dose gained over (draw, time). The history may begin at an `age`, when each draw has a dose `so_far`."""
        # These are copies, because the kernel would be compiled again for a read-only or strided array.
        times, before = np.array(times), np.zeros(count_of(draws)) if so_far is None else np.array(so_far)

        def work(some: slice) -> Floats:
            return doses_for_draws(*self.curve(take(draws, some)), age, before[some], times)

        return over_draws(work, len(before), self.chunk if self.schedule.repeat else self._most_draws)

    def times_of(self, draws: Draws, doses: Floats) -> Floats:
        """The inverse of `doses`, over (draw, point); infinite past the end of the profile."""

        def work(some: slice) -> Floats:
            return times_of_doses(*self.curve(take(draws, some)), doses[some])

        times = over_draws(work, len(doses), self.chunk if self.schedule.repeat else self._most_draws)
        return np.where(times <= self.schedule.end, times, np.inf)
