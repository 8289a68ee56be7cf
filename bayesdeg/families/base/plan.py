"""Test plans, and simulating a test that is run to one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError, require_choice, require_count, require_number
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.laws.profile import as_level
from bayesdeg.laws.stress_error import StressErrors, without_errors
from bayesdeg.readings import Readings


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    return tuple(require_number(name, value) for value in ([given] if np.ndim(given) == 0 else given))


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A test in which units are read at 0, `interval`, 2·`interval`, … up to `duration`.

    Parameters
    ----------
    units
        How many: at each level for constant stress, or in all for steps.
    stress
        Each stress's levels, such as `{"load_MPa": [240, 260, 280]}`. One number, or one label, holds at every level.
    switch_times
        Every unit goes through the levels in turn, changing at these times.
    switch_levels
        Or a unit changes after its first reading that is at or past each of these.
    stress_error
        If a law has an `error_sd`: "berkson" applies the set point plus the error, and records the set point.
        "classical" applies the set point, and records it plus the error. "none" leaves the error out.
    """

    units: int
    interval: float
    duration: float
    stress: Mapping[str, Any] = field(default_factory=dict)
    switch_times: Sequence[float] | None = None
    switch_levels: Sequence[float] | None = None
    stress_error: str = "berkson"

    def __post_init__(self) -> None:
        require_count("units", self.units)
        require_choice("stress_error", self.stress_error, ("berkson", "classical", "none"))
        if not 0 < require_number("interval", self.interval) <= require_number("duration", self.duration):
            raise InputError(f"interval must be positive, and at most the duration, not {self.interval:g}.")
        levels = {
            column: tuple(as_level(column, level) for level in ([given] if np.ndim(given) == 0 else given))
            for column, given in self.stress.items()
        }
        count = max(map(len, levels.values()), default=1)
        if any(len(given) not in (1, count) for given in levels.values()):
            raise InputError(f"Each stress of a plan needs {count} levels, or one number for all of them.")
        object.__setattr__(
            self, "stress", FrozenDict({k: given * (count // len(given)) for k, given in levels.items()})
        )
        if self.switch_times is not None and self.switch_levels is not None:
            raise InputError("Give a plan switch_times or switch_levels, not both.")
        for name in ("switch_times", "switch_levels"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _numbers(name, getattr(self, name)))
                if len(getattr(self, name)) != count - 1:
                    raise InputError(f"{count} levels need {count - 1} {name}, not {len(getattr(self, name))}.")
        if self.switch_times and not (np.diff([0, *self.switch_times, self.duration]) > 0).all():
            raise InputError("switch_times must rise, and lie between 0 and the duration.")

    def _rows(self) -> tuple[pd.DataFrame, np.ndarray]:
        """The design, in which a NaN value marks a change between readings; and the level over (unit, row)."""
        read = self.interval * np.arange(np.floor(self.duration / self.interval * (1 + 1e-12)) + 1)
        switches = np.array(
            [read[np.isclose(read, t, rtol=1e-9, atol=0)].max(initial=0) or t for t in self.switch_times or ()]
        )
        times = np.union1d(read, switches[switches < read[-1]])
        if self.switch_times is None and self.switch_levels is None:
            count = max(map(len, self.stress.values()), default=1)
            levels = np.repeat(np.arange(count), self.units)[:, None] + np.zeros(len(times), dtype=int)
        else:
            levels = np.tile(np.searchsorted(switches, times), (self.units, 1))
        names = [f"U{index:0{len(str(len(levels)))}}" for index in range(1, len(levels) + 1)]
        values = np.where(np.isin(times, read), 0.0, np.nan)
        rows = {
            "unit": np.repeat(names, len(times)),
            "time": np.tile(times, len(names)),
            "value": np.tile(values, len(names)),
        }
        return pd.DataFrame(rows), levels

    def _triggered(self, levels: np.ndarray, run: Callable[[np.ndarray], pd.DataFrame], sign: int) -> np.ndarray:
        """A path up to a change does not depend on what follows, so the same seed replays it with each step added."""
        if (sign * np.diff(self.switch_levels or ()) <= 0).any():
            raise InputError(f"switch_levels must go {'up' if sign > 0 else 'down'}, as the paths do.")
        for trigger in self.switch_levels or ():
            passed = sign * (run(levels)["value"].to_numpy().reshape(levels.shape) - trigger) >= 0
            levels = levels + (np.cumsum(passed, axis=1) - passed > 0)
        return levels

    def simulate(self, model: Any, params: Mapping[str, Any], seed: int | None = None) -> Readings:
        """The readings of one such test of `model` at `params`."""
        rng, (rows, levels) = np.random.default_rng(resolve_seed(seed)), self._rows()
        laws, path_seed = model.laws, resolve_seed(rng)
        if missing := [column for column in laws if column not in self.stress]:
            raise InputError(f"The plan has no levels for {missing[0]}, which the model needs.")
        every = pd.DataFrame({"unit": rows["unit"].unique()}).merge(pd.DataFrame(dict(self.stress) or [0]), how="cross")
        errors = StressErrors({} if self.stress_error == "none" else laws, every)
        shifted = errors.applied(every, errors.draw(params, rng))
        applied, recorded = (every, shifted) if self.stress_error == "classical" else (shifted, every)
        exact = model.replace(stress=without_errors(laws)) if laws else model
        own = StressErrors.others(params)

        def at(stress: pd.DataFrame, levels: np.ndarray) -> dict[str, np.ndarray]:
            by_unit = {column: stress[column].to_numpy().reshape(len(levels), -1) for column in self.stress}
            return {column: np.take_along_axis(table, levels, axis=1).ravel() for column, table in by_unit.items()}

        def run(levels: np.ndarray) -> pd.DataFrame:
            return exact.simulate(own, Readings(rows.assign(**at(applied, levels))), path_seed).to_frame(
                stress_rows=True
            )

        levels = self._triggered(levels, run, -1 if getattr(model, "direction", "up") == "down" else 1)
        return Readings(run(levels).assign(**at(recorded, levels)), source="simulated data")
