"""The clock τ(t) = ∫ r(u) du, whose rate r is constant within each step of a stress history.

τ is the time that the same ageing would have taken at the reference stress: Nelson's cumulative exposure.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesdeg.numerics.jit import Floats, Ints


def _pick(table: Any, steps: Ints) -> Any:
    """A table over (..., step), or over (..., row, step), at steps over point or over (row, point)."""
    if table.ndim == 1 or steps.ndim == 1:
        return table[..., steps]
    return table[..., np.arange(len(steps))[:, None], steps]


def _divided(times: Floats, period: Any) -> tuple[Floats, Floats]:
    """Whole periods and the rest. An infinite time is infinitely many periods."""
    periods, rest = np.divmod(np.where(np.isinf(times), 0.0, times), period)
    return np.where(np.isinf(times), np.inf, periods), rest


def locate(begins: Floats, times: Floats) -> tuple[Ints, Floats]:
    """The step in which each time falls, and the time since that step began. A step includes its end.

    `begins` are over step, or over (row, step) if each row has its own steps.
    """
    if begins.ndim == 1:
        steps = np.searchsorted(begins[1:], times)
    else:  # bisect all the rows at once
        steps, last = np.zeros((len(begins), times.shape[-1]), dtype=np.int64), begins.shape[1] - 1
        for power in reversed(range(last.bit_length())):
            later = np.minimum(steps + 2**power, last)
            steps = np.where(_pick(begins, later) < times, later, steps)
    return steps, times - _pick(begins, steps)


@dataclass(frozen=True)
class Clock:
    """One clock, or one in each row. A row is a unit or a draw, and the rates may have more axes before the rows.

    For `at`, the rates may be a PyTensor variable. Without a `period` the last step goes on for ever.
    """

    begins: Floats  # of each step, from 0: over step, or over (row, step)
    rates: Any  # over (..., step)
    period: float | None = None  # after which the steps recur, if there are several

    @functools.cached_property
    def _at_changes(self) -> Any:
        """τ at the end of each step but the last."""
        return (self.rates[..., :-1] * np.diff(self.begins)).cumsum(axis=-1)

    def _at_period(self, period: float) -> Any:
        return self._at_changes[..., -1:] + self.rates[..., -1:] * (period - self.begins[..., -1:])

    def at(self, times: Floats) -> Any:
        """τ over (..., point), at times over point or over (row, point)."""
        if self.begins.shape[-1] == 1:
            return self.rates * times
        earlier_periods = 0.0
        if self.period is not None:
            periods, times = _divided(times, self.period)
            earlier_periods = self._at_period(self.period) * periods
        steps, elapsed = locate(self.begins, times)
        earlier_steps = _pick(self._at_changes, np.maximum(steps - 1, 0)) * (steps > 0)
        return earlier_periods + earlier_steps + _pick(self.rates, steps) * elapsed

    def time_of(self, clocks: Floats) -> Floats:
        """The inverse of `at`, for rates that are numbers over step or over (row, step)."""
        if self.begins.shape[-1] == 1:
            return clocks / self.rates
        periods, clocks = (0.0, clocks) if self.period is None else _divided(clocks, self._at_period(self.period))
        steps, gained = locate(np.insert(self._at_changes, 0, 0.0, axis=-1), clocks)
        return periods * (self.period or 0.0) + _pick(self.begins, steps) + gained / _pick(self.rates, steps)


class UnitSteps(NamedTuple):
    """The stress histories of a fit's units, over (unit, step).

    A short history is filled out with steps that begin at the unit's last time, and keep its last condition.
    """

    begins: Floats
    conditions: Ints  # each step's place among the distinct stresses

    def take(self, units: Any) -> UnitSteps:
        return UnitSteps(self.begins[units], self.conditions[units])

    def clock(self, log_rates: Any) -> Clock:
        """Each unit's clock, from ln of the rate over (..., condition)."""
        return Clock(self.begins, np.exp(log_rates[..., self.conditions]))
