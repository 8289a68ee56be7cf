"""A real-coded genetic algorithm in a box, run by PyGAD."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdeg.core.errors import require_count
from bayesdeg.numerics.jit import Floats

_WORST = 1e300  # stands for a loss that is not finite


@dataclass(frozen=True)
class Evolved:
    point: Floats
    loss: float
    generations: int
    converged: bool  # whether the best loss had stopped falling


# PyGAD's own crossover and mutation loop over the genes in Python, and would cost far more than the objective.
def _blend(parents: Floats, shape: tuple[int, int], run: Any) -> Floats:
    """A parent moved by the difference of two others, which follows a slanted ridge; or by some genes of it only."""
    rng = run.numpy_random_generator
    base, ahead, behind = (parents[rng.randint(len(parents), size=shape[0])] for _ in range(3))
    moved = base + rng.uniform(0.3, 1.3, (shape[0], 1)) * (ahead - behind)
    return np.where(rng.uniform(size=shape) < rng.choice([0.0, 0.0, 0.7], (shape[0], 1)), base, moved)


def _mutate(children: Floats, run: Any) -> Floats:
    """Move about one gene in every other child, by a step of any size, and reflect the children into the unit box."""
    rng, shape = run.numpy_random_generator, children.shape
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
    import pygad

    population, generations = require_count("population", population, 8), require_count("generations", generations)
    low, high = np.asarray(box, dtype=float).reshape(-1, 2).T
    if not len(low):
        return Evolved(low, float(objective(low[None])[0]), 0, True)
    rng = np.random.default_rng(seed)
    genes = rng.uniform(size=(population, len(low)))
    if initial is not None:
        given = np.atleast_2d(initial)[:population]
        genes[: len(given)] = np.clip((given - low) / np.where(high > low, high - low, 1.0), 0, 1)
    history: list[float] = []

    def fitness(run: Any, individuals: Floats, indices: Any) -> Floats:
        losses = np.asarray(objective(low + (high - low) * np.atleast_2d(individuals)), dtype=float)
        return -np.where(np.isfinite(losses), losses, _WORST)

    def stalled() -> bool:
        return len(history) > patience and history[-1] < _WORST and history[-1 - patience] - history[-1] < tolerance

    def on_generation(run: Any) -> str | None:
        history.append(-float(np.max(run.last_generation_fitness)))
        return "stop" if stalled() else None

    silent = logging.Logger(__name__)  # PyGAD would log an objective's error as well as raise it
    silent.disabled = True
    run = pygad.GA(
        num_generations=generations,
        num_parents_mating=population // 2,
        fitness_func=fitness,
        fitness_batch_size=population,
        initial_population=genes,
        parent_selection_type="sss",
        keep_elitism=max(population // 10, 1),
        crossover_type=_blend,
        mutation_type=_mutate,
        on_generation=on_generation,
        random_seed=int(rng.integers(2**32)),
        suppress_warnings=True,
        logger=silent,
    )
    run.run()
    best = run.population[np.argmax(run.last_generation_fitness)]
    loss = history[-1] if history[-1] < _WORST else np.inf
    return Evolved(low + (high - low) * best, loss, len(history), stalled())
