"""`fit` beside plain PyMC, which is `pm.sample` on the same model's explicit graph, on two papers' designs.

Usage: python benchmarks/sampling_speed.py [transition] [fractional]

Each side runs as a process of its own, first with empty compiler caches and then with what that run left in them. The
whole process is timed from its start to the end of the fit. Effective samples per second are those of the slowest
parameter: over all of a later `fit` for bayesdeg, and over the sampling alone for plain PyMC. There are five seeds,
since those of a plain run vary a hundredfold. Plain PyMC samples for as long whatever the caches hold, so its warm
run takes a few draws, and the cold run's sampling time is added. Its times leave out the building of its graph.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
from common import print_table, reference_or
from paper_cases import PAPERS

UNITS = {"transition": 96, "fractional": 54}
SEEDS = "1\n2\n3\n4\n5\n"
EXPLICIT = Path(__file__).with_name("explicit_timing.py")
OURS = """
import json, sys, time, warnings
import bayesdeg as bd
warnings.simplefilter("ignore", bd.ModelWarning)
model, data = bd.from_spec(json.loads(sys.argv[2])), bd.read(sys.argv[1])
for seed in (0, *map(int, sys.stdin)):
    started, figures = time.time(), model.fit(data, seed=seed, progress=False).diagnose().figures
    print(json.dumps({"ended": time.time(), "sampling, s": time.time() - started, "ESS": figures["ess_bulk"],
                      "R-hat": figures["r_hat"], "divergences": figures["divergences"]}))
"""


def environment(caches: Path) -> dict[str, str]:
    folders = {"NUMBA_CACHE_DIR": str(caches / "numba"), "PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}"}
    return os.environ | folders


def run(arguments: list[Any], caches: Path, seeds: str = "") -> tuple[pd.Series, pd.DataFrame]:
    """The figures of a process's first fit, and of one more for each seed."""
    started, command = time.time(), [sys.executable, *arguments]
    done = subprocess.run(command, env=environment(caches), input=seeds, stdout=subprocess.PIPE, text=True, check=True)
    fits = pd.DataFrame(map(json.loads, done.stdout.splitlines()))
    fits["whole"] = fits["ended"] - started - fits.get("building, s", 0.0)
    return fits.iloc[0], fits.iloc[1:]


def race(name: str, data: Any, folder: Path) -> list[dict[str, Any]]:
    table, spec = folder / "data.csv", json.dumps(PAPERS[name].model.to_spec())
    data.to_frame().to_csv(table, index=False)
    commands = {"plain PyMC": [EXPLICIT, table, spec], "bayesdeg": ["-c", OURS, table, spec]}
    rows = []
    for side, arguments in commands.items():
        caches = folder / side.replace(" ", "_")
        (cold, later), (warm, _) = run(arguments, caches, SEEDS), run([*arguments, "--brief"], caches)
        added = (cold["sampling, s"] - warm["sampling, s"]) * (side == "plain PyMC")
        speeds = {"cold, s": cold["whole"], "warm, s": warm["whole"] + added}
        speeds["median ESS/s"] = (later["ESS"] / later["sampling, s"]).median()
        speeds["summed ESS/s"] = later["ESS"].sum() / later["sampling, s"].sum()
        spread = {key: ", ".join(f"{own:.4g}" for own in later[key]) for key in ("ESS", "R-hat")}
        rows.append({"design": name, "": side, **speeds, **spread, "divergences": later["divergences"].sum()})
    plain, ours = rows
    ratios = {key: plain[key] / ours[key] for key in ("cold, s", "warm, s")}
    ratios |= {key: ours[key] / plain[key] for key in ("median ESS/s", "summed ESS/s")}
    return [*rows, {"design": name, "": "ratio", **{key: f"{ratio:.1f}×" for key, ratio in ratios.items()}}]


@numba.njit
def sum_of_squares(y: np.ndarray, passes: int) -> float:
    total = 0.0
    for centre in range(passes):
        for reading in y:
            total += (reading - centre) ** 2
    return total


def gradient_cost(name: str, data: Any) -> dict[str, Any]:
    """The likelihood with its gradient, beside a compiled sum of squares of the readings."""
    problem = PAPERS[name].model.problem(data)
    theta, readings = problem.theta(PAPERS[name].params), problem.y.ravel()
    gradient = min(timeit.repeat(lambda: problem.evaluate(theta, problem.y, problem.weights), number=1000)) / 1000
    one_pass = min(timeit.repeat(lambda: sum_of_squares(readings, 1000), number=1)) / 1000
    return {
        "design": name,
        "gradient, µs": 1e6 * gradient,
        "one pass, µs": 1e6 * one_pass,
        "ratio": gradient / one_pass,
    }


if __name__ == "__main__":
    sets = {name: reference_or(f"{name}.csv", PAPERS[name].data(UNITS[name])) for name in sys.argv[1:] or UNITS}
    print_table([gradient_cost(name, data) for name, data in sets.items()])
    for name, data in sets.items():
        with tempfile.TemporaryDirectory() as scratch:
            print_table(race(name, data, Path(scratch)))
