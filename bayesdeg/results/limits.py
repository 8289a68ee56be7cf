"""What a threshold can be: a number, two limits, or one of those for each characteristic."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.core.errors import InputError, require_number
from bayesdeg.core.frozen import FrozenDict


@dataclass(frozen=True)
class Limits:
    """A threshold on either side: a unit has failed once its path reaches `lower` or `upper`.

    As text, in TOML or after `--threshold`, it is "95..105".

    Parameters
    ----------
    lower, upper
        In the unit of the readings. One of them may be left out.

    Examples
    --------
    >>> drift = bd.CurveModel("100 + k * t", varying=["k"]).at({"k": 0, "sd_k": 0.01, "sigma_eps": 0.1})
    >>> round(drift.life(0.1, threshold=bd.Limits(95, 105))["estimate"].item(), -1)
    300.0
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        given = {key: require_number(f"The {key} limit", own) for key, own in vars(self).items() if own is not None}
        if not given:
            raise InputError("Limits needs a lower limit, an upper one, or both.")
        if len(given) == 2 and given["lower"] >= given["upper"]:
            raise InputError(f"The lower limit, {self.lower:g}, must lie below the upper one, {self.upper:g}.")
        self.__dict__.update(given)

    def __str__(self) -> str:
        return "..".join("" if end is None else repr(end).removesuffix(".0") for end in (self.lower, self.upper))


type Threshold = float | Limits | Mapping[str, float | Limits] | None


def as_threshold(given: Any) -> Any:
    """With text such as "95..105" as `Limits`, and a table made hashable. A model checks the rest."""
    if isinstance(given, Mapping):
        return FrozenDict({name: as_threshold(own) for name, own in given.items()})
    if isinstance(given, tuple | list) and len(given) == 2:
        raise InputError(f"For a lower and an upper limit, give threshold=bd.Limits{tuple(given)!r}.")
    if not (isinstance(given, str) and ".." in given):
        return given
    try:
        ends = [float(end) if end.strip() else None for end in given.split("..", 1)]
    except ValueError:
        raise InputError(f"Two limits are written as in 95..105, not {given!r}.") from None
    return Limits(*ends)


def by_characteristic(threshold: Any) -> Mapping[str, Any]:
    """The threshold of each characteristic that has one. A model's only characteristic is named ""."""
    return threshold if isinstance(threshold, Mapping) else {} if threshold is None else {"": threshold}


def threshold_spec(threshold: Any) -> Any:
    """The inverse of `as_threshold`, for TOML and JSON."""
    if isinstance(threshold, Mapping):
        return {name: threshold_spec(own) for name, own in threshold.items()}
    return str(threshold) if isinstance(threshold, Limits) else threshold


def levels_of(threshold: float | Limits) -> list[float]:
    ends = (threshold.lower, threshold.upper) if isinstance(threshold, Limits) else (threshold,)
    return [end for end in ends if end is not None]


def describe_threshold(threshold: Any) -> str:
    """Such as "wear = 6 or level = 95 or 105"."""
    if isinstance(threshold, Mapping):
        return " or ".join(f"{name} = {describe_threshold(own)}" for name, own in threshold.items())
    return " or ".join(f"{level:g}" for level in levels_of(threshold))


def sides_of(threshold: float | Limits, start: float) -> list[tuple[int, float]]:
    """Each limit after its sign: 1 if a path from `start` rises to it, and -1 if it falls."""
    if not isinstance(threshold, Limits):
        return [(1 if threshold > start else -1, threshold)]
    sides = [(sign, end) for sign, end in ((-1, threshold.lower), (1, threshold.upper)) if end is not None]
    if any(sign * (end - start) <= 0 for sign, end in sides):
        raise InputError(
            f"The paths begin at {start:.6g}, which is not within the limits {threshold}. Give them in the units of "
            "the readings, as levels and not changes."
        )
    return sides


def beyond(values: Any, threshold: float | Limits, start: float) -> Any:
    """How far each value is past the limit that is nearest to it; negative if it is short of that."""
    return np.max([sign * (np.asarray(values) - end) for sign, end in sides_of(threshold, start)], axis=0)
