"""TERIME on the transition model: Tables III and IV, and Fig. 8, of Chen et al.

Usage: python benchmarks/terime_study.py
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from common import print_table, reference_or

import bayesdeg as bd

RUNS = 20
SETTINGS_RUNS = 3


def main() -> None:
    model, data = bd.papers.transition(), reference_or("transition.csv", bd.example_data("films_simulated"))
    best = model.fit_mle(data).log_likelihood
    print(f"Best maximum by gradients: {best:.4f}\n")
    columns = {}
    for method in ("terime", "nelder_mead"):
        fits = [model.fit_mle(data, method, seed) for seed in range(RUNS)]
        table = pd.DataFrame([fit.params | {"log-likelihood": fit.log_likelihood} for fit in fits])
        columns[f"{method} mean"] = table.mean().map("{:.6g}".format)
        columns[f"{method} sd"] = table.std().map("{:.2g}".format)
        print(f"{method}: {(table['log-likelihood'] > best - 0.01).sum()} of {RUNS} runs within 0.01 of it")
    print_table(pd.DataFrame(columns).reset_index(names="").to_dict("records"))

    rows = []
    for population in (10, 20, 40):
        row: dict[str, object] = {"population": population}
        for iterations in (100, 500, 2000):
            options = {"population": population, "iterations": iterations, "patience": None}
            gaps = [
                best - model.fit_mle(data, "terime", seed, **options).log_likelihood for seed in range(SETTINGS_RUNS)
            ]
            row[f"{iterations} iterations"] = f"{np.mean(gaps):.1e}"
        rows.append(row)
    print("Mean shortfall from the best maximum:")
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.ConvergenceWarning)
    main()
