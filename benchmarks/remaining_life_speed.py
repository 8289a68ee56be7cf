"""CPU time of the remaining life of one unit, and of a fleet of 200, from an asymptotic fit to simulated data."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import print_table

import bayesdeg as bd

UNITS, TIMES = 200, np.arange(1.0, 13.0)
WIENER = {"mu_a": 1.0, "sigma_a": 0.2, "beta": 1.2, "sigma": 0.3}
KNEE = {
    **{"mu_a_1": 0.5, "sigma_a_1": 0.1, "sigma_1": 0.2, "tau_shape_1": 16.0, "tau_scale_1": 0.5},
    **{"mu_a_2": 3.0, "sigma_a_2": 0.5, "sigma_2": 0.4},
}
MODELS = {
    "Brownian": (bd.PathModel(initial=0, measurement_error=True), WIENER | {"sigma_eps": 0.2}),
    "fractional": (bd.PathModel(initial=0, noise="fractional"), WIENER | {"H": 0.3}),
    "two phases": (bd.MultiPhaseModel(initial=0, time_scales=["linear", "linear"]), KNEE),
}


def seconds(work: Callable[..., object], *given: object, **asked: object) -> float:
    started = time.process_time()
    work(*given, **asked)
    return time.process_time() - started


def main() -> None:
    design, rows = pd.DataFrame({"unit": np.repeat(range(UNITS), len(TIMES)), "time": np.tile(TIMES, UNITS)}), []
    for name, (model, params) in MODELS.items():
        fit = model.fit_mle(model.simulate(params, design, seed=1))
        fit.remaining_life(0, threshold=40)  # compiles
        one, fleet = seconds(fit.remaining_life, 1, threshold=40), seconds(fit.fleet, threshold=40, period=8)
        rows.append({"CPU time": name, "one unit": f"{one:.1f} s", "each of a fleet": f"{1000 * fleet / UNITS:.0f} ms"})
    print_table(rows)


if __name__ == "__main__":
    main()
