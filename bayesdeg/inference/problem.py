"""One model on one data set, in the form that every estimator takes."""

from __future__ import annotations

import contextlib
import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesdeg.core.errors import require_count
from bayesdeg.core.space import Space, Values
from bayesdeg.inference.priors import prior_table
from bayesdeg.laws.stress_error import Offsets, StressErrors
from bayesdeg.numerics.jit import Floats, Ints
from bayesdeg.results.posterior import OBSERVED

READ_STARTS = "Y0_read"  # what an explicit graph observes beside y: the starts that were read without error
_MANY_READINGS = 5000


def resolve_seed(seed: Any) -> int:
    """A whole number that repeats the run: the one given, or a fresh one."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**31))
    return require_count("seed", seed, least=0)


class Problem(ABC):
    """A compiled likelihood, its data, and the map from parameters to its input vector theta.

    `kernel` is a module with a compiled `evaluate(theta, y, weights, layout, reals, values, gradient, effects)`. It
    fills each unit's log-likelihood, and the gradient of their weighted sum unless `gradient` is empty. A problem with
    no kernel has an `evaluate_many` of its own: its explicit graph is sampled, and optimisers take differences.
    """

    kernel: Any
    # Point estimators of this kind's own, beside or in place of those in `estimators.ESTIMATORS`.
    estimators: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    model: Any  # the family's own kind of model, with nothing left to resolve
    data: Any  # Readings, or Lives
    units: tuple[str, ...]  # those with a reading to score
    y: Floats  # over (unit, reading); a unit's last reading is repeated to fill its row
    times: Floats  # likewise
    counts: Ints  # of each unit's readings
    layout: Ints
    reals: Floats
    errors: StressErrors  # only in a problem of readings: what makes its `offsets`
    offsets: Sequence[Offsets] = ()  # of stress errors; `theta_parts` takes any that it is not given as zero
    shape_parameters: Sequence[str] = ("beta", "mu_a")  # of the typical path; a note says if one is barely known
    constants: dict[str, Any]  # what `theta_parts` reads besides the parameters
    observed: Sequence[str] = (OBSERVED, READ_STARTS)  # the names that its graphs observe
    is_exact = False  # whether the sampler is forbidden any approximation to the likelihood
    rough_error: float | None = None  # if it has a rougher quadrature, the sd of that one's error

    @staticmethod
    @abstractmethod
    def draw(theta: Floats, layout: Ints, reals: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        """Simulate readings like `y`. It takes arrays only, so that a graph can call it."""

    @property
    @abstractmethod
    def notes(self) -> list[str]:
        """Cautions that every fit to these data should carry."""

    @functools.cached_property
    def weights(self) -> Floats:
        """How many times each unit counts."""
        return np.ones(len(self.y))

    @functools.cached_property
    def group_sizes(self) -> Ints:
        """How many like units each row stands for. Its log-likelihood is that of them all."""
        return np.ones(len(self.y), dtype=np.int64)

    @functools.cached_property
    def priors(self) -> pd.DataFrame:
        """The table of priors. It raises `InputError` if one is wrong."""
        return prior_table(self)

    def resampled(self, **changes: Floats) -> Self:
        """The same problem in the same coordinates, with other `weights` or other readings `y`."""
        self.space  # noqa: B018 (cached from the original readings)
        problem = copy.copy(self)
        problem.__dict__.update(changes)
        return problem

    def given(self, offsets: Mapping[str, Floats]) -> Self:
        """The same problem in the same coordinates, at known offsets of the stress."""
        space, problem = copy.copy(self.space), self.resampled()
        space.constants = space.constants | dict(offsets)
        problem.__dict__.update(space=space, constants=self.constants | dict(offsets))
        return problem

    @property
    @abstractmethod
    def space(self) -> Space:
        """The parameters to estimate. It raises `InputError` if the data cannot determine them."""

    @abstractmethod
    def theta_parts(self, values: Values) -> list[Any]:
        """The scalars and vectors that make up theta, from the parameters and the constants."""

    @abstractmethod
    def add_explicit(self, values: Values) -> None:
        """Add each unit's own variables and the observed `y` to the open `pm.Model`, given the parameters' `values`."""

    @property
    def explicit_y(self) -> Floats:
        """What the explicit graph observes: the readings, unit after unit."""
        return self.y[np.arange(self.y.shape[1]) < self.counts[:, None]]

    @abstractmethod
    def starts(self) -> list[dict[str, float]]:
        """Coordinates from which to maximise, the likeliest first."""

    @abstractmethod
    def levels(self) -> Ints | None:
        """Each unit's constant-stress level, or None if stress changes within a unit."""

    @abstractmethod
    def identified(self, weights: Floats) -> bool:
        """Whether the units of positive weight can determine the parameters."""

    @abstractmethod
    def unit_draws(self, thetas: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """Over (draw, unit): `log_likelihood`, and a draw of each unit effect given the unit's readings.

        A `log_likelihood` is given the other units, so with lots they do not sum to the joint one.
        """

    def of_units(self, units: Ints) -> Self | None:
        """A problem whose `unit_draws` are these units' alone, if nothing in them is random."""
        return None

    def simulator(self) -> Callable[[Floats, np.random.Generator], Floats]:
        """`draw` on this design, as a function of theta."""
        return lambda theta, rng: self.draw(theta, self.layout, self.reals, self.times, rng)

    def replicates(self, thetas: Floats, rng: np.random.Generator) -> Floats:
        """A table like `y` for each row of `thetas`; NaN where it cannot be simulated."""
        tests, simulate = np.full((len(thetas), *self.y.shape), np.nan), self.simulator()
        for theta, test in zip(thetas, tests, strict=True):
            with contextlib.suppress(ArithmeticError, ValueError):  # NumPy refuses the scales of a wild draw
                test[:] = simulate(theta, rng)
        return tests

    def clusters(self) -> Ints | None:
        """Each unit's lot, if the units of a lot share an effect and so must be resampled together."""
        return None

    @property
    def is_costly(self) -> bool:
        """Whether the likelihood takes so long that the sampler should try a polynomial in its place."""
        return self.y.size > _MANY_READINGS

    def exactly(self) -> Self:
        """The same problem, to be sampled with its finest quadrature and no surrogate."""
        problem = copy.copy(self)
        problem.is_exact = True
        return problem

    def for_sampler(self, start: Mapping[str, float]) -> Self:
        """The same problem, with a cheaper likelihood if one is as good near these parameters."""
        return self

    def thinned(self) -> Self | None:
        """A few weighted rows whose maximum is near that of all, if the rows are many and there is one maximum."""
        return None

    def near(self, theta: Floats) -> Iterator[Self]:
        """The problem with other kernels and `reals`, cheaper but right only near theta. The sampler checks them."""
        return iter(())

    def held_out(self, thetas: Floats, unit: int) -> Floats:
        """One unit's log-likelihood given the other units, at each row of `thetas`."""
        alone = 1.0 * (np.arange(len(self.y)) == unit)
        return self.evaluate_many(thetas, self.y, alone)[:, unit] / self.group_sizes[unit]

    def rival_starts(self) -> list[dict[str, float]]:
        """Parameters from which to look for other modes of the posterior, if it is apt to have some."""
        return []

    def why_no_maximum(self) -> str:
        """Why the likelihood has no maximum, where that can be told before fitting; else an empty string."""
        return ""

    def check_estimate(self, params: Mapping[str, float]) -> None:  # noqa: B027 (optional)
        """Refuse an estimate that shows the likelihood to have no maximum."""

    def thetas(self, values: Values, rows: int) -> np.ndarray:
        """theta for `rows` sets of values, each a number or a column."""
        parts = self.theta_parts(values)
        widths = [np.shape(part)[-1] if np.ndim(part) else 1 for part in parts]
        thetas, at = np.empty((rows, sum(widths)), dtype=np.result_type(float, *parts)), 0
        for part, width in zip(parts, widths, strict=True):
            thetas[:, at : at + width] = part
            at += width
        return thetas

    def theta(self, params: Mapping[str, Any]) -> Floats:
        return self.thetas(self.constants | dict(params), 1)[0]

    def evaluate(self, theta: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each unit's log-likelihood, and the gradient of their weighted sum in theta."""
        values, gradient = np.empty(len(y)), np.empty(len(theta))
        self.kernel.evaluate(theta, y, weights, self.layout, self.reals, values, gradient, np.empty((0, 0)))
        return values, gradient

    def evaluate_many(self, thetas: Floats, y: Floats, weights: Floats, effects: Floats | None = None) -> Floats:
        """The log-likelihood over (row of thetas, unit). The kernel fills `effects`, over (row, unit, its own axis)."""
        values, no_gradient, evaluate = np.empty((len(thetas), len(y))), np.empty(0), self.kernel.evaluate
        effects = np.empty((len(thetas), 0, 0)) if effects is None else effects
        for theta, own_values, own_effects in zip(np.ascontiguousarray(thetas), values, effects, strict=True):
            evaluate(theta, y, weights, self.layout, self.reals, own_values, no_gradient, own_effects)
        return values

    def totals(self, values: Values, rows: int) -> Floats:
        """The weighted log-likelihood at each of `rows` sets of values."""
        return self.evaluate_many(self.thetas(values, rows), self.y, self.weights) @ self.weights

    def log_likelihood(self, params: Mapping[str, Any]) -> float:
        return float(self.evaluate_many(self.theta(params)[None], self.y, np.ones(len(self.y))).sum())
