"""Laws from reaction-rate theory: Eyring's, and a stress that lowers the activation energy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_number
from bayesdeg.core.glossary import LAWS
from bayesdeg.core.space import Values
from bayesdeg.laws.stress_laws import BOLTZMANN_EV_PER_K, Arrhenius, PowerLaw, ReciprocalLaw, StressLaw


@documented(LAWS)
@dataclass(frozen=True, kw_only=True)
class Eyring(Arrhenius):
    """A temperature: the rate is proportional to T^`exponent`·exp(−Ea / kT).

    With a second stress and their `interactions`, this is the generalised Eyring law. Data cannot tell the exponent
    from Ea, so it is given and not estimated.

    Parameters
    ----------
    exponent
        The power of T.
    """

    exponent: float = 1.0

    name = "eyring"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "exponent", require_number("The Eyring exponent", self.exponent))

    def _log_power(self, values: Values, column: str, g: Any) -> Any:
        return self.exponent * np.log(values[f"g_lo_{column}"] / g)

    def _exponential_part(self, values: Values, column: str) -> Any:
        """What is left of alpha for exp(−Ea / kT), so that alpha stays ln of the rate's ratio over `ref`."""
        return values[f"alpha_{column}"] - self._log_power(values, column, values[f"g_hi_{column}"])

    def log_rate(self, values: Values, column: str, g: Any) -> Any:
        exponential = self._exponential_part(values, column) * self.standardise(values, column, g)
        return exponential + self._log_power(values, column, g)

    def _alpha_at(self, values: Values, column: str, slope: Any) -> Any:
        return super()._alpha_at(values, column, slope) + self._log_power(values, column, values[f"g_hi_{column}"])

    def derived(self, values: Values, column: str) -> dict[str, Any]:
        run = values[f"g_hi_{column}"] - values[f"g_lo_{column}"]
        return {column: BOLTZMANN_EV_PER_K * self._exponential_part(values, column) / run}


@documented(LAWS)
@dataclass(frozen=True, kw_only=True)
class CoupledLaw(PowerLaw):
    """ln e is proportional to (ln s) / T, where T is the stress `temperature`: the dose term in Eq. 20 of Zhu et al.

    alpha is ln of the rate's ratio over `ref`, at the low end of the temperature's `ref`.

    Parameters
    ----------
    temperature
        The heading of the temperature.
    """

    temperature: str = "temp_C"

    name = "coupled"

    def check_company(self, column: str, laws: Mapping[str, StressLaw]) -> None:
        if not isinstance(self.temperature, str) or not isinstance(
            laws.get(self.temperature), Arrhenius | ReciprocalLaw
        ):
            raise InputError(
                f"The coupled law of {column} divides by the temperature {self.temperature!r}, which must be a stress "
                "of the model with the arrhenius, eyring or reciprocal law. Name it with temperature=."
            )

    def meanings(self, column: str) -> dict[str, str]:
        return {name: f"{words}, at the low {self.temperature}" for name, words in super().meanings(column).items()}

    def _example_knowledge(self, column: str) -> str:
        return ""

    def weight(self, values: Values, transformed: Values) -> Any:
        return transformed[self.temperature] / values[f"g_lo_{self.temperature}"]
