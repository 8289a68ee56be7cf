"""The joint model on one data set. It has no kernel, so its explicit graph is the one that is sampled."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.draws import count_of, take
from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity, as_note
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Space, Support, Values
from bayesdeg.core.vectors import variable_name
from bayesdeg.families.base.clock import on_a_clock
from bayesdeg.families.joint.sudden import SUDDEN, link_name
from bayesdeg.families.joint.units import JointUnits
from bayesdeg.families.life.modes import of_mode, with_prefix
from bayesdeg.inference.problem import Problem
from bayesdeg.inference.rough_fit import rough_fit
from bayesdeg.laws.stress_error import StressErrors
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.readings.joint import JointReadings
from bayesdeg.readings.parsing.options import listing
from bayesdeg.results.composite import naming
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.joint.model import JointModel

_FEW_DEATHS = 5
_SHAPE = Parameter(
    name="sigma",
    support=Support.POSITIVE,
    prior=Prior("LogNormal", mu=0, sigma=0.6),
    guess=1.0,
    limits=(0.01, 20),
    box=(0.1, 5),
)


class JointProblem(Problem):
    """`y` has the parts' tables side by side, in their `columns`; then each unit's time on test, and 1 if it died."""

    kernel = None
    model: JointModel

    def __init__(self, model: JointModel, data: JointReadings) -> None:
        self.model, self.data, self.tested = model, data, JointUnits(model, data)
        self.parts, self.units, self.errors = self.tested.parts, self.tested.names, StressErrors({}, None)
        if unread := [name for name in model.parts if name not in self.parts]:
            raise InputError(f"{data.source} has no reading of {listing(unread)} but the baseline.")
        if early := [name for name, time in data.deaths.items() if time <= 0 and model.sudden]:
            raise InputError(f"A unit that was dead at time 0 has no life to model. Leave out {listing(early)}.")
        edges = np.cumsum([0, *(part.y.shape[1] for part in self.parts.values())])
        self.columns = dict(zip(self.parts, itertools.starmap(slice, itertools.pairwise(edges)), strict=True))
        deaths = np.where(self.tested.died, self.tested.ends, np.inf)[None]
        self.y = self._table({name: part.y[None] for name, part in self.parts.items()}, deaths)[0]
        self.shape_parameters = [
            k for name, part in self.parts.items() for k in with_prefix(name, dict.fromkeys(part.curve.names))
        ]
        self.constants, self.observed = {}, ["died", "y", *(variable_name(f"{name}: y") for name in self.parts)]

    @functools.cached_property
    def _planned_ends(self) -> Floats:
        """A unit that died would have stayed on test for as long as any at its level."""
        ends, levels = self.tested.ends, self.levels()
        levels = np.zeros(len(ends), dtype=int) if levels is None else levels
        return np.where(self.tested.died, np.array([ends[levels == level].max() for level in levels]), ends)

    def _table(self, readings: Mapping[str, Floats], deaths: Floats) -> Floats:
        table = np.zeros((len(deaths), len(self.units), max(own.stop for own in self.columns.values()) + 2))
        for name, y in readings.items():
            table[:, self.tested.places[name], self.columns[name]] = y
        table[..., -2], table[..., -1] = np.minimum(deaths, self._planned_ends), np.isfinite(deaths)
        return table

    def of_part(self, name: str, y: Floats) -> Floats:
        """One part's table out of a batch of ours."""
        return y[:, self.tested.places[name], self.columns[name]]

    def draw(self, theta: Floats, *unused: Any) -> Floats:  # type: ignore[override]
        return self.replicates(theta[None], unused[-1])[0]

    def replicates(self, thetas: Floats, rng: np.random.Generator) -> Floats:
        draws, step = self._draws(thetas), self.tested.chunk(8)
        chunks = (take(draws, slice(start, start + step)) for start in range(0, count_of(draws), step))
        return np.concatenate([self._table(*self.tested.replicates(own, self._planned_ends, rng)) for own in chunks])

    @functools.cached_property
    def notes(self) -> list[str]:
        notes = [as_note(note).of(name) for name, part in self.parts.items() for note in part.notes]
        notes = [note for note in notes if note.code != "idle_units"]
        deaths, sudden = len(self.data.deaths), self.model.sudden
        if deaths and not sudden:
            text = f"{deaths} of the units died suddenly, and this model leaves that out, so its lives are too long."
            notes.append(Note("unused_failures", Severity.GRAVE, text, 'Give it sudden="weibull".'))
        if sudden and deaths < _FEW_DEATHS and any(p.name.startswith(f"{SUDDEN}: ") for p in self.space.free):
            text = (
                f"With {deaths or 'no'} sudden death{'s' * (deaths != 1)}, how their hazard changes with age, with the "
                "readings and with stress rests mostly on the priors."
            )
            notes.append(Note("few_deaths", Severity.CAUTION, text, "" if deaths else "Read their column with died=."))
        if sudden:
            conditions = self.tested.cohorts.conditions
            notes += [
                one.of(SUDDEN) for one in sudden.acceleration.notes(conditions, sudden.fixed, sudden.prior_overrides)
            ]
        return list(notes)

    def why_no_maximum(self) -> str:
        is_open = self.model.sudden and not self.data.deaths and f"{SUDDEN}: mu" not in self.model.fixed
        return "No unit died suddenly, so the likelihood is greatest with no hazard at all." if is_open else ""

    @functools.cached_property
    def space(self) -> Space:
        model, parameters, constants = self.model, list[Parameter](), dict[str, Any]()
        for name, part in self.parts.items():
            with naming(name, "Part"):
                own = [one for one in part.space.free if one.name not in part.curve.correlations.values()]
            parameters += [of_mode(name, one) for one in own]
            constants |= with_prefix(name, part.space.constants)
        parameters += model.correlations.parameters()
        if model.sudden:
            with naming(SUDDEN, "Part"):
                own, more = self._of_sudden()
            parameters, constants = (
                parameters + [of_mode(SUDDEN, one) for one in own],
                constants | with_prefix(SUDDEN, more),
            )
        return Space(parameters, model.fixed, constants)

    def _of_sudden(self) -> tuple[list[Parameter], dict[str, Any]]:
        """Each γ is per the change that the test saw. mu is set by the hazard of a unit at the centre of the data."""
        model, cohorts, ends = self.model.sudden, self.tested.cohorts, self.tested.ends
        assert model is not None
        acceleration, conditions = model.acceleration, cohorts.conditions
        acceleration.check_identified(conditions, model.fixed, model.prior_overrides)
        shares = (self.tested.died + 0.1) * (ends > 1e-100)  # the hazard is known best where units died
        shares, features = shares / shares.sum(), acceleration.transform(conditions)
        weights = np.bincount(cohorts.reading_conditions[:, -1], shares, len(conditions))
        parameters, levels = on_a_clock(acceleration.parameters(conditions)), {}
        for name, part in self.parts.items():
            change = max(part.space.constants["centre.change"], float(np.std(part.y[:, -1])))
            levels[link_name(name)] = float(np.average(part.y[:, -1], weights=shares[self.tested.places[name]] + 1e-12))
            parameters.append(
                Parameter(
                    name=link_name(name),
                    coordinate=f"{link_name(name)}.scaled",
                    definition=f"{link_name(name)} × {change:.4g}",
                    prior=Prior("StudentT", nu=4, mu=0, sigma=2),
                    limits=(-50, 50),
                    box=(-8, 8),
                    scale=lambda values, change=change: 1 / change,  # type: ignore[misc]
                )
            )

        def offset(values: Values) -> Any:
            log_rate: Any = acceleration.log_rate(values, features) @ weights if features else 0.0
            log_clock = float(shares @ np.log(ends)) + (log_rate[:, None] if np.ndim(log_rate) else log_rate)
            return log_clock + values.get("sigma", 1.0) * sum(values[name] * own for name, own in levels.items())

        location = Parameter(
            name="mu",
            coordinate="mu.scaled",
            definition="−ln of the cumulative hazard over the time on test, were the paths always at their last level",
            prior=Prior("Normal", mu=0, sigma=3),
            limits=(-30, 30),
            box=(-5, 8),
            scale=lambda values: values.get("sigma", 1.0),
            offset=offset,
        )
        return [*parameters, *[_SHAPE] * model.shape.has_sigma, location], acceleration.constants(conditions)

    def starts(self) -> list[dict[str, float]]:
        """Each part's own maximum, with no correlation between parts and no link."""
        found: dict[str, float] = {}
        for name, part in self.parts.items():
            params = rough_fit(part)
            own = part.space.coordinates(params) if params else part.starts()[0]
            found |= with_prefix(
                name, {k: float(v) for k, v in own.items() if k not in part.curve.correlations.values()}
            )
        return [found]

    def add_explicit(self, values: Values) -> None:
        from bayesdeg.families.joint.explicit import add_units

        add_units(self.tested, values)

    def theta_parts(self, values: Values) -> list[Any]:
        return [values[name] for name in self.model.parameter_names]

    def _draws(self, thetas: Floats) -> Draws:
        return dict(zip(self.model.parameter_names, thetas.T, strict=True))

    def evaluate_many(self, thetas: Floats, y: Floats, weights: Floats, effects: Floats | None = None) -> Floats:
        return self.tested.log_likelihood(self._draws(thetas))

    def unit_draws(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        return {"log_likelihood": self.tested.log_likelihood(self._draws(thetas))}

    def levels(self) -> Ints | None:
        own = self.tested.cohorts.unit_conditions
        return None if max(map(len, own)) > 1 else np.concatenate(own)

    def identified(self, weights: Floats) -> bool:
        return all(part.identified(weights[self.tested.places[name]]) for name, part in self.parts.items())
