"""A user's time scale. The user writes its value; its derivatives and the unit of beta are worked out here."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesdeg.core.errors import InputError
from bayesdeg.core.space import Support
from bayesdeg.laws.time_scales import Scale, TimeScale
from bayesdeg.tracer.derivatives import derivative
from bayesdeg.tracer.graph import ExpressionGraph, MissingOperation, depends_on
from bayesdeg.tracer.source import block, functions, statements

_functions = functools.cache(functions)
_TIMES = np.geomspace(0.01, 1, 9)
_AVAILABLE = (
    "absolute, arcsinh, arctan, cbrt, cosh, exp, exp2, expit, expm1, hypot, log, log10, log1p, log2, logaddexp, "
    "maximum, minimum, reciprocal, sinh, sqrt, square, tanh, where"
)


class _ScaleGraph(ExpressionGraph):
    """Its primitives are those that SIMD values have (`numerics.simd`)."""

    primitives = (
        "add", "subtract", "multiply", "divide", "power", "where", "exp", "expm1", "log", "log1p", "sqrt", "arctan",
    )  # fmt: skip


def trace(formula: Callable[[Any, Any], Any]) -> tuple[str, bool]:
    """Source code for Λ(t, beta) and its derivatives in t and in beta; and whether Λ depends on beta.

    The user's helper functions and constants are folded in, so the same source always means the same formula.
    """
    graph = _ScaleGraph()
    t, beta = graph.variable(), graph.variable()
    value, names = graph.wrap(formula(t, beta)), {t: "t", beta: "beta"}
    source = block("def value(t, beta)", statements([value], names))
    for name, variable in (("time_derivative", t), ("beta_derivative", beta)):
        source += block(f"def {name}(t, beta)", statements([derivative(value, variable)], names))
    return "\n".join(source), depends_on([value], [beta])


class UserScale(Scale):
    """It holds traced source code, so workers need not import the user's class, and editing that changes nothing."""

    def __init__(self, scale: TimeScale, name: str) -> None:
        self.name, self.formula = name, str(vars(type(scale)).get("formula", f"{name}(t)"))
        if type(scale).value is TimeScale.value:
            raise InputError(f"The time scale {name} needs a method value(self, t, beta).")
        try:
            self.source, self.has_beta = trace(scale.value)
        except MissingOperation as error:
            raise InputError(
                f"In value(t, beta) of the time scale {name}: {error.name} is not available. It may use + - * / **, "
                f"comparisons and these: {_AVAILABLE}."
            ) from error
        except (InputError, TypeError, AttributeError) as error:
            raise InputError(f"In value(t, beta) of the time scale {name}: {error}") from error
        if self.has_beta:
            self._place_beta(scale)
        self._check_shape()

    def _place_beta(self, scale: TimeScale) -> None:
        """Set beta's unit and prior. It is a rate if Λ(3t, beta / 3) ∝ Λ(t, beta), and a time if Λ(3t, 3 beta) is."""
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

    def _call(self, name: str, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # Python's own floats would raise on overflow
            return _functions(self.source)[name](*(np.float64(x) if type(x) in (int, float) else x for x in arguments))

    def value(self, t: Any, beta: Any) -> Any:
        return self._call("value", t, beta)

    def time_derivative(self, t: Any, beta: Any, value: Any) -> Any:
        return self._call("time_derivative", t, beta)
