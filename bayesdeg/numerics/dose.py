"""The dose D(t) that a stress history gives, and its gradient: the two exposure rules, written once.

At constant stress D = e·Λ(t). After a change of stress, "equivalent_time" goes on from the time at which the new stress
would have given the same dose; "age" keeps the true time, so that dD = e·dΛ. On the linear scale both are the clock.
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np

from bayesdeg.laws.catalogue import scale_of
from bayesdeg.laws.time_scales import TIME_SCALES, Scale
from bayesdeg.laws.user_scale import UserScale
from bayesdeg.numerics.jit import Floats, Ints, jit, jit_inner
from bayesdeg.numerics.simd import inline
from bayesdeg.numerics.user_scale import BETA_DERIVATIVE, INVERSE, TIME_DERIVATIVE, VALUE, user_code, user_formula

_BY_CODE: dict[int, Scale] = dict(enumerate(TIME_SCALES.values()))


def scale_code(name: str) -> int:
    """The number by which compiled code knows a time scale."""
    if not isinstance(scale := scale_of(name), UserScale):
        return list(TIME_SCALES).index(name)
    _BY_CODE[code := user_code(scale.source)] = scale
    return code


def scale_with_code(code: int) -> Scale:
    return _BY_CODE[code]


def _choice(formula: str, which: int, code: int = 0) -> Any:
    """`pick(code, ...)`, which calls that formula of the time scale with that code."""
    paste, is_derivative = numba.njit(inline="always"), "derivative" in formula  # a line compiles sooner than a call
    if code == len(TIME_SCALES):
        if is_derivative:
            return lambda wanted, t, beta, value: user_formula(wanted, which, t, beta)
        return lambda wanted, x, beta: user_formula(wanted, which, x, beta)
    own, others = paste(getattr(_BY_CODE[code], formula)), paste(_choice(formula, which, code + 1))
    if is_derivative:
        return lambda wanted, t, beta, value: own(t, beta, value) if wanted == code else others(wanted, t, beta, value)
    return lambda wanted, x, beta: own(x, beta) if wanted == code else others(wanted, x, beta)


def _by_code(formula: str, which: int) -> Any:
    pick = _choice(formula, which)
    pick.__qualname__ = f"scale_{formula}"  # Numba links by name
    return inline(pick)


scale_value = _by_code("value", VALUE)
scale_inverse = _by_code("inverse", INVERSE)
scale_time_derivative = _by_code("time_derivative", TIME_DERIVATIVE)
scale_beta_derivative = _by_code("beta_derivative", BETA_DERIVATIVE)


@jit
def time_of_value(scale: int, value: float, beta: float) -> float:
    """`scale_inverse`, for Python to call."""
    return scale_inverse(scale, value, beta)


@jit_inner
def enter_step(scale: int, by_age: bool, beta: float, rate: float, time: float, dose: float) -> tuple[float, float]:
    """Return (base, origin), with which the dose is base + rate·Λ(origin + Δt) during a step that starts at `time`."""
    if by_age:
        return dose - rate * scale_value(scale, time, beta), time
    return 0.0, scale_inverse(scale, dose / rate, beta)


@jit
def cohort_doses(
    scale: int, by_age: bool, beta: float, log_rates: Floats, times: Floats, conditions: Ints, doses: Floats
) -> None:
    """Fill `doses` for one stress history, whose row j has `conditions[j]` over the interval up to `times[j]`.

    Its rows are D, and then D's derivatives in the dose at which the step began, in the log rate and in beta.
    """
    rate = base = origin = began = began_dose = origin_time_derivative = origin_beta_derivative = 0.0
    for j in range(len(times)):
        if j == 0 or conditions[j] != conditions[j - 1]:
            rate = math.exp(log_rates[conditions[j]])
            if j > 0:
                began, began_dose = times[j - 1], doses[0, j - 1]
                base, origin = enter_step(scale, by_age, beta, rate, began, began_dose)
                value = (began_dose - base) / rate
                origin_time_derivative = scale_time_derivative(scale, origin, beta, value)
                origin_beta_derivative = scale_beta_derivative(scale, origin, beta, value) if origin > 0 else 0.0
        clock = origin + (times[j] - began)
        if clock == 0:
            doses[0, j] = doses[1, j] = doses[2, j] = doses[3, j] = 0.0
            continue
        if clock == np.inf:  # the dose is already beyond what this step could ever give
            doses[0, j], doses[1, j], doses[2, j], doses[3, j] = began_dose, 1.0, 0.0, 0.0
            continue
        value = scale_value(scale, clock, beta)
        carry = 1.0
        if not by_age and origin > 0:
            carry = scale_time_derivative(scale, clock, beta, value) / origin_time_derivative
        doses[0, j] = base + rate * value
        doses[1, j] = carry
        doses[2, j] = doses[0, j] - carry * began_dose
        doses[3, j] = rate * (scale_beta_derivative(scale, clock, beta, value) - carry * origin_beta_derivative)


@inline
def rescale_doses(log_rates: Floats, times: Floats, conditions: Ints, first: int, rows: int, doses: Floats) -> bool:
    """Turn the `doses` of the history that ends before row `first` into those of the next, if that can be done.

    Both have that many rows. That needs the same times and a constant stress in each, as in most tests.
    """
    earlier, later = log_rates[conditions[first - 1]], log_rates[conditions[first]]
    for row in range(first, first + rows):
        is_steady = conditions[row] == conditions[first] and conditions[row - rows] == conditions[first - 1]
        if not (is_steady and times[row] == times[row - rows] and abs(earlier) < 100):
            return False
    ratio = math.exp(later - earlier)
    for j in range(rows):
        doses[0, j] = doses[2, j] = ratio * doses[0, j]
        doses[3, j] *= ratio
    return True


@inline
def pull_back_doses(conditions: Ints, doses: Floats, dose_gradient: Floats, log_rate_gradient: Floats) -> float:
    """Carry a gradient in the doses back to the log rates (added in place) and to beta (returned)."""
    beta_gradient = carried = 0.0
    for j in range(len(conditions) - 1, -1, -1):
        gradient = dose_gradient[j]
        if j + 1 < len(conditions) and conditions[j] != conditions[j + 1]:
            gradient, carried = gradient + carried, 0.0
        carried += gradient * doses[1, j]
        log_rate_gradient[conditions[j]] += gradient * doses[2, j]
        beta_gradient += gradient * doses[3, j]
    return beta_gradient
