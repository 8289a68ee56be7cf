"""Point estimators that search a box without gradients."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize

from bayesdeg.core.errors import FitError, InputError, require_choice, require_count, require_number
from bayesdeg.core.space import Parameter, Support
from bayesdeg.inference.point.genetic import evolve
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.inference.point.local_search import boxes_between, descend
from bayesdeg.inference.point.mle import Estimate
from bayesdeg.inference.point.terime import terime
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats

type Bounds = Mapping[str, tuple[float, float]] | None

_SHORT = 0.01  # a search that ends more than this below a maximum of the log-likelihood has not converged


class Box:
    """The likelihood on a box, with a side for each free parameter.

    A side runs between the user's bounds on the parameter itself, or by default over `Parameter.box` of its coordinate
    (on a log scale if that is positive).
    """

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        self.problem, self.space = problem, problem.space
        if not isinstance(bounds or {}, Mapping):
            raise InputError('bounds must be a dict such as {"beta": (0, 2)}.')
        self._given = dict(bounds or {})
        for name in self._given:
            require_choice("parameter in bounds:", name, [parameter.name for parameter in self.space.free])
        self._edges = [self._edge(parameter) for parameter in self.space.free]

    def _is_natural(self, parameter: Parameter) -> bool:
        """Whether the side is in the parameter's own units. A pivot's never is, since its kinks are coordinates."""
        return parameter.name in self._given and not parameter.pivot

    def _edge(self, parameter: Parameter) -> list[float]:
        """The ends of one side of the box, with the likelihood's kinks between them."""
        low, high = parameter.box
        if (given := self._given.get(parameter.name)) is not None:
            if np.shape(given) != (2,):
                raise InputError(f"The bounds of {parameter.name} must be (low, high), not {given!r}.")
            low, high = (require_number(f"A bound of {parameter.name}", end) for end in given)
            least, most = parameter.range or parameter.support.value[:2]
            if parameter.pivot:
                offset, scale = parameter.offset(self.space.constants), parameter.scale(self.space.constants)
                (low, high), (least, most) = ((low - offset) / scale, (high - offset) / scale), parameter.limits
            low, high = max(low, least), min(high, most)
            if not low < high:
                raise InputError(f"The bounds of {parameter.name}, {tuple(given)}, leave no value that it can take.")
        elif parameter.support is Support.POSITIVE:
            low, high = np.log([low, high])
        return [low, *(kink for kink in parameter.kinks if low < kink < high), high]

    def whole(self) -> Floats:
        return np.array([(edge[0], edge[-1]) for edge in self._edges]).reshape(-1, 2)

    def smooth_regions(self) -> list[Floats]:
        """The box cut at the likelihood's kinks. Each region may hold a maximum of its own."""
        return boxes_between(self._edges)

    def _values(self, points: Floats) -> dict[str, Any]:
        values = self.space.constants | self.space.fixed
        for index, parameter in enumerate(self.space.free):
            column = points[:, index, None]
            if not self._is_natural(parameter):
                coordinate = np.exp(column) if parameter.support is Support.POSITIVE else column
                column = parameter.offset(values) + parameter.scale(values) * coordinate
            values[parameter.name] = column
        return values

    def point_at(self, z: Floats) -> Floats:
        """The point of the box at the gradient optimisers' variables z."""
        space, params = self.space, self.space.params(z)
        coordinates = space.coordinates(params)
        return np.array(
            [
                params[p.name]
                if self._is_natural(p)
                else z[i]
                if p.support is Support.POSITIVE
                else coordinates[p.name]
                for i, p in enumerate(space.free)
            ]
        )

    def losses(self, points: Floats) -> Floats:
        """Minus the log-likelihood of a whole population, in one compiled call."""
        with np.errstate(all="ignore"):
            losses = -self.problem.totals(self._values(points), len(points))
        return np.where(np.isnan(losses), np.inf, losses)

    def estimate(self, point: Floats, details: dict[str, Any], advice: str) -> Estimate:
        """The point as an `Estimate`, unrefined. A gradient search only measures how far it is from a maximum."""
        if not np.isfinite(self.losses(point[None])[0]):
            raise FitError("The likelihood is zero wherever the search looked. Check the bounds.")
        values, whole = self._values(point[None]), self.whole()
        with np.errstate(divide="ignore"):
            z = self.space.locate({parameter.name: values[parameter.name].item() for parameter in self.space.free})
        at_end = np.abs(point[:, None] - whole) < 1e-5 * np.diff(whole)
        is_held = at_end[:, 1] | (at_end[:, 0] & ~(self.space.is_sd & (whole[:, 0] == 0)))
        held = [parameter.name for parameter in itertools.compress(self.space.free, is_held)]
        likelihood = Likelihood(self.problem)
        gap = likelihood(z)[0] - descend(likelihood, z, likelihood.region_of(z)).loss
        notes: tuple[str, ...] = ()
        if gap > _SHORT:
            cure = f"Widen the bounds of {', '.join(held)}." if held else advice
            notes = (f"The log-likelihood is {gap:.3g} below a maximum that gradients reach from it. {cure}",)
        converged = gap <= _SHORT or any(name in self._given for name in held)
        return Estimate(z, bool(converged), notes, details, on_bound=tuple(held))


def fit_terime(
    problem: Problem,
    seed: int,
    *,
    bounds: Bounds = None,
    population: int = 20,
    iterations: int = 5000,
    patience: int | None = 500,
    tolerance: float = 1e-4,
) -> Estimate:
    """TERIME, run once in each smooth region of the box, since one population soon gathers at a single maximum."""
    box, rng = Box(problem, bounds), np.random.default_rng(seed)
    settings: dict[str, Any] = {"population": population, "iterations": iterations, "patience": patience}
    runs = [terime(box.losses, region, tolerance=tolerance, seed=rng, **settings) for region in box.smooth_regions()]
    best = min(runs, key=lambda run: run.loss)
    details = {"iterations": best.iterations, "stopped_early": best.stopped_early, "trace": (-best.trace).tolist()}
    return box.estimate(best.x, details, "Raise iterations and patience.")


def fit_nelder_mead(problem: Problem, seed: int, *, bounds: Bounds = None, iterations: int | None = None) -> Estimate:
    """One simplex from one random point of the box, as in the transition paper. It often stops short."""
    box = Box(problem, bounds)
    low, width = box.whole()[:, 0], np.diff(box.whole())[:, 0]
    most = 200 * len(low) if iterations is None else require_count("iterations", iterations)

    def point(angles: Floats) -> Floats:  # bounded by a sine, as MATLAB's fminsearchbnd is
        return low + width * (1 + np.sin(angles)) / 2

    start = 2 * np.pi + np.arcsin(np.random.default_rng(seed).uniform(-1, 1, len(low)))
    with np.errstate(invalid="ignore"):
        found = minimize(
            lambda x: box.losses(point(x)[None])[0], start, method="Nelder-Mead", options={"maxiter": most}
        )
    return box.estimate(point(found.x), {"iterations": int(found.nit)}, 'Use method="auto" or "terime".')


def evolve_from(problem: Problem, seed: int, starts: list[Floats], bounds: Bounds = None, **settings: Any) -> Estimate:
    """The genetic algorithm in each smooth region of the box, with these z among its first generation."""
    box = Box(problem, bounds)
    initial = np.array([box.point_at(z) for z in starts])
    runs = [evolve(box.losses, region, seed, initial=initial, **settings) for region in box.smooth_regions()]
    best = min(runs, key=lambda run: run.loss)
    return box.estimate(best.point, {"generations": best.generations}, "Raise generations and patience.")


def fit_ga(
    problem: Problem,
    seed: int,
    *,
    bounds: Bounds = None,
    population: int = 80,
    generations: int = 2000,
    patience: int = 60,
    tolerance: float = 1e-4,
) -> Estimate:
    """A genetic algorithm, whose first generation holds the problem's own starting points."""
    starts = [problem.space.search_point(start) for start in problem.starts()]
    settings = {"population": population, "generations": generations, "patience": patience, "tolerance": tolerance}
    return evolve_from(problem, seed, starts, bounds, **settings)
