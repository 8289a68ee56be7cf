"""The mean life of each draw: exact where the model has a formula, and else the integral of its quantiles."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from bayesdeg.core.errors import InputError, ModelWarning, warn
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws, HasMean, Lifetime, why_endless

# The mean is ∫ life(Φ(z)) φ(z) dz. That is smooth in z, so the trapezoidal rule on these z converges fast. The last
# has Φ(z) = 1 − 1e-6, since first passages are not computed much further.
_SCORES = np.arange(-4.25, 4.76, 0.25)
_SETTLING = 0.95  # if the last term is more than this share of the one before, the mean counts as infinite


def mean_lives(lifetime: Lifetime, draws: Draws) -> tuple[Floats, float]:
    """Each draw's mean life, and its relative error. It is infinite if more than one unit in a million never fails."""
    if isinstance(lifetime, HasMean) and (known := lifetime.mean(draws)) is not None:
        return known
    lives, error = lifetime.quantile(draws, ndtr(_SCORES))
    weights = np.exp(-(_SCORES**2) / 2)
    means, ends = np.full(len(lives), np.inf), lives[:, -2:] * weights[-2:] / weights.sum()
    if (settles := np.isfinite(ends[:, 1]) & (ends[:, 1] <= _SETTLING * ends[:, 0])).any():
        (before, last), lives = ends[settles].T, lives[settles]
        rest = last * (last / np.maximum(before - last, 1e-300))  # the tail beyond the last z, as a geometric series
        fine, coarse = (np.average(lives[:, ::step], axis=1, weights=weights[::step]) for step in (1, 2))
        means[settles] = fine + rest
        error += float(np.median((np.abs(coarse - fine) + rest) / np.maximum(fine, 1e-300)))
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
