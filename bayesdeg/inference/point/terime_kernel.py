"""One iteration of TERIME, an improved rime optimisation algorithm, as Chen et al. use it."""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.numerics.jit import Floats, jit, jit_inner


@jit_inner
def _two_agents(count: int, rng: np.random.Generator) -> tuple[int, int]:
    first = int(rng.random() * count)
    return first, (first + 1 + int(rng.random() * (count - 1))) % count


@jit
def propose(agents: Floats, losses: Floats, box: Floats, progress: float, rng: np.random.Generator) -> Floats:
    """New agents, `progress` of the way through the run. `box` is over (coordinate, low or high)."""
    count, size = agents.shape
    best, trials = agents[np.argmin(losses)], agents.copy()
    soft = (2 * rng.random() - 1) * math.cos(math.pi * progress / 10) * (1 - math.floor(5 * progress + 0.5) / 5)
    hard = (math.cos(math.pi * progress) + 1) * (1 - progress) / 2
    # An agent's share of the losses is its chance to exploit. A negative loss would switch that off, so all are
    # shifted to be at least 1 if any is not positive; an infinite one counts as the worst finite one.
    lowest, highest, norm = losses.min(), -np.inf, 0.0
    for loss in losses:
        highest = max(highest, loss) if loss < np.inf else highest
    shares = np.ones(count)
    for i in range(count):
        if lowest < np.inf:
            shares[i] = min(losses[i], highest) + (1 - lowest if lowest <= 0 else 0.0)
        norm = math.hypot(norm, shares[i])
    for i in range(count):
        if rng.random() < 0.5:
            for j in range(size):
                if rng.random() < math.sqrt(progress):
                    trials[i, j] = best[j] + soft * (box[j, 0] + rng.random() * (box[j, 1] - box[j, 0]))
        else:
            (first, second), length = _two_agents(count, rng), rng.random()
            for j in range(size):
                trials[i, j] += length * (agents[first, j] - agents[second, j])
        for j in range(size):
            if rng.random() < shares[i] / norm:
                if rng.random() < 0.5:
                    first, second = _two_agents(count, rng)
                    trials[i, j] += hard * (agents[first, j] - agents[second, j])
                else:
                    trials[i, j] = best[j] + 0.001 * abs(best[j]) * rng.standard_normal()
            if not box[j, 0] <= trials[i, j] <= box[j, 1]:
                trials[i, j] = box[j, 0] + rng.random() * (box[j, 1] - box[j, 0])
    return trials
