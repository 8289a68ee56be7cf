"""Shelf life and the thermal index on simulated tests: how often bounds hold, and checks raise an alarm."""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import print_table
from scipy.optimize import brentq

import bayesdeg as bd
from bayesdeg.core.notes import Severity, code_of

MONTHS = np.array([0, 3, 6, 9, 12, 18, 24.0])
# The share that is left, against a time that is scaled afterwards.
SHAPES = {
    "sigmoid": lambda x: 1 / (1 + x**1.5),
    "first order": lambda x: np.exp(-x),
    "steep": lambda x: 1 / (1 + x**4),
    "linear": lambda x: np.maximum(1 - x / 2, 0.05),
    "root": lambda x: np.exp(-np.sqrt(x)),
    "floor": lambda x: 0.3 + 0.7 * np.exp(-x),
    "two stages": lambda x: 0.2 * np.exp(-8 * x) + 0.8 / (1 + x**3),
    "cures first": lambda x: (1 + 0.12 * (1 - np.exp(-10 * x))) / (1 + x**2),
}
# These played no part in the choice of the interval.
FRESH = {
    "second order": lambda x: 1 / (1 + x),
    "induction": lambda x: np.exp(-np.maximum(x - 0.5, 0)),
    "weibull": lambda x: np.exp(-(x**2.5)),
    "diffusion": lambda x: np.maximum(1 - 0.5 * np.sqrt(x), 0.05),
    "logarithm": lambda x: np.maximum(1 - 0.25 * np.log1p(6 * x), 0.05),
}
USUAL = {
    "shape": "sigmoid",
    "ovens": (180, 200, 220),
    "times": (0.3, 0.6, 1, 1.4, 2),  # in lives of each oven
    "specimens": 5,
    "noise": 3.0,
    "relative": 0,  # 1 makes the noise a share of the mean
    "batch": 0.0,  # the sd of what the specimens of one oven and time share
    "offset": 0.0,  # the sd of an oven's true temperature about its label
    "starts": None,  # each oven's own unaged value; otherwise one set of unaged specimens serves all
    "scaled": 1.0,  # 0 reads all the ovens at the coolest one's times
    "retained": 0.5,
}
DESIGNS = {
    "usual": {},
    "own baselines": {"starts": (105, 100, 95)},
    "first order": {"shape": "first order"},
    "steep, precise": {"shape": "steep", "noise": 1.0},
    "one schedule": {"scaled": 0.0, "times": (0.07, 0.14, 0.3, 0.6, 1.2)},
    "batch effects": {"batch": 2.0},
    "three times": {"times": (0.5, 1, 1.8)},
    "three times, precise": {"times": (0.5, 1.2, 2.5), "noise": 1.0, "shape": "first order"},
    "ovens off by 1 °C": {"offset": 1.0, "ovens": (180, 195, 210, 225)},
}


def random_design(rng: np.random.Generator, is_fresh: bool = False) -> dict:
    ovens = 160 + rng.choice([10, 15, 20]) * np.arange(rng.integers(3, 5))
    count, last = rng.integers(3, 9), rng.uniform(1.2, 2.5)
    return {
        "shape": rng.choice(list(FRESH if is_fresh else SHAPES)),
        "ovens": ovens,
        "times": np.linspace(last / count, last, count) if rng.random() < 0.5 else np.geomspace(0.15, last, count),
        "specimens": rng.choice([1, 3, 5, 10]),
        "noise": rng.choice([1.0, 3.0, 6.0]),
        "batch": rng.choice([0.0, 0.0, 2.0]),
        "starts": rng.normal(100, 5, len(ovens)) if rng.random() < 0.5 else None,
        "scaled": rng.choice([1.0, 0.6]),
        "retained": rng.choice([0.5, 0.7]),
    } | ({"relative": rng.integers(2), "offset": rng.choice([0, 0.5])} if is_fresh else {})


def oven_test(rng: np.random.Generator, design: dict) -> tuple[pd.DataFrame, float]:
    """Specimens whose life is 4,000 hours in the coolest oven, at 1 eV; and their true index at 20,000 hours."""
    shape, ovens, slope = (SHAPES | FRESH)[design["shape"]], np.array(design["ovens"]), 11604.5
    end = brentq(lambda x: shape(x) - design["retained"], 0, 50)
    rows = []
    for place, oven in enumerate(ovens):
        heats = np.array([oven, oven + rng.normal(0, design["offset"])])
        planned, life = 4000 * np.exp(slope * (1 / (heats + 273.15) - 1 / (ovens[0] + 273.15)))
        times = np.array(design["times"]) * 4000 * (planned / 4000) ** design["scaled"]
        start = 100 if design["starts"] is None else design["starts"][place]
        for time in np.r_[[0] * int(place == 0 or design["starts"] is not None), times]:
            mean = start * shape(end * time / life) + rng.normal(0, design["batch"])
            noise = design["noise"] * abs(mean / 100) ** design["relative"]
            rows += [(time, oven, value) for value in rng.normal(mean, noise, design["specimens"])]
    truth = 1 / (1 / (ovens[0] + 273.15) + np.log(5) / slope) - 273.15
    return pd.DataFrame(rows, columns=["time", "temp_C", "value"]), truth


def thermal(name: str, method: str, tests: int, seed: int) -> dict[str, object]:
    rng, found = np.random.default_rng(seed), []
    for _ in range(tests):
        design = USUAL | (DESIGNS[name] if name in DESIGNS else random_design(rng, name == "fresh"))
        frame, truth = oven_test(rng, design)
        try:
            index = bd.thermal_index(frame, retained=design["retained"], hours=20_000, method=method)
        except (bd.InputError, bd.FitError):
            continue
        is_grave = any(getattr(note, "severity", 0) == Severity.GRAVE for note in index.attrs["notes"])
        misfits = "misfit" in map(code_of, index.attrs["notes"])
        found.append((index["lower"].item() - truth, index["upper"].item() - truth, is_grave, misfits))
    lower, upper, grave, misfit = np.array(found).T
    shares = {"held": (lower <= 0) & (upper >= 0), "wholly too high": lower > 0, "called contradicted": grave}
    shares |= {} if method == "least_squares" else {"called a misfit": misfit}
    figures = {f"{key}, %": f"{100 * own.mean():.0f}" for key, own in shares.items()}
    return {"design": name, "answered": len(found), **figures, "median width, °C": f"{np.median(upper - lower):.1f}"}


def stability(batches: int, times: int, bend: float, floor: float, tests: int) -> dict[str, object]:
    """An impurity that reaches 0.3 at 28 months. Readings under `floor` are written as "<floor"."""
    rng, found = np.random.default_rng(1), []
    months = np.tile(MONTHS[:times], batches)
    for _ in range(tests):
        values = 0.02 + 0.01 * months + bend * months * (months - 28) + rng.normal(0, 0.015, len(months))
        frame = pd.DataFrame({"unit": np.repeat(range(batches), times), "time": months})
        frame = frame.assign(value=np.maximum(values, floor), censored=np.where(values < floor, "left", ""))
        try:
            shelf = bd.shelf_life(frame if floor > -1 else frame.drop(columns="censored"), upper=0.3)
        except bd.InputError:
            continue
        found.append((shelf.classical <= 28, "curvature" in map(code_of, shelf.notes), np.mean(values < floor)))
    held, curved, censored = (f"{100 * share:.1f}" for share in np.mean(found, axis=0))
    design = {"batches": batches, "times": times, "bend": bend, "censored, %": censored, "answered": len(found)}
    return design | {"bound held, %": held, "called curved, %": curved}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("shelf", "least_squares", "ml", "posterior"))
    parser.add_argument("--tests", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--designs", nargs="+", default=[*DESIGNS, "random", "fresh"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.study == "shelf":
        cases = [(1, 7, 0, -1), (3, 5, 0, -1), (3, 7, 0, -1), (8, 7, 0, -1), (3, 7, 2e-4, -1)]
        cases += [(1, 7, 0, 0.05), (3, 7, 0, 0.05), (3, 7, 0, 0.1), (3, 7, 0, 0.15)]
        print_table([stability(*case, arguments.tests) for case in cases])
    else:
        print_table([thermal(name, arguments.study, arguments.tests, arguments.seed) for name in arguments.designs])
