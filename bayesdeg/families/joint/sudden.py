"""Sudden death, at the hazard h₀(τ(t))·exp(Σ γ X(t)). The sum is the *link*, and ln H₀(τ) = (ln τ − mu) / sigma."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesdeg.core.space import Values
from bayesdeg.numerics.jit import Floats

SUDDEN = "sudden"
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(20)
# Shares of a unit's time on test. H₀ is exact over each cell, and the link is read at its Gauss node and at the end.
EDGES, NODES = np.cumsum(_WEIGHTS) / 2, np.r_[(_POINTS + 1) / 2, 1.0]
RUNAWAY = 1e6  # the link of a unit whose curve has ended

_FIRST_TIME, _LAST_TIME, _LONGEST_STEP, _SHORTEST_STEP = 1e-9, 1e60, 4.0, 0.004  # steps are in ln time
_TOLERANCE = 0.2  # about 12 times the relative error of one step's hazard


def link_name(part: str) -> str:
    return f"gamma_{part}"


def link_of(values: Values, paths: Mapping[str, Any]) -> Any:
    return sum(values[link_name(part)] * path for part, path in paths.items())


def log_baseline(values: Values, clock: Any) -> Any:
    return (np.log(clock) - values["mu"]) / values.get("sigma", 1.0)


def cell_hazards(log_baselines: Any, links: Any) -> Any:
    """The hazard within each cell, from ln H₀ at the `EDGES` and the link at the `NODES`, which are the last axis."""
    count = len(EDGES)
    kept = np.exp(log_baselines[..., np.maximum(np.arange(count) - 1, 0)] - log_baselines) * (np.arange(count) > 0)
    return np.exp(log_baselines + links[..., :-1]) * (1 - kept)


def log_hazard_at_end(values: Values, clock: Any, rate: Any, link: Any) -> Any:
    """ln h, where the clock stands at `clock` and runs at `rate`."""
    return log_baseline(values, clock) + np.log(rate / clock / values.get("sigma", 1.0)) + link


def log_baselines_at_death(
    baseline_at: Callable[[Floats], Floats], link_at: Callable[[Floats], Floats], needed: Floats, until: Floats
) -> Floats:
    """ln H₀ at which each unit's cumulative hazard reaches what is `needed`; infinite if not by the time `until`.

    The two functions take a column of times, and all else is over (draw, unit). Each draw steps through time at its
    own pace. Within a step the link is taken as straight in H₀, so a step is shortened where the link moves much.
    """
    time, step = np.zeros((len(needed), 1)), np.full((len(needed), 1), _LONGEST_STEP)
    baseline, link = baseline_at(time), link_at(time + 1e-3 * _FIRST_TIME)
    found, left = np.full(needed.shape, np.inf), needed.copy()
    is_open, rounds = np.broadcast_to(until > 0, needed.shape).copy(), 0
    while is_open.any():
        later = np.where(time > 0, np.minimum(time * np.exp(step), _LAST_TIME), _FIRST_TIME)
        next_baseline, next_link = baseline_at(later), link_at(later)
        log_gain = next_baseline + np.log(np.maximum(-np.expm1(baseline - next_baseline), 0.0))
        rise = next_link - link
        change, most = np.maximum(np.abs(rise), 1e-9), np.exp(log_gain + np.maximum(link, next_link))
        steepness = step + np.minimum(next_baseline - baseline, 4 * step)
        doubt = np.where(is_open, change * np.minimum(most / needed, 1.0), 0.0).max(axis=1, keepdims=True)
        doubt = np.nan_to_num(doubt) * (steepness / 2 + 0.03)
        shortest = _SHORTEST_STEP * 2.0 ** ((rounds := rounds + 1) // 40)  # it grows, so that the loop must end
        is_taken = (doubt < 2 * _TOLERANCE) | (step <= shortest) | (time == 0)

        gained = np.nan_to_num(most * -np.expm1(-change) / change)
        rows, units = dying = np.nonzero(is_open & is_taken & (gained >= left))
        # The share of the step's H₀ at which ∫ exp(link) dH₀ reaches what is left.
        slope, log_share = (
            np.copysign(change[dying], rise[dying]),
            np.log(left[dying]) - log_gain[rows, 0] - link[dying],
        )
        log_product = log_share + np.log(np.abs(slope))
        share = np.where(slope > 0, np.logaddexp(0, log_product), np.log1p(-np.exp(log_product).clip(max=1))) / slope
        found[rows, units] = np.logaddexp(baseline[rows, 0], log_gain[rows, 0] + np.log(share.clip(0, 1)))

        left, link = np.where(is_taken, left - gained, left), np.where(is_taken, next_link, link)
        time, baseline = np.where(is_taken, later, time), np.where(is_taken, next_baseline, baseline)
        is_open &= (left > 0) & (time < np.minimum(until, _LAST_TIME))
        step = (step * np.sqrt(_TOLERANCE / (doubt + 1e-12)).clip(0.25, 1.6)).clip(None, _LONGEST_STEP)
        step = np.maximum(step, shortest)
    return found
