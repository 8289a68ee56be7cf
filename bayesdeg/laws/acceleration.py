"""All of a model's stresses together: ln e(s), its parameters, and what data it needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.errors import InputError
from bayesdeg.laws.stress_laws import StressLaw
from bayesdeg.parameters.space import Parameter, Support, Values


@dataclass(frozen=True)
class Acceleration:
    """The stress laws by column. A `conditions` frame has one row per distinct combination of stresses."""

    laws: Mapping[str, StressLaw]

    def supports(self) -> dict[str, Support]:
        return {name: kind for column, law in self.laws.items() for name, kind in law.supports(column).items()}

    def meanings(self) -> dict[str, str]:
        return {name: words for column, law in self.laws.items() for name, words in law.meanings(column).items()}

    def require_refs(self) -> None:
        for column, law in self.laws.items():
            if law.ref is None:
                raise InputError(
                    f"Stress {column} has no ref, and there is no tested range to take it from. Give ref=[lo, hi]: "
                    f"mu_a is the rate at lo, and alpha_{column} is ln of the rate's ratio from lo to hi."
                )

    def resolved(self, history: pd.DataFrame) -> dict[str, StressLaw]:
        """The laws with each missing `ref` set to the range in `history`, a frame of unit, time and stresses."""
        laws = dict(self.laws)
        for column, law in self.laws.items():
            lowest = history.loc[history[column].idxmin()]
            law.check_values(f"{column} of unit {lowest['unit']!r} at time {lowest['time']:g}", lowest[column])
            if law.ref is None and history[column].nunique() > 1:
                laws[column] = replace(law, ref=(history[column].min(), history[column].max()))
        return laws

    def check_identified(self, conditions: pd.DataFrame, fixed: Mapping[str, float]) -> None:
        for column, law in self.laws.items():
            law.check_levels(column, np.unique(conditions[column]), fixed)
        free = [column for column in self.laws if f"alpha_{column}" not in fixed]
        # Stresses that rise in step are told apart only by the curvature of their laws, which is no evidence.
        raw = conditions[free].to_numpy()
        transformed = np.transpose([self.laws[column].transform(conditions[column].to_numpy()) for column in free])
        if len(free) > 1 and not (_independent(raw) and _independent(transformed)):
            raise InputError(
                f"The stresses {' and '.join(free)} change together in these data, so their effects cannot be told "
                "apart. Leave one out, or give its alpha in `fixed`."
            )

    def constants(self, conditions: pd.DataFrame | None = None) -> dict[str, Any]:
        constants: dict[str, Any] = {}
        for column, law in self.laws.items():
            constants |= law.constants(column, None if conditions is None else np.unique(conditions[column]))
        return constants

    def parameters(self, conditions: pd.DataFrame) -> list[Parameter]:
        return [p for column, law in self.laws.items() for p in law.parameters(column, np.unique(conditions[column]))]

    def transform(self, stress: Any) -> dict[str, np.ndarray]:
        """g of each column of a frame or mapping."""
        transformed = {}
        for column, law in self.laws.items():
            values = np.asarray(stress[column], dtype=float)
            law.check_values(f"Stress {column}", values)
            transformed[column] = law.transform(values)
        return transformed

    def log_rate(self, values: Values, transformed: Values) -> Any:
        """ln e at the transformed stresses; `values` holds the parameters and `constants()`."""
        return sum(law.log_rate(values, column, transformed[column]) for column, law in self.laws.items())

    def activation_energies(self, params: Values) -> dict[str, Any]:
        values = self.constants() | dict(params)
        return {key: value for column, law in self.laws.items() for key, value in law.derived(values, column).items()}


def _independent(columns: np.ndarray) -> bool:
    centred = columns - columns.mean(axis=0)
    return np.linalg.matrix_rank(centred / np.abs(centred).max(axis=0), tol=1e-8) == columns.shape[1]
