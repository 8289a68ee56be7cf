"""The candidates of `bayesdeg fit --phases N`."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

from bayesdeg.errors import InputError
from bayesdeg.families.baseline import Initial
from bayesdeg.families.phases import MultiPhaseModel


def phase_candidates(
    phases: int, starts: Sequence[Initial], direction: str, laws: Mapping[str, str]
) -> Iterator[MultiPhaseModel]:
    """Linear phases, power phases and one linear among power ones, with and without measurement error."""
    if laws:
        raise InputError("The multi-phase model has no stress law. Drop --use, and fit one stress level at a time.")
    mixed = [["linear" if k == straight else "power" for k in range(phases)] for straight in range(phases)]
    for scales, start, error in itertools.product(
        [["linear"] * phases, *mixed, ["power"] * phases], starts, (False, True)
    ):
        yield MultiPhaseModel(time_scales=scales, initial=start, measurement_error=error, direction=direction)
