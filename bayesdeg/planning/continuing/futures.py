"""One future of a test: its further data, simulated from one draw, and the lives that an analysis would then give."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesdeg.core.draws import as_columns, count_of, evenly, take
from bayesdeg.numerics.jit import Floats
from bayesdeg.planning.continuing.updating import updated
from bayesdeg.readings import Lives, Readings
from bayesdeg.results.composite import own_values, qualified
from bayesdeg.results.from_draws.lives import behind_intervals
from bayesdeg.results.protocol import Draws
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.selection.allowance import AllowingMixture
from bayesdeg.selection.mixture import WHICH, MixtureModel
from bayesdeg.selection.trend.lifetime import ROW, rows_of
from bayesdeg.selection.trend.simulation import rest_of_readings

_DRAWS, _OF_SCATTER = 400, 128


def _totals(model: Any, data: Any) -> Callable[[Draws], Floats]:
    problem = model.problem(data)
    return lambda draws: problem.totals(problem.constants | as_columns(draws), count_of(draws))


class Futures:
    """Of a result whose models stay as they are. `design` is the whole of a test of readings, or the rest of lives."""

    def __init__(self, result: Result, design: Readings | Lives, p: float, question: Question) -> None:
        self.result, self.design, self.p, self.question = result, design, np.array([p]), question
        self._is_mixed = isinstance(result.model, MixtureModel)
        self._models = dict(result.model.members) if self._is_mixed else {"": result.model}
        self._spaces = {name: model.problem(result.data).space for name, model in self._models.items()}

    @functools.cached_property
    def _blank(self) -> Readings | Lives:
        if isinstance(self.design, Lives):
            return self.design
        rows = self.design.to_frame(stress_rows=True)
        return Readings(rows.assign(value=rows["value"].clip(0, 0)), labels=self.design.labels)

    def lives_at(self, model: Any, draws: Draws) -> Floats:
        own = behind_intervals(Result(model, self.result.data, params=None, draws=draws), None)
        return own._lifetime(self.question).quantile(own._draws, self.p)[0][:, 0]

    def _own(self, name: str, draws: Draws) -> Draws:
        return own_values(name, draws) if self._is_mixed else draws

    def _simulated(self, truth: Draws, seed: int) -> Any:
        name = list(self._models)[round(truth[WHICH].item())] if self._is_mixed else ""
        params = {key: column.item() for key, column in self._own(name, truth).items()}
        return self._models[name].simulate(params, self._blank, seed=seed)

    def _further(self, model: Any, simulated: Any) -> Callable[[Draws], Floats]:
        """The log-likelihood of the data that are to come, given those before them.

        For readings those before are simulated too. They stand in for the real ones, after which as much is learned.
        """
        if isinstance(self.design, Lives):
            return _totals(model, simulated)
        design, rows = self.design.to_frame(), simulated.to_frame(stress_rows=True)
        read_until = design[np.isfinite(design["value"])].groupby("unit")["time"].max()
        whole = _totals(model, simulated)
        before = _totals(model, Readings(rows[rows["time"] <= rows["unit"].map(read_until)]))
        return lambda draws: whole(draws) - before(draws)

    def _draws_after(self, simulated: Any, count: int) -> Draws:
        draws = dict(take(self.result._draws, evenly(count_of(self.result._draws), count)))
        for name, model in self._models.items():
            own = updated(self._spaces[name], self._own(name, draws), self._further(model, simulated))
            draws |= {qualified(name, key) if self._is_mixed else key: column for key, column in own.items()}
        return draws

    def lives(self, truth: Draws, seed: int) -> Floats:
        """Draws of the life, once the test has gone on as the one draw `truth` says."""
        simulated, model, shown = self._simulated(truth, seed), self.result.model, np.ones(1)
        if isinstance(model, AllowingMixture):  # the part of the true allowance that the longer test passes is seen
            now, model = model, model.for_data(simulated)
            shown = np.nan_to_num(self.lives_at(now, truth) / self.lives_at(model, truth), nan=1.0)
        return shown * self.lives_at(model, self._draws_after(simulated, _DRAWS))


class TrendFutures(Futures):
    """The readings in hand are continued along a draw of the trend, which is then fitted again."""

    design: Readings

    @functools.cached_property
    def _scatter(self) -> Draws:
        """The members give only the scatter between units, so one future of theirs, at their medians, serves all."""
        medians = {name: np.array([value]) for name, value in self.result.params.items()}
        return self._draws_after(self._simulated(medians, 0), 2 * _OF_SCATTER)

    def lives(self, truth: Draws, seed: int) -> Floats:
        model, question = self.result.model, self.question
        data = rest_of_readings(model.trend, rows_of(truth).item(), self.design, question.threshold, seed)
        then = model.following(model.trend.refitted(data, _DRAWS), data)
        lifetime = then.lifetime(take(self._scatter, evenly(2 * _OF_SCATTER, _OF_SCATTER)), **question.of_life)
        return lifetime.quantile({ROW: np.arange(float(_DRAWS))}, self.p)[0][:, 0]
