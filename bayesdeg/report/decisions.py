"""What follows from the lives, in words: which level is better, a warranty, a replacement age and a longer test."""

from __future__ import annotations

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesdeg import plots
from bayesdeg.core.errors import FitError, InputError, ModelWarning, require_count, require_fraction
from bayesdeg.core.space import Support
from bayesdeg.core.wording import chance, number
from bayesdeg.laws.factor import Factor
from bayesdeg.laws.profile import as_stress
from bayesdeg.report.section import Section, plotted
from bayesdeg.results.from_draws.contrast import ComparedLife
from bayesdeg.results.from_draws.decisions import WHY_EARLIER
from bayesdeg.results.intervals import percentile
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.results.setting import in_words

DECISION_KEYS = ("warranty", "cost_ratio", "contrast", "against", "continue_to", "more_units")
_CLEAR = 0.95
_MOST_COMPARED = 12


@dataclass(frozen=True)
class Decision:
    """One of them as a section of the report. Its first paragraph is also printed, and `figures` go in summary.json."""

    key: str
    section: Section
    figures: Any

    @property
    def words(self) -> str:
        return self.section.paragraphs[0]

    def saying(self, words: str) -> Decision:
        return replace(self, section=replace(self.section, paragraphs=[words, *self.section.paragraphs[1:]]))


def asked_decisions(table: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a table such as `[predict]` asks for, checked as far as they can be without a fit."""
    asked = {key: table[key] for key in DECISION_KEYS if table.get(key) is not None}
    if "warranty" in asked:
        require_fraction("warranty, the share of units that may come back,", asked["warranty"])
    if "cost_ratio" in asked:
        Support.POSITIVE.check("cost_ratio", asked["cost_ratio"])
    if "continue_to" in asked:
        Support.POSITIVE.check("continue_to", asked["continue_to"])
    if "more_units" in asked:
        require_count("more_units", asked["more_units"], least=0)
    if {"continue_to", "more_units"} & {*asked}:
        asked["requirement"] = table.get("requirement")
    if "against" in asked and "contrast" not in asked:
        raise InputError("`against` is the other side of a contrast. Give `contrast` too.")
    return asked | {key: as_stress(asked[key]) for key in ("contrast", "against") if key in asked}


def _figures(found: xr.Dataset, *keys: str) -> dict[str, Any]:
    scalars = {str(name): own.item() for name, own in found.items() if not own.ndim}
    return {key: found.attrs[key] for key in (*keys, "note") if key in found.attrs} | scalars


def _notes(*found: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(one.attrs["note"] for one in found if "note" in one.attrs))


def _sureness(found: xr.Dataset) -> str:
    return "probability" if found.attrs["interval"] == "posterior" else "confidence"


def _times(ratio: float) -> str:
    return number(float(f"{ratio:.3g}"))


def _in_words(contrast: xr.Dataset) -> str:
    """With the longer life first."""
    (a, b), above = (in_words(contrast.attrs[side]) for side in "ab"), contrast["probability"].item()
    ratio, lower, upper = (contrast[key].item() for key in ("estimate", "lower", "upper"))
    if lower == 0 and upper == math.inf:
        return f"The data cannot say whether {a} or {b} lasts longer."
    if ratio < 1:
        a, b, above = b, a, 1 - above
        ratio, lower, upper = (1 / own if own else math.inf for own in (ratio, upper, lower))
    level, life = f"{100 * contrast.attrs['level']:g}%", contrast.attrs["life"]
    if contrast.attrs["interval"] == "none":
        return f"{life} for {a} is {_times(ratio)} times that for {b}, with no interval."
    if upper == math.inf:
        size = f"at least {_times(lower)} times as long (the lower end of a {level} interval with no upper end)"
        return f"{life} for {a}, against {b}, is {size}."
    size = f"{_times(ratio)} times as long ({level} interval {_times(lower)} to {_times(upper)})"
    if a[0].isdigit():  # a design may be said to last, but not a temperature
        a, b = f"A unit at {a}", f"one at {b}"
    if above >= _CLEAR:
        return f"{a} lasts longer than {b}, with {_sureness(contrast)} {chance(above)}: its {life} is {size}."
    return (
        f"{a} may last longer than {b}, but the data do not settle it: the {_sureness(contrast)} is {chance(above)}, "
        f"and its {life} is {size}."
    )


def compared(title: str, contrasts: Sequence[xr.Dataset], how: str = "") -> Decision:
    """The first contrast is put in words, and the others in a table with it."""
    rows = [_figures(one, "a", "b", "life") for one in contrasts]
    table = pd.DataFrame(rows)[["a", "b", "estimate", "lower", "upper"]]
    table[["a", "b"]] = table[["a", "b"]].map(in_words)
    table = table.set_axis(["life for", "over that for", "ratio", "lower", "upper"], axis=1)
    table["chance above 1"] = [chance(row["probability"]) for row in rows]
    draw = functools.partial(plots.contrast, list(contrasts))
    figure = plotted("The ratios of the lives", draw, (6.4, 1.1 + 0.6 * len(rows)))
    paragraphs, tables = [_in_words(contrasts[0]), *filter(None, [how])], [table] * (len(rows) > 1)
    return Decision("contrasts", Section(title, paragraphs, tables, [figure], _notes(*contrasts), is_open=True), rows)


def best_against_rest(column: str, lives: Mapping[str, Any], contrast: Callable[..., xr.Dataset]) -> Decision:
    """The level with the longest median life against each other, the nearest first. `contrast` takes two and a p."""
    best, *others = sorted(lives, key=lambda level: -percentile(lives[level], 0.5).item())
    rest = f"the next {_MOST_COMPARED}" if len(others) > _MOST_COMPARED else "each of the others"
    how = (
        f"The level with the longest median life is set against {rest}. The best of many may be so by luck, which "
        "these chances do not allow for."
    )
    contrasts = [contrast(best, other, 0.5) for other in others[:_MOST_COMPARED]]
    found = compared(f"Which {column} lasts longer", contrasts, how * (len(others) > 1))
    with contextlib.suppress(InputError):
        if (early := contrast(best, others[0], 0.1))["estimate"] < 0.95:
            return found.saying(f"{found.words} For early failures the order is reversed. {_in_words(early)}")
    return found


def _of_factor(result: Result, column: str, levels: Sequence[str], question: Question) -> Decision:
    def contrast(a: str, b: str, p: float) -> xr.Dataset:
        return result.contrast({column: a}, {column: b}, p, level=question.level, **question.of_life)

    lives = {level: ComparedLife(result, 0.5, question.under({column: level})).lives for level in levels}
    return best_against_rest(column, lives, contrast)


def _warranty(found: xr.Dataset, timed: Callable[[float], str]) -> Decision:
    share, (estimate, lower) = f"{100 * found.attrs['returns']:g}%", (found[key].item() for key in found)
    words = [f"{share} of units are expected back by {timed(estimate)}."] * ("bound" not in found.attrs)
    words = words if math.isfinite(estimate) else [f"Fewer than {share} of units are expected ever to come back."]
    if found.attrs["interval"] != "none" and math.isfinite(lower):
        sure = f"{100 * found.attrs['level']:g}% {_sureness(found)}"
        words.append(f"With {sure}, no more than {share} come back by {timed(lower)}.")
    section = Section(
        "Warranty", [" ".join(words), *[WHY_EARLIER] * (estimate < lower)], items=_notes(found), is_open=True
    )
    return Decision("warranty", section, _figures(found, "returns", "level"))


def _replacement(found: xr.Dataset, timed: Callable[[float], str]) -> Decision:
    attrs, age = found.attrs, found["estimate"].item()
    words = f"If a failure costs {attrs['cost_ratio']:g} planned replacements, "
    if math.isfinite(age):
        words += (
            f"replace each unit at an age of {timed(age)}. In the long run that costs {found['saving'].item():.0%} "
            f"less than running to failure, and {100 * attrs['failed_first']:.2g}% of units fail first."
        )
    else:
        words += "no age of replacement pays: run each unit until it fails."
    draw = functools.partial(plots.replacement_age, found)
    figures = [plotted("The cost against the age of replacement", draw, (6.4, 3.6))] if found["cost"].size else []
    section = Section("When to replace", [words], figures=figures, items=_notes(found), is_open=True)
    return Decision("replacement", section, _figures(found, "cost_ratio"))


def _going_on(result: Result, question: Question, asked: Mapping[str, Any]) -> Decision:
    title, plan = "If the test goes on", (asked.get("continue_to"), asked.get("more_units", 0))
    try:
        found = result.if_continued(*plan, requirement=asked["requirement"], level=question.level, **question.of_life)
    except (InputError, FitError) as error:  # the fit is worth keeping
        return Decision("if_continued", Section(title, [f"{title}: that cannot be worked out. {error}"]), None)
    keys = ("time", "units", "p", "width_now", "width", "requirement", "probability")
    section = Section(title, [" ".join(found._sentences())], items=list(found.notes), is_open=True)
    return Decision("if_continued", section, {key: getattr(found, key) for key in keys})


def _asked_contrast(result: Result, question: Question, asked: Mapping[str, Any]) -> xr.Dataset:
    """The contrast that was asked for; by default against the stress in use."""
    against = asked.get("against", question.stress)
    return result.contrast(asked["contrast"], against, level=question.level, **question.of_life)


def decide(
    result: Result, question: Question, asked: Mapping[str, Any], timed: Callable[[float], str]
) -> list[Decision]:
    """Those that were asked for. The levels of a factor are compared unasked, unless another contrast was."""
    found = []
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # they are among the cautions
        if "contrast" in asked:
            found.append(compared("Contrast", [_asked_contrast(result, question, asked)]))
        elif isinstance(question.stress, Mapping):
            for column, law in result.model.laws.items():
                try:
                    found += [_of_factor(result, column, law.levels or (), question)] if isinstance(law, Factor) else []
                except InputError as error:
                    found.append(not_compared(column, error))
        if "warranty" in asked:
            found.append(_warranty(result.warranty(asked["warranty"], level=question.level, **question.of_life), timed))
        if "cost_ratio" in asked:
            found.append(_replacement(result.replacement_age(asked["cost_ratio"], **question.of_life), timed))
        if "continue_to" in asked or "more_units" in asked:
            found.append(_going_on(result, question, asked))
    return found


def not_compared(column: str, error: InputError) -> Decision:
    words = f"The levels of {column} could not be compared. {error}"
    return Decision("contrasts", Section(f"Which {column} lasts longer", [words]), [])


def figures_of(decisions: Sequence[Decision]) -> dict[str, Any]:
    """For summary.json."""
    found = {one.key: one.figures for one in decisions}
    contrasts = [row for one in decisions if one.key == "contrasts" for row in one.figures]
    return found | ({"contrasts": contrasts} if contrasts else {})
