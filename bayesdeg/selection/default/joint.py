"""The default analysis where a unit can fail in several ways: at either limit, in any characteristic, or at once.

No trend can follow those, so the best curves are averaged, with the allowance for a wrong shape.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import FitError, InputError
from bayesdeg.core.notes import Note, Severity, as_note
from bayesdeg.families.base.baseline import common_start
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.families.joint.model import JointModel
from bayesdeg.readings import Readings
from bayesdeg.readings.joint import JointReadings
from bayesdeg.readings.trend import CentredSeries, trend
from bayesdeg.results.composite import naming
from bayesdeg.results.limits import Limits, levels_of
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.backtest_result import SEVERAL_WAYS, Backtest
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.comparison import Comparison, maximum
from bayesdeg.selection.default.ensemble import LEAST_SHARE, MOST_MEMBERS, USUAL, Search, sound_choice
from bayesdeg.selection.varied import varied_only

_EITHER_WAY = {"linear": "k * t", "root": "k * sqrt(t)", "power": "k * t**b"}
_MOST_JOINT = 2  # each has a graph to compile
# Of the best one's weight. A parameter that explains nothing leaves a shape 1 / e of it, on a ridge that takes minutes.
_LEAST_JOINT_SHARE = 0.5


def _drifts_either_way(data: Readings) -> bool:
    """Whether the units' slopes scatter to both sides of zero."""
    series = CentredSeries(data.to_frame())
    squares, products = (np.bincount(series.which, series.time * own) for own in (series.time, series.value))
    slopes = products[squares > 0] / squares[squares > 0]
    return not data.is_destructive and len(slopes) > 2 and bool(slopes.min() < 0 < slopes.max())


def _either_way(data: Readings, laws: Mapping[str, Any], search: Search, most: int) -> Choice:
    """Curves whose rate is normal, weighted by AIC."""
    start = search.initial if isinstance(search.initial, int | float) else common_start(data.to_frame())
    varying = ["y0"] * (start is None and search.initial != "fitted") + ["k"]

    def fit(change: str) -> MLEFit:
        formula = f"{'y0' if start is None else float(start)} + {change}"
        return maximum(CurveModel(formula, varying=varying, positive=["b"] * ("b" in change), stress=laws), data)

    fits = Comparison[str, MLEFit](fit, lambda own: own.aic).enter(_EITHER_WAY).fits
    if not fits:
        raise FitError("No curve that goes either way could be fitted. Name a model in a TOML file.")
    weights = np.exp(-(scores := pd.Series({name: own.aic for name, own in fits.items()})).sub(scores.min()) / 2)
    table = pd.DataFrame({"shape": weights.index, "weight": weights / weights.sum()}).sort_values(
        "weight", ascending=False
    )
    kept = table["weight"][table["weight"] >= LEAST_SHARE * table["weight"].max()][:most]
    return Choice(
        fits[kept.index[0]].model,
        table.reset_index(drop=True),
        "Some units drift up and some down, so each has a rate of either sign. The shapes are weighted by AIC.",
        [],
        members={name: fits[name].model for name in kept.index},
        weights=(kept / kept.sum()).round(3).to_dict(),
        allowance=None if search.single else USUAL if search.allowance else Allowance(0.0, 0.0),
    )


def _of_one(data: Readings, laws: Mapping[str, Any], search: Search, question: Question) -> Choice:
    """For one characteristic. Its threshold may be two limits, or None."""
    most, frame = 1 if search.single else MOST_MEMBERS, data.to_frame()
    is_two = isinstance(question.threshold, Limits) and len(levels_of(question.threshold)) == 2
    if is_two and not (search.shapes or search.direction) and _drifts_either_way(data):
        return varied_only(data, laws, search.known, question, lambda own, _: _either_way(data, own, search, most))
    threshold = question.threshold
    if threshold is None or isinstance(threshold, Limits):
        pick = max if (search.direction or trend(frame, "fitted")) == "up" else min
        threshold = pick(frame["value"] if threshold is None else levels_of(threshold))
    curves, asked = dataclasses.replace(search, families=["curve"]), question.but(threshold=threshold)
    return varied_only(data, laws, search.known, asked, lambda own, one: sound_choice(data, own, curves, one, most))


def _joined(data: JointReadings, parts: Mapping[str, Choice]) -> Choice:
    """The likeliest combinations of the parts' own members."""
    combined = {
        names: math.prod(part.weights[name] for part, name in zip(parts.values(), names, strict=True))
        for names in itertools.product(*(part.members for part in parts.values()))
    }
    best = sorted(combined, key=combined.__getitem__, reverse=True)[:_MOST_JOINT]
    best = [names for names in best if combined[names] >= _LEAST_JOINT_SHARE * combined[best[0]]]
    members = {
        " and ".join(names): JointModel(
            {
                key: part.members[name].replace(lot_varying=[])
                for (key, part), name in zip(parts.items(), names, strict=True)
            },
            sudden="weibull" if data.deaths else None,
        )
        for names in best
    }
    cautions: list[str] = [as_note(note).of(name) for name, part in parts.items() for note in part.cautions]
    if any(model.lot_varying for part in parts.values() for model in part.members.values()):
        text = (
            "The units come in lots, which a joint model takes as alike. If they differ, the intervals are too narrow."
        )
        cautions.append(Note("lots_pooled", Severity.CAUTION, text, "Fit each characteristic alone to see."))
    tables = {name: part.table.head(4) for name, part in parts.items()}
    table = pd.concat(tables, names=["characteristic", None]).reset_index(level=0).reset_index(drop=True)
    deaths = ", and the hazard of sudden death follows them" * bool(data.deaths)
    allowances = [part.allowance for part in parts.values() if part.allowance]
    return Choice(
        next(iter(members.values())),
        table.drop(columns="typical life", errors="ignore").round(2).fillna(""),
        f"Shapes were ranked for each characteristic alone. The best are joined, with correlated effects{deaths}.",
        cautions,
        members=members,
        weights={
            name: round(combined[names] / sum(map(combined.__getitem__, best)), 3)
            for name, names in zip(members, best, strict=True)
        },
        allowance=max(allowances, key=lambda one: one.misfit, default=None),
    )


def choose_for_several(data: Any, laws: Mapping[str, Any], search: Search, question: Question) -> Choice:
    """`data` are `JointReadings`, or `Readings` whose threshold is `Limits`."""
    if search.phases > 1 or set(search.families or ()) - {"curve"}:
        raise InputError("Two limits, several characteristics and sudden deaths are fitted by curves of one phase.")
    if not isinstance(data, JointReadings):
        choice = _of_one(data, laws, search, question)
    else:
        anything = JointModel(
            dict.fromkeys(data, CurveModel(shape="linear")), sudden="weibull" if data.deaths else None
        )
        limits, parts = anything.checked_threshold(question.threshold) or {}, {}
        for name, own in data.items():
            with naming(name, "Characteristic"):
                parts[name] = _of_one(own, laws, search, question.but(threshold=limits.get(name)))
        choice = _joined(data, parts)
    return dataclasses.replace(choice, backtest=Backtest.of([], question.level, data.labels["time"], SEVERAL_WAYS))
