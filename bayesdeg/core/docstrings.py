"""Completing NumPy-style docstrings, so that an argument which many functions share is explained once."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

from bayesdeg.core.glossary import SHARED

_HEADING = "Parameters\n----------\n"
_NEXT_SECTION = re.compile(r"\n\n(?=\w[\w ]*\n-{3,}\n)|\Z")


def _complete(thing: Any, meanings: Mapping[str, str]) -> None:
    if not thing.__doc__:
        return
    text = inspect.cleandoc(thing.__doc__)
    start = text.find(_HEADING)
    end = _NEXT_SECTION.search(text, max(start, 0)).start()  # type: ignore[union-attr]
    before, listed = (text[:end] + "\n\n", "") if start < 0 else (text[:start], text[start + len(_HEADING) : end])
    entries: dict[str, str] = {}
    for entry in re.findall(r"^\S.*(?:\n .*)*", listed, flags=re.MULTILINE):
        entries |= dict.fromkeys(re.findall(r"\w+", entry.partition("\n")[0]), entry)
    lines = []
    for name, parameter in inspect.signature(thing).parameters.items():
        if name in entries:
            lines.append(entries[name])
        elif name in meanings:
            stars = "**" if parameter.kind is parameter.VAR_KEYWORD else ""
            lines.append(f"{stars}{name}\n{textwrap.indent(textwrap.fill(meanings[name], 100), '    ')}")
    if lines:
        thing.__doc__ = before + _HEADING + "\n".join(dict.fromkeys([*lines, *entries.values()])) + text[end:]


def documented[T](own: Mapping[str, str] | None = None) -> Callable[[T], T]:
    """List the arguments that a docstring leaves out, from `own` or else the glossary. It covers a class's methods."""
    meanings = SHARED | dict(own or {})

    def decorate(thing: Any) -> Any:
        members = vars(thing).items() if inspect.isclass(thing) else ()
        methods = [getattr(member, "__func__", member) for name, member in members if not name.startswith("_")]
        for one in (thing, *filter(inspect.isfunction, methods)):
            _complete(one, meanings)
        return thing

    return decorate
