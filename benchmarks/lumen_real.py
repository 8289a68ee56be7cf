"""The later flux of real LED tests, as TM-21 and as the posterior predict it from the first 6,000 hours.

    BAYESDEG_REFERENCE_DATA=FOLDER python benchmarks/lumen_real.py [--alone]

Each series is the mean of the LEDs at one condition. It is cut at its first reading from 6,000 h, and taken to be of
20 samples. The posterior is fitted to all of a product's conditions; with --alone, to each series by itself.
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import bayesdeg as bd

STRESSES = ["temp_C", "current_mA"]


def predictions(frame: pd.DataFrame, is_alone: bool) -> Iterator[pd.DataFrame]:
    ends = frame[frame["time"] >= 6000].groupby("unit")["time"].min()
    is_shown = frame["time"] <= frame["unit"].map(ends)
    for unit, later in frame[~is_shown].groupby("unit", sort=False):
        is_akin = frame["unit"] == unit if is_alone else frame["product"] == later["product"].iloc[0]
        shown = frame.loc[is_shown & is_akin, ["unit", "time", "value", *STRESSES]]
        try:
            found = bd.lumen_maintenance(shown, samples=20, stress=later[STRESSES].iloc[0].to_dict())
        except bd.InputError as error:
            print(f"Refused {unit}: {error}", flush=True)
            continue
        flux = found.flux(later["time"]).to_dataframe()
        yield flux.assign(unit=unit, seen=later["value"].to_numpy(), converged=found.posterior.diagnose().ok)


def scores(rows: pd.DataFrame) -> pd.Series:
    """Errors are in percentage points of the initial flux. Each series has the same weight."""
    errors = 100 * rows[["projected", "estimate"]].sub(rows["seen"], axis=0).set_axis(["TM-21", "posterior"], axis=1)
    each = pd.concat([errors.abs().add_suffix(" error"), errors.add_suffix(" bias")], axis=1).assign(
        held=rows["seen"].between(rows["lower"], rows["upper"]),
        too_high=rows["seen"] < rows["lower"],
        width=100 * (rows["upper"] - rows["lower"]),
        converged=rows["converged"],
    )
    return pd.concat([pd.Series({"series": rows["unit"].nunique()}), each.groupby(rows["unit"]).mean().mean()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alone", action="store_true", help="fit the posterior to each series by itself")
    is_alone, table = parser.parse_args().alone, {}
    for name in ("led_lm80_fp", "led_lm80_family"):
        frame = pd.read_csv(Path(os.environ["BAYESDEG_REFERENCE_DATA"], "corpus", "sets", f"{name}.csv"))
        rows = pd.concat(predictions(frame.assign(product=frame.get("product", name)), is_alone)).reset_index()
        table[name, "all later readings"] = scores(rows)
        table[name, "the last"] = scores(rows.groupby("unit").tail(1))
    print(pd.DataFrame(table).T.round(2).to_string())


if __name__ == "__main__":
    main()
