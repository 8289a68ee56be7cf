"""The default analysis of readings: which models are averaged, in what shares, and with what allowance."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import as_draw
from bayesdeg.core.errors import BayesdegWarning, FitError, InputError, require_choice, require_known
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.families.base.baseline import Initial
from bayesdeg.numerics.jit import Floats
from bayesdeg.readings import Readings
from bayesdeg.readings.trend import ends_going, shows_trend, starts_going, trend
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.results.typical_paths import path_misfit
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.backtest_result import Backtest, factor_in_words
from bayesdeg.selection.candidates import MONOTONE, direction_of
from bayesdeg.selection.choice import Choice, disagreement
from bayesdeg.selection.choose import choose_model
from bayesdeg.selection.comparison import same_readings
from bayesdeg.selection.default import shapes
from bayesdeg.selection.default.hidden import WHOLE
from bayesdeg.selection.default.screening import Candidate, Screen
from bayesdeg.selection.default.trials import allowance_after, backtest_of, trials_of
from bayesdeg.selection.default.weighing import MOST_MEMBERS, Constants, distances, representatives

FAMILIES = ("path", *MONOTONE, "curve")
_ALIKE = 0.25  # in ln life
_WORSE = (1.5, 0.03)  # a member's misfit may be so many times its candidate's, and this much more
_OTHER_WAY = {"up": "down", "down": "up"}
_NONE = "No candidate could be fitted. Name a model in a TOML file."


@dataclasses.dataclass(frozen=True, kw_only=True)
class Search:
    """What narrows the choice of model; `bd.fit` explains each."""

    laws: Mapping[str, Any] | None = None
    initial: Initial | None = None
    direction: str | None = None
    families: Collection[str] | None = None
    phases: int = 1
    resolution: float | None = None
    single: bool = False
    allowance: bool = True
    constants: Constants = dataclasses.field(default_factory=Constants)


def _process(data: Readings, laws: Any, search: Search, question: Question) -> Choice | None:
    """The best model whose noise builds up along the path, unless the data or the user rule them all out."""
    families = [family for family in search.families or () if family != "curve"]
    is_asked = bool(families) or search.phases > 1
    needs_curve = data.is_destructive or data.censoring.any() or len(set(data.lots.values())) > 1
    if not is_asked and (search.families or needs_curve):
        return None
    narrowed = search.initial, search.phases, families, search.resolution
    try:
        return choose_model(data, laws, question, *narrowed, not (is_asked or search.single), search.direction)
    except FitError:
        if is_asked:
            raise
        return None


def _shapes_for(data: Readings, laws: Mapping[str, Any], direction: str) -> tuple[str, ...]:
    """Those that must turn are tried only if the readings start the wrong way, and alone if that way prevails."""
    frame, columns = data.to_frame(), [data.stress_column(name) for name in laws]
    has_gone_back = trend(frame, "fitted") != direction
    if has_gone_back and ends_going(frame, direction, columns):
        return shapes.TURNING
    return shapes.ANY_WAY if starts_going(frame, _OTHER_WAY[direction], columns) else shapes.ONE_WAY


def screen_of(
    data: Readings, laws: Mapping[str, Any], search: Search, question: Question
) -> tuple[Screen, Choice | None]:
    """The candidates, and how the one whose noise builds up was chosen."""
    direction = search.direction or direction_of(data, laws, question.threshold)
    has_curves = search.phases == 1 and (not search.families or "curve" in search.families)
    curves = _shapes_for(data, laws, direction)
    has_turned = has_curves and curves == shapes.TURNING
    process = None if has_turned else _process(data, laws, dataclasses.replace(search, direction=direction), question)
    found = [shapes.process_candidate(process.model)] if process else []
    if has_curves and shows_trend(data.to_frame()):
        found += shapes.curve_candidates(data, laws, search.initial, direction, curves)
    elif not found:  # with no trend there is no shape to choose
        found += shapes.curve_candidates(data, laws, search.initial, direction, ["linear"])
    screen = Screen(data, list(laws), found, direction)
    if not (usable := screen.usable(WHOLE)):
        found[0].model.fit_mle(data)  # it says what is wrong with the data
        raise FitError(_NONE)
    if len(usable) > 1 and process and not search.families and len(data.units) > 2:
        least_error = min(screen.error(candidate, WHOLE, WHOLE) for candidate in usable)
        if shapes.shows_knee(max(screen.levels, key=lambda level: np.ptp(level.means)), least_error):
            screen.candidates = [*found, shapes.two_phases(search.initial, direction, laws)]
    return screen, process


def _is_faithful(fit: MLEFit, candidate: Candidate, screen: Screen) -> bool:
    """Whether it follows the levels' mean paths nearly as well as the fit that earned the candidate its weight.

    The units' own effects can soak up the differences between levels, and so lose the acceleration.
    """
    if not fit.model.stress:
        return True
    point = as_draw(fit.params)
    ratio, more = _WORSE
    is_near = screen.misfit((fit.model, point)) <= ratio * np.sqrt(screen.error(candidate, WHOLE, WHOLE)) + more
    return bool(is_near) and path_misfit(fit.model, point, fit.data).ratio <= 1


def _is_contradicted(fit: MLEFit, question: Question) -> bool:
    return bool(with_code(fit._objections(question), "wrong_way", "crossings"))


def _scores_better(one: MLEFit, other: MLEFit) -> bool:
    return one.aic < other.aic and same_readings(*(fit.model.problem(fit.data) for fit in (one, other)))


def _members(
    screen: Screen, weights: Floats, lives: Floats, search: Search, question: Question
) -> dict[int, tuple[MLEFit, float]]:
    """By place among the usable candidates: its fit to the readings, and the weight of all that it stands for.

    A member must reproduce each level's typical path and pass the last check, unless the heaviest few all fail to.
    """
    usable, apart = screen.usable(WHOLE), distances(np.column_stack([lives, screen.scores(WHOLE).further]))
    fits = functools.cache(lambda k: shapes.with_scatter(usable[k], screen, search.initial, question.threshold))

    @functools.cache
    def sound(k: int) -> MLEFit | None:
        faithful = (one for one in fits(k) if _is_faithful(one, usable[k], screen))
        return next((one for one in faithful if not _is_contradicted(one, question)), None)

    fit: Any = sound
    # A candidate that starts past the threshold would have every new unit failed.
    allowed, refused = (
        np.flatnonzero(np.isfinite(np.minimum(lives, 0))).tolist() or list(range(len(usable))),
        list[int](),
    )
    while True:
        if not allowed or len(refused) > 2 * MOST_MEMBERS:
            if not (allowed := [k for k in (*allowed, *refused) if k not in refused or fits(k)]):
                raise FitError(_NONE)
            refused, fit = [], lambda k: next(iter(fits(k)), None)
        kept = weights * np.isin(np.arange(len(usable)), allowed)
        chosen, nearest = representatives(kept / kept.sum(), apart, allowed)
        if search.single:
            chosen, nearest = [int(kept.argmax())], 0 * nearest
        if not (failed := [k for k in chosen if not fit(k)]):
            break
        allowed, refused = [k for k in allowed if k not in failed], refused + failed
    # Of models that give one life, the better account of the scatter gives the better interval.
    for k in (k for k in allowed if not usable[k].on_means and k not in chosen):
        rival = chosen[nearest[k]]
        if apart[k, rival] < _ALIKE and fit(k) and _scores_better(fit(k), fit(rival)):
            chosen[nearest[k]] = k
    shares = np.bincount(nearest, kept, len(chosen)) / kept.sum()
    return {chosen[place]: (fit(chosen[place]), float(shares[place])) for place in np.argsort(-shares, kind="stable")}


def _disagreement(table: pd.DataFrame) -> list[str]:
    lives = table[table["merit"] > table["merit"].max() / 3].set_index("shape")[["typical life"]]
    cure = "Choose on physical grounds, or let the models be averaged."
    return disagreement(lives.set_axis(["it"], axis=1), "Shapes that do about as well", cure)


def _backtest_cautions(backtest: Backtest) -> list[str]:
    table = backtest.table
    if not len(hopeful := table[table["lower"] > table["actual"]]):
        return []
    worst = hopeful.loc[hopeful["ratio"].idxmax()]
    where = "" if worst["level"] == "all units" else f" at {worst['level']}"
    text = (
        f"Shown {worst['shown']} of this test, the method overstated the life{where} by a factor of "
        f"{factor_in_words(worst['ratio'])}. Ageing may speed up again beyond the data."
    )
    return [Note("backtest", Severity.CAUTION, text, "Rely on the lower bound, and test on.")]


def _remedies(search: Search, direction: str) -> Iterator[Search]:
    """What to try if the readings contradict the first choice. What the user has settled stays."""
    if search.initial is None:
        yield dataclasses.replace(search, initial="fitted", direction=direction)
    if search.direction is None:
        yield dataclasses.replace(search, direction=_OTHER_WAY[direction])


def choose_average(data: Readings, laws: Mapping[str, Any], search: Search, question: Question) -> Choice:
    """The `question` settles no weight, but only which models stand for the rest."""
    require_known("family", search.families or (), FAMILIES)
    if search.direction is not None:
        require_choice("direction", search.direction, _OTHER_WAY)
    choice, leader = _choice(data, laws, search, question)
    for remedy in _remedies(search, leader.model.direction) if _is_contradicted(leader, question) else ():
        with contextlib.suppress(InputError, FitError):
            other, own = _choice(data, laws, remedy, question)
            own.model.at(own.params)._lifetime(question)  # it refuses a threshold on the wrong side
            if not _is_contradicted(own, question):
                return other
    return choice


def _choice(data: Readings, laws: Mapping[str, Any], search: Search, question: Question) -> tuple[Choice, MLEFit]:
    """With the fit of the member that has the most weight."""
    with warnings.catch_warnings(action="ignore", category=BayesdegWarning), np.errstate(all="ignore"):
        screen, process = screen_of(data, laws, search, question)
        usable, scores = screen.usable(WHOLE), screen.scores(WHOLE)
        weights = scores.weights(search.constants)
        lives = screen.log_lives(usable, WHOLE, question.threshold, question.stress)
        members = _members(screen, weights, lives, search, question)
        trials = list(trials_of(screen))
    backtest, errors = (
        backtest_of(trials, search.constants, question.level, data.labels["time"]),
        np.sqrt(scores.errors),
    )
    shares = {usable[place].name: round(share, 3) for place, (_, share) in members.items()}
    table = pd.DataFrame(
        {
            "shape": [candidate.name for candidate in usable],
            "misfit, %": 100 * errors[:, 0],
            "backtest error, %": 100 * pd.DataFrame(errors[:, 1:]).mean(axis=1),
            "typical life": np.exp(lives),
            "merit": weights,
            "weight": [shares.get(candidate.name, 0.0) for candidate in usable],
        }
    ).sort_values("merit", ascending=False, kind="stable", ignore_index=True)
    leader, is_alone = usable[next(iter(members))], len(screen.candidates) == 1
    used = (
        f"The answer averages {len(members)} of them, each weighted by the merit of all that give about its life."
        if len(members) > 1
        else f"The answer uses {leader.name}"
        + (", the best." if search.single else ", since they give about one life.")
    )
    reason = (
        f"{len(usable)} shapes were fitted to the whole test, and again with part of it hidden. Their errors, as a "
        f"share of the mean path's change, give each its merit. {used}"
    )
    cautions = (process.cautions if process and not leader.on_means else []) or _disagreement(table)
    misfit = scores.misfit(search.constants) * shows_trend(data.to_frame())  # with no change there is none to miss
    allowance = allowance_after(trials, misfit, search.constants) if search.allowance else Allowance(0.0, 0.0)
    heaviest = next(iter(members.values()))[0]
    return Choice(
        heaviest.model,
        process.table if process else table,
        process.reason if is_alone and process else reason,
        cautions
        if search.single
        else with_code(cautions, "fewer_phases") + _backtest_cautions(backtest) * search.allowance,
        shapes=None if is_alone else table,
        of_processes=process.reason if process and not is_alone else "",
        members={usable[place].name: fit.model for place, (fit, _) in members.items()},
        weights=shares,
        allowance=None if search.single else allowance,
        backtest=backtest,
    ), heaviest
