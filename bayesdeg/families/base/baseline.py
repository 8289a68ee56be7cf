"""Where the paths start: `auto` settings from the data, and settings that the data refuse."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from bayesdeg.core.errors import InputError

type Initial = str | float


def _equal(values: pd.Series, level: float) -> pd.Series:
    # A conversion of units may change the last digit.
    return (values - level).abs() <= 1e-14 * abs(level)


def common_start(frame: pd.DataFrame) -> float | None:
    """The value of every reading at t = 0, if there are some and they agree."""
    starts = frame.loc[frame["time"] == 0, "value"]
    return float(starts.iloc[0]) if len(starts) and _equal(starts, starts.iloc[0]).all() else None


def is_baseline(frame: pd.DataFrame, initial: Initial) -> pd.Series:
    """The readings that only restate a known start, and so add nothing to the likelihood."""
    if isinstance(initial, str):
        return pd.Series(False, index=frame.index)
    return (frame["time"] == 0) & _equal(frame["value"], initial)


def check_bounded(frame: pd.DataFrame, initial: Initial, has_error: bool, fixed: Mapping[str, float]) -> None:
    """Refuse a start or a repeated time that makes the likelihood singular or unbounded."""
    starts, common = frame[frame["time"] == 0], common_start(frame)
    has_floor = fixed.get("sigma_eps", 0) > 0 or fixed.get("sigma_y0", 0) > 0
    if isinstance(initial, str) and common is not None and not has_floor and fixed.get("mu_y0", common) == common:
        raise InputError(
            f'Every reading at t = 0 is {common:g}, so with initial="{initial}" the likelihood has no maximum. '
            f'Use initial={common:g} (or "auto"), or leave out the readings at t = 0.'
        )
    scored = frame[~is_baseline(frame, initial)]
    repeats = scored[scored.duplicated(["unit", "time"], keep=False)]
    if has_error:
        if (
            len(repeats)
            and "sigma_eps" not in fixed
            and repeats.groupby(["unit", "time"])["value"].nunique().max() == 1
        ):
            unit, time = repeats.iloc[0][["unit", "time"]]
            raise InputError(
                f"Every repeated reading is an exact copy (first: unit {unit!r} at time {time:g}), which drives the "
                "measurement error to zero. Remove the copies, or give sigma_eps in `fixed`."
            )
        return
    if len(repeats):
        unit, time = repeats.iloc[0][["unit", "time"]]
        values = repeats.loc[(repeats["unit"] == unit) & (repeats["time"] == time), "value"]
        raise InputError(
            f"Unit {unit!r} has {len(values)} readings at time {time:g} ({', '.join(f'{v:g}' for v in values[:5])}). "
            "Repeated times need measurement_error=True; or keep one reading of each."
        )
    if len(starts) and (initial != "random" or fixed.get("sigma_y0") == 0):
        level = starts["value"].iloc[0] if isinstance(initial, str) else initial
        odd = starts[~_equal(starts["value"], level)]
        if len(odd):
            raise InputError(
                f"Unit {odd['unit'].iloc[0]!r} reads {odd['value'].iloc[0]:g} at t = 0, which contradicts a common "
                f"start "
                f'at {level:g}. Use initial="random", or measurement_error=True.'
            )
