"""From the candidates' errors to their weights, and to the few candidates that stand for them all."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayesdeg.numerics.jit import Floats, Ints

MOST_MEMBERS = 3
_FLOOR = 0.01  # of a level's change: errors that are smaller count alike
_FAR = 1.5  # in ln life: candidates that are further apart count alike
_PER_MEMBER = 0.03  # in ln life: one more model must bring the average this much nearer to that of all the candidates
_PER_WEIGHT = 0.02  # likewise, to have a model stand in for one of e times its weight
_LEAST_WEIGHT = 0.05  # of the heaviest candidate's, for a member
_SLOWER = (0.3, 1.3)  # in ln time, behind the middle candidate: between these, the doubt of a slow one grows
_MOST_MISFIT = 0.3  # of a level's change; more is scatter, which the posterior already allows for
_MOST_LEVELLING = 0.9  # of the weight; the rest keeps the lower bound finite


@dataclass(frozen=True, kw_only=True)
class Constants:
    """benchmarks/tune_default.py chooses these on real data."""

    of_fit: float = 2.0  # a weight falls as the root mean square error on the whole test, to this power
    of_backtests: float = 4.0  # and as that of the backtests, to this one
    per_parameter: float = 1.0  # and by exp(-this) for each parameter
    levelling: float = 2.0  # and by exp(-this) if the path levels off, since real plateaus seldom last
    slowing: float = 2.0  # and by up to exp(-this) if it slows far more than the others do
    shape: float = 0.7  # the usual allowance; see `Allowance`
    stress: float = 0.1
    later: float = 0.1
    per_misfit: float = 4.0  # the allowance's `misfit`, over the candidates' error as a share of the change
    prior_trials: float = 16.0  # how many of the user's own backtests the usual allowance counts for


@dataclass(frozen=True)
class Scores:
    """What the candidates are judged by."""

    errors: Floats  # mean squares over (candidate, whole test and then each backtest); NaN where there was no fit
    sizes: Ints
    levels_off: Ints
    further: Floats  # ln of the time that each takes to go some way beyond the data

    def weights(self, constants: Constants) -> Floats:
        logs = np.log(self.errors + self.errors[:, 0].min() + _FLOOR**2) / 2  # the least error is mostly scatter
        logs = logs[:, np.isfinite(logs).any(axis=0)]
        logs = np.where(np.isnan(logs), np.nanquantile(logs, 0.75, axis=0), logs)  # too few times for it is no credit
        backtests = logs[:, 1:].mean(axis=1) if logs.shape[1] > 1 else 0.0
        form = constants.per_parameter * self.sizes + constants.levelling * self.levels_off
        merits = -constants.of_fit * logs[:, 0] - constants.of_backtests * backtests - form
        further = self.further.clip(-700, 700)
        behind = further - np.quantile(further, 0.5, weights=softmax(merits), method="inverted_cdf")
        weights, is_level = softmax(merits - constants.slowing * behind.clip(*_SLOWER)), self.levels_off == 1
        if (share := weights[is_level].sum()) > _MOST_LEVELLING and (rest := weights[~is_level].sum()):
            weights *= np.where(is_level, _MOST_LEVELLING / share, (1 - _MOST_LEVELLING) / rest)
        return weights

    def misfit(self, constants: Constants) -> float:
        """The sd of ln life that goes with how far the candidates miss the whole test."""
        return constants.per_misfit * min(float(self.weights(constants) @ np.sqrt(self.errors[:, 0])), _MOST_MISFIT)


def distances(lives: Floats) -> Floats:
    """Between candidates, from their ln lives over (candidate, question)."""
    finite = np.clip(lives, -700, 700)
    return np.minimum(np.abs(finite[:, None] - finite), _FAR).mean(axis=2)


def representatives(weights: Floats, apart: Floats, allowed: Sequence[int]) -> tuple[list[int], Ints]:
    """The few among `allowed` whose lives are nearest to all the weight, and which of them each candidate is nearest.

    Many shapes give nearly the same life. Sampling them all would cost time, and add nothing.
    """
    heaviest = weights[list(allowed)].max()
    eligible = [index for index in allowed if weights[index] >= _LEAST_WEIGHT * heaviest]
    logs, choices = np.log(np.maximum(weights, 1e-300)), []
    costs = apart + _PER_WEIGHT * np.maximum(logs[:, None] - logs, 0.0)  # of each column standing for each row
    for size in range(1, min(MOST_MEMBERS, len(eligible)) + 1):
        sets = np.array(list(itertools.combinations(eligible, size)))
        totals = weights @ costs[:, sets].min(axis=2) + _PER_MEMBER * size
        choices.append((totals.min(), sets[totals.argmin()].tolist()))
    chosen = min(choices)[1]
    return chosen, costs[:, chosen].argmin(axis=1)
