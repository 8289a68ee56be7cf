"""How often the 90% intervals of B10 in use hold the truth, in a small accelerated life test."""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd

import bayesdeg as bd

MODEL = bd.LifeModel(stress={"temp_C": bd.Arrhenius(ref=(80, 140))})
TRUTH = {"mu": np.log(3000), "alpha_temp_C": 2.5, "sigma": 0.5}
DESIGN = pd.DataFrame({"temp_C": [80, 110, 140], "count": 4, "time": 1000})
USE = {"temp_C": 60}


def main(tests: int) -> None:
    truth, rows = MODEL.at(TRUTH).life(0.1, stress=USE)["estimate"].item(), []
    for seed in range(tests):
        lives = MODEL.simulate(TRUTH, DESIGN, seed=seed)
        fits = {"posterior": MODEL.fit(lives, draws=500, tune=200, chains=2, seed=seed, progress=False)}
        if not MODEL.problem(lives).why_no_maximum():
            fits["MLE"] = MODEL.fit_mle(lives)
        for name, fit in fits.items():
            life = fit.life(0.1, stress=USE)
            rows.append((name, lives.failures, life["lower"].item() > truth, life["upper"].item() < truth))
    table = pd.DataFrame(rows, columns=["fit", "failures", "too high", "too low"]).groupby("fit")
    print(table.mean().assign(tests=table.size()).round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.BayesdegWarning)  # short chains, and every test counts however it went
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
