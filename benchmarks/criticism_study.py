"""How often each check of a model fires, on right models and on wrong ones: `python -m benchmarks.criticism_study`."""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd

import bayesdeg as bd
from benchmarks.common import print_table

LINE = bd.PathModel(time_scale="linear", initial=0)
PARAMS = {"mu_a": 0.5, "sigma_a": 0.1, "sigma": 0.2}
UNITS = pd.DataFrame({"unit": np.repeat(np.arange(15), 10), "time": np.tile(np.arange(1.0, 11) * 2, 15)})
WEIBULL, LIFE_PARAMS = bd.LifeModel(), {"mu": 0.0, "sigma": 0.5}
LIVES = pd.DataFrame({"count": [100], "time": [1.2]})

# The true model, its parameters, the design, and the model that is fitted.
CASES = {
    "lines, fitted as lines": (LINE, PARAMS, UNITS, LINE),
    "t^1.2, fitted as lines": (LINE.replace(time_scale="power"), PARAMS | {"beta": 1.2}, UNITS, LINE),
    "measurement error, left out": (LINE.replace(measurement_error=True), PARAMS | {"sigma_eps": 0.3}, UNITS, LINE),
    "Weibull lives, fitted as Weibull": (WEIBULL, LIFE_PARAMS, LIVES, WEIBULL),
    "Weibull lives, fitted as lognormal": (WEIBULL, LIFE_PARAMS, LIVES, bd.LifeModel(distribution="lognormal")),
}


def fired(case: str, seed: int) -> dict[str, bool]:
    truth, params, design, model = CASES[case]
    data = truth.simulate(params, design, seed=seed)
    posterior = model.fit(data, draws=500, chains=2, seed=seed, progress=False)
    checks = {
        "prior": model.prior_check(data, replicates=500, seed=seed),
        "predictive": posterior.predictive_check(replicates=500, seed=seed),
        "residuals": posterior.residual_check(seed=seed),
        "sensitivity": posterior.prior_sensitivity(threshold=15 if model.needs_threshold else None),
    }
    return {name: not check.ok for name, check in checks.items()}


if __name__ == "__main__":
    tests = int(sys.argv[1]) if sys.argv[1:] else 40
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    counts = {case: pd.DataFrame([fired(case, seed) for seed in range(tests)]).sum() for case in CASES}
    print_table([{f"of {tests} tests": case, **row} for case, row in counts.items()])
