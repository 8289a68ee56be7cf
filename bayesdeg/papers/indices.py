"""The papers' measures of agreement: with the readings, between two predictions, and with true parameters."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, ModelWarning
from bayesdeg.laws.profile import Stress
from bayesdeg.readings import Readings
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.results.stress_groups import stress_groups
from bayesdeg.results.time_grid import default_times

_POINTS = 500  # as in the transition paper
_LEAST_MASS = 1e-12


def path_errors(result: Result, data: Readings, columns: list[str]) -> dict[str, float]:
    """How the plug-in mean path and 90% band miss the readings, by level of `columns` and by time.

    RMSE is Eq. 20 of the transition paper. ER, ER_upper and ER_lower are Eq. 34 of the fractional paper: the relative
    errors of the mean, and of the band's ends against the highest and lowest reading. An observed zero is skipped.
    """
    plug_in, frame = result.model.at(result.params), data.to_frame()
    own = list(result.model.stress)
    squares, ratios = [], []
    for group in stress_groups(data, list(dict.fromkeys([*columns, *own]))):
        seen = frame[frame["unit"].isin(group.units)].groupby("time")["value"].agg(["mean", "max", "min"])
        stress = group.stress if own else None
        stress = {column: stress[column] for column in own} if isinstance(stress, Mapping) else stress
        band = plug_in.paths(seen.index, stress=stress, measurement_error=True)
        misses = seen - np.column_stack([band["estimate"], band["upper"], band["lower"]])
        squares.append(misses["mean"] ** 2)
        ratios.append((misses / seen.where(seen != 0)).abs().mean())
    errors = pd.DataFrame(ratios).mean().set_axis(["ER", "ER_upper", "ER_lower"])
    return {"RMSE": float(np.sqrt(pd.concat(squares).mean())), **errors.to_dict()}


def distance_times(result: Result, threshold: float | None, stress: Stress, step: float | None) -> np.ndarray:
    """Times over which `result`'s reliability falls."""
    plug_in = result.model.at(result.params)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        span = default_times([plug_in], [], Question(threshold, stress, step))
    return np.geomspace(span[0], span[-1], _POINTS) if span[0] > 0 else np.linspace(0, span[-1], _POINTS)


@documented()
def prediction_distance(
    first: Result,
    second: Result,
    times: ArrayLike | None = None,
    *,
    threshold: float | None = None,
    stress: Stress = None,
    step: float | None = None,
) -> dict[str, float]:
    """KLD of `second`'s life distribution from `first`'s, and CMD, the summed squares between their reliabilities.

    These are Eq. 23 and 24 of the transition paper, by default at 500 times that span `first`'s life. KLD is over the
    probabilities of the intervals between the times and of both tails, so it has no unit and is never negative.

    Parameters
    ----------
    first, second
        Two results.
    """
    times = distance_times(first, threshold, stress, step) if times is None else times
    asked: dict[str, Any] = {"threshold": threshold, "stress": stress, "step": step}
    curves = [r.reliability(times, **asked).sortby("time")["estimate"].to_numpy() for r in (first, second)]
    ours, theirs = (np.maximum(-np.diff(curve, prepend=1.0, append=0.0), _LEAST_MASS) for curve in curves)
    return {"KLD": max(float(ours @ np.log(ours / theirs)), 0.0), "CMD": float(np.sum((curves[0] - curves[1]) ** 2))}


@documented()
def relative_error(estimate: Result | Mapping[str, float], truth: Mapping[str, float]) -> float:
    """RE, the sum over the parameters in `truth` of abs(estimate / truth − 1): Eq. 29 of the fractional paper.

    Parameters
    ----------
    estimate
        A result, or parameters by name.
    truth
        The true parameters, by name.
    """
    params = estimate.params if isinstance(estimate, Result) else estimate
    for name, value in truth.items():
        if name not in params or value == 0:
            raise InputError(
                f"{name} has no relative error: {'it is truly zero' if name in params else 'it has no estimate'}."
            )
    return float(sum(abs(params[name] / value - 1) for name, value in truth.items()))
