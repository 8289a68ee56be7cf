"""A mixture of models of the readings, moved onto the trend. It is what the default analysis predicts with."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayesdeg.families.path.model import PathModel
from bayesdeg.families.phases.model import MultiPhaseModel
from bayesdeg.laws.knowledge import ENERGY, EXPONENT, Q10, StressConstant
from bayesdeg.laws.profile import Stress
from bayesdeg.laws.stress_laws import Arrhenius, Q10Law
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.readings.memo import Memo, digest
from bayesdeg.results.protocol import Draws, Lifetime, Predictor
from bayesdeg.selection.mixture import MixtureModel
from bayesdeg.selection.trend.in_service import TrendPrognosis
from bayesdeg.selection.trend.lifetime import ROW, TrendLifetime, rows_of
from bayesdeg.selection.trend.trend import Trend

_MEANINGS = {
    "wander": "sd by which a level's median path strays from the curve, as a share of its change",
    "departure": "sd by which a level's ln rate departs from the stress law",
    "jump": "change in ln rate where the data end",
    "quickening": "gain in the exponent of time beyond the data",
}


class TrendMixture(MixtureModel):
    def __init__(self, members: Mapping[str, Any], trend: Trend, data: Readings) -> None:
        super().__init__(members)
        self.trend, self.data, self._plain = trend, data, MixtureModel(members)
        self._scatters = Memo()  # a life, a curve and the sources of uncertainty all ask for the same

    def following(self, trend: Trend, data: Readings) -> TrendMixture:
        """The same members on another trend."""
        other = copy.copy(self)
        other.trend, other.data = trend, data
        return other

    def only_for(self, draws: Draws) -> tuple[Predictor, Draws]:
        """A trend works out all its draws' paths at each stress."""
        rows = rows_of(draws)
        trend = dataclasses.replace(self.trend, draws=self.trend.draws.isel(draw=rows))
        return self.following(trend, self.data), {**draws, ROW: np.arange(float(len(rows)))}

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*super().parameter_names, ROW)

    def meanings(self) -> dict[str, str]:
        return super().meanings() | {ROW: "the place of a draw's trend, from 0"}

    def trend_parameters(self, draws: Draws) -> dict[str, tuple[Floats, str]]:
        """The draws and the meaning of each that an analyst would look for."""
        trend, rows = self.trend, rows_of(draws)
        found = {name: (trend[name], own) for name, own in _MEANINGS.items() if self.stress or name != "departure"}
        found |= {one.name: (one.of_slope(trend.slopes(one.column)), one.meaning) for one in self._constants()}
        return {name: (column[rows], meaning) for name, (column, meaning) in found.items()}

    def prior_constants(self, count: int) -> dict[str, Floats]:
        """Draws of the activation energies and their like from the trend's prior."""
        terms = self.trend.terms
        sds = terms.prior_sds(np.zeros(len(terms.names)), 0.0)
        drawn = terms.coefficients(sds * np.random.default_rng(0).standard_normal((count, len(sds))))
        slopes = {
            name: column / terms.span(name)
            for (name, kind), column in zip(terms.names, drawn.T, strict=True)
            if kind == "slope"
        }
        return {one.name: one.of_slope(slopes[one.column]) for one in self._constants()}

    def _constants(self) -> Iterator[StressConstant]:
        """Each activation energy, and any other constant that the analyst gave a prior."""
        for name, law in self.trend.terms.laws.items():
            if isinstance(law, Arrhenius):
                yield StressConstant(ENERGY, name)
            elif name in self.trend.terms.known:
                yield StressConstant(Q10 if isinstance(law, Q10Law) else EXPONENT, name)

    def checked_threshold(self, threshold: Any) -> Any:
        """A trend goes one way, whatever its members could do."""
        return Predictor.checked_threshold(self, threshold)

    def lifetime(self, draws: Draws, threshold: Any, stress: Stress, step: float | None) -> Lifetime:
        def of_model(own: Draws, level: float, constant: Any, p: Floats) -> tuple[Floats, dict[str, Any]]:
            def solve() -> tuple[Floats, dict[str, Any]]:
                lifetime = self._plain.lifetime(own, level, constant, step)
                return lifetime.quantile(own, p)[0], lifetime.attrs

            return self._scatters.of((digest([p, *own.values()]), level, step, *(constant or {}).items()), solve)

        may_go_back = any(isinstance(model, PathModel | MultiPhaseModel) for model in self.members.values())
        return TrendLifetime(self.trend.course(stress), threshold, draws, of_model, may_go_back)

    def typical_paths(self, draws: Draws, times: Floats, stress: Stress) -> Floats:
        return self.path_moments(draws, times, stress, False)[0]

    def path_moments(self, draws: Draws, times: Floats, stress: Stress, as_read: bool) -> tuple[Floats, Floats]:
        course, paths = self.trend.course(stress).take(rows_of(draws)), self.trend.paths
        course.schedule.check_times(times)
        doses = course.clock.at(times)
        changes = course.at(doses)
        variances = paths.start_sd**2 + (paths.pace_sd * (changes - course.changes[:, :1])) ** 2
        variances += paths.wander_sd[course.level] ** 2 * doses + paths.noise**2 * (as_read or self.data.is_destructive)
        return course.value_of(changes), abs(paths.scale) * np.sqrt(variances)

    def prognosis(self, data: Any) -> Any:
        return TrendPrognosis(self.trend, self.data, data, self._plain.prognosis(data))
