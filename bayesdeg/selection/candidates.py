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
from bayesdeg.families.phases.model import MultiPhaseModel
from bayesdeg.laws.time_scales import TIME_SCALES
from bayesdeg.readings import Readings
from bayesdeg.readings.trend import direction_without_trend

_OF_LOGS = ("linear", "power")  # exponential and stretched exponential paths
MONOTONE: dict[str, type[MonotoneModel]] = {model.kind: model for model in (GammaModel, InverseGaussianModel)}


def starts_and_direction(data: Readings, initial: Initial | None, threshold: float) -> tuple[list[Initial], str]:
    frame = data.to_frame()
    starts: list[Initial] = (
        [initial] if initial is not None else ["auto"] if frame["time"].min() == 0 else [0, "random"]
    )
    # One direction for all: from a wrong start of zero, falling readings would seem to rise.
    rereads = frame.groupby("unit")["time"].nunique().max() > 1
    direction = direction_without_trend(frame, threshold)
    return starts, direction or PathModel(initial="random" if rereads else starts[0]).resolve(data).direction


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
    return {"family": spec["kind"], **shape, "rate": spec["rate"], "noise": noise} | shared


def path_candidates(
    starts: Sequence[Initial], direction: str, laws: Mapping[str, Any], positive: bool
) -> Iterator[PathModel]:
    """If the readings and the threshold are `positive`, their logarithm may be what moves steadily."""
    shapes = [(scale, "none", start) for scale in TIME_SCALES for start in starts]
    shapes += [(scale, "log", start) for scale, _, start in shapes if positive and scale in _OF_LOGS and start != 0]
    noises = [("brownian", clock, error) for clock in ("time", "dose") for error in (False, True)]
    for (scale, transform, start), rate, (noise, clock, error) in itertools.product(
        shapes, ("fixed", "normal"), [*noises, ("none", "time", True)]
    ):
        if not (clock == "dose" and scale == "linear" and not laws):  # there the two clocks are one
            yield PathModel(
                time_scale=scale,
                transform=transform,
                initial=start,
                rate=rate,
                noise=noise,
                noise_clock=clock,
                measurement_error=error,
                direction=direction,
                stress=laws,
            )


def apparent_resolution(data: Readings, direction: str) -> float | None:
    """The gauge's step, if some readings show no change and all steps lie on one grid."""
    frame = data.to_frame()
    steps = Steps(frame, own_starts(frame), -1 if direction == "down" else 1)
    return steps.grid() if steps.ties else None


def monotone_candidates(
    kind: str, start: Initial, direction: str, laws: Mapping[str, Any], resolution: float | None
) -> Iterator[MonotoneModel]:
    if start in ("random", "fitted"):
        raise InputError(f"They have no {start} start.")
    for scale, rate in itertools.product(TIME_SCALES, ("fixed", "random")):
        yield MONOTONE[kind](
            time_scale=scale, initial=start, rate=rate, direction=direction, stress=laws, resolution=resolution
        )


def phase_candidates(
    phases: int, starts: Sequence[Initial], direction: str, laws: Mapping[str, Any]
) -> Iterator[MultiPhaseModel]:
    """Linear phases, power phases and one linear among power ones, with and without measurement error."""
    if laws:
        raise InputError("The multi-phase model has no stress law. Drop --use, and fit one stress level at a time.")
    mixed = [["linear" if k == straight else "power" for k in range(phases)] for straight in range(phases)]
    for scales, start, error in itertools.product(
        [["linear"] * phases, *mixed, ["power"] * phases], starts, (False, True)
    ):
        yield MultiPhaseModel(time_scales=scales, initial=start, measurement_error=error, direction=direction)
