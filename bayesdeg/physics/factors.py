"""How many times faster a test uses up life than service does."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesdeg.core.errors import InputError
from bayesdeg.core.estimates import reworded
from bayesdeg.families.life.family import LifeFamily
from bayesdeg.families.life.lifetime import ExactLifetime
from bayesdeg.laws.profile import Stress, describe_stress
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.intervals import tail_probabilities
from bayesdeg.results.protocol import Draws
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.results.setting import at_stress


def _log_pace(model: LifeFamily, draws: Draws, stress: Stress) -> Floats:
    """ln of the share of life used in unit time, averaged over a profile's steps."""
    lifetime = ExactLifetime(model, stress)
    durations = lifetime.schedule.durations
    shares = durations / durations.sum() if len(durations) > 1 else 1.0
    locations = lifetime.locations(draws)
    if not model.shape.is_logged:
        locations = np.log(np.maximum(locations, 1e-300))
    return np.logaddexp.reduce(np.log(shares) - locations, axis=1)


def acceleration_factor(
    result: Result, *, test: Stress, use: Stress, level: float = 0.9, threshold: float | None = None
) -> xr.Dataset:
    """How many times longer life is at one stress than at another.

    For a life or mechanism model it is the ratio of the lives' scales: of their means if they are normal, and of the
    time after any `t0`. For any other result it is the ratio of the median lives, as from `result.contrast(use, test)`.
    Where the spread depends on stress, other percentiles have other ratios.

    Parameters
    ----------
    result
        Any result. For a model with failure modes, pass `failure_modes(result).part(name)`.
    test, use
        The two stresses, each a dict or a `bd.Profile`.
    level
        The probability of the interval.
    threshold
        For a model of readings, the reading at which a unit has failed.

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper` of the life at `use` over the life at `test`.
    """
    if not isinstance(result, Result):
        raise InputError("acceleration_factor takes a result, such as model.fit(data).")
    attrs = {"interval": result.interval, "level": level, "test": describe_stress(test), "use": describe_stress(use)}
    if not isinstance(result.model, LifeFamily):
        found = result.contrast(use, test, threshold=threshold, level=level)
        return reworded(found.drop_vars("probability").assign_attrs(attrs), others={})
    if "" not in result.model.parts:
        raise InputError("Each failure mode has its own factor. Pass bd.physics.failure_modes(result).part(name).")

    def factors(draws: Draws) -> Floats:
        return np.exp(_log_pace(result.model, draws, test) - _log_pace(result.model, draws, use))

    spread = factors(result._draws)
    end = result._ends_of(spread[:, None], lambda draws, at: factors(draws)[:, None])
    lower, upper = (end(probability).item() for probability in tail_probabilities(level, "two"))
    estimate = np.median(spread if result._point is None else factors(result._point))
    found = xr.Dataset({"estimate": estimate, "lower": lower, "upper": upper}, attrs=attrs)
    subject, unit = f"life {at_stress(use, result.data)}", f"times that {at_stress(test, result.data)}"
    return result._worded(found, Question(stress=use), subject, unit=unit, setting="", row="factor")
