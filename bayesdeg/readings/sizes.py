"""How much data the package takes on. Past these limits it refuses at once, and not after a long wait."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.readings.joint import JointReadings
from bayesdeg.readings.lives import Lives
from bayesdeg.readings.memo import memoised
from bayesdeg.readings.readings import Readings

MOST_LIFE_ROWS = 1_000_000  # for a posterior
MOST_UNITS, MOST_UNITS_BY_DEFAULT = 100_000, 10_000
MOST_READINGS = 10_000_000  # units × the readings of the longest, which is the size of the table that is fitted


@memoised
def _counts(data: Readings) -> pd.Series:
    return data.to_frame()["unit"].value_counts()


def require_within_limits(data: Any, *, is_default: bool = False) -> None:
    """`is_default` is for the default analysis, which fits many models."""
    if isinstance(data, JointReadings):
        for name in data:
            require_within_limits(data[name], is_default=is_default)
    elif isinstance(data, Lives) and len(data.entry) > MOST_LIFE_ROWS:
        raise InputError(
            f"{data.source} has {len(data.entry):,} rows of lives, and a posterior takes at most {MOST_LIFE_ROWS:,}. "
            "Round the times and give like units one row with a count, split the data with by=, or use a LifeModel's "
            "fit_mle, which has no such limit."
        )
    elif isinstance(data, Readings):
        counts, most = _counts(data), MOST_UNITS_BY_DEFAULT if is_default else MOST_UNITS
        if len(counts) > most:
            who = "the default analysis" if is_default else "a model"
            other = f", or name a model, which takes {MOST_UNITS:,}" * is_default
            raise InputError(
                f"{data.source} has {len(counts):,} units, and {who} takes at most {most:,}. Take a random sample of "
                f"them with data.select(units), or split them by product{other}."
            )
        if len(counts) * counts.max() > MOST_READINGS:
            raise InputError(
                f"{data.source} has {len(counts):,} units with up to {counts.max():,} readings (unit "
                f"{counts.idxmax()!r}), and the product of those may be at most {MOST_READINGS:,}. Keep fewer readings "
                "of the longest units, such as every tenth, or take a random sample of the units."
            )
