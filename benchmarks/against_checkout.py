"""The processor time of sampling and of curves, here and in another checkout, such as the last release.

    python benchmarks/against_checkout.py OTHER_CHECKOUT

Each checkout has a process of its own, and they take turns. A case is run once to compile it, and then its least time
is kept. The last column shows whether the two give the same answer.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import FRACTIONAL_TRUTH, OVEN, fractional_data, oven_design, print_table

import bayesdeg as bd

ROOT = Path(__file__).resolve().parent.parent
REPEATS = 5
WIENER_TRUTH = {"mu_a": 0.02, "sigma_a": 0.004, "alpha_temp_C": 2.2, "beta": 0.7, "sigma": 0.08}


def cases() -> dict[str, Callable[[], object]]:
    def sampling(model: object, data: object) -> Callable[[], object]:
        return lambda: model.fit(data, seed=1, progress=False, retry=False).draws.median()

    def curve(saved: str) -> Callable[[], object]:
        path = ROOT / "tests/saved/format_1" / saved
        fit, known = bd.load(path.with_suffix(".nc")), json.loads(path.with_suffix(".json").read_text())
        times = known["B10"][0] * np.linspace(0.2, 3, 50)
        return lambda: fit.reliability(times, **known["question"])["estimate"]

    settings, design = {"time_scale": "power", "initial": 0, "stress": OVEN}, oven_design(8, 100.0 * np.arange(1, 21))
    wiener, gamma = bd.PathModel(**settings), bd.GammaModel(**settings, rate="random", direction="up")
    fractional, motors = bd.papers.fractional(stress=OVEN), bd.example_data("motors")
    saved = [f"{kind}_posterior" for kind in ("path", "inverse_gaussian", "life", "multi_phase")]
    point = fractional.at(FRACTIONAL_TRUTH)
    asked = {"threshold": 5, "stress": {"temp_C": 40}, "step": 10}
    return {
        "sample Wiener": sampling(wiener, wiener.simulate(WIENER_TRUTH, design, seed=1)),
        "sample fractional": sampling(fractional, fractional_data(6, 10, seed=1)),
        "sample gamma": sampling(gamma, gamma.simulate(WIENER_TRUTH, design, seed=1)),
        "sample lives": sampling(bd.LifeModel(stress={"temp_C": "arrhenius"}), motors),
        **{f"curve of {name}": curve(name) for name in saved},
        "curve, fractional": lambda: point.reliability([3e3, 5e3], **asked)["estimate"],
    }


def serve() -> None:
    """Print the cases' names, and then time each one that is asked for."""
    warnings.simplefilter("ignore")
    known = cases()
    print(json.dumps(list(known)), flush=True)
    for line in sys.stdin:
        started = time.process_time()
        answer = np.ravel(known[line.strip()]()).tolist()
        print(json.dumps([time.process_time() - started, answer]), flush=True)


def compare(other: Path) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command, rows = [sys.executable, __file__, "--serve"], []
    with (
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, **pipes) as here,
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(other)}, **pipes) as there,
    ):

        def ask(process: subprocess.Popen, name: str) -> list:
            print(name, file=process.stdin)
            return json.loads(process.stdout.readline())

        there.stdout.readline()
        for name in json.loads(here.stdout.readline()):
            runs = [[ask(process, name) for process in (here, there)] for _ in range(REPEATS + 1)][1:]
            ours, theirs = (min(run[side][0] for run in runs) for side in (0, 1))
            gap = np.abs(np.subtract(runs[0][0][1], runs[0][1][1])) / np.maximum(np.abs(runs[0][1][1]), 1e-12)
            times = {"here, s": ours, "there, s": theirs, "ratio": ours / theirs}
            rows.append({"case": name, **times, "largest relative difference": gap.max()})
    print_table(rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif len(sys.argv) == 2 and Path(sys.argv[1], "bayesdeg").is_dir():
        compare(Path(sys.argv[1]).resolve())
    else:
        sys.exit(__doc__)
