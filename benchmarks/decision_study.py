"""How much a replacement age from 30 failures really costs, and how often a warranty keeps its promise.

The lives are Weibull. The age's true cost is set against that of the best age for the true distribution. The promise
of `warranty(0.01)` is kept if no more than 1% of units truly fail by its `lower`, which should be so in 90% of tests.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import print_table
from scipy.special import gamma, gammainc

import bayesdeg as bd

FAILURES = 30
CASES = [(2.5, 5, 30), (2.5, 5, 100), (1.5, 10, 30), (4, 10, 30)]  # the shape, the cost ratio, and the units


def true_cost(ages: np.ndarray, shape: float, cost_ratio: float) -> np.ndarray:
    in_service = gamma(1 + 1 / shape) * gammainc(1 / shape, ages**shape)
    return (1 - (cost_ratio - 1) * np.expm1(-(ages**shape))) / in_service


def one_test(shape: float, units: int, cost_ratio: float, seed: int) -> dict[str, float]:
    lives = np.sort(np.random.default_rng(seed).weibull(shape, units))
    rows = {"time": lives.clip(max=lives[FAILURES - 1]), "failed": 1 * (np.arange(units) < FAILURES)}
    posterior = bd.LifeModel().fit(bd.read_lives(pd.DataFrame(rows)), chains=1, tune=200, seed=seed, progress=False)
    back = -np.expm1(-(posterior.warranty(0.01).to_pandas() ** shape))
    return {"age": posterior.replacement_age(cost_ratio)["estimate"].item(), **back}


def study(shape: float, cost_ratio: float, units: int, tests: int) -> dict[str, object]:
    found = pd.DataFrame([one_test(shape, units, cost_ratio, seed) for seed in range(tests)])
    best = true_cost(np.geomspace(0.01, 3, 5000), shape, cost_ratio).min()
    excess, kept = 100 * (true_cost(found["age"], shape, cost_ratio) / best - 1), found["lower"] <= 0.01
    return {
        **{"shape": shape, "cost ratio": cost_ratio, "units": units},
        "excess cost, %: mean": f"{excess.mean():.1f} ± {excess.sem():.1f}",
        "median": f"{excess.median():.1f}",
        "9 in 10 below": f"{excess.quantile(0.9):.1f}",
        "promise kept, %": f"{100 * kept.mean():.0f} ± {100 * kept.sem():.1f}",
        "back by the estimate, %": f"{100 * found['estimate'].mean():.2f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=300)
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    print_table([study(*case, parser.parse_args().tests) for case in CASES])
