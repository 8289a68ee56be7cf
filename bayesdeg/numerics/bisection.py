"""Bisection of many brackets at once. It needs only a test, so it suits curves with steps and infinities."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesdeg.numerics.jit import Floats


def bisect(is_below: Callable[[Floats], Any], low: Floats, high: Floats, halvings: int) -> tuple[Floats, Floats]:
    """The brackets, narrowed around where `is_below` turns false."""
    for _ in range(halvings):
        below = is_below(middle := (low + high) / 2)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low, high
