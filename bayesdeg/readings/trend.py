"""Whether readings change over time by more than their scatter, and which way."""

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


def _level_series(frame: pd.DataFrame) -> list[np.ndarray]:
    """Each level of a destructive test with the unaged specimens, as centred times and values.

    Harsher levels are often tested for less long, which can hide the trend of them all, or reverse it.
    """
    columns = [name for name in frame.select_dtypes("float").columns if name not in ("time", "value", "censored")]
    points, is_aged = frame[["time", "value"]].to_numpy(), frame["time"].to_numpy() > 0
    levels = frame[is_aged].groupby(columns).indices.values() if columns else ()
    unaged, aged = points[~is_aged], points[is_aged]
    return [(own - own.mean(axis=0)).T for own in (np.vstack([unaged, aged[rows]]) for rows in levels)]


def _any_level_shows_trend(frame: pd.DataFrame) -> bool:
    series, least = _level_series(frame), 1.0
    for time, value in series if 2 * len(series) <= len(frame) else ():
        if (freedom := len(time) - 2) >= 3 and time.any():
            left = max(value @ value - (time @ value) ** 2 / (time @ time), 0)
            least = min(least, float(_p_value(time @ time, time @ value, np.array(left / freedom), np.array(freedom))))
    return least * max(len(series), 1) < 2 * _SMALL_CHANCE


def trend(frame: pd.DataFrame, initial: str | float) -> str:
    """Return "up" or "down", by the slope within units; within stress levels if no unit was read at two times."""
    rows = frame[["unit", "time", "value"]]
    if not isinstance(initial, str):
        rows = pd.concat([rows, pd.DataFrame({"unit": rows["unit"].unique(), "time": 0.0, "value": initial})])
    numbers = rows[["time", "value"]]
    series = [(numbers - numbers.groupby(rows["unit"].to_numpy()).transform("mean")).to_numpy().T]
    if (numbers["time"].groupby(rows["unit"].to_numpy()).nunique() == 1).all():
        series = [own for own in _level_series(frame) if np.ptp(own[0])] or [(numbers - numbers.mean()).to_numpy().T]
    return "down" if sum(time @ value for time, value in series) < 0 else "up"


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
