"""How often the posterior's 90% intervals hold the truth when only five units of a monotone process were tested."""

from __future__ import annotations

import sys
import warnings

import numpy as np
from common import print_table
from interval_coverage import rows
from paper_cases import grid

import bayesdeg as bd
from bayesdeg.checks.coverage import coverage_study

TRUTH = {"mu_a": 0.002, "sigma_a": 0.0004, "beta": 1.0, "sigma": 0.011}  # near the fits to the GaAs lasers


def main(tests: int) -> None:
    found = []
    for model in (bd.GammaModel(rate="random"), bd.InverseGaussianModel(rate="random")):
        table = coverage_study(
            model.at(TRUTH),
            grid(5, np.linspace(0, 4000, 9)),
            threshold=10,
            time=4000,
            methods=["posterior"],
            sampler={"chains": 2, "draws": 500, "tune": 200},
            repetitions=tests,
            seed=1,
            executor=1,
        )
        found += rows(model.kind, 5, table.assign(tests=tests))
    print_table(found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.BayesdegWarning)  # short chains, and every test counts however it went
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 150)
