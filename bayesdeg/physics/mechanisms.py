"""Failure mechanisms of electronics. Equation numbers are those of Zhu et al., "Key technologies and engineering
applications of digital simulation for reliability of aerospace products".

Every input may be a number, an array or a PyMC variable.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.laws.stress_laws import BOLTZMANN_EV_PER_K
from bayesdeg.physics.glossary import INPUTS
from bayesdeg.physics.quantities import (
    Quantity,
    called_with,
    checked,
    physical,
    range_of,
    require_gap,
    taking,
)
from bayesdeg.readings.temperatures import ZERO_CELSIUS_K

_MM_PER_INCH = 25.4
_SECONDS_PER_HOUR = 3600.0
_ROOM_C = 25.0


@checked
def flat_psd_g2_per_Hz(*, rms_g: Quantity, low_Hz: Quantity = 20.0, high_Hz: Quantity = 2000.0) -> Quantity:
    """The level of a flat spectrum with this rms. A shaped spectrum of the same rms peaks higher."""
    require_gap(high_Hz - low_Hz, "high_Hz must be above low_Hz.")
    return rms_g**2 / (high_Hz - low_Hz)


@checked
def board_displacement_mm(*, psd_g2_per_Hz: Quantity, natural_frequency_Hz: Quantity) -> Quantity:
    """The 3σ displacement of the board's centre: Miles' equation with a transmissibility of √f (z₂ of Eq. 22)."""
    return _MM_PER_INCH * 36.85 * np.sqrt(psd_g2_per_Hz) / natural_frequency_Hz**1.25


@checked
def allowed_displacement_mm(
    *, board_length_mm: Quantity, board_thickness_mm: Quantity, part_length_mm: Quantity, package_factor: Quantity
) -> Quantity:
    """The displacement at which a part at the centre lasts the reference number of cycles (z₁ of Eq. 22).

    `board_length_mm` is the edge parallel to the part. `package_factor` is 1 for two rows of pins, 1.26 for four,
    and 2.25 for a leadless part.
    """
    require_gap(board_length_mm - part_length_mm, "part_length_mm must be less than board_length_mm.")
    root_inches = np.sqrt(part_length_mm / _MM_PER_INCH)
    return _MM_PER_INCH * 0.00022 * board_length_mm / (package_factor * board_thickness_mm * root_inches)


@checked
def steinberg_cycles(
    *,
    psd_g2_per_Hz: Quantity,
    natural_frequency_Hz: Quantity,
    board_length_mm: Quantity,
    board_thickness_mm: Quantity,
    part_length_mm: Quantity,
    package_factor: Quantity,
    x_fraction: Quantity = 0.5,
    y_fraction: Quantity = 0.5,
    reference_cycles: Quantity = 2e6,
    vibration_exponent: Quantity = 6.4,
) -> Quantity:
    """Cycles to failure in random vibration, N = C·(z₁ / (z₂ sin πx sin πy))^(1/b) (Eq. 21).

    `reference_cycles` is C, and `vibration_exponent` is 1/b. The part's position is a fraction of each side.
    The default C is the paper's; Steinberg's own reference is 2e7 cycles.
    """
    allowed = allowed_displacement_mm(
        board_length_mm=board_length_mm,
        board_thickness_mm=board_thickness_mm,
        part_length_mm=part_length_mm,
        package_factor=package_factor,
    )
    centre = board_displacement_mm(psd_g2_per_Hz=psd_g2_per_Hz, natural_frequency_Hz=natural_frequency_Hz)
    local = centre * np.sin(np.pi * x_fraction) * np.sin(np.pi * y_fraction)
    return reference_cycles * (allowed / local) ** vibration_exponent


@checked
def engelmaier_exponent(*, mean_temp_C: Quantity, dwell_minutes: Quantity) -> Quantity:
    """The fatigue exponent of tin-lead solder, c = −0.442 − 0.0006·T + 0.0174·ln(1 + 360 / t_D) (under Eq. 23)."""
    exponent = -0.442 - 0.0006 * mean_temp_C + 0.0174 * np.log(1 + 360 / dwell_minutes)
    require_gap(-exponent, "dwell_minutes is too short for Engelmaier's exponent, which must be negative.")
    return exponent


@checked
def solder_strain_range(
    *,
    low_temp_C: Quantity,
    high_temp_C: Quantity,
    expansion_mismatch_ppm_per_K: Quantity,
    neutral_distance_mm: Quantity,
    joint_height_mm: Quantity,
    strain_factor: Quantity = 1.0,
) -> Quantity:
    """The shear strain range of a leadless joint, Δγ = F·L·Δα·ΔT / h; L is its distance from the part's centre."""
    require_gap(high_temp_C - low_temp_C, "high_temp_C must be above low_temp_C.")
    slip_mm = neutral_distance_mm * 1e-6 * expansion_mismatch_ppm_per_K * (high_temp_C - low_temp_C)
    return strain_factor * slip_mm / joint_height_mm


@checked
def coffin_manson_cycles(
    *, strain_range: Quantity, fatigue_exponent: Quantity, ductility: Quantity = 0.325
) -> Quantity:
    """Thermal cycles to failure, N = ½·(Δγ / 2ε_f)^(1/c) (Eq. 23)."""
    return 0.5 * (strain_range / (2 * ductility)) ** (1 / fatigue_exponent)


@documented(INPUTS)
def miner_life(lives: Sequence[Quantity], shares: Sequence[Quantity] | None = None) -> Quantity:
    """Miner's sum, 1 / Σ(share / life), for lives in one unit of time (Eq. 24 to 27).

    With `shares` the loads take turns, as temperatures do, and the shares of time add up to at most 1. Without,
    they all act at once, as vibration and thermal cycling do.

    Parameters
    ----------
    lives
        The life under each load alone.
    shares
        The share of the time that each load has.
    """
    count = _length("lives", lives)
    parts: list[Any] = [1.0] * count
    if shares is not None:
        if _length("shares", shares) != count:
            raise InputError(f"There are {count} lives but {_length('shares', shares)} shares.")
        parts = [physical("A share", shares[i], range_of("share")) for i in range(count)]
        require_gap(1 + 1e-9 - sum(parts), "The shares of time add up to more than 1.")
        require_gap(sum(parts), "The shares of time are all zero.")
    return 1 / sum(parts[i] / physical("A life", lives[i]) for i in range(count))


def _length(name: str, given: Any) -> int:
    try:
        count = given.type.shape[0] if hasattr(given, "owner") else len(given)
    except (TypeError, IndexError):
        count = 0
    if not count:
        raise InputError(f"{name} must be a list with one entry for each load.")
    return count


@checked
@taking(steinberg_cycles)
def vibration_hours(**inputs: Quantity) -> Quantity:
    """Hours of random vibration to failure: `steinberg_cycles`, run through at the natural frequency."""
    return steinberg_cycles(**inputs) / (inputs["natural_frequency_Hz"] * _SECONDS_PER_HOUR)


@checked
def thermal_fatigue_hours(
    *,
    low_temp_C: Quantity,
    high_temp_C: Quantity,
    dwell_minutes: Quantity,
    cycle_minutes: Quantity,
    expansion_mismatch_ppm_per_K: Quantity,
    neutral_distance_mm: Quantity,
    joint_height_mm: Quantity,
    strain_factor: Quantity = 1.0,
    ductility: Quantity = 0.325,
) -> Quantity:
    """Hours of thermal cycling to failure, by Coffin–Manson with Engelmaier's exponent. Each end has one dwell."""
    require_gap(cycle_minutes * (1 + 1e-12) - 2 * dwell_minutes, "cycle_minutes must hold two dwell_minutes.")
    strain = solder_strain_range(
        low_temp_C=low_temp_C,
        high_temp_C=high_temp_C,
        expansion_mismatch_ppm_per_K=expansion_mismatch_ppm_per_K,
        neutral_distance_mm=neutral_distance_mm,
        joint_height_mm=joint_height_mm,
        strain_factor=strain_factor,
    )
    exponent = engelmaier_exponent(mean_temp_C=(low_temp_C + high_temp_C) / 2, dwell_minutes=dwell_minutes)
    cycles = coffin_manson_cycles(strain_range=strain, fatigue_exponent=exponent, ductility=ductility)
    return cycles * cycle_minutes / 60


@checked
@taking(vibration_hours, thermal_fatigue_hours)
def package_fatigue_hours(
    *, vibration_share: Quantity = 1.0, frequency_change_per_K: Quantity = 0.0, **inputs: Quantity
) -> Quantity:
    """Hours to failure under vibration and thermal cycling together, by Miner's sum of damage per hour (Eq. 24–27).

    It takes the inputs of `vibration_hours` and `thermal_fatigue_hours`. The board vibrates for `vibration_share`
    of the time. Its natural frequency is that at 25 °C, times exp(`frequency_change_per_K`·(T − 25)).
    """
    shaking, thermal = called_with(vibration_hours, inputs), called_with(thermal_fatigue_hours, inputs)
    low, high, dwell = inputs["low_temp_C"], inputs["high_temp_C"], inputs["dwell_minutes"] / inputs["cycle_minutes"]
    # The two dwells, and the linear ramps between them by Gauss-Legendre.
    nodes, weights = np.polynomial.legendre.leggauss(3)
    steps = [(low, dwell), (high, dwell)]
    steps += [(low + (high - low) * (1 + x) / 2, (0.5 - dwell) * w) for x, w in zip(nodes, weights, strict=True)]
    # Damage per hour is a power of the frequency (Eq. 21 and 22), so one life serves every temperature.
    power = 1 - 1.25 * inputs["vibration_exponent"]
    relative = sum(share * np.exp(power * frequency_change_per_K * (temp - _ROOM_C)) for temp, share in steps)
    return 1 / (vibration_share * relative / shaking + 1 / thermal)


@checked
def electromigration_hours(
    *,
    current_density_A_per_cm2: Quantity,
    temp_C: Quantity,
    width_cm: Quantity,
    thickness_cm: Quantity,
    activation_energy_eV: Quantity,
    black_constant: Quantity,
    current_exponent: Quantity = 2.0,
) -> Quantity:
    """Black's law, (w·t / c)·J⁻ⁿ·exp(Ea / kT) (Eq. 28). `black_constant` is c, in cm² per hour per (A/cm²)ⁿ."""
    heat = activation_energy_eV / (BOLTZMANN_EV_PER_K * (temp_C + ZERO_CELSIUS_K))
    return (
        width_cm * thickness_cm / black_constant * np.exp(heat - current_exponent * np.log(current_density_A_per_cm2))
    )


@checked
def hot_carrier_hours(
    *,
    drain_current_A: Quantity,
    substrate_current_A: Quantity,
    channel_width_um: Quantity,
    constant_A_s_per_um: Quantity = 100.0,
    carrier_exponent: Quantity = 2.9,
) -> Quantity:
    """The substrate-current model, t = H·(W / I_d)·(I_sub / I_d)⁻ᵐ (Eq. 29)."""
    require_gap(drain_current_A - substrate_current_A, "substrate_current_A must be less than drain_current_A.")
    ratio = substrate_current_A / drain_current_A
    return constant_A_s_per_um * channel_width_um / drain_current_A * ratio**-carrier_exponent / _SECONDS_PER_HOUR


# The mechanisms that give a life in hours, by their name in a model.
MECHANISMS: dict[str, Callable[..., Quantity]] = {
    "vibration": vibration_hours,
    "thermal_fatigue": thermal_fatigue_hours,
    "package_fatigue": package_fatigue_hours,
    "electromigration": electromigration_hours,
    "hot_carrier": hot_carrier_hours,
}
