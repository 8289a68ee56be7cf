"""The posterior of each explicit graph, by `pm.sample`, beside that of `fit`.

    python benchmarks/explicit_agreement.py [CASE ...]

The examples are sampled by PyMC's own NUTS, and the reference files, which need BAYESDEG_REFERENCE_DATA, by nutpie.
Each has 4 chains of 1,000 draws, on one core. The 5, 50 and 95% points of every parameter are compared, and the table
has the largest gap: in Monte Carlo errors of the gap, and in posterior sds. R-hat is the largest over all variables,
each unit's too, and the ESS is the smallest over the parameters.
"""

from __future__ import annotations

import json
import logging
import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from common import print_table
from paper_cases import DESTRUCTIVE, LINEAR, LOTS, SATURATING

import bayesdeg as bd

HEAT, POINTS = {"temp_C": "arrhenius"}, (0.05, 0.5, 0.95)
PARIS = "0.9 * (1 - q * C * 0.9**q * t) ** (-1 / q)"


def wearing(kind: str, **settings: Any) -> tuple[Any, Any]:
    """Like Meeker and Escobar's lasers, each with a rate of its own."""
    like = LINEAR["gamma"]
    model = bd.from_spec(like.model.to_spec() | {"kind": kind, "rate": "random"} | settings)
    return model, model.simulate(like.params | {"sigma_a": 0.0004}, like.design(15), seed=1)


def competing() -> tuple[Any, Any]:
    """The motors, with every third failure put down to another cause."""
    frame = bd.example_data("motors").to_frame()
    frame["mode"] = np.where(np.isinf(frame["upper"]), "", np.where(np.arange(len(frame)) % 3, "turn", "ground"))
    lives = bd.read_lives(frame.replace(np.inf, np.nan), lower="lower", upper="upper", count="count", mode="mode")
    return bd.LifeModel(distribution="lognormal", stress=HEAT, modes=True), lives


EXAMPLES: dict[str, Callable[[], tuple[Any, Any]]] = {
    "seals": lambda: (bd.PathModel(measurement_error=True, stress=HEAT), bd.example_data("seals_simulated")),
    "accelerometers": lambda: (bd.MultiPhaseModel(initial=0), bd.example_data("accelerometers_simulated")),
    "alloy_a": lambda: (
        bd.CurveModel(PARIS, varying=["C", "q"], correlated=True, transform="log"),
        bd.example_data("alloy_a"),
    ),
    "saturating": lambda: (SATURATING.model, SATURATING.data(15)),
    "lots": lambda: (LOTS.model, bd.read(LOTS.data(12))),
    "specimens": lambda: (DESTRUCTIVE.model, DESTRUCTIVE.data(60)),
    "gamma": lambda: wearing("gamma"),
    "inverse_gaussian": lambda: wearing("inverse_gaussian"),
    "rounded": lambda: wearing("gamma", resolution=0.4),
    "motors": lambda: (bd.LifeModel(stress=HEAT), bd.example_data("motors")),
    "modes": competing,
}


def references() -> dict[str, Callable[[], tuple[Any, Any]]]:
    if not (shared := os.environ.get("BAYESDEG_REFERENCE_DATA")):
        return {}
    folder = Path(shared, "reference")
    return {
        case["name"]: lambda case=case: (bd.from_spec(case["model"]), bd.read(folder / case["data"]))
        for case in json.loads((folder / "cases.json").read_text())
        if "data" in case
    }


def gaps(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Over (point, in Monte Carlo errors or in sds), from draws over (chain, draw)."""
    errors = [np.hypot(*(az.mcse(own, method="quantile", prob=p) for own in (ours, theirs))) for p in POINTS]
    gap = np.abs(np.quantile(ours, POINTS) - np.quantile(theirs, POINTS))
    return np.column_stack([gap / errors, gap / ours.std()])


def compared(name: str, model: Any, data: Any, sampler: str) -> dict[str, Any]:
    fast, started = model.fit(data, seed=1, progress=False, exact=True).idata["posterior"], time.process_time()
    graph = model.build(data, effects="explicit")
    idata = pm.sample(model=graph, nuts_sampler=sampler, chains=4, cores=1, random_seed=1, progressbar=False)
    seconds, draws = time.process_time() - started, idata["posterior"].to_dataset()
    names = list(model.resolve(data).parameter_names)
    worst = np.max([gaps(fast[k].to_numpy(), draws[k].to_numpy()) for k in names], axis=(0, 1))
    stats = idata["sample_stats"]
    return {
        "case": name,
        "sampler": sampler,
        "gap, errors": round(worst[0], 1),
        "gap, sds": round(worst[1], 2),
        "R-hat": round(max(one.max().item() for one in az.rhat(draws.drop_vars("path", errors="ignore")).values()), 3),
        "ESS": round(min(one.item() for one in az.ess(draws[names]).values())),
        "divergences": int(stats["diverging"].sum()),
        "steps a draw": round(stats["n_steps"].mean().item()),
        "CPU s": round(seconds),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    cases, rows = EXAMPLES | references(), []
    for name in sys.argv[1:] or cases:
        rows.append(compared(name, *cases[name](), "pymc" if name in EXAMPLES else "nutpie"))
        print(*rows[-1].values(), file=sys.stderr, flush=True)
    print_table(rows)
