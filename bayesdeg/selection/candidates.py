"""The models that `bayesdeg fit` tries."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bayesdeg.core.errors import InputError
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.monotone.model import GammaModel, InverseGaussianModel, MonotoneModel
from bayesdeg.families.monotone.steps import Steps, own_starts
from bayesdeg.families.path.model import PathModel
from bayesdeg.readings import Readings
from bayesdeg.readings.trend import direction_of_failure

_OF_LOGS = ("linear", "power")  # exponential and stretched exponential paths
MONOTONE: dict[str, type[MonotoneModel]] = {model.kind: model for model in (GammaModel, InverseGaussianModel)}


def starts_of(data: Readings, initial: Initial | None) -> list[Initial]:
    return [initial] if initial is not None else ["auto"] if data.to_frame()["time"].min() == 0 else [0, "random"]


def direction_of(data: Readings, laws: Mapping[str, Any], threshold: float) -> str:
    """One for all the candidates: from a wrong start of zero, falling readings would seem to rise."""
    return direction_of_failure(data.to_frame(), threshold, [data.stress_column(name) for name in laws])


def settings_of(spec: Mapping[str, Any]) -> dict[str, str]:
    """What tells one candidate from another."""
    start = "own" if spec.get("starts") else spec["initial"]
    shared = {
        "initial": start if isinstance(start, str) else f"{start:g}",
        "measurement_error": "yes" if spec.get("measurement_error") else "no",
    }
    if "time_scales" in spec:
        return {"time_scales": ", ".join(spec["time_scales"])} | shared
    noise = "none" if spec.get("noise") == "none" else f"{spec.get('noise_clock', 'dose')} clock"
    shape = {"time_scale": spec["time_scale"], "transform": spec.get("transform", "none")}
    rate = spec["rate"] + ", scaled by stress" * (spec.get("stress_scales") == "rate")
    return {"family": spec["kind"], **shape, "rate": rate, "noise": noise} | shared


def time_scales(laws: Mapping[str, Any], has_trend: bool) -> list[str]:
    """Stress would scale a saturating path's plateau, so that nothing failed in use. A curve serves there.

    With no trend there is no shape to find, and one that slows would make the lower bound too hopeful.
    """
    return ["power", "linear", "exponential", "log", *["saturating"] * (not laws)] if has_trend else ["linear"]


def path_shapes(starts: Sequence[Initial], scales: Sequence[str], positive: bool) -> list[dict[str, Any]]:
    """If the readings and the threshold are `positive`, their logarithm may be what moves steadily."""
    shapes = [(scale, "none", start) for scale in scales for start in starts]
    shapes += [(scale, "log", start) for scale, _, start in shapes if positive and scale in _OF_LOGS and start != 0]
    return [dict(zip(("time_scale", "transform", "initial"), shape, strict=True)) for shape in shapes]


def path_scatters() -> list[dict[str, Any]]:
    """The ways in which readings can scatter about a shape."""
    noises = [
        *(("brownian", clock, error) for clock in ("time", "dose") for error in (False, True)),
        ("none", "time", True),
    ]
    keys = ("rate", "noise", "noise_clock", "measurement_error")
    return [dict(zip(keys, (rate, *noise), strict=True)) for rate in ("fixed", "normal") for noise in noises]


def path_candidates(
    shapes: Sequence[Mapping[str, Any]], scatters: Sequence[Mapping[str, Any]], direction: str, laws: Mapping[str, Any]
) -> Iterator[PathModel]:
    for shape, scatter in itertools.product(shapes, scatters):
        is_one_clock = shape["time_scale"] == "linear" and not laws
        yield PathModel(
            **shape,
            **{**scatter, **({"noise_clock": "time"} if is_one_clock else {})},
            direction=direction,
            stress=laws,
        )


def apparent_resolution(data: Readings, direction: str) -> float | None:
    """The gauge's step, if some readings show no change and all steps lie on one grid."""
    steps = _steps(data, direction)
    return steps.grid() if steps.ties else None


def hides_steps(data: Readings, direction: str, resolution: float) -> bool:
    """If so, a monotone model's likelihood cannot be compared with a path model's, and is far slower."""
    return _steps(data, direction).are_hidden_by(resolution)


def _steps(data: Readings, direction: str) -> Steps:
    return Steps(frame := data.to_frame(), own_starts(frame), -1 if direction == "down" else 1)


def monotone_candidates(
    kind: str, scales: Sequence[str], start: Initial, direction: str, laws: Mapping[str, Any], resolution: float | None
) -> Iterator[MonotoneModel]:
    if start in ("random", "fitted"):
        raise InputError(f"They have no {start} start.")
    rates: list[dict[str, Any]] = [{"rate": "fixed"}, {"rate": "random"}]
    rates += [{"rate": "random", "stress_scales": "rate"}] * bool(laws)
    for scale, rate in itertools.product(scales, rates):
        yield MONOTONE[kind](
            time_scale=scale, initial=start, direction=direction, stress=laws, resolution=resolution, **rate
        )


def phase_scales(phases: int) -> list[list[str]]:
    """What each phase may be, the plainest first. The last may also level off."""
    return [["linear", "power"]] * (phases - 1) + [["linear", "power", "saturating"]]
