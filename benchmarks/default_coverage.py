"""The default analysis on tests simulated from each family, beside the true model.

    python benchmarks/default_coverage.py [family ...] [--tests N]

Each is asked for B10 twice: *within* the test, at its harshest stress and a threshold that the typical unit reaches
after 70% of it; and *beyond* it, at the case's own stress in use and threshold. Tests are kept in out/default/.
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import print_table
from paper_cases import DESTRUCTIVE, PAPERS, SATURATING, Case, grid
from rank_calibration import KINDS

import bayesdeg as bd
from bayesdeg.checks.journal import Journal
from bayesdeg.inference.parallel import one_by_one
from bayesdeg.laws.defaults import default_laws, laws_in_doubt
from bayesdeg.results.question import Question
from bayesdeg.selection.default.averaging import sample_members
from bayesdeg.selection.default.ensemble import Search, choose_average

SHORT = {"draws": 250, "chains": 2, "progress": False}


def all_cases() -> dict[str, tuple[Case, int]]:
    phases = dataclasses.replace(PAPERS["multi_phase"], design=lambda units: grid(units, 24.0 * np.arange(17)))
    return {name: (KINDS[name][0], 12) for name in ("wiener", "gamma", "inverse_gaussian")} | {
        "fractional": (PAPERS["fractional"], 12),
        "saturating": (SATURATING, 12),
        "destructive": (DESTRUCTIVE, 60),
        "multi_phase": (phases, 8),
    }


CASES = all_cases()


def default_answer(data: bd.Readings, asked: dict[str, Any], seed: int) -> bd.Answer:
    """`bd.fit` without its checks of the model, which move no number."""
    laws = default_laws(data, asked["stress"] or {})[0]
    choice = choose_average(data, laws, Search(in_doubt=laws_in_doubt(laws)), Question(**asked))
    return bd.Answer.of(
        sample_members(choice.members, data, seed=seed, **SHORT)[0], choice.weights, choice.allowance
    )._following(choice.trend)


def one_test(family: str, seed: int) -> list[dict[str, Any]]:
    case, units = CASES[family]
    known, design = case.model.at(case.params), case.design(units)
    harshest = {column: design[column].max() for column in case.model.stress} or None
    reached = known.paths([0.7 * design["time"].max()], stress=harshest)["estimate"].item()
    questions = {"within": {"threshold": reached, "stress": harshest}}
    questions["beyond"] = {key: case.asked.get(key) for key in ("threshold", "stress")}
    data, rows = case.data(units, 1000 * list(CASES).index(family) + seed), []
    with warnings.catch_warnings(action="ignore", category=bd.BayesdegWarning):
        true_fit = case.model.fit(data, seed=seed, **SHORT)
        step = 10 if "step" in case.asked else None  # a fractional life is a multiple of it, and the default's is not
        answer = default_answer(data, questions["beyond"], seed)
        for where, asked in questions.items():
            truth, own = known.life(0.1, **asked, step=step)["estimate"].item(), true_fit.life(0.1, **asked, step=step)
            life = answer.life(0.1, **asked)
            width = np.log(life["upper"] / life["lower"]) / np.log(own["upper"] / own["lower"])
            held = {"held": life["lower"] <= truth <= life["upper"], "too high": life["lower"] > truth}
            held["true model held"] = own["lower"] <= truth <= own["upper"]
            rows.append(
                {"asked": where, **{key: bool(one) for key, one in held.items()}, "width": min(width.item(), 99)}
            )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(CASES))
    parser.add_argument("--tests", type=int, default=20)
    parser.add_argument("--cores", type=int)
    given, rows = parser.parse_args(), []
    for family in given.families:
        work, settings = one_by_one(functools.partial(one_test, family)), {"params": CASES[family][0].params}
        tests = Journal(Path("out/default", f"{family}.jsonl")).run(work, given.tests, settings, given.cores)
        for where, own in pd.DataFrame([row for test in tests for row in test]).groupby("asked", sort=False):
            shares = {key: f"{own[key].mean():.0%}" for key in ("held", "too high", "true model held")}
            rows.append({"family": family, "asked": where, **shares, "width / true model's": own["width"].median()})
    print_table(rows)


if __name__ == "__main__":
    main()
