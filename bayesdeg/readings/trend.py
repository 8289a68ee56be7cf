"""Whether readings change over time by more than their scatter, and which way."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import bdtr, fdtrc, stdtr

_CHANCE = 0.05  # the level of the test for a common slope
_SMALL_CHANCE = 0.005  # the level of each further test
_CUTS = (0.15, 0.25, 0.33, 0.5, 0.67)  # the shares of the inspections at which a turn is looked for
_MOST_LEVELS = 12


def _p_value(time_squares: np.ndarray, products: np.ndarray, variance: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The two-sided p-value of a least-squares slope, from Σt², Σty and the residual variance."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(2 * stdtr(freedom, -np.abs(products) / np.sqrt(time_squares * variance)), nan=1.0)


def _is_read_again(frame: pd.DataFrame) -> bool:
    return bool(frame.groupby("unit")["time"].nunique().max() > 1)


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
    if not _is_read_again(rows):
        series = [own for own in _level_series(frame) if np.ptp(own[0])] or [(numbers - numbers.mean()).to_numpy().T]
    return "down" if sum(time @ value for time, value in series) < 0 else "up"


class CentredSeries:
    """The readings' `time` and `value`, each less its mean within its series, for tests of a common trend.

    A series is a unit or, in a destructive test, a level of the stress `columns`. `frame` is sorted by unit and time.
    `which` numbers each row's series, and `follows` marks the neighbouring rows that are readings of one unit.
    """

    def __init__(self, frame: pd.DataFrame, columns: Sequence[str] = ()) -> None:
        is_read_again = _is_read_again(frame)
        keys = ["unit"] if is_read_again else list(columns)
        self.which = (
            frame.groupby(keys, sort=False, dropna=False).ngroup().to_numpy() if keys else np.zeros(len(frame), int)
        )
        self.follows = (np.diff(self.which) == 0) & is_read_again
        self.counts = np.bincount(self.which)
        self.freedom = len(frame) - len(self.counts) - 1
        self.time, self.value = (self.centred(frame[name].to_numpy()) for name in ("time", "value"))

    def centred(self, column: np.ndarray) -> np.ndarray:
        return column - (np.bincount(self.which, column) / self.counts)[self.which]

    def ranks(self, column: np.ndarray) -> np.ndarray:
        return self.centred(pd.Series(column).groupby(self.which).rank().to_numpy())

    def chance(self, x: np.ndarray, y: np.ndarray) -> float:
        """The p-value of the F test that the centred `x`, one column or several, has no effect on `y`.

        F is multiplied by (1 − r) / (1 + r), where r is the lag-1 correlation of the residuals within units.
        """
        x = x.reshape(len(y), -1)
        effects, _, terms, _ = np.linalg.lstsq(x, y)
        if not terms or (freedom := self.freedom + 1 - terms) < terms:
            return 1.0
        residuals = y - x @ effects
        left = max(residuals @ residuals, 1e-300)
        lag = np.clip((residuals[1:] * residuals[:-1]) @ self.follows / left, 0, 0.95)
        with np.errstate(over="ignore"):
            return float(
                fdtrc(terms, freedom, np.sum((x @ effects) ** 2) / terms * freedom / left * (1 - lag) / (1 + lag))
            )

    def chance_of_order(self) -> float:
        """The same test on ranks, which finds a trend that is far from straight."""
        return self.chance(self.ranks(self.time), self.ranks(self.value)) if self.freedom >= 3 else 1.0

    def clear_way(self) -> str | None:
        """The direction, "up" or "down", if either test shows a trend beyond doubt."""
        if min(self.chance(self.time, self.value), self.chance_of_order()) >= _SMALL_CHANCE:
            return None
        return "down" if self.time @ self.value < 0 else "up"


def shows_trend(frame: pd.DataFrame) -> bool:
    """Whether the readings change over time. `frame` is sorted by unit and time.

    Any one of these is enough: a common slope, a trend in the ranks, a common bend, one unit's own slope, or more steps
    one way than the other. Data that are too few to test count as having a trend.
    """
    series = CentredSeries(frame)
    unit, time, value, counts = series.which, series.time, series.value, series.counts
    if series.freedom < 3 or not time.any() or series.chance(time, value) < _CHANCE:
        return True
    if not series.follows.any() and _any_level_shows_trend(frame):
        return True

    squares, products = np.bincount(unit, time**2), np.bincount(unit, time * value)
    left = np.maximum(np.bincount(unit, value**2) - products**2 / np.maximum(squares, 1e-300), 0)
    own = _p_value(squares, products, left / np.maximum(counts - 2, 1), counts - 2.0).min() * len(counts)

    steps = np.diff(value)[series.follows]
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    order = series.ranks(time)
    bend = series.chance(np.column_stack([order, series.centred(order**2)]), value)
    return bool(min(own, 2 * bdtr(min(up, down), up + down, 0.5), series.chance_of_order(), bend) < _SMALL_CHANCE)


def _part_goes(frame: pd.DataFrame, direction: str, columns: Sequence[str], later: int) -> bool:
    """Whether the readings before (`later` = −1) or after (1) any of several cuts in time clearly go this way."""
    levels = [rows for _, rows in frame.groupby(list(columns))] if columns else []
    return any(
        CentredSeries(rows[later * (rows["time"] - cut) >= 0], columns).clear_way() == direction
        for rows in [frame, *levels * (len(levels) <= _MOST_LEVELS)]
        for cut in np.quantile(rows["time"].unique(), _CUTS)
    )


def starts_going(frame: pd.DataFrame, direction: str, columns: Sequence[str] = ()) -> bool:
    """Whether the earlier readings clearly go this way, in the whole test or at some level of the stress `columns`."""
    return _part_goes(frame, direction, columns, -1)


def ends_going(frame: pd.DataFrame, direction: str, columns: Sequence[str] = ()) -> bool:
    """Whether the later readings clearly go this way, in the whole test or at some level of the stress `columns`."""
    return _part_goes(frame, direction, columns, 1)


def direction_without_trend(frame: pd.DataFrame, threshold: float) -> str | None:
    """The way towards the threshold, if the readings themselves do not say which."""
    return None if shows_trend(frame) else "up" if threshold > frame["value"].median() else "down"


def direction_of_failure(frame: pd.DataFrame, threshold: float, columns: Sequence[str] = ()) -> str:
    """The way that the readings go; or that towards the threshold, if they go nowhere or have turned towards it."""
    if direction := direction_without_trend(frame, threshold):
        return direction
    if not CentredSeries(frame, columns).time.any():  # with one time at each level, only a start of zero can say
        return trend(frame, "fitted" if frame["time"].min() == 0 else 0.0)
    way, start = trend(frame, "fitted"), frame.loc[frame["time"] == frame["time"].min(), "value"].median()
    towards = "up" if threshold > start else "down"
    return towards if towards != way and ends_going(frame, towards, columns) else way


def scatter(frame: pd.DataFrame) -> float:
    """A rough sd of the readings: how far each lies from the line between its neighbours in time."""
    rows = frame if _is_read_again(frame) else frame.sort_values("time", kind="stable").assign(unit=0)
    unit, time, value = (rows[name].to_numpy() for name in ("unit", "time", "value"))
    span = time[2:] - time[:-2]
    share = np.divide(time[1:-1] - time[:-2], span, out=np.full(len(span), 0.5), where=span > 0)
    gaps = (value[1:-1] - value[:-2] - share * (value[2:] - value[:-2])) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    gaps = np.abs(gaps[unit[2:] == unit[:-2]])
    return float(np.quantile(gaps, 0.68)) if len(gaps) else 0.0
