"""The joint model on the units of one test, in NumPy: their likelihood, their effects, and tests like theirs.

`explicit.py` states the same model as a graph. Here a unit's effects are integrated out by quadrature, around a normal
approximation that joins what each part's own kernel says of them. Arrays are over (draw, unit, point, ...).
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, log_ndtr, stdtr

from bayesdeg.core.draws import as_draw, count_of, take
from bayesdeg.core.errors import InputError
from bayesdeg.families.base.cohorts import Cohorts
from bayesdeg.families.base.sampled_lifetime import spread_scores
from bayesdeg.families.curve.effects import unit_posteriors
from bayesdeg.families.curve.problem import CurveProblem
from bayesdeg.families.joint import sudden
from bayesdeg.families.joint.in_use import Parameters, correlated, own_parameters
from bayesdeg.families.joint.sudden import SUDDEN
from bayesdeg.families.life.modes import own_entries
from bayesdeg.laws.profile import as_numbers
from bayesdeg.numerics.clock import Clock, locate
from bayesdeg.numerics.jit import Floats, Ints, over_draws
from bayesdeg.readings import Readings
from bayesdeg.readings.joint import JointReadings
from bayesdeg.results.composite import naming
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.joint.model import JointModel

ORIGIN = 1e-200  # stands for a time of 0, whose logarithm has no value
_CELLS_AT_A_TIME, _WIDER, _CANDIDATES = 2**18, 1.2, 32


@functools.cache
def _rule(most: int, size: int) -> tuple[Floats, Floats]:
    """About `most` points of the standard normal over (score, point), and their weights."""
    if (order := min(int(most ** (1 / max(size, 1)) + 1e-9), 40)) < 3:
        scores, weights = spread_scores(1, 2 * most, size, 0, _WIDER)
        return np.hstack([scores[:, 0], -scores[:, 0]]), np.tile(weights[0], 2) / 2
    points, weights = np.polynomial.hermite_e.hermegauss(order if size > 1 or most > 100 else 9)
    picks = np.array(list(itertools.product(range(len(points)), repeat=size)), dtype=int).T
    return points[picks], np.prod(weights[picks] / weights.sum(), axis=0)


def _log_densities(problem: CurveProblem, values: Mapping[str, Any], paths: Floats) -> Floats:
    """Of each unit's readings, from its true paths over (draw, unit, point, reading)."""
    curve, y, sigma = problem.curve, problem.y[:, None], np.abs(values["sigma_eps"])
    gaps = (curve.g(y) - curve.g(paths)) / sigma
    if (nu := values.get("nu")) is None:
        logs, log_below = -(gaps**2 + np.log(2 * np.pi)) / 2, log_ndtr
    else:
        logs = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * nu) / 2 - (nu + 1) / 2 * np.log1p(gaps**2 / nu)
        log_below = lambda gaps: np.log(stdtr(nu, gaps))  # noqa: E731
    slopes = {"none": 1.0, "log": 1 / y, "sqrt": 0.5 / np.sqrt(y)}[curve.transform]
    logs = logs + np.log(slopes / sigma)
    if (limits := problem.design.limits(curve)) is not None:
        sides = 1.0 * (y <= limits[0][:, None]) - (y >= limits[1][:, None])
        logs = np.where(sides == 0, logs, log_below(sides * gaps))
    return np.where(np.arange(y.shape[-1]) < problem.counts[:, None, None], logs, 0.0).sum(axis=-1)


class JointUnits:
    """`parts` are the parts' own problems, and `places` those of each one's units among all the `names`."""

    def __init__(self, model: JointModel, data: JointReadings, as_design: bool = False) -> None:
        self.model, self.data, self.parts = model, data, dict[str, CurveProblem]()
        timeline = data.stress_history(model.stress).assign(value=0.0)
        self.cohorts = Cohorts(timeline, list(model.stress), share_clocks=False)
        self.names, self.ends = self.cohorts.units, np.maximum(self.cohorts.times[:, -1], ORIGIN)
        self.died = np.array([name in data.deaths for name in self.names])
        for name, part in model.parts.items():
            if not len(data[name]):
                continue
            with naming(name, "Part"):
                rows = part._rows(data[name]) if as_design else part.scored_rows(data[name])
                if rows["value"].notna().any():
                    self.parts[name] = CurveProblem(part, data[name], rows)
        self.places = {name: pd.Index(self.names).get_indexer(list(own.units)) for name, own in self.parts.items()}
        self.in_formulas = {
            column: self._steady(column) for part in model.parts.values() for column in part.curve.columns
        }

    def _steady(self, column: str) -> Floats:
        """Each unit's level of a stress that a formula reads."""
        levels = as_numbers(column, self.cohorts.conditions[column])[self.cohorts.steps.conditions]
        if np.ptp(levels, axis=1).any():
            raise InputError(
                f"A formula of a joint model uses {column} directly, so it must be constant for each unit. Give it a "
                "law in `stress` instead."
            )
        return levels[:, 0]

    def clock(self, name: str, draws: Draws) -> Clock:
        """A member's, with its rates over (draw, unit, step)."""
        acceleration, own = self.model.members[name].acceleration, own_entries(name, draws)
        values = acceleration.constants() | {key: column[:, None] for key, column in own.items()}
        logs = acceleration.log_rate(values, acceleration.transform(self.cohorts.conditions))
        return self.cohorts.steps.clock(logs + np.zeros((count_of(own), len(self.cohorts.conditions))))

    def _paths(self, name: str, parameters: Parameters, clocks: Floats, rows: Any = slice(None)) -> Floats:
        """A part's true paths over (draw, unit, point, time), for some `rows` of the units."""
        own = {
            key: (value[:, rows] if value.shape[1] > 1 else value)[..., None] for key, value in parameters[name].items()
        }
        stresses = {column: levels[rows, None, None] for column, levels in self.in_formulas.items()}
        return self.model.parts[name].curve.lasting_value(own, clocks[:, :, None], stresses)

    def _at_readings(self, name: str, draws: Draws, parameters: Parameters) -> Floats:
        rows, clock = self.places[name], self.clock(name, draws)
        return self._paths(
            name, parameters, Clock(clock.begins[rows], clock.rates[:, rows]).at(self.parts[name].times), rows
        )

    def _parameters(self, draws: Draws, effects: Sequence[Floats]) -> Parameters:
        return own_parameters(self.model, {key: column[:, None, None] for key, column in draws.items()}, effects)

    def _hazards(self, draws: Draws, parameters: Parameters, ends: Floats) -> tuple[Floats, Floats]:
        """The hazard in each cell of the time up to `ends`, and its logarithm at that time."""
        values = {key: column[:, None, None, None] for key, column in own_entries(SUDDEN, draws).items()}
        nodes, clock = ends[:, None] * sudden.NODES, self.clock(SUDDEN, draws)
        paths = {name: self._paths(name, parameters, self.clock(name, draws).at(nodes)) for name in self.model.parts}
        links, clocks = sudden.link_of(values, paths), clock.at(ends[:, None] * sudden.EDGES)[:, :, None]
        rates = clock.rates[:, np.arange(len(ends))[:, None], locate(clock.begins, ends[:, None])[0]][:, :, None]
        at_end = sudden.log_hazard_at_end(values, clocks[..., -1:], rates, links[..., -1:])
        return sudden.cell_hazards(sudden.log_baseline(values, clocks), links), at_end[..., 0]

    def _of_survival(self, draws: Draws, parameters: Parameters) -> Any:
        """ln of the chance of each unit's time on test, and of its death then if it died."""
        if not self.model.sudden:
            return 0.0
        cells, at_end = self._hazards(draws, parameters, self.ends)
        return np.where(self.died[:, None], at_end, 0.0) - cells.sum(axis=-1)

    def _approximation(self, draws: Draws) -> tuple[Floats, Floats, Floats]:
        """The mean of the effects given the readings, a root of their covariance, and the prior's root inverted."""
        size, rows = len(self.model.effects), count_of(draws)
        root = np.zeros((rows, size, size))
        for i, row in enumerate(self.model.correlations.root(draws)):
            root[:, i, : i + 1] = np.column_stack([np.broadcast_to(entry, rows) for entry in row])
        inverse = np.linalg.inv(np.where(np.isfinite(root), root, np.eye(size)))[:, None]
        precision, pull = (
            np.tile(inverse.mT @ inverse, (1, len(self.names), 1, 1)),
            np.zeros((rows, len(self.names), size)),
        )
        for name, problem in self.parts.items():
            if not (own := [place for place, (part, _) in enumerate(self.model.effects) if part == name]):
                continue
            apart = own_entries(name, draws) | {key: np.zeros(rows) for key in problem.curve.correlations.values()}
            found = unit_posteriors(problem.thetas_of(apart), problem.y, *problem.design.packed(problem.curve, 1))
            modes, roots = (
                found[..., 1 : 1 + len(own)],
                found[..., 1 + len(own) :].reshape(rows, -1, len(own), len(own)),
            )
            variances, axes = np.linalg.eigh(np.nan_to_num(roots @ roots.mT, nan=1.0, posinf=1.0, neginf=1.0))
            inner = axes / variances.clip(1e-20, 1.0)[..., None, :] @ axes.mT
            block = slice(own[0], own[-1] + 1)
            precision[:, self.places[name], block, block] += inner - np.eye(len(own))
            pull[:, self.places[name], block] = (inner @ np.nan_to_num(modes)[..., None])[..., 0]
        variances, axes = np.linalg.eigh(precision)
        spread = axes / np.sqrt(variances.clip(1e-12))[..., None, :] @ axes.mT  # symmetric, so smooth in the draws
        return (spread @ spread @ pull[..., None]), spread, inverse

    def weighed(self, draws: Draws, scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Effects over (effect, draw, unit, point), and ln of weights whose sum is each unit's likelihood.

        `scores` are over (..., score, point), and with their `weights` stand for the standard normal.
        """
        with np.errstate(all="ignore"):
            mean, spread, inverse = self._approximation(draws)
            effects = mean + spread @ scores
            logs = np.log(weights) + ((scores**2).sum(axis=-2) - ((inverse @ effects) ** 2).sum(axis=-2)) / 2
            logs = logs + (np.linalg.slogdet(spread)[1] + np.linalg.slogdet(inverse)[1])[..., None]
            parameters = self._parameters(draws, list(effects := np.moveaxis(effects, 2, 0)))
            for name, problem in self.parts.items():
                values = {key: column[:, None, None, None] for key, column in own_entries(name, draws).items()}
                logs[:, self.places[name]] += _log_densities(
                    problem, values, self._at_readings(name, draws, parameters)
                )
            return effects, np.nan_to_num(logs + self._of_survival(draws, parameters), nan=-np.inf, neginf=-np.inf)

    def chunk(self, points: int) -> int:
        """How many draws to take at a time."""
        width = max([len(sudden.NODES), *(problem.y.shape[1] for problem in self.parts.values())])
        return max(_CELLS_AT_A_TIME // (len(self.names) * points * width), 1)

    def log_likelihood(self, draws: Draws) -> Floats:
        """Over (draw, unit). One draw alone gets a finer quadrature."""
        rule = _rule(1024 if count_of(draws) == 1 else 27, len(self.model.effects))

        def work(some: slice) -> Floats:
            with np.errstate(all="ignore"):
                return np.logaddexp.reduce(self.weighed(take(draws, some), *rule)[1], axis=-1)

        return over_draws(work, count_of(draws), self.chunk(len(rule[1])))

    def _new_effects(self, draws: Draws, count: int, rng: np.random.Generator) -> list[Floats]:
        scores = rng.standard_normal((len(self.model.effects), count_of(draws), len(self.names), count))
        return correlated(self.model, {key: column[:, None, None] for key, column in draws.items()}, list(scores))

    def _read(self, name: str, draws: Draws, parameters: Parameters, rng: np.random.Generator) -> Floats:
        """Readings over (draw, unit, reading), like a part's own."""
        problem, own = self.parts[name], own_entries(name, draws)
        curve, scalars = problem.curve, [np.reshape(one, (-1, 1, 1)) for one in problem.curve.scalars(own)]
        paths = self._at_readings(name, draws, parameters)[:, :, 0]
        y = curve.g_inverse(curve.g(paths) + curve.errors(scalars, paths.shape, rng))
        y = np.take_along_axis(y, np.minimum(np.arange(y.shape[-1]), problem.counts[:, None] - 1)[None], axis=-1)
        return y if (limits := problem.design.limits(curve)) is None else y.clip(*limits)

    def _deaths(self, draws: Draws, parameters: Parameters, ends: Floats, rng: np.random.Generator) -> Floats:
        """Times over (draw, unit); infinite for a unit that lasts to its end."""
        cells = np.nan_to_num(self._hazards(draws, parameters, ends)[0][:, :, 0], nan=1e100, posinf=1e100)
        sums, needed = np.cumsum(cells, axis=-1), rng.standard_exponential((*cells.shape[:2], 1))
        shares = ((needed - sums + cells) / np.maximum(cells, 1e-300)).clip(0, 1)
        times = ends * (shares @ np.diff(sudden.EDGES, prepend=0.0))
        return np.where(sums[..., -1] >= needed[..., 0], times, np.inf)

    def replicates(self, draws: Draws, ends: Floats, rng: np.random.Generator) -> tuple[dict[str, Floats], Floats]:
        """Each part's readings, and times of death up to `ends`, for new units at each draw.

        Only units that lasted were read, so each one's readings are those of a new unit with the same fate.
        """
        with np.errstate(all="ignore"):
            effects, deaths = self._new_effects(draws, 1, rng), np.full((count_of(draws), len(ends)), np.inf)
            if self.model.sudden:
                deaths = self._deaths(draws, self._parameters(draws, effects), ends, rng)
            if self.model.sudden and effects:
                effects = self._new_effects(draws, _CANDIDATES, rng)
                picks = picked(self._of_survival(draws, self._parameters(draws, effects)), 1, rng)
                effects = [np.take_along_axis(effect, picks, axis=-1) for effect in effects]
            parameters = self._parameters(draws, effects)
            return {name: self._read(name, draws, parameters, rng) for name in self.parts}, deaths

    def simulated(self, params: Mapping[str, float], rng: np.random.Generator) -> JointReadings:
        """A test with this design."""
        draws, parts = as_draw(params), {}
        parameters, deaths = self._parameters(draws, self._new_effects(draws, 1, rng)), pd.Series(np.inf, self.names)
        with np.errstate(all="ignore"):
            if self.model.sudden:
                deaths[:] = self._deaths(draws, parameters, self.ends, rng)[0]
            for name, problem in self.parts.items():
                frame, start = self.data[name].to_frame(stress_rows=True), problem.model.known_start()
                is_read = np.arange(problem.y.shape[1]) < problem.counts[:, None]
                frame.loc[frame["value"].notna(), "value"] = self._read(name, draws, parameters, rng)[0][is_read]
                if start is not None and not problem.model.destructive:  # it is given, not measured
                    frame.loc[frame["time"] == 0, "value"] = start
                frame = frame[frame["time"] < frame["unit"].map(deaths)]
                frame = frame[frame["value"].notna()[::-1].groupby(frame["unit"]).cummax()[::-1]]
                parts[name] = Readings(frame, source="simulated data", labels={"value": name})
        rows = self.data.timeline.to_frame()
        rows = rows[rows["time"] >= rows["unit"].map(deaths)].drop_duplicates("unit")
        rows = rows.assign(time=rows["unit"].map(deaths))
        return dataclasses.replace(
            self.data, _parts=parts, deaths=deaths[np.isfinite(deaths)].to_dict(), _at_deaths=rows
        )


def picked(log_weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """`count` places along the last axis, in proportion to the weights and evenly spread."""
    logs = np.nan_to_num(log_weights, nan=-1e300, neginf=-1e300)
    sums = np.cumsum(np.exp(logs - logs.max(axis=-1, keepdims=True)), axis=-1).reshape(-1, logs.shape[-1])
    sums /= sums[:, -1:]
    shares, rows = (np.arange(count) + rng.random((len(sums), 1))) / count, np.arange(len(sums))[:, None]
    places = np.searchsorted((sums + rows).ravel(), shares + rows) - rows * sums.shape[1]
    return places.clip(0, sums.shape[1] - 1).reshape(*logs.shape[:-1], count)
