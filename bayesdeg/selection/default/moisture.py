"""Ea in kJ/mol and B, as drug stability quotes them: ln rate = ln A − Ea/(RT) + B·RH (Waterman's ASAP)."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bayesdeg.laws.stress_laws import ExponentialLaw, PowerLaw
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings.spelling import words
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.protocol import Draws
from bayesdeg.selection.trend.lifetime import rows_of
from bayesdeg.selection.trend.model import TrendMixture

_KJ_PER_MOL_PER_EV = 96.48533212

type Quoted = dict[str, tuple[Floats, str]]  # the draws and the meaning of each


def _quoted(
    laws: Mapping[str, Any],
    ranges: Mapping[str, Sequence[float]],
    energies: Mapping[str, Floats],
    rise: Callable[[str, str], Floats],
) -> Quoted:
    """`rise` gives, for a temperature and a humidity, the rise in ln rate over the humidity's range."""
    temperatures = [name for name in laws if f"Ea_life_eV_{name}" in energies]
    humidities = [
        name
        for name, law in laws.items()
        if isinstance(law, ExponentialLaw | PowerLaw) and re.search(r"\b(rh|humidity)\b", words(name))
    ]
    if len(temperatures) != 1 or len(humidities) != 1 or len(set(ranges[humidities[0]])) < 2:
        return {}
    (temperature,), (humidity,) = temperatures, humidities
    low, high = (level * (100 if max(ranges[humidity]) <= 1 else 1) for level in ranges[humidity])
    energy = _KJ_PER_MOL_PER_EV * energies[f"Ea_life_eV_{temperature}"]
    meaning = f"B, the rise in ln rate for each % of relative humidity, on average from {low:g} to {high:g}%"
    return {
        f"Ea_kJ_mol_{temperature}": (energy, "activation energy of life, kJ/mol"),
        f"B_{humidity}": (rise(temperature, humidity) / (high - low), meaning),
    }


def quoted_by_member(member: Posterior) -> Quoted:
    """Empty unless the model has one temperature and one humidity, which act apart."""
    model, draws = member.model, member._draws
    if len(model.stress) < 2 or model.to_spec().get("interactions"):
        return {}
    of_life, laws = draws | model.derived(draws), model.stress

    def rise(temperature: str, humidity: str) -> Floats:
        # A stress that scales the rate of a path t^beta scales its clock by less, and both stresses do so alike.
        values = draws | model._implied(draws)
        of_law = model.acceleration.activation_energies(values)[temperature]
        return values[f"alpha_{humidity}"] * of_life[f"Ea_life_eV_{temperature}"] / of_law

    return _quoted(laws, {name: getattr(law, "ref", ()) for name, law in laws.items()}, of_life, rise)


def quoted_by_trend(model: TrendMixture, draws: Draws) -> Quoted:
    trend, energies = model.trend, {name: own for name, (own, _) in model.trend_parameters(draws).items()}
    return _quoted(
        trend.terms.laws,
        trend.terms.ranges,
        energies,
        lambda _, name: trend.coefficients(name, "slope")[rows_of(draws)],
    )
