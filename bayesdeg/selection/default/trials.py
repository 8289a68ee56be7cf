"""How the trend does on the user's own readings, with part of them hidden."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.readings import Readings
from bayesdeg.results.intervals import percentile, tail_probabilities
from bayesdeg.selection.backtest_result import Backtest
from bayesdeg.selection.default import hidden
from bayesdeg.selection.trend.trend import Trend

_SHOWN, _LEAST_TIMES = 0.5, 2  # of the test; and after time zero
_MOST_LEVELS, _DRAWS = 6, 500


def backtest_of(trend: Trend, data: Readings, level: float) -> Backtest:
    """The trend is fitted afresh to the first half of the test, and to all but its mildest level."""
    laws, rows = trend.terms.laws, []
    levels = hidden.levels_of(data, list(laws))
    for split in (hidden.Split(_SHOWN), *hidden.Split.of_mildest(levels)):
        shown, targets = split.shown(data, levels), split.targets(levels, _MOST_LEVELS)
        times = shown.to_frame()["time"]
        if not targets or times[times > 0].nunique() < _LEAST_TIMES:
            continue
        own: Trend | None = None
        with contextlib.suppress(InputError, FitError):
            given: dict[str, Any] = {"start": trend.paths.known_start, "known": trend.terms.known}
            own = Trend.fit(shown, laws, trend.direction, trend.terms.in_doubt, count=_DRAWS, **given)
        for target in targets:
            row = {"model": "default", "shown": split.label, "level": target.group.label, "actual": target.end}
            row["threshold"] = threshold = float(target.path.iloc[-1])
            if own is None:
                rows.append(row | {"note": "The trend could not be fitted to that part."})
                continue
            lives = own.course(target.stress).lives(threshold)[:, None]
            ends = np.r_[tuple(percentile(lives, p) for p in (0.5, *tail_probabilities(level, "two")))]
            rows.append(row | dict(zip(("estimate", "lower", "upper"), ends, strict=True)))
    return Backtest.of(rows, level, data.labels["time"])
