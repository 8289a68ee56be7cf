"""Parameters, and the coordinates in which they are searched and sampled.

parameter = offset + scale × coordinate, where the offset and the scale depend on the data and on earlier parameters. A
coordinate has no units and refers to a typical time and stress of the test. So one default prior suits every data set,
and parameters such as mu_a, alpha and beta are no longer strongly correlated.

The optimisers work in a third form, z: the coordinate's logarithm if it is positive, a scaled arcsinh if it is an sd,
and otherwise the coordinate itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from bayesdeg.core.errors import InputError, require_number
from bayesdeg.core.prior import Prior

# Numbers, arrays over draws, or PyTensor variables: formulas written with NumPy functions run on all three.
type Values = Mapping[str, Any]


class Support(Enum):
    """The values that a parameter may take: their two ends, and the words for an error message."""

    REAL = (-math.inf, math.inf, "finite")
    POSITIVE = (0.0, math.inf, "positive")
    SPREAD = (0.0, math.inf, "zero or positive")
    FRACTION = (0.0, 1.0, "strictly between 0 and 1")

    def check(self, name: str, given: Any) -> float:
        low, high, words = self.value
        value = require_number(name, given)
        if not (low < value < high or (self is Support.SPREAD and value == 0)):
            raise InputError(f"{name} must be {words}, not {value:g}.")
        return value


def _zero(values: Values) -> float:
    return 0.0


def _one(values: Values) -> float:
    return 1.0


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """One parameter of a model on one data set: its coordinate, default prior and range of search."""

    name: str
    prior: Prior  # the default, on the coordinate
    limits: tuple[float, float]  # no estimate of the coordinate lies beyond these
    box: tuple[float, float]  # where a global optimiser looks
    support: Support = Support.REAL
    coordinate: str = ""  # its name in the graph, if it is not the parameter itself
    definition: str = ""  # the coordinate in words, for the table of priors
    guess: float = 0.0
    scale: Callable[[Values], Any] = _one
    offset: Callable[[Values], Any] = _zero
    kinks: tuple[float, ...] = ()  # coordinates at which the likelihood is not smooth
    # A pivot, such as the temperature of an Arrhenius knee, changes the best values and the spreads of the other
    # parameters as it moves. So the likelihood may have several maxima along it.
    pivot: bool = False
    range: tuple[float, float] | None = None  # of the parameter itself, if narrower than its support

    def __post_init__(self) -> None:
        self.__dict__.update(coordinate=self.coordinate or self.name, definition=self.definition or self.name)

    @property
    def ends(self) -> tuple[float, float]:
        """Those of the values that the parameter itself may take."""
        return self.range or self.support.value[:2]

    def from_search(self, z: Any) -> Any:
        """The coordinate at an optimiser's variable z.

        An sd may go negative: likelihoods see only its square, so zero is an ordinary maximum, not a bound.
        """
        if self.support is Support.SPREAD:
            return 0.1 * self.guess * np.sinh(z)
        return np.exp(z) if self.support is Support.POSITIVE else z

    def to_search(self, coordinate: Any) -> Any:
        if self.support is Support.SPREAD:
            return np.arcsinh(coordinate / (0.1 * self.guess))
        return np.log(coordinate) if self.support is Support.POSITIVE else coordinate

    def search_limits(self) -> tuple[float, float]:
        low, high = self.limits
        return self.to_search(-high if self.support is Support.SPREAD else low), self.to_search(high)


def spread_parameter(name: str, coordinate: str, definition: str, guess: float, scale: Any, **more: Any) -> Parameter:
    """A standard deviation whose coordinate is sd / `scale`, with a half-normal prior by default."""
    guess = max(guess, 1e-7)
    own = {"prior": Prior("HalfNormal", sigma=1), "limits": (0, 1e3), "box": (0, min(10 * guess, 3))} | more
    named = {"name": name, "coordinate": coordinate, "definition": definition}
    return Parameter(**named, support=Support.SPREAD, guess=guess, scale=scale, **own)  # type: ignore[arg-type]


class Space:
    """The free parameters of one model on one data set, each after those on which its scale depends."""

    def __init__(self, parameters: Sequence[Parameter], fixed: Mapping[str, float], constants: Values) -> None:
        self.free = tuple(parameter for parameter in parameters if parameter.name not in fixed)
        self.fixed = dict(fixed)
        self.constants = dict(constants)
        self.is_sd = np.array([parameter.support is Support.SPREAD for parameter in self.free], dtype=bool)
        self.limits = np.array([parameter.search_limits() for parameter in self.free]).reshape(-1, 2)

    def values(self, z: Any) -> dict[str, Any]:
        """Constants and parameters at the rows of z. Each free parameter is a column, and may be complex or traced."""
        values = self.constants | self.fixed
        for index, parameter in enumerate(self.free):
            coordinate = parameter.from_search(z[:, index, None])
            values[parameter.name] = parameter.offset(values) + parameter.scale(values) * coordinate
        return values

    def draws(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter, free or fixed, at the rows of z."""
        values = self.values(np.clip(z, *self.limits.T))
        free = {p.name: np.abs(values[p.name]) if p.support is Support.SPREAD else values[p.name] for p in self.free}
        return {name: column[:, 0] for name, column in free.items()} | {
            name: np.full(len(z), value) for name, value in self.fixed.items()
        }

    def params(self, z: np.ndarray) -> dict[str, float]:
        return {name: float(column[0]) for name, column in self.draws(z[None]).items()}

    def coordinates(self, params: Values) -> dict[str, Any]:
        """Each free parameter's coordinate, by the parameter's name."""
        values = self.constants | self.fixed | dict(params)
        return {p.name: (values[p.name] - p.offset(values)) / p.scale(values) for p in self.free}

    def search_point(self, coordinates: Values) -> np.ndarray:
        """z at these coordinates; one that is not given is at its guess."""
        z = [p.to_search(coordinates.get(p.name, p.guess)) for p in self.free]
        return np.clip(np.array(z, dtype=float), *self.limits.T)

    def locate(self, params: Values) -> np.ndarray:
        """z at these values of the parameters."""
        return self.search_point(self.coordinates(params))

    def folded(self, z: np.ndarray) -> np.ndarray:
        """The same point, with no negative sd."""
        return np.where(self.is_sd, np.abs(z), z)
