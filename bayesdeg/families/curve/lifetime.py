"""A new unit of the curve model in use: its clock, its path and its life."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdeg.core.draws import count_of
from bayesdeg.core.errors import InputError
from bayesdeg.core.space import Values
from bayesdeg.families.base.clock import StressClock
from bayesdeg.families.base.sampled_lifetime import SampledLifetime
from bayesdeg.families.curve.crossing import LOG_CLOCKS, log_crossings
from bayesdeg.families.curve.curve import Curve
from bayesdeg.families.curve.life_table import LifeTable, Passage, errors_at, even_scores, life_table, own_threshold
from bayesdeg.laws.profile import Schedule, Stress, as_numbers, stress_key
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.limits import Limits, sides_of
from bayesdeg.results.protocol import Draws, WrongSideError

if TYPE_CHECKING:
    from bayesdeg.families.curve.model import CurveModel

_WHY_ENDLESS = "the curves of the others level off or turn back, short of the threshold"
_CHECKED_DRAWS = 4
_PATHS, _PATH_QUANTILES = 2**15, 1024


def scalars_of(curve: Curve, draws: Draws) -> Floats:
    """Over (draw, scalar of theta)."""
    return np.column_stack([np.broadcast_to(column, count_of(draws)) for column in curve.scalars(draws)]).astype(float)


class CurveInUse(StressClock):
    """The model under one stress in use."""

    def __init__(self, model: CurveModel, stress: Stress) -> None:
        super().__init__(model.acceleration, Schedule.of(stress, model.stress))
        self.model, self.stresses = model, dict[str, float]()
        for column in model.curve.columns:
            if np.ptp(levels := as_numbers(column, self.schedule.stress[column])):
                raise InputError(
                    f"The formula uses {column} directly, so it cannot say what a change of {column} does. Hold it "
                    "constant in the profile, or take it out of the formula and give it a law in `stress`."
                )
            self.stresses[column] = float(levels[0])

    def typical_path(self, draws: Draws) -> Floats:
        """The curve at the draws' medians, on a grid of τ as far as the curve exists."""
        typical = {name: np.median(draws[name]) for name in self.model.curve.names}
        path = self.model.curve.lasting_value(typical, np.exp(LOG_CLOCKS), self.stresses)
        if np.isnan(path[0]):
            raise InputError("At these parameters and stresses the formula gives no number, even just after t = 0.")
        return path[np.cumsum(np.isnan(path)) == 0]

    def side(self, draws: Draws, threshold: float) -> int:
        """1 if a unit fails by rising to the threshold, and -1 if by falling."""
        model, path = self.model, self.typical_path(draws)
        if model.transform != "none" and threshold <= 0:
            raise InputError(
                f'With transform="{model.transform}" a reading stays positive, so it never reaches {threshold:g}.'
            )
        sign = 1 if threshold > path[0] else -1
        moves_away = (sign * (path - path[0]) <= 0).all() and (path != path[0]).any()
        start = float(path[0]) * (abs(path[0]) > 1e-20)
        if threshold == start or (moves_away and not self._goes(sign)):
            raise WrongSideError(threshold, start, 1 if (path > path[0]).any() else -1)
        return sign

    def sides(self, draws: Draws, threshold: float | Limits) -> list[tuple[int, float]]:
        """Each limit that a path could reach, after its `side`."""
        if not isinstance(threshold, Limits):
            return [(self.side(draws, threshold), threshold)]
        start = float(self.typical_path(draws)[0])
        sides = sides_of(threshold, start * (abs(start) > 1e-20))
        reachable = [(sign, level) for sign, level in sides if level > 0 or self.model.transform == "none"]
        return reachable or [(self.side(draws, sides[0][1]), sides[0][1])]

    def errors(self, draws: Draws, scores: Floats) -> Floats:
        """The errors ε that have these normal scores, over (draw, unit)."""
        return errors_at(self.model.curve, list(scalars_of(self.model.curve, draws).T[..., None]), scores)

    def times_to(
        self, draws: Draws, parameters: Values, sides: list[tuple[int, float]], errors: Floats | None, since: Any = 0.0
    ) -> Floats:
        """When units with these parameters reach each limit, over (side, draw, unit), from a clock that is at `since`.

        `errors` are the specimens' own, in a destructive test.
        """
        curve, found = self.model.curve, []
        for sign, level in sides:
            own = level + np.zeros((count_of(draws), 1)) if errors is None else own_threshold(curve, level, errors)
            clocks = np.exp(log_crossings(curve, {**parameters, **self.stresses}, own, sign))
            found.append(self.time(draws, np.maximum(clocks - since, 0.0)))
        return np.array(found)

    def _goes(self, sign: int) -> bool:
        return self.model.direction == ("up" if sign > 0 else "down")

    def read(self, curve: Curve, scalars: list[Floats], scores: list[Floats], clock: Floats, errors: Any) -> Floats:
        """The paths of units with these scores and any errors. One that has ended is infinite, the way it went."""
        with np.errstate(all="ignore"):
            values = curve.lasting_value(curve.natural(curve.levels(scalars, scores, [])), clock, self.stresses)
            values = np.where(np.isnan(values), -np.inf if self._goes(-1) else np.inf, values)
            if errors is None:
                return values
            return curve.g_inverse(curve.g(values if curve.transform == "none" else values.clip(0)) + errors)

    def path_quantiles(self, draws: Draws, times: Floats, as_read: bool) -> Floats:
        """Evenly spaced quantiles of a new unit's path, over (quantile, time)."""
        self.schedule.check_times(times)
        curve, scalars = self.model.curve.marginal(scalars_of(self.model.curve, draws))
        rows, size = np.random.default_rng(0).permutation(_PATHS) % len(scalars), len(curve.varying)
        scores, own = even_scores(_PATHS, size + 1).T, scalars[rows].T
        errors = None
        if as_read or self.model.destructive:
            by_draw = np.zeros((len(scalars), -(-_PATHS // len(scalars))))
            cells = rows, np.random.default_rng(0).permutation(_PATHS) // len(scalars)
            by_draw[cells] = scores[size]
            errors = errors_at(curve, list(scalars.T[..., None]), by_draw)[cells]
        stride, clock = _PATHS // _PATH_QUANTILES, self.clock(draws, times)
        paths = (self.read(curve, list(own), list(scores[:size]), column[rows], errors) for column in clock.T)
        return np.transpose([np.sort(path)[stride // 2 :: stride] for path in paths])


class CurveLifetime:
    """The life distribution, from a `LifeTable`. Its error is the change, for a few draws, with another quadrature."""

    def __init__(self, service: CurveInUse, draws: Draws, threshold: float) -> None:
        self._service, self.schedule, model = service, service.schedule, service.model
        self._asked = (
            bool(model.destructive),
            threshold,
            service.side(draws, threshold),
            tuple(service.stresses.values()),
        )
        self.attrs: dict[str, Any] = {"monitoring": "continuous", "why_endless": _WHY_ENDLESS}

    def _tables(self, draws: Draws) -> tuple[LifeTable, LifeTable, slice]:
        curve, scalars = self._service.model.curve.marginal(scalars_of(self._service.model.curve, draws))
        passage, checked = Passage(curve, *self._asked), slice(None, None, -(-len(scalars) // _CHECKED_DRAWS))
        fineness = 2 if len(scalars) <= 4 else 1 if len(scalars) <= 256 else 0
        other = life_table(passage, scalars[checked], 2 if fineness == 1 else 1)
        return life_table(passage, scalars, fineness), other, checked

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        table, other, checked = self._tables(draws)
        with np.errstate(divide="ignore"):
            log_clocks = np.log(self._service.clock(draws, np.minimum(times, 1e200)))
        failed = table.failure(log_clocks)
        return failed, float(np.abs(failed[checked] - other.failure(log_clocks[checked])).max())

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        table, other, checked = self._tables(draws)
        log_clocks, others = table.quantile(p), other.quantile(p)
        finite = np.isfinite(log_clocks[checked]) & np.isfinite(others)
        error = np.abs(log_clocks[checked][finite] - others[finite]).max(initial=0.0)
        return self._service.time(draws, np.exp(log_clocks)), float(error)


def lifetime_within(model: CurveModel, draws: Draws, limits: Limits, stress: Stress) -> SampledLifetime:
    service, own = CurveInUse(model, stress), len(model.varying)
    sides, size = service.sides(draws, limits), own + len(model.lot_varying)

    def lives(draws: Draws, scores: Floats) -> Floats:
        scalars, curve = list(scalars_of(model.curve, draws).T[..., None]), model.curve
        parameters = curve.natural(curve.levels(scalars, list(scores[:own]), list(scores[own:size])))
        return service.times_to(
            draws, parameters, sides, service.errors(draws, scores[-1]) if model.destructive else None
        )

    ways, question = ["upper" if sign > 0 else "lower" for sign, _ in sides], (model, limits, stress_key(stress))
    size_of_all = size + bool(model.destructive)
    return SampledLifetime(question, lives, size_of_all, ways, service.schedule, why_endless=_WHY_ENDLESS)
