"""Curve models with plain Python twins, and data from them."""

import numpy as np

import bayesdeg as bd
from tests.examples import design

OVEN = {"temp_C": bd.Arrhenius(ref=(50, 110))}
SATURATING = bd.CurveModel(
    shape="saturating", initial=0, direction="up", varying=["A", "k"], correlated=True, stress=OVEN
)
SATURATING_PARAMS = {
    "A": 8,
    "k": 4e-4,
    "sd_A": 0.2,
    "sd_k": 0.3,
    "corr_A_k": -0.4,
    "alpha_temp_C": 2.5,
    "sigma_eps": 0.1,
}
BOND = bd.CurveModel("y0 * exp(-k * sqrt(t))", positive=["y0", "k"], transform="log", destructive=True, stress=OVEN)
BOND_PARAMS = {"y0": 90, "k": 0.03, "alpha_temp_C": 4.0, "sigma_eps": 0.12}
LOTS = bd.CurveModel(shape="power", initial=0, direction="up", varying=["k"], lot_varying=["k"])
LOTS_PARAMS = {"k": 0.5, "b": 0.7, "sd_k": 0.15, "lot_sd_k": 0.25, "sigma_eps": 0.05}


def saturating(t, A, k, **others):
    return A * -np.expm1(-k * t)


def bond(t, y0, k, **others):
    return y0 * np.exp(-k * np.sqrt(t))


def power(t, k, b, **others):
    return k * t**b


def speed(celsius, alpha):
    """Of the clock under OVEN."""
    return np.exp(alpha * (1 / 323.15 - 1 / (celsius + 273.15)) / (1 / 323.15 - 1 / 383.15))


def saturating_data(units=4, readings=8, seed=1, model=SATURATING):
    times = np.linspace(0, 800, readings + 1)[1:]
    return model.simulate(SATURATING_PARAMS, design(units, times, temp_C=[80, 95, 110]), seed=seed)


def bond_data(units=4, seed=1):
    plan = bd.Plan(units=units, times=[0, 2, 6, 16], duration=16, stress={"temp_C": [70, 90, 110]})
    return BOND.simulate(BOND_PARAMS, plan, seed=seed)


def lots_data(lots=3, units=4, seed=1):
    plan = design(units, [2, 5, 10, 20], lot=[f"lot {index}" for index in range(lots)])
    return LOTS.simulate(LOTS_PARAMS, bd.read(plan.assign(value=0.0), lot="lot"), seed=seed)
