"""Designs, simulated data and printing that the benchmarks share."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import bayesdeg as bd

OVEN = {"temp_C": bd.Arrhenius(ref=(40, 120))}
# Table 1 of Chen, Li and Xie.
FRACTIONAL_TRUTH = {"mu_a": 1e-5, "sigma_a": 2e-6, "alpha_temp_C": 2.5, "beta": 1.5, "sigma": 0.1, "H": 0.1}


def oven_design(units: int, times: Sequence[float] | np.ndarray) -> pd.DataFrame:
    """That many units at each of 80, 100 and 120 °C."""
    cells = enumerate(itertools.product((80, 100, 120), range(units)))
    return pd.DataFrame({"unit": unit, "time": t, "temp_C": level} for unit, (level, _) in cells for t in times)


def fractional_data(units: int, readings: int, seed: int) -> bd.Readings:
    design = oven_design(units, 100.0 * np.arange(1, readings + 1))
    return bd.papers.fractional(stress=OVEN).simulate(FRACTIONAL_TRUTH, design, seed=seed)


def reference_or(name: str, simulated: bd.Readings) -> bd.Readings:
    """A reference data set if BAYESDEG_REFERENCE_DATA is set, else a like-sized simulation."""
    folder = os.environ.get("BAYESDEG_REFERENCE_DATA")
    return bd.read(Path(folder, "reference", name)) if folder else simulated


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """As Markdown, ready for the docs."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    for cells in [columns, ["---"] * len(columns), *([row.get(name, "") for name in columns] for row in rows)]:
        print("| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |")
    print(flush=True)


def mean_and_error(values: Sequence[float] | np.ndarray, digits: int = 3) -> str:
    """A mean, with its Monte Carlo standard error in the last digits shown."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f}({error * 10**digits:.0f})"
