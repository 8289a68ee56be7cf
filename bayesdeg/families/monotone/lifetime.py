"""A new unit of a monotone process in use. Its path never turns back, so it has failed by t if it is past at t."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from bayesdeg.core.draws import take
from bayesdeg.families.base.clock import Dose
from bayesdeg.families.monotone.process import RateLaw, Rates
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.numerics.dose_curve import LARGEST_DOSE, LAST_TIME
from bayesdeg.numerics.jit import Floats, Ints, over_draws
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.monotone.model import MonotoneModel

ERROR = 1e-7  # of the quadrature over an inverse Gaussian rate, and of the search for a quantile
_MOST_STARTS = 48
_BAND_ROWS, _ROOTS_AT_ONCE = 4096, 2000


def start_levels(model: MonotoneModel) -> tuple[Floats, Floats]:
    """Where a new unit may start, and the chance of each. Those of a large fleet are merged with their neighbours."""
    starts = np.array(model.starts or [model.initial], dtype=float)
    levels, groups = np.unique(starts, return_inverse=True)
    if len(levels) > _MOST_STARTS:
        groups = np.unique(np.round((_MOST_STARTS - 1) * (starts - levels[0]) / np.ptp(levels)), return_inverse=True)[1]
    counts = np.bincount(groups)
    return np.bincount(groups, starts) / counts, counts / len(starts)


def solve_rising(chance: Callable[[Floats, Ints], Floats], wanted: Floats, guesses: Floats) -> Floats:
    """For each place in `wanted`, the x > 0 at which `chance(x, places)`, which rises with x, has that value."""
    from scipy.optimize import elementwise

    def excess(log_x: Floats, places: Any) -> Floats:  # on the probit scale it is nearly straight
        places = np.broadcast_to(places, log_x.shape).astype(int)
        chances = chance(np.exp(log_x).ravel(), places.ravel()).reshape(log_x.shape)
        return ndtri(np.clip(chances, 1e-300, 1 - 1e-16)) - ndtri(wanted[places])

    places, limit = np.arange(len(wanted)), np.log(LARGEST_DOSE)
    centre = np.log(np.clip(guesses, 1e-140, 1e140))
    low, high = centre - 0.25, centre + 0.25
    for end, way in ((low, -1), (high, 1)):
        short, stride = places, 1.0
        while len(short := short[way * excess(end[short], short) < 0]) and stride < 4 * limit:
            end[short], stride = np.clip(end[short] + way * stride, -limit, limit), 2 * stride
    found = elementwise.find_root(excess, (low, high), args=(places,), tolerances={"xatol": 1e-10, "xrtol": 0.0})
    return np.where(found.success, np.exp(found.x), np.where(found.f_bracket[0] > 0, 0.0, np.inf))


class ProcessInUse(Dose):
    """The model under one stress in use."""

    def __init__(self, model: MonotoneModel, stress: Stress) -> None:
        super().__init__(model, Schedule.of(stress, model.stress))
        self.model = model
        self.starts, self.chances = start_levels(model)
        model.require_steady(len(self.schedule.durations) == 1)

    def rates(self, draws: Draws) -> Rates:
        return self.model.rates_under(draws, self.schedule.stress)

    def passed(self, level: Any, doses: Floats, k: Floats, law: RateLaw) -> Floats:
        """The chance that the path is at or past `level`."""
        model = self.model
        tails = (model.process.tail(model.sign * (level - start), doses, k, law) for start in self.starts)
        return np.sum([chance * tail for chance, tail in zip(self.chances, tails, strict=True)], axis=0)

    def band(self, draws: Draws, times: Floats, as_read: bool) -> tuple[Floats, Floats]:
        """The skewed law of the path as an equal mixture of narrow normals: their means and sds over (row, time)."""
        from scipy.stats import qmc

        self.schedule.check_times(times)
        model, doses = self.model, self.doses(draws, times)
        uniform = (qmc.Sobol(7, rng=0).random(_BAND_ROWS).T[..., None]).clip(1e-12, 1 - 1e-12)
        rows = (uniform[4, :, 0] * len(doses)).astype(int)
        mean, spread, k = self.rates(draws).at((rows, None))
        rates = model.process.new_rates(mean, np.maximum(spread, 1e-14), *uniform[[1, 3]])
        shapes = np.clip(k * doses[rows], 1e-100, 1e100)
        rises = rates * doses[rows] * (model.process.standard_rises(shapes, *uniform[[0, 2]]) / shapes)
        rises = np.maximum(rises, 1e-300)
        mean_rise = draws["mu_a"] @ doses / len(doses)
        rises = rises / rises.mean(axis=0) * mean_rise
        if model.resolution and as_read:
            place = (uniform[6] - 0.5) * bool(model.starts)
            rises = model.resolution * np.round(rises / model.resolution + place)
        # The floor and the sds are too small to see. They let the search for a percentile end, short of the start.
        rises = np.maximum(rises, 1e-6 * mean_rise)
        starts = self.starts[np.searchsorted(self.chances.cumsum()[:-1], uniform[5])]
        return starts + model.sign * rises, np.minimum(1e-3 * rises.std(axis=0), 0.1 * rises)


class MonotoneLifetime:
    def __init__(self, unit: ProcessInUse, threshold: float) -> None:
        self._unit, self._threshold, self.schedule = unit, threshold, unit.schedule
        self.attrs: dict[str, Any] = {"monitoring": "continuous"}

    def failure(self, draws: Draws, times: Floats) -> tuple[Floats, float]:
        doses = self._unit.doses(draws, np.minimum(times, LAST_TIME))

        def work(which: slice) -> Floats:
            rates = self._unit.rates(take(draws, which)).at((..., None))
            return self._unit.passed(self._threshold, doses[which], rates.k, self._unit.model.process.rate_law(rates))

        return over_draws(work, len(doses), 256), ERROR

    def quantile(self, draws: Draws, p: Floats) -> tuple[Floats, float]:
        unit = self._unit
        rates = unit.rates(draws).at(np.repeat(np.arange(len(draws["mu_a"])), len(p)))
        law, gap = unit.model.process.rate_law(rates), np.abs(self._threshold - unit.starts).max()

        def failed(doses: Floats, places: Ints) -> Floats:
            return unit.passed(self._threshold, doses, rates.k[places], law.at(places))

        wanted = np.tile(p, len(draws["mu_a"]))

        def work(some: slice) -> Floats:
            return solve_rising(lambda x, own: failed(x, some.start + own), wanted[some], gap / rates.mean[some])

        return unit.times_of(draws, over_draws(work, len(wanted), _ROOTS_AT_ONCE).reshape(-1, len(p))), ERROR
