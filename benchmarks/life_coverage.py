"""How often a life model's 90% intervals hold B10, and the number of returns to come.

200 Weibull units are in service at four ages, set so that a given number have failed on average. The forecast is for
the period in which 30 more are expected to.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import print_table
from scipy.optimize import brentq

import bayesdeg as bd

AGES, RETURNS = np.repeat([0.4, 0.6, 0.8, 1.0], 50), 30
CASES = [(2, 5), (2, 15), (2, 50), (0.7, 5), (5, 5), (15, 5)]  # the shape, and the failures


def one_test(shape: float, ages: np.ndarray, period: float, seed: int) -> dict[str, bool]:
    lives = np.random.default_rng(seed).weibull(shape, len(ages))
    seen = bd.Lives(
        pd.DataFrame({"lower": np.minimum(lives, ages), "upper": np.where(lives < ages, lives, np.inf), "count": 1})
    )
    b10, returns = (-np.log(0.9)) ** (1 / shape), ((ages <= lives) & (lives < ages + period)).sum()

    def holds(answer, truth):
        return bool(answer["lower"] <= truth <= answer["upper"])

    posterior = bd.LifeModel().fit(seen, chains=1, tune=200, seed=seed, progress=False)
    held = {"B10": holds(posterior.life(0.1), b10), "returns": holds(posterior.fleet(period=period).failures, returns)}
    try:
        mle = bd.LifeModel().fit_mle(seen)
    except bd.InputError:
        return held
    return held | {"B10, profile": holds(mle.profile().life(0.1), b10), "B10, asymptotic": holds(mle.life(0.1), b10)}


def study(shape: float, failures: int, tests: int) -> dict[str, object]:
    def failed(ages: np.ndarray) -> float:
        return -np.expm1(-(ages**shape)).sum()

    ages = AGES * brentq(lambda scale: failed(scale * AGES) - failures, 0, 5)
    period = brentq(lambda more: failed(ages + more) - failures - RETURNS, 0, 5)
    held = pd.DataFrame([one_test(shape, ages, period, seed) for seed in range(tests)]).astype(float)
    figures = {f"{name}, %": f"{100 * own.mean():.0f} ± {100 * own.sem():.1f}" for name, own in held.items()}
    return {"shape": shape, "failures": failures, **figures, "no MLE": held.iloc[:, -1].isna().sum()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=300)
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    print_table([study(*case, parser.parse_args().tests) for case in CASES])
