"""TERIME as a general bounded minimiser."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_count, require_number
from bayesdeg.inference.point.terime_kernel import propose
from bayesdeg.numerics.jit import Floats


@dataclass(frozen=True)
class TerimeResult:
    x: Floats
    loss: float
    trace: Floats  # the best loss at the start and after each iteration
    stopped_early: bool

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1


@documented()
def terime(
    objective: Callable[[Floats], ArrayLike],
    bounds: ArrayLike,
    *,
    population: int = 20,
    iterations: int = 20_000,
    patience: int | None = None,
    tolerance: float = 0.0,
    seed: int | np.random.Generator | None = None,
) -> TerimeResult:
    """Minimise `objective` within `bounds`, a (low, high) for each coordinate.

    `objective` takes the whole population, an array over (agent, coordinate), and returns a loss for each agent; NaN
    counts as infinite. With `patience`, the run stops once that many iterations gain no more than `tolerance`.

    Parameters
    ----------
    objective
        The function to minimise.
    bounds
        The box in which to search.
    population
        How many agents search.
    iterations
        The most iterations.
    patience, tolerance
        When to stop early.
    """
    box = np.array(bounds, dtype=float, ndmin=2)
    if box.ndim != 2 or box.shape[1] != 2 or not np.isfinite(box).all() or (box[:, 0] > box[:, 1]).any():
        raise InputError("bounds must be a finite (low, high) for each coordinate, with low not above high.")
    population, iterations = require_count("population", population, 3), require_count("iterations", iterations)
    patience = iterations + 1 if patience is None else require_count("patience", patience)
    tolerance, rng = require_number("tolerance", tolerance), np.random.default_rng(seed)

    def evaluate(points: Floats) -> Floats:
        losses = np.asarray(objective(points), dtype=float)
        if losses.shape != (population,):
            raise InputError(f"The objective must return one loss for each of the {population} rows that it is given.")
        return np.where(np.isnan(losses), np.inf, losses)

    agents = rng.uniform(*box.T, size=(population, len(box)))
    losses = evaluate(agents)
    trace = [float(losses.min())]
    for iteration in range(1, iterations + 1):
        trials = propose(agents, losses, box, iteration / iterations, rng)
        trial_losses = evaluate(trials)
        better = trial_losses < losses
        agents[better], losses[better] = trials[better], trial_losses[better]
        trace.append(float(losses.min()))
        if iteration >= patience and trace[-1 - patience] - trace[-1] <= tolerance:
            break
    return TerimeResult(agents[losses.argmin()], trace[-1], np.array(trace), len(trace) <= iterations)
