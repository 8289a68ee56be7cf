"""Short reports: of a plan, a demonstration test, the standard figures, and answers by label."""

from __future__ import annotations

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesdeg import plots
from bayesdeg.core.notes import Severity, ranked, with_code
from bayesdeg.core.wording import number
from bayesdeg.planning.demonstration import Demonstration
from bayesdeg.planning.optimal import OptimalPlan
from bayesdeg.readings.time_units import unit_of_time
from bayesdeg.report import by_label
from bayesdeg.report.page import Page
from bayesdeg.report.section import Headline, Section, lead, plotted
from bayesdeg.results.by_label import ByLabel
from bayesdeg.standards.lumen_maintenance import LumenMaintenance
from bayesdeg.standards.shelf_life import ShelfLife

_NO_COMPLIANCE = "No compliance with any standard is claimed."
_DOUBT = "do not rely on it: see the first caution"
_METHODS = {
    "least_squares": "A cubic was fitted to each oven's means, and an Arrhenius line to the times at which they cross.",
    "ml": "One sigmoid curve on an Arrhenius clock was fitted to all the specimens, by maximum likelihood.",
    "posterior": "One sigmoid curve on an Arrhenius clock was fitted to all the specimens, and its posterior sampled.",
}


class Brief(NamedTuple):
    page: Page
    figures: dict[str, Any]  # for summary.json


@functools.singledispatch
def brief_of(found: Any) -> Brief:
    raise TypeError(f"There is no report of a {type(found).__name__}.")


@brief_of.register
def _(plan: OptimalPlan) -> Brief:
    life = f"B{100 * plan.question.p:g}"
    longer = plotted("Precision against the duration", functools.partial(plan.plot, "duration"))
    page = Page(
        title=f"The {plan.kind} test plan",
        answer=plan.describe(),
        headlines=[
            Headline("Test", f"{plan.units:,} units", f"in {len(plan.table)} groups, for {number(plan.plan.duration)}"),
            Headline(f"{life} will be known within", f"×{plan.factor():.3g}", "either way, at 95% confidence"),
        ],
        figure=lead("Precision against the number of units", plan.plot),
        cautions=plan.notes,
        trust=[f"The plan takes this model as right. {plan.values.model.describe()}"],
        sections=[
            Section("The groups", tables=[plan._worded()], is_open=True),
            Section("A longer or a shorter test", ["The groups stay as they are."], figures=[longer], is_open=True),
        ],
    )
    return Brief(page, {"kind": plan.kind, "se": plan.se, "life": plan.life, "groups": plan.table.to_dict("records")})


@brief_of.register
def _(test: Demonstration) -> Brief:
    allowed, chance = f"with {test.failures} allowed to fail", test.chance_of_passing
    headlines = [
        Headline("Test", f"{test.units:,} units", allowed),
        Headline("For", f"{number(test.length)} lives", "as a multiple of the required life"),
    ]
    page = Page(
        title="Demonstration test",
        answer=test.describe(),
        headlines=headlines + ([] if chance is None else [Headline("Chance of passing", f"{chance:.0%}", "")]),
        figure=lead("The chance of passing against the true reliability", test.plot),
        cautions=test.notes,
        trust=["The units must be a random sample of the product, and fail independently."],
    )
    return Brief(page, dataclasses.asdict(test) | {"achieved": test.achieved})


@brief_of.register
def _(found: ShelfLife) -> Brief:
    unit, diagnosis = unit_of_time(found.data.labels["time"]), found.posterior.diagnose()
    parameters = found.posterior.summary()[["estimate", "lower", "upper", "meaning"]].reset_index()
    future = f"its mean is within the limits, with {100 * found.level:g}% probability"
    bound = f"which is {number(found.limit)} {unit}"
    levels = found._by_level.rename(columns={"future_batch": "future batch"}).reset_index()
    is_doubted = bool(ranked(found.notes, Severity.GRAVE))
    tested = _DOUBT if is_doubted else "for the batches that were tested"
    page = Page(
        title=f"Shelf life from {found.data.source}",
        answer=found.describe(),
        context=f"For {found._limits()}. The classical rule takes {found._rule()} {found._allowed()}.",
        headlines=[
            Headline("By the classical rule", f"{number(found.classical)} {unit}", tested),
            Headline("Within Q1E's bound", f"{number(found.proposed)} {unit}", _DOUBT if is_doubted else bound),
            Headline("For a future batch", f"{number(found.future_batch)} {unit}", _DOUBT if is_doubted else future),
        ],
        figure=lead("The batches, their bounds and the limits", found.plot),
        problems=["Do not rely on the figure for a future batch.", *found._problems] if found._problems else [],
        cautions=found.notes,
        trust=[f"The classical rule is the regression that the ICH Q1E guideline describes. {_NO_COMPLIANCE}"],
        sections=[
            *[Section("Each level", tables=[levels], is_open=True)] * bool(found.levels),
            Section(
                f"Each batch{f' of {found._shortest}' if found.levels else ''}",
                tables=[found.table.rename(columns={"shelf_life": "shelf life"}).reset_index()],
                is_open=True,
            ),
            Section("The posterior", [diagnosis.verdict, "Estimates with 90% intervals."], [parameters]),
        ],
    )
    names = ("classical", "limit", "proposed", "future_batch", "pooling", "tests", "extrapolation")
    figures = {name: getattr(found, name) for name in names} | {"levels": found._by_level.to_dict("index")}
    figures |= {"factors": {name: test._asdict() for name, test in found.factors.items()}}
    return Brief(page, figures | {"batches": found.table.to_dict("index")})


@brief_of.register
def _(found: LumenMaintenance) -> Brief:
    life, interval, of_posterior = found._beside
    notes, own = ranked([*found.notes, *of_posterior]), found.projection
    problems = [note for note in notes if note.severity == Severity.FAILURE]
    detail = _DOUBT if ranked(found.notes, Severity.GRAVE) else f"calculated: {found.calculated:,.0f} h"
    sections = [Section("Each tested condition", tables=[found.table], is_open=True)]
    if life:
        flux = found.flux(np.linspace(own.duration, own.cap, 6)).to_dataframe().rename_axis("hours").reset_index()
        words = f"By TM-21, and by the posterior with its {100 * found.level:g}% interval."
        flux = flux[["hours", "projected", "estimate", "lower", "upper"]].rename(columns={"projected": "TM-21"})
        sections.append(Section("The flux to come", [words], [flux], is_open=True))
    page = Page(
        title=f"Lumen maintenance from {found.data.source}",
        answer=found.describe(),
        headlines=[
            Headline("After TM-21", found.statement, detail),
            *[Headline(f"{found.name} by the posterior", life, interval)] * bool(life),
        ],
        figure=lead("The mean flux, and its projection", functools.partial(found.plot, posterior=bool(life))),
        problems=["Do not rely on the posterior.", *problems] if problems else [],
        cautions=[note for note in notes if note not in problems],
        trust=[
            f"TM-21 takes the decay as exponential, and has no interval. {_NO_COMPLIANCE}",
            "The posterior averages over several shapes, and allows for a decay that quickens after the test.",
        ],
        sections=[*sections, Section("How the file was read", [found.data._headline() + "."], items=found.data.notes)],
    )
    names = ("retained", "alpha", "B", "calculated", "reported", "capped", "statement")
    figures = {name: getattr(found, name) for name in names} | {"conditions": found.table.to_dict("records")}
    ends = {name: found.life[name].item() for name in ("estimate", "lower", "upper")} if life else None
    return Brief(page, figures | {"posterior": ends})


@brief_of.register
def _(index: xr.Dataset) -> Brief:
    figures = {name: index[name].item() for name in ("estimate", "lower", "upper", "halving_interval")} | index.attrs
    interval = "{0:g}% interval {lower:.1f} to {upper:.1f} °C".format(100 * figures["level"], **figures)
    kept = "The material keeps {retained:.0%} of its unaged value for {hours:,.0f} hours".format(**figures)
    ovens = index["oven_hours"].to_series().rename("hours").rename_axis("oven, °C").reset_index()
    edition = with_code(figures["notes"], "index_hours")
    cautions = [note for note in ranked(figures["notes"]) if note not in edition]
    doubt = f"; {_DOUBT}" * bool(ranked(cautions, Severity.GRAVE))
    page = Page(
        title=f"Thermal index from {figures['source']}",
        answer=" ".join([f"{kept} at {figures['estimate']:.1f} °C ({interval}).", *edition]),
        headlines=[
            Headline("Thermal index", f"{figures['estimate']:.1f} °C", interval + doubt),
            Headline("Halving interval", f"{figures['halving_interval']:.1f} °C", "the rise that halves the life"),
        ],
        figure=lead("The Arrhenius plot", functools.partial(plots.thermal_index, index)),
        problems=[] if figures.get("converged", True) else ["Do not rely on this index."],
        cautions=cautions,
        trust=[_METHODS[figures["method"]], f"The activation energy is {figures['Ea_eV']:.3g} eV.", _NO_COMPLIANCE],
        sections=[Section("Each oven", ["When its own cubic reaches the share."], [ovens], is_open=True)],
    )
    return Brief(page, figures)


@brief_of.register
def _(found: ByLabel) -> Brief:
    return Brief(by_label.page_of(found), by_label.figures_of(found))


def write_brief(found: Any, path: str | os.PathLike[str]) -> Path:
    return brief_of(found).page.write(path)
