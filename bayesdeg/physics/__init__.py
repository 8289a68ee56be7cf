"""Physics of failure: mechanisms, series systems, stress coupling and response surfaces."""

from bayesdeg.physics.coupling import coupling_coefficients, coupling_degree, coupling_matrix, effectiveness
from bayesdeg.physics.design_reliability import reliability_surface
from bayesdeg.physics.designs import orthogonal_design
from bayesdeg.physics.factors import acceleration_factor
from bayesdeg.physics.limit_state import any_failure, failure_probability
from bayesdeg.physics.mechanism_model import MechanismModel
from bayesdeg.physics.mechanisms import (
    allowed_displacement_mm,
    board_displacement_mm,
    coffin_manson_cycles,
    electromigration_hours,
    engelmaier_exponent,
    flat_psd_g2_per_Hz,
    hot_carrier_hours,
    miner_life,
    package_fatigue_hours,
    solder_strain_range,
    steinberg_cycles,
    thermal_fatigue_hours,
    vibration_hours,
)
from bayesdeg.physics.screening import screen, validate
from bayesdeg.physics.series_model import Part
from bayesdeg.physics.surface import fit_surface
from bayesdeg.physics.system import System, failure_modes, series

__all__ = [
    "MechanismModel",
    "Part",
    "System",
    "acceleration_factor",
    "allowed_displacement_mm",
    "any_failure",
    "board_displacement_mm",
    "coffin_manson_cycles",
    "coupling_coefficients",
    "coupling_degree",
    "coupling_matrix",
    "effectiveness",
    "electromigration_hours",
    "engelmaier_exponent",
    "failure_modes",
    "failure_probability",
    "fit_surface",
    "flat_psd_g2_per_Hz",
    "hot_carrier_hours",
    "miner_life",
    "orthogonal_design",
    "package_fatigue_hours",
    "reliability_surface",
    "screen",
    "series",
    "solder_strain_range",
    "steinberg_cycles",
    "thermal_fatigue_hours",
    "validate",
    "vibration_hours",
]
