"""Test plans, and simulating a test that is run to one."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError, require_choice, require_count, require_number
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.laws.profile import as_level
from bayesdeg.laws.stress_error import StressErrors, without_errors
from bayesdeg.readings import Lives, Readings
from bayesdeg.results.protocol import Trait

if TYPE_CHECKING:
    from bayesdeg.families.base.model import Model
    from bayesdeg.families.base.readings_model import ReadingsModel


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    return tuple(require_number(name, value) for value in ([given] if np.ndim(given) == 0 else given))


def _schedules(times: Any, duration: float) -> list[tuple[float, ...]]:
    is_nested = isinstance(times, Iterable) and all(isinstance(own, list | tuple | np.ndarray) for own in times)
    schedules = [tuple(sorted(set(_numbers("times", own)))) for own in (times if is_nested else [times])]
    if not schedules or not all(own and own[0] >= 0 and own[-1] <= duration for own in schedules):
        raise InputError(f"times must lie from 0 to the duration, {duration:g}.")
    return schedules


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A test in which units are read at 0, `interval`, 2·`interval`, … up to `duration`, or at given `times`.

    In a life test those are the inspections; with neither, each failure is seen as it happens. In a destructive test,
    `units` specimens are broken at each time.

    Parameters
    ----------
    units
        How many: at each level for constant stress, or in all for steps. A list gives each level its own number.
    interval
        The time between readings.
    duration
        The length of the test.
    times
        In place of `interval`: the times of reading, or a list of them for each level.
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

    units: int | Sequence[int]
    interval: float | None = None
    duration: float
    times: Sequence[Any] | None = None
    stress: Mapping[str, Any] = field(default_factory=dict)
    switch_times: Sequence[float] | None = None
    switch_levels: Sequence[float] | None = None
    stress_error: str = "berkson"

    def __post_init__(self) -> None:
        require_choice("stress_error", self.stress_error, ("berkson", "classical", "none"))
        duration = require_number("duration", self.duration)
        if self.interval is not None and not 0 < require_number("interval", self.interval) <= duration:
            raise InputError(f"interval must be positive, and at most the duration, not {self.interval:g}.")
        if duration <= 0 or not (self.interval is None or self.times is None):
            raise InputError("A plan needs a positive duration, and takes interval or times but not both.")
        levels = {
            column: tuple(as_level(column, level) for level in ([given] if np.ndim(given) == 0 else given))
            for column, given in self.stress.items()
        }
        units = [require_count("units", count) for count in np.ravel(np.array(self.units, dtype=object))]
        schedules = [] if self.times is None else _schedules(self.times, duration)
        count = max(len(units), len(schedules), *map(len, levels.values()))
        if any(len(given) not in (1, count) for given in (units, schedules or units, *levels.values())):
            raise InputError(f"A plan's stresses, units and times each need {count} levels, or one for all of them.")
        if self._has_steps and max(len(units), len(schedules)) > 1:
            raise InputError("Under steps every unit goes through all the levels, so give one number and one schedule.")
        spread = FrozenDict({column: given * (count // len(given)) for column, given in levels.items()})
        own = {
            "stress": spread,
            "units": tuple(units) if len(units) > 1 else units[0],
            "times": tuple(schedules) or None,
        }
        for name, value in own.items():
            object.__setattr__(self, name, value)
        if self.switch_times is not None and self.switch_levels is not None:
            raise InputError("Give a plan switch_times or switch_levels, not both.")
        for name in ("switch_times", "switch_levels"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _numbers(name, getattr(self, name)))
                if len(getattr(self, name)) != count - 1:
                    raise InputError(f"{count} levels need {count - 1} {name}, not {len(getattr(self, name))}.")
        if self.switch_times and not (np.diff([0, *self.switch_times, self.duration]) > 0).all():
            raise InputError("switch_times must rise, and lie between 0 and the duration.")

    def __repr__(self) -> str:
        short = reprlib.Repr(maxtuple=20, maxother=1000).repr
        given = {own.name: getattr(self, own.name) for own in fields(self)}
        return f"Plan({', '.join(f'{name}={short(own)}' for name, own in given.items() if own is not None)})"

    @property
    def _has_steps(self) -> bool:
        return self.switch_times is not None or self.switch_levels is not None

    @property
    def is_watched(self) -> bool:
        """Whether it has no times of reading, as a life test in which each failure is seen."""
        return self.interval is None and self.times is None

    def _schedule(self, level: int) -> tuple[float, ...]:
        if self.interval is None:
            return self.times[level % len(self.times)] if self.times else (float(self.duration),)
        return tuple(self.interval * np.arange(np.floor(self.duration / self.interval * (1 + 1e-12)) + 1))

    def groups(self, destructive: bool = False) -> list[tuple[int, dict[str, Any], tuple[float, ...]]]:
        """The units, the stresses and the times of each level; if `destructive`, of each level and time."""
        if self._has_steps:
            raise InputError("This needs a plan at constant stresses, and this one has steps.")
        count, groups = max(np.size(self.units), len(self.times or ()), *map(len, self.stress.values())), []
        for level, units in enumerate(np.broadcast_to(self.units, count).tolist()):
            stress, times = {column: own[level] for column, own in self.stress.items()}, self._schedule(level)
            groups += [(units, stress, own) for own in (zip(times) if destructive else [times])]
        return groups

    def _rows(self, destructive: bool) -> tuple[pd.DataFrame, np.ndarray]:
        """Each unit at all times, with the `value` NaN where it is not read; and the level over (unit, time).

        A row that is `kept` though not read marks a change of stress.
        """
        if self._has_steps:
            read = np.array(self._schedule(0))
            switches = [
                read[np.isclose(read, t, rtol=1e-9, atol=0)].max(initial=0) or t for t in self.switch_times or ()
            ]
            times = np.union1d(read, [time for time in switches if time < read[-1]])
            levels = np.tile(np.searchsorted(switches, times), (int(np.sum(self.units)), 1))
            is_read = np.broadcast_to(np.isin(times, read), levels.shape)
        else:
            counts, stresses, schedules = zip(*self.groups(destructive), strict=True)
            table = [dict(zip(self.stress, own, strict=True)) for own in zip(*self.stress.values(), strict=True)]
            times = np.unique(np.concatenate(schedules))
            is_read = np.repeat([np.isin(times, own) for own in schedules], counts, axis=0)
            levels = np.repeat([(table or [{}]).index(own) for own in stresses], counts)[:, None] + 0 * is_read
        names = [f"U{index:0{len(str(len(levels)))}}" for index in range(1, len(levels) + 1)]
        rows = {"unit": np.repeat(names, len(times)), "time": np.tile(times, len(names))}
        marks = {"value": np.where(is_read, 0.0, np.nan).ravel(), "kept": is_read.ravel() | self._has_steps}
        return pd.DataFrame(rows | marks), levels

    def _lives(self, model: Model, params: Mapping[str, Any], seed: int | None) -> Lives:
        counts, stresses, schedules = zip(*self.groups(), strict=True)
        design = pd.DataFrame(stresses, index=range(len(counts)))
        lives = model.simulate(params, design.assign(count=counts, time=[own[-1] for own in schedules]), seed)
        if self.is_watched:
            return lives
        rows, group = lives.to_frame(), np.repeat(np.arange(len(counts)), counts)
        for index, own in enumerate(schedules):
            failed, looks = (group == index) & np.isfinite(rows["upper"]), np.union1d(0.0, own)
            found = np.searchsorted(looks, rows.loc[failed, "upper"]).clip(1)
            rows.loc[failed, ["lower", "upper"]] = np.column_stack([looks[found - 1], looks[found]])
        return lives.with_rows(rows)

    def _triggered(self, levels: np.ndarray, run: Callable[[np.ndarray], pd.DataFrame], sign: int) -> np.ndarray:
        """Each unit's level of stress at each time, when the steps are set off by its own readings.

        A path up to a change does not depend on what follows, so the same seed replays it with each step added.
        """
        if (sign * np.diff(self.switch_levels or ()) <= 0).any():
            raise InputError(f"switch_levels must go {'up' if sign > 0 else 'down'}, as the paths do.")
        for trigger in self.switch_levels or ():
            passed = sign * (run(levels)["value"].to_numpy().reshape(levels.shape) - trigger) >= 0
            levels = levels + (np.cumsum(passed, axis=1) - passed > 0)
        return levels

    def simulate(self, model: Model, params: Mapping[str, Any], seed: int | None = None) -> Any:
        """Simulate one such test.

        Parameters
        ----------
        model
            Any model of readings or of lives.
        params
            A value for each of its parameters that is not fixed.
        seed
            The same seed gives the same test.

        Returns
        -------
        Readings or Lives
        """
        if missing := [column for column in model.laws if column not in self.stress]:
            raise InputError(f"The plan has no levels for {missing[0]}, which the model needs.")
        if model.of_lives:
            return self._lives(model, params, seed)
        if self.is_watched:
            raise InputError("A plan for readings needs an interval between them, or their times.")
        rng, (rows, levels) = np.random.default_rng(resolve_seed(seed)), self._rows(Trait.DESTRUCTIVE in model.traits)
        kept = rows.pop("kept")
        laws, path_seed = model.laws, resolve_seed(rng)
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
            """Every row of the design. It is not `kept` if the path had ended before it."""
            drawn = exact.simulate(own, Readings(rows.assign(**at(applied, levels))[kept]), path_seed)
            values = drawn.to_frame(stress_rows=True)[["unit", "time", "value"]]
            return rows[["unit", "time"]].merge(values, how="left", on=["unit", "time"], indicator="kept")

        levels = self._triggered(levels, run, -1 if cast("ReadingsModel", model).direction == "down" else 1)
        frame = run(levels).assign(**at(recorded, levels))
        return Readings(frame[frame.pop("kept") == "both"], source="simulated data")
