"""Models, designs and data that several test files use."""

import itertools

import numpy as np
import pandas as pd

import bayesdeg as bd

OVEN = {"temp_C": {"law": "arrhenius", "ref": [40, 120]}}
SEAL = {"time_scale": "power", "initial": "random", "direction": "down", "measurement_error": True, "stress": OVEN}
SEAL_PARAMS = {
    **{"mu_y0": 100, "sigma_y0": 1.5, "mu_a": 0.02, "sigma_a": 0.004},
    **{"alpha_temp_C": 2.2, "beta": 0.7, "sigma": 0.08, "sigma_eps": 0.3},
}
SEAL_QUESTION = {"threshold": 88, "stress": {"temp_C": 40}}
LINE = {"time_scale": "linear", "initial": 0}
LINE_PARAMS = {"mu_a": 0.5, "sigma_a": 0.1, "sigma": 0.4}


def design(units, times, **levels):
    """`units` units at each level; several stresses are taken level by level."""
    conditions = [dict(zip(levels, values, strict=True)) for values in zip(*levels.values(), strict=True)] or [{}]
    cells = enumerate(itertools.product(conditions, range(units)))
    return pd.DataFrame({"unit": f"U{i:03}", "time": float(t), **stress} for i, (stress, _) in cells for t in times)


def seal_data(units=6, seed=1):
    plan = design(units, [0, 50, 100, 200, 350, 500, 750, 1000, 1400, 2000], temp_C=[80, 100, 120])
    return bd.from_spec(SEAL).simulate(SEAL_PARAMS, plan, seed=seed)


def line_data(units=12, seed=2):
    return bd.from_spec(LINE).simulate(LINE_PARAMS, design(units, np.arange(11) * 2), seed=seed)


def three(dataset):
    return np.array([dataset[name].to_numpy() for name in ("estimate", "lower", "upper")])
