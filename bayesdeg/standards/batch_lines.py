"""A straight line for each batch, the tests of whether they pool, and when a confidence bound meets a limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats

from bayesdeg.numerics.jit import Floats

POOLING_LEVEL = 0.25


@dataclass(frozen=True)
class Line:
    coefficients: Floats  # the intercept and the slope
    covariance: Floats
    freedom: int

    def mean(self, times: Floats | float) -> Floats:
        return self.coefficients[0] + self.coefficients[1] * np.asarray(times)

    def bound(self, times: Floats | float, probability: float) -> Floats:
        """The confidence bound for the mean: a lower one if `probability` is under a half."""
        (first, mixed), (_, second) = self.covariance
        variance = np.maximum(first + 2 * mixed * times + second * np.square(times), 0)
        return self.mean(times) + stats.t.ppf(probability, self.freedom) * np.sqrt(variance)


@dataclass(frozen=True)
class _Regression:
    coefficients: Floats
    unscaled: Floats  # the inverse of XᵀX
    squares: float
    freedom: int

    @classmethod
    def of(cls, design: Floats, values: Floats) -> _Regression:
        inverse = np.linalg.pinv(design / (sizes := np.abs(design).max(axis=0))) / sizes[:, None]
        coefficients = inverse @ values
        squares = float(np.sum((values - design @ coefficients) ** 2))
        return cls(coefficients, inverse @ inverse.T, squares, len(values) - design.shape[1])

    def line(self, intercept: int, slope: int) -> Line:
        own = [intercept, slope]
        return Line(self.coefficients[own], self.unscaled[np.ix_(own, own)] * self.squares / self.freedom, self.freedom)


def fit_lines(rows: pd.DataFrame, variance: str) -> tuple[str, dict[str, float], dict[str, Line]]:
    """How the batches pool, the p-values of equal slopes and intercepts, and each batch's line under that pooling."""
    codes, batches = pd.factorize(rows["unit"])
    count, times, values = len(batches), rows["time"].to_numpy()[:, None], rows["value"].to_numpy()
    member, plain = np.eye(count)[codes], np.hstack([np.ones_like(times), times])
    common = _Regression.of(plain, values)
    if count == 1:
        return "common", {}, {batches[0]: common.line(0, 1)}
    parallel = _Regression.of(np.hstack([member, times]), values)
    separate = _Regression.of(np.hstack([member, member * times]), values)

    def p_value(simpler: _Regression, fuller: _Regression) -> float:
        rounding = 1e-20 * float(values @ values)  # readings that lie exactly on their lines
        ratio = (simpler.squares - fuller.squares) / (count - 1) / max(separate.squares / separate.freedom, rounding)
        return float(stats.f.sf(ratio, count - 1, separate.freedom))

    tests = {"slopes": p_value(parallel, separate), "intercepts": p_value(common, parallel)}
    if tests["slopes"] < POOLING_LEVEL and variance == "own":
        alone = {batch: _Regression.of(plain[codes == i], values[codes == i]) for i, batch in enumerate(batches)}
        return "separate", tests, {batch: own.line(0, 1) for batch, own in alone.items() if own.freedom}
    if tests["slopes"] < POOLING_LEVEL:
        return "separate", tests, {batch: separate.line(i, count + i) for i, batch in enumerate(batches)}
    if tests["intercepts"] < POOLING_LEVEL:
        return "parallel", tests, {batch: parallel.line(i, count) for i, batch in enumerate(batches)}
    return "common", tests, dict.fromkeys(batches, common.line(0, 1))


def first_time(margin: Callable[[Floats], Floats], tested: float) -> float:
    """When a margin first falls to zero; infinite if not within a million times the `tested` time."""
    times = np.r_[0.0, tested * np.geomspace(1e-3, 1e6, 400)]
    if not (spent := np.flatnonzero(margin(times) <= 0)).size:
        return np.inf
    if spent[0] == 0:
        return 0.0
    return float(optimize.brentq(lambda time: margin(np.array([time]))[0], *times[spent[0] - 1 : spent[0] + 1]))
