"""Whether readings change over time by more than their scatter."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import bdtr, stdtr

_CHANCE = 0.05  # of seeing a common trend where there is none
_SMALL_CHANCE = 0.005  # likewise, for each of the two further tests


def _p_value(time_squares: np.ndarray, products: np.ndarray, variance: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Two-sided, for the slope of a least-squares line."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(2 * stdtr(freedom, -np.abs(products) / np.sqrt(time_squares * variance)), nan=1.0)


def _any_level_shows_trend(frame: pd.DataFrame) -> bool:
    """Of a destructive test. Harsher levels are often tested for less long, which hides the trend of them all."""
    columns = [name for name in frame.select_dtypes("float").columns if name not in ("time", "value", "censored")]
    if not columns:
        return False
    unaged, levels, least = frame[frame["time"] == 0], frame[frame["time"] > 0].groupby(columns), 1.0
    for _, aged in levels if 2 * levels.ngroups <= len(frame) else ():
        time, value = (own - own.mean() for own in pd.concat([unaged, aged])[["time", "value"]].to_numpy().T)
        if (freedom := len(time) - 2) >= 3 and time.any():
            left = max(value @ value - (time @ value) ** 2 / (time @ time), 0)
            least = min(least, float(_p_value(time @ time, time @ value, np.array(left / freedom), np.array(freedom))))
    return least * levels.ngroups < 2 * _SMALL_CHANCE


def shows_trend(frame: pd.DataFrame) -> bool:
    """False if the units share no slope, none has a clear slope of its own, and their steps go both ways alike.

    `frame` is sorted by unit and time. Data too few to tell are not said to lack a trend.
    """
    unit, time, value = pd.factorize(frame["unit"])[0], frame["time"].to_numpy(), frame["value"].to_numpy()
    follows = np.diff(unit) == 0
    if not (follows & (np.diff(time) > 0)).any():  # a destructive test: the specimens make one series
        if _any_level_shows_trend(frame):
            return True
        unit, follows = np.zeros_like(unit), np.zeros_like(follows)
    counts = np.bincount(unit)
    time, value = (column - (np.bincount(unit, column) / counts)[unit] for column in (time, value))
    squares, products = np.bincount(unit, time**2), np.bincount(unit, time * value)
    freedom = len(unit) - len(counts) - 1
    if freedom < 3 or not squares.any():
        return True

    residuals = value - time * products.sum() / squares.sum()
    total = max(residuals @ residuals, 1e-300)
    lag = np.clip((residuals[1:] * residuals[:-1]) @ follows / total, 0, 0.95)  # neighbours that agree count for less
    common = _p_value(squares.sum(), products.sum(), total / freedom * (1 + lag) / (1 - lag), np.array(freedom))

    left = np.maximum(np.bincount(unit, value**2) - products**2 / np.maximum(squares, 1e-300), 0)
    own = _p_value(squares, products, left / np.maximum(counts - 2, 1), counts - 2.0).min() * len(counts)

    steps = np.diff(value)[follows]
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    return bool(common < _CHANCE or min(own, 2 * bdtr(min(up, down), up + down, 0.5)) < _SMALL_CHANCE)


def direction_without_trend(frame: pd.DataFrame, threshold: float) -> str | None:
    """The way towards the threshold, if the readings themselves do not say which."""
    return None if shows_trend(frame) else "up" if threshold > frame["value"].median() else "down"
