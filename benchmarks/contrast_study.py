"""Whether `contrast` is calibrated: two designs whose lives are equal, or differ by half.

With equal designs its `probability` should be uniform, so 10% of tests should call one design better with 95%. With a
true ratio of 1.5, its 90% interval should hold that. The default analysis of readings is slow to repeat, so it is run
`--default` times.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import print_table
from scipy.stats import kstest

import bayesdeg as bd

NEW, OLD, BRIEF = {"Design": "New"}, {"Design": "Old"}, {"chains": 1, "tune": 200, "progress": False}
PATHS = bd.PathModel(time_scale="linear", initial=0, stress={"Design": bd.Factor(levels=["Old", "New"])})


def lives(ratio: float, seed: int) -> bd.Lives:
    """15 Weibull units of each design, in a test that ends when three quarters of the old would have failed."""
    times, end = np.random.default_rng(seed).weibull(2.5, 30) * np.repeat([1, ratio], 15), np.log(4) ** 0.4
    rows = {"time": times.clip(max=end), "failed": 1 * (times < end), "Design": np.repeat(["Old", "New"], 15)}
    return bd.read_lives(pd.DataFrame(rows))


def readings(ratio: float, seed: int) -> bd.Readings:
    """8 units of each design, read until the old are half way to the threshold of 20."""
    plan = pd.DataFrame(
        {"unit": unit, "time": 2.0 * look, "Design": ("Old", "New")[unit // 8]}
        for unit in range(16)
        for look in range(11)
    )
    params = {"mu_a": 0.5, "sigma_a": 0.08, "sigma": 0.1, "alpha_Design[New]": -np.log(ratio)}
    return PATHS.simulate(params, plan, seed=seed)


def lives_together(ratio: float, seed: int):
    return bd.LifeModel(stress={"Design": "factor"}).fit(lives(ratio, seed), seed=seed, **BRIEF).contrast(NEW, OLD)


def lives_apart(ratio: float, seed: int):
    from bayesdeg.inference.each_label import by_label

    fits = by_label(lives(ratio, seed), "Design", lambda own: bd.LifeModel().fit(own, seed=seed, **BRIEF))
    return fits.contrast("New", "Old")


def path_model(ratio: float, seed: int):
    return PATHS.fit(readings(ratio, seed), seed=seed, **BRIEF).contrast(NEW, OLD, threshold=20)


def default(ratio: float, seed: int):
    return bd.fit(readings(ratio, seed), threshold=20, stress=NEW, seed=seed, **BRIEF).contrast(NEW, OLD)


def study(contrast, tests: int) -> dict[str, object]:
    chances = np.array([contrast(1.0, seed)["probability"].item() for seed in range(tests)])
    found = pd.DataFrame([contrast(1.5, seed).to_pandas() for seed in range(tests, 2 * tests)])
    held = (found["lower"] <= 1.5) & (found["upper"] >= 1.5)
    return {
        "fit": contrast.__name__.replace("_", " "),
        "tests": tests,
        "equal: called different, %": f"{100 * np.mean(np.abs(chances - 0.5) > 0.45):.0f}",
        "uniform, p of KS": f"{kstest(chances, 'uniform').pvalue:.2f}",
        "1.5: held, %": f"{100 * held.mean():.0f} ± {100 * held.sem():.1f}",
        "median estimate": f"{found['estimate'].median():.2f}",
        "upper / lower": f"{(found['upper'] / found['lower']).median():.2f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=200)
    parser.add_argument("--default", type=int, default=50)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    cases = dict.fromkeys((lives_together, lives_apart, path_model), arguments.tests) | {default: arguments.default}
    print_table([study(contrast, tests) for contrast, tests in cases.items() if tests])
