"""The chance that a performance passes its limit when its inputs scatter (sections 2.1.4 and 3.1)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesdeg.core.display import Parts, Shown, noted
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    InputError,
    ModelWarning,
    require_choice,
    require_count,
    require_known,
    require_number,
    warn,
)
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.numerics.jit import Floats
from bayesdeg.physics.glossary import INPUTS
from bayesdeg.physics.importance import PLAIN_SHARE, design_points, weighted_sample
from bayesdeg.physics.random_inputs import Performance, RandomInputs, describe_point, evaluate
from bayesdeg.physics.surface import ResponseSurface
from bayesdeg.results.intervals import tail_probabilities

_DRAWS = 2000
_ROUGH = 0.1  # a relative Monte Carlo error above this is itself poorly known


@dataclass(frozen=True, repr=False, eq=False)
class FailureProbability(Shown):
    """`estimate` is for the function, or for the least-squares surface, and `monte_carlo_error` is its standard error.

    `lower` and `upper` hold both that error and the doubt about a surface, as do the `draws`.
    """

    estimate: float
    monte_carlo_error: float
    draws: Floats
    level: float
    design_point: Mapping[str, float] = field(default_factory=dict)  # the likeliest inputs that fail
    notes: tuple[str, ...] = ()

    @property
    def lower(self) -> float:
        return min(self.estimate, float(np.quantile(self.draws, tail_probabilities(self.level, "two")[0])))

    @property
    def upper(self) -> float:
        return float(np.quantile(self.draws, tail_probabilities(self.level, "two")[1]))

    @property
    def reliability(self) -> float:
        return 1 - self.estimate

    @property
    def index(self) -> float:
        """The reliability index β, for which the estimate is Φ(−β)."""
        return float(-ndtri(self.estimate))

    def _parts(self, is_wide: bool) -> Parts:
        headline = (
            f"Failure probability {self.estimate:.4g} ({100 * self.level:g}% interval {self.lower:.4g} to "
            f"{self.upper:.4g}; Monte Carlo error {self.monte_carlo_error:.2g}). Reliability {self.reliability:.9g}."
        )
        return [headline, *noted(self.notes)]


def _over_surfaces(
    surface: ResponseSurface, points: dict[str, Floats], weights: Floats, sign: int, limit: float, rng: Any
) -> Floats:
    """The failure probability under each posterior draw of the surface."""
    coefficients, sigma = surface.regression.draws(_DRAWS, rng)
    # Failures gather near one point, where the quadratic misses the truth by one unknown residual.
    coefficients[:, 0] += sigma * rng.standard_normal(_DRAWS) - limit
    total = np.zeros(_DRAWS)
    for start in range(0, len(weights), 1000):
        some = slice(start, start + 1000)
        terms = surface.terms({name: values[some] for name, values in points.items()})
        total += weights[some] @ (terms @ (sign * coefficients.T) > 0)
    return total / len(weights)


def _surface_notes(surface: ResponseSurface, points: dict[str, Floats], failures: Floats) -> list[str]:
    notes = list(surface.diagnose().problems)
    if failures.any() and (beyond := failures @ surface.outside(points) / failures.sum()) > 0.5:
        notes.append(
            f"{beyond:.0%} of the failure probability lies beyond the ranges of the runs, where the quadratic is "
            "unchecked. Add runs around the design_point."
        )
    return notes


@documented(INPUTS)
def failure_probability(
    performance: Performance,
    inputs: Mapping[str, Any],
    *,
    limit: float,
    fails: str = "above",
    n: int = 100_000,
    level: float = 0.9,
    seed: int | None = None,
) -> FailureProbability:
    """The chance that a function, or a fitted surface, is `"above"` or `"below"` its `limit`.

    The inputs are independent. Each is a number, a (low, high) range taken as uniform, a frozen SciPy distribution
    or a `bd.Prior`. The `n` points are drawn mostly near the likeliest failures and weighted, so that a probability
    of 1e-9 costs no more than one of 1e-2.
    """
    random, limit, n = RandomInputs(inputs), require_number("limit", limit), require_count("n", n, 1000)
    sign = 1 if require_choice("side that fails:", fails, ("above", "below")) == "above" else -1
    tail_probabilities(level, "two")
    rng, size = np.random.default_rng(resolve_seed(seed)), len(random.random)
    surface = performance if isinstance(performance, ResponseSurface) else None
    require_known("input of the surface:", inputs if surface else (), surface.inputs if surface else ())
    # Where the typical unit fails, survival is the rare event, and that is the one to sample.
    mostly_fails = sign * (evaluate(performance, random.at(np.zeros((1, size))))[0] - limit) > 0
    rare = -sign if mostly_fails else sign

    def margin(normals: Floats) -> Floats:
        return rare * (limit - evaluate(performance, random.at(normals), strict=False))

    centres = design_points(margin, size, rng)
    normals, weights = weighted_sample(centres, n, rng)
    points = random.at(normals)
    values = evaluate(performance, points, strict=False)
    failed = ~(sign * (values - limit) <= 0)  # a value that is not a number counts as a failure
    hits = weights * (failed != mostly_fails)
    chance, error, notes = min(float(hits.mean()), 1.0), float(hits.std(ddof=1) / math.sqrt(n)), []
    if (undefined := np.isnan(values)).any() and weights[undefined].sum() / n > 0.1 * error:
        raise InputError(
            f"The function gives no number at {describe_point(points, int((weights * undefined).argmax()))}, and "
            "such inputs are likely enough to matter. Bound their distributions, or extend the function."
        )
    draws = np.full(_DRAWS, chance)
    if surface:
        draws = _over_surfaces(surface, points, weights, rare, limit, rng)
        notes += _surface_notes(surface, points, weights * failed)
    even = rng.permutation((np.arange(_DRAWS) + 0.5) / _DRAWS)
    if chance > 0:
        draws = draws * np.exp(error / chance * ndtri(even))
        if error > _ROUGH * chance:
            notes.append(f"The Monte Carlo error is {error / chance:.0%}, too large to be well known. Raise n.")
    else:
        draws = draws - np.log(even) / (PLAIN_SHARE * n)  # no event in m plain draws: p is Exponential(m)
        notes.append(f"No {'survivor' if mostly_fails else 'failure'} was found, so only the interval means anything.")
    for note in notes:
        warn(note, ModelWarning)
    likeliest = {name: float(column[0]) for name, column in random.at(centres[:1]).items() if len(column)}
    estimate, draws = (1 - chance, 1 - draws) if mostly_fails else (chance, draws)
    return FailureProbability(estimate, error, np.clip(draws, 0, 1), level, likeliest, tuple(notes))


def any_failure(*limit_states: FailureProbability) -> FailureProbability:
    """The chance that at least one of several independent limit states fails: R = R₁·R₂·… (Eq. 10)."""
    if not limit_states or not all(isinstance(state, FailureProbability) for state in limit_states):
        raise InputError("any_failure takes results of failure_probability, as separate arguments.")
    rng = np.random.default_rng(0)  # results made with one seed have their draws in one order
    rows = np.array([[state.estimate, *rng.permutation(state.draws)] for state in limit_states])
    with np.errstate(divide="ignore"):
        estimate, *draws = -np.expm1(np.log1p(-rows).sum(axis=0))
    errors = [state.monte_carlo_error * np.delete(1 - rows[:, 0], i).prod() for i, state in enumerate(limit_states)]
    notes = [note for state in limit_states for note in state.notes]
    notes.append("The limit states are taken as independent: they share no scattered input.")
    # Summed, not in quadrature, since one seed may have served them all.
    return FailureProbability(
        float(estimate), float(sum(errors)), np.array(draws), limit_states[0].level, {}, tuple(notes)
    )
