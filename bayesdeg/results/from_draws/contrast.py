"""How many times longer life is under one stress or label than under another. See docs/decisions.md."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesdeg.core.errors import InputError, require_fraction
from bayesdeg.core.estimates import Wording, life_name, worded
from bayesdeg.core.notes import Note, Severity
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.profile import Stress, describe_stress, stress_in_words
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.from_draws.lives import attrs_of, behind_intervals, why_unbounded
from bayesdeg.results.intervals import percentile
from bayesdeg.results.protocol import Draws
from bayesdeg.results.question import Question
from bayesdeg.results.setting import heading_of

if TYPE_CHECKING:
    from bayesdeg.results.result import Result

_PAIRS = 20_000  # of the draws of two independent fits


class ComparedLife:
    """One side of a contrast: a result's life at one question, known by the stresses or labels that are its `own`."""

    def __init__(self, result: Result, p: float, question: Question, own: Stress = None) -> None:
        self.result, self.question, self.p = result, question, require_fraction("p", p)
        own = own or question.stress
        self.name, self.shared = describe_stress(own), {}
        if isinstance(own, Mapping):
            stress = question.stress if isinstance(question.stress, Mapping) else {}
            self.shared = {column: level for column, level in stress.items() if column not in own}
            own = {heading_of(column, result.data): level for column, level in own.items()}
        self.words, drawn = stress_in_words(own), behind_intervals(result, None)
        self._lifetime = drawn._lifetime(question)
        self.attrs = attrs_of(result, question, self._lifetime, is_median=self.p == 0.5)
        self.lives = self.at(drawn._draws)
        self.at_point = self.at(drawn._point) if drawn._point else None
        if np.isfinite(end := self._lifetime.schedule.end) and np.isinf(percentile(self.lives, 0.5)):
            raise InputError(
                f"Fewer than {100 * p:g}% of units fail by the end of the profile, {end:g}. Add steps, or pass "
                "repeat=True."
            )

    def at(self, draws: Draws) -> Floats:
        return self._lifetime.quantile(draws, np.array([self.p]))[0][:, 0]


def _over(lives: Floats, others: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return lives / others


def _summary(
    a: ComparedLife,
    b: ComparedLife,
    ratios: Floats,
    notes: list[Note],
    ends_of: Callable[[Floats], Callable[[float], Any]],
) -> xr.Dataset:
    """A draw in which both lives are infinite, or both zero, has no ratio."""
    known, name = ratios[~np.isnan(ratios)], life_name(a.p)
    if len(known) < len(ratios) / 2:
        raise InputError(
            f"{name} is infinite or zero on both sides in most draws, so it has no ratio. Ask for another p, or "
            "another threshold."
        )
    if (lost := 1 - len(known) / len(ratios)) >= 0.005:
        text = f"In {lost:.0%} of the draws {name} is infinite or zero on both sides. They are left out."
        notes.append(Note("endless", Severity.CAUTION, text))
    estimate = percentile(known, 0.5).item()
    if a.at_point is not None and b.at_point is not None:
        estimate = np.fmin(_over(a.at_point, b.at_point).item(), np.inf)
    end = ends_of(known)
    lower, upper = (np.asarray(end(probability)).item() for probability in a.question.tails)
    lower, upper = min(lower, estimate), max(upper, estimate)
    for side in (a, b):
        if why := why_unbounded(side.result, side.question):
            lower, upper = (lower, np.inf) if side is a else (0.0, upper)
            text = f"The life for {side.words} has only a lower bound, so the estimate and the probability mean little."
            notes.append(Note("only_a_bound", Severity.CAUTION, f"{text} {why}"))
    cautions = dict.fromkeys(side.attrs["caution"] for side in (a, b) if "caution" in side.attrs)
    attrs = {key: value for key, value in a.attrs.items() if key in ("threshold", "time_label", "interval")}
    attrs |= {"a": a.name, "b": b.name, "life": name, "level": a.question.level, "interval": a.result.interval}
    attrs |= {key: " ".join(own) for key, own in (("caution", cautions), ("note", notes)) if own}
    figures = {"estimate": estimate, "lower": lower, "upper": upper, "probability": np.mean(known > 1)}
    wording = Wording(
        f"{name} for {a.words}",
        f"times that for {b.words}",
        a.result._setting(a.question.but(stress=a.shared if a.shared == b.shared else None)),
        row=f"ratio of {name}",
        others={"probability": "The chance that it is the longer is {}."},
        cautions=tuple(dict.fromkeys(own for side in (a, b) for own in side.result._cautions_at(side.question))),
    )
    return worded(xr.Dataset(figures, attrs=attrs), wording)


def within(result: Result, p: float, first: Question, second: Question) -> xr.Dataset:
    """Both lives at the same draws, so that any doubt which they share cancels."""
    stresses, notes = (first.stress, second.stress), []
    names: list[Stress] = [None, None]
    if not result.model.stress:
        raise InputError(
            "This model has no stress or factor, so it has nothing to compare. Fit it with one, as with "
            'stress={"Design": "factor"}, or fit each label by itself with by=.'
        )
    if isinstance(one := stresses[0], Mapping) and isinstance(other := stresses[1], Mapping):
        differ = [column for column in one if one[column] != other.get(column, one[column])]
        names = [{column: own[column] for column in differ} for own in (one, other)]
        for column in (column for column in differ if isinstance(result.model.laws.get(column), Factor)):
            text = f"The levels of {column} were fitted together, and are taken to age in the same way at other paces."
            notes.append(Note("shared_shape", Severity.REMARK, text, f'If they may not, fit with by="{column}".'))
    a, b = ComparedLife(result, p, first, names[0]), ComparedLife(result, p, second, names[1])
    own = behind_intervals(result, None)

    def ends_of(ratios: Floats) -> Callable[[float], Floats]:
        return own._ends_of(ratios[:, None], lambda draws, at: _over(a.at(draws), b.at(draws))[:, None])

    return _summary(a, b, _over(a.lives, b.lives), notes, ends_of)


def between(a: ComparedLife, b: ComparedLife) -> xr.Dataset:
    """Of independent fits. Their draws are paired at random, since fits with one seed share their random numbers."""
    rng = np.random.default_rng(0)
    ratios = _over(*(rng.permutation(np.resize(side.lives, max(_PAIRS, len(a.lives)))) for side in (a, b)))
    return _summary(a, b, ratios, [], lambda known: lambda probability: percentile(known, probability))
