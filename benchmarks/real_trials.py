"""Real tests with part of their readings hidden, and the lives that the hidden part showed.

t* is the last inspection that 80% of a level's units reached, and the threshold is their median reading then, so the
true median life is t*. A "time" trial shows the first part of each level's test, and asks at every level. A "stress"
trial shows only the harsher levels, and asks at the mildest. All but Alloy-A need BAYESDEG_REFERENCE_DATA.

Those are the 16 "earlier" sets. The reference data also have a wider corpus, with its own rule for hiding readings, in
corpus/trials.py. Six of its sources are "aside": they had no part in the design of the default, nor in its constants.
"""

from __future__ import annotations

import functools
import importlib.util
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

SHARES = (0.4, 0.25, 0.6)
STRESS = "temp_C"
# The eight sets whose 40% trials at the middle level, and whose stress trials, make up the eleven listed trials.
LISTED = ("laser", "connector", "resistor", "OLED", "battery", "capacitors", "LED-A", "Alloy-A")
_LEAST_FOR_B10 = 10
ASIDE = ("battery_tongji", "battery_calce", "capacitor", "cutter", "fuelcell", "seed_ageing")
GROUPS = ("earlier", "corpus", "aside")


@dataclass(frozen=True)
class Question:
    stress: dict[str, float] | None
    threshold: float
    lives: dict[float, float]  # the true life, by the fraction failed
    listed: bool


@dataclass(frozen=True)
class Trial:
    data_set: str
    name: str
    shown: pd.DataFrame
    questions: list[Question]  # the first is at the middle level


def _data_sets() -> Iterator[tuple[str, str, pd.DataFrame]]:
    """The set, a series' name if the set holds several unrelated ones, and the readings."""
    alloy = pd.read_csv(Path(__file__).parent.parent / "data/alloy_a.csv")
    yield "Alloy-A", "", alloy.set_axis(["unit", "time", "value"], axis=1)
    if not (folder := os.environ.get("BAYESDEG_REFERENCE_DATA")):
        return

    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(Path(folder, "data", f"{name}.csv"))

    plain = {"laser": "gaas_laser", "connector": "connector_stress_relaxation", "resistor": "carbon_film_resistor"}
    plain |= {"OLED": "oled_luminosity", "battery": "battery_baumhofer", "gyro": "gyro_drift"}
    plain |= {"potency": "drug_potency", "polymer": "polymer_y", "antigenicity": "antigenicity"}
    for name, file in plain.items():
        yield name, "", table(file)
    wide = table("as_kept/data_combined")
    yield "capacitors", "", wide.rename(columns={wide.columns[0]: "time"}).melt("time", var_name="unit")
    led = table("led_a").query("current_mA == 30 and time >= 138")
    yield (
        "LED-A",
        "",
        led.assign(time=led["time"] - 138, value=led["value"] / led.groupby("unit")["value"].transform("first")),
    )
    yield "adhesive", "", table("adhesive_bond_b").query("censored == 0")
    yield "LFP cells", "", table("lfp_calendar").query("soc == 1")
    for name, file, by in (("LED flux", "led_flux_means", "unit"), ("coating", "coating_weathering", "group")):
        for series, rows in table(file).groupby(by):
            yield name, str(series), rows


def _question(level: pd.DataFrame, listed: bool) -> Question:
    stress = {STRESS: float(level[STRESS].iloc[0])} if STRESS in level else None
    paths = [rows.groupby("time")["value"].mean() for _, rows in level.groupby("unit")]
    if max(map(len, paths)) == 1:  # destructive: the specimens of the last inspection
        end = level["time"].max()
        return Question(
            stress, float(level.loc[level["time"] > 0.99 * end, "value"].median()), {0.5: float(end)}, listed
        )
    end = float(np.quantile([path.index[-1] for path in paths], 0.2, method="lower"))
    threshold = float(np.median([np.interp(end, path.index, path) for path in paths if path.index[-1] >= end]))
    lives = {0.5: end}
    if len(paths) >= _LEAST_FOR_B10:
        sign, crossings = np.sign(threshold - np.median([path.iloc[0] for path in paths])), []
        for path in paths:
            worst = np.maximum.accumulate(sign * path.to_numpy())
            crossings.append(np.interp(sign * threshold, worst, path.index, right=1e300))
        if (b10 := float(np.quantile(crossings, 0.1, method="median_unbiased"))) > level["time"].min():
            lives[0.1] = b10
    return Question(stress, threshold, lives, listed)


def earlier_trials() -> Iterator[Trial]:
    """Each series of a set of unrelated ones is shown at one share, in turn."""
    for index, (data_set, series, frame) in enumerate(_data_sets()):
        frame = frame.assign(unit=frame.get("unit", frame.index).astype(str)).filter(["unit", "time", "value", STRESS])
        level = frame.get(STRESS, pd.Series(0, frame.index))
        levels, listed, sizes = [rows for _, rows in frame.groupby(level)], data_set in LISTED, set()
        middle = len(levels) // 2
        for share in [SHARES[index % len(SHARES)]] if series else SHARES:
            shown = frame[frame["time"] <= share * frame["time"].groupby(level).transform("max") * (1 + 1e-9)]
            if len(shown) not in sizes and shown["time"].nunique() >= (2 if len(shown) > 20 else 4):
                sizes.add(len(shown))
                order = [middle, *(k for k in range(len(levels)) if k != middle)]
                questions = [_question(levels[k], listed and share == 0.4 and k == middle) for k in order]
                yield Trial(data_set, f"{series} first {share:.0%}".strip(), shown, questions)
        if len(levels) > 2:
            unaged = (frame["time"] == 0) & (frame.groupby("unit")["time"].transform("size") == 1)
            shown = frame[(level > level.min()) | unaged].copy()
            shown.loc[unaged, STRESS] = level[level > level.min()].min()
            yield Trial(data_set, "harsher levels", shown, [_question(levels[0], listed)])


def source_of(data_set: str) -> str:
    """Sets from one source count as one when a source is left out."""
    same = {"LFP cells": "battery_naumann_calendar", "capacitors": "capacitors (earlier)"}
    return same.get(data_set) or re.sub(r"^(creep_617|soil|battery_tongji|led_lm80).*", r"\1", data_set)


@functools.cache
def corpus_rule() -> Any:
    spec: Any = importlib.util.spec_from_file_location(
        "rule", Path(os.environ["BAYESDEG_REFERENCE_DATA"], "corpus/trials.py")
    )
    spec.loader.exec_module(rule := importlib.util.module_from_spec(spec))
    return rule


def corpus_sets(group: str, question: str | None = None) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    folder = Path(os.environ["BAYESDEG_REFERENCE_DATA"], "corpus")
    for about in json.loads((folder / "sets.json").read_text(encoding="utf-8")):
        if question in (*about["trials"], None) and about["name"].startswith(ASIDE) == (group == "aside"):
            yield pd.read_csv(folder / "sets" / f"{about['name']}.csv"), about


def trials(group: str, seeds: int = 3) -> Iterator[Trial]:
    if group == "earlier":
        yield from earlier_trials()
        return
    for frame, about in corpus_sets(group, "life"):
        for seed in range(seeds):
            for kind, shown, asked in corpus_rule().trials(frame, about, seed):
                questions = [Question(one.stress or None, one.threshold, {0.5: one.truth}, False) for one in asked]
                yield Trial(about["name"], f"{kind}, seed {seed}", shown, questions)
