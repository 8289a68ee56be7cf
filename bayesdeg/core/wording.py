"""Numbers as a reader wants them."""

from __future__ import annotations

import math
import re
from typing import Any


def number(value: float) -> str:
    """Four significant digits, as a person writes them."""
    if not math.isfinite(value):
        return "infinite" if value > 0 else ""
    rounded = float(f"{value:.4g}")
    return f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e9 else f"{rounded:.4g}"


def chance(probability: float) -> str:
    """A share of draws as a percentage, which never claims certainty."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def as_given(value: float) -> str:
    """A number that the user typed is not rounded into another. One that was computed has four digits."""
    if float(f"{value:.7g}") != value:
        return number(value)
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:,.7g}"


def to_width(value: float, width: float, is_share: bool = False, end: str = "estimate") -> str:
    """With the digits that an interval of this width bears out: two of the width, and two of its own at least.

    The "lower" `end` is rounded down and the "upper" up, so that neither claims more than is known. A share that is
    short of 1 is never rounded to 1.
    """
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinite" if value > 0 else "no limit"
    if value == 0 or (is_share and value == 1):
        return f"{abs(value):g}"
    if is_share and min(value, 1 - value) < 1e-6:
        return "under 0.000001" if value < 0.5 else "over 0.999999"
    size = max(math.floor(math.log10(abs(value))), -300)
    place = math.floor(math.log10(width)) - 1 if 0 < width < math.inf else size - 2
    place = min(max(place, size - (3 if is_share else 6)), size - 1)
    if is_share:
        place = min(place, math.floor(math.log10(1 - value)))
    rounding: Any = {"lower": math.floor, "upper": math.ceil}.get(end, round)
    value = rounding(round(value / 10.0**place, 6)) * 10.0**place
    return f"{value:,.{max(-place, 0)}f}" if -7 < size < 9 else f"{value:.{size - place}e}"


def with_unit(figure: str, unit: str) -> str:
    return f"{figure}{' × ' if re.match('10|1e', unit) else ' ' * bool(unit and unit[0] != '%')}{unit}"
