"""The flags that stand for a table in `[data]`: the stresses, and their log."""

from __future__ import annotations

import argparse
from typing import Any

from bayesdeg.analysis.spec import LOG_KEYS
from bayesdeg.core.errors import InputError, require_choice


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


def log_option(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """`{"log": ...}` if a stress log was named."""
    if arguments.log is None:
        if arguments.log_by is not None or arguments.log_option:
            raise InputError("--log-by and --log-option say how to read the log, so each needs --log FILE.")
        return {}
    log: dict[str, Any] = {"file": arguments.log} | ({} if arguments.log_by is None else {"by": arguments.log_by})
    for item in arguments.log_option or ():
        path, _, value = item.partition("=")
        key, _, entry = path.partition(".")
        require_choice("key in --log-option:", key, LOG_KEYS)
        if not value or (key == "chambers" and not entry) or (key in log and not (entry and type(log[key]) is dict)):
            raise InputError(f"--log-option takes KEY=VALUE or chambers.UNIT=CHAMBER, each once; not {item!r}.")
        if entry:
            log.setdefault(key, {})[entry] = value
        else:
            log[key] = {"true": True, "false": False}.get(value.lower(), value) if key == "dayfirst" else value
    return {"log": log}
