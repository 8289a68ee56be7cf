"""All of a model's stresses together: ln e(s), its parameters, and what data it needs."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.laws.stress_laws import StressLaw, ref_over_tested, slope_parameter


@dataclass(frozen=True)
class Acceleration:
    """The stress laws by column, and pairs of columns that add alpha·s₁*·s₂* to ln e.

    A `conditions` frame has one row per distinct combination of stresses.
    """

    laws: Mapping[str, StressLaw]
    interactions: tuple[tuple[str, str], ...] = ()

    @classmethod
    def checked(cls, laws: Mapping[str, StressLaw], interactions: Any) -> Acceleration:
        for column, law in laws.items():
            law.check_company(column, laws)
        pairs: list[tuple[str, str]] = []
        for pair in (
            interactions if isinstance(interactions, list | tuple) else [interactions] * (interactions is not None)
        ):
            if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise InputError(
                    f'interactions must list pairs of stresses, like [["temp_C", "rh_pct"]]; found {pair!r}.'
                )
            first, second = (require_choice("stress in interactions:", column, laws) for column in pair)
            if {first, second} in map(set, pairs):
                raise InputError(f"interactions lists {first} with {second} twice.")
            pairs.append((first, second))
        names = [name for column, law in laws.items() for name in law.supports(column)] + list(map(_name, pairs))
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two stresses would share the parameter {repeated[0]}. Change one's law or its name.")
        return cls(laws, tuple(pairs))

    def supports(self) -> dict[str, Support]:
        own = {name: kind for column, law in self.laws.items() for name, kind in law.supports(column).items()}
        return own | dict.fromkeys(map(_name, self.interactions), Support.REAL)

    def meanings(self) -> dict[str, str]:
        own = {name: words for column, law in self.laws.items() for name, words in law.meanings(column).items()}
        return own | {
            _name(pair): "what ln of the rate gains with both {} and {} at the top of their ref".format(*pair)
            for pair in self.interactions
        }

    def clauses(self) -> list[str]:
        """The laws, their errors and their interactions in words."""
        clauses = [
            f"{column} acts by the {law.name} law" + (" (ref {:g} to {:g})".format(*law.ref) if law.ref else "")
            for column, law in self.laws.items()
        ]
        clauses += [f"{column} has an error per {law.error_per}" for column, law in self.laws.items() if law.error_sd]
        return clauses + ["{} and {} interact".format(*pair) for pair in self.interactions]

    def require_refs(self) -> None:
        for column, law in self.laws.items():
            if law.ref is None:
                raise InputError(
                    f"Stress {column} has no ref, and there is no tested range to take it from. Give ref=[lo, hi]: "
                    f"mu_a or mu is quoted at lo, and alpha_{column} is ln of the rate's ratio from lo to hi."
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
        if pairs := [pair for pair in self.interactions if _name(pair) not in fixed]:
            g = {column: values - values.mean() for column, values in self.transform(conditions).items()}
            if not _independent(np.transpose([*(g[column] for column in free), *(g[a] * g[b] for a, b in pairs)])):
                raise InputError(
                    "These stress levels cannot separate an interaction from the stresses' own effects. It needs at "
                    "least four combinations, such as low and high of each. Leave `interactions` out."
                )

    def constants(self, conditions: pd.DataFrame | None = None) -> dict[str, Any]:
        constants: dict[str, Any] = {}
        for column, law in self.laws.items():
            constants |= law.constants(column, None if conditions is None else np.unique(conditions[column]))
            if conditions is not None and self.interactions:
                ends = law.transform(conditions[column].agg(["min", "max"]).to_numpy())
                constants[f"g_middle_{column}"] = ends.mean()
        return constants

    def parameters(self, conditions: pd.DataFrame) -> list[Parameter]:
        parameters = [
            slope_parameter(
                _name(pair),
                "the interaction over the tested ranges of {} and {}".format(*pair),
                functools.partial(_interaction_scale, pair),
                guess=0.0,
            )
            for pair in self.interactions
        ]
        for column, law in self.laws.items():
            for parameter in law.parameters(column, np.unique(conditions[column])):
                shifted = parameter.name.startswith("alpha") and any(column in pair for pair in self.interactions)
                offset = functools.partial(self._main_effect_offset, column, parameter.scale)
                parameters.append(replace(parameter, offset=offset) if shifted else parameter)
        return parameters

    def _main_effect_offset(self, column: str, scale: Any, values: Values) -> Any:
        """Sets a slope's coordinate in the middle of the other stress's tested range, wherever `ref` is."""
        shift = 0.0
        for pair in self.interactions:
            if column in pair:
                other = pair[1 - pair.index(column)]
                shift += values[_name(pair)] * self.laws[other].standardise(values, other, values[f"g_middle_{other}"])
        return -shift * scale(values) / ref_over_tested(column, values)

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
        terms = [
            law.log_rate(values, column, transformed[column]) * law.weight(values, transformed)
            for column, law in self.laws.items()
        ]
        for pair in self.interactions:
            first, second = (self.laws[column].standardise(values, column, transformed[column]) for column in pair)
            terms.append(values[_name(pair)] * first * second)
        return sum(terms)

    def activation_energies(self, params: Values) -> dict[str, Any]:
        values = self.constants() | dict(params)
        return {key: value for column, law in self.laws.items() for key, value in law.derived(values, column).items()}


def _name(pair: tuple[str, str]) -> str:
    return "alpha_{}_x_{}".format(*pair)


def _interaction_scale(pair: tuple[str, str], values: Values) -> Any:
    return ref_over_tested(pair[0], values) * ref_over_tested(pair[1], values)


def _independent(columns: np.ndarray) -> bool:
    centred = columns - columns.mean(axis=0)
    return np.linalg.matrix_rank(centred / (np.abs(centred).max(axis=0) + 1e-300), tol=1e-8) == columns.shape[1]
