"""The candidates where the analyst vouches for some shapes, and what the readings say of that."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.families.base.baseline import Initial
from bayesdeg.readings import Readings
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.default import shapes
from bayesdeg.selection.default.screening import Candidate, Screen

# The shapes that a model whose noise builds up can have, by its time scale and its transform.
_OF_PROCESSES = {
    "linear": ("linear", "none"),
    "power": ("power", "none"),
    "first_order": ("linear", "log"),
    "stretched_decay": ("power", "log"),
}
_CLEAR_GAIN, _LEAST_EXCESS = 10.0, 0.015  # in BIC, and in error as a share of the change


def candidates(
    data: Readings,
    laws: Mapping[str, Any],
    initial: Initial | None,
    direction: str,
    vouched: Collection[str],
    process: Choice | None,
    has_curves: bool,
) -> list[Candidate]:
    """Each as a curve; and with the noise of the best `process`, if that can take the shape."""
    found = list(shapes.curve_candidates(data, laws, initial, direction, list(vouched))) if has_curves else []
    model: Any = process and process.model
    for scale, transform in (_OF_PROCESSES[name] for name in vouched if name in _OF_PROCESSES and model):
        changes = {} if model.to_spec().get("transform", "none") == transform else {"transform": transform}
        with contextlib.suppress(InputError):
            found.append(shapes.process_candidate(model.replace(time_scale=scale, **changes)))
    if not found:
        raise InputError(
            f"These readings go {direction}, and from their start no shape among {', '.join(vouched)} can."
        )
    return found


def objection(
    screen: Screen, laws: Mapping[str, Any], initial: Initial | None, direction: str
) -> tuple[float, list[Note]]:
    """If another shape follows the mean paths far better: the error that it would remove, and a caution."""
    points = sum(len(level.means) for level in screen.levels)

    def score(one: Candidate) -> float:
        return points * np.log(screen.error(one) ** 2 + 1e-8) + one.size * np.log(points)

    rivals = shapes.curve_candidates(screen.data, laws, initial, direction, shapes.ANY_WAY)
    own = min(screen.usable, key=score)
    best = min((one for one in rivals if 2 * one.size <= points and screen.fit(one)), key=score, default=own)
    excess = np.sqrt(max(screen.error(own) ** 2 - screen.error(best) ** 2, 0.0))
    if score(own) - score(best) < _CLEAR_GAIN or excess < _LEAST_EXCESS:
        return 0.0, []
    text = (
        f"The readings object to the shape that was given: “{own.name}” misses the mean paths by "
        f"{screen.error(own):.1%} of their change, and “{best.name}” by {screen.error(best):.1%}. The interval is "
        "widened for that, but it may not be enough."
    )
    return float(excess), [
        Note("other_shape", Severity.CAUTION, text, "Leave out shapes, unless you are sure of the mechanism.")
    ]
