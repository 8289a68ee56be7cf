"""The values of flags, and the exit statuses."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesdeg.core.errors import InputError

DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name, None) is not None}


def pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, _, value = (text.strip() for text in item.rpartition("="))
        if not name or not value or name in found:
            problem = f"names {name} twice" if name in found else f"takes COLUMN=VALUE, not {item!r}"
            raise InputError(f"{flag} {problem}.")
        found[name] = value
    return found


def number_or_text(text: str) -> float | str:
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def levels(flag: str, items: list[str] | None) -> dict[str, Any]:
    """Each stress's number, or the level of a factor."""
    return {name: number_or_text(text) for name, text in pairs(flag, items).items()}


def threshold_option(arguments: argparse.Namespace) -> dict[str, Any]:
    """As the key of `[predict]`: a number, text such as "95..105", or a table of those."""

    def checked(text: str) -> float | str:
        if isinstance(found := number_or_text(text), str) and ".." not in text:
            raise InputError(f"--threshold takes a number, two limits as in 95..105, or NAME=either; not {text!r}.")
        return found

    if not (items := arguments.threshold):
        return {}
    if not any("=" in item for item in items):
        return {"threshold": checked(items[-1])}
    return {"threshold": {name: checked(text) for name, text in pairs("--threshold", items).items()}}


def decisions(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those asked for, as keys of `[predict]`."""
    sides = {key: levels(f"--{key}", items) for key, items in given(arguments, ("contrast", "against")).items()}
    return given(arguments, ("warranty", "cost_ratio", "continue_to", "more_units")) | sides


def out_folder(arguments: argparse.Namespace, name: str) -> Path:
    out = Path(arguments.out or f"{name}_results")
    if blocked := next((path for path in (out, *out.parents) if path.exists() and not path.is_dir()), None):
        raise InputError(f"Cannot write in {out}: {blocked} is a file. Pass another --out.")
    return out
