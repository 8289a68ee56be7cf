"""Predictions for one lot, under a model in which lots differ."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from bayesdeg.core.draws import count_of
from bayesdeg.core.errors import ModelWarning
from bayesdeg.core.estimates import reworded
from bayesdeg.results.protocol import Trait

if TYPE_CHECKING:
    from bayesdeg.results.result import Result


def by_lot[F: Callable[..., xr.Dataset]](question: F) -> F:
    """Decorate a method of `Result` so that it handles its `lot` argument.

    With a lot, the answer is for that lot. Without, the estimate is for a unit from a future lot, averaged over lots.
    The interval is for the value within one future lot, so it holds the variation between lots as well as the
    uncertainty of the parameters.
    """

    @functools.wraps(question)
    def asked(result: Result, *points: Any, lot: str | None = None, **options: Any) -> xr.Dataset:
        if lot is not None:
            return question(result._in_lot(lot), *points, **options).assign_attrs(lot=str(lot))
        answer = question(result, *points, **options)
        if Trait.LOTS not in result.model.traits or count_of(result._draws) == 1:
            return answer
        with warnings.catch_warnings(action="ignore", category=ModelWarning):  # the call above gave them
            own = question(result._in_lot(None), *points, **options)
        if own.attrs["side"] == "two" or own.attrs["level"] >= 0.5:
            own = own.assign(
                lower=np.minimum(own["lower"], answer["estimate"]), upper=np.maximum(own["upper"], answer["estimate"])
            )
        return reworded(own.assign(estimate=answer["estimate"]).assign_attrs(answer.attrs, lot="a new one"))

    return cast(F, asked)
