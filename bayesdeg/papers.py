"""Each paper's model, and its ablations by name. Any other keyword replaces a setting of the model."""

from __future__ import annotations

from typing import Any

from bayesdeg.errors import require_choice
from bayesdeg.families.path import PathModel

__all__ = ["transition"]


def _variant(name: str, base: dict[str, Any], ablations: dict[str, dict[str, Any]], changes: dict[str, Any]) -> Any:
    variants = {"M0": {}, **ablations}
    return PathModel.from_settings(base | variants[require_choice("model of this paper", name, variants)] | changes)


def transition(
    name: str = "M0", *, temperature: str = "temp_C", humidity: str | None = "rh_pct", **changes: Any
) -> PathModel:
    """Chen et al., on aluminized polyimide films in storage.

    M0 has a knee in the Arrhenius line, a power law in humidity, a random start and rate, Brownian noise and
    measurement error. M1 has no knee; M2 has a fixed rate and no noise; M3 has no measurement error. `temperature` and
    `humidity` name the columns, and `humidity=None` leaves it out.
    """
    other = {} if humidity is None else {humidity: "power"}
    base = {"initial": "random", "measurement_error": True, "stress": {temperature: "arrhenius_transition", **other}}
    ablations: dict[str, dict[str, Any]] = {
        "M1": {"stress": {temperature: "arrhenius", **other}},
        "M2": {"rate": "fixed", "noise": "none"},
        "M3": {"measurement_error": False},
    }
    return _variant(name, base, ablations, changes)
