"""Each paper's model, and its ablations by name. Any other keyword replaces a setting of the model."""

from __future__ import annotations

from typing import Any

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import require_choice
from bayesdeg.families.life.model import LifeModel
from bayesdeg.families.path.model import PathModel
from bayesdeg.families.phases.model import MultiPhaseModel
from bayesdeg.papers.tangent_density import step_stress_density

__all__ = ["coupled_life", "fractional", "multi_phase", "step_stress", "step_stress_density", "transition"]


def _variant(
    name: str, base: dict[str, Any], ablations: dict[str, dict[str, Any]], changes: dict[str, Any]
) -> PathModel:
    variants = {"M0": {}, **ablations}
    return PathModel.from_settings(base | variants[require_choice("model of this paper", name, variants)] | changes)


@documented()
def transition(
    name: str = "M0", *, temperature: str = "temp_C", humidity: str | None = "rh_pct", **changes: Any
) -> PathModel:
    """Chen et al., on aluminized polyimide films in storage.

    M0 has a knee in the Arrhenius line, a power law in humidity, a random start and rate, Brownian noise and
    measurement error. M1 has no knee; M2 has a fixed rate and no noise; M3 has no measurement error. `temperature` and
    `humidity` name the columns, and `humidity=None` leaves it out.

    Parameters
    ----------
    temperature, humidity
        The headings of those stresses.
    name
        The variant: "M0" is the paper's full model.
    **changes
        Any other setting of the model, in place of the paper's.
    """
    other = {} if humidity is None else {humidity: "power"}
    base = {"initial": "random", "measurement_error": True, "stress": {temperature: "arrhenius_transition", **other}}
    ablations: dict[str, dict[str, Any]] = {
        "M1": {"stress": {temperature: "arrhenius", **other}},
        "M2": {"rate": "fixed", "noise": "none"},
        "M3": {"measurement_error": False},
    }
    return _variant(name, base, ablations, changes)


@documented()
def fractional(name: str = "M0", *, temperature: str = "temp_C", **changes: Any) -> PathModel:
    """Chen, Li and Xie, on memory effects and unit-to-unit variability.

    M0 starts at 0, with an Arrhenius law, a normal rate and fractional noise. M1 has one rate for all units; M2 has
    Brownian noise; M3 has both changes. `temperature` names the column.

    Parameters
    ----------
    temperature
        The heading of the temperature.
    name
        The variant: "M0" is the paper's full model.
    **changes
        Any other setting of the model, in place of the paper's.
    """
    base = {"initial": 0, "noise": "fractional", "stress": {temperature: "arrhenius"}}
    one_rate, no_memory = {"rate": "fixed"}, {"noise": "brownian"}
    return _variant(name, base, {"M1": one_rate, "M2": no_memory, "M3": one_rate | no_memory}, changes)


@documented()
def step_stress(name: str = "M0", *, load: str = "load_MPa", error_sd: Any = 1.0, **changes: Any) -> PathModel:
    """Hao, Yang and Bérenguer, on step-stress tests with three sources of variability.

    M0 grows exponentially from a random start, with a normal rate, the reciprocal law in `load`, Brownian noise,
    measurement error and an error of `error_sd` in each set point. The paper has no ablations; here M1 has no stress
    error, M2 one rate for all units, and M3 no measurement error.

    Parameters
    ----------
    load
        The heading of the load.
    error_sd
        The sd of the error in each set point, in the unit of the load.
    name
        The variant: "M0" is the paper's full model.
    **changes
        Any other setting of the model, in place of the paper's.
    """
    law = {"law": "reciprocal", "error_sd": error_sd}
    base = {"time_scale": "exponential", "initial": "random", "measurement_error": True, "stress": {load: law}}
    ablations: dict[str, dict[str, Any]] = {
        "M1": {"stress": {load: "reciprocal"}},
        "M2": {"rate": "fixed"},
        "M3": {"measurement_error": False},
    }
    return _variant(name, base, ablations, changes)


@documented()
def coupled_life(
    name: str = "M0", *, temperature: str = "temp_C", voltage: str = "volts", dose: str = "dose", **changes: Any
) -> LifeModel:
    """Zhu et al., Eq. 20: ln life is linear in 1/T, ln V and (ln R)/T. The Weibull scatter is not the paper's.

    M1 has the dose act by a power law, uncoupled; M2 has no dose; M3 has temperature alone.

    Parameters
    ----------
    temperature, voltage, dose
        The headings of those stresses.
    name
        The variant: "M0" is the paper's full model.
    **changes
        Any other setting of the model, in place of the paper's.
    """
    heat: dict[str, Any] = {temperature: "arrhenius"}
    both = heat | {voltage: "power"}
    coupled = both | {dose: {"law": "coupled", "temperature": temperature}}
    stresses = {"M0": coupled, "M1": both | {dose: "power"}, "M2": both, "M3": heat}
    return LifeModel.from_settings(
        {"stress": stresses[require_choice("model of this paper", name, stresses)]} | changes
    )


@documented()
def multi_phase(name: str = "M0", **changes: Any) -> MultiPhaseModel | PathModel:
    """Wang et al., on multi-phase Wiener processes. Paths start from zero.

    M0 has a power phase and then a linear one, as for the accelerometers; for the gyros pass
    `time_scales=["linear", "power"]`. M2 has two linear phases, and M3 a single power phase.

    Parameters
    ----------
    name
        The variant: "M0" is the paper's full model.
    **changes
        Any other setting of the model, in place of the paper's.
    """
    if require_choice("model of this paper", name, ("M0", "M2", "M3")) == "M3":
        return PathModel.from_settings({"initial": 0} | changes)
    scales = ["power" if name == "M0" else "linear", "linear"]
    return MultiPhaseModel.from_settings({"time_scales": scales, "initial": 0} | changes)
