"""Tables 3 and 4 of Chen, Li and Xie: mean estimates over simulated tests, beside the printed ones.

Usage: python benchmarks/fractional_tables.py [data sets, default 200] [cores]

EM has the paper's settings. Each posterior mean is of 2 short chains, whose error is small beside that of the data.
"""

from __future__ import annotations

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from common import FRACTIONAL_TRUTH, OVEN, fractional_data, mean_and_error, print_table
from joblib import Parallel, delayed

import bayesdeg as bd

# Per design, the two-step row and then the EM row: mu_a × 1e5, sigma_a × 1e6, alpha, beta, sigma, H and RE.
TABLE_3 = {
    (6, 10): ("1.100 2.221 2.469 1.5 0.157 0.001 1.779", "1.102 1.998 2.483 1.498 0.106 0.095 0.235"),
    (6, 20): ("1.041 1.938 2.493 1.5 0.144 0.03 1.209", "1.041 1.918 2.493 1.5 0.103 0.095 0.168"),
    (6, 30): ("1.027 2.553 2.493 1.5 0.124 0.059 0.959", "1.027 1.925 2.493 1.5 0.102 0.097 0.116"),
    (12, 10): ("1.068 2.257 2.477 1.499 0.158 0.000 1.790", "1.070 2.049 2.489 1.497 0.105 0.095 0.134"),
    (12, 20): ("1.016 1.848 2.497 1.5 0.142 0.032 1.192", "1.016 1.959 2.497 1.5 0.102 0.098 0.074"),
    (12, 30): ("1.016 2.288 2.494 1.5 0.122 0.061 0.772", "1.016 1.968 2.494 1.5 0.101 0.099 0.055"),
    (18, 10): ("1.064 2.270 2.466 1.499 0.159 0.000 1.802", "1.067 2.066 2.481 1.497 0.102 0.098 0.151"),
    (18, 20): ("1.013 2.007 2.497 1.5 0.141 0.033 1.101", "1.013 1.981 2.497 1.5 0.101 0.099 0.049"),
    (18, 30): ("1.003 1.968 2.506 1.5 0.122 0.061 0.624", "1.003 1.960 2.506 1.5 0.101 0.099 0.044"),
}
TABLE_4 = {  # the same parameters, then the maximum log-likelihood and AIC
    "M0": "1.003 1.960 2.506 1.5 0.101 0.099 811.8 -1611.7",
    "M1": "0.902 - 2.522 1.512 0.013 0.583 465.1 -920.2",
    "M2": "1.032 1.851 2.501 1.497 0.016 - 605.5 -1201.0",
    "M3": "0.860 - 2.534 1.522 0.019 - 430.9 -853.8",
}
COLUMNS = {"mu_a": ("mu_a×1e5", 1e5), "sigma_a": ("sigma_a×1e6", 1e6), "alpha_temp_C": ("alpha", 1)}
COLUMNS |= {name: (name, 1) for name in ("beta", "sigma", "H")}
HEADINGS = [heading for heading, _ in COLUMNS.values()]


def estimates(name: str, design: tuple[int, int], seed: int, methods: list[str]) -> list[dict[str, object]]:
    model, data = bd.papers.fractional(name, stress=OVEN), fractional_data(*design, seed=seed)
    rows, start = [], None
    with warnings.catch_warnings(action="ignore", category=bd.ConvergenceWarning):
        for method in methods:
            if method == "posterior mean":
                fit = model.fit(data, draws=200, tune=100, chains=2, seed=seed, init=start or "auto", progress=False)
                figures = fit.diagnose().figures
                row = {**fit.draws.mean(), "flagged": figures["r_hat"] > 1.1 or figures["divergences"] > 4}
            else:
                options = {"accelerate": False, "tolerance": 0.01} if method == "em" else {}
                start = model.fit_mle(data, method, **options)
                row = start.params | {"l_max": start.log_likelihood, "AIC": start.aic, "flagged": not start.converged}
            rows.append({"method": method, **row})
    return rows


def study(
    name: str, design: tuple[int, int], methods: list[str], count: int, pool: Parallel
) -> dict[str, pd.DataFrame]:
    seeds = 1000 * (100 * design[0] + design[1]) + np.arange(count)
    rows = pool(delayed(estimates)(name, design, int(seed), methods) for seed in seeds)
    return dict(list(pd.DataFrame(itertools.chain(*rows)).groupby("method", sort=False)))


def means(fits: pd.DataFrame) -> dict[str, object]:
    return {heading: mean_and_error(fits[name] * scale) for name, (heading, scale) in COLUMNS.items() if name in fits}


def index_of_means(fits: pd.DataFrame) -> str:
    """RE of the mean estimates, with a bootstrap error."""
    resampled = [fits.sample(frac=1, replace=True, random_state=seed) for seed in range(200)]
    indices = [bd.relative_error(each[list(COLUMNS)].mean(), FRACTIONAL_TRUTH) for each in [fits, *resampled]]
    return f"{indices[0]:.3f}({1000 * np.std(indices[1:]):.0f})"


def main(count: int = 200, cores: int = -1) -> None:
    pool, rows = Parallel(n_jobs=cores), []
    for design, printed in TABLE_3.items():
        found = study("M0", design, ["two_step", "em", "posterior mean"], count, pool)
        for (method, fits), paper in itertools.zip_longest(found.items(), printed):
            cells = means(fits) | {"RE": index_of_means(fits), "flagged": int(fits["flagged"].sum())}
            rows.append({"N, M": "{}, {}".format(*design), "method": method, **cells})
            if paper:
                rows.append({"method": "*printed*", **dict(zip([*HEADINGS, "RE"], paper.split(), strict=True))})
    print_table(rows)
    rows = []
    for name, paper in TABLE_4.items():
        for method, fits in (
            found if name == "M0" else study(name, (18, 30), ["em", "posterior mean"], count, pool)
        ).items():
            scores = {key: mean_and_error(fits[key], 1) for key in ("l_max", "AIC") if method == "em"}
            if method != "two_step":
                rows.append(
                    {"model": name, "method": method, **means(fits), **scores, "flagged": int(fits["flagged"].sum())}
                )
        rows.append({"method": "*printed*", **dict(zip([*HEADINGS, "l_max", "AIC"], paper.split(), strict=True))})
    print_table(rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
