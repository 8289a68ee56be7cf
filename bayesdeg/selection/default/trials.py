"""How the method does on the user's own hidden readings, and what that says of the allowance's size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesdeg.numerics.jit import Floats
from bayesdeg.selection.allowance import Allowance, DataHorizon, horizon_of
from bayesdeg.selection.backtest_result import Backtest
from bayesdeg.selection.default.hidden import WHOLE, Level
from bayesdeg.selection.default.screening import Screen, mean_path
from bayesdeg.selection.default.weighing import Constants, Scores, distances, representatives

MOST_OFF = 4.0  # in ln life; a path that never gets there counts as this late
_MOST_LEVELS = 6
_FAR = ndtri(0.95)
_MOST_SURPRISE = 16.0  # the square of a miss in standard deviations; a wild one must not set the size alone


@dataclass(frozen=True)
class HiddenTrial:
    """Each candidate's prediction of when a level reached its last mean reading, from part of the test."""

    shown: str
    level: str
    threshold: float
    actual: float
    scores: Scores
    offs: Floats  # ln of each candidate's life over the actual one
    noise: float  # the sd of ln life that the scatter of the readings gives
    horizon: DataHorizon

    def spread(self, constants: Constants) -> Floats:
        """The 5%, 50% and 95% points of `offs` among the members that would be chosen."""
        weights, apart = self.scores.weights(constants), distances(np.column_stack([self.offs, self.scores.further]))
        chosen, nearest = representatives(weights, apart, range(len(weights)))
        shares = np.bincount(nearest, weights, len(chosen))
        return np.quantile(self.offs[chosen], [0.05, 0.5, 0.95], weights=shares, method="inverted_cdf")

    def forecast(self, constants: Constants, spread: Floats | None = None, misfit: float | None = None) -> Floats:
        """The median of `offs`, and its sd downwards and upwards with the usual allowance."""
        low, centre, high = self.spread(constants) if spread is None else spread
        beyond, borrowed = self.horizon.parts(life := self.actual * np.exp(centre))
        misfit = (self.scores.misfit(constants) if misfit is None else misfit) * self.horizon.onset(life)
        of_shape = np.expm1(constants.shape * _FAR * np.array([-1.0, constants.later])) * beyond
        either_way = np.linalg.norm([constants.stress * borrowed, misfit, self.noise])
        return np.r_[centre, np.hypot(np.hypot([centre - low, high - centre], of_shape) / _FAR, either_way)]


def _noise(screen: Screen, level: Level) -> float:
    """The sd of ln life that the scatter of a level's means about the closest curve gives."""
    path = mean_path(screen.closest(WHOLE), np.r_[level.means.index, 0.7 * level.end], level.stress)
    pace = abs(path[-2] - path[-1]) / -np.log(0.7)
    scatter = np.sqrt(np.sum((path[:-1] - level.means.to_numpy()) ** 2) / max(len(level.means) - 2, 1))
    return float(np.clip(scatter / max(pace, 1e-300), 0.02, 1.0))


def trials_of(screen: Screen) -> Iterator[HiddenTrial]:
    """The whole method is run afresh on each part that is shown, by least squares on the mean paths."""
    splits = list(screen.backtests(WHOLE))
    in_time = [split for split in splits if split.without is None]
    if len(in_time) > 1 and not list(screen.backtests(in_time[-1])):  # too short to be judged by backtests of its own
        in_time.pop()
    for split in [*in_time[-1:], *(split for split in splits if split.without is not None)]:
        if not (usable := screen.usable(split)):
            continue
        for target in split.targets(screen.levels, _MOST_LEVELS):
            goal = float(target.means.iloc[-1])
            lives = screen.log_lives(usable, split, goal, target.stress)
            yield HiddenTrial(
                shown=split.label,
                level=target.group.label,
                threshold=goal,
                actual=target.end,
                scores=screen.scores(split),
                offs=np.clip(lives - np.log(target.end), -MOST_OFF, MOST_OFF),
                noise=_noise(screen, target),
                horizon=horizon_of(*screen.closest(split), screen.shown(split, True), target.stress),
            )


def allowance_after(trials: Sequence[HiddenTrial], misfit: float, constants: Constants) -> Allowance:
    """Each part that was hidden counts as one trial of the size, beside those that the usual size stands for."""
    surprises: dict[str, list[float]] = {}
    for trial in trials:
        centre, down, up = trial.forecast(constants)
        surprises.setdefault(trial.shown, []).append((centre / (down if centre > 0 else up)) ** 2)
    total = sum(min(np.mean(own), _MOST_SURPRISE) for own in surprises.values())
    factor = min(float(np.sqrt((constants.prior_trials + total) / (constants.prior_trials + len(surprises)))), 2.0)
    shape, stress = (round(factor * size, 3) for size in (constants.shape, constants.stress))
    return Allowance(shape, stress, constants.later, round(misfit, 3), tail=2.0)


def backtest_of(trials: Sequence[HiddenTrial], constants: Constants, level: float, time_label: str) -> Backtest:
    rows = []
    for trial in trials:
        centre, down, up = trial.forecast(constants)
        lives = trial.actual * np.exp(centre + ndtri((1 + level) / 2) * np.array([0, -down, up]))
        if abs(centre) >= MOST_OFF:  # the cap is no estimate
            lives[[0, 2 if centre > 0 else 1]] = np.inf if centre > 0 else 0.0
        rows.append({"model": "default", **vars(trial), **pd.Series(lives, ["estimate", "lower", "upper"])})
    return Backtest.of(rows, level, time_label)
