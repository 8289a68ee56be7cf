"""Time scales Λ(t): the shape of the mean path at constant stress.

Each formula is written once, with NumPy functions, and so runs on arrays, on PyTensor variables and in Numba.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np


class TimeScale:
    """An increasing Λ(t) with Λ(0) = 0. To add one, subclass this and list it in `TIME_SCALES`."""

    formula: ClassVar[str]
    has_beta: ClassVar[bool] = True
    # A rate is per unit of time, so its prior and its starts apply to beta × the length of the test.
    beta_is_rate: ClassVar[bool] = False
    beta_prior: ClassVar[tuple[float, float]] = (1.0, 0.75)  # the median, and the sd of the logarithm
    beta_range: ClassVar[tuple[float, float]] = (0.02, 30.0)

    @staticmethod
    def value(t: Any, beta: Any) -> Any:
        raise NotImplementedError

    @staticmethod
    def inverse(value: Any, beta: Any) -> Any:
        raise NotImplementedError

    @staticmethod
    def time_derivative(t: float, beta: float, value: float) -> float:
        """dΛ/dt at t > 0, given Λ(t)."""
        raise NotImplementedError

    @staticmethod
    def beta_derivative(t: float, beta: float, value: float) -> float:
        """dΛ/dβ at t > 0, given Λ(t)."""
        raise NotImplementedError


class Power(TimeScale):
    formula = "t^beta"

    @staticmethod
    def value(t: Any, beta: Any) -> Any:
        return t**beta

    @staticmethod
    def inverse(value: Any, beta: Any) -> Any:
        return value ** (1 / beta)

    @staticmethod
    def time_derivative(t: float, beta: float, value: float) -> float:
        return beta * value / t

    @staticmethod
    def beta_derivative(t: float, beta: float, value: float) -> float:
        return value * np.log(t)


class Linear(TimeScale):
    formula = "t"
    has_beta = False

    @staticmethod
    def value(t: Any, beta: Any) -> Any:
        return t

    @staticmethod
    def inverse(value: Any, beta: Any) -> Any:
        return value

    @staticmethod
    def time_derivative(t: float, beta: float, value: float) -> float:
        return 1.0

    @staticmethod
    def beta_derivative(t: float, beta: float, value: float) -> float:
        return 0.0


class Exponential(TimeScale):
    formula = "exp(beta t) - 1"
    beta_is_rate = True
    beta_prior = (1.5, 1.25)
    beta_range = (1e-3, 100.0)

    @staticmethod
    def value(t: Any, beta: Any) -> Any:
        return np.expm1(beta * t)

    @staticmethod
    def inverse(value: Any, beta: Any) -> Any:
        return np.log1p(value) / beta

    @staticmethod
    def time_derivative(t: float, beta: float, value: float) -> float:
        return beta * (value + 1)

    @staticmethod
    def beta_derivative(t: float, beta: float, value: float) -> float:
        return t * (value + 1)


class Log(TimeScale):
    formula = "ln(1 + beta t)"
    beta_is_rate = True
    beta_prior = (10.0, 2.0)
    beta_range = (1e-3, 1e9)

    @staticmethod
    def value(t: Any, beta: Any) -> Any:
        return np.log1p(beta * t)

    @staticmethod
    def inverse(value: Any, beta: Any) -> Any:
        return np.expm1(value) / beta

    @staticmethod
    def time_derivative(t: float, beta: float, value: float) -> float:
        return beta / (1 + beta * t)

    @staticmethod
    def beta_derivative(t: float, beta: float, value: float) -> float:
        return t / (1 + beta * t)


TIME_SCALES: dict[str, type[TimeScale]] = {"power": Power, "linear": Linear, "exponential": Exponential, "log": Log}


def scale_code(name: str) -> int:
    """The number by which compiled code knows a time scale."""
    return list(TIME_SCALES).index(name)
