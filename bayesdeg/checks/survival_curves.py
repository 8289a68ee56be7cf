"""Real and simulated life tests, in the form in which `az.plot_ppc_censored` draws each one's Kaplan-Meier curve.

ArviZ reads the real lives' status from `constant_data`. It takes every simulated time for a failure, counts tied times
as one, and drops those well past the last real one. So a simulated test becomes distinct times that trace its curve.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesdeg.numerics.jit import Floats
from bayesdeg.results.posterior import OBSERVED


def _curve_quantiles(times: Floats, failed: np.ndarray) -> Floats:
    """Evenly spaced quantiles of the Kaplan-Meier curve, in the order of `times`; infinite where it ends first."""
    order, count, quantiles = np.lexsort((~failed, times)), len(times), np.empty(len(times))
    gone = 1 - np.cumprod(1 - failed[order] / np.arange(count, 0, -1))
    quantiles[order] = np.r_[times[order], np.inf][np.searchsorted(gone, (np.arange(count) + 0.5) / count)]
    return quantiles


def for_survival_curves(seen: xr.Dataset, tests: xr.Dataset, group: str) -> dict[str, xr.Dataset]:
    """Both have `y`, the time on test, and `failed`. That becomes a coordinate, so that it gets no plot of its own."""
    times, failed = tests[OBSERVED].to_numpy()[0], tests["failed"].to_numpy()[0]
    lives = np.array([_curve_quantiles(*test) for test in zip(times, failed, strict=True)])[None]
    end = seen[OBSERVED].max().item()
    outlasts = np.isinf(lives) if seen["failed"].all() else lives > end
    distinct = np.where(outlasts, end, lives) * (1 + 1e-13 * np.arange(1, lives.shape[-1] + 1))
    return {
        "observed_data": seen.set_coords("failed"),
        "constant_data": xr.Dataset({OBSERVED: seen["failed"].astype(int)}),
        group: tests.copy(data={OBSERVED: distinct, "failed": ~outlasts}).set_coords("failed"),
    }
