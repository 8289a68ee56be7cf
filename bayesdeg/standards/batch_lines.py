"""A straight line for each batch, the tests of whether they pool, and when a confidence bound meets a limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats

from bayesdeg.numerics.jit import Floats
from bayesdeg.standards.regression import LinearFit, indicators, polynomials

POOLING_LEVEL = 0.25


@dataclass(frozen=True)
class BatchLine:
    coefficients: Floats  # the intercept and the slope
    covariance: Floats
    freedom: int

    def __repr__(self) -> str:
        return "<BatchLine: intercept {:.6g}, slope {:.4g}>".format(*self.coefficients)

    def mean(self, times: Floats | float) -> Floats:
        return self.coefficients[0] + self.coefficients[1] * np.asarray(times)

    def bound(self, times: Floats | float, probability: float) -> Floats:
        """The confidence bound for the mean: a lower one if `probability` is under a half."""
        (first, mixed), (_, second) = self.covariance
        variance = np.maximum(first + 2 * mixed * times + second * np.square(times), 0)
        return self.mean(times) + stats.t.ppf(probability, self.freedom) * np.sqrt(variance)


def _fit(design: Floats, rows: pd.DataFrame) -> LinearFit:
    return LinearFit.of(design, rows["value"].to_numpy(), rows.get("censored", 0))


def _line(fit: LinearFit, intercept: int = 0, slope: int = 1) -> BatchLine:
    own = [intercept, slope]
    return BatchLine(fit.coefficients[own], fit.covariance[np.ix_(own, own)], fit.freedom)


def fit_lines(rows: pd.DataFrame, variance: str) -> tuple[str, dict[str, float], dict[str, BatchLine]]:
    """How the batches pool, the p-values of equal slopes and intercepts, and each batch's line under that pooling."""
    batches, times = rows["unit"].unique(), rows["time"].to_numpy()
    count, plain = len(batches), np.vander(times, 2, increasing=True)
    common = _fit(plain, rows)
    if count == 1:
        return "common", {}, {batches[0]: _line(common)}
    parallel = _fit(np.column_stack([indicators(rows["unit"]), times]), rows)
    separate = _fit(polynomials(rows["unit"], times), rows)
    tests = {"slopes": parallel.p_value(separate), "intercepts": common.p_value(parallel, separate)}
    if tests["slopes"] < POOLING_LEVEL:
        lines = {batch: _line(separate, i, count + i) for i, batch in enumerate(batches)}
        for batch, own in rows.groupby("unit") if variance == "own" else ():
            alone = _fit(plain[rows["unit"] == batch], own)
            if alone.freedom or len(own) == 2:  # a batch whose other readings are censored keeps the pooled variance
                lines[batch] = _line(alone)
        return "separate", tests, lines
    if tests["intercepts"] < POOLING_LEVEL:
        return "parallel", tests, {batch: _line(parallel, i, count) for i, batch in enumerate(batches)}
    return "common", tests, dict.fromkeys(batches, _line(common))


def curvature(rows: pd.DataFrame) -> tuple[float, Floats]:
    """Test straight lines against parabolas. Return the p-value, and the coefficients over (power of time, batch).

    Two alternatives are tried: one quadratic term for all the batches, and one for each. The smaller p-value is
    doubled.
    """
    times, count = rows["time"].to_numpy(), rows["unit"].nunique()
    lines = polynomials(rows["unit"], times)
    designs = [np.column_stack([lines, times**2])] + [polynomials(rows["unit"], times, 2)] * (count > 1)
    straight = _fit(lines, rows)
    best = min((_fit(design, rows) for design in designs), key=straight.p_value)
    starts, slopes, bends = np.split(best.coefficients, [count, 2 * count])
    return min(len(designs) * straight.p_value(best), 1.0), np.array(np.broadcast_arrays(starts, slopes, bends))


def first_time(margin: Callable[[Floats], Floats], tested: float) -> float:
    """When a margin first falls to zero; infinite if not within a million times the `tested` time."""
    times = np.r_[0.0, tested * np.geomspace(1e-3, 1e6, 400)]
    if not (spent := np.flatnonzero(margin(times) <= 0)).size:
        return np.inf
    if spent[0] == 0:
        return 0.0
    return float(optimize.brentq(lambda time: margin(np.array([time]))[0], *times[spent[0] - 1 : spent[0] + 1]))
