"""How often the default answer holds on real data, beside other methods. The trials are those of real_trials.py.

    python benchmarks/backtest_real.py GROUP METHOD ...

The group is earlier, corpus or aside. The methods are default, single, pseudo, surpyval and release.

Answers are kept in out/backtests/, so a run can be stopped and resumed, and the tables cover every method run so far.
"release" needs a checkout of the first release on PYTHONPATH.
"""

from __future__ import annotations

import importlib
import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from real_trials import GROUPS, STRESS, Question, Trial, trials

import bayesdeg as bd

KEPT = Path("out/backtests")
LEVEL = 0.9
KEYS = ["data_set", "trial", "level"]
MOST = np.log(1e3)  # an end further off than this, or infinite, or missing, is scored as that far

type Ask = Callable[[Question, float], list[float]]


def _asking(result: bd.Result) -> Ask:
    def ask(question: Question, p: float) -> list[float]:
        life = result.life(p, threshold=question.threshold, stress=question.stress, level=LEVEL)
        return [life[key].item() for key in ("estimate", "lower", "upper")]

    return ask


def laws_of(trial: Trial) -> dict[str, str]:
    return {name: "arrhenius" if name == STRESS else "power" for name in trial.questions[0].stress or {}}


def default(trial: Trial, single: bool = False) -> Ask:
    first = trial.questions[0]
    result = bd.fit(trial.shown, threshold=first.threshold, stress=first.stress, single=single, progress=False)
    return _asking(result)


def release(trial: Trial) -> Ask:
    data, first = bd.read(trial.shown), trial.questions[0]
    choose = importlib.import_module("bayesdeg.cli.choose").choose_model
    model = choose(data, laws_of(trial), None, threshold=first.threshold, stress=first.stress).model
    return _asking(model.fit(data, seed=1, progress=False))


def pseudo(trial: Trial) -> Ask:
    def ask(question: Question, p: float) -> list[float]:
        model = bd.PseudoFailureModel(threshold=question.threshold, time_scale="power", stress=laws_of(trial))
        return _asking(model.fit_mle(trial.shown))(question, p)

    return ask


def surpyval(trial: Trial) -> Ask:
    """Its best path by AICc, with its two-stage bounds on the reliability turned into bounds on the life."""
    from surpyval.degradation import DegradationAnalysis

    def ask(question: Question, p: float) -> list[float]:
        rows = trial.shown
        own = {"Z": 1000 / (rows[[STRESS]].to_numpy() + 273.15)} if question.stress else {}
        use = {"Z": [1000 / (question.stress[STRESS] + 273.15)]} if question.stress else {}
        columns = [rows[key].to_numpy() for key in ("time", "value", "unit")]
        fit = DegradationAnalysis.fit(*columns, threshold=question.threshold, path="best", **own)
        times = question.lives[0.5] * np.exp(np.linspace(-MOST, MOST, 2001))
        low, high = 1 - p >= np.sort(fit.cb(times, alpha_ci=1 - LEVEL, **use), axis=-1).T
        # Its bounds turn back far from the estimate, so each is sought outwards from there.
        middle = np.append(np.ravel(fit.sf(times, **use)) <= 1 - p, True).argmax()
        first = middle - np.append(~low[:middle][::-1], True).argmax()
        last = middle + np.append(high[middle:], True).argmax()
        return np.append(times, np.inf)[[middle, first, last]].tolist()

    return ask


METHODS = {"default": default, "single": lambda trial: default(trial, single=True)}
METHODS |= {method.__name__: method for method in (release, pseudo, surpyval)}


def row_of(trial: Trial, question: Question, p: float) -> dict[str, object]:
    asked = {"stress": question.stress, "p": p, "truth": question.lives[p], "listed": question.listed and p == 0.5}
    return {"data_set": trial.data_set, "trial": trial.name, **asked}


def run(group: str, method: str) -> None:
    file = KEPT / group / f"{method}.jsonl"
    done = (
        {(row["data_set"], row["trial"]) for row in map(json.loads, file.read_text().splitlines())}
        if file.exists()
        else ()
    )
    for trial in trials(group):
        if (trial.data_set, trial.name) in done:
            continue
        rows, started, ask = [], time.process_time(), None
        for question in trial.questions:
            for p in question.lives:
                row = row_of(trial, question, p)
                try:
                    ask = ask or METHODS[method](trial)
                    row |= dict(zip(("estimate", "lower", "upper"), ask(question, p), strict=True))
                except Exception as error:  # a method that gives no answer is counted, not dropped
                    row["error"] = f"{type(error).__name__}: {error}"
                rows.append(row)
        with file.open("a") as out:
            out.writelines(json.dumps(row) + "\n" for row in rows)
        print(f"{method}: {trial.data_set}, {trial.name}: {time.process_time() - started:.0f} s", file=sys.stderr)


def scored(rows: pd.DataFrame) -> pd.DataFrame:
    """Each answer in ln(life / truth). The interval score is the width plus 20 times the size of any miss."""
    with np.errstate(divide="ignore"):
        ends = np.log(rows[["estimate", "lower", "upper"]].div(rows["truth"], axis=0)).clip(-MOST, MOST)
    answered = ends["estimate"].notna()
    ends = ends.fillna({"estimate": MOST, "lower": -MOST, "upper": MOST})
    miss = np.maximum(ends["lower"], 0) + np.maximum(-ends["upper"], 0)
    width = ends["upper"] - ends["lower"]
    return rows.assign(
        level=rows["stress"].astype(str),
        answered=answered,
        held=answered & (miss == 0),
        too_high=ends["lower"] > 0,
        off=ends["estimate"].abs(),
        width=width,
        score=width + 2 / (1 - LEVEL) * miss,
    )


def figures(rows: pd.DataFrame) -> dict[str, object]:
    """With every data set weighing the same."""
    weights = 1 / rows.groupby("data_set")["truth"].transform("size")

    def median(column: str) -> str:
        return f"×{np.exp(np.quantile(rows[column], 0.5, weights=weights, method='inverted_cdf')):.2f}"

    shares = {
        name.replace("_", " "): f"{np.average(rows[name], weights=weights):.0%}"
        for name in ("answered", "held", "too_high")
    }
    score = float(np.average(rows["score"], weights=weights))
    return {
        "answers": len(rows),
        **shares,
        "median error": median("off"),
        "median width": median("width"),
        "score": score,
    }


def listed_figures(rows: pd.DataFrame) -> dict[str, object]:
    medians = {
        f"median {name}": f"×{np.exp(rows[key].median()):.2f}" for name, key in (("error", "off"), ("width", "width"))
    }
    return {"held": f"{rows['held'].sum()} of {len(rows)}", **medians}


def main() -> None:
    from common import print_table

    if len(sys.argv) < 2 or (group := sys.argv[1]) not in GROUPS:
        sys.exit(__doc__)
    (KEPT / group).mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    for method in sys.argv[2:]:
        run(group, method)
    found = {
        name: scored(pd.DataFrame(map(json.loads, file.read_text().splitlines())))
        for name in METHODS
        if (file := KEPT / group / f"{name}.jsonl").exists()
    }
    for p in (0.5, 0.1) if group == "earlier" else (0.5,):
        print_table([{f"B{100 * p:g}": name, **figures(rows[rows["p"] == p])} for name, rows in found.items()])
    medians = {name: rows[rows["p"] == 0.5].set_index(KEYS).sort_index() for name, rows in found.items()}
    by_all = pd.concat([rows["answered"] for rows in medians.values()], axis=1).fillna(False).all(axis=1)
    print_table([{"B50, if all answer": name, **figures(rows[by_all].reset_index())} for name, rows in medians.items()])
    if group == "earlier":
        print_table([{"listed trials": name, **listed_figures(rows[rows["listed"]])} for name, rows in found.items()])


if __name__ == "__main__":
    main()
