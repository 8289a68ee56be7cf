"""How large a formula's parameters should be, for it to span the data: a dimensional analysis in numbers.

Terms of a sum are alike in size, the argument of a function such as exp is about one, and the whole is the size of the
readings. In logarithms those are linear equations. Their solution follows any change in the units of time or value.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bayesdeg.families.curve.curve import Curve
from bayesdeg.laws.formula import Term
from bayesdeg.numerics.jit import Floats

PLAIN = 1.37  # a value for a parameter at which no usual formula is singular
_ONE, _LOG_TIME = -2, -1  # the last entries of a linear form; the others are the unknowns
_SMOOTH = {"number", "name", "negative", "+", "-", "*", "/", "**", "exp", "expm1", "log1p", "sqrt", "tanh"}


def _addends(term: Term) -> Iterator[Term]:
    if term.operation in ("+", "-", "negative"):
        for operand in term.operands:
            yield from _addends(operand)
    else:
        yield term


def _at(term: Term, values: Mapping[str, float]) -> float:
    with np.errstate(all="ignore"):
        return float(term.evaluate({name: np.float64(values.get(name, PLAIN)) for name in term.names}))


def exponents(curve: Curve) -> list[str]:
    """The parameters in an exponent that has no t. Other sizes depend on them, as a's does on b in a * t**b."""
    powers = [term.operands[-1].names for term in curve.term.walk() if term.operation in ("**", "exp")]
    return [name for name in curve.names if any(name in own and "t" not in own for own in powers)]


def amplitude(curve: Curve, free: list[str]) -> tuple[str, Term] | None:
    """A parameter that multiplies the whole change, as A does in y0 + A * (1 - exp(-k * t)); and that change.

    It is None unless there is one, and the change is sure not to be zero after t = 0.
    """
    addends = list(_addends(curve.term))
    moving = [term for term in addends if "t" in term.names]
    terms, probe = list(moving[0].walk()), {"t": 0.1}
    is_simple = len(moving) == 1 and [term.value for term in terms].count("t") == 1 and _at(moving[0], {"t": 0}) == 0
    if not is_simple or any(term.operation not in _SMOOTH for term in terms):
        return None
    for name in (name for name in moving[0].names if name in free):
        is_alone = [term.value for term in curve.term.walk()].count(name) == 1
        scales = math.isclose(_at(moving[0], probe | {name: 3 * PLAIN}), 3 * _at(moving[0], probe), rel_tol=1e-9)
        if is_alone and scales and set(moving[0].names) - {name, "t"} <= set(curve.positive):
            return name, moving[0]
    return None


class _Equations:
    """Linear forms that should be zero. Their entries multiply the free parameters' log sizes, 1, and ln τ."""

    def __init__(self, free: list[str], values: Mapping[str, float]) -> None:
        self._free, self._values, self.rows = free, values, list[Floats]()

    def constant(self, size: float) -> Floats:
        return np.eye(len(self._free) + 2)[_ONE] * (math.log(abs(size)) if 0 < abs(size) < math.inf else 0.0)

    def size(self, term: Term) -> Floats:
        """The logarithm of a term's size, as a linear form. Each condition on its parts is added to `rows`."""
        operation, sizes = term.operation, [self.size(operand) for operand in term.operands]
        if operation == "name" and term.value in ("t", *self._free):
            return np.eye(len(self._free) + 2)[_LOG_TIME if term.value == "t" else self._free.index(term.value)]
        if not sizes:
            return self.constant(_at(term, self._values))
        if operation in ("negative", "abs", "sqrt"):
            return sizes[0] * (0.5 if operation == "sqrt" else 1.0)
        if operation in ("*", "/"):
            return sizes[0] + sizes[1] * (1 if operation == "*" else -1)
        if operation in ("+", "-", "min", "max"):
            kept = [size for size, own in zip(sizes, term.operands, strict=True) if not _is_negligible(own)] or sizes
            self.rows += [kept[0] - other for other in kept[1:]]
            return max(kept, key=lambda size: (not size[:_ONE].any(), not size[_LOG_TIME], size[_ONE]))
        self.rows.append(sizes[-1])
        if operation not in ("**", "exp") or "t" in term.operands[-1].names:
            return self.constant(1.0)
        power = _at(term.operands[-1], self._values)
        return (sizes[0] if operation == "**" else self.constant(math.e)) * (power if math.isfinite(power) else 0.0)


def _is_negligible(term: Term) -> bool:
    return term.operation == "number" and abs(term.value) < 1e-10


def log_sizes(curve: Curve, free: list[str], values: Mapping[str, float], level: float, change: float) -> Floats:
    """Over (free parameter, 2): the c and d for which ln |parameter| should be about c + d ln τ.

    `values` are those of the stresses, the fixed parameters and the exponents. A term that starts at zero has the size
    of the `change` in the readings, and any other that of their `level`.
    """
    equations = _Equations(free, values)
    for term in _addends(curve.term):
        is_change = "t" in term.names and _at(term, {**values, "t": 0.0}) == 0
        equations.rows.append(equations.size(term) - equations.constant(change if is_change else level))
    rows = np.array(equations.rows)
    return np.linalg.lstsq(rows[:, :_ONE], -rows[:, _ONE:], rcond=1e-9)[0].round(12)
