"""How long a warm `bd.fit` takes, as a ratio to `python -c "import pymc, arviz"` in the same run.

    python benchmarks/waiting_real.py [NAME ...]    real tests; it needs BAYESDEG_REFERENCE_DATA
    python benchmarks/waiting_real.py growth        simulated tests of ten times the units, or the readings

Each set of the corpus is fitted whole, and so are two small files that are hard to fit. Each is fitted once, after
Alloy-A. So run it twice if the cache of compiled code may be empty.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import print_table
from real_trials import corpus_rule, corpus_sets

import bayesdeg as bd

type Case = tuple[str, pd.DataFrame, dict[str, Any]]


def cases() -> Iterator[Case]:
    """A set is asked the first question of its trials. One that has none is asked at its own threshold."""
    for name in ("coarse", "asymptote"):
        file = Path(os.environ["BAYESDEG_REFERENCE_DATA"], f"faults/open/{name}.csv")
        yield name, pd.read_csv(file), {"threshold": 80}
    for frame, about in (*corpus_sets("corpus"), *corpus_sets("aside")):
        frame = frame[["unit", "time", "value", *about["stresses"]]].dropna()
        asked = {"threshold": about["threshold"], "stress": frame[about["stresses"]].min().to_dict() or None}
        for _, _, (first, *_) in list(corpus_rule().trials(frame, about))[: "life" in about["trials"]]:
            asked = {"threshold": first.threshold, "stress": first.stress or None}
        if about["relative"] and not about["destructive"]:
            frame["value"] /= frame.sort_values("time").groupby("unit")["value"].transform("first")
        yield about["name"], frame, asked


def simulated(kind: str, units: int, readings: int) -> Case:
    """Three ovens, and units whose rates differ. The paths are "smooth", or have a random "walk" or a "knee"."""
    rng, shares, ovens = np.random.default_rng(0), np.linspace(0, 1, readings), 60 + 20 * (np.arange(units) % 3)
    rates = np.exp(0.2 * rng.standard_normal(units) + 5000 * (1 / 353.15 - 1 / (ovens + 273.15)))[:, None]
    change = 10 * rates * shares**0.7 + 0.3 * rng.standard_normal((units, readings))
    if kind == "walk":
        change += np.sqrt(rates / readings) * rng.standard_normal(change.shape).cumsum(axis=1)
    if kind == "knee":
        change += 25 * np.maximum(rates * shares - rng.gamma(50, 0.03, (units, 1)), 0) - 8 * rates * shares**0.7
    columns = {
        "unit": np.arange(units)[:, None],
        "time": 4000 * shares,
        "value": 100 - change,
        "temp_C": ovens[:, None],
    }
    frame = pd.DataFrame({name: np.broadcast_to(own, change.shape).ravel() for name, own in columns.items()})
    return f"{kind}, {units} × {readings}", frame, {"threshold": 80, "stress": {"temp_C": 40}}


def seconds(work: Callable[..., Any], *given: Any, **named: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    found = work(*given, **named)
    return time.perf_counter() - started, found


def timed(case: Case) -> dict[str, Any]:
    name, frame, asked = case
    own, answer = seconds(bd.fit, frame, **asked, progress=False)
    imports = seconds(subprocess.run, [sys.executable, "-c", "import pymc, arviz"], check=True)[0]
    print(f"{name}: {own:.1f} s, and the import {imports:.1f} s", file=sys.stderr)
    about = {"leader": answer.weights.idxmax(), "converged": answer.diagnose().ok}
    return {"set": name, "readings": len(frame), **about, "seconds": own, "import": imports}


def with_ratios(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    print(f"The import took {table['import'].median():.2f} s.")
    return table.assign(ratio=table["seconds"] / table.pop("import").median())


def growth(kinds: list[str]) -> None:
    rows = []
    for kind in kinds:
        for small, large in (((150, 9), (1500, 9)), ((15, 500), (15, 5000))):
            rows += [timed(simulated(kind, *small)), timed(simulated(kind, *large))]
            rows[-1]["times the smaller"] = rows[-1]["seconds"] / rows[-2]["seconds"]
    print_table(with_ratios(rows).fillna("").to_dict("records"))


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")
    bd.fit(bd.example_data("alloy_a"), threshold=1.6, progress=False)
    if names[:1] == ["growth"]:
        return growth(names[1:] or ["smooth", "walk", "knee"])
    table = with_ratios([timed(case) for case in cases() if not names or case[0] in names])
    print_table(table.sort_values("ratio").to_dict("records"))
    print(f"The median ratio is {table['ratio'].median():.1f}, and the worst {table['ratio'].max():.1f}.")


if __name__ == "__main__":
    main(sys.argv[1:])
