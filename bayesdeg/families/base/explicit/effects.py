"""Each unit's own variables, in the form that NUTS samples best.

A variable `a` is origin + step × `a_z`, on its own scale or on that of its logarithm, and the sampler moves `a_z`. As a
rule the origin and the step are the population's mean and sd, which is the non-centred form. Where the readings pin
each unit down far more closely than the units differ, they are that unit's rough estimate and its error, which is the
centred form. The distribution of `a` is the same in both.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesdeg.core.space import Values
from bayesdeg.families.base.cohorts import Cohorts
from bayesdeg.families.base.explicit.design import free_name
from bayesdeg.inference import rough_fit
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats

PINNED = 1 / 3  # a unit's error over the sd between units, below which the centred form is the better
_DRAWS = 64
_CENTRES = ("centre_weights", "centre.weights")  # the weights of the stresses at which a parameter's scale is taken

type UnitDraws = Callable[[Floats, np.random.Generator], Mapping[str, Floats]]


class UnitVariables:
    """Adds variables over `dim`, which is that of the `cohorts`' units, or of lots.

    `draw` gives draws of them for known parameters, as `Problem.unit_draws` does.
    """

    def __init__(
        self, problem: Problem, values: Values, dim: str, cohorts: Cohorts | None, draw: UnitDraws | None = None
    ) -> None:
        self._problem, self._values, self.dim, self._cohorts = problem, values, dim, cohorts
        self._draw, self._prefix = draw or problem.unit_draws, ""
        self._rows: Any = None

    def as_part(self, name: str, units: Sequence[str]) -> Self:
        """For one characteristic of a model that has these `units`, some of which it may have no readings of."""
        self._prefix, self._rows = f"{name}: ", pd.Index(self._problem.units).get_indexer(pd.Index(units))
        return self

    @functools.cached_property
    def _params(self) -> dict[str, float] | None:
        # The estimate would take the effect of any errors in the stress for the units' own.
        return None if self._problem.offsets else rough_fit.rough_fit(self._problem)

    @functools.cached_property
    def _draws(self) -> Mapping[str, Floats]:
        if self._params is None:
            return {}
        return self._draw(np.tile(self._problem.theta(self._params), (_DRAWS, 1)), np.random.default_rng(0))

    def _at_fit(self, value: Any) -> Any:
        known = {self._values[p.name]: (self._params or {})[p.name] for p in self._problem.space.free}
        known = {variable: number for variable, number in known.items() if getattr(variable, "owner", None)}
        return pt.as_tensor(value).eval(known, mode="FAST_COMPILE", on_unused_input="ignore")

    def _size(self, typical: str | None) -> Any:
        """The scale of the parameter `typical`, at each unit's stress. Readings pin a unit's value over this."""
        scale = next((p.scale for p in self._problem.space.free if p.name == typical), lambda values: 1.0)
        if self._cohorts is None or not (keys := [key for key in _CENTRES if key in self._values]):
            return scale(self._values)
        own = np.arange(len(self._cohorts.conditions))[:, None] == self._cohorts.reading_conditions[:, -1]
        size = pt.as_tensor(scale({**self._values, keys[0]: 1.0 * own}))
        return size[:, 0] if size.ndim else size

    def _centred(self, name: str, sd: Any, log: bool, typical: str | None) -> tuple[Any, Any] | None:
        """The origin and the step of the centred form, if it is the better."""
        if name not in self._draws:
            return None
        with np.errstate(all="ignore"):
            levels = np.log(self._draws[name]) if log else self._draws[name]
            origin, error = levels.mean(axis=0), levels.std(axis=0)
            if not (np.all(error > 0) and np.median(error) < PINNED * self._at_fit(sd)):
                return None
        change = (size := self._size(typical)) / self._at_fit(size)
        origin, step = (origin + pt.log(change), pt.as_tensor(error)) if log else (origin * change, error * change)
        if (rows := self._rows) is None:
            return origin, step
        width = pt.sqrt(origin.var() + (step**2).mean())
        return pt.where(rows < 0, origin.mean(), origin[rows]), pt.where(rows < 0, width, step[rows])

    def normal(self, name: str, mean: Any, sd: Any, log: bool = False, typical: str | None = None) -> tuple[Any, Any]:
        """A variable that is normal, or whose `log` is, with this mean and sd; and its standard normal score.

        `typical` names the parameter about which it varies.
        """
        # A part's own fit knows its sd, but not how much of that the other parts' effects explain.
        centred = self._centred(name, self._values[f"sd_{typical}"] if self._prefix else sd, log, typical)
        name = self._prefix + name
        if centred:
            origin, step = centred
            level = origin + step * pm.Normal(free_name(f"{name}_z"), (mean - origin) / step, sd / step, dims=self.dim)
            score = (level - mean) / sd
        else:
            score = pm.Normal(free_name(f"{name}_z"), dims=self.dim)
            level = mean + sd * score
        return pm.Deterministic(free_name(name), pt.exp(level) if log else level, dims=self.dim), score

    def positive(
        self, name: str, law: Any, arguments: Sequence[Any], mean: Any, sd: Any, typical: str | None = None
    ) -> Any:
        """A variable with the PyMC distribution `law`, whose `arguments` give it this mean and sd."""
        width = pt.sqrt(pt.log1p((sd / mean) ** 2))
        origin, step = self._centred(name, width, True, typical) or (pt.log(mean), width)

        def standardised(origin: Any, step: Any, first: Any, second: Any, size: Any) -> Any:
            return (pt.log(law.dist(first, second, size=size)) - origin) / step

        z = pm.CustomDist(
            free_name(f"{name}_z"),
            origin,
            step,
            *arguments,
            dist=standardised,
            class_name=f"Log{law.__name__}",
            dims=self.dim,
        )
        return pm.Deterministic(free_name(name), pt.exp(origin + step * z), dims=self.dim)
