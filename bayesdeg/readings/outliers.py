"""Find readings that look like slips of the keyboard, such as 61 for 0.61."""

from __future__ import annotations

import numpy as np
import pandas as pd

# In typical steps between readings. Real paths jump, most of all at their ends, so these are wide.
_SPIKE = 6
_END = 10


def outlying_readings(rows: pd.DataFrame) -> pd.Series:
    """Mark the wild ones among rows of unit and value, sorted by unit and time."""
    unit, value = rows["unit"], rows["value"]
    before, after = value.groupby(unit).shift(1), value.groupby(unit).shift(-1)
    inside = before.notna() & after.notna()
    # The median of each three readings follows trends and jumps, and ignores a lone spike.
    smooth = value.clip(np.minimum(before, after), np.maximum(before, after)).where(inside)
    step = smooth.groupby(unit).diff().abs()
    raw = (value - before).abs()
    typical = np.fmax(step.quantile(0.9), 2 * raw[raw > 0].quantile(0.5, interpolation="lower"))
    local = np.fmax(np.fmax((after - before).abs() / 2, step.groupby(unit).transform("mean") * 2), typical)
    wild = (value - smooth).abs() > _SPIKE * local

    # An end has one neighbour, so it must dwarf both its own path and the same step of the other units.
    span = smooth.groupby(unit).transform("max") - smooth.groupby(unit).transform("min")
    for neighbour, is_end in ((smooth.shift(-1), before.isna() & (value != 0)), (smooth.shift(1), after.isna())):
        gap = (value - neighbour).abs().where(is_end)
        usual = gap.median() if gap.count() > 2 else 0
        wild |= gap > _END * np.fmax(span, np.fmax(typical, usual))

    # Units with one or two readings have no path to go by, only the other units.
    low, high = value.quantile([0.1, 0.9])
    if len(value) >= 20 and high > low:
        short = ~inside.groupby(unit).transform("any")
        wild |= short & (np.maximum(value - high, low - value) > _END * (high - low))
    return wild
