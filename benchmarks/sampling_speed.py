"""`fit` beside plain PyMC, which is `pm.sample` on the same model's explicit graph, on two papers' designs.

Usage: python benchmarks/sampling_speed.py [transition] [fractional]

Each side runs as a process of its own, first with empty compiler caches and then with what that run left in them. The
whole process is timed from its start to the end of the fit. Effective samples per second are those of the slowest
parameter: over all of a second `fit` for bayesdeg, and over the sampling alone for plain PyMC. Plain PyMC samples for
as long whatever the caches hold, so its warm run takes a few draws, and the cold run's sampling time is added. Its
times leave out the building of its graph.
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
from common import print_table, reference_or
from paper_cases import PAPERS

UNITS = {"transition": 96, "fractional": 54}
EXPLICIT = Path(__file__).with_name("explicit_timing.py")
OURS = """
import json, sys, time, warnings
import bayesdeg as bd
warnings.simplefilter("ignore", bd.ModelWarning)
model, data = bd.from_spec(json.loads(sys.argv[2])), bd.read(sys.argv[1])
model.fit(data, seed=0, progress=False)
ended = time.time()
figures = model.fit(data, seed=1, progress=False).diagnose().figures
print(json.dumps({"ended": ended, "sampling, s": time.time() - ended, "ESS": figures["ess_bulk"],
                  "R-hat": figures["r_hat"], "divergences": figures["divergences"]}))
"""


def environment(caches: Path) -> dict[str, str]:
    folders = {"NUMBA_CACHE_DIR": str(caches / "numba"), "PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}"}
    return os.environ | folders


def run(arguments: list[Any], caches: Path) -> dict[str, float]:
    started = time.time()
    done = subprocess.run(
        [sys.executable, *arguments], env=environment(caches), input=b"", stdout=subprocess.PIPE, check=True
    )
    figures = json.loads(done.stdout.splitlines()[-1])
    return figures | {"whole": figures.pop("ended") - started - figures.get("building, s", 0.0)}


def race(name: str, data: Any, folder: Path) -> list[dict[str, Any]]:
    table, spec = folder / "data.csv", json.dumps(PAPERS[name].model.to_spec())
    data.to_frame().to_csv(table, index=False)
    commands = {"plain PyMC": [EXPLICIT, table, spec], "bayesdeg": ["-c", OURS, table, spec]}
    rows = []
    for side, arguments in commands.items():
        caches = folder / side.replace(" ", "_")
        cold, warm = run(arguments, caches), run([*arguments, "--brief"], caches)
        if side == "plain PyMC":
            warm = cold | {"whole": warm["whole"] - warm["sampling, s"] + cold["sampling, s"]}
        speeds = {"cold, s": cold["whole"], "warm, s": warm["whole"], "ESS/s": warm["ESS"] / warm["sampling, s"]}
        rows.append({"design": name, "": side, **speeds, **{k: warm[k] for k in ("ESS", "R-hat", "divergences")}})
    plain, ours = rows
    ratios = {key: plain[key] / ours[key] for key in ("cold, s", "warm, s")} | {"ESS/s": ours["ESS/s"] / plain["ESS/s"]}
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
