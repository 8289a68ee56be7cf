"""A plan's stated standard error of ln life, beside that of 400 simulated tests, with many units and with few."""

import warnings

from common import print_table
from paper_cases import DESTRUCTIVE, LIFE

import bayesdeg as bd

WEAR = bd.PathModel(time_scale="linear", initial=0, stress={"temp_C": bd.Arrhenius(ref=(40, 120))})
TESTS = {
    "lives": (LIFE.model.at(LIFE.params), LIFE.asked, 1000, 140),
    "repeated readings": (
        WEAR.at({"mu_a": 1e-3, "sigma_a": 1.5e-4, "alpha_temp_C": 2.5, "sigma": 0.02}),
        {"threshold": 10, "stress": {"temp_C": 40}},
        1000,
        120,
    ),
    "destructive": (DESTRUCTIVE.model.at(DESTRUCTIVE.params), DESTRUCTIVE.asked, 2000, 120),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    rows = []
    for name, (truth, asked, duration, hottest) in TESTS.items():
        for units in (100, 20, 10):
            limits = {"units": units, "duration": duration, "highest": {"temp_C": hottest}}
            plan = bd.optimal_plan(truth, **limits, **asked, kind="compromise")
            found = bd.compare_plans(truth, {"plan": plan}, **asked, repetitions=400, seed=1).loc["plan"]
            errors = {"stated": plan.se, "simulated": found["se"], "ratio": found["se"] / plan.se}
            rows.append({"test": name, "units": units, **errors, "failed fits": found["failed"]})
    print_table(rows)
