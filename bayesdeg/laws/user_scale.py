"""A user's time scale, completed from its value alone."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bayesdeg.core.errors import InputError
from bayesdeg.core.space import Support
from bayesdeg.laws import derivatives
from bayesdeg.laws.time_scales import Scale, TimeScale

_functions = functools.cache(derivatives.functions)
_TIMES = np.geomspace(0.01, 1, 9)


class UserScale(Scale):
    """It holds source code, not the user's class: workers need nothing else, and a later edit changes nothing."""

    def __init__(self, scale: TimeScale, name: str) -> None:
        self.name, self.formula = name, str(vars(type(scale)).get("formula", f"{name}(t)"))
        if type(scale).value is TimeScale.value:
            raise InputError(f"The time scale {name} needs a method value(self, t, beta).")
        try:
            self.source, self.has_beta = derivatives.trace(scale.value)
        except (InputError, TypeError, AttributeError) as error:
            raise InputError(f"In value(t, beta) of the time scale {name}: {error}") from error
        if self.has_beta:
            self._place_beta(scale)
        self._check_shape()

    def _place_beta(self, scale: TimeScale) -> None:
        """beta is a rate or a time if changing the unit of time with it leaves the shape as it was."""
        for power in (-1, 1):
            ratios = self.value(3 * _TIMES, 0.7 * 3.0**power) / self.value(_TIMES, 0.7)
            if np.ptp(ratios) < 1e-9 * ratios[0] and np.ptp(self.value(_TIMES, 2.0) / self.value(_TIMES, 0.7)) > 1e-9:
                self.beta_time_power = power
        if getattr(scale, "beta_is_rate", False):
            self.beta_time_power = -1
        if self.beta_time_power:
            self.beta_prior, self.beta_range = (1.5**-self.beta_time_power, 1.5), (1e-4, 1e4)
        if hasattr(scale, "beta_prior"):
            if np.shape(scale.beta_prior) != (2,):
                raise InputError(f"beta_prior of {self.name} must be a median and the sd of the logarithm.")
            median, sd = (Support.POSITIVE.check(f"beta_prior of {self.name}", each) for each in scale.beta_prior)
            low, high = self.beta_range
            self.beta_prior = median, sd
            self.beta_range = min(low, median * np.exp(-5 * sd)), max(high, median * np.exp(5 * sd))

    def _check_shape(self) -> None:
        times = np.r_[0.0, _TIMES] if self.beta_time_power else np.r_[0.0, np.geomspace(0.01, 1000, 16)]
        beta = self.beta_prior[0]
        values = self.value(times, beta) + 0 * times
        rises = (values[1:] >= values[:-1] * (1 - 1e-12)) | np.isnan(values[1:]) & (times[1:] > 1)
        if not (abs(values[0]) <= 1e-12 * np.nanmax(values[:8], initial=0) and rises[1:].all() and (values > 0).any()):
            at = 0 if values[0] != 0 else 1 + np.argmin(rises)
            raise InputError(
                f"A time scale must rise from 0 at t = 0, but at beta = {beta:g} {self.name} is {values[at]:g} at "
                f"t = {times[at]:g}. For paths that fall, keep it rising: the model's direction gives the sign."
            )

    def _call(self, index: int, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # Python's own floats would raise on overflow
            return _functions(self.source)[index](*(np.float64(x) if type(x) in (int, float) else x for x in arguments))

    def value(self, t: Any, beta: Any) -> Any:
        return self._call(0, t, beta)

    def time_derivative(self, t: Any, beta: Any, value: Any) -> Any:
        return self._call(1, t, beta, value)
