"""Several models as one. Each draw names a model, and is answered by that model alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import count_of, evenly, take
from bayesdeg.core.errors import InputError, require_known
from bayesdeg.core.frozen import FrozenDict
from bayesdeg.families.base.model import as_table
from bayesdeg.laws.profile import Schedule, Stress, as_stress
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings.joint import JointReadings
from bayesdeg.results.composite import Composite, naming, own_values, qualified
from bayesdeg.results.failure_rates import window_of
from bayesdeg.results.mean_life import mean_lives
from bayesdeg.results.protocol import Draws, LifeLeft, Lifetime, Predictor, Trait, WrongSideError, first_failures

WHICH = "model"  # the parameter that holds the place of a draw's model
_OF_PHASE = ("phase", "phase_probabilities", "time_in_phase")


@dataclass(frozen=True)
class _MemberDraws:
    """The draws that fall to one model."""

    name: str
    model: Predictor
    rows: Ints
    draws: Draws


def _joined(shares: Sequence[_MemberDraws], parts: Sequence[Floats]) -> Floats:
    return np.concatenate(parts)[np.argsort(np.concatenate([share.rows for share in shares]))]


def _merged(attrs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """How the models' lives are computed. If any is monitored in steps, so is the mixture."""
    merged: dict[str, Any] = {}
    for key in dict.fromkeys(key for own in attrs for key in own):
        values = list(dict.fromkeys(own[key] for own in attrs if key in own))
        merged[key] = " or ".join(values) if isinstance(values[0], str) else max(values)
    return merged


def _merged_phase(attrs: Sequence[Mapping[str, Any]], sizes: Sequence[int]) -> dict[str, Any]:
    """A unit's present phase, if all the models have the same number. The time in it is the chief model's to say."""
    each = [own.get("phase_probabilities", ()) for own in attrs]
    if not each[0] or len(set(map(len, each))) > 1:
        return {}
    chances = np.average(each, axis=0, weights=sizes)
    phase = int(chances.argmax()) + 1
    times = [(size, own["time_in_phase"]) for size, own in zip(sizes, attrs, strict=True) if own["phase"] == phase]
    return dict(zip(_OF_PHASE, (phase, chances.tolist(), max(times, default=(0, np.nan))[1]), strict=True))


class MixtureModel(Composite):
    """Its parameters are `model`, and those of its members, named "member: parameter"."""

    kind = "mixture"

    def __init__(self, members: Mapping[str, Any]) -> None:
        if not members:
            raise InputError("A mixture needs at least one model.")
        for name in members:
            if not isinstance(name, str) or not name.strip() or not name.isprintable() or "/" in name or ": " in name:
                raise InputError(f'A model cannot be called {name!r}: a name is one line of text, with no "/" or ": ".')
        self.members = FrozenDict(members)
        self.needs_threshold = any(model.needs_threshold for model in members.values())
        self.of_lives = all(model.of_lives for model in members.values())
        super().__init__(members)
        self.stress = {column: law for model in members.values() for column, law in model.laws.items()}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], from_spec: Callable[[Any], Any]) -> MixtureModel:
        require_known("key of a mixture:", settings, ["members"])
        return cls({name: from_spec(spec) for name, spec in as_table("members", settings.get("members")).items()})

    def to_spec(self) -> dict[str, Any]:
        return {"kind": self.kind, "members": {name: model.to_spec() for name, model in self.members.items()}}

    def __eq__(self, other: object) -> bool:
        """A draw names its model by place, so the order counts."""
        return isinstance(other, MixtureModel) and list(self.members.items()) == list(other.members.items())

    __hash__ = Composite.__hash__

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (WHICH, *super().parameter_names)

    @property
    def traits(self) -> set[Trait]:
        return {Trait.LOTS} if all(Trait.LOTS in model.traits for model in self.members.values()) else set()

    def marginals(self, draws: Draws, data: Any) -> Iterator[tuple[str, Predictor, Draws, Any]]:
        """Those of joint models are the ones of the model that has the most draws."""
        if not isinstance(data, JointReadings):
            return super().marginals(draws, data)
        share = max(self.shares(draws), key=lambda one: len(one.rows))
        return share.model.marginals(share.draws, data)

    def checked_threshold(self, threshold: Any) -> Any:
        if not self.needs_threshold and self.of_lives:
            return super().checked_threshold(threshold)
        return [model.checked_threshold(threshold) for model in self.members.values() if not model.of_lives][0]  # noqa: RUF015

    def in_lot(self, data: Any, draws: Draws, lot: str | None, drawn: bool) -> tuple[Any, Draws]:
        members, draws = {}, dict(draws)
        for name, model in self.members.items():
            members[name], own = model.in_lot(data, own_values(name, draws), lot, drawn)
            draws |= {qualified(name, key): column for key, column in own.items()}
        return self._with_members(members, draws), draws

    def _with_members(self, members: Mapping[str, Any], draws: Draws) -> MixtureModel:
        return MixtureModel(members)

    def describe(self) -> str:
        return " ".join(f"“{name}”: {model.describe()}" for name, model in self.members.items())

    def meanings(self) -> dict[str, str]:
        return {WHICH: "the place of a draw's model, from 0"} | super().meanings()

    def shares(self, draws: Draws) -> list[_MemberDraws]:
        """Those of the models that have any draws."""
        shares = []
        for place, (name, model) in enumerate(self.members.items()):
            if len(rows := np.flatnonzero(np.round(draws[WHICH]) == place)):
                shares.append(_MemberDraws(name, model, rows, take(own_values(name, draws), rows)))
        return shares

    def stress_for(self, member: str, stress: Stress) -> Stress:
        """The part of a stress that one member knows."""
        stress = as_stress(stress)
        if not isinstance(stress, Mapping):
            return stress
        unknown = {*self.stress} - {*self.members[member].stress}
        return {column: value for column, value in stress.items() if column not in unknown} or None

    def step_for(self, member: str, step: float | None) -> float | None:
        """Only a fractional path is monitored in steps. If there is none, each member may refuse a step."""
        monitored = [name for name, model in self.members.items() if Trait.MONITORED in model.traits]
        return step if member in monitored or not monitored else None

    def lifetime(self, draws: Draws, threshold: Any, stress: Stress, step: float | None) -> Lifetime:
        """A member whose paths start past the threshold gives a life of zero, unless they all do."""
        lifetimes: dict[str, Any] = {}
        refusals = []
        for name, model in self.members.items():
            with naming(name):
                asked = (threshold, self.stress_for(name, stress), self.step_for(name, step))
                try:
                    lifetimes[name] = model.lifetime(own_values(name, draws), *asked)
                except WrongSideError as error:
                    error.lead = f"Model {name!r}: "
                    refusals.append(error)
        if not lifetimes:
            raise refusals[0]
        ended = dict.fromkeys(self.members, _Ended(next(iter(lifetimes.values())).schedule))
        return _MixtureLifetime(self, ended | lifetimes, [share.name for share in self.shares(draws)])

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        """A skewed path takes several rows for each draw, so the others' rows are repeated to keep the shares."""
        shares = self.shares(draws)
        parts = [s.model.path_moments(s.draws, times, self.stress_for(s.name, stress), as_read) for s in shares]
        each = max(-(-len(part[0]) // len(share.rows)) for share, part in zip(shares, parts, strict=True))
        means, sds = np.hstack(
            [np.array(part)[:, evenly(len(part[0]), each * len(s.rows))] for s, part in zip(shares, parts, strict=True)]
        )
        return means, sds

    def typical_paths(self, draws: Draws, times: Floats, stress: Stress) -> Floats:
        """A row for each draw; within one model, its mean."""
        shares = self.shares(draws)
        paths = [s.model.typical_paths(s.draws, times, self.stress_for(s.name, stress)).mean(axis=0) for s in shares]
        return np.repeat(paths, [len(share.rows) for share in shares], axis=0)

    def prognosis(self, data: Any) -> _MixturePrognosis:
        return _MixturePrognosis(self, data)

    def replicates(self, fit: Any, **settings: Any) -> Any:
        raise InputError("An average of posteriors is not resampled.")


class _Ended:
    """The life of units that start past the threshold."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.attrs = schedule, dict[str, Any]()

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        return np.ones((count_of(draws), len(times))), 0.0

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        return np.zeros((count_of(draws), len(p))), 0.0

    def mean(self, draws: Draws) -> tuple[Floats, float]:
        return np.zeros(count_of(draws)), 0.0


class _MixtureLifetime:
    def __init__(self, model: MixtureModel, lifetimes: Mapping[str, Lifetime], used: Sequence[str]) -> None:
        self._model, self._lifetimes = model, lifetimes
        self.schedule = lifetimes[used[0]].schedule
        self.attrs = _merged([lifetimes[name].attrs for name in used])
        self.window = max(window_of(lifetimes[name]) for name in used)

    def _ask(self, method: str, draws: Draws, points: Floats) -> tuple[Floats, float]:
        shares = self._model.shares(draws)
        parts, errors = zip(*(getattr(self._lifetimes[s.name], method)(s.draws, points) for s in shares), strict=True)
        return _joined(shares, parts), max(errors)

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        return self._ask("failure", draws, times)

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        return self._ask("quantile", draws, p)

    def mean(self, draws: Draws) -> tuple[Floats, float]:
        shares = self._model.shares(draws)
        parts, errors = zip(*(mean_lives(self._lifetimes[s.name], s.draws) for s in shares), strict=True)
        return _joined(shares, parts), max(errors)

    def causes(self, draws: Draws, by: Floats) -> dict[str, Floats]:
        shares, by = self._model.shares(draws), np.broadcast_to(by, (count_of(draws), 1))
        parts = [first_failures(self._lifetimes[s.name], s.draws, by[s.rows]) for s in shares]
        return {way: _joined(shares, [part[way] for part in parts]) for way in parts[0]}


class _MixtureLifeLeft:
    def __init__(self, shares: Sequence[_MemberDraws], lives: Sequence[LifeLeft]) -> None:
        self._shares, self._lives = shares, lives
        self.schedule = lives[0].schedule

    @property
    def attrs(self) -> dict[str, Any]:
        attrs = [life.attrs for life in self._lives]
        others = [{key: value for key, value in own.items() if key not in _OF_PHASE} for own in attrs]
        return _merged(others) | _merged_phase(attrs, [len(share.rows) for share in self._shares])

    @property
    def error(self) -> float:
        return max(life.error for life in self._lives)

    def failure(self, times: Floats) -> Floats:
        return _joined(self._shares, [life.failure(times) for life in self._lives])


class _MixturePrognosis:
    def __init__(self, model: MixtureModel, data: Any) -> None:
        self._model, self._members = model, {}
        for name, member in model.members.items():
            with naming(name):
                self._members[name] = member.prognosis(data)
        self.units: tuple[str, ...] = next(iter(self._members.values())).units

    def log_likelihood(self, draws: Draws) -> Floats:
        shares = self._model.shares(draws)
        return _joined(shares, [self._members[share.name].log_likelihood(share.draws) for share in shares])

    def residuals(self, params: Mapping[str, float]) -> pd.DataFrame:
        """Those under the model that `params` names."""
        name = list(self._members)[round(params[WHICH])]
        return self._members[name].residuals(own_values(name, params))

    def life_left(
        self, unit: int, draws: Draws, threshold: float, stress: Stress, step: float | None, paths: int
    ) -> LifeLeft:
        shares, lives = self._model.shares(draws), []
        for share in shares:
            asked = (threshold, self._model.stress_for(share.name, stress), self._model.step_for(share.name, step))
            own_paths = -(-paths * len(share.rows) // len(draws[WHICH]))
            with naming(share.name):
                lives.append(self._members[share.name].life_left(unit, share.draws, *asked, own_paths))
        return _MixtureLifeLeft(shares, lives)  # type: ignore[return-value]

    def forecast(self, unit: int, draws: Draws, times: Floats, stress: Stress, as_read: bool, paths: int) -> Floats:
        """A member gives about as many values as it is asked for, so each is brought to its exact share."""
        parts = []
        for share in self._model.shares(draws):
            count = -(-paths * len(share.rows) // len(draws[WHICH]))
            own_stress = self._model.stress_for(share.name, stress)
            values = self._members[share.name].forecast(unit, share.draws, times, own_stress, as_read, count)
            parts.append(np.sort(values, axis=0)[evenly(len(values), count)])
        return np.concatenate(parts)
