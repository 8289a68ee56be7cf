"""The joint model: how often its intervals hold, how long it takes, and what it makes of real tests.

    python benchmarks/joint_study.py [coverage] [speed] [real] [rupture] [--tests N] [--first SEED]

coverage  40 units with two lognormal rates, correlated 0.85, and limits of 6; without and with sudden deaths at the
          hazard 4e-5·exp(0.7·wear). The tests and the truths come from plain NumPy.
speed     A warm process that fits one such test, over one that imports PyMC and ArviZ.
real      The default analysis of three public tests. It needs BAYESDEG_REFERENCE_DATA, as the next does.
rupture   Half of the creep specimens are fitted. The others' times of rupture are predicted from the first half of
          their readings, and by a life model from their age alone.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import print_table

import bayesdeg as bd

LIMITS, RATES, P = {"wear": 6, "leak": 6}, np.array([0.004, 0.0037]), [0.1, 0.5]
LINE = bd.CurveModel(shape="linear", initial=0, varying=["k"])
CREEP = {"temp_C": "arrhenius", "stress_MPa": "power"}


def population(count: int, has_deaths: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's two rates, and its time of death."""
    rates = RATES * np.exp(0.3 * rng.multivariate_normal([0, 0], [[1, 0.85], [0.85, 1]], count))
    growth = 0.7 * rates[:, 0]
    return rates, np.log1p(growth * rng.exponential(size=count) / 4e-5) / growth if has_deaths else np.full(
        count, np.inf
    )


def simulated(has_deaths: bool, seed: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), []
    for unit, (rates, death) in enumerate(zip(*population(40, has_deaths, rng), strict=True)):
        rows += [(unit, t, *(rates * t + rng.normal(0, 0.12, 2)), 0) for t in range(200, 1001, 200) if t < death]
        rows += [(unit, death, np.nan, np.nan, 1)] * bool(death < 1000)
    return pd.DataFrame(rows, columns=["unit", "time", *LIMITS, "died"])


def coverage(given: argparse.Namespace) -> None:
    rows = []
    for seed in range(given.first, given.first + given.tests):
        for has_deaths in (False, True):
            rates, deaths = population(400_000, has_deaths, np.random.default_rng(0))
            truths = np.quantile(np.minimum(6 / rates.max(axis=1), deaths), P)
            model = bd.JointModel(dict.fromkeys(LIMITS, LINE), sudden="weibull" if has_deaths else None)
            data = bd.read(simulated(has_deaths, seed), value=list(LIMITS), died="died")
            fit = model.fit(data, seed=seed, chains=2, draws=400, tune=300, progress=False)
            lives = fit.life(P, threshold=LIMITS)
            held = ((lives["lower"] <= truths) & (truths <= lives["upper"])).to_numpy()
            diverged = fit.diagnose().figures["divergences"] > 0
            rows.append({"deaths": has_deaths, "B10 held": held[0], "B50 held": held[1], "diverged": diverged})
            print(seed, *rows[-1].values(), file=sys.stderr, flush=True)
    print_table(pd.DataFrame(rows).groupby("deaths").mean().reset_index().to_dict("records"))


def speed(given: argparse.Namespace) -> None:
    def seconds(program: str) -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", program], check=True)
        return time.perf_counter() - started

    with tempfile.TemporaryDirectory() as scratch:
        rows = []
        for seed in range(4):  # the first fills the caches
            simulated(True, seed).to_csv(file := Path(scratch, "test.csv"), index=False)
            fit = seconds(
                "import bayesdeg as bd; line = bd.CurveModel(shape='linear', initial=0, varying=['k']);"
                f"data = bd.read({str(file)!r}, value=['wear', 'leak'], died='died');"
                "bd.JointModel({'wear': line, 'leak': line}, sudden='weibull').fit(data, seed=1, progress=False)"
            )
            rows.append(
                {"fit, s": fit, "import, s": (imports := seconds("import pymc, arviz")), "ratio": fit / imports}
            )
    print_table(rows[1:])


def corpus(name: str) -> Path:
    return Path(os.environ["BAYESDEG_REFERENCE_DATA"], "corpus/sets", f"{name}.csv")


def real(given: argparse.Namespace) -> None:
    cells = bd.read(corpus("battery_naumann_calendar"), value=["value", "resistance_ohm"], relative=True)
    cases: dict[str, tuple[Any, Any, Any]] = {
        "capacitors": (corpus("capacitor_nasa_eos"), {"value": 20, "esr_rise_pct": 100}, None),
        "cells": (cells, {"value": 0.8, "resistance_ohm": 1.5}, {"temp_C": 25, "soc": 0.5}),
        "creep": (bd.read(corpus("creep_617_kaeri"), died="ruptured"), None, {"temp_C": 850, "stress_MPa": 30}),
    }
    for name, (data, threshold, stress) in cases.items():
        print(name, bd.fit(data, threshold=threshold, stress=stress, progress=False), sep="\n")


def rupture(given: argparse.Namespace) -> None:
    frame, rows = pd.read_csv(corpus("creep_617_kaeri")), []
    last = frame.groupby("unit").last().sort_values([*CREEP, "time"])
    for fitted, held in ((last[::2], last[1::2]), (last[1::2], last[::2])):
        data = bd.read(frame[frame["unit"].isin(fitted.index)], died="ruptured")
        joint = bd.fit(data, stress={"temp_C": 850, "stress_MPa": 30}, progress=False)
        lives = bd.read_lives(fitted.drop(columns="value").reset_index(drop=True), time="time", failed="ruptured")
        alone = bd.fit(lives, stress={"temp_C": 850, "stress_MPa": 30}, progress=False)
        print("converged:", joint.diagnose().ok, alone.diagnose().ok, list(joint.members))
        for unit, end in held[held["ruptured"] == 1].iterrows():
            seen = frame[(frame["unit"] == unit) & (frame["time"] <= end["time"] / 2)].drop(columns="ruptured")
            age = seen["time"].max()
            found = {
                "joint": joint.remaining_life(seen),
                "life model": alone.remaining_life(age=age, stress=end[list(CREEP)].to_dict()),
            }
            for name, left in found.items():
                estimate, lower, upper = (age + left[key].item() for key in ("estimate", "lower", "upper"))
                error, held_it = max(estimate / end["time"], end["time"] / estimate), lower <= end["time"] <= upper
                rows.append(
                    {
                        "model": name,
                        "held": held_it,
                        "too long": lower > end["time"],
                        "error": error,
                        "width": upper / lower,
                    }
                )
    summary = {"held": "mean", "too long": "mean", "error": "median", "width": "median"}
    table = pd.DataFrame(rows).groupby("model")
    print_table(table.agg(summary).assign(specimens=table.size()).reset_index().to_dict("records"))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (coverage, speed, real, rupture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--tests", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    for study in arguments.studies:
        studies[study](arguments)
