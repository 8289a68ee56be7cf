"""All that a result knows of its model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

from bayesdeg.errors import InputError, require_number
from bayesdeg.kernels.jit import Floats
from bayesdeg.laws.profile import Schedule, Stress

type Draws = Mapping[str, Floats]  # each parameter over the draws


class Lifetime(Protocol):
    """The life distribution at one threshold and stress, for any draws of the parameters."""

    schedule: Schedule
    attrs: dict[str, Any]  # how it is computed

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        """P(life <= t) over (draw, ascending time), and its absolute numerical error."""

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        """The life over (draw, ascending p), and its relative numerical error."""


class Predictor(Protocol):
    needs_threshold: ClassVar[bool]

    @property
    def parameter_names(self) -> tuple[str, ...]: ...

    @property
    def fixed(self) -> Mapping[str, float]: ...

    def to_spec(self) -> dict[str, Any]: ...

    def describe(self) -> str: ...

    def meanings(self) -> dict[str, str]:
        """Each parameter and derived quantity in words."""

    def derived(self, draws: Draws) -> dict[str, Floats]: ...

    def lifetime(self, draws: Draws, threshold: Any, stress: Stress, step: float | None) -> Lifetime:
        """`draws` serve to check the threshold against the start."""

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        """The mean and sd of a new unit's path over (draw, time)."""

    def replicates(self, fit: Any, **settings: Any) -> Any:
        """Refit an `MLEFit` to resampled data."""


def checked_threshold(model: Predictor, threshold: Any) -> float | None:
    if model.needs_threshold and threshold is None:
        raise InputError("This model needs a threshold: the reading at which a unit has failed.")
    if threshold is not None and not model.needs_threshold:
        raise InputError("This model is of failure times, so it takes no threshold.")
    return None if threshold is None else require_number("threshold", threshold)
