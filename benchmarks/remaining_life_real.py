"""Hide the second half of one unit's readings at a time, refit, and see how often the 90% intervals hold them.

Usage: python benchmarks/remaining_life_real.py [--every N] [NAME ...], with BAYESDEG_REFERENCE_DATA set.
"""

from __future__ import annotations

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table

import bayesdeg as bd

# The data, the model, whether to sample the posterior, and thresholds: the usual one, and one that most units pass.
STUDIES = {
    "laser": ("gaas_laser.csv", bd.PathModel(time_scale="linear"), True, (10, 6)),
    "alloy_a": (None, bd.PathModel(time_scale="exponential"), True, (1.6, 1.25)),
    "battery": (
        "battery_baumhofer.csv",
        bd.MultiPhaseModel(time_scales=["power", "power"], measurement_error=True),
        False,
        (1.48,),
    ),
    "battery_one_phase": ("battery_baumhofer.csv", bd.PathModel(measurement_error=True), False, (1.48,)),
}


def crossing(own: pd.DataFrame, threshold: float, sign: int) -> float:
    """When the readings first pass the threshold, by linear interpolation; infinite if they do not."""
    past = np.flatnonzero(sign * (own["value"] - threshold) >= 0)
    if not len(past):
        return np.inf
    pair = own.iloc[[past[0] - 1, past[0]]]
    return float(np.interp(sign * threshold, sign * pair["value"], pair["time"]))


def hide_one(frame: pd.DataFrame, unit: str, name: str) -> tuple[bool, pd.DataFrame, list[dict[str, float]]]:
    """Whether the refit is sound, the hidden readings beside their band, and the crossings beside their interval."""
    _, model, sample, thresholds = STUDIES[name]
    own = frame[frame["unit"] == unit]
    last = own["time"].iloc[(len(own) - 1) // 2]
    hidden = own[own["time"] > last]
    rest = frame.drop(hidden.index)
    fit = model.fit(rest, seed=1, progress=False) if sample else model.fit_mle(rest, seed=1)
    band = fit.forecast(unit, hidden["time"] - last)
    crossings = []
    for threshold in thresholds:
        seen = {"seen": crossing(own, threshold, fit.model.sign) - last, "watched": own["time"].max() - last}
        if seen["seen"] > 0:
            life = fit.remaining_life(unit, threshold=threshold)
            crossings.append({"threshold": threshold, **seen, **{str(end): float(life[end]) for end in life}})
    return fit.diagnose().ok, hidden.assign(lower=band["lower"].to_numpy(), upper=band["upper"].to_numpy()), crossings


def study(name: str, every: int) -> list[dict[str, object]]:
    file, started = STUDIES[name][0], time.process_time()
    data = bd.read(Path(os.environ["BAYESDEG_REFERENCE_DATA"], "data", file)) if file else bd.example_data(name)
    sound, bands, crossings = zip(*(hide_one(data.to_frame(), unit, name) for unit in data.units[::every]), strict=True)
    held = pd.concat(bands).eval("held = lower <= value <= upper").groupby("unit")["held"].agg(["sum", "size"])
    share = held["sum"].sum() / held["size"].sum()
    error = np.sqrt(np.sum((held["sum"] - share * held["size"]) ** 2)) / held["size"].sum()  # units, not readings, vary
    print(f"{name}: {sum(sound)} of {len(sound)} refits sound, {time.process_time() - started:.0f} s", flush=True)
    rows = []
    for threshold, own in pd.DataFrame([row for rows in crossings for row in rows]).groupby("threshold"):
        crossed, lasted = own[np.isfinite(own["seen"])], own[np.isinf(own["seen"])]
        rows.append(
            {
                "data": name,
                "readings held": f"{held['sum'].sum()} of {held['size'].sum()}, {share:.0%} ± {error:.0%}",
                "threshold": threshold,
                "crossings held": f"{crossed.eval('lower <= seen <= upper').sum()} of {len(crossed)}",
                "sooner / later": f"{crossed.eval('seen < lower').sum()} / {crossed.eval('seen > upper').sum()}",
                "median miss": f"{(crossed['estimate'] / crossed['seen'] - 1).abs().median():.0%}",
                "median width": f"{crossed.eval('(upper - lower) / seen').median():.0%}",
                "outlived the interval": f"{lasted.eval('upper < watched').sum()} of {len(lasted)}",
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(STUDIES))
    parser.add_argument("--every", type=int, default=1, help="hide only every Nth unit")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bd.ConvergenceWarning)  # unsound refits are counted
    print_table([row for name in arguments.names for row in study(name, arguments.every)])


if __name__ == "__main__":
    main()
