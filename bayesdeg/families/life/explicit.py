"""The life model in plain PyMC: ln life = location(stress) + sigma·Z, for each failure mode."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdeg.core.space import Values
from bayesdeg.families.base.explicit.design import GraphClock, GraphStresses, free_name
from bayesdeg.families.life.kernels.hazards import EXTREME_VALUE, GAMMA, LOGISTIC, LOGNORMAL, NORMAL
from bayesdeg.families.life.modes import full_name, view
from bayesdeg.numerics.clock import UnitSteps
from bayesdeg.results.posterior import OBSERVED

if TYPE_CHECKING:
    from bayesdeg.families.life.family import LifeFamily
    from bayesdeg.families.life.problem import LifeProblem

_SUBINTERVALS = 32  # of an interval that a known mode ended; in each, the modes' hazards are taken as proportional
_NARROW = 1e-9  # of its age: such an interval's probability is the density times its width


class ModeLife(NamedTuple):
    """One failure mode's life for each unit. `locations` and `begins` are over (unit, step)."""

    kind: int
    is_limited: bool
    begins: Any
    locations: Any
    sigma: Any
    t0: Any
    fraction: Any

    def _clock(self) -> GraphClock:
        """The share of the life's scale that has been used since t0: Nelson's cumulative exposure."""
        return GraphClock(pt.maximum(self.begins - self.t0, 0.0), pt.exp(-self.locations))

    def _score(self, time: Any) -> tuple[Any, Any]:
        """Z for a life that ends at this time, and ln dZ/dt. Before t0 they are mere stand-ins."""
        if self.kind == NORMAL:
            return (time - self.locations[:, 0]) / self.sigma, -pt.log(self.sigma)
        clock = self._clock()
        age = pt.where(time > self.t0, time - self.t0, 1.0)
        log_used = pt.where(time > self.t0, pt.log(clock.at(age)), 0.0)
        return log_used / self.sigma, (pt.log(clock.rate_at(age) / self.sigma) - log_used if age.ndim == 1 else None)

    def _standard(self, z: Any) -> tuple[Any, Any]:
        """ln of Z's survival function, and of its density."""
        if self.kind == EXTREME_VALUE:
            return -pt.exp(z), z - pt.exp(z)
        if self.kind == LOGISTIC:
            return -pt.softplus(z), z - 2 * pt.softplus(z)
        if self.kind == GAMMA:
            shape, used = self.sigma**-2, pt.exp(self.sigma * z)
            log_density = pm.logp(pm.Gamma.dist(shape, shape), used) + pt.log(self.sigma * used)
            return pt.log(pt.maximum(pt.gammaincc(shape, shape * used), 1e-300)), log_density
        return pm.logcdf(pm.Normal.dist(), -z), pm.logp(pm.Normal.dist(), z)

    def cumulative_hazard(self, time: Any) -> Any:
        log_survival = self._standard(self._score(time)[0])[0]
        hazard = -pt.log1p(self.fraction * pt.expm1(log_survival)) if self.is_limited else -log_survival
        return pt.where(time > self.t0, hazard, 0.0)

    def log_hazard(self, time: Any) -> Any:
        z, log_pace = self._score(time)
        log_density = pt.log(self.fraction) + self._standard(z)[1] + log_pace
        return pt.where(time > self.t0, log_density + self.cumulative_hazard(time), -1e300)

    def time_of(self, hazard: Any) -> Any:
        """When the cumulative hazard reaches this value: never, for a unit that cannot fail."""
        failed = -pt.expm1(-hazard) / self.fraction
        if self.kind == EXTREME_VALUE:
            z = pt.log(-pt.log1p(-failed) if self.is_limited else hazard)
        elif self.kind == GAMMA:
            z = pt.log(pt.gammaincinv(self.sigma**-2, failed) * self.sigma**2) / self.sigma
        else:
            z = pm.icdf((pm.Logistic if self.kind == LOGISTIC else pm.Normal).dist(), pt.minimum(failed, 1.0))
        if self.kind == NORMAL:
            time = self.locations[:, 0] + self.sigma * z
        else:
            time = self.t0 + self._clock().time_of(pt.exp(self.sigma * z))
        return pt.where(failed <= 1, time, np.inf)


def add_lives(problem: LifeProblem, values: Values) -> None:
    """`y` is the time at which each unit failed, was found failed, or left the test."""
    model, stresses = problem.model, GraphStresses(problem.units, _unit_steps(problem), problem.conditions)
    if acceleration := getattr(model, "acceleration", None):
        features = stresses.features(acceleration, values)
    else:
        features = {column: stresses.add(column) for column in model.stress}
    modes = [_add_mode(mode, part, view(mode, values), features, stresses) for mode, part in model.parts.items()]
    lower, upper = problem.y.T[:2]
    is_found = (lower < upper) & np.isfinite(upper)
    time = pm.Data(free_name("time"), problem.explicit_y, dims=stresses.unit)
    failed = pm.Data(free_name("failed"), np.isfinite(upper).astype(np.int64), dims=stresses.unit)
    observed = {"observed": time, "dims": stresses.unit}
    extras = {  # each with the value at which it says nothing
        "entry": (problem.entry, 0.0),
        "last_working": (np.where(is_found, lower, np.inf), np.inf),
        "mode": (problem.y[:, 2].astype(np.int64) if len(modes) > 1 else -1, -1),
        "count": (problem.group_sizes, 1),
    }
    known = {
        k: pm.Data(free_name(k), own, dims=stresses.unit) for k, (own, none) in extras.items() if np.any(own != none)
    }
    if not known and len(modes) == 1 and (law := _plain_law(model, modes[0])) is not None:
        pm.Censored(OBSERVED, law, upper=pt.where(failed, np.inf, time), **observed)
        return
    fields = [field for mode in modes for field in mode[2:]]

    def unpacked(given: Sequence[Any]) -> tuple[list[ModeLife], Any, dict[str, Any]]:
        rest = iter(given)
        own = [ModeLife(mode.kind, mode.is_limited, *(next(rest) for _ in mode[2:])) for mode in modes]
        return own, next(rest), dict(zip(known, rest, strict=False))

    pm.CustomDist(
        OBSERVED,
        *(*fields, pt.where(failed, np.inf, time), *known.values()),
        dist=lambda *given: _draw(*unpacked(given), size=given[-1]),
        logp=lambda y, *given: _logp(y, *unpacked(given)),
        class_name="CensoredLife",
        **observed,
    )


def _unit_steps(problem: LifeProblem) -> UnitSteps:
    """A short history is filled out with steps that keep its last stress."""
    histories = problem.histories
    first = histories.first_steps[histories.of_row, None]
    last = histories.first_steps[histories.of_row + 1, None] - 1
    own = np.minimum(first + np.arange((last - first).max() + 1), last)
    return UnitSteps(histories.begins[own], problem.step_conditions[own])


def _add_mode(mode: str, part: LifeFamily, values: Values, features: Values, stresses: GraphStresses) -> ModeLife:
    location, sigma = part.location(values, features), pt.as_tensor(part.scatter(values, features), dtype="float64")
    if features:
        location = pm.Deterministic(free_name(full_name(mode, "location")), location, dims=stresses.dims)
    begins, locations = stresses.clock(location)
    sigma = stresses.by_step(sigma)[:, 0] if part.spread else sigma
    t0, fraction = (values.get(name, np.float64(absent)) for name, absent in (("t0", 0), ("fraction", 1)))
    return ModeLife(part.shape.kind, part.limited, begins, locations, sigma, t0, fraction)


def _plain_law(model: LifeFamily, life: ModeLife) -> Any:
    """The life as one of PyMC's own distributions, if it is one."""
    part = next(iter(model.parts.values()))
    if part.limited or part.has_t0 or life.locations.type.shape[1] != 1:
        return None
    if life.kind == EXTREME_VALUE:
        return pm.Weibull.dist(1 / life.sigma, pt.exp(life.locations[:, 0]))
    return pm.LogNormal.dist(life.locations[:, 0], life.sigma) if life.kind == LOGNORMAL else None


def _draw(modes: Sequence[ModeLife], end: Any, known: Values, size: Any) -> Any:
    """The first of the modes to strike a unit that was working at its entry, unless it has left the test by then."""
    spent = [mode.cumulative_hazard(known["entry"]) if "entry" in known else 0.0 for mode in modes]
    lives = [mode.time_of(own + pm.Exponential.dist(1.0, size=size)) for mode, own in zip(modes, spent, strict=True)]
    return functools.reduce(pt.minimum, lives, end)


def _logp(y: Any, modes: Sequence[ModeLife], end: Any, known: Values) -> Any:
    """ln of the chance of lasting from entry until last seen working, and then of failing as the unit did."""
    working = pt.minimum(y, known["last_working"]) if "last_working" in known else y
    lasted = -sum(mode.cumulative_hazard(working) for mode in modes)
    if "entry" in known:
        lasted += sum(mode.cumulative_hazard(known["entry"]) for mode in modes)
    cause = pt.as_tensor(known.get("mode", -1))
    is_cause = [pt.eq(cause, k) | (cause < 0) for k in range(len(modes))]
    hazards = [pt.where(own, mode.log_hazard(working), -1e300) for mode, own in zip(modes, is_cause, strict=True)]
    failing = pt.logsumexp(pt.stack(hazards), axis=0) if len(modes) > 1 else hazards[0]
    if "last_working" in known:
        is_wide = y - working > _NARROW * working
        between = _failed_between(modes, is_cause, working, y, _SUBINTERVALS if "mode" in known else 1)
        narrow = failing + pt.log(pt.where(y > working, y - working, 1.0))
        failing = pt.where(is_wide, pt.log(pt.where(is_wide, between, 1.0)), narrow)
    return known.get("count", 1) * pt.where(y > end, -np.inf, lasted + pt.where(y < end, failing, 0.0))


def _failed_between(modes: Sequence[ModeLife], is_cause: Sequence[Any], lower: Any, upper: Any, parts: int) -> Any:
    """The chance that a unit working at `lower` has failed by `upper`, from one of its causes."""
    times = lower + (upper - lower) * np.linspace(0, 1, parts + 1)[:, None] ** 2
    gains = [pt.diff(mode.cumulative_hazard(times), axis=0) for mode in modes]
    total, own = sum(gains), sum(gain * cause for gain, cause in zip(gains, is_cause, strict=True))
    share = own / pt.where(total > 0, total, 1.0)
    return (pt.exp(total - pt.cumsum(total, axis=0)) * -pt.expm1(-total) * share).sum(axis=0)
