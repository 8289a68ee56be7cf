"""Parameters and designs that the multi-phase tests share."""

import numpy as np
import pandas as pd

import bayesdeg as bd

SETTLING = bd.MultiPhaseModel(time_scales=["power", "linear"], initial=0)
SETTLING_PARAMS = {
    **{"mu_a_1": 7.0, "sigma_a_1": 0.7, "beta_1": 0.7, "sigma_1": 1.5, "tau_shape_1": 30.0, "tau_scale_1": 2.5},
    **{"mu_a_2": 0.3, "sigma_a_2": 0.06, "sigma_2": 0.7},
}
THREE = bd.MultiPhaseModel(time_scales=["power", "linear", "power"], initial="random", measurement_error=True)
THREE_PARAMS = {
    **{"mu_y0": 1.0, "sigma_y0": 0.4, "sigma_eps": 0.3},
    **{"mu_a_1": 4.0, "sigma_a_1": 0.4, "beta_1": 0.5, "sigma_1": 0.8, "tau_shape_1": 9.0, "tau_scale_1": 0.35},
    **{"mu_a_2": 0.4, "sigma_a_2": 0.1, "sigma_2": 0.5, "tau_shape_2": 6.0, "tau_scale_2": 0.7},
    **{"mu_a_3": 1.2, "sigma_a_3": 0.2, "beta_3": 1.5, "sigma_3": 1.0},
}


def plan(units, times):
    return pd.DataFrame(
        {"unit": np.repeat([f"U{i:04}" for i in range(units)], len(times)), "time": np.tile(times, units)}
    )


def settling_data(units=10, seed=1):
    return SETTLING.simulate(SETTLING_PARAMS, plan(units, np.arange(1, 13) * 16.0), seed=seed)


def only(model, params):
    """The parameters that this model has."""
    return {name: params[name] for name in model.parameter_names}


def converted(params, time=1.0, value=1.0):
    """The parameters of power and linear phases in other units. A negative `value` mirrors the signal."""

    def factor(name):
        kind, _, k = name.rpartition("_")
        if kind in ("mu_a", "sigma_a"):
            return abs(value) / time ** params.get(f"beta_{k}", 1.0)
        if name in ("mu_y0", "sigma_y0", "sigma_eps"):
            return value if name == "mu_y0" else abs(value)
        return {"sigma": abs(value) / time**0.5, "tau_scale": time}.get(kind, 1.0)

    return {name: number * factor(name) for name, number in params.items()}
