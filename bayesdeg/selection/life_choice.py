"""One model of failure times, for an analyst who named none.

The Weibull is the field's habit, and small tests cannot tell distributions apart. So each departure from it must earn
its place by a margin in AIC, which is the wider the more it would claim beyond the data.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.errors import BayesdegWarning, FitError, InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.wording import number
from bayesdeg.families.life.model import LifeModel
from bayesdeg.families.life.modes import MODE_KEYS, MOST_MODES
from bayesdeg.laws.profile import Schedule, Stress
from bayesdeg.readings import Lives
from bayesdeg.readings.measures import name_of
from bayesdeg.readings.parsing.options import shell_word
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.selection.choice import CLOSE, LIVES, Choice, disagreement, lives_at
from bayesdeg.selection.comparison import maximum

# The exponential is shown but never used: it is a Weibull whose shape is taken as known.
_MARGINS = {"weibull": 0.0, "lognormal": 2.0, "loglogistic": 6.0, "gamma": 6.0, "normal": 6.0, "exponential": np.inf}
_OPTION_MARGINS = {"modes": 2.0, "limited": 4.0, "spread": 6.0, "location": 8.0}
_LEAST_FAILURES = {"modes": 3, "limited": 5, "spread": 15, "location": 20}  # for modes, in one that gets a shape
_STOPPED = 0.9  # the share of the weak units that must have failed, somewhere in the test
_MOST_LEVELS = 12


@dataclass(frozen=True)
class _LifeCandidate:
    fit: MLEFit
    aic: float  # of the times alone, whatever their modes
    margin: float

    @property
    def options(self) -> str:
        return ", ".join(key for key in _OPTION_MARGINS if key in self.fit.model.to_spec()) or "none"

    @property
    def distribution(self) -> str:
        return " and ".join(dict.fromkeys(part.distribution for part in self.fit.model.parts.values()))


def _fitted(model: LifeModel, lives: Lives) -> list[_LifeCandidate]:
    """The model as a candidate, unless it has no maximum inside its range."""
    with contextlib.suppress(InputError, FitError):
        fit, spec = maximum(model, lives), model.to_spec()
        margin = _MARGINS[model.distribution] + sum(own for key, own in _OPTION_MARGINS.items() if key in spec)
        if not {"fraction", "t0"} & set(fit.on_bound):
            return [_LifeCandidate(fit, fit.aic, margin)]
    return []


def _best(candidates: list[_LifeCandidate]) -> _LifeCandidate:
    return min(candidates, key=lambda candidate: candidate.aic + candidate.margin)


def _have_stopped(fit: MLEFit) -> bool:
    """Whether some survivors have outlasted nearly all the weak units. If not, the fraction is only a guess."""
    problem = fit.model.problem(fit.data)
    hazard, at_entry = problem.hazards(fit.params)
    failed = -np.expm1(-(hazard(problem.y[:, 0]) + at_entry))[np.isinf(problem.y[:, 1])]
    return bool(failed.max(initial=0.0) > _STOPPED * fit.params["fraction"])


def _tested_stresses(model: LifeModel, lives: Lives, stress: Stress) -> Iterator[str]:
    """Those whose use lies within the test. A spread that is carried beyond it soon makes the curves cross."""
    used, tested = Schedule.of(stress, list(model.stress)).stress, lives.stresses(model.stress, model.labels)
    for column, steps in used.items():
        if len(set(steps)) == 1 and (
            column in model.labels or tested[column].min() <= steps[0] <= tested[column].max()
        ):
            yield column


def _one_mode(plain: LifeModel, lives: Lives, names: list[str]) -> list[_LifeCandidate]:
    """Each distribution, and those with a limited population or a location that do better than without."""
    found = [one for name in names for one in _fitted(plain.replace(distribution=name), lives)]
    for base in [one for one in found if one.distribution in ("weibull", "lognormal")]:
        for option in ("limited", "location"):
            if lives.failures >= _LEAST_FAILURES[option] and (option == "location" or lives.failures < len(lives)):
                tried = _fitted(plain.replace(distribution=base.distribution, **{option: True}), lives)
                found += [c for c in tried if c.aic < base.aic and (option == "location" or _have_stopped(c.fit))]
    return found


def _by_mode(plain: LifeModel, lives: Lives) -> list[_LifeCandidate]:
    """The best model of each mode, in series."""
    frame, settings = lives.to_frame(), dict[str, dict[str, Any]]()
    failures = frame.groupby("mode")["count"].sum()[list(lives.modes)]
    for mode, count in failures.items():
        own = lives.with_rows(frame.assign(upper=frame["upper"].where(frame["mode"] == mode, np.inf), mode=""))
        found = _one_mode(plain, own, ["weibull", "lognormal"]) if count >= _LEAST_FAILURES["modes"] else []
        spec = _best(found).fit.model.to_spec() if found else {"distribution": "exponential"}
        settings[str(mode)] = {key: spec[key] for key in MODE_KEYS if key in spec}
    # A pooled model says nothing of the modes, so it is credited with their shares, which it would have to estimate.
    of_shares = 2 * (len(failures) - 1) - 2 * float(failures @ np.log(failures / failures.sum()))
    return [
        _LifeCandidate(one.fit, one.aic - of_shares, one.margin)
        for one in _fitted(plain.replace(modes=settings), lives)
    ]


def _row(candidate: _LifeCandidate, first: _LifeCandidate, stress: Stress) -> dict[str, Any]:
    fit = candidate.fit
    figures = {"log_likelihood": fit.log_likelihood, "AIC": candidate.aic, "ΔAIC": candidate.aic - first.aic}
    named = {"distribution": candidate.distribution, "options": candidate.options}
    return named | figures | lives_at(fit, Question(stress=stress))


def _reason(first: _LifeCandidate, candidates: list[_LifeCandidate]) -> str:
    tried, plain = (
        f"{len(candidates)} models were fitted by maximum likelihood, and the first below is used.",
        candidates[0],
    )
    if first is plain:
        return f"{tried} None beats the {plain.distribution.title()} by enough in AIC to replace it."
    why = {
        "limited": " Failures have stopped, so only a fraction of the units is taken to be able to fail.",
        "modes": " The failure modes differ, so each has its own model; that AIC is of the times alone, like the rest.",
        "spread": " The scatter differs between the tested stresses.",
        "location": " No failure comes until some time has passed.",
    }
    gain = f"Its AIC is {plain.aic - first.aic:.1f} below that of the plain {plain.distribution.title()}."
    return f"{tried} {gain}{why.get(first.options, '')}"


def _disagreement(table: pd.DataFrame) -> list[str]:
    is_usual = (table["options"] == "none") & (table["distribution"] != "normal")
    close = table[(table["ΔAIC"] <= np.where(is_usual, CLOSE, 0.0)) & (table["distribution"] != "exponential")]
    names = (close["distribution"] + ", " + close["options"]).str.removesuffix(", none")
    return disagreement(close[list(LIVES)].set_axis(names))


def _labels_that_matter(first: _LifeCandidate, lives: Lives, stress: Stress) -> Iterator[str]:
    """A caution for each label that was not asked about, but whose levels have clearly different lives."""
    model, frame = first.fit.model, lives.to_frame()
    named = {lives.stress_column(column) for column in model.stress}
    for column in (column for column in lives.label_columns if column not in named):
        if not 1 < frame[column].nunique() <= min(_MOST_LEVELS, lives.failures / 2):
            continue
        with contextlib.suppress(InputError):
            for one in _fitted(model.replace(stress={**model.stress, column: "factor"}), lives):
                if (gain := first.fit.aic - one.aic) > CLOSE and (stress is None or isinstance(stress, Mapping)):
                    point, levels = one.fit.model.at(one.fit.params), one.fit.model.stress[column].levels
                    own = {k: point.life(0.1, stress={**(stress or {}), column: k})["estimate"].item() for k in levels}
                    yield Note(
                        "ignored_stress",
                        Severity.CAUTION,
                        f"Life depends on {column} (AIC falls by {gain:.1f}): B10 is about "
                        f"{', '.join(f'{number(life)} for {level}' for level, life in own.items())}. The answer mixes "
                        "them.",
                        f"Ask for one, as with --use {shell_word(f'{column}={levels[0]}')}.",
                    )


def _wider_elsewhere(first: _LifeCandidate, lives: Lives, columns: set[str]) -> Iterator[str]:
    for column in sorted(columns):
        with contextlib.suppress(InputError):
            for one in _fitted(first.fit.model.replace(spread=[column]), lives):
                if (gain := first.fit.aic - one.aic) > _OPTION_MARGINS["spread"]:
                    yield Note(
                        "uneven_scatter",
                        Severity.CAUTION,
                        f"The scatter of life changes with {name_of(column)} (AIC falls by {gain:.1f} if it may), "
                        "which suggests a second mechanism at some levels. The answer takes one scatter for all, "
                        "since that trend cannot safely be carried to the stress in use.",
                        f'To see it, give the model spread = ["{column}"].',
                    )


def _unchosen(plain: LifeModel, why: str) -> Choice:
    used = "The data cannot choose a distribution, so the weibull is used."
    return Choice(
        plain,
        pd.DataFrame([{"distribution": "weibull"}]),
        f"{why} {used}",
        [Note("no_maximum", Severity.CAUTION, used)],
    )


def choose_life_model(data: Lives, laws: Mapping[str, Any], stress: Stress = None) -> Choice:
    """`stress` is that in use, so that the candidates' answers can be compared too."""
    plain = LifeModel(stress=laws)
    if why := plain.problem(data).why_no_maximum():
        return _unchosen(plain, why)
    # A normal mean that is linear in a stress cannot be extrapolated.
    names = [name for name in _MARGINS if name != "normal" or len(plain.labels) == len(laws)]
    with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
        candidates = _one_mode(plain, data, names)
        if not any(np.isfinite(one.margin) for one in candidates):
            return _unchosen(plain, "No model's likelihood could be maximised.")
        base, untested = _best([one for one in candidates if one.options == "none"]), set[str]()
        if data.failures >= _LEAST_FAILURES["spread"]:
            tested = list(_tested_stresses(plain, data, stress))
            tried = (one for column in tested for one in _fitted(base.fit.model.replace(spread=[column]), data))
            candidates += [one for one in tried if one.aic < base.aic]
            untested = set(laws) - set(tested)
        if 1 < len(data.modes) <= MOST_MODES:
            candidates += _by_mode(plain, data)
        first = _best(candidates)
        others = sorted((one for one in candidates if one is not first), key=lambda one: one.aic)
        table = pd.DataFrame([_row(one, first, stress) for one in (first, *others)])
        cautions = [*_labels_that_matter(first, data, stress), *_wider_elsewhere(first, data, untested)]
    shown = table.drop(columns="options") if (table["options"] == "none").all() else table
    return Choice(first.fit.model, shown, _reason(first, candidates), [*cautions, *_disagreement(table)])
