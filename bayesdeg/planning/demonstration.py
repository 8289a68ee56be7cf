"""`demonstration_test`: the units, or the length of test, that show a reliability with some confidence."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesdeg.core import shortcuts
from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.errors import (
    InputError,
    require_count,
    require_fraction,
    require_positive,
)
from bayesdeg.core.wording import number
from bayesdeg.laws.profile import Stress
from bayesdeg.planning.planning_values import single_model
from bayesdeg.results.result import Result

_MOST_UNITS = 10**9


@dataclass(frozen=True, kw_only=True, repr=False)
class Demonstration(Shown):
    """What `bd.demonstration_test` returns.

    Attributes
    ----------
    units
        How many to test.
    length
        How long to test each, as a multiple of the required life.
    failures
        The test is passed with at most this many.
    achieved
        The confidence that passing gives. It is above the one asked for if the units were rounded up.
    chance_of_passing
        Under the result that was given, or None.
    """

    units: int
    length: float
    failures: int
    reliability: float
    confidence: float
    shape: float | None
    acceleration: float
    life: float | None
    chance_of_passing: float | None
    notes: tuple[str, ...]

    @property
    def duration(self) -> float | None:
        """The length in the unit of the required `life`, if that was given."""
        return None if self.life is None else self.length * self.life

    @property
    def achieved(self) -> float:
        return 1 - float(self.passes(self.reliability))

    def passes(self, reliability: ArrayLike) -> Any:
        """The chance of passing, if this is the true `reliability` at the required life and the shape is right."""
        with np.errstate(divide="ignore"):
            hazard = -np.log(reliability) * (self.length * self.acceleration) ** (self.shape or 1)
        return _passes(self.failures, self.units, -np.expm1(-hazard))

    def describe(self) -> str:
        """The test in words."""
        length = f"{number(self.length)} times the required life"
        length = length if self.duration is None else f"{number(self.duration)} ({length})"
        harder = f", under an acceleration of {number(self.acceleration)}" * (self.acceleration != 1)
        outcome = f"at most {self.failures} fail{'s' * (self.failures == 1)}" if self.failures else "none fails"
        text = (
            f"Test {self.units:,} unit{'s' * (self.units > 1)} for {length}{harder}. If {outcome}, a reliability of "
            f"{self.reliability:.10g} is shown with {100 * self.achieved:.4g}% confidence."
        )
        chance = self.chance_of_passing
        return text if chance is None else f"{text} By what is known so far, the chance of passing is {chance:.0%}."

    def plot(self, ax: Any = None) -> Any:
        """Plot the chance of passing against the true reliability, on `ax` or on new axes."""
        return shortcuts.plot("demonstration", self, ax=ax)

    def report(self, path: Any) -> Any:
        """Write the test as one HTML file at `path`, and return that."""
        return shortcuts.write_brief(self, path)

    def _parts(self, is_wide: bool) -> Parts:
        return [self.describe(), *noted(self.notes)]


def _passes(failures: int, units: int, chance: Any) -> Any:
    """P(at most `failures` of the `units` fail)."""
    return special.betaincc(failures + 1, units - failures, chance)


def demonstration_test(
    *,
    reliability: float,
    confidence: float,
    shape: float | None = None,
    units: int | None = None,
    length: float | None = None,
    failures: int = 0,
    acceleration: float | None = None,
    life: float | None = None,
    result: Result | None = None,
    stress: Mapping[str, Any] | None = None,
    test_stress: Mapping[str, Any] | None = None,
    threshold: float | None = None,
) -> Demonstration:
    """Find how many units, or how long a test, will show a reliability at the required life.

    Lives are taken as Weibull with a known shape, as in Meeker and Escobar's minimum-sample-size plans.

    Parameters
    ----------
    reliability
        The share of units that must outlast the required life, such as 0.9.
    confidence
        The confidence with which that is to be shown, such as 0.95.
    shape
        The Weibull shape. It is not needed for a test of exactly one life, or if there is a `result`.
    units, length
        Give one, and the other is found. The length is a multiple of the required life, and is 1 if neither is given.
    failures
        How many may fail in a test that is passed.
    acceleration
        How many times faster life is used up in the test than in use.
    life
        The required life, in any unit of time, or in that of the `result`.
    result
        A posterior, or any other result, from which to give the chance of passing. It needs `life`.
    stress, test_stress
        For the `result`: the stress in use, and in the test if that differs. They give the default `acceleration`.
    threshold
        For a `result` of readings: the one at which a unit has failed.

    Returns
    -------
    Demonstration
        With `.units`, `.length` and, given a result, `.chance_of_passing`.

    Examples
    --------
    >>> round(bd.demonstration_test(reliability=0.9, confidence=0.99, shape=2, units=5).length, 2)
    2.96
    """
    reliability, confidence = require_fraction("reliability", reliability), require_fraction("confidence", confidence)
    failures, notes = require_count("failures", failures, least=0), list[str]()
    shape, length, life = (
        require_positive("shape", shape),
        require_positive("length", length),
        require_positive("life", life),
    )
    acceleration = require_positive("acceleration", acceleration)
    if units is not None and length is not None:
        raise InputError("Give units or length, and not both: the other is the answer.")
    if result is None and not (stress is None and test_stress is None and threshold is None):
        raise InputError("A stress or a threshold needs a result to interpret it. Without one, give the acceleration.")
    if result is not None:
        if life is None:
            raise InputError("The chance of passing needs the required life. Give life, in the result's unit of time.")
        single_model(result)
        asked = [1 - reliability, 1 - reliability**4]
        in_use, in_test = (_lives(result, asked, threshold, at) for at in (stress, test_stress or stress))
        if shape is None:
            shape = math.log(4) / math.log(in_use[1] / in_use[0])
            notes.append(f"The shape, {shape:.3g}, is the result's Weibull slope near the required reliability.")
        if acceleration is None and test_stress:
            acceleration = float(in_use[0] / in_test[0])
            notes.append("The acceleration is the result's estimate. The confidence does not allow for its error.")
    acceleration = acceleration or 1.0
    if shape is None and (units is not None or not math.isclose((length or 1.0) * acceleration, 1)):
        raise InputError(
            "Trading length against units needs the Weibull shape. Give one known from earlier tests, such as shape=2."
        )

    hazard, power = -math.log(reliability), shape or 1.0
    if units is None:
        length = length or 1 / acceleration
        with np.errstate(over="ignore"):
            chance = -np.expm1(-hazard * np.float64(length * acceleration) ** power)
        units = _fewest_units(failures, float(chance), confidence)
    else:
        if require_count("units", units) <= failures:
            raise InputError(f"A test of {units} units with {failures} failures allowed cannot fail. Use more units.")
        chance = special.betaincinv(failures + 1, units - failures, confidence)
        length = float((-np.log1p(-chance) / hazard) ** (1 / power) / acceleration)
    if not math.isclose(lives := length * acceleration, 1):
        notes.append(
            f"The test stands for {lives:.3g} required lives, and so rests on the shape. If the true shape is "
            f"{'larger' if lives < 1 else 'smaller'} than {power:.3g}, passing shows less than is claimed."
        )
    passing = None
    if result is not None and life is not None:
        # Under a known acceleration with no stress for it, the test is so much longer in use.
        time, at = (length * life, test_stress) if test_stress else (lives * life, stress)
        passing = _chance_of_passing(result, failures, units, time, threshold, at)
    return Demonstration(
        units=int(units),
        length=length,
        failures=failures,
        reliability=reliability,
        confidence=confidence,
        shape=shape,
        acceleration=acceleration,
        life=life,
        chance_of_passing=passing,
        notes=tuple(notes),
    )


def _fewest_units(failures: int, chance: float, confidence: float) -> int:
    too_few, enough = failures, _MOST_UNITS
    if _passes(failures, enough, chance) > 1 - confidence:
        raise InputError(f"So short a test would need more than {_MOST_UNITS:,} units. Test for longer.")
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        is_enough = _passes(failures, middle, chance) <= (1 - confidence) * (1 + 1e-10)
        too_few, enough = (too_few, middle) if is_enough else (middle, enough)
    return enough


def _lives(result: Result, p: list[float], threshold: float | None, stress: Stress) -> np.ndarray:
    lives = result.life(p, threshold=threshold, stress=stress)["estimate"].to_numpy()
    if not 0 < lives[0] < lives[1] < np.inf:
        raise InputError(
            f"By this result, the lives at which {p[0]:.3g} and {p[1]:.3g} of the units have failed are {lives[0]:g} "
            f"and {lives[1]:g}, which no Weibull distribution describes. Check the threshold and the stress."
        )
    return lives


def _chance_of_passing(
    result: Result, failures: int, units: int, time: float, threshold: float | None, stress: Stress
) -> float:
    draws = result._draws
    failed = result.model.lifetime(draws, threshold, stress, None).failure(draws, np.array([time]))[0]
    return float(_passes(failures, units, failed.clip(0, 1)).mean())
