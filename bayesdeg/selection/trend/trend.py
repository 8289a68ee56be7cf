"""A fitted trend: draws of the median unit's path under any stress, however far beyond the test."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri, softmax
from scipy.stats.qmc import LatinHypercube

from bayesdeg.core.draws import some
from bayesdeg.core.errors import FitError
from bayesdeg.core.threads import in_threads
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.clock import Clock
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.results.stress_groups import stress_groups
from bayesdeg.selection.trend.course import DOSES, Course
from bayesdeg.selection.trend.curves import CURVES, DECAY, as_read, change_of
from bayesdeg.selection.trend.fitting import SIZE, START, STRESS, CurveFit, ScatterGrid
from bayesdeg.selection.trend.level_paths import LevelPaths
from bayesdeg.selection.trend.stresses import StressTerms

DRAWS, POOL = 2000, 8000  # in an answer, and to choose them from where knowledge gives them weights
_MOST_LEVELS, _MOST_KEPT = 60, 16
_MANY_LEVELS = 6  # with fewer, threads would only wait for one another
_LEAST_CHANGE = 0.03  # a path that has not yet gone towards failure can still quicken
_USUAL_WANDER = 0.1


@dataclass(frozen=True, kw_only=True)
class TrendConstants:
    """What real tests say of paths in general. benchmarks/learn_default.py learns those that it has a range for."""

    quickening: float = 0.62  # the median gain in the exponent of time, for a path that wanders much
    quickening_spread: float = 0.4  # the sd of its logarithm
    clean_wander: float = 0.1  # the wander at which that gain is halved
    surprise: float = 0.19  # the chance that a path has the whole gain, however cleanly it has followed its curve
    borrowed: float = 0.76  # the share of the gain that acts while harsher levels still show the way
    jump: float = 0.49  # the sd of the change in ln rate at the end of the data, at the usual wander
    law_doubt: float = 0.12  # the sd of a stress law's errors, as a share of its slope
    unit_doubt: float = 0.2  # the sd of the change in ln pace of one unit, after its last reading
    power_odds: float = 2.08  # ln of the prior odds of a power of time, against each other curve
    saturating_odds: float = -2.22

    def log_odds(self, curve: str) -> float:
        return {"power": self.power_odds, "saturating": self.saturating_odds}.get(curve.removesuffix(DECAY), 0.0)

    def continuation(self, draws: xr.Dataset) -> xr.Dataset:
        """The draws, with how each goes on beyond the data."""
        scores = draws["scores"].T
        gate = 1 / (1 + (self.clean_wander / draws["wander"]) ** 3)
        gate = np.maximum(gate, ndtr(scores[3]) < self.surprise)
        return draws.assign(
            quickening=gate * self.quickening * np.exp(self.quickening_spread * scores[0]),
            jump=self.jump * (draws["wander"] / _USUAL_WANDER) ** 0.25 * scores[1],
            borrowed=self.borrowed,
            unit_doubt=self.unit_doubt,
        )


@dataclass(frozen=True, eq=False)
class Trend:
    """`draws` has each one's `curve` as a place in `chances`, its `parameters`, and the rest of docs/default.md."""

    paths: LevelPaths = field(repr=False)
    terms: StressTerms = field(repr=False)
    chances: Mapping[str, float]  # of the curves
    draws: xr.Dataset = field(repr=False)
    _courses: dict[Any, Course] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    @np.errstate(all="ignore")
    def fit(
        cls,
        data: Readings,
        laws: Mapping[str, Any],
        direction: str,
        in_doubt: Collection[str] = (),
        constants: TrendConstants = TrendConstants(),
        count: int = DRAWS,
        start: float = np.nan,
        known: Mapping[str, Any] | None = None,
    ) -> Trend:
        """`laws` have nothing left to resolve. Those `in_doubt` may be the power or the exponential law.

        `start` is the value at t = 0, if it is known; and `known` is from `known_slopes`.
        """
        groups = some(stress_groups(data, list(laws)), _MOST_LEVELS)
        terms = StressTerms.of(laws, [Schedule.of(group.stress, laws) for group in groups], in_doubt, known or {})
        paths = dataclasses.replace(LevelPaths.of(data, groups, terms, direction), known_start=start)
        names = list(CURVES)
        if paths.room > 0 and (data.to_frame()["value"] * paths.origin).min() >= 0:
            names += [name + DECAY for name, curve in CURVES.items() if curve.may_decay]
        grid = ScatterGrid(paths)

        def fitted(name: str) -> CurveFit | None:
            with contextlib.suppress(np.linalg.LinAlgError):
                return CurveFit(name, paths, terms, grid, constants.law_doubt)
            return None

        tried = in_threads(fitted, names, "its curves", len(groups) >= _MANY_LEVELS)
        if not (fits := [fit for fit in tried if fit and np.isfinite(fit.log_evidence)]):
            raise FitError("No curve of the trend could be fitted to the levels' median paths.")

        chances, rng = (
            softmax([fit.log_evidence + constants.log_odds(fit.name) for fit in fits]),
            np.random.default_rng(0),
        )
        curves = np.searchsorted(np.cumsum(chances), (np.arange(count) + 0.5) / count).clip(max=len(fits) - 1)
        each = (fits[place].draws(int((curves == place).sum()), rng) for place in np.unique(curves))
        parameters, effects, sds = map(np.concatenate, zip(*each, strict=True))
        draws = xr.Dataset(
            {
                "curve": ("draw", curves),
                "parameters": (("draw", "parameter"), parameters),
                "departures": (("draw", "level"), effects[..., 0]),
                "sampled_paces": (("draw", "level"), effects[..., 1]),
                **{name: ("draw", own) for name, own in zip(("noise", "wander", "departure"), sds.T, strict=True)},
                "scores": (("draw", "score"), ndtri(LatinHypercube(4, rng=rng).random(count))),
            }
        ).isel(draw=rng.permutation(count))
        named = {fit.name: float(chance) for fit, chance in zip(fits, chances, strict=True)}
        return cls(paths, terms, named, constants.continuation(draws))

    def refitted(self, data: Readings, count: int) -> Trend:
        """To other readings, with the same laws and knowledge."""
        terms, start = self.terms, self.paths.known_start
        return self.fit(data, terms.laws, self.direction, terms.in_doubt, count=count, start=start, known=terms.known)

    def to_groups(self) -> dict[str, xr.Dataset]:
        header = {"chances": self.chances, "ranges": self.terms.ranges, "in_doubt": self.terms.in_doubt}
        header |= {"known": self.terms.known}
        return {"trend": self.draws.assign_attrs(json=json.dumps(header)), "trend_paths": self.paths.to_dataset()}

    @classmethod
    def from_groups(cls, groups: Mapping[str, xr.Dataset], laws: Mapping[str, Any]) -> Trend:
        header = json.loads(groups["trend"].attrs["json"])
        terms = StressTerms(laws, header["ranges"], header["in_doubt"], header.get("known", {}))
        return cls(LevelPaths.from_dataset(groups["trend_paths"]), terms, header["chances"], groups["trend"])

    @property
    def direction(self) -> str:
        return "up" if self.paths.scale > 0 else "down"

    def __len__(self) -> int:
        return self.draws.sizes["draw"]

    def __getitem__(self, name: str) -> Floats:
        return self.draws[name].to_numpy()

    def as_fitted(self) -> Trend:
        """With each curve taken as right beyond the data."""
        return dataclasses.replace(
            self, draws=self.draws.assign(quickening=0 * self.draws["jump"], jump=0 * self.draws["jump"])
        )

    def coefficients(self, stress: str, kind: str) -> Floats:
        return self["parameters"][:, STRESS + self.terms.names.index((stress, kind))]

    def slopes(self, stress: str) -> Floats:
        """Of ln rate against the transform of a stress's law."""
        return self.coefficients(stress, "slope") / self.terms.span(stress)

    def prefers_exponential(self, stress: str) -> bool:
        """Of a stress whose law is in doubt: whether that law is at least three times as likely as the power law."""
        return bool(np.mean(self.coefficients(stress, "other law") * self.coefficients(stress, "slope") > 0) > 0.75)

    def log_rates(self, schedule: Schedule) -> Floats:
        """By the stress laws, over (draw, step)."""
        return self["parameters"][:, STRESS:] @ self.terms.matrix(schedule).T

    def course(self, stress: Stress) -> Course:
        schedule = Schedule.of(stress, self.terms.laws)
        key = (self.terms.matrix(schedule).tobytes(), schedule.durations.tobytes(), schedule.repeat, schedule.end)
        if key not in self._courses:
            if len(self._courses) * len(self) >= _MOST_KEPT * DRAWS:
                self._courses.pop(next(iter(self._courses)))
            self._courses[key] = self._course(schedule)
        return self._courses[key]

    @np.errstate(all="ignore")
    def _course(self, schedule: Schedule) -> Course:
        """Its dose is 1 at the end of the level that was tested at this stress, or else of the nearest."""
        paths, log_rates = self.paths, self.log_rates(schedule)
        ends = paths.doses(self["parameters"][:, STRESS:], paths.ends[:, None])[..., 0]  # over (draw, level)
        level, is_tested = self._nearest_level(schedule, np.median(log_rates.max(axis=1)), ends)
        departure = self["departures"][:, level] if is_tested else self["departure"] * self["scores"][:, 2]
        own_end = ends[:, [level]] * np.exp(self["departures"][:, [level]])
        clock = Clock(schedule.begins, np.exp(log_rates + departure[:, None]) / own_end, schedule.period)

        pace = float(np.median(np.exp(log_rates.max(axis=1) + departure) / ends[:, paths.furthest]))
        to_curve = own_end / ends[:, [paths.furthest]]
        furthest = np.maximum(np.exp(self["departures"][:, [paths.furthest]]) / to_curve, 1.0)
        doses = np.minimum(DOSES, 1) + np.maximum(DOSES - 1, 0) * np.exp(self["jump"][:, None])
        shown, beyond = np.log(doses.clip(1, furthest)), np.log(np.maximum(doses / furthest, 1))
        gain = np.expm1(np.minimum(self["quickening"][:, None] * (self["borrowed"] * shown + beyond), 200))
        changes = self._curves(doses * to_curve, gain)
        if is_tested:
            shares = paths.times[level] / paths.ends[level]
            tested = self._curves(shares * to_curve, 0.0, self["sampled_paces"][:, [level]])
            rest = self._own_path(level, paths.changes[level] - tested)
            between = np.array([np.interp(DOSES, shares, row) for row in np.eye(len(shares))])
            since_zero = np.minimum(DOSES / shares[0], 1) if shares[0] else 1.0  # before a late first reading
            changes += rest @ between * since_zero
        changes = np.nan_to_num(changes, nan=1e100).clip(-1e100, 1e100)
        return Course(schedule, clock, changes, paths, pace, level)

    def _nearest_level(self, schedule: Schedule, log_rate: float, ends: Floats) -> tuple[int, bool]:
        paths, terms = self.paths, self.terms.matrix(schedule)
        is_aged = paths.times[:, -1] > 0
        is_same = is_aged & (len(terms) == 1) & np.isclose(paths.terms, terms[0], rtol=0, atol=1e-9).all(axis=(1, 2))
        is_same |= len(is_aged) == 1  # the one path that was seen, on a clock that the analyst's priors set
        apart = np.abs(np.median(np.log(ends / paths.ends), axis=0) - log_rate)
        return int(np.where(is_same, -1, np.where(is_aged, apart, np.inf)).argmin()), bool(is_same.any())

    def _curves(self, doses: Floats, gain: Any, log_pace: Any = 0.0) -> Floats:
        """Each draw's curve at doses over (draw, point), with its change grown by the share `gain`."""
        found, (_, gain, pace) = np.empty(doses.shape), np.broadcast_arrays(doses, gain, np.exp(log_pace))
        for place, name in enumerate(self.chances):
            if (rows := self["curve"] == place).any():
                own = self["parameters"][rows].T[..., None]
                change = change_of(name, doses[rows], own[SIZE:]) * pace[rows]
                change += np.maximum(change, _LEAST_CHANGE * self.paths.sizes.min()) * gain[rows]
                found[rows] = own[START] + as_read(name, change, self.paths.room)
        return found

    def _own_path(self, level: int, errors: Floats) -> Floats:
        """Draws of how a tested level's true path departs from the curve, given its errors over (draw, time)."""
        pairs, which = np.unique(np.column_stack([self["noise"], self["wander"]]), axis=0, return_inverse=True)
        length = int((self.paths.counts[level] > 0).sum())
        true, sampling = (
            one[:, 0, :length, :length] for one in self.paths.covariances(pairs[:, 0], pairs[:, 1], [level])
        )
        gains = np.linalg.solve(true + sampling, true).mT
        variances, axes = np.linalg.eigh(true - gains @ true)
        scores = np.random.default_rng(level).standard_normal((len(self), length, 1))
        # The symmetric root, unlike the axes, does not depend on the library's choice of signs.
        roots = (axes * np.sqrt(variances.clip(0))[:, None]) @ axes.mT
        found = (gains[which] @ errors[:, :length, None] + roots[which] @ scores)[..., 0]
        return np.pad(found, [(0, 0), (0, errors.shape[1] - length)], "edge")

    @np.errstate(all="ignore")
    def _misfits(self) -> Floats:
        """Each draw's root mean square error on the levels' paths, as a share of the largest change."""
        paths = self.paths
        doses = paths.doses(self["parameters"][:, STRESS:], paths.times)
        doses = doses / doses[:, [paths.furthest], -1:] * np.exp(self["departures"][..., None])
        paces, is_real = np.broadcast_to(self["sampled_paces"][..., None], doses.shape), paths.counts > 0
        errors = self._curves(doses[:, is_real], 0.0, paces[:, is_real]) - paths.changes[is_real]
        return np.sqrt(np.mean(errors**2, axis=1))

    def table(self, threshold: float, stress: Stress) -> pd.DataFrame:
        """Each curve's probability, and its error and median life if it holds; the likeliest first."""
        lives = pd.Series(self.as_fitted().course(stress).lives(threshold)).groupby(self["curve"]).median()
        table = pd.DataFrame({"shape": list(self.chances), "weight": list(self.chances.values())})
        table["misfit, %"] = 100 * pd.Series(self._misfits()).groupby(self["curve"]).median()
        table["typical life"] = lives
        return table.sort_values("weight", ascending=False, kind="stable", ignore_index=True)
