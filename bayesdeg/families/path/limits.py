"""The life of a Brownian path between two limits, by simulation."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bayesdeg.core.errors import InputError
from bayesdeg.families.base.sampled_lifetime import SampledLifetime
from bayesdeg.families.path.kernels.lognormal_rate import log_moments
from bayesdeg.families.path.lifetime import PathInUse, typical_start
from bayesdeg.laws.profile import Stress, stress_key
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.limits import Limits, sides_of
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.path.model import PathModel

_GRID = 1e-9 * 1.2 ** np.arange(400)  # between these times the dose is taken as straight in the noise's variance
_FIRST_MOVE = 0.1  # of the gap to the nearer limit: the grid begins where a path may have moved so far


def signed_ends(model: PathModel, draws: Draws, limits: Limits) -> tuple[float, float]:
    """The limit behind the paths and the one ahead, on the scale on which they rise."""
    if model.noise == "fractional":
        raise InputError("A fractional path takes one threshold. For two limits, use Brownian noise or a curve model.")
    ends = {
        sign * model.sign: model.sign * float(model.to_path_scale(level))
        for sign, level in sides_of(limits, typical_start(model, draws))
        if level > 0 or model.transform == "none"
    }
    return ends.get(-1, -np.inf), ends.get(1, np.inf)


def exit_times(
    course: Callable[[Floats], tuple[Floats, Floats]],
    levels: Floats,
    rates: Floats,
    ends: tuple[float, float],
    last: float,
    rng: np.random.Generator,
) -> Floats:
    """When paths over (row, path) first leave, over (behind or ahead, ...). The way not taken has an infinite time.

    `course` gives the dose and the noise's variance over (row, time). A Brownian bridge joins the steps.
    """
    grid = np.r_[0.0, _GRID[last > _GRID], min(last, _GRID[-1] * 2)]
    doses, variances = course(grid)
    gaps = np.array([levels - ends[0], ends[1] - levels])
    found = np.where(gaps <= 0, 0.0, np.inf)
    moves = np.abs(rates).max(axis=1, keepdims=True) * doses + 3 * np.sqrt(variances)
    first = int(np.argmax((moves > _FIRST_MOVE * np.abs(np.median(gaps.min(axis=0), axis=1))[:, None]).any(axis=0)))
    rows, paths = np.nonzero((gaps > 0).all(axis=0))
    gaps, rates, before = gaps[:, rows, paths], rates[rows, paths], 0
    for now in range(max(first, 1), len(grid)):
        if not len(rows):
            break
        variance = np.maximum(variances[:, now] - variances[:, before], 1e-300)[rows]
        move = rates * (doses[:, now] - doses[:, before])[rows] + np.sqrt(variance) * rng.standard_normal(len(rows))
        later = gaps + np.array([move, -move])
        sides, which = np.nonzero(2 * gaps * later < variance * rng.standard_exponential(gaps.shape))
        near, far = gaps[sides, which], np.abs(later[sides, which])
        odds = rng.wald((near / far).clip(1e-12, 1e12), (near**2 / variance[which]).clip(1e-12, 1e24))
        found[sides, rows[which], paths[which]] = grid[before] + (grid[now] - grid[before]) * odds / (1 + odds)
        (kept := np.ones(len(rows), dtype=bool))[which] = False
        rows, paths, gaps, rates, before = rows[kept], paths[kept], later[:, kept], rates[kept], now
    return found


def lifetime_within(model: PathModel, draws: Draws, limits: Limits, stress: Stress) -> SampledLifetime:
    service, ends = PathInUse(model, stress), signed_ends(model, draws, limits)

    def lives(draws: Draws, scores: Floats) -> Floats:
        mu_y0, sigma_y0, mean, sd, sigma, rho = (
            service.column(draws, name)[:, None] for name in ("mu_y0", "sigma_y0", "mu_a", "sigma_a", "sigma", "rho")
        )
        rates = mean + sd * scores[0]
        if model.rate == "lognormal":
            rates = mean * np.exp((width := log_moments(mean, sd)[1]) * scores[0] - width**2 / 2)
        starts = model.sign * (mu_y0 + sigma_y0 * (rho * scores[0] + np.sqrt(1 - rho**2) * scores[-1]))

        def course(times: Floats) -> tuple[Floats, Floats]:
            doses = service.doses(draws, times)
            return doses, sigma**2 * (doses if model.noise_clock == "dose" else times)

        rng = np.random.default_rng(scores[0, :, 0].view(np.uint64))
        return exit_times(course, starts, rates, ends, service.schedule.end, rng)[:: model.sign]

    size, question = 1 + (model.initial == "random"), (model, limits, stress_key(stress))
    return SampledLifetime(question, lives, size, ["lower", "upper"], service.schedule)
