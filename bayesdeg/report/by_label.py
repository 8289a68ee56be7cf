"""The table and the page of answers by label."""

from __future__ import annotations

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdeg.core.errors import FitError, InputError, ModelWarning
from bayesdeg.core.estimates import rounded
from bayesdeg.core.notes import with_code
from bayesdeg.core.wording import number, sentence
from bayesdeg.plots.by_label import compared
from bayesdeg.readings import Lives
from bayesdeg.readings.parsing.options import quoted
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.report import decisions
from bayesdeg.report.page import Page
from bayesdeg.report.section import Section, plotted
from bayesdeg.results.by_label import ByLabel
from bayesdeg.results.result import Result
from bayesdeg.standards.shelf_life import ShelfLife


class _Row(NamedTuple):
    figures: dict[str, Any]
    question: str  # what the figures are
    answer: str
    problems: tuple[str, ...]  # of convergence


@functools.singledispatch
def _row(answer: Any, unit: str) -> _Row:
    """Of a fit that knows its own question."""
    no_failures = isinstance(answer.data, Lives) and not answer.data.failures  # the rest would be the priors'
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # they are among the cautions
        lives = answer.life([0.1, 0.5], level=answer._remembered.level, side="lower" if no_failures else "two")
    figures = dict[str, float]()
    for place, name in enumerate(("B10", "B50")):
        ends = np.array([lives[end][place].item() for end in ("estimate", "lower", "upper")])
        ends[0] = np.nan if no_failures or "bound" in lives.attrs else ends[0]
        is_unknown = name == "B10" and with_code(answer.cautions, "one_unit")
        figures.update(
            zip((name, f"{name}_lower", f"{name}_upper"), ends * np.nan if is_unknown else ends, strict=True)
        )
    asked = answer._remembered
    names = f"B10 and B50 are the times by which 10% and 50% fail, in {unit}, with {100 * asked.level:g}% intervals"
    question = sentence(", ".join(filter(None, [answer._setting(asked), names])))
    return _Row(figures, question, answer._record["words"], answer.diagnose().problems)


@_row.register
def _(shelf: ShelfLife, unit: str) -> _Row:
    question = (
        f"Shelf lives in {unit}, for {shelf._limits()}: by the classical rule, within Q1E's bound (proposed), and for "
        f"a future batch with {100 * shelf.level:g}% probability. No compliance with any standard is claimed."
    )
    names = ("classical", "proposed", "future_batch", "pooling", "extrapolation")
    figures = {name: getattr(shelf, name) for name in names}
    answer = f"{shelf.describe()} For a future batch it is {number(shelf.future_batch)}."
    return _Row(figures, question, answer, tuple(shelf._problems))


def table_of(found: ByLabel[Any]) -> pd.DataFrame:
    """Its `attrs` have the `question`, each label's answer in words, and the `problems` of convergence."""
    rows, tops = {}, {label: next(iter(found.cautions_of(label)), "") for label in found.labels}
    problems = []
    for label, result in found.items():
        try:
            rows[label] = _row(result, unit_of_time(result.data.labels["time"]))
        except (InputError, FitError) as error:
            tops[label] = f"No figures. {error}"
            problems.append(f"{quoted(label)}: {tops[label]}")
        else:
            tops[label] = next(iter(rows[label].problems), tops[label])
            problems += [f"{quoted(label)}: {problem}" for problem in rows[label].problems]
    labels = pd.Index(found.labels, name=found.column)
    table = pd.DataFrame([rows[label].figures if label in rows else {} for label in labels], labels)
    table["converged"] = [label in rows and not rows[label].problems for label in labels]
    table["caution"] = [str(tops[label]) for label in labels]
    question = " ".join(dict.fromkeys(row.question for row in rows.values()))
    table.attrs = {"question": question, "answers": {label: row.answer for label, row in rows.items()}}
    table.attrs["problems"] = problems
    return table


def labels_compared(found: ByLabel[Any]) -> list[decisions.Decision]:
    """Which label lasts longest, of those that have lives."""
    answered = {label: found[label] for label in found.table.attrs["answers"] if isinstance(found[label], Result)}
    if len(answered) < 2:
        return []
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # they are among the cautions
        lives = {label: answer.life_draws(0.5).to_numpy().ravel() for label, answer in answered.items()}
        contrast = functools.partial(found.contrast, level=next(iter(answered.values()))._remembered.level)
        try:
            return [decisions.best_against_rest(found.column, lives, contrast)]
        except InputError as error:
            return [decisions.not_compared(found.column, error)]


def figures_of(found: ByLabel[Any]) -> dict[str, Any]:
    """For summary.json."""
    rows = found.table.drop(columns="caution").to_dict("index")
    labels = {label: row | {"cautions": found.cautions_of(str(label))} for label, row in rows.items()}
    return {"by": found.column, "labels": labels, "failures": found.failures} | decisions.figures_of(found._compared)


def _life_cell(row: pd.Series, name: str) -> str:
    figures = {"estimate": row[name], "lower": row[f"{name}_lower"], "upper": row[f"{name}_upper"]}
    if np.isnan(figures["estimate"]):
        return "" if np.isnan(figures["lower"]) else "at least {lower}".format_map(rounded({"lower": figures["lower"]}))
    return "{estimate} ({lower} to {upper})".format_map(rounded(figures))


def _for_page(table: pd.DataFrame) -> pd.DataFrame:
    """Few enough columns for a phone to show the cautions."""
    shown = table.assign(**table.select_dtypes(exclude=["number", "bool"]).fillna(""))
    for name in (name for name in ("B10", "B50") if name in table):
        shown[name] = table.apply(_life_cell, axis=1, name=name)
        del shown[f"{name}_lower"], shown[f"{name}_upper"]
    shown["converged"] = table["converged"].map({True: "yes", False: "no"})
    idle = ["converged"] * bool(table["converged"].all()) + ["caution"] * (not table["caution"].any())
    return shown.drop(columns=idle).rename(columns=lambda name: name.replace("_", " "))


def page_of(found: ByLabel[Any]) -> Page:
    table, data = found.table, next(iter(found.values())).data
    names = [name for name in ("B10", "B50", "classical", "future_batch") if name in table]
    draw = functools.partial(compared, table, names, unit_of_time(data.labels["time"]))
    problems = table.attrs["problems"]
    return Page(
        title=f"An answer for each {found.column} in {data.source}",
        answer=" ".join([table.attrs["question"], *(one.words for one in found._compared)]),
        headlines=(),
        table=_for_page(table).reset_index(allow_duplicates=True),
        figure=plotted("The answers side by side", draw, (8, min(1.4 + 0.4 * len(table), 30))),
        problems=["Do not rely on the figures of these labels.", *problems] if problems else (),
        cautions=found.cautions,
        sections=[*(one.section for one in found._compared), *(_section(found, label) for label in found.labels)],
    )


def _section(found: ByLabel[Any], label: str) -> Section:
    answer = found.table.attrs["answers"].get(label)
    has_plot = answer and isinstance(found[label], ShelfLife)
    return Section(
        f"{found.column}: {label}",
        [answer] if answer else [],
        figures=[plotted("The batches, their bounds and the limits", found[label].plot)] if has_plot else [],
        items=found.cautions_of(label),
        is_open=True,
    )
