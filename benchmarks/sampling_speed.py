"""Effective samples per second of the slowest parameter, beside the same model written plainly in PyMC.

Usage: python benchmarks/sampling_speed.py [ragged] [fractional]

Compiling is left out on both sides. For bayesdeg all the rest of `fit` is counted; for the plain model only the
sampling, by nutpie with its defaults on all cores. Both take 4 chains of 1,000 draws.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from common import OVEN, fractional_data, oven_design, print_table, reference_or

import bayesdeg as bd


def plain_model(model: bd.PathModel, data: bd.Readings, guess: dict[str, float]) -> pm.Model:
    """A dense MvNormal for each unit, with wide priors around the estimate. Units of one length share a batch."""
    frame = data.to_frame()
    frame["s"] = (1 / 313.15 - 1 / (frame["temp_C"] + 273.15)) / (1 / 313.15 - 1 / 393.15)
    with pm.Model() as graph:
        p: dict[str, Any] = {"mu_y0": 0.0, "sigma_y0": 0.0, "sigma_eps": 0.0, "H": 0.5}
        for name, value in guess.items():
            if name in ("mu_y0", "alpha_temp_C"):
                p[name] = pm.Normal(name, value, 5)
            else:
                p[name] = pm.Beta(name, 1, 1) if name == "H" else pm.LogNormal(name, np.log(value), 1)
        for m, rows in frame.groupby(frame.groupby("unit")["time"].transform("size")):
            t, s, y = (rows[column].to_numpy().reshape(-1, m) for column in ("time", "s", "value"))
            dose = pt.exp(p["alpha_temp_C"] * s) * t ** p["beta"]
            left, right = t[:, :, None], t[:, None, :]
            noise = np.minimum(left, right)
            if model.noise == "fractional":
                noise = (left ** (2 * p["H"]) + right ** (2 * p["H"]) - np.abs(left - right) ** (2 * p["H"])) / 2
            covariance = p["sigma_y0"] ** 2 + p["sigma_a"] ** 2 * dose[:, :, None] * dose[:, None, :]
            covariance += p["sigma"] ** 2 * noise + p["sigma_eps"] ** 2 * np.eye(m)
            pm.MvNormal(f"y{m}", p["mu_y0"] + model.sign * p["mu_a"] * dose, covariance, observed=y)
    return graph


def measure(sample: Callable[[], Any], names: list[str]) -> dict[str, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    idata = sample()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    draws = idata["posterior"].to_dataset()[names]
    ess = az.ess(draws).to_dataarray().min().item()
    return {"ESS": ess, "R-hat": az.rhat(draws).to_dataarray().max().item(), "seconds": wall, "CPU seconds": cpu}


def compare(name: str, model: bd.PathModel, data: bd.Readings) -> list[dict[str, Any]]:
    guess = model.fit(data, seed=0, progress=False).params
    compiled = nutpie.compile_pymc_model(plain_model(model, data, guess))
    plain = measure(lambda: nutpie.sample(compiled, chains=4, seed=1, progress_bar=False), list(guess))
    ours = measure(lambda: model.fit(data, seed=1, progress=False).idata, list(guess))
    gain = ours["ESS"] / plain["ESS"]
    ratios = {f"ratio by {clock}": round(gain * plain[clock] / ours[clock]) for clock in ("seconds", "CPU seconds")}
    return [{"data": name, "model": "plain PyMC", **plain}, {"data": name, "model": "bayesdeg", **ours, **ratios}]


def ragged() -> tuple[bd.PathModel, bd.Readings]:
    model = bd.PathModel(initial="random", direction="down", measurement_error=True, stress=OVEN)
    truth = {"mu_y0": 100, "sigma_y0": 1.5, "mu_a": 0.02, "sigma_a": 0.004, "alpha_temp_C": 2.2, "beta": 0.7}
    design = oven_design(6, np.arange(0, 2001, 50)).sample(250, random_state=1)
    return model, reference_or(
        "wiener_ragged.csv", model.simulate(truth | {"sigma": 0.08, "sigma_eps": 0.3}, design, seed=1)
    )


def fractional() -> tuple[bd.PathModel, bd.Readings]:
    return bd.papers.fractional(stress=OVEN), reference_or("fractional.csv", fractional_data(18, 30, seed=1))


if __name__ == "__main__":
    cases = {"ragged": ragged, "fractional": fractional}
    print_table([row for name in sys.argv[1:] or cases for row in compare(name, *cases[name]())])
