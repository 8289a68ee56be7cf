"""A user's performance function, and its inputs as functions of independent standard normals."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from bayesdeg.core.draws import count_of
from bayesdeg.core.errors import InputError, require_number
from bayesdeg.core.prior import Prior, as_prior, in_scipy, is_symbolic
from bayesdeg.numerics.jit import Floats

type Performance = Callable[..., Any]


def as_range(name: str, given: Any) -> tuple[float, float]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"The range of {name} must be two numbers, (low, high), not {given!r}.")
    low, high = (require_number(f"Each end of the range of {name}", end) for end in given)
    if not low < high:
        raise InputError(f"The range of {name} must have low below high, not ({low:g}, {high:g}).")
    return low, high


def _distribution(name: str, given: Any) -> Any:
    if isinstance(given, Prior) or is_symbolic(given):
        given = in_scipy(as_prior(name, given), name)
    elif not hasattr(given, "ppf"):
        low, high = as_range(name, given)
        given = stats.uniform(low, high - low)
    try:
        valid = np.ndim(given.ppf(0.5)) == 0 and np.isfinite(given.ppf(0.5))
    except TypeError:
        valid = False
    if not valid:
        raise InputError(f"The distribution of {name} has missing or impossible arguments, such as an sd of 0 or less.")
    return given


class RandomInputs:
    """Each is a number, a (low, high) range taken as uniform, a frozen SciPy distribution or a `bd.Prior`."""

    def __init__(self, inputs: Mapping[str, Any] | None) -> None:
        if not isinstance(inputs, Mapping):
            raise InputError('inputs must be a dict, like {"load_N": scipy.stats.norm(100, 5), "span_mm": 40}.')
        varies = {
            name
            for name, v in inputs.items()
            if isinstance(v, Prior | list | tuple) or is_symbolic(v) or hasattr(v, "ppf") or np.ndim(v)
        }
        self.random = {name: _distribution(name, given) for name, given in inputs.items() if name in varies}
        self._known = {name: require_number(name, given) for name, given in inputs.items() if name not in varies}
        if not self.random:
            raise InputError("No input varies. Give at least one as a distribution or a (low, high) range.")

    def at(self, normals: Floats) -> dict[str, Floats]:
        """The inputs at rows of standard normals. Each tail is taken from its own side, to keep its accuracy."""
        points = {name: np.full(len(normals), value) for name, value in self._known.items()}
        for (name, distribution), z in zip(self.random.items(), normals.T, strict=True):
            tail = ndtr(-np.abs(z))
            points[name] = np.where(z < 0, distribution.ppf(tail), distribution.isf(tail))
        return points


def evaluate(function: Performance, points: Mapping[str, Floats], *, strict: bool = True) -> Floats:
    """Call a function with an array for each input, or point by point if it takes only numbers."""
    if not callable(function):
        raise InputError(f"The performance must be a function or a fitted surface, not {type(function).__name__}.")
    try:
        inspect.signature(function).bind(**points)
    except TypeError as error:
        raise InputError(f"The function must take the inputs {', '.join(points)} by name: {error}.") from None
    count = count_of(points)
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(**points), dtype=float)
        except InputError:
            raise
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != (count,):
            values = np.array([function(**{n: float(v[i]) for n, v in points.items()}) for i in range(count)], float)
    if values.shape != (count,):
        raise InputError("The function must return one number for each set of inputs.")
    if strict and not (good := np.isfinite(values)).all():
        raise InputError(f"The function gives {values[~good][0]} at {describe_point(points, int(good.argmin()))}.")
    return values


def describe_point(points: Mapping[str, Floats], index: int) -> str:
    return ", ".join(f"{name} = {values[index]:.6g}" for name, values in points.items())
