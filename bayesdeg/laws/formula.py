"""A formula in text. It is parsed against a list of allowed operations, and is never run as Python."""

from __future__ import annotations

import difflib
import functools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from scipy.special import erf

from bayesdeg.core.errors import InputError
from bayesdeg.laws.stress_laws import StressLaw
from bayesdeg.tracer.operations import also_for_pytensor

MOST_CHARACTERS, MOST_TOKENS, MOST_DEPTH = 2000, 300, 30

# Each takes arrays, the tracer's expressions and PyTensor's variables.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "log10", "log2", "sqrt", "abs")},
    **{name: getattr(np, name) for name in ("sin", "cos", "sinh", "cosh", "tanh", "arctan")},
    "ln": np.log,
    "atan": np.arctan,
    "erf": also_for_pytensor(erf),
    "min": lambda *values: functools.reduce(also_for_pytensor(np.minimum), values),
    "max": lambda *values: functools.reduce(also_for_pytensor(np.maximum), values),
}
_OPERATIONS: dict[str, Callable[..., Any]] = FUNCTIONS | {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negative": operator.neg,
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/(),])|\S"
)
_MEANT = {  # what to tell a user who typed one of these signs
    "^": "Write a power as **.",
    "=": "Give only the right-hand side.",
    "~": "Give only the right-hand side.",
    **dict.fromkeys("−–", "Write a minus as -."),
    **dict.fromkeys("×·", "Write a product as *."),
    **dict.fromkeys("[]{}", "Use round brackets."),
}


class InFormula(StressLaw):
    """Marks a stress that only a formula uses. It has no parameter, and does not speed the clock."""

    name = "formula"

    @classmethod
    def is_meant(cls, given: Any) -> bool:
        return isinstance(given, cls) or (isinstance(given, str | Mapping) and given in (cls.name, {"law": cls.name}))


@dataclass(frozen=True)
class Term:
    """A "number" or a "name" with its `value`, or an operation on other terms."""

    operation: str
    operands: tuple[Term, ...] = ()
    value: Any = None

    def walk(self) -> Iterator[Term]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    @property
    def names(self) -> tuple[str, ...]:
        """The names in it, in the order in which they first appear."""
        return tuple(dict.fromkeys(term.value for term in self.walk() if term.operation == "name"))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The formula at these values of its names: arrays, the tracer's expressions or PyTensor's variables."""
        if self.operation == "number":
            return self.value
        if self.operation == "name":
            return values[self.value]
        operands = [operand.evaluate(values) for operand in self.operands]
        if all(isinstance(operand, float) for operand in operands):
            with np.errstate(all="ignore"):  # Python's own floats would raise, or turn complex
                return float(_OPERATIONS[self.operation](*map(np.float64, operands)))
        return _OPERATIONS[self.operation](*operands)


class _Parser:
    """Recursive descent, with Python's order of operations."""

    def __init__(self, text: str) -> None:
        self._text, self._tokens, self._next, self._depth = text, list(_TOKEN.finditer(text)), 0, 0
        for index, token in enumerate(self._tokens):
            if token.lastgroup is None or (token.lastgroup == "name" and not token[0].isidentifier()):
                cure = _MEANT.get(token[0], "A formula has numbers, names, + - * / **, brackets and functions.")
                self._refuse(f"{token[0]!r} is not allowed", cure, index)
        if len(self._tokens) > MOST_TOKENS:
            self._refuse(f"it goes on past {MOST_TOKENS} numbers, names and signs", "Simplify it.", MOST_TOKENS)

    def _refuse(self, fault: str, cure: str, index: int | None = None) -> NoReturn:
        index = self._next if index is None else index
        place = self._tokens[index].start() if index < len(self._tokens) else len(self._text.rstrip())
        first = max(place - 60, 0)
        shown = "".join(sign if sign.isprintable() else " " for sign in self._text[first : place + 40])
        raise InputError(
            f"In the formula, at character {place + 1}, {fault}. {cure}\n    {shown}\n    {' ' * (place - first)}^"
        )

    def _take(self, *signs: str) -> str | None:
        if self._next == len(self._tokens) or self._tokens[self._next][0] not in signs:
            return None
        self._next += 1
        return self._tokens[self._next - 1][0]

    def _refuse_leftover(self) -> NoReturn:
        found = self._tokens[self._next][0]
        if found == ")":
            self._refuse("this bracket closes nothing", "Remove it, or open one earlier.")
        if found == ",":
            self._refuse("a comma is out of place", "Write decimals with a point.")
        self._refuse(f"an operator is missing before {found!r}", "Write a product with *.")

    def _close(self, opened: int) -> None:
        if self._next == len(self._tokens):
            self._refuse("this bracket is never closed", "Add a ).", opened)
        if not self._take(")"):
            self._refuse_leftover()

    def whole(self) -> Term:
        term = self._sum()
        if self._next < len(self._tokens):
            self._refuse_leftover()
        return term

    def _combined(self, operation: str, operands: list[Term], index: int) -> Term:
        """An operation on numbers alone is worked out now, so that an error in it can be shown at its place."""
        term = Term(operation, tuple(operands))
        if operation == "/" and operands[1].value == 0:
            self._refuse("this divides by zero", "Check the numbers.", index)
        if any(operand.operation != "number" for operand in operands):
            return term
        if not math.isfinite(value := term.evaluate({})):
            self._refuse("this gives no finite number", "Check the numbers.", index)
        return Term("number", value=value)

    def _chain(self, operand: Callable[[], Term], *signs: str) -> Term:
        term = operand()
        while sign := self._take(*signs):
            index = self._next - 1
            term = self._combined(sign, [term, operand()], index)
        return term

    def _sum(self) -> Term:
        return self._chain(lambda: self._chain(self._signed, "*", "/"), "+", "-")

    def _signed(self) -> Term:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            self._refuse(f"it is nested more than {MOST_DEPTH} deep", "Simplify it.")
        if sign := self._take("+", "-"):
            term = self._signed() if sign == "+" else self._combined("negative", [self._signed()], self._next)
        else:
            term = self._atom()
            if self._take("**"):
                index = self._next - 1
                term = self._combined("**", [term, self._signed()], index)
        self._depth -= 1
        return term

    def _atom(self) -> Term:
        index = self._next
        if self._take("("):
            term = self._sum()
            self._close(index)
            return term
        if index == len(self._tokens) or (token := self._tokens[index]).lastgroup == "sign":
            self._refuse("a number, a name or a bracket is missing", "Complete it.")
        self._next += 1
        if token.lastgroup == "number":
            if not math.isfinite(float(token[0])):
                self._refuse("this number is too large", "Check it.", index)
            return Term("number", value=float(token[0]))
        if self._take("("):
            return self._call(token[0], index)
        if token[0] in FUNCTIONS:
            self._refuse(f"{token[0]} is a function", f"Write {token[0]}(...), or rename the parameter.", index)
        return Term("name", value=token[0])

    def _call(self, name: str, index: int) -> Term:
        if name not in FUNCTIONS:
            nearest = difflib.get_close_matches(name.lower(), FUNCTIONS, n=1)
            hint = f"Did you mean {nearest[0]}?" if nearest else f"For a product, write {name} * (...)."
            self._refuse(f"{name} is no function", f"{hint} The functions are {', '.join(sorted(FUNCTIONS))}.", index)
        operands = [self._sum()]
        while self._take(","):
            operands.append(self._sum())
        self._close(index + 1)
        if (len(operands) > 1) != (name in ("min", "max")):
            wanted = "one argument" if len(operands) > 1 else "two or more arguments"
            self._refuse(f"{name} takes {wanted}", "Check the commas, and write decimals with a point.", index)
        return self._combined(name, operands, index)


def parse(text: Any) -> Term:
    """The formula as a tree. A mistake in it raises an `InputError` that points at the place."""
    if not isinstance(text, str):
        raise InputError(f'A formula is text, such as "y0 + a * t**b", not a {type(text).__name__}.')
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"The formula has {len(text):,} characters, and may have {MOST_CHARACTERS:,}. Simplify it.")
    return _Parser(text).whole()
