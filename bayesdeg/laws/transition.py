"""The Arrhenius law with a change of mechanism, from Chen et al. on aluminized polyimide films (Eq. 7 and 8)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.core.glossary import LAWS
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Support, Values
from bayesdeg.laws.stress_laws import BOLTZMANN_EV_PER_K, Arrhenius, effect_parameter

KNEE = "T_threshold"
_MOST_KINKS = 12  # among logged temperatures each kink is slight, and a few intervals serve to search the range


@documented(LAWS)
class ArrheniusTransition(Arrhenius):
    """Two Arrhenius lines that meet at `T_threshold`, which is on the column's scale.

    `alpha_<column>` is ln of the rate's ratio from the low end of `ref` to the knee, and `alpha_high_<column>` from
    the knee to its high end. The priors are on the two slopes, which stay finite as the knee moves.
    """

    name = "arrhenius_transition"

    def check_levels(self, column: str, levels: np.ndarray, fixed: Mapping[str, float]) -> None:
        listed = ", ".join(f"{level:g}" for level in levels[:6])
        if KNEE in fixed:
            if len(levels) < 3 or not levels[0] < fixed[KNEE] < levels[-1]:
                raise InputError(
                    f"A knee fixed at {fixed[KNEE]:g} needs at least three temperatures, with some on each side of it; "
                    f"{column} has {listed}."
                )
            self.check_params(column, fixed)
        elif len(levels) < 4:
            raise InputError(
                f"A knee needs at least four distinct temperatures, two to set each slope; {column} has only {listed}. "
                f'Use the law "arrhenius", or with three temperatures give a known {KNEE} in `fixed`.'
            )
        elif self.ref and not (self.ref[0] < levels[1] and levels[-2] < self.ref[1]):
            raise InputError(
                f"The knee may lie anywhere from {levels[1]:g} to {levels[-2]:g}, and the ref of {column} must reach "
                f"beyond that on both sides. Leave ref out, or widen it to [{levels[0]:g}, {levels[-1]:g}]."
            )

    def check_params(self, column: str, params: Values) -> None:
        if self.ref and not self.ref[0] < params[KNEE] < self.ref[1]:
            raise InputError(f"{KNEE} is {params[KNEE]:g}, but must lie within the ref of {column}, {list(self.ref)}.")

    def supports(self, column: str) -> dict[str, Support]:
        return dict.fromkeys((f"alpha_{column}", f"alpha_high_{column}", KNEE), Support.REAL)

    def meanings(self, column: str) -> dict[str, str]:
        low, high = self.ref or (np.nan, np.nan)
        return {
            f"alpha_{column}": f"ln of the rate's ratio from {column} = {low:g} to the knee",
            f"alpha_high_{column}": f"ln of the rate's ratio from the knee to {column} = {high:g}",
            KNEE: f"the knee, {self.symbol}",
        }

    def constants(self, column: str, levels: np.ndarray | None = None) -> dict[str, float]:
        constants = super().constants(column, levels)
        if levels is not None:
            constants |= {"knee_lowest": levels[1], "knee_range": levels[-2] - levels[1]}
        return constants

    def _runs(self, values: Values, column: str) -> tuple[Any, Any]:
        """The lengths in g of the two lines within `ref`."""
        knee = self.transform(values[KNEE])
        return knee - values[f"g_lo_{column}"], values[f"g_hi_{column}"] - knee

    def _slopes(self, values: Values, column: str) -> tuple[Any, Any]:
        low_run, high_run = self._runs(values, column)
        return values[f"alpha_{column}"] / low_run, values[f"alpha_high_{column}"] / high_run

    def log_rate(self, values: Values, column: str, g: Any) -> Any:
        low, high = self._slopes(values, column)
        beyond = g - self.transform(values[KNEE])
        return low * (g - values[f"g_lo_{column}"]) + (high - low) * beyond * (beyond > 0)

    def parameters(self, column: str, levels: np.ndarray) -> list[Parameter]:
        # Below the second lowest temperature or above the second highest, a knee leaves one line a single point.
        lowest, highest = levels[1], levels[-2]
        inner = levels[2:-2] if len(levels) <= _MOST_KINKS else np.linspace(lowest, highest, _MOST_KINKS - 2)[1:-1]
        assert self.ref is not None
        knee = Parameter(
            name=KNEE,
            coordinate="knee_position",
            definition=f"the knee's place from {lowest:g} to {highest:g} {self.symbol}",
            prior=Prior("Uniform", lower=0, upper=1),
            guess=0.5,
            limits=(0, 1),
            box=(0, 1),
            scale=lambda values: values["knee_range"],
            offset=lambda values: values["knee_lowest"],
            kinks=tuple((inner - lowest) / (highest - lowest or 1.0)),
            pivot=True,
            range=(max(levels[0], self.ref[0]), min(levels[-1], self.ref[1])),
        )
        words = f"slope, as ln of the rate's ratio it would give from {levels[0]:g} to {levels[-1]:g} {self.symbol}"
        return [
            knee,
            effect_parameter(
                f"alpha_{column}", f"the low {words}", lambda v: self._runs(v, column)[0] / v[f"g_span_{column}"]
            ),
            effect_parameter(
                f"alpha_high_{column}", f"the high {words}", lambda v: self._runs(v, column)[1] / v[f"g_span_{column}"]
            ),
        ]

    def derived(self, values: Values, column: str) -> dict[str, Any]:
        low, high = self._slopes(values, column)
        return {column: BOLTZMANN_EV_PER_K * low, f"high_{column}": BOLTZMANN_EV_PER_K * high}
