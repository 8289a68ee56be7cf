"""Units of the joint model in use: when each way of failing would end their lives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import log_ndtr

from bayesdeg.core.draws import as_columns
from bayesdeg.families.base.clock import StressClock
from bayesdeg.families.base.sampled_lifetime import SampledLifetime
from bayesdeg.families.curve.algebra import dot
from bayesdeg.families.curve.lifetime import CurveInUse
from bayesdeg.families.joint import sudden
from bayesdeg.families.joint.sudden import SUDDEN
from bayesdeg.families.life.modes import own_entries
from bayesdeg.laws.profile import Schedule, Stress, stress_among, stress_key
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.composite import naming
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.joint.model import JointModel

type Parameters = dict[str, dict[str, Any]]  # of each part's formula, for some units


def own_parameters(model: JointModel, values: Mapping[str, Any], effects: Sequence[Any]) -> Parameters:
    """For units whose `effects` are so many sds from the typical unit's."""
    found, effects = {}, list(effects)
    for name, part in model.parts.items():
        own, curve = own_entries(name, values), part.curve
        levels = {key: curve.level(key, own[key]) for key in curve.names}
        found[name] = curve.natural(
            levels | {k: levels[k] + np.abs(own[f"sd_{k}"]) * effects.pop(0) for k in curve.varying}
        )
    return found


def correlated(model: JointModel, values: Mapping[str, Any], scores: Sequence[Any]) -> list[Any]:
    """A unit's effects, from independent standard normal scores."""
    return [dot(row, scores) for row in model.correlations.root(values)]


class JointInUse:
    """The model under one stress, with a threshold for some of its parts. `draws` only settle which way each fails."""

    def __init__(self, model: JointModel, stress: Stress, threshold: Mapping[str, Any] | None, draws: Draws) -> None:
        self._model, self.schedule = model, Schedule.of(stress, model.stress)
        self._question, self._services, self._sides = (model, threshold, stress_key(stress)), {}, {}
        for name, part in model.parts.items():
            with naming(name, "Part"):
                self._services[name] = service = CurveInUse(part, stress_among(stress, part.stress))
                if threshold and name in threshold:
                    self._sides[name] = service.sides(own_entries(name, draws), threshold[name])
        if model.sudden:
            schedule = Schedule.of(stress_among(stress, model.sudden.stress), model.sudden.stress)
            self._baseline = StressClock(model.sudden.acceleration, schedule)
        self._specimens = [name for name in self._sides if model.parts[name].destructive]
        self.ways = [*self._sides, *[SUDDEN] * bool(model.sudden)]
        self.chances = len(self._specimens) + bool(model.sudden)  # the scores that a unit takes beside its effects

    def lifetime(self) -> SampledLifetime:
        size = len(self._model.effects)

        def lives(draws: Draws, scores: Floats) -> Floats:
            return self.lives(draws, correlated(self._model, as_columns(draws), list(scores[:size])), scores[size:], {})

        why = "their curves level off short of the limits" + ", and their hazard dies away" * bool(self._model.sudden)
        attrs = {"ways_to_fail": ", ".join(self.ways), "why_endless": why}
        return SampledLifetime(self._question, lives, size + self.chances, self.ways, self.schedule, **attrs)

    def lives(self, draws: Draws, effects: Sequence[Floats], scores: Floats, since: Mapping[str, Floats]) -> Floats:
        """Over (way, draw, unit). Each member's clock goes on from where it stands `since`, or from 0."""
        parameters, found = own_parameters(self._model, as_columns(draws), effects), []
        errors = dict(zip(self._specimens, scores, strict=False))
        for name, sides in self._sides.items():
            service, own = self._services[name], own_entries(name, draws)
            error = service.errors(own, errors[name]) if name in errors else None
            found.append(service.times_to(own, parameters[name], sides, error, since.get(name, 0.0)).min(axis=0))
        if self._model.sudden:
            until = np.min(np.broadcast_arrays(*found, self.schedule.end), axis=0)
            found.append(self._deaths(draws, parameters, -log_ndtr(-scores[-1]), until, since))
        return np.array(np.broadcast_arrays(*found))

    def _deaths(
        self, draws: Draws, parameters: Parameters, needed: Floats, until: Floats, since: Mapping[str, Floats]
    ) -> Floats:
        own = own_entries(SUDDEN, draws)
        values, clock, start = as_columns(own), self._baseline.of(own), since.get(SUDDEN, 0.0)
        clocks = {name: service.of(own_entries(name, draws)) for name, service in self._services.items()}

        def link_at(times: Floats) -> Floats:
            paths = {
                name: service.model.curve.lasting_value(
                    parameters[name], since.get(name, 0.0) + clocks[name].at(times), service.stresses
                )
                for name, service in self._services.items()
            }
            link = np.fmin(sudden.link_of(values, paths), sudden.RUNAWAY)
            return np.broadcast_to(np.maximum(link, -sudden.RUNAWAY), needed.shape)

        def baseline_at(times: Floats) -> Floats:
            return sudden.log_baseline(values, start + clock.at(times))

        logs = sudden.log_baselines_at_death(baseline_at, link_at, needed, until)
        return self._baseline.time(own, np.maximum(np.exp(values["mu"] + values.get("sigma", 1.0) * logs) - start, 0.0))
