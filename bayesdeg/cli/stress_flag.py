"""`--stress`, which is the `stress` argument of the readers."""

from __future__ import annotations

import argparse

from bayesdeg.core.errors import InputError


def stress_option(arguments: argparse.Namespace) -> dict[str, dict[str, str | float]]:
    """`{"stress": ...}` if the flag was given. A stress in `--use` is kept without being named again."""
    if not arguments.stress:
        return {}
    used = [item.rpartition("=")[0].strip() for item in getattr(arguments, "use", None) or ()]
    stress: dict[str, str | float] = {}
    for item in arguments.stress:
        name, equals, meaning = (text.strip() for text in item.partition("="))
        if not equals or item in used:  # a heading may have an equals sign of its own
            name = meaning = item
        if not name or not meaning or name in stress:
            raise InputError(f"--stress takes COLUMN, NAME=COLUMN or NAME=NUMBER, each name once; not {item!r}.")
        try:
            stress[name] = meaning if meaning == name else float(meaning)
        except ValueError:
            stress[name] = meaning
    return {"stress": {name: name for name in used if name} | stress}
