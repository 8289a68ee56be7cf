"""Failure modes as parts of one model. A mode's parameters and constants are named "mode: name"."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from bayesdeg.core.errors import InputError, require_known
from bayesdeg.core.space import Parameter
from bayesdeg.core.vectors import Element

MODE_KEYS = ("distribution", "limited", "location")
MOST_MODES = 20
_OF_A_MODE = re.compile(
    r"(?!alpha_|spread_|Ea_life_|exponent_)(.+?): "
    r"(mu$|sigma$|fraction$|t0$|alpha|spread_|T_threshold$|Ea$|Ea_life_|Q10$|exponent_)"
)

type Modes = bool | Mapping[str, Mapping[str, Any]]  # True until the data have named them


def checked_modes(given: Any) -> Modes:
    """False, True, or each mode with the settings in which it differs from the model."""
    if isinstance(given, bool):
        return given
    tables = {mode: {} for mode in given if isinstance(mode, str)} if isinstance(given, list | tuple) else given
    if not (
        isinstance(tables, Mapping)
        and len(tables) == len(given) > 0
        and all(mode and isinstance(mode, str) and isinstance(own, Mapping) for mode, own in tables.items())
    ):
        raise InputError(
            "modes must be true, a list of the modes' names, or a table of each one's own settings, like "
            f'{{"wear": {{}}, "defect": {{"limited": True}}}}; not {given!r}. Read their column with mode=.'
        )
    for mode, own in tables.items():
        require_known(f"setting of mode {mode!r}:", own, MODE_KEYS)
    return {mode: dict(own) for mode, own in tables.items()}


def modes_named(names: Iterable[str]) -> list[str]:
    """The modes to which some parameters belong."""
    return list(dict.fromkeys(found[1] for name in names if (found := _OF_A_MODE.match(name))))


def full_name(mode: str, name: str) -> str:
    if not mode:
        return name
    return (
        Element.of(f"{mode}: {name.vector}", name.dim, name.label) if isinstance(name, Element) else f"{mode}: {name}"
    )


def with_prefix[T](mode: str, table: Mapping[str, T]) -> dict[str, T]:
    return {full_name(mode, name): value for name, value in table.items()}


def own_entries[T](mode: str, table: Mapping[str, T]) -> dict[str, T]:
    """One mode's entries, under their plain names."""
    prefix = f"{mode}: " if mode else ""
    return {name[len(prefix) :]: value for name, value in table.items() if name.startswith(prefix)}


def view(mode: str, values: Mapping[str, Any]) -> Mapping[str, Any]:
    """The values as one mode's formulas read them: its own, and the constants that all share."""
    return {**values, **own_entries(mode, values)} if mode else values


def of_mode(mode: str, parameter: Parameter) -> Parameter:
    if not mode:
        return parameter
    return replace(
        parameter,
        name=full_name(mode, parameter.name),
        coordinate=full_name(mode, parameter.coordinate),
        scale=lambda values: parameter.scale(view(mode, values)),
        offset=lambda values: parameter.offset(view(mode, values)),
    )
