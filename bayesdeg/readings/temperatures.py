"""Which headings name a temperature, on which scale, and how the scales convert."""

from __future__ import annotations

import re
from typing import Any

from bayesdeg.readings.spelling import plain, split_measure, words

ZERO_CELSIUS_K = 273.15
SYMBOLS = {"C": "°C", "K": "K", "F": "°F"}
# Kelvin = size × (temperature − absolute zero).
_SIZE = {"C": 1.0, "K": 1.0, "F": 5 / 9}
ABSOLUTE_ZERO = {"C": -ZERO_CELSIUS_K, "K": 0.0, "F": -459.67}

# Patterns over a heading's words.
_NAMED_SCALE = re.compile(r"\b(?:deg(?:rees?)? ?|grad )?(?:(c)(?:el[cs]ius|entigrade)|(k)elvins?|(f)ah?renheit)\b")
_DEGREES = re.compile(r"\b(?:deg(?:rees?|s)?|grad) ?([ckf])\b|\bo([cf])$|\b([cf]) ?deg(?:rees?)?$")
_TEMPERATURE = re.compile(
    r"\b(temp|tmp|\w*temp[eé]ratu+r\w*|(oven|test|case|junction)temp)\d*[ckf]?\b"
    r"|^t ?(j|a|amb|case|junction|oven|test|stress|use)?( ?[ckf])?$|^t [^\W\d]"
)
_HOT_PLACE = re.compile(r"\b(oven|ofen|furnace|chamber|ambient|junction|bath|storage|heat|bake|deg|degrees?)\b")
_NOT_A_LEVEL = re.compile(
    r"\b(delta|d ?t|range|swing|rise|amplitude|ramp|rate|coeff\w*|inv(erse)?|reciprocal|arrhenius)\b|δ"
)
_OTHER_QUANTITY = re.compile(
    r"\b(volt\w*|[kmμ]?v|vdd|bias|field|current|[mμ]?a|amps?|amperes?|load\w*|force|weight|grams?|k?g|k?n|newtons?"
    r"|pounds?|lbs?|pressure|[kmg]pa|[kp]si|bar|strain|humidity|rh|moisture|soc|dod|(dis)?charge|capacit\w*|power"
    r"|[km]?w|watts?|speed|rpm|freq\w*|[km]?hz|dose|uv\w?|irradiance|concentration|ph|ppm|[mμ]m|angle|pct|percent"
    r"|time|hours?|days?|rate)\b"
)


def _is_difference(heading: str) -> bool:
    """A swing, a rate or a reciprocal of temperature does not convert like one, or follow Arrhenius's law."""
    return bool(_NOT_A_LEVEL.search(words(heading)) or re.search(r"\d ?/ ?\(?k?T|[CKF] ?/", plain(heading)))


def temperature_scale(heading: str) -> str | None:
    """Return "C", "K" or "F" if a heading such as "Temp (°C)", "DegreesF" or "Kelvin" states its scale."""
    text = words(plain(heading).replace("°", " deg ").replace("˚", " deg "))
    if _is_difference(heading) or re.search(r"(?<![^\W_])\d+ ?(°|deg|[CKF]\b)", plain(heading)):  # as in "U1 at 85°C"
        return None
    if found := _NAMED_SCALE.search(text) or _DEGREES.search(text):
        return next(filter(None, found.groups())).upper()
    # A bare letter may be a coulomb, a farad or a C-rate.
    if (letter := re.search(r"(?:\b|temp|temperature)([ckf])$", text)) is None:
        return None
    is_bracketed = split_measure(heading)[1].strip() == letter[1].upper()
    is_thermal = _TEMPERATURE.search(text) or _HOT_PLACE.search(text)
    return letter[1].upper() if is_thermal or (is_bracketed and not _OTHER_QUANTITY.search(text)) else None


def is_temperature(heading: str) -> bool:
    """Whether a heading says that it is a temperature, as "Tj" and "Oven (C)" do."""
    if temperature_scale(heading):
        return True
    text = words(heading)
    is_other = text.startswith("t ") and (_OTHER_QUANTITY.search(text) or plain(heading).startswith("t ("))
    return bool(_TEMPERATURE.search(text)) and not is_other and not _is_difference(heading)


def suggests_temperature(heading: str) -> bool:
    """Whether a heading is a temperature, or is likely one, as "Oven" and "Degrees" are."""
    text = words(heading)
    is_likely = (_HOT_PLACE.search(text) or re.fullmatch(r"t ?\d|c", text)) and not is_other_quantity(heading)
    return is_temperature(heading) or bool(is_likely and not re.search(r"\b(id|no|nr|number)$", text))


def is_other_quantity(heading: str) -> bool:
    """Whether a heading plainly names something else, such as a voltage, a load or a swing in temperature."""
    is_named = _OTHER_QUANTITY.search(words(heading)) or "%" in heading or _is_difference(heading)
    return bool(is_named) and not is_temperature(heading)


def to_kelvin(temperature: Any, scale: str) -> Any:
    return _SIZE[scale] * (temperature - ABSOLUTE_ZERO[scale])


def from_kelvin(kelvin: Any, scale: str) -> Any:
    return kelvin / _SIZE[scale] + ABSOLUTE_ZERO[scale]
