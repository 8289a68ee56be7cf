"""The default analysis of readings: the model of their scatter, and the trend or the allowance that goes with it."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesdeg.core.draws import as_draw
from bayesdeg.core.errors import BayesdegWarning, FitError, InputError, require_choice, require_known
from bayesdeg.core.notes import Note, Severity, with_code
from bayesdeg.core.progress import stage
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.curve.model import CurveModel
from bayesdeg.laws.knowledge import StressConstant
from bayesdeg.laws.stress_laws import ExponentialLaw
from bayesdeg.readings import Readings
from bayesdeg.readings.trend import ends_going, shows_trend, starts_going, trend
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.results.setting import in_words
from bayesdeg.results.typical_paths import path_misfit
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.backtest_result import Backtest, factor_in_words
from bayesdeg.selection.candidates import MONOTONE, direction_of
from bayesdeg.selection.choice import Choice, disagreement
from bayesdeg.selection.choose import choose_model
from bayesdeg.selection.comparison import same_readings
from bayesdeg.selection.default import knees, shapes, vouched
from bayesdeg.selection.default.screening import Candidate, Screen
from bayesdeg.selection.default.trials import backtest_of
from bayesdeg.selection.trend.stresses import is_one_slope, known_slopes
from bayesdeg.selection.trend.trend import DRAWS, Trend
from bayesdeg.selection.varied import varied_only

FAMILIES = ("path", *MONOTONE, "curve")
MOST_MEMBERS, _MOST_TRIED, LEAST_SHARE = 3, 7, 0.25  # the last is of the best candidate's weight
_FLOOR = 0.01  # of a level's change: errors that are smaller count alike
USUAL = Allowance(0.7, 0.2, later=0.1, tail=2.0)  # where there is no trend to allow for a wrong shape
_MOST_SCATTER = 0.05  # with more, means hide how a path wanders, and the curves with an allowance predict better
_PER_MISFIT, _MOST_MISFIT = 4.0, 0.3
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
    in_doubt: Collection[str] = ()  # the stresses whose law nobody named, and their heading does not settle
    shapes: Collection[str] = ()
    known: Mapping[StressConstant, Any] = dataclasses.field(default_factory=dict)  # priors of the stress laws
    draws: int = DRAWS  # of the trend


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


def _screen_of(
    data: Readings, laws: Mapping[str, Any], search: Search, question: Question
) -> tuple[Screen, Choice | None]:
    """The candidates, and how the one whose noise builds up was chosen."""
    direction = search.direction or direction_of(data, laws, question.threshold)
    has_curves = search.phases == 1 and (not search.families or "curve" in search.families)
    curves = _shapes_for(data, laws, direction)
    has_turned = has_curves and curves == shapes.TURNING
    process = None if has_turned else _process(data, laws, dataclasses.replace(search, direction=direction), question)
    found = [shapes.process_candidate(process.model)] if process else []
    if search.shapes:
        found = vouched.candidates(data, laws, search.initial, direction, search.shapes, process, has_curves)
        process = process if process and any(one.model == process.model for one in found) else None
    elif has_curves and shows_trend(data.to_frame()):
        found += shapes.curve_candidates(data, laws, search.initial, direction, curves)
    elif not found:  # with no trend there is no shape to choose
        found += shapes.curve_candidates(data, laws, search.initial, direction, ["linear"])
    screen = Screen(data, list(laws), found, direction)
    if not (usable := screen.usable):
        found[0].model.fit_mle(data)  # it says what is wrong with the data
        raise FitError(_NONE)
    if len(usable) > 1 and process and not (search.families or search.shapes) and len(data.units) > 2:
        least_error = min(map(screen.error, usable)) ** 2
        if knees.shows_knee(max(screen.levels, key=lambda level: np.ptp(level.means)), least_error):
            why_not = knees.why_not_two_phases(data)
            screen.cautions = [*knees.seen_at_one_level(screen, question.stress), *why_not]
            screen.candidates = found + [knees.two_phases(search.initial, direction, laws)] * (not why_not)
    return screen, process


def _is_faithful(fit: MLEFit, candidate: Candidate, screen: Screen) -> bool:
    """Whether it follows the levels' mean paths nearly as well as the fit that earned the candidate its weight.

    The units' own effects can soak up the differences between levels, and so lose the acceleration.
    """
    if not fit.model.stress:
        return True
    point = as_draw(fit.params)
    ratio, more = _WORSE
    is_near = screen.misfit((fit.model, point)) <= ratio * screen.error(candidate) + more
    return bool(is_near) and path_misfit(fit.model, point, fit.data).ratio <= 1


def _is_contradicted(fit: MLEFit, question: Question) -> bool:
    return bool(with_code(fit._objections(question), "wrong_way", "crossings"))


def _scores_better(one: MLEFit, other: MLEFit) -> bool:
    return one.aic < other.aic and same_readings(*(fit.model.problem(fit.data) for fit in (one, other)))


def _ranking(screen: Screen, question: Question) -> pd.DataFrame:
    """The usable candidates, the best first. A weight falls with the error, the parameters and levelling off."""
    usable = screen.usable
    errors = np.array([screen.error(one) for one in usable])
    lives = np.array([screen.typical_life(one, question.threshold, question.stress) for one in usable])
    costs = 3 * np.log(errors**2 + errors.min() ** 2 + _FLOOR**2) + [one.size + 2 * one.levels_off for one in usable]
    costs += 2 * np.isinf(lives) + 20 * (lives == 0)  # one that starts past the threshold would have all units failed
    table = {"shape": [one.name for one in usable], "misfit, %": 100 * errors, "typical life": lives}
    return pd.DataFrame(table | {"weight": softmax(-costs)}).sort_values("weight", ascending=False, kind="stable")


def _members(
    screen: Screen, ranking: pd.DataFrame, search: Search, question: Question, most: int
) -> dict[str, tuple[MLEFit, float]]:
    """Up to `most` of the best candidates, by name, each with its fit to the readings and its weight.

    A member must reproduce each level's typical path and pass the last check, unless the best few all fail to.
    """
    usable, weights = screen.usable, ranking["weight"]
    fits = functools.cache(lambda k: shapes.with_scatter(usable[k], screen, search.initial, question.threshold))

    @functools.cache
    def sound(k: int) -> MLEFit | None:
        faithful = (one for one in fits(k) if _is_faithful(one, usable[k], screen))
        return next((one for one in faithful if not _is_contradicted(one, question)), None)

    first = next((k for k in weights.index[:_MOST_TRIED] if sound(k)), None)
    fit: Any = sound if first is not None else lambda k: next(iter(fits(k)), None)
    if first is None and (first := next((k for k in weights.index if fits(k)), None)) is None:
        raise FitError(_NONE)
    close = (k for k in weights.loc[first:].index if weights[k] >= LEAST_SHARE * weights[first] and fit(k))
    chosen = {k: weights[k] + 1e-300 for k in itertools.islice(close, most)}
    # A model whose noise builds up along the path may give the better account of the scatter.
    for k in (k for k in weights.index if not usable[k].on_means and k not in chosen):
        if 0 < ranking["typical life"][k] < np.inf and fit(k) and _scores_better(fit(k), fit(first)):
            chosen = {k if own == first else own: weight for own, weight in chosen.items()}
            break
    return {usable[k].name: (fit(k), round(weight / sum(chosen.values()), 3)) for k, weight in chosen.items()}


def _disagreement(table: pd.DataFrame) -> list[str]:
    lives = table[table["weight"] > table["weight"].max() / 3].set_index("shape")[["typical life"]]
    cure = "Choose on physical grounds, or let the default allow for other shapes."
    return disagreement(lives.set_axis(["it"], axis=1), "Shapes that do about as well", cure)


def _scatter_of_specimens(data: Readings, laws: Mapping[str, Any]) -> float:
    """The sd of those that were aged alike, as a share of the range of their means. It is NaN if none were."""
    cells = data.to_frame().groupby(["time", *map(data.stress_column, laws)])["value"]
    return float(np.sqrt(cells.var().mean()) / (np.ptp(cells.mean()) or 1.0))


def why_no_trend(data: Readings, laws: Mapping[str, Any], phases: int = 1) -> str:
    """Why the trend cannot serve these data, if it cannot."""
    reasons = {
        "the readings show no trend": not shows_trend(data.to_frame()),
        "phases were asked for": phases > 1,
        "the specimens scatter widely": data.is_destructive and _scatter_of_specimens(data, laws) > _MOST_SCATTER,
        "some readings are censored": data.censoring.any(),
        "the units come in lots": len(set(data.lots.values())) > 1,
        "a stress law has more to it than a slope": not is_one_slope(laws),
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _backtest_cautions(backtest: Backtest) -> list[str]:
    table = backtest.table
    if not len(hopeful := table[table["lower"] > table["actual"]]):
        return []
    worst = hopeful.loc[hopeful["ratio"].idxmax()]
    where = "" if worst["level"] == "all units" else f" at {in_words(worst['level'])}"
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


def sound_choice(data: Readings, laws: Mapping[str, Any], search: Search, question: Question, most: int) -> Choice:
    choice, leader = _choice(data, laws, search, question, most)
    for remedy in _remedies(search, leader.model.direction) if _is_contradicted(leader, question) else ():
        with contextlib.suppress(InputError, FitError):
            other, own = _choice(data, laws, remedy, question, most)
            own.model.at(own.params)._lifetime(question)  # it refuses a threshold on the wrong side
            if not _is_contradicted(own, question):
                return other
    return choice


def choose_average(data: Readings, laws: Mapping[str, Any], search: Search, question: Question) -> Choice:
    """The `question` settles no weight, but only which models stand for the rest."""
    require_known("family", search.families or (), FAMILIES)
    if search.direction is not None:
        require_choice("direction", search.direction, _OTHER_WAY)
    if search.shapes and search.phases > 1:
        raise InputError("shapes names curves of one phase, so it takes no phases.")
    why = "the shape was given" if search.shapes else why_no_trend(data, laws, search.phases)
    trend, is_wanted = None, search.allowance and not search.single and not why
    if is_wanted or (search.in_doubt and is_one_slope(laws)):
        with contextlib.suppress(InputError, FitError):  # the models say better what is wrong with the data
            found = _trend_of(data, laws, search.direction or direction_of(data, laws, question.threshold), search)
            laws = {**laws, **{one: ExponentialLaw() for one in found.terms.in_doubt if found.prefers_exponential(one)}}
            trend = found if is_wanted else None
    most = 1 if search.single or trend else MOST_MEMBERS
    choice = varied_only(
        data, laws, search.known, question, lambda own, asked: sound_choice(data, own, search, asked, most)
    )
    if trend:
        is_turned = choice.model.direction != trend.direction
        return _with_trend(
            choice, _trend_of(data, laws, choice.model.direction, search) if is_turned else trend, data, question
        )
    why = why or ("no trend could be fitted" if is_wanted else "no allowance was asked for")
    return dataclasses.replace(choice, backtest=Backtest.of([], question.level, data.labels["time"], why))


def resolved_laws(laws: Mapping[str, Any], data: Readings) -> dict[str, Any]:
    rows = data.stress_history(list(laws))
    return {name: law.for_heading(data.stress_column(name)).resolved(name, rows[name]) for name, law in laws.items()}


def _trend_of(data: Readings, laws: Mapping[str, Any], direction: str, search: Search) -> Trend:
    start = np.nan if search.initial is None or isinstance(search.initial, str) else float(search.initial)
    with stage("the trend"):
        given: dict[str, Any] = {"count": search.draws, "start": start, "known": known_slopes(search.known)}
        return Trend.fit(data, resolved_laws(laws, data), direction, search.in_doubt, **given)


def _with_trend(choice: Choice, trend: Trend, data: Readings, question: Question) -> Choice:
    with stage("backtests"):
        backtest = backtest_of(trend, data, question.level)
    reason = (
        f"The median unit's path is an average of {len(trend.chances)} curves, each weighted by its probability given "
        "the levels' median paths; a typical life is that if the curve holds beyond the data. How units scatter about "
        f"that path is taken from “{next(iter(choice.members))}”."
    )
    for name in trend.terms.in_doubt:
        reason += f" For {name}, the trend weighs the power law against the exponential one"
        reason += ", which the data favour." if trend.prefers_exponential(name) else "."
    return dataclasses.replace(
        choice,
        reason=reason,
        cautions=[*_backtest_cautions(backtest), *with_code(choice.cautions, "knee_at_one_level", "phases_not_tried")],
        shapes=trend.table(question.threshold, question.stress),
        of_processes=choice.reason if choice.shapes is None else choice.of_processes,
        allowance=Allowance(0.0, 0.0),
        trend=trend,
        backtest=backtest,
    )


def _choice(
    data: Readings, laws: Mapping[str, Any], search: Search, question: Question, most: int
) -> tuple[Choice, MLEFit]:
    """With the fit of the member that has the most weight."""
    with warnings.catch_warnings(action="ignore", category=BayesdegWarning), np.errstate(all="ignore"):
        screen, process = _screen_of(data, laws, search, question)
        ranking = _ranking(screen, question)
        members = _members(screen, ranking, search, question, most)
    (name, (heaviest, _)), table = next(iter(members.items())), ranking.reset_index(drop=True)
    used = f"The answer averages {len(members)} of them." if len(members) > 1 else f"The answer uses {name}."
    reason = (
        f"{len(table)} shapes were fitted to the levels' mean paths. Their errors, as a share of the change, and their "
        f"numbers of parameters give each its weight. {used}"
    )
    is_alone, is_process = len(screen.candidates) == 1, not isinstance(heaviest.model, CurveModel)
    cautions = (process.cautions if process and is_process else []) or _disagreement(table)
    misfit = min(float(table["weight"] @ table["misfit, %"]) / 100, _MOST_MISFIT) * shows_trend(data.to_frame())
    allowance, objections = USUAL, list[Note]()
    if search.shapes:
        with warnings.catch_warnings(action="ignore", category=BayesdegWarning), np.errstate(all="ignore"):
            misfit, objections = vouched.objection(screen, laws, search.initial, heaviest.model.direction)
        allowance = dataclasses.replace(allowance, shape=0.0)
    if search.known and {*laws} <= {constant.column for constant in search.known}:  # the priors hold all that doubt
        allowance = dataclasses.replace(allowance, stress=0.0)
    allowance = dataclasses.replace(allowance, misfit=round(_PER_MISFIT * min(misfit, _MOST_MISFIT), 3))
    return Choice(
        heaviest.model,
        process.table if process else table,
        process.reason if is_alone and process else reason,
        [*objections, *screen.cautions, *(cautions if search.single else with_code(cautions, "fewer_phases"))],
        shapes=None if is_alone else table,
        of_processes=process.reason if process and not is_alone else "",
        members={name: fit.model for name, (fit, _) in members.items()},
        weights={name: weight for name, (_, weight) in members.items()},
        allowance=None if search.single else allowance if search.allowance else Allowance(0.0, 0.0),
    ), heaviest
