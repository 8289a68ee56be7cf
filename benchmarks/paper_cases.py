"""Each paper's model at its published or reference parameters, its test design at any size, and its question."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from common import FRACTIONAL_TRUTH, OVEN, oven_design

import bayesdeg as bd


@dataclass(frozen=True)
class Case:
    model: Any
    params: dict[str, float]
    design: Callable[[int], pd.DataFrame]  # from the number of units in all
    asked: dict[str, Any]
    time: float  # at which the reliability is judged
    sizes: tuple[int, ...] = (5, 15, 50)

    def data(self, units: int, seed: int = 1) -> Any:
        return self.model.simulate(self.params, self.design(units), seed=seed)


def grid(units: int, times: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"unit": np.repeat(np.arange(units), len(times)), "time": np.tile(times, units)})


def climates(units: int, readings: int = 11) -> pd.DataFrame:
    levels = np.array([(40, 50), (40, 75), (50, 50), (50, 75), (60, 90), (65, 75), (85, 80), (90, 85)])
    design = grid(units, np.linspace(0, 120, readings))
    design[["temp_C", "rh_pct"]] = levels[design["unit"] % len(levels)]
    return design


def load_steps(units: int) -> pd.DataFrame:
    design = grid(units, np.round(0.03 * np.arange(91), 2))
    return design.assign(load_MPa=240 + 20 * np.searchsorted([2.07, 2.34], design["time"]))


def life_test(units: int) -> pd.DataFrame:
    return pd.DataFrame({"temp_C": [80, 110, 140], "count": units // 3, "time": 1000})


CLIMATE = {"temp_C": bd.ArrheniusTransition(ref=(40, 90)), "rh_pct": bd.PowerLaw(ref=(50, 90))}
LOAD = {"load_MPa": bd.ReciprocalLaw(ref=(200, 280))}
PAPERS = {
    "transition": Case(
        bd.papers.transition(stress=CLIMATE, direction="up"),
        {"mu_y0": 8.844, "sigma_y0": 0.1754, "mu_a": 0.003374, "sigma_a": 0.0003, "alpha_temp_C": 1.836}
        | {"alpha_high_temp_C": -0.2901, "T_threshold": 63.75, "alpha_rh_pct": 0.9439, "beta": 0.551}
        | {"sigma": 0.001, "sigma_eps": 0.3609},
        climates,
        {"threshold": 10.5, "stress": {"temp_C": 40, "rh_pct": 50}},
        time=43800,
        sizes=(8, 16, 48),
    ),
    "fractional": Case(
        bd.papers.fractional(stress=OVEN, direction="up"),
        FRACTIONAL_TRUTH,
        lambda units: oven_design(units // 3, 100.0 * np.arange(1, 31)),
        {"threshold": 5, "stress": {"temp_C": 40}, "step": 100},
        time=5000,
        sizes=(6, 15, 51),
    ),
    "step_stress": Case(
        bd.papers.step_stress(stress=LOAD, direction="up"),
        {"mu_y0": 0.27, "sigma_y0": 0.1553, "mu_a": 1.4484e-4, "sigma_a": 3.4086e-5, "alpha_load_MPa": 1.2}
        | {"beta": 4.44, "sigma": 0.00779, "sigma_eps": 0.1},
        load_steps,
        {"threshold": 6, "stress": {"load_MPa": 200}},
        time=2.375,
    ),
    "multi_phase": Case(
        bd.papers.multi_phase(direction="up"),
        {"mu_a_1": 7.18, "sigma_a_1": 0.05125, "beta_1": 0.6963, "sigma_1": 2.6365, "mu_a_2": 0.1575}
        | {"sigma_a_2": 0.02097, "sigma_2": 1.8563, "tau_shape_1": 49.09, "tau_scale_1": 1.47},
        lambda units: grid(units, 12.0 * np.arange(1, 33)),
        {"threshold": 300},
        time=1000,
    ),
}
LIFE = Case(
    bd.LifeModel(stress={"temp_C": bd.Arrhenius(ref=(80, 140))}),
    {"mu": float(np.log(3000)), "alpha_temp_C": 2.5, "sigma": 0.5},
    life_test,
    {"stress": {"temp_C": 60}},
    time=5000,
    sizes=(12, 48),
)

# One rate, linear in time, as SurPyval has them, at the estimates for Meeker and Escobar's lasers.
LINEAR = {
    name: Case(
        bd.from_spec({"kind": kind, "time_scale": "linear", "rate": "fixed", "initial": 0, "direction": "up"}),
        {"mu_a": 0.002038, "sigma": 0.0123},
        lambda units: grid(units, 250.0 * np.arange(17)),
        {"threshold": 10},
        time=4500,
        sizes=(5, 15),
    )
    for name, kind in (("wiener", "path"), ("gamma", "gamma"))
}

SATURATING = Case(
    bd.CurveModel(shape="saturating", initial=0, direction="up", varying=["A", "k"], stress=OVEN),
    {"A": 10, "k": 1e-4, "sd_A": 0.1, "sd_k": 0.15, "alpha_temp_C": 3, "sigma_eps": 0.15},
    lambda units: oven_design(units // 3, np.arange(0, 2001, 200)),
    {"threshold": 4, "stress": {"temp_C": 40}},
    time=5000,
)
DESTRUCTIVE = Case(
    bd.CurveModel(
        shape="root_decay", initial="fitted", direction="down", transform="log", destructive=True, stress=OVEN
    ),
    {"y0": 90, "k": 0.004, "alpha_temp_C": 4, "sigma_eps": 0.08},
    lambda units: oven_design(units // 15, [0, 250, 500, 1000, 2000]).assign(unit=range(units)),
    {"threshold": 45, "stress": {"temp_C": 40}},
    time=30000,
)
LOTS = Case(
    bd.CurveModel(shape="linear", initial=0, direction="up", varying=["k"], lot_varying=["k"]),
    {"k": 0.002, "sd_k": 0.1, "lot_sd_k": 0.25, "sigma_eps": 0.15},
    lambda units: grid(units, 500.0 * np.arange(9)).eval("lot = unit % 3").astype({"lot": str}),
    {"threshold": 10},
    time=5000,
)
