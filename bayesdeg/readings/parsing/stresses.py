"""The `stress` argument, and the other numeric columns that come along without it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bayesdeg.core.errors import InputError, require_number
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.readings.parsing.headings import CORE_COLUMNS
from bayesdeg.readings.parsing.numerals import Numerals
from bayesdeg.readings.parsing.options import listing, quoted, shell_word
from bayesdeg.readings.parsing.table import Column, Table
from bayesdeg.readings.temperatures import from_kelvin, is_temperature, temperature_scale, to_kelvin

type StressArgument = str | Sequence[str] | Mapping[str, str | float | Mapping[str, float]]


@dataclass
class Stresses:
    """The stresses that the user named: columns of the table, and levels given as numbers."""

    columns: dict[str, Column] = field(default_factory=dict)
    levels: dict[str, object] = field(default_factory=dict)


def renaming(name: str, heading: str) -> str:
    """Spell, for Python and for the command line, how to read a column as a stress of another name."""
    return f"stress={{{name!r}: {heading!r}}} (--stress {shell_word(f'{name}={heading}')})"


def named_stresses(table: Table, stress: StressArgument | None) -> Stresses:
    named = Stresses()
    if stress is None:
        return named
    if not isinstance(stress, Iterable):
        raise InputError(f"stress must be a column's name, a list of names or a mapping, not {stress!r}.")
    given = (
        stress
        if isinstance(stress, Mapping)
        else {n: str(n) for n in ([stress] if isinstance(stress, str) else stress)}
    )
    for name, meaning in given.items():
        if not isinstance(name, str) or not name or name in CORE_COLUMNS:
            raise InputError(f"A stress cannot be called {name!r}. Rename it, like {renaming('load', str(name))}.")
        if isinstance(meaning, str):
            named.columns[name] = table.named(meaning, "stress")
        else:
            named.levels[name] = meaning
    return named


def other_numbers(numerals: Numerals, columns: Iterable[Column], reserved: Sequence[str]) -> dict[str, Column]:
    """The numeric columns among `columns`, under their own headings unless these are `reserved`."""
    kept: dict[str, Column] = {}
    for column in columns:
        if column.heading and numerals[column].is_numeric:
            name, measure = column.heading, numerals[column].measure
            if name in reserved:
                name = f"{name} (column {column.letter})"
            elif measure and not temperature_scale(name) and temperature_scale(f"{name} ({measure})"):
                name = f"{name} ({measure})"
            if name in kept:
                raise InputError(f"{numerals.table.origin} has more than one column {quoted(name)}. Rename one.")
            kept[name] = column
    return kept


def stress_values(numerals: Numerals, name: str, column: Column) -> NDArray[np.float64]:
    """A stress column's numbers, on the temperature scale that `name` states if its heading states another."""
    origin, values = numerals.table.origin, numerals.use(column, strict=False)
    have = temperature_scale(column.heading) or temperature_scale(f"{column.heading} ({numerals[column].measure})")
    want = temperature_scale(name)
    if have and want and have != want:
        origin.note(f"Converted column {quoted(column.name)} from {have} to {want} for {name!r}.")
        return np.round(from_kelvin(to_kelvin(values, have), want), 10)
    if is_temperature(name) and not (have or want) and np.isfinite(values).any() and np.nanmin(values) > 230:
        origin.warn(
            f"{origin}: column {quoted(column.name)} starts at {np.nanmin(values):g}, and could be in kelvin or °C. "
            f"It is taken as °C unless you say which: {renaming('temp_K', column.name)} or "
            f"{renaming('temp_C', column.name)}."
        )
    return values


def unit_levels(name: str, given: object, units: Sequence[str]) -> NDArray[np.float64]:
    """Each unit's level of a stress that was given as one number, or as a number for each unit."""
    if not isinstance(given, Mapping):
        return np.full(len(units), require_number(f"Stress {name!r}", given))
    levels = {as_name(unit): level for unit, level in given.items()}
    if absent := [unit for unit in units if unit not in levels]:
        raise InputError(f"Stress {name!r} has no level for the units {listing(absent)}, only for {listing(levels)}.")
    return np.array([require_number(f"Stress {name!r} of unit {unit!r}", levels[unit]) for unit in units])
