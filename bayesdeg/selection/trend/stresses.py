"""How stress speeds the trend's clock: by each stress's law, and by ways in which that law may be wrong."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.laws.factor import Factor
from bayesdeg.laws.profile import Schedule
from bayesdeg.laws.stress_laws import PowerLaw, StressLaw
from bayesdeg.numerics.jit import Floats

_SLOPE_SD, _LEAST_SD = 5.0, 0.05  # of ln rate, over the tested range
_OTHER_LAW = 0.6  # puts the power and the exponential law each within one sd of the mean of the two


def is_one_slope(laws: Mapping[str, StressLaw]) -> bool:
    """Whether each law is a factor, or a straight line in a transform of its own stress, known without error."""
    return all(
        isinstance(law, Factor)
        or (type(law).log_rate is StressLaw.log_rate and type(law).weight is StressLaw.weight and law.error_sd is None)
        for law in laws.values()
    )


@dataclass(frozen=True)
class StressTerms:
    """ln rate is a sum of terms, each a coefficient times a function of one stress.

    A factor has a term for each level but the first. A number has its law's transform z, which runs from −½ to ½ over
    the tested range; a `bend`, z², continued by its tangents; and the part of z that is `beyond` that range. If its
    law is `in_doubt`, z is the mean of those of the power and exponential laws, and `other law` is their difference.
    """

    laws: Mapping[str, Any]
    ranges: Mapping[str, Sequence[float]]  # the lowest and the highest tested level of each number
    in_doubt: Collection[str] = ()

    @classmethod
    def of(cls, laws: Mapping[str, Any], tested: Sequence[Schedule], in_doubt: Collection[str]) -> StressTerms:
        numbers = [name for name, law in laws.items() if not isinstance(law, Factor)]
        levels = {name: np.concatenate([one.stress[name] for one in tested]).astype(float) for name in numbers}
        ranges = {name: [float(own.min()), float(own.max())] for name, own in levels.items()}
        return cls(laws, ranges, [name for name in in_doubt if name in ranges and ranges[name][0] > 0])

    def _scaled(self, name: str, transform: Any, levels: Floats) -> Floats:
        low, high = transform(np.array(self.ranges[name]))
        return (transform(levels) - low) / (high - low) - 0.5

    def at(self, stress: Mapping[str, Any]) -> dict[tuple[str, str], Floats]:
        """Each term over the steps of a stress, by its stress and its kind."""
        terms: dict[tuple[str, str], Any] = {}
        for name, law in self.laws.items():
            if isinstance(law, Factor):
                codes = law.codes(name, stress[name])
                terms |= {(name, f"level {k}"): 1.0 * (codes == k) for k in range(1, len(law.levels or ()))}
                continue
            law.check_values(name, levels := np.asarray(stress[name], dtype=float))
            z = self._scaled(name, law.transform, levels)
            if name in self.in_doubt:
                PowerLaw().check_values(name, levels)
                power, exponential = (self._scaled(name, g, levels) for g in (np.log, np.asarray))
                z, terms[name, "other law"] = (power + exponential) / 2, exponential - power
            beyond = z - z.clip(-0.5, 0.5)
            terms |= {(name, "slope"): z, (name, "bend"): z**2 - beyond**2 - 1 / 8, (name, "beyond"): beyond}
        return terms

    def matrix(self, schedule: Schedule) -> Floats:
        """Over (step, term)."""
        return np.array(list(self.at(schedule.stress).values())).reshape(-1, len(schedule.durations)).T

    @property
    def names(self) -> list[tuple[str, str]]:
        first = {name: np.array(self.ranges.get(name) or law.levels)[:1] for name, law in self.laws.items()}
        return list(self.at(first))

    def prior_sds(self, coefficients: Floats, doubt: float) -> Floats:
        """A law's errors are in proportion to its slope: `doubt` times it for the bend, and half that beyond."""
        slopes = dict(zip(names := self.names, np.abs(coefficients), strict=True))
        shares = {"bend": doubt, "beyond": doubt / 2, "other law": _OTHER_LAW}
        return np.array(
            [
                max(shares[kind] * slopes[name, "slope"], _LEAST_SD) if kind in shares else _SLOPE_SD
                for name, kind in names
            ]
        )
