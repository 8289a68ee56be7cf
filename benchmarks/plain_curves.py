"""Two curve models as an analyst would write them in PyMC, with a latent effect for each unit.

curve_study.py runs it in a process of its own: python plain_curves.py NAME DATA.csv. After a first fit it times one
more for each seed on its input. The priors are centred on the answer, and the effects are centred, as suits units that
their readings pin down. Both favour it.
"""

import json
import sys
import time

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from joblib import cpu_count


def effects(frame, centres, spread):
    units, names = pd.factorize(frame["unit"])
    root = pm.LKJCholeskyCov("root", n=2, eta=2, sd_dist=pm.HalfNormal.dist(spread))[0]
    own = pm.MvNormal("own", pm.Normal("typical", centres, 2), chol=root, shape=(len(names), 2))
    return own[units, 0], own[units, 1]


def alloy_a(frame):
    rate, q = effects(frame, [3.7, 1.6], 1)
    left = pt.maximum(1 - q * rate * 0.9**q * frame["time"].to_numpy(), 1e-9)
    return np.log(0.9) - pt.log(left) / q, np.log(frame["value"].to_numpy())


def levels_off(frame):
    height, rate = map(pt.exp, effects(frame, [1.7, -7.0], 0.5))
    heat = -1 / (frame["temp_C"].to_numpy() + 273.15)
    clock = frame["time"].to_numpy() * pt.exp(pm.Normal("alpha", 2, 3) * (heat - heat.min()) / np.ptp(heat))
    return height * pt.expm1(-rate * clock), frame["value"].to_numpy()


def fitted(seed):
    with pm.Model():
        mean, seen = globals()[sys.argv[1]](pd.read_csv(sys.argv[2]).query("time > 0"))
        pm.Normal("y", mean, pm.HalfNormal("sigma", 0.5), observed=seen)
        return pm.sample(chains=4, cores=cpu_count(), random_seed=seed, progressbar=False)


def timed(seed):
    started, idata = time.time(), fitted(seed)
    seconds, draws = time.time() - started, idata["posterior"].to_dataset().drop_vars(["own", "root_corr"])
    return {
        "sampling, s": draws.attrs["sampling_time"],
        "fit, s": seconds,
        "ESS": min(one.min().item() for one in az.ess(draws).values()),
        "R-hat": max(one.max().item() for one in az.rhat(draws).values()),
        "divergences": int(idata["sample_stats"]["diverging"].sum()),
    }


if __name__ == "__main__":
    fitted(0)
    print("ready", flush=True)
    for line in sys.stdin:
        print(json.dumps(timed(int(line))), flush=True)
