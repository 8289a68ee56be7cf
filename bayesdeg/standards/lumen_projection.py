"""The arithmetic of IES TM-21, as PNNL's calculator does it: one condition's projection, and one between conditions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdeg.core.errors import InputError
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.lumen_tables import NEAR_HOURS
from bayesdeg.readings.temperatures import to_kelvin

LEAST_ALPHA = 2e-6  # per hour
SAME_CELSIUS, SAME_MILLIAMPS = 1.5, 5.0
_LEAST_HOURS, _STEP_HOURS, _FITTED_HOURS = 6000, 1000, 5000


class LumenCondition(NamedTuple):
    """A case temperature and a drive current. One that the data do not give is None."""

    celsius: float | None
    milliamps: float | None

    def __str__(self) -> str:
        levels = ((self.celsius, "°C"), (self.milliamps, "mA"))
        return " and ".join(f"{level:.4g} {unit}" for level, unit in levels if level is not None)


@dataclass(frozen=True)
class Projection:
    """The mean flux B·exp(−αt), which may be quoted up to `cap` hours."""

    alpha: float
    B: float
    duration: float
    cap: float
    fitted_alpha: float = np.nan  # before it was raised to the least
    fitted_from: float = np.nan

    def flux(self, hours: ArrayLike) -> Floats:
        return self.B * np.exp(-self.alpha * np.asarray(hours, dtype=float))

    def hours_to(self, retained: float) -> float:
        return max(float(np.log(self.B / retained) / self.alpha), 0.0)


def project(means: pd.Series, samples: int) -> Projection:
    """From the mean flux of so many `samples`, by hours. An `InputError` says which rule refuses them."""
    hours, duration = means.index.to_numpy(float), float(means.index[-1])
    if duration < _LEAST_HOURS - NEAR_HOURS:
        raise InputError(f"The test ran for {duration:,.0f} h, and TM-21 needs 6,000.")
    if samples < 10:
        raise InputError(f"TM-21 needs 10 samples or more, and there {'is 1' if samples == 1 else f'are {samples}'}.")
    start = duration - _FITTED_HOURS if duration <= 2 * _FITTED_HOURS + NEAR_HOURS else duration / 2
    last_before = hours[hours <= start + NEAR_HOURS].max()
    hours = hours[hours >= max(last_before, _STEP_HOURS - NEAR_HOURS)]
    ends = np.r_[[last_before] * bool(hours[0] > max(start, _STEP_HOURS) + _STEP_HOURS), hours]
    if (gaps := np.diff(ends)).max() > _STEP_HOURS + NEAR_HOURS:
        before, after = ends[gaps.argmax() :][:2]
        raise InputError(f"The readings at {before:,.0f} and {after:,.0f} h are too far apart: TM-21 allows 1,048 h.")
    slope, intercept = np.polyfit(hours, np.log(means[hours]), 1)
    alpha = max(-float(slope), LEAST_ALPHA)
    initial = np.exp(intercept) if -slope >= LEAST_ALPHA else means.iloc[-1] * np.exp(alpha * duration)
    cap = (6 if samples >= 20 else 5.5) * duration
    return Projection(alpha, float(initial), duration, cap, -float(slope), float(hours[0]))


def _around(levels: Sequence[float | None], wanted: float | None, same: float, unit: str) -> list[float | None]:
    """The tested level that stands for the `wanted` one, or the two on either side of it."""
    if wanted is None:
        return [None]
    tested = sorted({level for level in levels if level is not None})
    if wanted > tested[-1] + same:
        raise InputError(f"{wanted:g} {unit} is above the highest level tested, {tested[-1]:.4g} {unit}")
    below = max((level for level in tested if level <= wanted + 1e-6), default=tested[0])
    return list(dict.fromkeys([below, min((level for level in tested if level >= wanted - 1e-6), default=below)]))


def corners_of(tested: Sequence[LumenCondition], use: LumenCondition) -> list[list[LumenCondition]]:
    """The tested conditions to interpolate between: one or two currents, at each of one or two temperatures."""

    def at(celsius: float | None) -> list[LumenCondition]:
        currents = [own.milliamps for own in tested if own.celsius == celsius]
        try:
            return [LumenCondition(celsius, one) for one in _around(currents, use.milliamps, SAME_MILLIAMPS, "mA")]
        except InputError as error:
            raise InputError(f"{f'At {celsius:.4g} °C, ' if celsius is not None else ''}{error}") from None

    try:
        temperatures = _around([own.celsius for own in tested], use.celsius, SAME_CELSIUS, "°C")
        try:
            return [at(celsius) for celsius in temperatures]
        except InputError:  # 85 °C need not wait for the currents at 105, if 84.8 °C was tested
            same = [one for one in temperatures if one and use.celsius and abs(one - use.celsius) <= SAME_CELSIUS]
            if not same:
                raise
            return [at(same[0])]
    except InputError as error:
        raise InputError(f"{error}, and TM-21 does not extrapolate. Ask for a lower level.") from None


def interpolate(
    projections: Mapping[LumenCondition, Projection], corners: list[list[LumenCondition]], use: LumenCondition
) -> Projection:
    """α and B are linear in the current. Then ln α is linear in 1/T, and B in T."""
    used = [projections[corner] for row in corners for corner in row]
    if len(used) == 1:
        return used[0]

    def between(wanted: float | None, levels: Sequence[float | None], values: Sequence[float]) -> float:
        return values[0] if len(values) == 1 else float(np.interp(wanted or 0, np.array(levels, dtype=float), values))

    alphas, initials = (
        [
            between(use.milliamps, [one.milliamps for one in row], [getattr(projections[one], name) for one in row])
            for row in corners
        ]
        for name in ("alpha", "B")
    )
    celsius = [row[0].celsius for row in corners]
    wanted, *inverses = (-1 / to_kelvin(level or 0, "C") for level in (use.celsius, *celsius))
    alpha = float(np.exp(between(wanted, inverses, np.log(alphas).tolist())))
    duration, cap = min(one.duration for one in used), min(one.cap for one in used)
    return Projection(alpha, between(use.celsius, celsius, initials), duration, cap)
