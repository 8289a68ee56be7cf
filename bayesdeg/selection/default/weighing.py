"""The candidates' weights, and the size of the allowance, from the backtests of a `Screen`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from bayesdeg.numerics.jit import Floats
from bayesdeg.selection import backtest_result as backtest
from bayesdeg.selection.allowance import Allowance, reach_of
from bayesdeg.selection.default import hidden
from bayesdeg.selection.default.screening import Part, Screen, mean_path

_MOST_OFF = 4.0  # in ln life; a path that never gets there counts as this late
_MOST_LEVELS = 6


@dataclass(frozen=True)
class Constants:
    """benchmarks/tune_default.py chooses these on real data, and reports the result with each data set left out."""

    of_fit: float = 2.0  # a weight falls as the root mean square error on the whole test, to this power
    of_backtests: float = 2.0  # and as that of the backtests, to this one
    per_parameter: float = 0.5  # and by exp(-this) for each parameter
    floor: float = 0.01  # of a level's change: smaller errors count alike
    allowance: Allowance = Allowance(0.3, 0.2)  # noqa: RUF009 (it is immutable)
    prior_trials: float = 4.0  # how many of the user's own backtests that size counts for


CONSTANTS = Constants()


def weights_of(errors: Floats, sizes: Floats, constants: Constants = CONSTANTS) -> Floats:
    """`errors` are mean squares over (candidate, whole test and then each backtest), NaN where there was no fit."""
    logs = np.log(errors + errors[:, 0].min() + constants.floor**2) / 2
    logs = logs[:, np.isfinite(logs).any(axis=0)]
    logs = np.where(np.isnan(logs), np.nanquantile(logs, 0.75, axis=0), logs)  # too few times for it is no credit
    backtests = logs[:, 1:].mean(axis=1) if logs.shape[1] > 1 else 0.0
    return softmax(
        -constants.of_fit * logs[:, 0] - constants.of_backtests * backtests - constants.per_parameter * sizes
    )


def weigh(screen: Screen, part: Part) -> pd.Series:
    """By candidate, the heaviest first; empty if none can be fitted."""
    if (errors := screen.errors(part)).empty:
        return pd.Series(dtype=float)
    weights = weights_of(errors.to_numpy(), np.array([candidate.size for candidate in errors.index]))
    return pd.Series(weights, errors.index).sort_values(ascending=False, kind="stable")


def log_life(fit: Any, level: hidden.Level, sign: float) -> float:
    """ln of the time at which a fit's typical path reaches a level's last mean, over the time at which that did."""
    logs = np.linspace(-_MOST_OFF, _MOST_OFF, 321)
    past = np.nan_to_num(
        sign * (mean_path(fit, level.end * np.exp(logs), level.stress) - level.means.iloc[-1]), nan=1e300
    )
    return float(np.interp(0.0, np.maximum.accumulate(np.minimum(past, 1e300)), logs))


def _trials(screen: Screen, level: float) -> Iterator[dict[str, Any]]:
    """The method, by least squares on the mean paths, run afresh on each part that is shown."""
    parts = list(screen.backtests(Part()))
    in_time = [part for part in parts if part.without is None]
    if len(in_time) > 1 and not list(screen.backtests(in_time[-1])):  # too short to be judged by backtests of its own
        in_time.pop()
    for part in [*in_time[-1:], *(part for part in parts if part.without is not None)]:
        if (weights := weigh(screen, part)).empty:
            continue
        weights = weights[weights.cumsum() - weights < 0.95]
        places = range(len(screen.levels)) if part.without is None else [part.without]
        for place in places[:: -(-len(places) // _MOST_LEVELS)]:
            target = screen.levels[place]
            if not hidden.has_moved(target, screen.start):
                continue
            sign = np.sign(target.means.iloc[-1] - screen.start)
            logs = np.array([log_life(screen.fit(candidate, part), target, sign) for candidate in weights.index])
            low, centre, high = np.quantile(logs, [0.16, 0.5, 0.84], weights=weights, method="inverted_cdf")
            model, point = screen.fit(weights.index[0], part)  # type: ignore[misc]
            reach = reach_of(model, point, screen.shown(part, True), target.stress)
            beyond, borrowed = reach.parts(target.end * np.exp(centre))
            known = ((high - low) / 2) ** 2 + _noise(screen, place) ** 2
            size = CONSTANTS.allowance
            allowed = (size.shape * beyond) ** 2 + (size.stress * borrowed) ** 2
            half = ndtri((1 + level) / 2) * np.sqrt(known + allowed)
            lives = dict(
                zip(
                    ("estimate", "lower", "upper"),
                    target.end * np.exp(centre + half * np.array([0, -1, 1])),
                    strict=True,
                )
            )
            yield lives | {
                "model": "default",
                "shown": backtest.first(part.share) if part.without is None else backtest.HARSHER,
                "level": target.group.label,
                "threshold": target.means.iloc[-1],
                "actual": target.end,
                "score": centre**2 / (known + allowed),
            }


def _noise(screen: Screen, place: int) -> float:
    """The sd of ln life that the scatter of a level's mean path about the best curve gives."""
    level, best = screen.levels[place], screen.errors(Part()).iloc[:, 0].idxmin()
    path, times = screen.paths(best, Part())[place], level.means.index.to_numpy()  # type: ignore[index]
    pace = abs(
        np.subtract(*mean_path(screen.fit(best, Part()), level.end * np.array([0.7, 1.0]), level.stress))
    ) / -np.log(0.7)  # type: ignore[arg-type]
    scatter = np.sqrt(np.sum((path - level.means.to_numpy()) ** 2) / max(len(times) - 2, 1))
    return float(np.clip(scatter / max(pace, 1e-300), 0.02, 1.0))


def own_backtest(screen: Screen, level: float) -> tuple[backtest.Backtest, Allowance]:
    """How the method does on these data, and the allowance once that is known.

    Each part that was hidden counts as one trial of the allowance's size, beside those that the usual size stands for.
    """
    rows = list(_trials(screen, level))
    scores = pd.DataFrame(rows, columns=["shown", "score"]).groupby("shown")["score"].mean().clip(upper=16.0)
    factor = np.sqrt((CONSTANTS.prior_trials + scores.sum()) / (CONSTANTS.prior_trials + len(scores)))
    sizes = (round(float(factor * size), 3) for size in vars(CONSTANTS.allowance).values())
    return backtest.Backtest.of(rows, level, screen.data.labels["time"]), Allowance(*sizes)
