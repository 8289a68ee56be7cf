"""The costliest fits, each beside its plain twin: three phases beside two, and rounded readings beside exact ones.

    python benchmarks/costly_fits.py [phases] [command] [rounded] [surrogates]

Times are by the clock, after a run that compiles.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

from common import print_table
from multi_phase_simulated import THREE, THREE_PARAMS, simulate

import bayesdeg as bd

_POINTS = [0.05, 0.5, 0.95]
ROOT = Path(__file__).parent.parent


def sampling(model: Any, data: Any, other: Any) -> dict[str, Any]:
    model.fit(other, draws=500, chains=1, progress=False)  # long enough to compile any surrogate
    started = time.perf_counter()
    diagnosis = model.fit(data, seed=1, progress=False).diagnose()
    return {"seconds": time.perf_counter() - started, "ESS": diagnosis.figures["ess_bulk"], "converged": diagnosis.ok}


def paired(name: str, plain: dict[str, Any], costly: dict[str, Any]) -> list[dict[str, Any]]:
    return [{"fit": "its plain twin", **plain}, {"fit": name, **costly, "ratio": costly["seconds"] / plain["seconds"]}]


def phases() -> list[dict[str, Any]]:
    """12 units with 12 readings each, from linear phases."""
    runs = [
        sampling(model, simulate(model, THREE_PARAMS, 12, 12, 0), simulate(model, THREE_PARAMS, 12, 12, 1))
        for model in (THREE.replace(time_scales=["linear"] * 2), THREE)
    ]
    return paired("three phases", *runs)


def command() -> list[dict[str, Any]]:
    """On the bundled accelerometers, which have two phases, and on 12 units that have three."""

    def run(file: Path, count: int) -> dict[str, Any]:
        line = ["-m", "bayesdeg", "fit", str(file), "--threshold", "300", "--phases", str(count)]
        with tempfile.TemporaryDirectory() as scratch:
            started = time.perf_counter()
            status = subprocess.run([sys.executable, *line], cwd=scratch, capture_output=True).returncode
        return {"seconds": time.perf_counter() - started, "converged": status == 0}

    run(two := ROOT / "data/accelerometers_simulated.csv", 2)
    with tempfile.TemporaryDirectory() as folder:
        (three := Path(folder, "three_phases.csv")).write_text(simulate(THREE, THREE_PARAMS, 12, 12, 0).tidy_csv())
        return [row for file in (two, three) for row in paired(f"--phases 3, {file.stem}", run(file, 2), run(file, 3))]


def rounded() -> list[dict[str, Any]]:
    """Like the laser test: 15 units with 16 readings and a random rate. A step's sd is 0.16."""
    rows, plan = [], bd.Plan(units=15, interval=250, duration=4000)
    for kind in (bd.GammaModel, bd.InverseGaussianModel):
        model = kind(time_scale="linear", initial=0, rate="random")
        data = model.simulate({"mu_a": 2e-3, "sigma_a": 4e-4, "sigma": 0.01}, plan, seed=1)
        plain, frame = sampling(model, data, data), data.to_frame()
        for step in (0.1, 0.5):
            coarse = frame.assign(value=step * (frame["value"] / step).round())
            rows += paired(f"{kind.kind}, to {step}", plain, sampling(model.replace(resolution=step), coarse, coarse))
    return rows


def surrogates() -> list[dict[str, Any]]:
    """How far a surrogate moves the 5, 50 and 95% points of any parameter, in posterior sds, beside another seed."""
    paris = bd.CurveModel(
        "0.9 * (1 - q * C * 0.9**q * t) ** (-1 / q)", varying=["C", "q"], correlated=True, transform="log"
    )
    gamma, plan = (
        bd.GammaModel(time_scale="linear", initial=0, rate="random"),
        bd.Plan(units=15, interval=250, duration=4000),
    )
    frame = gamma.simulate({"mu_a": 2e-3, "sigma_a": 4e-4, "sigma": 0.01}, plan, seed=1).to_frame()
    cases = {
        "Alloy-A": (paris, bd.example_data("alloy_a"), 10_000),
        "rounded": (gamma.replace(resolution=0.5), frame.assign(value=0.5 * (frame["value"] / 0.5).round()), 10_000),
        "three phases": (THREE, simulate(THREE, THREE_PARAMS, 12, 12, 0), 2000),
    }
    rows = []
    for name, (model, data, draws) in cases.items():
        quick = model.fit(data, draws=draws, seed=1, progress=False)
        with mock.patch("bayesdeg.inference.nuts.surrogates._LEAST_RUN", float("inf")):
            plain, again = (model.fit(data, draws=draws, seed=seed, progress=False).draws for seed in (2, 3))
        moves = [
            ((own.quantile(_POINTS) - plain.quantile(_POINTS)) / plain.std()).abs().max(axis=None)
            for own in (quick.draws, again)
        ]
        error = quick.idata["sample_stats"].attrs.get("surrogate_error")
        rows.append({"fit": name, "surrogate_error": error, "by the surrogate": moves[0], "by another seed": moves[1]})
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    for study in (phases, command, rounded, surrogates):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            print_table(study())
