"""Normalising text and headings, so that they can be matched however they were typed."""

from __future__ import annotations

import functools
import re
import unicodedata

_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")


def plain(text: str) -> str:
    """Replace full-width digits, no-break spaces and the typographic minus with their plain forms."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


@functools.lru_cache(maxsize=256)
def split_measure(heading: str, as_written: bool = False) -> tuple[str, str]:
    """Split "Time (h)" into "Time" and "h". To show them, keep them `as_written`: the plain form of 10⁵ is 105."""
    text = heading if as_written and _BRACKETS.search(heading) else plain(heading)
    found = _BRACKETS.search(text)
    return (text[: found.start()], found[1]) if found and found.start() else (heading, "")


@functools.lru_cache(maxsize=256)
def words(heading: str) -> str:
    """A heading as lower-case words between single spaces: "TestTime_h" gives "test time h"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain(heading))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
