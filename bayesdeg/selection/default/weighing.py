"""From the candidates' errors to their weights, and to the few candidates that stand for them all."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayesdeg.numerics.jit import Floats, Ints

MOST_MEMBERS = 3
_FLOOR = 0.01  # of a level's change: errors that are smaller count alike
_FAR = 1.5  # in ln life: candidates that are further apart count alike
_PER_MEMBER = 0.03  # in ln life: one more model must bring the average this much nearer to that of all the candidates
_PER_WEIGHT = 0.02  # likewise, to have a model stand in for one of e times its weight
_LEAST_WEIGHT = 0.1  # of the heaviest candidate's, for a member


@dataclass(frozen=True, kw_only=True)
class Constants:
    """benchmarks/tune_default.py chooses these on real data."""

    of_fit: float = 1.0  # a weight falls as the root mean square error on the whole test, to this power
    of_backtests: float = 1.0  # and as that of the backtests, to this one
    per_parameter: float = 0.5  # and by exp(-this) for each parameter
    levelling: float = 1.5  # and by exp(-this) if the path levels off, since real plateaus seldom last
    shape: float = 0.3  # the usual allowance; see `Allowance`
    stress: float = 0.2
    later: float = 0.5
    prior_trials: float = 4.0  # how many of the user's own backtests the usual allowance counts for


@dataclass(frozen=True)
class Scores:
    """What the candidates are judged by."""

    errors: Floats  # mean squares over (candidate, whole test and then each backtest); NaN where there was no fit
    sizes: Ints
    levels_off: Ints

    def weights(self, constants: Constants) -> Floats:
        logs = np.log(self.errors + self.errors[:, 0].min() + _FLOOR**2) / 2  # the least error is mostly scatter
        logs = logs[:, np.isfinite(logs).any(axis=0)]
        logs = np.where(np.isnan(logs), np.nanquantile(logs, 0.75, axis=0), logs)  # too few times for it is no credit
        backtests = logs[:, 1:].mean(axis=1) if logs.shape[1] > 1 else 0.0
        form = constants.per_parameter * self.sizes + constants.levelling * self.levels_off
        return softmax(-constants.of_fit * logs[:, 0] - constants.of_backtests * backtests - form)


def distances(lives: Floats) -> Floats:
    """Between candidates, from their ln lives over (candidate, question)."""
    finite = np.clip(lives, -700, 700)
    return np.minimum(np.abs(finite[:, None] - finite), _FAR).mean(axis=2)


def representatives(weights: Floats, apart: Floats, allowed: list[int], most: int) -> tuple[list[int], Ints]:
    """The few among `allowed` whose lives are nearest to all the weight, and which of them each candidate is nearest.

    Many shapes give nearly the same life. Sampling them all would cost time, and add nothing.
    """
    heaviest = weights[allowed].max()
    eligible = [index for index in allowed if weights[index] >= _LEAST_WEIGHT * heaviest]

    def cost(chosen: tuple[int, ...]) -> float:
        nearest = np.array(chosen)[apart[:, chosen].argmin(axis=1)]
        demoted = np.log(np.maximum(weights / weights[nearest], 1.0))
        return weights @ (apart[np.arange(len(weights)), nearest] + _PER_WEIGHT * demoted) + _PER_MEMBER * len(chosen)

    chosen = list(min((one for size in range(most) for one in itertools.combinations(eligible, size + 1)), key=cost))
    return chosen, apart[:, chosen].argmin(axis=1)
