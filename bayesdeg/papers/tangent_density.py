"""The step-stress paper's closed-form life density, as a comparator."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from bayesdeg.core.docstrings import documented
from bayesdeg.core.draws import as_draw
from bayesdeg.core.errors import InputError
from bayesdeg.families.path.lifetime import PathInUse, check_threshold
from bayesdeg.families.path.model import PathModel
from bayesdeg.laws.catalogue import scale_of
from bayesdeg.results.intervals import as_times
from bayesdeg.results.result import Result


@documented()
def step_stress_density(
    result: Result, times: ArrayLike, *, threshold: float, stress: Mapping[str, float] | None = None
) -> xr.Dataset:
    """Eq. 17 of Hao, Yang and Bérenguer at `result.params`: a `density` over time, and the `reliability` from it.

    It replaces the curved path by its tangent, so it is exact only on the linear time scale. Elsewhere it can be
    negative, or not integrate to 1. `result.density` is exact.
    """
    model, times = result.model, as_times(times)
    if not isinstance(model, PathModel) or (model.noise, model.noise_clock) != ("brownian", "time"):
        raise InputError("Eq. 17 is for a path model with Brownian noise on the time clock.")
    service, draws = PathInUse(model, stress), as_draw(result.params)
    if len(service.schedule.durations) > 1:
        raise InputError("Eq. 17 is for constant stress.")
    check_threshold(model, draws, threshold)
    gap, gap_sd, mean, sd, sigma = service.paths(draws, threshold)[0]
    _, _, (beta,), _, ((rate,),), _ = service.curve(draws)
    scale = scale_of(model.time_scale)

    grid = np.union1d(times, times.max() * np.r_[np.linspace(0, 1, 20_001), np.geomspace(1e-9, 1, 4001)])
    with np.errstate(all="ignore"):
        shape = scale.value(grid, beta)
        dose, bend = rate * shape, rate * (shape - grid * scale.time_derivative(grid, beta, shape))
        own = (sd * dose) ** 2 + sigma**2 * grid  # the paper's E; the next two are its B and C
        slope, offset = 1 - sd**2 * dose * bend / own, mean * sigma**2 * grid * bend / own
        total = gap_sd**2 + own
        density = ((mean * dose * gap_sd**2 + gap * own) / total * slope - offset) / (grid * np.sqrt(2 * np.pi * total))
        density = np.nan_to_num(density * np.exp(-0.5 * (gap - mean * dose) ** 2 / total), posinf=0.0, neginf=0.0)
    failed = cumulative_trapezoid(density, grid, initial=0)
    at = np.searchsorted(grid, times)
    return xr.Dataset(
        {"density": ("time", density[at]), "reliability": ("time", 1 - failed[at])}, coords={"time": times}
    )
