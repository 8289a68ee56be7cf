"""The arguments that settle what a file leaves open, and how messages name them."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass

from bayesdeg.core.errors import InputError, require_choice

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800, "years": 31_557_600}


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a table is written. `read` documents each field."""

    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if not isinstance(self.dayfirst, bool | None):
            raise InputError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        if self.time_unit is not None:
            require_choice("time_unit", self.time_unit, SECONDS)


def argument(name: str, value: str) -> str:
    """Spell an argument for Python and for the command line: `decimal="," (--decimal ,)`."""
    flag = f"--{name.replace('_', '-')}{'=' if value.startswith('-') else ' '}{shell_word(value)}"
    return f"{name}={json.dumps(value, ensure_ascii=False)} ({flag})"


def shell_word(text: str) -> str:
    """Quote text for a shell, with double quotes where they serve, since Windows knows no others."""
    if re.fullmatch(r"[\w.,=/:-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote the first few names, and count the rest."""
    items = list(names)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return (", ".join(map(quoted, items[:most])) or "none") + more


def quoted(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
