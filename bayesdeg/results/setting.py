"""A question in the user's own names and units."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping
from typing import Any

from bayesdeg.core.errors import InputError
from bayesdeg.core.wording import with_unit
from bayesdeg.laws.profile import Profile, Stress, as_stress, stress_in_words
from bayesdeg.readings.measures import level_in_words, name_and_unit
from bayesdeg.results.limits import by_characteristic, describe_threshold

_LEVEL = re.compile(r"(?:^|(?<=, ))([^=]+?) = (-?\d[\d.e+-]*)(?=, |$)")


def heading_of(column: str, data: Any) -> str:
    """The heading in the user's table that the name of a stress stands for."""
    if data is not None:
        with contextlib.suppress(InputError):
            own = data.stress_column(column)
            return own if name_and_unit(own)[1] or not name_and_unit(column)[1] else column
    return column


def in_words(described: str, data: Any = None) -> str:
    """A stress that `describe_stress` has recorded, as in a result's `attrs`: "temp_C = 40" gives "40 °C"."""
    return _LEVEL.sub(lambda found: level_in_words(heading_of(found[1], data), found[2]), described)


def at_stress(stress: Stress, data: Any) -> str:
    """Such as "at 40 °C"; nothing if there is no stress."""
    if isinstance(stress := as_stress(stress), Profile):
        return f"under {stress_in_words(stress)}"
    words = stress_in_words({heading_of(column, data): level for column, level in (stress or {}).items()})
    has_label = any(isinstance(level, str) for level in (stress or {}).values())
    return f"{'for' if has_label else 'at'} {words}" * bool(words)


def failure_in_words(threshold: Any, value_label: str = "value") -> str:
    """Such as "failure at 80", or "failure when Crack length reaches 1.6 in"."""
    if not isinstance(threshold, Mapping) and value_label == "value":
        return "" if threshold is None else f"failure at {describe_threshold(threshold)}"
    limits = [
        f"{name} reaches {with_unit(describe_threshold(own), unit)}"
        for heading, own in by_characteristic(threshold).items()
        for name, unit in [name_and_unit(heading or value_label)]
    ]
    return f"failure when {' or '.join(limits)}" * bool(limits)


def setting_in_words(threshold: Any, stress: Stress, data: Any, is_sudden: bool = False) -> str:
    """Such as "at 40 °C, with failure at 80"."""
    failure = failure_in_words(threshold, "value" if data is None else data.labels.get("value", "value"))
    failure += ", or sudden death" * (is_sudden and bool(failure))
    return ", ".join(filter(None, [at_stress(stress, data), f"with {failure}" * bool(failure)]))
