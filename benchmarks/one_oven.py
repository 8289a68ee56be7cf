"""A test in one oven, with a prior on the activation energy.

Usage: python benchmarks/one_oven.py [--sets N]

The first table needs BAYESDEG_REFERENCE_DATA. It has B10 at 40 °C for Yang's connectors, from the units at 100 °C only.
For the second, Ea takes evenly spaced quantiles of its prior, a test at 100 °C is simulated, and the true B10 at 40 °C
follows from that at 100 °C by Arrhenius's law. The fit has the same prior for Ea, and default ones for the rest.
"""

from __future__ import annotations

import argparse
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import print_table

import bayesdeg as bd

RANGE = bd.between(0.6, 0.8)
KNOWN = {"stress": {"temp_C": "arrhenius"}, "priors": {"Ea": RANGE}}
PER_EV = 11604.518 * (1 / 313.15 - 1 / 373.15)
RISING, ROOT = {"initial": 0, "direction": "up"}, {"mu_a": 0.6, "beta": 0.5, "sigma": 0.4}
CASES: dict[str, tuple[Any, dict[str, float]]] = {
    "path": (bd.PathModel(noise_clock="dose", **RISING), ROOT | {"sigma_a": 0.06}),
    "gamma": (bd.GammaModel(**RISING), ROOT),
    "curve": (
        bd.CurveModel(shape="power", varying=["k"], **RISING),
        {"k": 0.6, "b": 0.5, "sd_k": 0.15, "sigma_eps": 0.5},
    ),
    "lives": (bd.LifeModel(), {"mu": 7.0, "sigma": 0.5}),
}


def b10(result: Any, **stress: float) -> list[float]:
    life = result.life(0.1, threshold=None if result.model.of_lives else 30, stress=stress or None)
    return [life[end].item() for end in ("estimate", "lower", "upper")]


def connector(folder: Path) -> list[dict[str, Any]]:
    frame = pd.read_csv(folder / "data/connector_stress_relaxation.csv").query("temp_C == 100").drop(columns="imputed")
    models = {name: model for name, (model, _) in CASES.items() if name != "lives"}
    models['path, noise_clock="time"'] = bd.PathModel()
    lives = {
        name: b10(model.replace(**KNOWN).fit(frame, seed=1, progress=False), temp_C=40)
        for name, model in models.items()
    }
    ends = {name: [f"{round(end, -3):,.0f}" for end in own] for name, own in lives.items()}
    return [{"model": name, "B10": b, "90% interval": f"{low} to {high}"} for name, (b, low, high) in ends.items()]


def coverage(model: Any, params: dict[str, float], sets: int) -> dict[str, float]:
    """Ten units are read eight times; or thirty run until about two thirds have failed."""
    plan = (
        pd.DataFrame({"count": [30], "time": [1150]})
        if model.of_lives
        else bd.Plan(units=10, interval=200, duration=1600)
    )
    truths = b10(model.at(params))[0] * np.exp(PER_EV * RANGE.quantile((np.arange(sets) + 0.5) / sets))
    rows = []
    for seed, truth in enumerate(truths):
        data = model.simulate(params, plan, seed=seed).to_frame().assign(temp_C=100)
        posterior = model.replace(**KNOWN).fit(data, seed=seed, chains=2, draws=400, tune=200, progress=False)
        _, lower, upper = b10(posterior, temp_C=40)
        rows.append({"held": lower <= truth <= upper, "too long": truth < lower, "upper / lower": upper / lower})
    return pd.DataFrame(rows).mean().to_dict()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=150)
    sets = parser.parse_args().sets
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    if folder := os.environ.get("BAYESDEG_REFERENCE_DATA"):
        print_table(connector(Path(folder)))
    print_table([{"model": name} | coverage(*case, sets) for name, case in CASES.items()])
