"""The errors and warnings that bayesdeg raises, and the checks that word them."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class InputError(ValueError):
    """A file, a model or an argument is wrong. The message names the cause and the cure."""


class FitError(RuntimeError):
    """An estimator could not produce a result from input that looked valid."""


class BayesdegWarning(UserWarning):
    """The base of every bayesdeg warning."""


class DataWarning(BayesdegWarning):
    """Something in the readings deserves a look."""


class ConvergenceWarning(BayesdegWarning):
    """A sampler or an optimiser did not converge, or some refits failed."""


class ModelWarning(BayesdegWarning):
    """A model or a prediction is valid, but may not mean what was intended."""


def warn(message: str, category: type[BayesdegWarning]) -> None:
    """Warn at the line of the user's own code."""
    warnings.warn(message, category, skip_file_prefixes=(_PACKAGE,))


def require_choice(what: str, given: Any, choices: Iterable[str]) -> str:
    """Return `given` if it is among `choices`; otherwise raise, listing them and the nearest."""
    options = list(choices)
    if isinstance(given, str) and given in options:
        return given
    nearest = difflib.get_close_matches(str(given), options, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Unknown {what} {given!r}.{hint} Choose from: {', '.join(options) or '(none)'}.")


def require_number(what: str, given: Any) -> float:
    """Return `given` as a finite float."""
    if getattr(given, "shape", None) == ():
        given = given.item()
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not math.isfinite(given):
        raise InputError(f"{what} must be a finite number, not {given!r}.")
    return float(given)


def require_count(what: str, given: Any, least: int = 1) -> int:
    """Return `given` as a whole number of at least `least`."""
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {given!r}.")
    return int(given)


def require_fraction(what: str, given: Any) -> float:
    """Return `given` as a float strictly between 0 and 1."""
    value = require_number(what, given)
    if not 0 < value < 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value < 100 else ""
        raise InputError(f"{what} must lie strictly between 0 and 1, not {value:g}.{hint}")
    return value


def require_positive(what: str, given: Any) -> Any:
    """Return `given` as a float above 0, unless it is None."""
    if given is not None and (given := require_number(what, given)) <= 0:
        raise InputError(f"{what} must be positive, not {given:g}.")
    return given


def require_flag(what: str, given: Any, hint: str = "") -> bool:
    """Return `given` as a bool. Text such as "no" would otherwise count as true."""
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{what} must be True or False (in TOML, true or false), not {given!r}.{hint}")
    return bool(given)


def require_word_or_number(what: str, given: Any, words: Iterable[str]) -> Any:
    if isinstance(given, str):
        return require_choice(f"{what} (a number, or a word)", given, words)
    return require_number(what, given)


def require_known(what: str, names: Iterable[Any], choices: Collection[str]) -> None:
    """`require_choice` for each of the names."""
    for name in names:
        require_choice(what, name, choices)
