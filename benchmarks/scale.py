"""CPU time and peak memory as the data grow. Each case is a process of its own.

Usage: python benchmarks/scale.py [CASE ...]

A case is UNITSxREADINGS, for a named model of readings; or KIND:ROWS, for `bayesdeg fit` on a fleet's lives, from the
file to the report. The kinds are plain, stress, field (a stress for each unit), entry, intervals and modes.
"""

from __future__ import annotations

import contextlib
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import OVEN, print_table
from paper_cases import grid

import bayesdeg as bd
from bayesdeg.cli.main import main as command

SIZES = ("100x100", "1000x100", "10000x100", "100x1000")
FLEETS = tuple(f"{kind}:100000" for kind in ("plain", "stress", "field", "entry", "intervals", "modes"))
MODEL = bd.PathModel(initial="random", direction="down", measurement_error=True, stress=OVEN)
TRUTH = {"mu_y0": 100, "sigma_y0": 1.5, "mu_a": 0.02, "sigma_a": 0.004, "alpha_temp_C": 2.2, "beta": 0.7}
TRUTH |= {"sigma": 0.08, "sigma_eps": 0.3}


def write_fleet(size: str, path: Path) -> None:
    units, readings = map(int, size.split("x"))
    design = grid(units, np.linspace(0, 2000, readings))
    fleet = MODEL.simulate(TRUTH, design.assign(temp_C=80 + 20 * (design["unit"] % 3)), seed=1)
    fleet.to_frame().to_csv(path, index=False, float_format="%.6g")


def measure(path: str) -> dict[str, object]:
    started = time.process_time()
    data = bd.read(path)
    reading = time.process_time() - started
    with warnings.catch_warnings(action="ignore", category=bd.BayesdegWarning):
        MODEL.fit(data.to_frame().head(3000), seed=0, progress=False)  # so that imports and loading are not timed
    started = time.process_time()
    fit = MODEL.fit(data, seed=1, progress=False)
    seconds = time.process_time() - started
    return {"read, s": reading, "fit, s": seconds, "peak, GB": peak(), "converged": fit.diagnose().ok}


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def write_lives(case: str, path: Path) -> None:
    """Weibull lives of shape 1.8 and, at 60 °C, scale 1,000. About two thirds of the units are still working."""
    kind, size, rng = case.partition(":")[0], int(case.partition(":")[2]), np.random.default_rng(1)
    levels = {"stress": rng.choice([40.0, 60, 80], size), "field": rng.uniform(40, 80, size)}
    scale = 1000 * np.exp(5000 * (1 / (levels.get(kind, 60) + 273.15) - 1 / 333.15))
    entry = rng.uniform(0, 500, size) * (kind == "entry")
    lives = scale * ((entry / scale) ** 1.8 + rng.exponential(size=size)) ** (1 / 1.8)
    ends, others = entry + rng.uniform(10, 1200, size), rng.lognormal(7.5, 1.2, size) if kind == "modes" else np.inf
    first = np.minimum(lives, others)
    rows = pd.DataFrame({"hours": np.minimum(first, ends), "status": np.where(first < ends, "failed", "running")})
    if kind == "intervals":
        gaps = rng.uniform(20, 100, size)
        looks = np.minimum(np.floor(lives / gaps), last := np.ceil(ends / gaps))
        rows = pd.DataFrame({"lower": looks * gaps, "upper": np.where(looks < last, (looks + 1) * gaps, np.nan)})
    elif kind == "modes":
        rows["mode"] = np.where(first < ends, np.where(others < lives, "seal", "bearing"), "")
    elif kind in (*levels, "entry"):
        rows["temp_C" if kind in levels else kind] = levels.get(kind, entry)
    rows.to_csv(path, index=False, float_format="%.9g")


def measure_lives(case: str, path: str) -> dict[str, object]:
    """The imports are counted too. B10 is there to be compared with the truth, which is 286, or 219 with two modes."""
    use, out = ["--use", "temp_C=60"] * case.startswith(("stress", "field")), Path(path).with_name("out")
    with contextlib.redirect_stdout(sys.stderr):
        code = command(["fit", path, "--lives", "--out", str(out), *use])
    figures = {"whole run, s": time.process_time(), "peak, GB": peak(), "exit code": code}
    life = bd.load(next(out.glob("*.nc"))).life(0.1, stress={"temp_C": 60} if use else None)
    return figures | {"B10": f"{life['lower'].item():.1f} to {life['upper'].item():.1f}"}


def main(cases: list[str]) -> None:
    tables: dict[bool, list[dict]] = {}
    for case in cases:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "fleet.csv")
            subprocess.run([sys.executable, __file__, "--write", case, path], check=True)
            done = subprocess.run(
                [sys.executable, __file__, "--measure", case, path], stdout=subprocess.PIPE, check=True
            )
        rows = tables.setdefault(":" in case, [])
        rows.append({"case": case, **json.loads(done.stdout)})
        if "fit, s" in rows[0]:
            rows[-1]["fit / first"] = rows[-1]["fit, s"] / rows[0]["fit, s"]
    for rows in tables.values():
        print_table(rows)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--write", case, path]:
            (write_lives if ":" in case else write_fleet)(case, Path(path))
        case ["--measure", case, path]:
            print(json.dumps(measure_lives(case, path) if ":" in case else measure(path)))
        case cases:
            main(cases or [*SIZES, *FLEETS])
