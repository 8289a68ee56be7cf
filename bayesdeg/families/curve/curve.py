"""The structure of a curve model: its formula, what varies, and the order of its parameters in the kernels' theta."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.core.space import Values
from bayesdeg.families.curve.algebra import dot
from bayesdeg.families.curve.correlations import Correlations
from bayesdeg.laws.formula import Term, parse
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.tracer.operations import where

FIRST_CLOCK, LAST_CLOCK = 1e-60, 1e60  # a shorter life is none, and a longer one is endless
TRANSFORMS: dict[str, tuple[Any, Any]] = {  # g and its inverse
    "none": (lambda y: y, lambda x: x),
    "log": (np.log, np.exp),
    "sqrt": (np.sqrt, np.square),
}
_parsed = functools.lru_cache(maxsize=256)(parse)


@dataclass(frozen=True)
class Curve:
    """All of a curve model that the kernels need. It is hashable, so compiled programs are cached by it.

    `columns` are the stresses in the formula. A parameter's *level* is the scale on which its effects are normal: its
    logarithm if it is `positive`, and otherwise itself. An effect is given as a standard normal *score*.
    """

    formula: str
    columns: tuple[str, ...]
    positive: tuple[str, ...]
    varying: tuple[str, ...]
    correlated: bool
    lot_varying: tuple[str, ...]
    transform: str
    error: str

    @property
    def term(self) -> Term:
        return _parsed(self.formula)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """The formula's parameters."""
        return tuple(name for name in self.term.names if name not in ("t", *self.columns))

    @property
    def correlations(self) -> dict[tuple[int, int], str]:
        """The name of each correlation, by its row and column in the lower triangle."""
        pairs = itertools.combinations(enumerate(self.varying), 2) if self.correlated else ()
        return {(j, i): f"corr_{one}_{other}" for (i, one), (j, other) in pairs}

    def g(self, readings: Any) -> Any:
        """The transform under which the errors are additive."""
        return TRANSFORMS[self.transform][0](readings)

    def g_inverse(self, values: Any) -> Any:
        return TRANSFORMS[self.transform][1](values)

    def level(self, name: str, value: Any) -> Any:
        return np.log(value) if name in self.positive else value

    def natural(self, levels: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters' values, from their levels."""
        return {name: np.exp(level) if name in self.positive else level for name, level in levels.items()}

    def value(self, parameters: Values, clock: Any, columns: Values) -> Any:
        """The formula's value at the clock τ, or NaN where it has none."""
        with np.errstate(all="ignore"):
            return self.term.evaluate({**parameters, **columns, "t": clock})

    def lasting_value(self, parameters: Values, clock: Any, columns: Values) -> Any:
        """As `value`, but NaN also after a divisor has changed sign: a curve that has blown up does not come back."""
        value, values = self.value(parameters, clock, columns), {**parameters, **columns}
        for term in self.term.walk():
            is_inverse = (
                term.operation == "**" and term.operands[1].operation == "number" and term.operands[1].value < 0
            )
            if (is_inverse or term.operation == "/") and "t" in (divisor := term.operands[not is_inverse]).names:
                with np.errstate(all="ignore"):
                    first, now = (divisor.evaluate(values | {"t": time}) for time in (FIRST_CLOCK, clock))
                    value = where(now * where(first, -1.0, 1.0), np.nan, value)
        return value

    @property
    def ties(self) -> Correlations:
        return Correlations(self.varying, self.correlations)

    def scalars(self, values: Values) -> list[Any]:
        """The start of theta, before the log rates of the stress conditions.

        In order: the typical levels, sigma_eps, nu, the Cholesky factor of the unit effects' covariance by rows, and
        the lots' sds.
        """
        root = self.ties.root(values)
        return [
            *(self.level(name, values[name]) for name in self.names),
            np.abs(values["sigma_eps"]),
            values.get("nu", 0.0),
            *(
                np.abs(values[f"sd_{name}"]) * entry
                for name, row in zip(self.varying, root, strict=True)
                for entry in row
            ),
            *(np.abs(values[f"lot_sd_{name}"]) for name in self.lot_varying),
        ]

    @property
    def scalar_count(self) -> int:
        return len(self.names) + 2 + len(self.varying) * (len(self.varying) + 1) // 2 + len(self.lot_varying)

    def noise(self, scalars: Sequence[Any]) -> tuple[Any, Any]:
        """sigma_eps and nu."""
        return scalars[len(self.names)], scalars[len(self.names) + 1]

    def levels(self, scalars: Sequence[Any], unit: Sequence[Any], lot: Sequence[Any]) -> dict[str, Any]:
        """Each parameter's level, for a unit with these standard normal scores of its own and of its lot."""
        levels, rest = dict(zip(self.names, scalars, strict=False)), iter(scalars[len(self.names) + 2 :])
        for i, name in enumerate(self.varying):
            row = list(itertools.islice(rest, i + 1))
            levels[name] = levels[name] + (dot(row, unit) if self.correlated else row[i] * unit[i])
        for name, score in zip(self.lot_varying, lot, strict=True):
            levels[name] = levels[name] + next(rest) * score
        return levels

    def marginal(self, scalars: Floats) -> tuple[Curve, Floats]:
        """For a unit from a new lot: an equivalent curve without lots, and its scalars over (draw, scalar).

        The lot's effects are merged into the unit's, which become correlated.
        """
        if not self.lot_varying:
            return self, scalars
        names, own = tuple(dict.fromkeys([*self.varying, *self.lot_varying])), len(self.varying)
        centred = np.where(np.arange(scalars.shape[1]) < len(self.names), 0.0, scalars).T
        scores = np.eye(own + len(self.lot_varying))[:, :, None]
        levels = self.levels(list(centred), list(scores[:own]), list(scores[own:]))
        root = np.linalg.qr(np.transpose([levels[name] for name in names]), mode="r").mT
        merged = dataclasses.replace(self, varying=names, correlated=True, lot_varying=())
        return merged, np.hstack([scalars[:, : len(self.names) + 2], root[:, *np.tril_indices(len(names))]])

    def errors(self, scalars: Sequence[Any], shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        sigma, nu = self.noise(scalars)
        return sigma * (rng.standard_t(nu, shape) if self.error == "student_t" else rng.standard_normal(shape))

    def encoded(self) -> Ints:
        """As integers, so that the curve can travel in a kernel's `layout`."""
        return np.frombuffer(json.dumps(dataclasses.astuple(self)).encode(), dtype=np.uint8).astype(np.int64)

    @staticmethod
    @functools.lru_cache(maxsize=16)
    def decoded(text: bytes) -> Curve:
        fields: list[Any] = [tuple(field) if isinstance(field, list) else field for field in json.loads(text)]
        return Curve(*fields)
