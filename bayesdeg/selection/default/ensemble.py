"""The default analysis of readings: which models are averaged, in what shares, and with what allowance."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import BayesdegWarning, FitError, require_choice
from bayesdeg.core.notes import Note
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.base.model import Model
from bayesdeg.laws.profile import Profile, Stress
from bayesdeg.readings import Readings
from bayesdeg.readings.trend import shows_trend
from bayesdeg.results.typical_paths import path_misfit
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.backtest_result import Backtest
from bayesdeg.selection.candidates import MONOTONE, starts_and_direction
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.choose import choose_model
from bayesdeg.selection.default import shapes
from bayesdeg.selection.default.screening import Candidate, Part, Screen, mean_path
from bayesdeg.selection.default.weighing import own_backtest, weigh

FAMILIES = ("path", *MONOTONE, "curve")
_MOST_MEMBERS = 4
_LEAST_WEIGHT = 0.2  # of the heaviest candidate's


@dataclasses.dataclass(frozen=True, kw_only=True)
class Search:
    """What narrows the choice of model; `bd.fit` explains each."""

    laws: Mapping[str, Any] | None = None
    initial: Initial | None = None
    families: Collection[str] | None = None
    phases: int = 1
    resolution: float | None = None
    single: bool = False
    allowance: bool = True


def _process(data: Readings, laws: Any, search: Search, question: Mapping[str, Any]) -> Choice | None:
    """The best model whose noise builds up along the path, unless the data or the user rule them all out."""
    families = [family for family in search.families or () if family != "curve"]
    is_asked = bool(families) or search.phases > 1
    needs_curve = data.is_destructive or data.censoring.any() or len(set(data.lots.values())) > 1
    if not is_asked and (search.families or needs_curve):
        return None
    try:
        return choose_model(data, laws, search.initial, search.phases, families, search.resolution, **question)
    except FitError:
        if is_asked:
            raise
        return None


def _screen(data: Readings, laws: Any, search: Search, process: Choice | None, threshold: float) -> Screen:
    direction = starts_and_direction(data, search.initial, threshold)[1]
    found = [shapes.process_candidate(process.model)] if process else []
    has_curves = search.phases == 1 and (not search.families or "curve" in search.families)
    if has_curves and shows_trend(data.to_frame()):
        found += shapes.curve_candidates(data, laws, search.initial, direction)
    elif not found:  # with no trend there is no shape to choose
        found += shapes.curve_candidates(data, laws, search.initial, direction, ["linear"])
    screen = Screen(data, list(laws), found)
    may_have_knee = has_curves and process and not laws and not search.families and len(data.units) > 2
    if (
        may_have_knee
        and len(errors := screen.errors(Part())) > 1
        and shapes.shows_knee(screen.levels[0], errors.iloc[:, 0].min())
    ):
        screen.candidates = [*found, shapes.two_phases(search.initial, direction)]
    return screen


def _life(screen: Screen, candidate: Candidate, threshold: float, stress: Stress) -> float:
    """When its typical path reaches the threshold."""
    fit: Any = screen.fit(candidate, Part())
    times = max(level.end for level in screen.levels) * np.geomspace(1e-4, 1e10, 1000)
    path = mean_path(fit, times, stress.repeated() if isinstance(stress, Profile) else stress)
    past = np.nan_to_num(np.sign(threshold - screen.start) * (path - threshold), nan=1e300).clip(max=1e300)
    return float(np.interp(0.0, np.maximum.accumulate(past), times, right=np.inf))


def _members(screen: Screen, weights: pd.Series, search: Search, threshold: float) -> dict[Candidate, Model]:
    """The heaviest candidates that can be fitted to the readings, and that reproduce each level's typical path."""
    kept: dict[Candidate, Model] = {}
    contradicted: dict[Candidate, Model] = {}
    for candidate, weight in weights.items():
        is_light = kept and weight < _LEAST_WEIGHT * weights[next(iter(kept))]
        if is_light or len(kept) == (1 if search.single else _MOST_MEMBERS) or len(contradicted) == _MOST_MEMBERS:
            break
        if fit := shapes.with_scatter(candidate, screen.data, search.initial, threshold):
            point = {name: np.array([value]) for name, value in fit.params.items()}
            is_fine = not fit.model.stress or path_misfit(fit.model, point, screen.data).ratio <= 1
            (kept if is_fine else contradicted)[candidate] = fit.model
    return kept or dict(list(contradicted.items())[: 1 if search.single else None])


def _backtest_cautions(backtest: Backtest) -> list[str]:
    table = backtest.table
    if not len(hopeful := table[table["lower"] > table["actual"]]):
        return []
    worst = hopeful.loc[hopeful["ratio"].idxmax()]
    where = "" if worst["level"] == "all units" else f" at {worst['level']}"
    text = (
        f"Shown {worst['shown']} of this test, the method gave a life{where} {worst['ratio']:.2g} times as long as the "
        "rest of it showed. The interval is widened for that, but ageing may speed up again. Rely on the lower bound, "
        "and test on."
    )
    return [Note("backtest", text)]


def choose_average(data: Readings, laws: Mapping[str, Any], search: Search, level: float, **question: Any) -> Choice:
    """`question` is the threshold and the stress. They settle no weight, but the candidates' answers are shown."""
    for family in search.families or ():
        require_choice("family", family, FAMILIES)
    threshold = question["threshold"]
    with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
        process = _process(data, laws, search, question)
        screen = _screen(data, laws, search, process, threshold)
        weights = weigh(screen, Part())
        if not (members := _members(screen, weights, search, threshold)):
            screen.candidates[0].model.fit_mle(data)  # it says what is wrong with the data
            raise FitError("No candidate could be fitted. Name a model in a TOML file.")
        backtest, allowance = own_backtest(screen, level)
        errors = np.sqrt(screen.errors(Part()).loc[weights.index])
        lives = [_life(screen, candidate, threshold, question["stress"]) for candidate in weights.index]
    shares = (weights[list(members)] / weights[list(members)].sum()).round(3)
    table = pd.DataFrame(
        {
            "shape": [candidate.name for candidate in weights.index],
            "misfit, %": 100 * errors.iloc[:, 0].to_numpy(),
            "backtest error, %": 100 * errors.iloc[:, 1:].mean(axis=1).to_numpy(),
            "typical life": lives,
            "weight": shares.reindex(weights.index, fill_value=0.0).to_numpy(),
        }
    )
    (leader, model), *others = members.items()
    reason = (
        f"{len(weights)} shapes were fitted to the whole test, and again with part of it hidden. The errors below are "
        "those of the mean path, as a share of its change. "
        + (
            f"The best, {leader.name}, is used."
            if not others
            else f"The answer averages the {len(members)} that did best."
        )
    )
    if len(screen.candidates) == 1 and process:
        reason = process.reason
    return Choice(
        model,
        process.table if process else table,
        reason,
        _backtest_cautions(backtest) * (not search.single and search.allowance)
        + (process.cautions if process and search.single and not leader.on_means else []),
        shapes=table if len(screen.candidates) > 1 else None,
        of_processes=process.reason if process and len(screen.candidates) > 1 else "",
        members={candidate.name: own for candidate, own in members.items()},
        weights={candidate.name: float(share) for candidate, share in shares.items()},
        allowance=None if search.single else allowance if search.allowance else Allowance(0.0, 0.0),
        backtest=backtest,
    )
