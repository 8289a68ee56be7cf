"""First passage of Brownian paths from where they now stand, with a drift that is straight between grid times.

Between two grid times the chance and the time of a crossing are exact, so only the drift's curve needs the grid.
"""

from __future__ import annotations

import math

import numpy as np

from bayesdeg.numerics.bridge import crossing_share
from bayesdeg.numerics.jit import Floats, jit


@jit
def future_lives(
    times: Floats,
    doses: Floats,
    variances: Floats,
    rates: Floats,
    gaps: Floats,
    anchor: int,
    scores: Floats,
    rng: np.random.Generator,
) -> Floats:
    """When rate·dose + noise first closes each gap, over (row, path); infinite if not by the last time.

    `doses` and the noise's `variances` are over (row, time), and are 0 at the first time. The noise at `times[anchor]`
    matters most, so it comes from evenly spread `scores`, and is bridged to.
    """
    lives = np.empty(gaps.shape)
    added, pulls, sds = np.empty(len(times)), np.empty(len(times)), np.empty(len(times))
    for row in range(len(gaps)):
        for j in range(1, len(times)):
            added[j], left = max(variances[row, j] - variances[row, j - 1], 0.0), variances[row, anchor]
            left -= variances[row, j - 1]
            pulls[j] = min(added[j] / left, 1.0) if j <= anchor and left > 0 else 0.0
            sds[j] = math.sqrt(added[j] * (1 - pulls[j]))
        for path in range(gaps.shape[1]):
            gap, noise, target = gaps[row, path], 0.0, math.sqrt(variances[row, anchor]) * scores[row, path]
            lives[row, path] = np.inf if gap > 0 else 0.0
            for j in range(1, len(times) if gap > 0 else 0):
                noise += pulls[j] * (target - noise) + sds[j] * rng.standard_normal()
                later = gaps[row, path] - rates[row, path] * doses[row, j] - noise
                if later <= 0 or (gap * later < 10 * added[j] and rng.random() < math.exp(-2 * gap * later / added[j])):
                    share = crossing_share(gap, later, added[j], rng.standard_normal(), rng.random())
                    lives[row, path] = times[j - 1] + share * (times[j] - times[j - 1])
                    break
                gap = later
    return lives
