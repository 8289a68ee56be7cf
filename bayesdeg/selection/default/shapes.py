"""The curves that the default analysis tries, and how units differ about one that is kept."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.families.base.baseline import Initial, common_start
from bayesdeg.families.base.model import Model
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.families.curve.shapes import SHAPES
from bayesdeg.families.phases.model import MultiPhaseModel
from bayesdeg.readings import Readings
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.selection.comparison import Comparison, maximum
from bayesdeg.selection.default.hidden import Level
from bayesdeg.selection.default.screening import Candidate, Screen

ANY_WAY = tuple(name for name, shape in SHAPES.items() if shape.in_default)
ONE_WAY = tuple(name for name in ANY_WAY if not SHAPES[name].must_turn)
TURNING = tuple(name for name in ANY_WAY if SHAPES[name].can_turn)
_LEAST_UNITS = 3  # to estimate how units differ
_LEAST_FOR_TWO = 6  # and how they differ in two ways
_MOST_FOR_PHASES = 20_000  # readings
_KNEES = {
    2.0: 0.5,
    6.0: 1.0,
}  # by the least ratio of two lines' slopes, the most of the best curve's error they may leave
_KNEE_ERROR, _KNEE_SIDE = 0.05, 3  # the error above which they must always halve it, and the fewest times on each


def curve_candidates(
    data: Readings,
    laws: Mapping[str, Any],
    initial: Initial | None,
    direction: str,
    shapes: Sequence[str],
) -> Iterator[Candidate]:
    """With no readings at t = 0, a change may also be counted from zero."""
    frame, common = data.to_frame(), common_start(data.to_frame())
    starts: list[Initial] = ["fitted" if common is None else common]
    if initial not in (None, "auto"):
        starts = ["fitted" if isinstance(initial, str) else initial]
    elif frame["time"].min() > 0 and (frame["value"].median() > 0) == (direction == "up"):
        starts.append(0.0)
    for shape in shapes:
        for start in starts:
            with contextlib.suppress(InputError):  # it cannot go that way from there
                model = CurveModel(shape=shape, initial=start, direction=direction, stress=laws, destructive=False)
                name = shape.replace("_", " ") + " from zero" * (start != starts[0])
                levels_off = SHAPES[shape].levels_off and "A" in model.parameter_names
                yield Candidate(name, model, len(model.parameter_names) - 1, levels_off)


def process_candidate(model: Model) -> Candidate:
    """A model whose noise builds up along the path."""
    spec = model.to_spec()
    shape = " then ".join(spec.get("time_scales", [spec.get("time_scale")]))
    name = f"{shape}{' of the log' * (spec.get('transform') == 'log')} ({spec['kind'].replace('_', ' ')} model)"
    size = sum(name.startswith(("mu_", "beta", "alpha", "tau_scale")) for name in model.parameter_names)
    # Where stress scales a logarithm's height, the path in use all but levels off.
    levels_off = spec.get("time_scale") in ("saturating", *["log"] * bool(model.stress))
    return Candidate(name, model, size, levels_off, on_means=False)


def shows_knee(level: Level, least_error: float) -> bool:
    """Whether two lines of unlike slopes follow the mean path better than the best smooth curve.

    A slight knee must do so by far. `least_error` is that curve's mean square error, relative to the change.
    """
    times, values = level.means.index.to_numpy(), level.means.to_numpy()
    for knee in np.linspace(times[0], times[-1], 41):
        if min((times < knee).sum(), (times > knee).sum()) >= _KNEE_SIDE:
            design = np.column_stack([np.ones_like(times), np.minimum(times, knee), np.maximum(times - knee, 0)])
            fitted = np.linalg.lstsq(design, values)[0]
            error = np.mean((design @ fitted - values) ** 2) / np.ptp(values) ** 2
            slow, fast = sorted(abs(fitted[1:]))
            gains = [gain for ratio, gain in _KNEES.items() if fast > ratio * slow]
            if gains and error < (max if error < _KNEE_ERROR**2 else min)(gains) ** 2 * least_error:
                return True
    return False


def why_not_two_phases(data: Readings) -> list[str]:
    if len(data) <= _MOST_FOR_PHASES:
        return []
    text = (
        f"The mean path shows a knee, but two phases were not tried: with {len(data):,} readings they take several "
        "minutes. If units reach their knees at different times, early lives such as B10 may be too long."
    )
    cure = f"Thin the readings to {_MOST_FOR_PHASES:,} or fewer; or give phases=2, and wait."
    return [Note("phases_not_tried", Severity.CAUTION, text, cure)]


def two_phases(initial: Initial | None, direction: str, laws: Mapping[str, Any]) -> Candidate:
    start = "auto" if initial is None else initial
    return process_candidate(
        MultiPhaseModel(
            time_scales=["linear"] * 2, initial=start, direction=direction, measurement_error=True, stress=laws
        )
    )


def _scatters(model: CurveModel, data: Readings, initial: Initial | None, threshold: float) -> Iterator[dict[str, Any]]:
    usual, units = [name for name in SHAPES[str(model.shape)].varying if name in model.curve.names], len(data.units)
    usual = usual or ["k"]
    lots = {"lot_varying": usual[:1]} if len(set(data.lots.values())) > 1 else {}
    if data.is_destructive:
        yield {"destructive": True, **lots}
        if min(data.to_frame()["value"].min(), threshold) > 0 and model.initial != 0:
            yield {"destructive": True, "transform": "log", **lots}
    elif units < _LEAST_UNITS and not lots:
        yield {"varying": usual[:1] * (units > 1)}
    else:
        starts = ["y0"] * (model.initial == "fitted" and initial != "fitted")
        yield {"varying": [*starts, *usual[:1]], **lots}
        if units >= _LEAST_FOR_TWO and not lots and len(both := [*starts, *usual][:2]) == 2:
            yield {"varying": both, "correlated": True}
        if model.stress and usual[0] == "A" and "k" in model.curve.names:
            yield {"varying": [*starts, "k"], **lots}


def with_scatter(candidate: Candidate, screen: Screen, initial: Initial | None, threshold: float) -> list[MLEFit]:
    """The candidate fitted to the readings, with each way in which they may scatter. The lowest AIC is first."""

    def fit(scatter: dict[str, Any]) -> MLEFit:
        return maximum(candidate.model.replace(**scatter), screen.data)

    scatters = (
        _scatters(model, screen.data, initial, threshold) if isinstance(model := candidate.model, CurveModel) else [{}]
    )
    comparison = Comparison[int, MLEFit](fit, lambda own: own.aic, readings=len(screen.data))
    return comparison.enter(dict(enumerate(scatters))).ranked()
