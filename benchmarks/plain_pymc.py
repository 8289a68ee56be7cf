"""A paper's model as an analyst would write it in PyMC: a dense MvNormal for each unit, and `pm.sample` on all cores.

`sampling_speed.py` runs it in a process of its own: python plain_pymc.py DATA.csv TRUTH.json [--brief]. The priors are
wide and centred on the truth, and the units share one batch, both of which favour it.
"""

import json
import sys
import time
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from joblib import cpu_count


def reciprocal(celsius):
    return -1 / (celsius + 273.15)


def log_rate(p, rows):
    x, low = reciprocal(rows["temp_C"].to_numpy()), reciprocal(40)
    if "T_threshold" not in p:
        return p["alpha_temp_C"] * (x - low) / (reciprocal(120) - low)
    knee = reciprocal(p["T_threshold"])
    below = p["alpha_temp_C"] * (x - low) / (knee - low)
    above = p["alpha_temp_C"] + p["alpha_high_temp_C"] * (x - knee) / (reciprocal(90) - knee)
    return pt.where(pt.lt(x, knee), below, above) + p["alpha_rh_pct"] * np.log(rows["rh_pct"].to_numpy() / 50) / np.log(
        1.8
    )


def build(frame, truth):
    t, y = (frame[column].to_numpy().reshape(frame["unit"].nunique(), -1) for column in ("time", "value"))
    with pm.Model() as graph:
        p = {"mu_y0": 0.0, "sigma_y0": 0.0, "sigma_eps": 0.0}
        for name, value in truth.items():
            if name == "mu_y0" or name.startswith("alpha"):
                p[name] = pm.Normal(name, value, 3)
            elif name in ("H", "T_threshold"):
                p[name] = pm.Uniform(name, *((0, 1) if name == "H" else (50, 85)))
            else:
                p[name] = pm.LogNormal(name, np.log(value), 1)
        dose = pt.exp(log_rate(p, frame.groupby("unit", sort=False).first()))[:, None] * pt.power(t + 1e-12, p["beta"])
        left, right = t[:, :, None], t[:, None, :]
        noise = np.minimum(left, right)
        if "H" in p:
            noise = (left ** (2 * p["H"]) + right ** (2 * p["H"]) - np.abs(left - right) ** (2 * p["H"])) / 2
        covariance = p["sigma_y0"] ** 2 + p["sigma_a"] ** 2 * dose[:, :, None] * dose[:, None, :]
        covariance += p["sigma"] ** 2 * noise + p["sigma_eps"] ** 2 * np.eye(t.shape[1])
        pm.MvNormal("y", p["mu_y0"] + p["mu_a"] * dose, covariance, observed=y)
    return graph


if __name__ == "__main__":
    truth = json.loads(Path(sys.argv[2]).read_text())
    length = {"draws": 2, "tune": 2} if "--brief" in sys.argv else {}
    idata = pm.sample(
        model=build(pd.read_csv(sys.argv[1]), truth),
        chains=4,
        cores=cpu_count(),
        random_seed=1,
        progressbar=False,
        **length,
    )
    ended, draws = time.time(), idata["posterior"].to_dataset()
    figures = {
        "ended": ended,
        "sampling seconds": draws.attrs["sampling_time"],
        "ESS": az.ess(draws[list(truth)]).to_dataarray().min().item(),
        "R-hat": az.rhat(draws[list(truth)]).to_dataarray().max().item(),
        "divergences": int(idata["sample_stats"]["diverging"].sum()),
    }
    print(json.dumps(figures))
