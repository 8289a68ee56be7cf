"""Errors in the stress, and Tables V to VII of Hao, Yang and Bérenguer.

Usage: python benchmarks/step_stress_study.py [errors] [plans]
"""

from __future__ import annotations

import itertools
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import mean_and_error, print_table
from joblib import Parallel, delayed

import bayesdeg as bd

TESTS, REPETITIONS = 100, 60
OVENS = bd.PathModel(initial=0, stress={"temp_C": bd.Arrhenius(ref=(40, 120), error_sd=6, error_per="unit")})
TRUTH = {"mu_a": 0.02, "sigma_a": 0.002, "alpha_temp_C": 2.2, "beta": 0.7, "sigma": 0.03}
USE: dict[str, Any] = {"threshold": 12, "stress": {"temp_C": 40}}


def one_test(kind: str, seed: int) -> list[dict[str, Any]]:
    """12 units go through 80, 100 and 120 °C, each with its own error of sd 6 °C at each step."""
    levels = {"temp_C": [80, 100, 120]}
    plan = bd.Plan(units=12, interval=200, duration=2400, stress=levels, switch_times=[1200, 2000], stress_error=kind)
    data = OVENS.simulate(TRUTH, plan, seed=seed)
    with warnings.catch_warnings(action="ignore", category=bd.BayesdegWarning):
        fits = {
            "naive MLE": OVENS.fit_mle(data),
            "SIMEX": OVENS.fit_mle(data, "simex", seed, optimiser="gradient", replicates=10, cores=1),
            "posterior": OVENS.fit(data, draws=250, tune=150, chains=2, seed=seed, progress=False),
        }
    true_life, rows = OVENS.at(TRUTH).life(0.1, **USE)["estimate"].item(), []
    for method, fit in fits.items():
        alpha, figures = fit.summary().loc["alpha_temp_C"], fit.diagnose().figures
        # 128 of the draws are enough for one test's interval.
        few = bd.Result(fit.model, None, params=None, draws=fit.draws[:: len(fit.draws) // 128 | 1].to_dict("series"))
        life = few.life(0.1, **USE)
        rows.append(
            {
                "method": method,
                "bias of alpha": alpha["estimate"] - TRUTH["alpha_temp_C"],
                "alpha covered": alpha["lower"] < TRUTH["alpha_temp_C"] < alpha["upper"],
                "bias of ln B10": np.log(life["estimate"].item() / true_life),
                "B10 covered": bool(life["lower"] < true_life < life["upper"]),
                "flagged": figures["r_hat"] > 1.1 or figures["divergences"] > 5
                if "r_hat" in figures
                else not fit.converged,
            }
        )
    return rows


def errors() -> None:
    rows = []
    for kind in ("berkson", "classical"):
        tests = Parallel(n_jobs=-1)(delayed(one_test)(kind, seed) for seed in range(TESTS))
        for method, found in pd.DataFrame(itertools.chain(*tests)).groupby("method", sort=False):
            cells = {name: mean_and_error(found[name].astype(float), 2) for name in found.columns[1:-1]}
            rows.append({"error": kind, "method": method, **cells, "flagged": int(found["flagged"].sum())})
    print_table(rows)


def plans() -> None:
    model = bd.papers.step_stress(stress={"load_MPa": bd.ReciprocalLaw(ref=(200, 280), error_sd=1)})
    truth = {
        "mu_y0": 0.27,
        "sigma_y0": 0.1553,
        "beta": 4.44,
        "sigma": 7.79e-3,
        "sigma_eps": 0.1,
        "alpha_load_MPa": 0.01,
    }
    truth |= {"mu_a": 1.5e-4 * np.exp(-7 / 200), "sigma_a": 3.53e-5 * np.exp(-7 / 200)}
    base = {
        "units": 10,
        "interval": 0.03,
        "duration": 2.7,
        "stress": {"load_MPa": [240, 260, 280]},
        "switch_levels": (2, 6),
    }
    changes = {f"V: steps at {a}, {b}": {"switch_levels": (a, b)} for b in (6, 6.5, 7) for a in (2, 2.5, 3)}
    changes |= {f"VI: {units} units": {"units": units} for units in (20, 30)}
    changes |= {f"VII: every {cycles:,} cycles": {"interval": cycles / 1e5} for cycles in (1500, 4500)}
    asked = {"threshold": 6, "stress": {"load_MPa": 200}, "times": np.linspace(2, 3, 101)}
    named = {name: bd.Plan(**base | change) for name, change in changes.items()}
    table = bd.compare_plans(model.at(truth), named, repetitions=REPETITIONS, seed=1, **asked)
    print_table(table[["MRD", "MRD_se", "B10_error", "on_bound", "failed"]].round(4).reset_index().to_dict("records"))


if __name__ == "__main__":
    for study in sys.argv[1:] or ["errors", "plans"]:
        {"errors": errors, "plans": plans}[study]()
