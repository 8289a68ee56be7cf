"""The physical range of each input of a mechanism, by its name, and the check that enforces it."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_known
from bayesdeg.physics.glossary import INPUTS
from bayesdeg.readings.temperatures import ZERO_CELSIUS_K

# A number, an array or a PyMC variable: formulas written with NumPy's ufuncs run on all three.
type Quantity = Any


class Range(NamedTuple):
    low: float
    high: float
    words: str
    closed: bool = False  # whether its finite ends are allowed

    def holds(self, values: Any) -> Any:
        inside = (self.low < values) & (values < self.high)
        return np.isfinite(values) & (inside | (self.closed & ((values == self.low) | (values == self.high))))


POSITIVE = Range(0.0, math.inf, "positive")
_SHARE = Range(0.0, 1.0, "between 0 and 1", closed=True)
_ON_BOARD = Range(0.0, 1.0, "on the board: a fraction of its side, strictly between 0 and 1")
_RANGES = {
    "x_fraction": _ON_BOARD,
    "y_fraction": _ON_BOARD,
    "vibration_share": _SHARE,
    "frequency_change_per_K": Range(-math.inf, math.inf, "finite"),
    "low_Hz": Range(0.0, math.inf, "zero or positive", closed=True),
    "fatigue_exponent": Range(-math.inf, 0.0, "negative"),
    "share": _SHARE,
}


def range_of(name: str) -> Range:
    if name.endswith("temp_C"):
        return Range(-ZERO_CELSIUS_K, math.inf, f"above absolute zero, {-ZERO_CELSIUS_K:g} °C")
    return _RANGES.get(name, POSITIVE)


def is_concrete(value: Quantity) -> bool:
    """False for what cannot be checked: a PyMC or traced variable, or a complex probe for a derivative."""
    return not hasattr(value, "owner") and not np.iscomplexobj(value)


def physical(name: str, given: Quantity, allowed: Range | None = None) -> Quantity:
    """Return `given` as floats, if all of them are in range."""
    if hasattr(given, "owner"):
        return given
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind == "c":
        return values
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number, an array of numbers or a PyMC variable, not {given!r}.")
    allowed = allowed or range_of(name)
    if not (good := allowed.holds(values)).all():
        where = f" (entry {np.flatnonzero(~good)[0] + 1})" if values.size > 1 else ""
        raise InputError(f"{name} must be {allowed.words}, not {values[~good].flat[0]:g}{where}.")
    return values.astype(float)[()]


def require_gap(gap: Quantity, message: str) -> None:
    """Refuse inputs that are each in range, but impossible together: `gap`, such as high − low, must be positive."""
    if is_concrete(gap) and not (np.asarray(gap) > 0).all():
        raise InputError(message)


def inputs_of(formula: Callable[..., Any]) -> dict[str, float | None]:
    """A formula's inputs, each with its default or None."""
    return {n: None if p.default is p.empty else p.default for n, p in inspect.signature(formula).parameters.items()}


def called_with(formula: Callable[..., Any], inputs: Mapping[str, Quantity]) -> Quantity:
    """The formula at those of the inputs that it takes."""
    return formula(**{name: inputs[name] for name in inputs_of(formula)})


def taking[F: Callable[..., Any]](*parts: Callable[..., Any]) -> Callable[[F], F]:
    """Spell out a formula's `**inputs`, in its signature, as the inputs of the formulas that it calls."""

    def declare(formula: F) -> F:
        formulas: list[Any] = [*parts, formula]
        found = [p for each in formulas for p in inspect.signature(each).parameters.values()]
        formula.__signature__ = inspect.Signature([p for p in found if p.kind is p.KEYWORD_ONLY])  # type: ignore[attr-defined]
        return formula

    return declare


def checked[F: Callable[..., Any]](formula: F) -> F:
    """Check each keyword argument of a formula against the range that its name implies, and document it."""
    names = inputs_of(formula)

    @functools.wraps(formula)
    def call(**inputs: Quantity) -> Quantity:
        require_known(f"input of {formula.__name__}:", inputs, names)
        if missing := [name for name, default in names.items() if default is None and name not in inputs]:
            raise InputError(f"{formula.__name__} needs {', '.join(missing)}.")
        inputs = {name: physical(name, value) for name, value in (names | inputs).items()}
        shapes = {name: np.shape(value) for name, value in inputs.items() if is_concrete(value) and np.ndim(value)}
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise InputError(f"The arrays given to {formula.__name__} differ in shape: {shapes}.") from None
        return formula(**inputs)

    return documented(INPUTS)(call)  # type: ignore[return-value]
