"""How many times faster a test uses up life than service does."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesdeg.core.errors import InputError
from bayesdeg.families.life.family import LifeFamily
from bayesdeg.laws.profile import Stress, describe_stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.protocol import Draws
from bayesdeg.results.result import Result


def _log_pace(model: LifeFamily, draws: Draws, stress: Stress) -> Floats:
    """ln of the share of life used in unit time, averaged over a profile's steps."""
    lifetime = model.lifetime(draws, model.threshold, stress, None)
    durations = lifetime.schedule.durations
    shares = durations / durations.sum() if len(durations) > 1 else 1.0
    return np.logaddexp.reduce(np.log(shares) - lifetime.locations(draws), axis=1)


def acceleration_factor(result: Result, *, test: Stress, use: Stress, level: float = 0.9) -> xr.Dataset:
    """The life at `use` over the life at `test`, for a life or mechanism model: `estimate`, `lower` and `upper`."""
    if not isinstance(result, Result) or not isinstance(result.model, LifeFamily):
        raise InputError("acceleration_factor takes a result of a life or mechanism model.")

    def factors(draws: Draws) -> Floats:
        return np.exp(_log_pace(result.model, draws, test) - _log_pace(result.model, draws, use))

    spread = factors(result._draws)
    lower, upper = np.quantile(spread, tail_probabilities(level, "two"))
    estimate = np.median(spread if result._point is None else factors(result._point))
    attrs = {"interval": result.interval, "level": level, "test": describe_stress(test), "use": describe_stress(use)}
    return xr.Dataset({"estimate": estimate, "lower": lower, "upper": upper}, attrs=attrs)
