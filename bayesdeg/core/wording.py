"""Numbers as a reader wants them."""

from __future__ import annotations

import math


def number(value: float) -> str:
    """Four significant digits, as a person writes them."""
    if not math.isfinite(value):
        return "infinite" if value > 0 else ""
    rounded = float(f"{value:.4g}")
    return f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e9 else f"{rounded:.4g}"


def chance(probability: float) -> str:
    """A share of draws as a percentage, which never claims certainty."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"
