"""The dose that a unit gains after its last reading, under a future stress."""

from __future__ import annotations

import numpy as np

from bayesdeg.numerics.dose_curve import CURSOR_DOSE, CURSOR_TIME, dose_at, new_curve, step_table
from bayesdeg.numerics.jit import Floats, jit


@jit
def future_doses(
    scale: int,
    by_age: bool,
    betas: Floats,
    durations: Floats,
    rates: Floats,
    repeat: bool,
    start: float,
    so_far: Floats,
    ahead: Floats,
) -> Floats:
    """D(start + ahead) − D(start) over (draw, time), for steps that begin at `start`, when the dose is `so_far`."""
    gained = np.zeros((len(betas), len(ahead)))
    table = step_table(len(durations), repeat)
    for draw in range(len(betas)):
        curve = new_curve(scale, by_age, betas[draw], durations, rates[draw], repeat, table)
        curve[7][CURSOR_TIME], curve[7][CURSOR_DOSE] = start, so_far[draw]
        for j in range(len(ahead)):
            if ahead[j] > 0:
                gained[draw, j] = max(dose_at(curve, start + ahead[j]) - so_far[draw], 0.0)
    return gained
