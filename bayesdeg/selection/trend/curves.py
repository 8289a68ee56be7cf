"""The curves that a trend may follow. Each gives the change at the dose u, which is 1 where the test went furthest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.numerics.jit import Floats

MOST_PARAMETERS = 3


@dataclass(frozen=True)
class TrendCurve:
    """Saved answers name these, so a curve's formula must never change."""

    change: Callable[..., Any]  # of u and its parameters
    priors: tuple[tuple[float, float], ...] = ()  # each parameter's mean and sd
    exponent: float = 1.0  # of the power of time that it is most like, for a first guess
    may_decay: bool = False  # it is also tried for the logarithm of a value that goes towards zero


def _ratio(form: Callable[[Any], Any], sign: int = 1) -> Callable[..., Any]:
    return lambda u, log_rate: form(np.minimum(sign * np.exp(log_rate) * u, 1e300)) / form(sign * np.exp(log_rate))


def _root_linear(u: Floats, log_odds: Any) -> Floats:
    return (np.exp(log_odds) * np.sqrt(u) + u) / (1 + np.exp(log_odds))


def _knee(u: Floats, log_odds: Any, log_early: Any, log_late: Any) -> Floats:
    return (u ** np.exp(log_early) + np.exp(log_odds) * u ** (1 + np.exp(log_late))) / (1 + np.exp(log_odds))


def _settling(u: Floats, early_change: Any, log_rate: Any) -> Floats:
    return u - early_change * np.expm1(-np.exp(log_rate) * u)


CURVES = {
    "linear": TrendCurve(lambda u: u, may_decay=True),
    "root": TrendCurve(np.sqrt, exponent=0.5, may_decay=True),
    "power": TrendCurve(lambda u, log_b: u ** np.exp(log_b), ((-0.3, 0.6),), 0.75, may_decay=True),
    "log": TrendCurve(_ratio(np.log1p), ((1.5, 1.5),), 0.5, may_decay=True),
    "root and linear": TrendCurve(_root_linear, ((0.0, 1.5),), 0.7),
    "exponential": TrendCurve(_ratio(lambda x: np.expm1(np.minimum(x, 200))), ((0.0, 0.8),)),
    "saturating": TrendCurve(_ratio(np.expm1, -1), ((0.3, 0.8),)),
    "slowing, then quickening": TrendCurve(_knee, ((-1.0, 1.0), (-0.5, 0.5), (0.7, 0.5))),
    "settling, then linear": TrendCurve(_settling, ((0.3, 1.5), (2.4, 1.0)), may_decay=True),
}
DECAY = " decay"


def change_of(name: str, dose: Floats, parameters: Any) -> Floats:
    """`parameters` are ln of the size and then the curve's own. For a decay it is on the scale of the logarithm."""
    curve = CURVES[name.removesuffix(DECAY)]
    return np.exp(parameters[0]) * curve.change(dose, *parameters[1 : 1 + len(curve.priors)])


def as_read(name: str, change: Floats, room: float) -> Floats:
    """A decay slows as it uses up the `room` that there is between the start and zero."""
    return -room * np.expm1(-change / room) if name.endswith(DECAY) else change
