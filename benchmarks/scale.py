"""Time and peak memory of a default fit, as the units and the readings grow. Each size is a process of its own.

Usage: python benchmarks/scale.py [UNITSxREADINGS ...]
"""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import OVEN, print_table
from paper_cases import grid

import bayesdeg as bd

SIZES = ("100x100", "1000x100", "10000x100", "100x1000")
MODEL = bd.PathModel(initial="random", direction="down", measurement_error=True, stress=OVEN)
TRUTH = {"mu_y0": 100, "sigma_y0": 1.5, "mu_a": 0.02, "sigma_a": 0.004, "alpha_temp_C": 2.2, "beta": 0.7}
TRUTH |= {"sigma": 0.08, "sigma_eps": 0.3}


def write_fleet(size: str, path: Path) -> None:
    units, readings = map(int, size.split("x"))
    design = grid(units, np.linspace(0, 2000, readings))
    fleet = MODEL.simulate(TRUTH, design.assign(temp_C=80 + 20 * (design["unit"] % 3)), seed=1)
    fleet.to_frame().to_csv(path, index=False, float_format="%.6g")


def measure(path: str) -> dict[str, object]:
    started = time.perf_counter()
    data = bd.read(path)
    reading = time.perf_counter() - started
    with warnings.catch_warnings(action="ignore", category=bd.BayesdegWarning):
        MODEL.fit(data.to_frame().head(3000), seed=0, progress=False)  # so that imports and loading are not timed
    started = time.perf_counter()
    fit = MODEL.fit(data, seed=1, progress=False)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return {"read, s": reading, "fit, s": seconds, "peak, GB": peak, "converged": fit.diagnose().ok}


def main(sizes: list[str]) -> None:
    rows: list[dict] = []
    for size in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "fleet.csv")
            subprocess.run([sys.executable, __file__, "--write", size, path], check=True)
            done = subprocess.run([sys.executable, __file__, "--measure", path], stdout=subprocess.PIPE, check=True)
        rows.append({"units × readings": size.replace("x", " × "), **json.loads(done.stdout)})
        rows[-1]["fit / first"] = rows[-1]["fit, s"] / rows[0]["fit, s"]
    print_table(rows)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--write", size, path]:
            write_fleet(size, Path(path))
        case ["--measure", path]:
            print(json.dumps(measure(path)))
        case sizes:
            main(sizes or list(SIZES))
