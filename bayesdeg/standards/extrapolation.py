"""ICH Q1E's bound on how far a shelf life may reach beyond the long-term data, as the R package stab has it."""

from __future__ import annotations

from bayesdeg.readings.life_tables.headings import spans_in
from bayesdeg.readings.parsing.options import SECONDS

STORAGES = ("room", "refrigerated", "frozen")
CHANGES = ("accelerated", "intermediate")
# The most that may be added, as a share of the tested time and in months. Any other case allows nothing.
_ALLOWED = {("room", None): (1.0, 12), ("room", "accelerated"): (0.5, 6), ("refrigerated", None): (0.5, 6)}
_MONTH = {name[:-1]: SECONDS["years"] / 12 / seconds for name, seconds in SECONDS.items()} | {"month": 1.0}


def month_in(heading: str) -> float | None:
    """The length of a month in the unit of time that a heading states, if it states one."""
    spans = spans_in(heading)
    return _MONTH.get(min(spans)) if len(spans) == 1 else None


def furthest(tested: float, month: float, storage: str, significant_change: str | None) -> float:
    share, months = _ALLOWED.get((storage, significant_change), (0.0, 0))
    return tested + min(share * tested, months * month)
