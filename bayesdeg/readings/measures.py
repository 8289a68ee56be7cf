"""A level in the user's own names and units, as their heading states them."""

from __future__ import annotations

import re

from bayesdeg.core.wording import with_unit
from bayesdeg.readings.spelling import split_measure
from bayesdeg.readings.temperatures import SYMBOLS, temperature_scale

# A unit at the end of a name such as load_MPa. Letters such as A and N alone could as well be labels.
_SUFFIX = re.compile(r"(.+)_(pct|percent|[kMG]?Pa|[kp]si|bar|[mk]?V|mA|kN|[mk]?W|[kM]?Hz|rpm|[mun]m|ppm|kg|dB)")
_ONLY_TEMPERATURE = re.compile(r"(?i)(t|temp|temperature)[ _]?(deg)?[ _]?[ckf]?")


def name_and_unit(heading: str) -> tuple[str, str]:
    """Such as ("Crack length", "in"), or ("load", "MPa") for load_MPa. The unit is empty if none is stated."""
    name, unit = split_measure(heading, as_written=True)
    if scale := temperature_scale(heading):
        name = re.sub(r"(?i)[ _]+(deg|°)?[ _]?[ckf]$", "", name)
        return "temperature" if _ONLY_TEMPERATURE.fullmatch(name) else name.replace("_", " "), SYMBOLS[scale]
    if not unit and (found := _SUFFIX.fullmatch(heading)):
        name, unit = found[1].replace("_", " "), "%" if found[2] in ("pct", "percent") else found[2]
        return "RH" if name == "rh" else name, unit
    return name, unit


def name_of(heading: str) -> str:
    return name_and_unit(heading)[0]


def as_heading(column: str) -> str:
    """A heading with its unit in brackets stays as it was written; temp_C becomes "temperature (°C)"."""
    name, unit = name_and_unit(column)
    return f"{name} ({unit})" if unit and not split_measure(column)[1] else column


def level_in_words(heading: str, level: str) -> str:
    """Such as "40 °C", "Oven temperature 40 °C" or "Design = New"."""
    name, unit = name_and_unit(heading)
    if not unit:
        return f"{heading} = {level}"
    return with_unit(level, unit) if name == "temperature" else f"{name} {with_unit(level, unit)}"
