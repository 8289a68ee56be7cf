"""How often 90% intervals hold the true B10 and reliability in use, under the default priors.

Usage: python benchmarks/interval_coverage.py [case[:units] ...] [--posterior N] [--mle N] [--out FOLDER] [--cores N]

Repetitions are saved in FOLDER as they end, so a stopped run resumes, and a larger N adds to it. Both kinds of fit see
the same simulated tests.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table
from paper_cases import LIFE, LINEAR, PAPERS

import bayesdeg as bd
from bayesdeg.checks.coverage import coverage_study, score, simulated_test

CASES = PAPERS | LINEAR | {"life": LIFE}
SHORT_CHAINS = {"multi_phase": {"chains": 1, "draws": 400, "tune": 100}}  # with defaults the study would take a day


def surpyval_study(name: str, units: int, count: int, truths: pd.Series) -> pd.DataFrame:
    """SurPyval's Wald band on the same tests. B10's interval is where the band's edges pass 0.9."""
    from surpyval import degradation

    case, outcomes = CASES[name], []
    process = degradation.GammaProcess if name == "gamma" else degradation.WienerProcess
    times = truths["life"] * np.linspace(0.6, 1.4, 161)
    for repetition in range(count):
        frame = simulated_test(case.model, case.params, case.design(units), units, repetition)[0].to_frame()
        fit = process.fit(*(frame[key].to_numpy() for key in ("time", "value", "unit")), case.asked["threshold"], y0=0)
        *band, at_time = fit.cb(np.r_[times, case.time], alpha_ci=0.1)
        lives = [np.interp(-0.9, -np.minimum.accumulate(edge), times) for edge in np.transpose(band)]
        outcomes.append({"life": lives, "reliability": at_time})
    scores = {(quantity, "SurPyval"): score(outcomes, quantity, truth) for quantity, truth in truths.items()}
    return pd.DataFrame.from_dict(scores, orient="index").assign(tests=count)


def study(name: str, units: int, counts: dict[str, int], folder: Path, cores: int | None) -> pd.DataFrame:
    case, tables = CASES[name], []
    kinds = {
        "posterior": {"methods": ["posterior"], "sampler": SHORT_CHAINS.get(name)},
        "mle": {"methods": ["asymptotic", "bootstrap"], "refits": 100},
    }
    for kind, settings in kinds.items():
        if counts[kind]:
            table = coverage_study(
                case.model.at(case.params),
                case.design(units),
                **case.asked,
                **settings,
                time=case.time,
                repetitions=counts[kind],
                seed=units,
                executor=cores,
                path=folder / f"{name}_{units}_{kind}.jsonl",
            )
            tables.append(table.assign(tests=counts[kind]))
    if name in LINEAR and counts["mle"]:
        tables.append(surpyval_study(name, units, counts["mle"], tables[0]["truth"].groupby(level=0).first()))
    return pd.concat(tables)


def rows(name: str, units: int, table: pd.DataFrame) -> list[dict[str, object]]:
    def percent(row: pd.Series) -> str:
        return f"{100 * row['coverage']:.0f} ± {100 * row['coverage_se']:.0f}"

    return [
        {
            "model": name,
            "units": units,
            "interval": method,
            "tests": life["tests"],
            "B10 held, %": percent(life),
            "too high, %": f"{100 * life['too_high']:.0f}",
            "width / B10": f"{life['width'] / life['truth']:.2g}",
            "R held, %": percent(table.loc["reliability", method]),
            "width of R": f"{table.loc[('reliability', method), 'width']:.2g}",
            "failed": life["failed"],
            "flagged": "" if method == "posterior" and name in SHORT_CHAINS else life["not_converged"],
            "on a bound": "" if method == "posterior" else life["on_bound"],
        }
        for method, life in table.loc["life"].iterrows()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--posterior", type=int, default=200)
    parser.add_argument("--mle", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("out/coverage"))
    parser.add_argument("--cores", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", bd.BayesdegWarning)  # the table counts what they warn of
    for name, _, size in (case.partition(":") for case in given.cases):
        sizes = [int(size)] if size else CASES[name].sizes
        print_table([r for n in sizes for r in rows(name, n, study(name, n, vars(given), given.out, given.cores))])


if __name__ == "__main__":
    main()
