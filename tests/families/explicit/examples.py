"""Small cases of every option of every family: a model, its parameters and data."""

import numpy as np
import pandas as pd

import bayesdeg as bd
from tests.examples import OVEN, design
from tests.families.phases import examples as phases

TIMES = [0, 1, 2.5, 4, 6, 9]
PATH = {
    **{"mu_y0": 10, "sigma_y0": 0.5, "mu_a": 0.3, "sigma_a": 0.06, "rho": 0.5, "beta": 0.7, "sigma": 0.1, "H": 0.3},
    **{"sigma_eps": 0.08, "alpha_temp_C": 1.2, "alpha_load": 0.4, "alpha_temp_C_x_load": 0.3, "alpha_make[B]": -0.3},
}


class Hyperbola(bd.TimeScale):
    def value(self, t, beta):
        return t / (t + beta)


class Kinked(bd.StressLaw):
    def transform(self, stress):
        return np.where(stress > 2, stress, np.maximum(2 * stress - 2, -5))


def steady(times=TIMES):
    """Ragged: one unit ends early, and one misses a reading."""
    levels = {"temp_C": [80, 80, 120, 120], "load": [1, 3, 1, 3], "make": list("ABBA")}
    return design(1, times, **levels).drop(index=[len(times) - 1, len(times) + 2])


def stepped():
    """The first unit cools, and the last stays at one temperature."""
    frame = steady()
    hotter = np.where(frame["time"] > 4, 120, np.where(frame["time"] > 1, 100, 60))
    return frame.assign(
        temp_C=np.select([frame["unit"] == "U000", frame["unit"] == "U003"], [180 - hotter, 120], hotter)
    )


def _simulated(model, params, plan, seed=1):
    params = {name: params[name] for name in model._for_params({}).parameter_names} if params is PATH else params
    return model, params, model.simulate(params, plan, seed=seed)


def path(plan=None, **settings):
    model = bd.PathModel(**{"initial": "random", "measurement_error": True, "stress": OVEN} | settings)
    return _simulated(model, PATH, steady() if plan is None else plan)


def monotone(kind, plan=None, **settings):
    model = bd.from_spec({"kind": kind, "initial": 0, "rate": "random", "stress": OVEN} | settings)
    return _simulated(model, PATH, steady() if plan is None else plan)


def phase(**settings):
    model = bd.MultiPhaseModel(**{"time_scales": ["power", "linear"], "initial": 0} | settings)
    params = phases.only(model._for_params({}), phases.THREE_PARAMS | {"alpha_temp_C": 0.4})
    return _simulated(model, params, stepped() if model.stress else steady())


def curve(formula="y0 + k * t**b", censored=False, plan=None, **settings):
    model = bd.CurveModel(formula, **{"positive": ["k", "b"], "varying": ["k"], "stress": OVEN} | settings)
    known = {
        "y0": 2,
        "k": 0.5,
        "b": 0.7,
        "sd_k": 0.2,
        "sd_y0": 0.3,
        "corr_y0_k": 0.5,
        "lot_sd_k": 0.2,
        "lot_sd_y0": 0.3,
    }
    known |= {"alpha_temp_C": 1.0, "sigma_eps": 0.1, "nu": 5}
    params = {name: known[name] for name in model.parameter_names if name != "load"}
    plan = steady() if plan is None else plan
    if model.lot_varying:
        plan = bd.read(plan.assign(value=0.0, lot=plan["make"]), lot="lot")
    data = model.simulate(params, plan, seed=1)
    if censored:
        frame = data.to_frame()
        text = np.select([frame["value"] < 2.1, frame["value"] > 5], ["<2.1", ">5"], frame["value"].astype(str))
        data = bd.read(frame.assign(value=text))
    return model, params, data


def alloy_a():
    paris = bd.CurveModel("0.9 * (1 - q * C * 0.9**q * t) ** (-1 / q)", varying=["C"], transform="log")
    return paris, {"C": 3.7, "q": 1.6, "sd_C": 0.7, "sigma_eps": 0.01}, bd.example_data("alloy_a")


LIVES = pd.DataFrame(
    {
        "lower": [30, 55, 80, 0, 40, 100, 25, 100, 70, 12],
        "upper": [30, 55, 80, 35, 90, np.nan, 45, np.nan, 70, 12],
        "entry": [0, 10, 0, 0, 20, 50, 0, 0, 0, 0],
        "mode": ["wear", "leak", "", "wear", "leak", "", "", "", "wear", "leak"],
        "temp_C": [120, 100, 80, 120, 100, 80, 120, 100, 80, 120],
    }
)


def life(columns=(), rows=LIVES, log=None, **settings):
    """`columns` are those of LIVES that the data have beside the times and the stress."""
    model = bd.LifeModel(**{"stress": OVEN} | settings)
    named = {name: name for name in ("lower", "upper", *columns)}
    data = bd.read_lives(rows[[*named, *["temp_C"] * (log is None)]], **named)
    data = data if log is None else bd.join_stress(data, log)
    known = {"mu": 5.0, "alpha_temp_C": 1.2, "sigma": 0.5, "spread_temp_C": 0.3, "fraction": 0.8, "t0": 8.0}
    known |= {"mu": 120, "alpha_temp_C": 70, "sigma": 30} if model.distribution == "normal" else {}
    names = model.resolve(data).parameter_names
    return model, {k: known[k.split(": ")[-1]] * (1.1 if k.startswith("leak") else 1) for k in names}, data


def mechanism():
    fixed = {"current_density_A_per_cm2": 1e6, "width_cm": 1e-4, "thickness_cm": 5e-5, "black_constant": 1e-13}
    priors = {"activation_energy_eV": bd.Prior("Normal", mu=0.7, sigma=0.1)}
    model = bd.physics.MechanismModel("electromigration", stress=["temp_C"], fixed=fixed, priors=priors)
    return model, dict(model.fixed) | {"activation_energy_eV": 0.7, "sigma": 2.0}, life()[2]


SEEN = LIVES[LIVES["lower"].eq(LIVES["upper"]) | LIVES["upper"].isna()]
WARMING = bd.Profile(duration=[20, 30, 100], temp_C=[80, 100, 120])
MANY = {**OVEN, "load": Kinked(ref=(1, 3)), "make": bd.Factor(levels=["A", "B"])}
LATE_START = steady().drop(index=[0, 12])
MIXED = design(1, TIMES, temp_C=[80, 80, 120, 120, 80], load=[1, 3, 1, 3, 1.5], make=list("AABAB"))

# Given the parameters, their units' variables are normal and their readings linear in them.
LINEAR = {
    "path": path,
    "path without noise, logged": lambda: path(noise="none", transform="log", direction="down"),
    "path without error": lambda: path(measurement_error=False, correlated=True, transform="log"),
    "path with a fixed rate": lambda: path(rate="fixed", initial="fitted", time_scale="linear", plan=stepped()),
    "path on the dose clock": lambda: path(noise="fractional", noise_clock="dose", correlated=True, plan=stepped()),
    "path with memory, no error": lambda: path(noise="fractional", measurement_error=False),
    "path with many stresses": lambda: path(stress=MANY, interactions=[("temp_C", "load")], initial=0, plan=MIXED),
    "path with some starts read": lambda: path(measurement_error=False, correlated=True, plan=LATE_START),
    "path by age": lambda: path(time_scale="exponential", plan=stepped().eval("time = time / 3")),
    "path by equivalent time": lambda: path(time_scale="log", plan=stepped()),
    "path that levels off": lambda: path(time_scale="saturating", plan=stepped()),
    "path on a user's scale": lambda: path(time_scale=Hyperbola(), plan=stepped()),
    "phases as planned": lambda: phase(change_times=[3], initial="random", direction="down"),
    "curve of specimens": lambda: curve(varying=[], destructive=True, transform="log"),
    "curve with a stress in it": lambda: curve("y0 + k * t**b * load * temp_C / 99", varying=["y0"], plan=stepped()),
    "gamma": lambda: monotone("gamma", stepped(), rate="fixed", direction="down"),
    **{f"{name} lives": lambda name=name: life(["entry"], distribution=name) for name in ("normal", "gamma")},
    "Weibull lives": lambda: life(rows=SEEN, spread=["temp_C"]),
    "lognormal lives": lambda: life(rows=SEEN, distribution="lognormal"),
    "counted lives": lambda: life(["count"], LIVES.assign(count=300), distribution="exponential"),
    "limited lives": lambda: life(["entry"], distribution="loglogistic", limited=True, location=True),
    "lives under steps": lambda: life(["entry"], log=WARMING, distribution="lognormal", location=True),
    "competing modes": lambda: life(["entry", "mode"], modes={"wear": {}, "leak": {"limited": True}}),
    "mechanism": mechanism,
}
CURVED = {
    "path with a lognormal rate": lambda: path(rate="lognormal", correlated=True),
    "curve with correlated effects": lambda: curve(varying=["y0", "k"], correlated=True, plan=stepped()),
    "curve with non-detects": lambda: curve(censored=True, transform="log"),
    "curve with outliers": lambda: curve(censored=True, transform="sqrt", error="student_t"),
    "Paris law": alloy_a,
    "gamma with a random rate": lambda: monotone("gamma", stress_scales="rate"),
    "inverse Gaussian": lambda: monotone("inverse_gaussian", stepped(), initial="auto", starts=[1, 2, 3]),
}
