"""Whether the random-rate monotone models find the stress effect, if stress scales the clock and if it scales the rate.

Each test has three ovens of six units with 16 readings each. Both forms are fitted to tests simulated from each.
"""

import itertools
import sys
import warnings

import pandas as pd

import bayesdeg as bd

TRUTH = {"mu_a": 1.0, "sigma_a": 0.25, "alpha_temp_C": 1.5, "beta": 0.8, "sigma": 0.2}
PLAN = bd.Plan(units=6, interval=1, duration=16, stress={"temp_C": [100, 130, 160]})
FORMS = ("clock", "rate")


def main(tests: int) -> None:
    rows, alpha = [], TRUTH["alpha_temp_C"]
    for kind, truth, seed in itertools.product((bd.GammaModel, bd.InverseGaussianModel), FORMS, range(tests)):
        model = kind(rate="random", stress={"temp_C": bd.Arrhenius(ref=(100, 160))}, stress_scales=truth)
        data = model.simulate(TRUTH, PLAN, seed=seed)
        fits = {form: model.replace(stress_scales=form).fit_mle(data, seed=0) for form in FORMS}
        for form, fit in fits.items():
            found = fit.summary().loc["alpha_temp_C"]
            is_best = fit.aic == min(other.aic for other in fits.values())
            rows.append((kind.kind, truth, form, found["estimate"], found["lower"] < alpha < found["upper"], is_best))
    table = pd.DataFrame(rows, columns=["kind", "truth", "fitted", "mean alpha", "90% interval holds it", "lower AIC"])
    print(f"The true alpha is {alpha}.", table.groupby(["kind", "truth", "fitted"]).mean().round(2), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.BayesdegWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
