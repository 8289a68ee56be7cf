"""Time scales Λ(t): the shape of the mean path at constant stress.

Each formula is written once, with NumPy functions, and so runs on arrays, on PyTensor variables and in Numba.
"""

from __future__ import annotations

from typing import Any

import numpy as np


class TimeScale:
    """The base of a time scale of your own: a Λ(t) that rises from Λ(0) = 0, and that may level off.

    Write `value` with arithmetic and NumPy's functions. Its derivatives and its inverse are worked out for you. Give
    the class to a model as its time scale, and to `bd.register` so that results can be saved and loaded.

    Attributes
    ----------
    name : str
        What models and saved files call it. By default it is the name of the class.
    formula : str
        Optional: Λ as text, for summaries.
    beta_is_rate : bool
        Optional: true if beta is per unit of time. This is found out if beta only stretches time, as in `beta * t`
        or `t / beta`.
    beta_prior : (float, float)
        Optional: the median of beta's lognormal prior, and the sd of its logarithm. If beta is a rate or a time, the
        length of the test is the unit of time here.

    Examples
    --------
    >>> @bd.register
    ... class Hyperbolic(bd.TimeScale):
    ...     def value(self, t, beta):
    ...         return t / (t + beta)
    """

    name: str
    formula: str
    beta_is_rate: bool
    beta_prior: tuple[float, float]

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def value(self, t: Any, beta: Any) -> Any:
        """Λ at the time `t`, in the unit of the readings' times. `beta` is positive, and need not be used."""
        raise NotImplementedError


class Scale(TimeScale):
    """A time scale with all that the models need of it. The derivatives are at t > 0, given Λ(t) as `value`."""

    has_beta = True
    beta_time_power = 0  # beta's unit is this power of the unit of time
    beta_prior = (1.0, 0.75)  # these two are in units of the length of the test
    beta_range = (0.02, 30.0)

    inverse: Any  # (value, beta): infinite for a value that Λ never reaches
    time_derivative: Any  # (t, beta, value)
    beta_derivative: Any


class Power(Scale):
    name, formula = "power", "t^beta"
    value = staticmethod(lambda t, beta: t**beta)
    inverse = staticmethod(lambda value, beta: value ** (1 / beta))
    time_derivative = staticmethod(lambda t, beta, value: beta * value / t)
    beta_derivative = staticmethod(lambda t, beta, value: value * np.log(t))


class Linear(Scale):
    name, formula, has_beta = "linear", "t", False
    value = staticmethod(lambda t, beta: t)
    inverse = staticmethod(lambda value, beta: value)
    time_derivative = staticmethod(lambda t, beta, value: 1.0)
    beta_derivative = staticmethod(lambda t, beta, value: 0.0)


class Exponential(Scale):
    name, formula = "exponential", "exp(beta t) - 1"
    beta_time_power, beta_prior, beta_range = -1, (1.5, 1.25), (1e-3, 100.0)
    value = staticmethod(lambda t, beta: np.expm1(beta * t))
    inverse = staticmethod(lambda value, beta: np.log1p(value) / beta)
    time_derivative = staticmethod(lambda t, beta, value: beta * (value + 1))
    beta_derivative = staticmethod(lambda t, beta, value: t * (value + 1))


class Log(Scale):
    name, formula = "log", "ln(1 + beta t)"
    beta_time_power, beta_prior, beta_range = -1, (10.0, 2.0), (1e-3, 1e9)
    value = staticmethod(lambda t, beta: np.log1p(beta * t))
    inverse = staticmethod(lambda value, beta: np.expm1(value) / beta)
    time_derivative = staticmethod(lambda t, beta, value: beta / (1 + beta * t))
    beta_derivative = staticmethod(lambda t, beta, value: t / (1 + beta * t))


class Saturating(Scale):
    name, formula = "saturating", "1 - exp(-beta t)"
    beta_time_power, beta_prior, beta_range = -1, (1.5, 1.25), (1e-3, 1e3)
    value = staticmethod(lambda t, beta: -np.expm1(-beta * t))
    inverse = staticmethod(lambda value, beta: -np.log1p(-value) / beta if value < 1 else np.inf)
    time_derivative = staticmethod(lambda t, beta, value: beta * np.exp(-beta * t))
    beta_derivative = staticmethod(lambda t, beta, value: t * np.exp(-beta * t))


# Compiled code knows each by its place here.
TIME_SCALES: dict[str, Scale] = {scale.name: scale() for scale in (Power, Linear, Exponential, Log, Saturating)}
POWER, LINEAR, EXPONENTIAL, LOG, SATURATING = range(len(TIME_SCALES))
