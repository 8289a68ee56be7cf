"""One model for an analyst who named none: the lowest AIC among those that reproduce each level's typical path."""

from __future__ import annotations

import contextlib
import functools
import itertools
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.draws import as_draw
from bayesdeg.core.errors import BayesdegWarning, FitError, InputError
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.progress import stage
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.base.model import Model
from bayesdeg.families.phases.estimators import may_beat, rough_aic
from bayesdeg.families.phases.model import MultiPhaseModel
from bayesdeg.readings import Readings
from bayesdeg.readings.trend import shows_trend
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.results.typical_paths import path_misfit
from bayesdeg.selection import candidates
from bayesdeg.selection.choice import CLOSE, LIVES, Choice, disagreement, lives_at
from bayesdeg.selection.comparison import by_aic, quick_maximum, same_readings

_NEARLY = 1.25  # as a ratio of misfits
_LOGNORMAL_TRIES = 2  # its likelihood is an integral, and its law hardly changes which shape and noise fit best
_PHASE_FITS = {2: 4, 3: 2}
_OTHER_READINGS = (
    "They take the readings at t = 0 as given where the path models score them, so the likelihoods are of "
    "different readings; --family tries them alone."
)
_NO_THIRD_PHASE = Note(
    "fewer_phases",
    Severity.CAUTION,
    "Three phases were asked for, but these data show no third: two have a lower AIC, so the answer is from two.",
    "If you expect a third after the test's end, name the model and give that phase's parameters priors.",
)


def _row(fit: MLEFit, question: Question) -> dict[str, Any]:
    figures = {"log_likelihood": fit.log_likelihood, "AIC": fit.aic}
    return candidates.settings_of(fit.model.to_spec()) | figures | lives_at(fit, question)


def _disagreement(table: pd.DataFrame) -> list[str]:
    close = table[table["ΔAIC"] < CLOSE]
    varied = [name for name in table.columns[: table.columns.get_loc("log_likelihood")] if close[name].nunique() > 1]
    names = [", ".join(f"{name} {row[name]}" for name in varied) for _, row in close.iterrows()]
    return disagreement(close[list(LIVES)].set_axis(names))


class _Contest:
    """A comparison by AIC, in which a fit must also reproduce the typical paths."""

    def __init__(self, data: Readings, is_quick: bool = False) -> None:
        self.data, self.comparison, self.is_quick = data, by_aic(data), is_quick
        self.comparison.readings = len(data)
        self.remarks: list[str] = []
        self.cautions: list[str] = []
        self._misfit = functools.cache(lambda fit: path_misfit(fit.model, as_draw(fit.params), fit.data).ratio)

    def enter(self, models: Iterable[Model]) -> None:
        if self.is_quick:
            self.comparison.fit = functools.partial(quick_maximum, data=self.data, like=self.fits[:1])
        self.comparison.enter({model: model for model in models})

    @property
    def fits(self) -> list[MLEFit]:
        return self.comparison.ranked()

    def reproducing(self) -> list[MLEFit]:
        """The fits that the readings do not contradict; if there are none, those that come nearest."""
        least = min(map(self._misfit, self.fits), default=0)
        return [fit for fit in self.fits if self._misfit(fit) <= (1.0 if least <= 1 else _NEARLY * least)]

    def decide(self, question: Question) -> Choice:
        refusals = [error for error in self.comparison.errors.values() if isinstance(error, InputError)]
        failures = len(self.comparison.errors) - len(refusals)
        if not self.fits:
            raise refusals[-1] if refusals else FitError("No candidate converged. Name one in a TOML file.")
        fits = self.reproducing()
        rows = [_row(fits[0], question)]  # a threshold on the wrong side of the best start is the user's error
        for fit in fits[1:]:
            try:
                rows.append(_row(fit, question))
            except InputError as error:
                refusals.append(error)
        table = pd.DataFrame(rows)
        table.insert(table.columns.get_loc("AIC") + 1, "ΔAIC", table["AIC"] - table["AIC"].iloc[0])
        reason = [f"Of {len(table)} models fitted by maximum likelihood, the first below has the lowest AIC."]
        if "family" in table and len(others := table.drop_duplicates("family")[1:]):
            margins = ", and ".join(f"the best {row.family} model by {row.ΔAIC:.1f}" for row in others.itertuples())
            reason.append(f"It beats {margins}.")
            reason += [f"A margin under {CLOSE:g} settles nothing."] * bool(others["ΔAIC"].min() < CLOSE)
        if strayed := len(self.fits) - len(fits):
            reason.append(f"{strayed} more were set aside, as they miss the typical path of a stress level.")
        if refusals:
            reason.append(f"{len(refusals)} more do not suit these data.")
        if failures:
            reason.append(f"{failures} more did not converge.")
        cautions = _disagreement(table) if shows_trend(self.data.to_frame()) else []
        return Choice(fits[0].model, table, " ".join([*reason, *self.remarks]), [*self.cautions, *cautions])


def _enter_paths(
    contest: _Contest, data: Readings, starts: list[Initial], direction: str, laws: Any, threshold: float
) -> None:
    """Shape and scatter are nearly independent, so each is searched in turn, at the best of the other."""

    def best(among: list[dict[str, Any]], count: int) -> list[dict[str, Any]]:
        specs = [{"transform": "none"} | fit.model.to_spec() for fit in contest.reproducing()]
        matches = [one for spec in specs for one in among if all(one[key] in (spec[key], "auto") for key in one)]
        return [one for place, one in enumerate(matches) if one not in matches[:place]][:count] or among

    scales = candidates.time_scales(laws, shows_trend(frame := data.to_frame()))
    shapes = candidates.path_shapes(starts, scales, min(frame["value"].min(), threshold) > 0)
    scatters = candidates.path_scatters()
    contest.enter(candidates.path_candidates(shapes[: len(starts)], scatters, direction, laws))
    contest.enter(candidates.path_candidates(shapes, best(scatters, 2), direction, laws))
    for transform in ("none", "log"):  # the scale changes which scatter suits
        own = best([shape for shape in shapes if shape["transform"] == transform], 1)[:1]
        contest.enter(candidates.path_candidates(own, scatters, direction, laws))
    normal = [fit.model for fit in contest.reproducing() if fit.model.rate == "normal"][:_LOGNORMAL_TRIES]
    contest.enter(model.replace(rate="lognormal") for model in normal)


def _enter_monotone(
    contest: _Contest, kinds: list[str], scales: list[str], start: Initial, direction: str, laws: Any, resolution: Any
) -> None:
    names = " and ".join(kinds)
    try:
        step = resolution if resolution is not None else candidates.apparent_resolution(contest.data, direction)
        if step and resolution is None and contest.is_quick and candidates.hides_steps(contest.data, direction, step):
            raise InputError(f"Rounding to {step:g} hides how the steps scatter.")
        models = [m for k in kinds for m in candidates.monotone_candidates(k, scales, start, direction, laws, step)]
        own = models[0].problem(contest.data)
        if contest.fits and not same_readings(own, contest.fits[0].model.problem(contest.data)):
            raise InputError(_OTHER_READINGS)
    except InputError as error:
        if not (contest.fits or contest.comparison.errors):
            raise
        contest.remarks.append(f"The {names} models were skipped. {str(error).partition('. ')[0].rstrip('.')}.")
        return
    contest.enter(models)
    if step is not None and resolution is None:
        contest.remarks.append(f"Some readings show no change, so the {names} models take all as rounded to {step:g}.")


def _ranked_phases(data: Readings, phases: int, starts: list[Initial], direction: str, laws: Any) -> list[Model]:
    """Random change points make a fit costly. So all candidates are first ranked with each unit's changes held."""
    scales = itertools.product(*candidates.phase_scales(phases))
    models = [
        MultiPhaseModel(time_scales=own, initial=start, measurement_error=error, direction=direction, stress=laws)
        for own, start, error in itertools.product(scales, starts, (False, True))
    ]
    scores: dict[Model, float] = {}
    for model in models:
        with contextlib.suppress(InputError):
            scores[model] = rough_aic(model.problem(data))
    return sorted(scores, key=scores.__getitem__) or list(models)


def _phase_contest(data: Readings, phases: int, *settings: Any) -> _Contest:
    """A third phase that the data do not show has many modes and no answer, and takes hours to sample."""
    contest, ranked = _Contest(data), _ranked_phases(data, phases, *settings)
    if phases > 2 and (fewer := _phase_contest(data, phases - 1, *settings)).fits:
        with contextlib.suppress(InputError), stage("Looking for a third phase", _PHASE_FITS[phases]) as tried:
            best: Any = tried.counting(model.problem(data) for model in ranked[: _PHASE_FITS[phases]])
            if not any(may_beat(problem, fewer.fits[0].aic) for problem in best):
                fewer.cautions.append(_NO_THIRD_PHASE)
                return fewer
    while ranked and len(contest.fits) < _PHASE_FITS[phases]:
        contest.enter([ranked.pop(0)])
    if ranked:
        contest.remarks.append(f"{len(ranked)} more did worse in a rough fit, with each unit's changes held.")
    return contest


def choose_model(
    data: Readings,
    laws: Mapping[str, Any],
    question: Question,
    initial: Initial | None = None,
    phases: int = 1,
    families: Collection[str] | None = None,
    resolution: float | None = None,
    is_quick: bool = False,
    direction: str | None = None,
) -> Choice:
    """The `question` lets the candidates' answers be compared too.

    If it `is_quick`, each search starts from the best fit so far, and the monotone models get only the two time
    scales that suit the path models best.
    """
    if resolution is not None and not 0 < resolution < np.inf:
        raise InputError(f"--resolution must be positive, not {resolution:g}.")
    if phases not in (1, 2, 3):
        raise InputError(f"phases must be 1, 2 or 3, not {phases!r}.")
    contest, starts = _Contest(data, is_quick), candidates.starts_of(data, initial)
    direction = direction or candidates.direction_of(data, laws, question.threshold)
    with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
        if phases > 1:
            if families:
                raise InputError("--phases chooses among multi-phase models, so it takes no --family.")
            return _phase_contest(data, phases, starts, direction, laws).decide(question)
        if not families or "path" in families:
            _enter_paths(contest, data, starts, direction, laws, question.threshold)
        if kinds := [kind for kind in candidates.MONOTONE if not families or kind in families]:
            best = [fit.model.time_scale for fit in contest.reproducing() if is_quick and fit.model.transform == "none"]
            scales = list(dict.fromkeys(best))[:2] or candidates.time_scales(laws, shows_trend(data.to_frame()))
            _enter_monotone(contest, kinds, scales, starts[0], direction, laws, resolution)
        return contest.decide(question)
