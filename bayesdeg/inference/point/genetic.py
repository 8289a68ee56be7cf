"""A real-coded genetic algorithm in a box. It works on whole generations at once, as the likelihoods do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesdeg.core.errors import require_count
from bayesdeg.numerics.jit import Floats


@dataclass(frozen=True)
class Evolved:
    point: Floats
    loss: float
    generations: int
    converged: bool  # whether the best loss had stopped falling


def _blend(parents: Floats, shape: tuple[int, int], rng: np.random.RandomState) -> Floats:
    """Differential evolution: each child is a parent plus a multiple of the difference of two others.

    That follows a ridge in any direction. A third of the children take the move in only some of their genes.
    """
    base, ahead, behind = (parents[rng.randint(len(parents), size=shape[0])] for _ in range(3))
    moved = base + rng.uniform(0.3, 1.3, (shape[0], 1)) * (ahead - behind)
    return np.where(rng.uniform(size=shape) < rng.choice([0.0, 0.0, 0.7], (shape[0], 1)), base, moved)


def _mutate(children: Floats, rng: np.random.RandomState) -> Floats:
    """Move about one gene in every other child, by a step of any size, and reflect the children into the unit box."""
    shape = children.shape
    steps = rng.standard_normal(shape) * 10 ** rng.uniform(-4, -0.3, shape)
    moved = children + steps * (rng.uniform(size=shape) < 0.5 / shape[1])
    return np.abs((moved + 1) % 2 - 1)


def evolve(
    objective: Callable[[Floats], Floats],
    box: Floats,
    seed: int,
    *,
    initial: Floats | None = None,
    population: int = 80,
    generations: int = 1000,
    patience: int = 60,
    tolerance: float = 1e-4,
) -> Evolved:
    """Minimise `objective`, which maps points over (individual, variable) to their losses.

    `box` is over (variable, low or high). The rows of `initial` join a first generation that is otherwise uniform.
    The run has converged when the best loss falls by less than `tolerance` in `patience` generations.
    """
    population, generations = require_count("population", population, 8), require_count("generations", generations)
    low, high = np.asarray(box, dtype=float).reshape(-1, 2).T
    if not len(low):
        return Evolved(low, float(objective(low[None])[0]), 0, True)
    rng = np.random.default_rng(seed)
    genes = rng.uniform(size=(population, len(low)))
    if initial is not None:
        given = np.atleast_2d(initial)[:population]
        genes[: len(given)] = np.clip((given - low) / np.where(high > low, high - low, 1.0), 0, 1)

    def losses_of(individuals: Floats) -> Floats:
        losses = np.asarray(objective(low + (high - low) * individuals), dtype=float)
        return np.where(np.isfinite(losses), losses, np.inf)

    # The better half breeds, and the best tenth lives on.
    breeding, elite = np.random.RandomState(rng.integers(2**32)), max(population // 10, 1)
    losses, history, stalled = losses_of(genes), list[float](), False
    while len(history) < generations and not stalled:
        order = np.argsort(-losses, kind="stable")[::-1]
        children = _mutate(_blend(genes[order[: population // 2]], (population - elite, len(low)), breeding), breeding)
        genes, losses = np.vstack([genes[order[:elite]], children]), np.r_[losses[order[:elite]], losses_of(children)]
        history.append(float(losses.min()))
        stalled = len(history) > patience and history[-1 - patience] - history[-1] < tolerance
    return Evolved(low + (high - low) * genes[losses.argmin()], history[-1], len(history), stalled)
