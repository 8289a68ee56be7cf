"""The sampler's settings and their checks, which can be read without importing any model."""

import functools
from collections.abc import Mapping
from typing import Any

from bayesdeg.core.errors import require_choice, require_count, require_flag, require_fraction

SAMPLER_SETTINGS: dict[str, Any] = {
    "draws": require_count,
    "tune": functools.partial(require_count, least=10),
    "chains": require_count,
    "target_accept": require_fraction,
    "exact": require_flag,
}


def sampler_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    return {k: SAMPLER_SETTINGS[require_choice("sampler setting", k, SAMPLER_SETTINGS)](k, v) for k, v in given.items()}
