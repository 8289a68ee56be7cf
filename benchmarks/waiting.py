"""How long `bayesdeg fit` keeps a user waiting, beside `python -c "import pymc, arviz"`.

    python benchmarks/waiting.py

The file is the laser data if BAYESDEG_REFERENCE_DATA is set, and else a like-sized simulation. Each round runs the
import, then the command with empty caches, and then the command with what that left in them.
"""

from __future__ import annotations

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table

import bayesdeg as bd

ROUNDS = 3


def seconds(*arguments: object, caches: Path) -> float:
    folders = {"NUMBA_CACHE_DIR": str(caches / "numba"), "PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}"}
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, env=os.environ | folders, cwd=caches, capture_output=True, check=True)
    return time.perf_counter() - started


def laser(folder: Path) -> Path:
    if shared := os.environ.get("BAYESDEG_REFERENCE_DATA"):
        return Path(shared, "data/gaas_laser.csv").resolve()
    model = bd.InverseGaussianModel(time_scale="linear", initial=0, rate="random")
    plan = bd.Plan(units=15, interval=250, duration=4000)
    (folder / "laser.csv").write_text(
        model.simulate({"mu_a": 2e-3, "sigma_a": 4e-4, "sigma": 0.01}, plan, 1).tidy_csv()
    )
    return folder / "laser.csv"


def one_round() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        caches = Path(scratch)
        command = ["-m", "bayesdeg", "fit", laser(caches), "--threshold", 10]
        cold = seconds(*command, caches=caches)
        imports = [seconds("-c", "import pymc, arviz", caches=caches) for _ in range(3)]
        return {"import": float(np.median(imports)), "cold": cold, "warm": seconds(*command, caches=caches)}


if __name__ == "__main__":
    compileall.compile_dir(Path(bd.__file__).parent, quiet=1)  # as installing it does
    times = pd.DataFrame([one_round() for _ in range(ROUNDS)])
    ratios = times.div(times["import"], axis=0)
    print_table([{"run": name, "seconds": times[name].median(), "ratio": ratios[name].median()} for name in times])
