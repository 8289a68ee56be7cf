"""How stress speeds the trend's clock: by each stress's law, and by ways in which that law may be wrong."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesdeg.core.errors import InputError
from bayesdeg.core.prior import Prior
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.knowledge import StressConstant
from bayesdeg.laws.profile import Schedule
from bayesdeg.laws.stress_laws import PowerLaw, StressLaw
from bayesdeg.numerics.jit import Floats

_SLOPE_SD, _LEAST_SD = 5.0, 0.05  # of ln rate, over the tested range
_OTHER_LAW = 0.6  # puts the power and the exponential law each within one sd of the mean of the two
_SCORES = np.linspace(-6, 6, 49)


def known_slopes(constants: Mapping[StressConstant, Prior | float]) -> dict[str, list[float]]:
    """By stress, the slope of ln rate against its law's transform, at each normal score of the analyst's prior."""
    found = {}
    for constant, given in constants.items():
        values = given.quantile(ndtr(_SCORES)) if isinstance(given, Prior) else np.full(len(_SCORES), given)
        found[constant.column] = constant.slope(
            values.clip(1e-3) if constant.support.name == "POSITIVE" else values
        ).tolist()
    return found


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

    The slope of a stress that is `known` has the analyst's prior. If it was tested at one level, that is its only term.
    """

    laws: Mapping[str, Any]
    ranges: Mapping[str, Sequence[float]]  # the lowest and the highest tested level of each number
    in_doubt: Collection[str] = ()
    known: Mapping[str, Sequence[float]] = field(default_factory=dict)  # as `known_slopes` gives them

    @classmethod
    def of(
        cls, laws: Mapping[str, Any], tested: Sequence[Schedule], in_doubt: Collection[str], known: Mapping[str, Any]
    ) -> StressTerms:
        numbers = [name for name, law in laws.items() if not isinstance(law, Factor)]
        levels = {name: np.concatenate([one.stress[name] for one in tested]).astype(float) for name in numbers}
        ranges = {name: [float(own.min()), float(own.max())] for name, own in levels.items()}
        for name in (name for name, (low, high) in ranges.items() if low == high and name not in known):
            raise InputError(f"One level of {name} cannot show how the rate depends on it.")
        in_doubt = [name for name in in_doubt if name in ranges and ranges[name][0] > 0 and name not in known]
        return cls(laws, ranges, in_doubt, known)

    def span(self, name: str, transform: Any = None) -> float:
        """Of its law's transform over the tested range, or 1 for a single level."""
        return float(np.diff((transform or self.laws[name].transform)(np.array(self.ranges[name]))).item()) or 1.0

    def _scaled(self, name: str, transform: Any, levels: Floats) -> Floats:
        low, high = transform(np.array(self.ranges[name]))
        return (transform(levels) - (low + high) / 2) / self.span(name, transform)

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
            terms[name, "slope"] = z
            if np.ptp(self.ranges[name]):
                terms |= {(name, "bend"): z**2 - beyond**2 - 1 / 8, (name, "beyond"): beyond}
        return terms

    def matrix(self, schedule: Schedule) -> Floats:
        """Over (step, term)."""
        return np.array(list(self.at(schedule.stress).values())).reshape(-1, len(schedule.durations)).T

    @functools.cached_property
    def names(self) -> list[tuple[str, str]]:
        first = {name: np.array(self.ranges.get(name) or law.levels)[:1] for name, law in self.laws.items()}
        return list(self.at(first))

    def coefficients(self, parameters: Floats) -> Floats:
        """From parameters over (..., term), among which a known slope is the normal score of its prior."""
        found = np.array(parameters)
        for name, slopes in self.known.items():
            place = self.names.index((name, "slope"))
            found[..., place] = self.span(name) * np.interp(parameters[..., place], _SCORES, slopes)
        return found

    def parameters(self, coefficients: Floats) -> Floats:
        """Undo `coefficients`, as far as the priors plausibly reach."""
        found = np.array(coefficients)
        for name, slopes in self.known.items():
            place, is_open = self.names.index((name, "slope")), np.ptp(slopes) and np.ptp(self.ranges[name])
            found[place] = np.interp(found[place] / self.span(name), slopes, _SCORES).clip(-2, 2) if is_open else 0.0
        return found

    def prior_sds(self, parameters: Floats, doubt: float) -> Floats:
        """A law's errors are in proportion to its slope: `doubt` times it for the bend, and half that beyond.

        An analyst who knows a slope more closely than that vouches for the law as closely.
        """
        slopes, sds = dict(zip(self.names, np.abs(self.coefficients(parameters)), strict=True)), []
        for name, kind in self.names:
            if (name, "slope") not in slopes or kind == "slope":
                sds.append(1.0 if name in self.known else _SLOPE_SD)
                continue
            error = doubt * slopes[name, "slope"]
            if name in self.known:
                error = min(error, abs(self.span(name)) * np.ptp(np.interp([-1, 1], _SCORES, self.known[name])) / 2)
            sizes = {"bend": error, "beyond": error / 2, "other law": _OTHER_LAW * slopes[name, "slope"]}
            sds.append(max(sizes[kind], _LEAST_SD))
        return np.array(sds)
