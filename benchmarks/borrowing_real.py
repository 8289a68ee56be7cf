"""What earlier tests add to the default, on real products, by the corpus's rule for hiding readings.

    python benchmarks/borrowing_real.py [same] [similar] [unrelated] [--seeds N]

same       Every second unit of a set that ran to failure is the earlier test. The others are seen young, and their
           median life is asked for.
similar    One product of a family is cut short, and the others are given whole. Each life is fitted for.
unrelated  The corpus's own trials, each with a set from another source whose readings go the same way.
"""

from __future__ import annotations

import argparse
import itertools
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from backtest_real import figures, scored
from common import print_table
from real_trials import corpus_rule, corpus_sets, source_of

import bayesdeg as bd

SHORT = {"draws": 250, "chains": 2, "progress": False}  # a median life takes next to nothing from the sampler
FAMILIES = ("led_lm80_family", "creep_617", "battery_tongji")


def products(family: str) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    folder = Path(os.environ["BAYESDEG_REFERENCE_DATA"], "corpus")
    for about in json.loads((folder / "sets.json").read_text(encoding="utf-8")):
        if about["name"].startswith(family):
            frame = pd.read_csv(folder / "sets" / f"{about['name']}.csv")
            frame["value"] /= frame.groupby("unit")["value"].transform("first") if about["relative"] else 1
            for name, rows in frame.groupby(frame.get("product", pd.Series(about["name"], frame.index))):
                yield str(name), rows[["unit", "time", "value", *about["stresses"]]], about


type Trial = tuple[str, pd.DataFrame, list[Any], dict[str, pd.DataFrame]]  # its set, readings, questions, earlier tests


def similar_trials(seeds: int) -> Iterator[Trial]:
    for members in (list(products(family)) for family in FAMILIES):
        for (name, frame, about), seed in itertools.product(members, range(seeds)):
            others = {other: rows for other, rows, _ in members if other != name}
            for _, shown, asked in corpus_rule().trials(frame, about, seed):
                yield name, shown, asked, others


def unrelated_trials(seeds: int) -> Iterator[Trial]:
    sets, rng = list(corpus_sets("corpus", "life")), np.random.default_rng(0)
    for (frame, about), seed in itertools.product(sets, range(seeds)):
        strangers = [
            rows[["unit", "time", "value", *own["stresses"]]].dropna()
            for rows, own in sets
            if source_of(own["name"]) != source_of(about["name"])
            and (own["direction"] == about["direction"] or about["direction"] == "rising")
        ]
        for _, shown, asked in corpus_rule().trials(frame, about, seed):
            other = strangers[rng.integers(len(strangers))]
            if about["direction"] == "rising":  # only one source rises, so another's readings are turned over
                other = other.assign(value=other["value"].max() - other["value"])
            yield about["name"], shown, asked[:1], {"stranger": other}


def row_of(answer: bd.Answer, truth: float, **asked: Any) -> dict[str, Any]:
    life = answer.life(0.5, **asked)
    return {key: life[key].item() for key in life} | {"truth": truth, "stress": ""}


def of_others(relation: str, trials: Iterator[Trial]) -> None:
    rows = []
    for name, shown, questions, earlier in trials:
        alone = bd.fit(shown, threshold=questions[0].threshold, stress=questions[0].stress or None, **SHORT)
        for question in questions:
            asked = {"threshold": question.threshold, "stress": question.stress or None}
            informed = bd.fit(shown, earlier=earlier, **asked, **SHORT)
            about = {"data_set": name, "weight": informed.borrowing["weight"].sum()}
            for method, answer in (("none", alone), (relation, informed)):
                rows.append(row_of(answer, question.truth, **asked) | about | {"method": method})
    table = scored(pd.DataFrame(rows))
    print_table([{"earlier": method, **figures(own)} for method, own in table.groupby("method")])
    family = table["data_set"].map(source_of).str.replace("^F.$", "LEDs", regex=True)
    if relation == "similar":
        print_table([{"earlier": ", ".join(key), **figures(own)} for key, own in table.groupby([family, "method"])])
    print(f"The earlier tests' mean weight: {table['weight'].mean():.0%}")


def of_same(seeds: int) -> None:
    cells = pd.read_csv(Path(os.environ["BAYESDEG_REFERENCE_DATA"], "data/battery_baumhofer.csv"))
    battery = {"name": "battery", "stresses": [], "direction": "falling", "threshold": 1.48, "relative": False}
    rows = []
    for frame, about in [*corpus_sets("corpus", "fleet"), (cells, battery)]:
        for seed in range(seeds):
            _, shown, left = list(corpus_rule().fleet_trials(frame, about, seed))[1]
            is_done = shown["unit"].isin(np.sort(shown["unit"].unique())[::2])
            young = shown[~is_done]
            lives = young.groupby("unit").last().join(left.rename("left"), how="inner").assign(everyone=0)
            levels = [own for _, own in lives.groupby(about["stresses"] or "everyone")]
            own = max(levels, key=len)
            asked = {"threshold": about["threshold"], "stress": own[about["stresses"]].iloc[0].to_dict() or None}
            for method, earlier in (("alone", None), ("same", [shown[is_done]])):
                answer = bd.fit(young, earlier=earlier, relation="same", **asked, **SHORT)
                truth = float((own["time"] + own["left"]).median())
                rows.append(row_of(answer, truth) | {"data_set": about["name"], "method": method})
    table = scored(pd.DataFrame(rows))
    print_table([{"earlier": method, **figures(own)} for method, own in table.groupby("method")])
    print_table([{"same": name, **figures(own)} for name, own in table.query("method == 'same'").groupby("data_set")])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["same", "similar", "unrelated"])
    parser.add_argument("--seeds", type=int, default=2)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if "same" in given.methods:
        of_same(given.seeds)
    for relation, trials in (("similar", similar_trials), ("unrelated", unrelated_trials)):
        if relation in given.methods:
            of_others(relation, trials(given.seeds))


if __name__ == "__main__":
    main()
