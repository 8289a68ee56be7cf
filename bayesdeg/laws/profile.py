"""Stress that changes in steps over a product's life."""

from __future__ import annotations

import copy
import inspect
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    InputError,
    require_choice,
    require_flag,
    require_known,
    require_number,
)
from bayesdeg.readings import read_log
from bayesdeg.readings.histories import Histories
from bayesdeg.readings.measures import level_in_words
from bayesdeg.readings.parsing.cells import as_name


def as_numbers(column: str, given: Any) -> np.ndarray:
    """The values of a stress that is not a factor."""
    values = np.asarray(given)
    if values.dtype.kind not in "fiu" and (words := [value for value in values.flat if isinstance(value, str)]):
        raise InputError(
            f'Stress {column} must be a finite number, not {str(words[0])!r}. The law for a label is "factor".'
        )
    return values.astype(float)


def as_level(column: str, given: Any) -> float | str:
    """One value of a stress: a number, or the level of a factor."""
    return str(given) if isinstance(given, str | bool | np.bool_) else require_number(f"Stress {column}", given)


def _in_words(level: Any) -> str:
    return level if isinstance(level, str) else f"{float(level):g}"


def _steps(name: str, given: ArrayLike) -> np.ndarray:
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        labels = np.array(given, dtype=object, ndmin=1)
        if name != "duration" and labels.ndim == 1 and all(isinstance(label, str | Real) for label in labels):
            return np.array([as_name(label) for label in labels], dtype=object)
        raise InputError(f"A profile's {name} must be a list of numbers.") from None
    if values.ndim != 1 or not len(values):
        raise InputError(f"A profile's {name} must be a flat list with at least one number.")
    if not np.isfinite(values).all():
        step = np.flatnonzero(~np.isfinite(values))[0]
        raise InputError(f"Step {step + 1} of the profile has {name} = {values[step]}; it must be a finite number.")
    return values


@documented()
class Profile:
    """Steps of constant stress, one after another: `Profile(duration=[4380, 730], temp_C=[20, 50], rh_pct=30)`.

    Durations are in the time unit of the readings. A stress given as one number, or one level of a factor, holds
    throughout. With `repeat` the steps recur for ever; without it, asking about a time past the last step is an error.

    Parameters
    ----------
    duration
        The length of each step.
    repeat
        Whether the steps recur for ever.
    **stress
        For each column, its level in each step, or one for all.
    """

    def __init__(self, duration: ArrayLike, repeat: bool = False, **stress: ArrayLike) -> None:
        require_flag("A profile's repeat", repeat)
        durations = _steps("duration", duration)
        if (durations <= 0).any():
            step = np.flatnonzero(durations <= 0)[0]
            raise InputError(f"Step {step + 1} of the profile has duration {durations[step]:g}; it must be positive.")
        columns = {name: _steps(name, values) for name, values in stress.items()}
        for name, values in columns.items():
            if np.ndim(stress[name]) and len(values) != len(durations):
                raise InputError(f"The profile has {len(durations)} durations but {len(values)} values of {name}.")
        steps = {name: np.broadcast_to(values, len(durations)) for name, values in columns.items()}
        self._steps = pd.DataFrame({"duration": durations, **steps})
        self._repeat = bool(repeat)
        self._notes: tuple[str, ...] = ()

    @classmethod
    def from_csv(cls, path_or_frame: Any, *, repeat: bool = False, **options: Any) -> Profile:
        """Read a logged profile from a CSV, TSV or xlsx file, or a DataFrame.

        It has a column of durations, or of elapsed times or timestamps; a row's stress then acts over the interval
        that ends at it. `time=`, `duration=` and `stress=` name the columns, and the format options are `bd.read`'s.

        Parameters
        ----------
        path_or_frame
            The log.
        repeat
            Whether it recurs for ever.
        **options
            The names of the columns, and the format options of `bd.read`.
        """
        require_known("option for a stress log", options, list(inspect.signature(read_log).parameters)[1:])
        log = read_log(path_or_frame, **options)
        profile = cls(repeat=repeat, **{str(name): column.to_numpy() for name, column in log.items()})
        profile._notes = tuple(log.attrs.get("notes", ()))
        return profile

    def repeated(self) -> Profile:
        """The same steps, recurring for ever."""
        profile = copy.copy(self)
        profile._repeat = True
        return profile

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader of a log assumed or left out."""
        return self._notes

    @property
    def repeat(self) -> bool:
        return self._repeat

    @property
    def length(self) -> float:
        """The duration of all steps, once through."""
        return float(self._steps["duration"].sum())

    def to_frame(self) -> pd.DataFrame:
        """One row per step: its duration and its stresses."""
        return self._steps.copy()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self._repeat == other._repeat and self._steps.equals(other._steps)

    def __hash__(self) -> int:
        return hash((self._repeat, pd.util.hash_pandas_object(self._steps).to_numpy().tobytes()))

    def __repr__(self) -> str:
        return f"<Profile: {self}>"

    def __str__(self) -> str:
        ranges = "".join(
            f", {name} {describe_levels(values)}" for name, values in self._steps.drop(columns="duration").items()
        )
        return f"{len(self._steps)} steps over {self.length:g}{ranges}{', repeating' if self._repeat else ''}"


def describe_levels(values: pd.Series) -> str:
    """The range of a number, or the levels of a label."""
    if values.dtype.kind != "f":
        return " or ".join(map(_in_words, values.unique()))
    return f"{values.min():g}" + (f" to {values.max():g}" if values.nunique() > 1 else "")


type Stress = Mapping[str, Any] | Profile | None


def as_stress(stress: Stress) -> Stress:
    """Turn a table that holds the arguments of a `Profile` into one."""
    if isinstance(stress, Mapping) and "duration" in stress:
        return Profile(**stress)
    if stress is not None and not isinstance(stress, Mapping | Profile):
        raise InputError(f'stress must be a dict such as {{"temp_C": 40}} or a bd.Profile, not {stress!r}.')
    return stress


def stress_spec(stress: Stress) -> dict[str, Any] | None:
    """A stress as a table for TOML or JSON, which `as_stress` reads back."""
    if isinstance(stress, Profile):
        return stress.to_frame().to_dict("list") | {"repeat": stress.repeat}
    return None if stress is None else {column: as_level(column, level) for column, level in stress.items()}


def describe_stress(stress: Stress) -> str:
    stress = as_stress(stress)
    if isinstance(stress, Profile):
        return f"a profile of {stress}"
    return ", ".join(f"{name} = {_in_words(value)}" for name, value in (stress or {}).items())


def stress_in_words(stress: Stress) -> str:
    """For a reader, as in "40 °C and RH 50%". `describe_stress` is for a record, and keeps the names as given."""
    if isinstance(stress := as_stress(stress), Profile):
        steps = stress.to_frame().drop(columns="duration")
        levels = ", ".join(level_in_words(str(name), describe_levels(values)) for name, values in steps.items())
        return f"a {'repeating ' * stress.repeat}profile of {len(steps)} steps over {stress.length:g} ({levels})"
    return " and ".join(level_in_words(name, _in_words(value)) for name, value in (stress or {}).items())


@dataclass(frozen=True, eq=False)
class Schedule:
    """One stress history, as the models take it: their own stresses only, with equal neighbouring steps merged."""

    durations: np.ndarray  # of the steps; a last step that goes on for ever has an infinite one
    stress: dict[str, np.ndarray]  # over step
    repeat: bool = False
    end: float = np.inf  # the last time that may be asked about

    @classmethod
    def of(cls, stress: Stress, columns: Collection[str]) -> Schedule:
        """From the stress that a user asks about, for a model that has these `columns`."""
        stress = as_stress(stress)
        if isinstance(stress, Profile):
            steps, repeat = {str(name): own.to_numpy() for name, own in stress.to_frame().items()}, stress.repeat
            # The slack lets a time computed as a sum of the durations count as the end.
            end = np.inf if repeat else stress.length * (1 + 1e-12)
        else:
            for name in stress or {}:
                if not columns:
                    raise InputError(f"This model has no stress law, so it cannot predict at a given {name}.")
                require_choice("stress", name, columns)
            levels = {name: as_level(name, value) for name, value in (stress or {}).items()}
            steps = {name: np.array([own], object if isinstance(own, str) else float) for name, own in levels.items()}
            repeat, end = False, np.inf
        if missing := [name for name in columns if name not in steps]:
            example = ", ".join(f'"{name}": ...' for name in columns)
            raise InputError(f"The stress in use has no {' or '.join(missing)}. Pass stress={{{example}}}.")
        starts = np.flatnonzero(np.r_[True, np.any([steps[name][1:] != steps[name][:-1] for name in columns], axis=0)])
        durations = np.add.reduceat(steps["duration"], starts) if len(starts) > 1 else np.array([np.inf])
        return cls(durations, {name: steps[name][starts] for name in columns}, repeat and len(starts) > 1, end)

    @classmethod
    def of_history(cls, histories: Histories, history: int) -> Schedule:
        """From what a unit has been through. Its last stress goes on for ever."""
        steps = histories.steps(history)
        stress = {str(name): levels.to_numpy()[steps] for name, levels in histories.stress.items()}
        return cls(np.diff(histories.begins[steps], append=np.inf), stress)

    @property
    def begins(self) -> np.ndarray:
        return np.r_[0.0, np.cumsum(self.durations[:-1])]

    @property
    def period(self) -> float | None:
        """The time after which the steps recur, if they do."""
        return float(self.durations.sum()) if self.repeat else None

    @property
    def last_stress(self) -> dict[str, Any]:
        return {column: levels.item(-1) for column, levels in self.stress.items()}

    def check_times(self, times: np.ndarray) -> None:
        if times.max() > self.end:
            raise InputError(
                f"Time {times.max():g} is past the end of the profile, {self.end:g}. Add steps, or pass repeat=True."
            )


def stress_among(stress: Stress, columns: Collection[str]) -> Stress:
    """The part of a stress that is about these columns. A profile is left whole, since a `Schedule` picks from it."""
    stress = as_stress(stress)
    return (
        {name: own for name, own in stress.items() if name in columns} or None
        if isinstance(stress, Mapping)
        else stress
    )


def stress_key(stress: Stress) -> str:
    """Text that tells this stress from any other."""
    return json.dumps(stress_spec(as_stress(stress)), sort_keys=True, default=float)
