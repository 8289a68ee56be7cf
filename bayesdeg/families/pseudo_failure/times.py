"""Each unit's own least-squares path, and the time at which that path reaches the threshold."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from bayesdeg.families.base.baseline import Initial, is_baseline
from bayesdeg.laws.catalogue import scale_of
from bayesdeg.numerics.dose import scale_code, time_of_value
from bayesdeg.numerics.jit import Floats

CROSSES, NEVER, BEYOND, STARTS_PAST, TOO_FEW = (
    "crosses",
    "never crosses",
    "crosses after the horizon",
    "starts past the threshold",
    "too few readings",
)
_GRID = 40


class _Line(NamedTuple):
    start: float
    rate: float
    squares: float


class UnitPaths:
    """start + rate·Λ(t) through each unit's readings. A numeric `initial` is every unit's start."""

    def __init__(self, frame: pd.DataFrame, scale: str, initial: Initial) -> None:
        self._scale, self._code = scale_of(scale), scale_code(scale)
        self._start = None if isinstance(initial, str) else initial
        frame = frame.assign(kept=~is_baseline(frame, initial))
        self._last = frame.groupby("unit", sort=False)["time"].max()
        self._readings = {
            unit: rows.loc[rows["kept"], ["time", "value"]].to_numpy().T
            for unit, rows in frame.groupby("unit", sort=False)
        }

    def _line(self, times: Floats, values: Floats, beta: float) -> _Line:
        doses = self._scale.value(times, beta)
        size = doses.max()
        doses = doses / size
        origin = (doses.mean(), values.mean()) if self._start is None else (0.0, self._start)
        x, y = doses - origin[0], values - origin[1]
        slope = x @ y / (x @ x)
        return _Line(origin[1] - slope * origin[0], slope / size, float(np.sum((y - slope * x) ** 2)))

    def _has_enough(self, times: Floats, unknowns: int) -> bool:
        distinct = np.unique(times)
        return bool((len(distinct) - 1 if self._start is None else (distinct > 0).sum()) >= unknowns)

    def _best_beta(self, squares: Callable[[float], float], duration: float) -> tuple[float, bool]:
        """The beta of least squares, and whether it is at an end of its range."""
        low, high = np.log(self._scale.beta_range)
        grid = np.linspace(low, high, _GRID) + np.log(duration) * self._scale.beta_time_power
        best = int(np.nanargmin([squares(np.exp(point)) for point in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
        found = minimize_scalar(lambda x: squares(np.exp(x)), bounds=bounds, options={"xatol": 1e-10}).x
        return float(np.exp(found)), bool(np.abs(found - grid[[0, -1]]).min() < 1e-3)

    def _common_beta(self) -> tuple[float, bool] | None:
        telling = [(t, y) for t, y in self._readings.values() if self._has_enough(t, 2)]
        if not telling:
            return None
        return self._best_beta(lambda beta: sum(self._line(t, y, beta).squares for t, y in telling), self._last.max())

    def _own_beta(self, times: Floats, values: Floats) -> tuple[float, bool] | None:
        if not self._has_enough(times, 2):
            return None
        return self._best_beta(lambda beta: self._line(times, values, beta).squares, times.max())

    def crossings(self, threshold: float, sign: int, beta: str | float, horizon: float | None) -> pd.DataFrame:
        """A row for each unit: it failed between `lower` and `upper`, which are equal if its path crosses."""
        if not self._scale.has_beta:
            beta = np.nan
        shared = self._common_beta() if beta == "common" else None if isinstance(beta, str) else (beta, False)
        rows = {}
        for unit, (times, values) in self._readings.items():
            shape = self._own_beta(times, values) if beta == "own" else shared
            row: dict[str, Any] = {"last_reading": self._last[unit], "beta_on_bound": False}
            if shape is None or not self._has_enough(times, 1):
                ends = _as_read(times, sign * (values - threshold) >= 0, self._last[unit])
                rows[unit] = row | dict(zip(("lower", "upper"), ends, strict=True)) | {"outcome": TOO_FEW}
                continue
            line = self._line(times, values, shape[0])
            outcome, lower, upper = self._crossing(line, shape[0], threshold, sign, horizon, times)
            row |= {"outcome": outcome, "lower": lower, "upper": upper, "start": line.start, "rate": sign * line.rate}
            rows[unit] = row | {"beta": shape[0], "beta_on_bound": shape[1], "rmse": (line.squares / len(times)) ** 0.5}
        shapes = ["beta", "beta_on_bound"] * self._scale.has_beta
        columns = ["outcome", "lower", "upper", "last_reading", "start", "rate", *shapes, "rmse"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="unit"), columns)

    def _crossing(
        self, line: _Line, beta: float, threshold: float, sign: int, horizon: float | None, times: Floats
    ) -> tuple[str, float, float]:
        if sign * (line.start - threshold) >= 0:
            return STARTS_PAST, 0.0, times[times > 0].min()
        time = np.inf
        if sign * line.rate > 0:
            time = time_of_value(self._code, float((threshold - line.start) / line.rate), float(beta))
        watched = max(times.max(), horizon or 0.0)
        if np.isinf(time):
            return NEVER, watched, np.inf
        return (BEYOND, watched, np.inf) if horizon and time > watched else (CROSSES, time, time)


def _as_read(times: Floats, is_past: Any, last: float) -> tuple[float, float]:
    """When a unit failed, going by its readings alone."""
    is_past = is_past & (times > 0)
    if not is_past.any():
        return last, np.inf
    first = times[is_past].min()
    return times[times < first].max(initial=0.0), first
