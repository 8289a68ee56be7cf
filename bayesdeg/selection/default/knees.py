"""Knees in the levels' mean paths: when the default tries two phases, and what it cannot know of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayesdeg.core.notes import Note, Severity
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.phases.model import MultiPhaseModel
from bayesdeg.laws.profile import Stress
from bayesdeg.readings import Readings
from bayesdeg.results.setting import in_words
from bayesdeg.selection.default.hidden import Level
from bayesdeg.selection.default.screening import Candidate, Screen
from bayesdeg.selection.default.shapes import process_candidate

_MOST_FOR_PHASES = 20_000  # readings
# By the least ratio of two lines' slopes, the most of the best curve's error that they may leave.
_KNEES = {2.0: 0.5, 6.0: 1.0}
_KNEE_ERROR, _KNEE_SIDE = 0.05, 3  # the error above which they must always halve it, and the fewest times on each


def _two_lines(level: Level, least_times: int) -> Iterator[tuple[float, float, float]]:
    """For each place of a knee: the mean square error relative to the change, and the slopes before and after."""
    times, values = level.means.index.to_numpy(), level.means.to_numpy()
    for knee in np.linspace(times[0], times[-1], 41):
        if min((times < knee).sum(), (times > knee).sum()) >= least_times:
            design = np.column_stack([np.ones_like(times), np.minimum(times, knee), np.maximum(times - knee, 0)])
            fitted = np.linalg.lstsq(design, values)[0]
            yield np.mean((design @ fitted - values) ** 2) / np.ptp(values) ** 2, fitted[1], fitted[2]


def shows_knee(level: Level, least_error: float) -> bool:
    """Whether two lines of unlike slopes follow the mean path better than the best smooth curve.

    A slight knee must do so by far. `least_error` is that curve's mean square error, relative to the change.
    """
    for error, *slopes in _two_lines(level, _KNEE_SIDE):
        slow, fast = sorted(map(abs, slopes))
        gains = [gain for ratio, gain in _KNEES.items() if fast > ratio * slow]
        if gains and error < (max if error < _KNEE_ERROR**2 else min)(gains) ** 2 * least_error:
            return True
    return False


def _quickens(level: Level, sign: int) -> bool:
    """Whether the best two lines follow the mean path, and the second goes far faster towards failure."""
    error, early, late = min(_two_lines(level, _KNEE_SIDE - 1), default=(np.inf, 0.0, 0.0))
    return error < _KNEE_ERROR**2 and sign * late > min(_KNEES) * abs(early)


def seen_at_one_level(screen: Screen, stress: Stress) -> list[str]:
    """A caution if the life at this stress rests on a knee that only one other level has reached."""
    reached = [level.group for level in screen.levels if _quickens(level, screen.sign)]
    if len(reached) != 1 or len(screen.levels) < 2 or reached[0].stress == stress:
        return []
    text = (
        f"Only the units at {in_words(reached[0].label, screen.data)} have reached a knee, so the test cannot show how "
        "stress moves it. The answer assumes that stress speeds it as much as it speeds the ageing before it. If "
        "it does not, the life at any other level may be several times too long."
    )
    return [Note("knee_at_one_level", Severity.CAUTION, text, "Test on until a second level reaches its knee.")]


def why_not_two_phases(data: Readings) -> list[str]:
    if len(data) <= _MOST_FOR_PHASES:
        return []
    text = (
        f"The mean path shows a knee, but two phases were not tried: with {len(data):,} readings they take several "
        "minutes. If units reach their knees at different times, early lives such as B10 may be too long."
    )
    cure = f"Thin the readings to {_MOST_FOR_PHASES:,} or fewer; or give phases=2, and wait."
    return [Note("phases_not_tried", Severity.CAUTION, text, cure)]


def two_phases(initial: Initial | None, direction: str, laws: Mapping[str, Any]) -> Candidate:
    start = "auto" if initial is None else initial
    return process_candidate(
        MultiPhaseModel(
            time_scales=["linear"] * 2, initial=start, direction=direction, measurement_error=True, stress=laws
        )
    )
