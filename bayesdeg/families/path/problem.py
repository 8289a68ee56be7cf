"""The path model on one data set."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.space import Space, Values
from bayesdeg.families.base.cohort_problem import CohortProblem, no_scatter
from bayesdeg.families.path.effects import UnitEffects
from bayesdeg.families.path.em import fit_em, fit_two_step
from bayesdeg.families.path.kernels import brownian, fractional
from bayesdeg.families.path.kernels import likelihood as kernel
from bayesdeg.families.path.kernels.fractional_paths import fractional_paths
from bayesdeg.families.path.kernels.lognormal_rate import log_moments
from bayesdeg.families.path.priors import PathSpace
from bayesdeg.numerics.dose import scale_code
from bayesdeg.numerics.jit import Floats, Ints, part
from bayesdeg.readings import Readings

if TYPE_CHECKING:
    from bayesdeg.families.path.model import PathModel

_IN_CACHE = 20_000  # units times draws to take at once
_MANY_DOSES = 300  # the units of a cohort share theirs


def value_of(name: str, values: Values, initial: Any) -> Any:
    """A parameter, or the value that stands for it in a model without it."""
    return values.get(name, {"mu_y0": initial, "beta": 1.0, "H": 0.5}.get(name, 0.0))


class PathProblem(CohortProblem):
    estimators: ClassVar = {"em": fit_em, "two_step": fit_two_step}

    def __init__(self, model: PathModel, data: Readings, rows: pd.DataFrame) -> None:
        """`rows` are those of `Cohorts`."""
        on_dose = model.noise_clock == "dose"
        flags = [
            scale_code(model.time_scale),
            model.exposure == "age",
            on_dose,
            model.noise == "fractional",
            model.sign,
            model.rate == "lognormal",
            model.transform == "log",
        ]
        super().__init__(model, data, rows, flags, share_clocks=not on_dose)
        if not isinstance(model.initial, str):
            self.constants["initial"] = model.path_initial

    @property
    def kernel(self) -> ModuleType:  # a module cannot be pickled, so it is not kept
        return fractional if self.model.noise == "fractional" else brownian

    @property
    def is_costly(self) -> bool:
        return len(self.reals) > _MANY_DOSES or self.model.rate == "lognormal" or super().is_costly

    @functools.cached_property
    def _path_space(self) -> PathSpace:
        return PathSpace(self.model, self.cohorts)

    @functools.cached_property
    def space(self) -> Space:
        self.check_stresses()
        space = self._path_space.space(self.constants)
        self._check_size(len(space.free))
        needed = 1 + sum(parameter.name in ("beta", "mu_y0") for parameter in space.free)
        if len(np.unique(self.times)) < needed and self.levels() is not None:
            raise InputError(
                f"The readings are at only {len(np.unique(self.times))} distinct times, and the shape of this model "
                f'needs {needed}. Use time_scale="linear" or a known start, or give beta in `fixed`.'
            )
        return space

    @functools.cached_property
    def notes(self) -> list[str]:
        rivals = "noise along a path from measurement error or from differences between units"
        varies = any(parameter.name in ("sigma_a", "sigma_y0") for parameter in self.space.free)
        notes, model = self._design_notes(rivals, {"unit": len(self.units) * varies}), self.model
        if model._stated and model.noise_clock == "time" and model.noise != "none" and model.fixed.get("sigma") != 0:
            names = " and ".join(own.short_name for own in model._stated.values())
            text = (
                f"What you gave as {names} scales the clock of the mean path, but not the noise, which runs in "
                'calendar time (noise_clock="time"). At a mild stress that noise has far longer to build up, and can '
                "make early lives many times shorter."
            )
            cure = 'If stress should scale both, name a path model with noise_clock="dose".'
            notes.append(Note("not_scaled", Severity.CAUTION, text, cure))
        return notes

    @staticmethod
    def draw(theta: Floats, layout: Ints, reals: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        mu_y0, sigma_y0, mu_a, sigma_a, _, sigma, hurst, sigma_eps, rho = theta[: kernel.LOG_RATES]
        flags, doses = part(layout, kernel.FLAGS), np.empty(np.shape(times))
        kernel.reading_doses(theta, layout, reals, doses)
        units, width = doses.shape
        clock = doses if flags[kernel.DOSE_CLOCK] else times
        rests, scores = rng.standard_normal((2, units, 1))
        starts = mu_y0 + sigma_y0 * (np.sqrt(1 - rho**2) * rests + rho * scores)
        centre, spread = log_moments(mu_a, sigma_a) if flags[kernel.LOGNORMAL] else (mu_a, sigma_a)
        rates = np.exp(centre + spread * scores) if flags[kernel.LOGNORMAL] else centre + spread * scores
        if flags[kernel.FRACTIONAL] and flags[kernel.DOSE_CLOCK]:
            # Unit by unit and never embedded, so that a path up to any time does not depend on the stress after it.
            noise = np.concatenate([fractional_paths(grid, hurst, 1, rng, embed=False) for grid in clock])
        elif flags[kernel.FRACTIONAL]:
            grids, which = np.unique(clock, axis=0, return_inverse=True)
            noise = np.empty(doses.shape)
            for index, grid in enumerate(grids):
                noise[which == index] = fractional_paths(grid, hurst, int(np.sum(which == index)), rng)
        else:
            steps = np.maximum(np.diff(clock, prepend=0.0), 0.0)
            noise = np.cumsum(np.sqrt(steps) * rng.standard_normal(doses.shape), axis=1)
        y = starts + flags[kernel.SIGN] * rates * doses + sigma * noise + sigma_eps * rng.standard_normal(doses.shape)
        with np.errstate(over="ignore"):
            y = np.exp(y) if flags[kernel.LOGGED] else y
        counts = np.empty(units, dtype=np.int64)
        cohort_counts, cohort_sizes = (
            np.diff(part(layout, kernel.READING_STARTS)),
            np.diff(part(layout, kernel.UNIT_STARTS)),
        )
        counts[part(layout, kernel.UNIT_ORDER)] = np.repeat(cohort_counts, cohort_sizes)
        return np.take_along_axis(y, np.minimum(np.arange(width), counts[:, None] - 1), axis=1)

    def add_explicit(self, values: Values) -> None:
        from bayesdeg.families.path.explicit import add_paths

        add_paths(self, values)

    def theta_parts(self, values: Values) -> list[Any]:
        scalars = [value_of(name, values, values.get("initial")) for name in kernel.SCALARS]
        return [*scalars, self.log_rates(values)]

    def starts(self) -> list[dict[str, float]]:
        return self._path_space.starts(self.space)

    def unit_conditions(self) -> Ints:
        """Each unit's place among the log rates in theta, if its stress is constant."""
        return np.concatenate(self.cohorts.unit_conditions)

    def check_estimate(self, params: Mapping[str, float]) -> None:
        coordinates = self.space.coordinates(params)
        scatter = [coordinates.get(name, np.inf if params.get(name) else 0.0) for name in ("sigma", "sigma_eps")]
        if max(scatter) < 1e-9:
            raise no_scatter("the noise")

    def effects(self, thetas: Floats) -> tuple[Floats, UnitEffects]:
        """Each unit's log-likelihood, and what its readings say of its start and rate, at each row of `thetas`."""
        shape = (len(thetas), len(self.y))
        evidence = np.empty((*shape, kernel.EVIDENCE))
        values = self.evaluate_many(thetas, self.y, np.ones(shape[1]), evidence)
        return values, UnitEffects(thetas, self.model.sign, self.model.rate == "lognormal", evidence)

    def unit_effects(self, theta: Floats) -> Floats:
        """The moments of each unit's start and rate given its readings, as `kernel.RATE_MEAN` and so on index them."""
        return self.effects(theta[None])[1].moments()[0]

    def unit_draws(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        draws = {name: np.empty((len(thetas), len(self.y))) for name in ("log_likelihood", "Y0", "a")}
        rows = max(_IN_CACHE // len(self.y), 1)
        for first in range(0, len(thetas), rows):
            some = slice(first, first + rows)
            draws["log_likelihood"][some], effects = self.effects(thetas[some])
            draws["Y0"][some], draws["a"][some] = effects.draw(rng)
        is_random = {"Y0": self.model.initial == "random", "a": self.model.rate != "fixed"}
        return {name: column for name, column in draws.items() if is_random.get(name, True)}
