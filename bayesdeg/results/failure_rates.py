"""The life density and the hazard, by central differences of any life distribution."""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws, HasWindow, Lifetime


def window_of(lifetime: Lifetime) -> float:
    """The half-width of the finite difference for a density, as a share of the spread of the lives."""
    return lifetime.window if isinstance(lifetime, HasWindow) else 0.01


def windows(lifetime: Lifetime, centre: Draws, times: Floats) -> tuple[Floats, Floats]:
    """The start and the end of the interval around each time over which the density is differenced.

    Its half-width is time × `window_of` × ln(B50 / B2), with that logarithm at most 1. If failures are seen only at
    inspections, the interval runs from one inspection to another.
    """
    lives = lifetime.quantile(centre, np.array([0.02, 0.2, 0.5]))[0][0]
    lives = lives[np.isfinite(lives) & (lives > 0)]
    half = times * window_of(lifetime) * (np.clip(np.log(lives[-1] / lives[0]), 1e-5, 1.0) if len(lives) > 1 else 0.1)
    if step := lifetime.attrs.get("step"):
        looks, extra = np.floor(times / step * (1 + 1e-12)), np.floor(4 * half / step)
        return step * np.maximum(looks - 1 - extra, 0), np.minimum(step * (looks + extra), lifetime.schedule.end)
    return times - half, np.minimum(times + half, lifetime.schedule.end)


def density_and_survival(lifetime: Lifetime, draws: Draws, before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """The mean density in each window, and the survival to divide it by for the hazard; over (draw, window)."""
    ends, order = np.unique(np.r_[before, after], return_inverse=True)
    first, last = np.split(lifetime.failure(draws, ends)[0][:, order], 2, axis=1)
    at_risk = 1 - first
    if not lifetime.attrs.get("step"):  # the logarithmic mean, so that the hazard is the slope of −ln R
        share = np.minimum((last - first) / np.maximum(at_risk, 1e-300), 1 - 1e-16)
        at_risk = at_risk * exprel(np.log1p(-share))
    return (last - first) / np.where(after > before, after - before, 1.0), at_risk


def hazard_of(density: Floats, survival: Floats) -> Floats:
    """NaN where next to no unit is left, since the ratio is then only rounding."""
    return density / np.where(survival > 1e-6, survival, np.nan)
