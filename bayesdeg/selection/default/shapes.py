"""The curves that the default analysis tries, and how units differ about one that is kept."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bayesdeg.core.errors import InputError
from bayesdeg.families.base.baseline import Initial, common_start
from bayesdeg.families.base.model import Model
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.families.curve.shapes import SHAPES
from bayesdeg.readings import Readings
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.selection.comparison import Comparison, maximum
from bayesdeg.selection.default.screening import Candidate, Screen

ANY_WAY = tuple(name for name, shape in SHAPES.items() if shape.in_default)
ONE_WAY = tuple(name for name in ANY_WAY if not SHAPES[name].must_turn)
TURNING = tuple(name for name in ANY_WAY if SHAPES[name].can_turn)
_LEAST_UNITS = 3  # to estimate how units differ
_LEAST_FOR_TWO = 6  # and how they differ in two ways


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
