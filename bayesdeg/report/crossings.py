"""A check of the predicted life against the units that were seen to reach the threshold, or to outlast it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

from scipy.special import bdtr

from bayesdeg.core.draws import count_of, take, thinning
from bayesdeg.core.errors import ModelWarning
from bayesdeg.core.notes import Note, Severity
from bayesdeg.results.empirical import crossings
from bayesdeg.results.result import Result
from bayesdeg.results.stress_groups import stress_groups

_UNLIKELY = 0.002  # there are four comparisons at each level
_MOST_DRAWS = 100


def crossing_cautions(
    result: Result, threshold: float, step: float | None, headline: Result | None = None
) -> list[str]:
    """At each constant stress, count the units known to have failed by the predicted B10 and B50, and known not to.

    The lives are those of the `headline`, if there is one.
    """
    frame, model, cautions = result.data.to_frame(), result.model, list[str]()
    asked = model.at(result.params)
    if headline is not None:
        draws = take(headline._draws, thinning(count_of(headline._draws), _MOST_DRAWS))
        asked = Result(headline.model, result.data, params=None, draws=draws)
    seen = crossings(frame, threshold, -1 if model.direction == "down" else 1)
    first_past, last_short = seen["upper"], seen["lower"]
    for group in stress_groups(result.data, list(model.stress)):
        if len(group.units) < 5 or not isinstance(group.stress, Mapping | None):
            continue
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            lives = asked.life([0.1, 0.5], threshold=threshold, stress=group.stress, step=step)
        units, where = list(group.units), f" at {group.label}" if group.stress else ""
        for p, life in zip(lives["p"].to_numpy(), lives["estimate"].to_numpy(), strict=True):
            failed, alive = int((first_past[units] <= life).sum()), int((last_short[units] >= life).sum())
            too_many = bdtr(len(units) - failed, len(units), 1 - p) < _UNLIKELY
            if too_many or bdtr(len(units) - alive, len(units), p) < _UNLIKELY:
                found = f"{failed} had been read past" if too_many else f"{alive} were later read short of"
                text = (
                    f"The readings contradict the model{where}: it has {p:.0%} of units failed by {life:.4g}, but of "
                    f"{len(units)} units {found} the threshold. Its lives are too {'long' if too_many else 'short'}. "
                    "Look at the fitted bands, and try another shape, or phases."
                )
                cautions.append(Note("crossings", Severity.GRAVE, text))
                break
    return cautions[:3]
