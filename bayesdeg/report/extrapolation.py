"""How far a prediction lies from what was tested: in time, in degradation and in stress."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdeg.core.draws import as_draw
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.wording import with_unit
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.profile import Schedule, Stress, describe_levels, stress_among
from bayesdeg.laws.stress_laws import ExponentialLaw
from bayesdeg.readings.measures import name_and_unit, name_of
from bayesdeg.report.comparison import life_name
from bayesdeg.results.limits import by_characteristic, levels_of
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.results.setting import heading_of

_FAR_IN_TIME = 3.0
_FAR_IN_DEGRADATION = 0.5


@dataclass(frozen=True)
class Extrapolation:
    statements: list[str]
    cautions: list[str]


def extrapolation(result: Result, life: xr.Dataset, question: Question, timed: Callable[[float], str]) -> Extrapolation:
    data, frame, model = result.data, result.data.to_frame(), result.model
    threshold, stress = question.threshold, question.stress
    length, lives = frame["time"].max(), life["estimate"].to_numpy()
    ratios = ", ".join(
        f"{life_name(p)} is {value / length:.3g} times that" if np.isfinite(value) else f"{life_name(p)} is infinite"
        for p, value in zip(life["p"].to_numpy(), lives, strict=True)
    )
    statements, cautions = [f"The test ran for {timed(length)}; {ratios}."], list[str]()
    if np.isfinite(lives[0]) and lives[0] > _FAR_IN_TIME * length:
        far = f"{life_name(life['p'].item(0))} is {lives[0] / length:.3g} times the length of the test."
        taken = "One model's interval takes the shape of the path as right that far out."
        cautions.append(Note("reach_in_time", Severity.OF_ONE_MODEL, f"{far} {taken}"))
    limits = by_characteristic(threshold)
    for name, part, draws, own in model.marginals(as_draw(result.params), data):
        if limits.get(name) is None:
            continue
        start, rows = part.typical_paths(draws, np.zeros(1), stress_among(stress, part.stress)).mean(), own.to_frame()
        ways = [(rows["value"] - start) / (level - start) for level in levels_of(limits[name])]
        progress, whose = (
            pd.concat(ways, axis=1).max(axis=1).groupby(rows["unit"]).max(),
            f" of {name_of(name)}" * bool(name),
        )
        if (past := (progress >= 1).sum()) > 0:
            statements.append(f"{past} of {len(progress)} units were read at or past the threshold{whose}.")
            continue
        statements.append(f"No unit reached the threshold{whose}; the furthest went {progress.max():.0%} of the way.")
        if progress.max() < _FAR_IN_DEGRADATION:
            unseen = "A change of mechanism on the rest of the way would not show in these data."
            cautions.append(Note("reach_in_time", Severity.OF_ONE_MODEL, f"{statements[-1]} {unseen}"))
    laws = model.laws
    history = data.stress_history(laws)
    found = stress_extrapolation(laws, history[history["time"] > 0], stress, data)
    return Extrapolation(statements + found.statements, cautions + found.cautions)


def stress_extrapolation(laws: Mapping[str, Any], history: pd.DataFrame, stress: Stress, data: Any) -> Extrapolation:
    """A stress whose law is None is measured on its own scale."""
    used, statements, cautions = Schedule.of(stress, list(laws)).stress, [], list[str]()
    for column, law in laws.items():
        name, unit = name_and_unit(heading_of(column, data))
        if isinstance(law, Factor):  # any other level has been refused
            statements.append(
                f"{column} in use ({describe_levels(pd.Series(used[column]))}) is among the tested levels."
            )
            continue
        tested, scale, law = (
            history[column],
            f" on the {law.name.replace('arrhenius', 'Arrhenius')} scale" if law else "",
            law or ExponentialLaw(),
        )
        low, high, ends = tested.min(), tested.max(), (used[column].min(), used[column].max())
        level = with_unit(f"{ends[0]:g}" + (f" to {ends[1]:g}" if ends[1] > ends[0] else ""), unit)
        in_use, top = f"The {name} in use, {level},", with_unit(f"{high:g}", unit)
        if low <= ends[0] and ends[1] <= high:
            statements.append(f"{in_use} is within the tested {low:g} to {top}.")
            continue
        g = law.transform(np.array([min(ends[0], low), low, high, max(ends[1], high)]))  # a user's g may fall
        below, span, above = np.abs(np.diff(g))
        levels = f"{low:g} to {top}" if span else f"level, {top}"
        how_far = f", by {max(below, above) / span:.2g} times that range{scale}" if span else ""
        statements.append(f"{in_use} is outside the tested {levels}{how_far}.")
        checked = " Two levels cannot check its form." if tested.nunique() == 2 else ""
        cautions.append(
            Note(
                "reach_in_stress",
                Severity.OF_ONE_MODEL,
                f"{statements[-1]} One model's interval takes the law as right there.{checked}",
            )
        )
    return Extrapolation(statements, cautions)
