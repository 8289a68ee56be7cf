"""The law for a label, such as a design, a supplier or a plant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.core.glossary import LAWS
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.core.vectors import Element
from bayesdeg.laws.stress_laws import ExponentialLaw, StressLaw, effect_parameter
from bayesdeg.readings.parsing.cells import as_name

_MOST_LEVELS = 50


@documented(LAWS)
@dataclass(frozen=True, kw_only=True)
class Factor(StressLaw):
    """A label: each level has its own rate, e = exp(`alpha_<column>[<level>]`), and the first level has e = 1.

    A question names the level, as in `stress={"Design": "New"}`.

    Parameters
    ----------
    levels
        The levels, as text or numbers, with the baseline first. By default they are taken from the data: text in the
        order in which it first appears, and numbers from the lowest up.
    """

    levels: Sequence[str] | None = None

    name = "factor"

    def __post_init__(self) -> None:
        if self.ref is not None or self.error_sd is not None:
            raise InputError('A factor has no ref and no error_sd. To choose its baseline, list it first in "levels".')
        if self.levels is None:
            return
        levels = tuple(map(as_name, self.levels)) if pd.api.types.is_list_like(self.levels) else ()
        if len(levels) < 2 or len(set(levels)) < len(levels):
            raise InputError(f"levels must list two or more different levels, not {self.levels!r}.")
        object.__setattr__(self, "levels", levels)

    def resolved(self, column: str, tested: pd.Series) -> Factor:
        if self.levels is not None:
            return self
        found = tested.drop_duplicates()
        if (numbers := pd.to_numeric(found, errors="coerce")).notna().all():
            found = found.iloc[np.argsort(numbers.to_numpy(), kind="stable")]
        if len(found) == 1:
            raise InputError(
                f"Every unit has {column} = {as_name(found.iloc[0])}, so there is no other level to compare it with. "
                f"Leave {column} out."
            )
        if len(found) > _MOST_LEVELS:
            raise InputError(
                f"{column} has {len(found)} different values, and a factor would give each a parameter of its own. "
                "Use a law for a number, or leave it out. If you do mean it, list them in Factor(levels=...)."
            )
        return replace(self, levels=tuple(found))

    def codes(self, column: str, given: Any) -> np.ndarray:
        """The place of each label among the levels. The level "01" may be asked for as the number 1.

        Parameters
        ----------
        given
            The labels.
        """
        levels, labels = self.levels or (), np.asarray(given, dtype=object)
        which, distinct = pd.factorize(labels.ravel(), use_na_sentinel=False)
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce")

        def place(name: str) -> int:
            if name not in levels and (same := numbers == pd.to_numeric(name, errors="coerce")).sum() == 1:
                return int(same.argmax())
            return levels.index(require_choice(f"level of {column}:", name, levels))

        return np.array([place(as_name(label)) for label in distinct], dtype=np.int64)[which].reshape(labels.shape)

    def indicators(self, column: str) -> dict[str, StressLaw]:
        """A stress of 0 or 1 for each level but the first, which is how the formulas take a factor."""
        levels: Sequence[Any] = self.levels or ("the first", None)
        names = [Element.of(column, column, level) for level in levels[1:]]
        return dict.fromkeys(names, _Indicator(ref=(0, 1), baseline=levels[0]))

    def check_levels(self, column: str, levels: np.ndarray, fixed: Mapping[str, float]) -> None:
        known = [level for level in self.levels or () if f"alpha_{column}[{level}]" in fixed]
        for level in np.delete(np.array(self.levels, dtype=object), self.codes(column, levels)):
            if level not in known and not (known and self.levels and level == self.levels[0]):
                raise InputError(
                    f"No unit has {column} = {level}, so the data cannot show its rate. Leave it out of the factor's "
                    "levels, or give the alpha that compares it in `fixed`."
                )

    def describe(self, column: str) -> str:
        return f"{column} is a factor" + (f" (levels {', '.join(self.levels)})" if self.levels else "")


@dataclass(frozen=True, kw_only=True)
class _Indicator(ExponentialLaw):
    """Its `column` is an `Element`, whose label is the level."""

    baseline: str = ""

    def supports(self, column: Any) -> dict[str, Support]:
        return {Element.of(f"alpha_{column.vector}", f"{column.vector}_level", column.label): Support.REAL}

    def meanings(self, column: Any) -> dict[str, str]:
        words = f"ln of the rate's ratio from {column.vector} = {self.baseline} to {column.label or 'each other level'}"
        return dict.fromkeys(self.supports(column), words)

    def constants(self, column: str, levels: np.ndarray | None = None) -> dict[str, float]:
        return super().constants(column, None if levels is None else np.array([0.0, 1.0]))

    def log_rate(self, values: Values, column: str, g: Any) -> Any:
        return values[f"alpha_{column}"] * g

    def parameters(self, column: str, levels: np.ndarray) -> list[Parameter]:
        return [effect_parameter(name, words, lambda values: 1.0, 0.0) for name, words in self.meanings(column).items()]
