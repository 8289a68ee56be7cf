"""The stress laws by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.laws.eyring import CoupledLaw, Eyring
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.stress_laws import Arrhenius, ExponentialLaw, PowerLaw, ReciprocalLaw, StressLaw
from bayesdeg.laws.transition import ArrheniusTransition

STRESS_LAWS: dict[str, type[StressLaw]] = {
    law.name: law
    for law in (Arrhenius, ReciprocalLaw, PowerLaw, ExponentialLaw, ArrheniusTransition, Eyring, CoupledLaw, Factor)
}


def as_stress_law(column: str, given: Any) -> StressLaw:
    """Accept a law, its class, its name or its TOML table."""
    return _as_law(column, given).for_heading(column)


def _as_law(column: str, given: Any) -> StressLaw:
    if isinstance(given, type) and issubclass(given, StressLaw):
        return given()
    if isinstance(given, StressLaw):
        return given
    table = dict(given) if isinstance(given, Mapping) else {"law": given}
    if "law" not in table:
        raise InputError(f"Stress {column} needs a law, one of: {', '.join(STRESS_LAWS)}.")
    law = STRESS_LAWS[require_choice(f"law for stress {column}:", table.pop("law"), STRESS_LAWS)]
    for key in table:
        require_choice(f"key for stress {column}:", key, ["law", *(field.name for field in fields(law))])
    return law(**table)
