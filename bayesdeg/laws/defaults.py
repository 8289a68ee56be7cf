"""The law that a stress gets when the analyst names none, and what must then be said."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from bayesdeg.core.errors import InputError, require_known
from bayesdeg.core.notes import Note, Severity
from bayesdeg.laws.catalogue import as_stress_law
from bayesdeg.laws.stress_laws import PowerLaw, StressLaw
from bayesdeg.readings import Lives, Readings
from bayesdeg.readings.measures import name_of
from bayesdeg.readings.parsing.options import shell_word
from bayesdeg.readings.temperatures import SYMBOLS, is_other_quantity, suggests_temperature, temperature_scale

_LIKE_KELVIN = 230  # few tests are this hot in °C, or this cold in kelvin


def default_laws(
    data: Readings | Lives, use: Mapping[str, Any], given: Mapping[str, Any] | None = None
) -> tuple[dict[str, StressLaw], list[Note]]:
    """Choose a law for each stress in `use`, which maps it to its level in use, unless `given` has one.

    There is a note for each choice. Its code is "default_law" if the heading settled it, and "assumed_law" if the
    column may be something else; the answer must then carry it as a caution.
    """
    laws, notes = {}, []
    require_known("stress with a law but no level in use:", given or (), use)
    for name, level in use.items():
        heading, law = data.stress_column(name), (given or {}).get(name)
        if law is None:
            law, note = _choose(data, name, heading, level)
            notes.append(note)
        laws[name] = as_stress_law(name, law).for_heading(heading)
    return laws, notes


def laws_in_doubt(laws: Mapping[str, StressLaw], given: Collection[str] = ()) -> list[str]:
    """The stresses that got the power law by default, and might as well follow the exponential one."""
    return [name for name, law in laws.items() if isinstance(law, PowerLaw) and name not in given]


def _choose(data: Readings | Lives, name: str, heading: str, level: Any) -> tuple[str, Note]:
    def other(law: str) -> str:
        return f'give it the law "{law}" (--law {shell_word(f"{name}={law}")})'

    if heading in data.label_columns:
        return "factor", Note(
            "default_law", Severity.REMARK, f"{name} is a label, so each of its levels has a rate of its own."
        )
    lowest, is_number = data.to_frame()[heading].min(), isinstance(level, int | float)
    if scale := temperature_scale(heading) or temperature_scale(name):
        if scale == "K" and is_number and level < _LIKE_KELVIN / 2 and lowest > _LIKE_KELVIN:
            raise InputError(
                f"{heading} is in kelvin, so its level in use must be too, and {level:g} K is far below the test. "
                f"For {level:g} °C, give {level + 273.15:g}. If you do mean it, {other('arrhenius')}."
            )
        return "arrhenius", Note(
            "default_law", Severity.REMARK, f"The {name_of(name)}, in {SYMBOLS[scale]}, has the Arrhenius law."
        )
    if suggests_temperature(heading):
        likely = "K" if lowest > _LIKE_KELVIN else "F"
        renaming = shell_word(f"temp_{likely}={heading}")
        return "arrhenius", Note(
            "assumed_law",
            Severity.CAUTION,
            f"{name} was taken as a temperature in °C, with the Arrhenius law; its heading states no scale. If it is "
            f"in {SYMBOLS[likely]}, say so in the heading, or read and ask for it as temp_{likely} (--stress "
            f"{renaming}). If it is no temperature, {other('power')}.",
        )
    law = "power" if lowest > 0 and not (is_number and level <= 0) else "exponential"
    text = f"{name} was given the {law} law{'' if law == 'power' else ', as it is not always above 0'}."
    if is_other_quantity(heading):
        return law, Note("default_law", Severity.REMARK, text)
    return law, Note(
        "assumed_law",
        Severity.CAUTION,
        f"{text} Its heading does not say what it is. If it is a temperature in °C, that law can make the life far "
        f"too long: {other('arrhenius')}.",
    )
