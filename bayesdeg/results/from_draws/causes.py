"""Which way of failing ends the life."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesdeg.core.errors import InputError, require_positive
from bayesdeg.core.wording import as_given
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.from_draws.lives import attrs_of
from bayesdeg.results.intervals import percentile
from bayesdeg.results.protocol import first_failures
from bayesdeg.results.question import Question

if TYPE_CHECKING:
    from bayesdeg.results.result import Result

_NO_CHANCE = 1e-250


def first_shares(chances: Floats, centre: Floats) -> tuple[Floats, Floats] | None:
    """Each way's share of the failures: the estimate from `centre`, and one row for each draw under which any fail.

    Both hold the chances of failing first in each way, over (draw, way). None if nothing fails at the estimate.
    """
    if not centre.sum(axis=1).max() > _NO_CHANCE:
        return None
    failing = chances[chances.sum(axis=1) > _NO_CHANCE]
    return centre.sum(axis=0) / centre.sum(), failing / failing.sum(axis=1, keepdims=True)


def causes(result: Result, by: float | None, question: Question) -> xr.Dataset:
    (low, high), lifetime = question.tails, result._lifetime(question)
    if (by := require_positive("by", by)) is not None:
        lifetime.schedule.check_times(np.array([by]))
    end = lifetime.schedule.end if by is None else by
    named = first_failures(lifetime, result._draws, np.array([[end]]))
    chances = centre = np.column_stack(list(named.values()))
    if result._point is not None and len(chances) > 1:
        centre = np.column_stack(list(first_failures(lifetime, result._point, np.array([[end]])).values()))
    if (found := first_shares(chances, centre)) is None:
        raise InputError(f"No unit has any chance of failing by time {end:g}, so there is no cause to name.")
    estimate, shares = found
    rows = {
        "estimate": estimate,
        "lower": np.minimum(percentile(shares, low), estimate) * (low > 0),
        "upper": np.maximum(percentile(shares, high), estimate) if high < 1 else np.ones_like(estimate),
    }
    attrs = attrs_of(result, question, lifetime) | {"level": question.level, "side": question.side}
    attrs |= {} if by is None else {"by": by}
    shares_by_cause = xr.Dataset({key: ("cause", row) for key, row in rows.items()}, {"cause": list(named)}, attrs)
    failures = "failures" if by is None else f"failures before {as_given(by)} {result._time_unit}"
    words = {"each": f"the share that “{{}}” causes of the {failures}", "axis": "cause", "is_share": True}
    return result._worded(shares_by_cause, question, f"each cause's share of the {failures}", **words)
