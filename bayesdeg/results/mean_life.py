"""The mean life of each draw: exact where the model has a formula, and else the integral of its quantiles."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np
from scipy.special import ndtr

from bayesdeg.core.errors import InputError, ModelWarning, warn
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws, Lifetime, why_endless

# In normal scores a quantile function is smooth, and the trapezoidal rule converges fast. The last is 1 − 1e-9.
_SCORES = np.arange(-4.5, 6.01, 0.25)
_MOST_IN_TAIL = 0.02  # of the mean, in the last node; beyond it the integral has not begun to settle


@runtime_checkable
class _HasMean(Protocol):
    def mean(self, draws: Draws) -> tuple[Floats, float] | None:
        """Each draw's mean life and its relative error, unless this stress has no formula."""


def mean_lives(lifetime: Lifetime, draws: Draws) -> tuple[Floats, float]:
    """Each draw's mean life, and its relative error. It is infinite if more than one unit in 10⁹ never fails."""
    if isinstance(lifetime, _HasMean) and (known := lifetime.mean(draws)) is not None:
        return known
    lives, error = lifetime.quantile(draws, ndtr(_SCORES))
    weights = np.exp(-(_SCORES**2) / 2)
    means, coarse = (np.average(lives[:, ::step], axis=1, weights=weights[::step]) for step in (1, 2))
    last = lives[:, -1] * weights[-1] / weights.sum()
    means[last > _MOST_IN_TAIL * means] = np.inf
    if (known_to := np.isfinite(means) & (means > 0)).any():
        error += float(np.median((np.abs(coarse[known_to] - means[known_to]) + last[known_to]) / means[known_to]))
    return means, error


def explain_mean(lifetime: Lifetime, draws: Draws, means: Floats, estimate: float, bound: float) -> str:
    """Say why a mean is infinite. An infinite estimate also warns, or raises if a profile ended first."""
    if np.isfinite(estimate) and np.isfinite(bound):
        return ""
    endless = {name: column[np.isinf(means)][:50] for name, column in draws.items()}
    if np.isfinite(end := lifetime.schedule.end):
        if np.isinf(estimate):
            raise InputError(
                f"Some units outlast the profile, which ends at {end:g}, and the mean needs them all. Add steps, or "
                "pass repeat=True."
            )
        cause = "some units outlast the profile"
    elif np.isinf(means).any() and np.isfinite(lifetime.quantile(endless, ndtr(_SCORES[-1:]))[0]).mean() > 0.5:
        cause = "the longest lives are so long that they have no average"
    else:
        cause = why_endless(lifetime)
    if np.isfinite(estimate):
        return f"The data allow an infinite mean life, so the interval is open above: {cause}."
    warn(note := f"The mean life is infinite: {cause}. Ask for a percentile, such as life(0.5).", ModelWarning)
    return note
