"""The sections of the report. Each is a function of the findings, and returns None where it does not apply."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesdeg import plots
from bayesdeg.checks.starts import check_starts
from bayesdeg.core.errors import InputError
from bayesdeg.laws.profile import Profile
from bayesdeg.papers.knee import knee_column, knee_evidence
from bayesdeg.papers.memory import memory_evidence
from bayesdeg.plots.canvas import colour, plain
from bayesdeg.readings.measures import name_of
from bayesdeg.report import averaging, criticism
from bayesdeg.report.findings import Findings, number
from bayesdeg.report.record import record_of
from bayesdeg.report.section import Section, picture, plotted
from bayesdeg.results.limits import Limits, levels_of
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.protocol import Trait
from bayesdeg.results.result import Result
from bayesdeg.results.setting import in_words
from bayesdeg.results.stress_groups import stress_groups

_MOST_TRACES = 20
_MOST_PANELS = 12


def reliability(findings: Findings) -> Section:
    of_posterior = (
        "The posterior is the range of parameters that the data leave plausible. Its curve is the mean over that "
        "range, and its life the median. "
    )
    of_mle = "The maximum-likelihood (MLE) answer plugs in one estimate"
    of_mle += ", of the model with the most weight. " if findings.is_average else ". "
    text = (
        f"Times are in {findings.time_unit}. {of_posterior * findings.has_posterior}{of_mle * bool(findings.mle)}"
        f"The numerical error of the curve is about {max(findings.curve.attrs['numerical_error'], 1e-6):.0e}."
    )
    table, stress = findings.table.reset_index(), findings.question.stress
    draw: Callable[..., object] = findings.comparison.plot
    if isinstance(stress, Profile) and (laws := list(findings.fit.model.stress)):
        draw = functools.partial(plots.reliability_under, findings.comparison.curves, stress, laws[0])
    notes = [f"{name}: {met}" for name, met in findings.comparison.requirements.items()]
    notes += stress.notes if isinstance(stress, Profile) else ()
    paragraphs = list(filter(None, [text, findings.comparison.explanation]))
    return Section("Life and reliability", paragraphs, [table], [plotted("Reliability over time", draw)], notes)


def paths_by_level(fit: Result, threshold: float | Limits | None, level: float) -> tuple[str, str]:
    """A picture with a panel for each of the first few stress levels."""
    shown = stress_groups(fit.data, list(fit.model.stress))[:_MOST_PANELS]
    columns = min(len(shown), 2 if len(shown) == 4 else 3)
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(8, 4.2 if len(shown) == 1 else 0.4 + 2.8 * rows), layout="constrained")
    values, first = fit.data.to_frame()["value"], None
    if threshold is not None and all(abs(end - values.mean()) >= 2 * np.ptp(values) for end in levels_of(threshold)):
        threshold = None  # so far off that it would flatten the data
    for index, group in enumerate(shown):
        ax = figure.add_subplot(rows, columns, index + 1, sharey=first)
        first = first or ax
        plots.paths(fit, units=group.units, threshold=threshold, level=level, ax=ax)
        if len(shown) > 1:
            ax.set_title(plain(in_words(group.label, fit.data)), fontsize="small")
            ax.legend().remove()
            ax.set_ylabel(ax.get_ylabel() if index % columns == 0 else "")
    return picture("Readings and bands", figure)


def fit_to_data(findings: Findings) -> Section:
    fit, level = findings.fit, findings.question.level
    groups = stress_groups(findings.data, list(fit.model.stress))
    shown = groups[:_MOST_PANELS]
    text = (
        f"Lines join each unit's readings. The band should hold {level:.0%} of a new unit's readings; a dotted line is "
        "the threshold. Readings that bend away from the band show a wrong shape or stress law."
    )
    if any(isinstance(group.stress, Profile) for group in shown):
        text += " Triangles mark steps of stress, and a dashed line is a single unit's own fitted path."
    if Trait.NORMAL_STARTS in fit.model.traits:
        with contextlib.suppress(InputError):  # too few units were read at t = 0
            text += f" {check_starts(findings.data)}"
    if len(groups) > len(shown):
        text += f" The first {len(shown)} of {len(groups)} stress histories are shown."
    figures = [paths_by_level(fit, findings.question.threshold, level)]
    return Section("Data and fit", [fit.model.describe(), text], figures=figures, is_open=True)


def stress_effect(findings: Findings) -> Section | None:
    fit = findings.fit
    if Trait.MEAN_RATE not in fit.model.traits or not fit.model.stress:
        return None
    in_use = findings.question.stress if isinstance(findings.question.stress, Mapping) else None
    figures = [
        plotted(
            f"Rate against {name_of(column)}",
            functools.partial(plots.rate, fit, column, stress=in_use, level=findings.question.level),
        )
        for column in fit.model.stress
    ]
    text = ["Points are the rates of the tested levels, each fitted alone. If they stray from the line, doubt the law."]
    text = text if isinstance(stress_groups(findings.data, list(fit.model.stress))[0].stress, Mapping) else []
    if findings.mle and findings.mle.method == "simex":
        figures.append(plotted("The SIMEX extrapolation", functools.partial(plots.simex, findings.mle)))
    if knee_column(fit.model) and isinstance(fit, Posterior):
        text.insert(0, str(knee_evidence(fit, findings.question.level)))
    return Section("Effect of stress", text, figures=figures)


def memory(findings: Findings) -> Section | None:
    fit, curve = findings.fit, findings.curve
    if Trait.MEMORY not in fit.model.traits:
        return None
    monitoring = (
        f"A unit counts as failed when a look finds it past the threshold, with a look every {curve.attrs['step']:g}. "
        "With short memory, looking more often finds more failures."
    )
    evidence = [str(memory_evidence(fit, level=findings.question.level))] if isinstance(fit, Posterior) else []
    return Section("Memory of the noise", [*evidence, monitoring])


def phases(findings: Findings) -> Section | None:
    fit, level = findings.fit, findings.question.level
    if Trait.CHANGE_POINTS not in fit.model.traits:
        return None
    text = (
        "Each unit's change points are found from its own readings. A residual is a reading less its prediction from "
        "the unit's earlier ones, in sd: a trend within a phase shows a wrong time scale, or a missing phase."
    )
    figures = [
        plotted("Change points and the mean path", lambda ax: plots.change_points(fit, level=level, ax=ax)),
        plotted("Standardised residuals", lambda ax: plots.phase_residuals(fit, ax=ax)),
    ]
    return Section("Phases", [text], figures=figures)


def parameters(findings: Findings) -> Section:
    def cells(result: str) -> list[str]:
        rows = table[result].itertuples()
        return [
            f"{number(r.estimate)} ({number(r.lower)}\xa0to\xa0{number(r.upper)})" if pd.notna(r.estimate) else ""
            for r in rows
        ]

    table, mle = findings.parameters(), findings.mle
    shown = {"parameter": table.index} | {name.replace("mle", "MLE"): cells(name) for name in findings.fits}
    text = f"Estimates with {findings.question.level:.0%} intervals."
    if mle:
        text += (
            f" Those of the MLE are {mle.interval}. The maximum log-likelihood is {mle.log_likelihood:.2f}, and the "
            f"AIC {mle.aic:.2f}: minus twice that, plus twice the number of parameters, so that lower is better."
        )
    meanings = table[next(iter(findings.fits)), "meaning"]
    return Section("Parameters", [text], [pd.DataFrame(shown | {"meaning": meanings.to_numpy()})])


def priors(findings: Findings) -> Section | None:
    if not isinstance(findings.fit, Posterior):
        return None
    text = "A default prior is placed on a quantity without units, scaled from the data."
    return Section("Priors", [text], [findings.fit.priors.reset_index()])


def _traces(posterior: Posterior, names: list[str]) -> Figure:
    """Drawn here, since ArviZ's plots depend on the user's settings of its backend and of the most panels."""
    figure = Figure(figsize=(8, 0.3 + 1.1 * len(names)), layout="constrained")
    sampled, columns = posterior._sampled["posterior"], posterior.draws
    for name, (left, right) in zip(names, figure.subplots(len(names), 2, squeeze=False), strict=True):
        draws = (columns if name in columns else sampled)[name].to_numpy().reshape(sampled.sizes["chain"], -1)
        for chain, own in enumerate(draws):
            left.hist(own, np.linspace(draws.min(), draws.max(), 41), histtype="step", color=colour(chain))
            right.plot(own, color=colour(chain), linewidth=0.4, alpha=0.7)
        left.set_yticks([])
        for ax in (left, right):
            ax.set_title(plain(name), fontsize=8)
            ax.tick_params(labelsize=7)
    return figure


def diagnostics(findings: Findings) -> Section | None:
    if not isinstance(fit := findings.fit, Posterior):
        return None
    table, free = fit.summary(), set(fit.draws) - set(fit.model.fixed)
    shown = [name for name in table.index if name in free or name in fit._sampled["posterior"]]
    mixing = table.loc[shown, ["r_hat", "ess_bulk", "ess_tail"]]
    slowest = mixing["ess_bulk"].dropna().nsmallest(_MOST_TRACES).index
    text, names = list(findings.verdict()), [name for name in shown if name in slowest]
    text.append(
        "Several chains of draws explore the posterior. R-hat is near 1 if they agree. ESS, the effective sample size, "
        "is the number of independent draws that they are worth. A divergence is a step that went astray."
    )
    if len(shown) > _MOST_TRACES:
        text.append(f"The figure shows the {_MOST_TRACES} parameters with the smallest effective sample sizes.")
    figures = [picture("Each parameter's distribution and trace, by chain", _traces(fit, names))] if names else []
    mixing = mixing.round({"ess_bulk": 0, "ess_tail": 0}).assign(r_hat=mixing["r_hat"].map("{:.3f}".format))
    return Section("Sampler diagnostics", text, [mixing.reset_index()], figures)


def provenance(findings: Findings) -> Section:
    own = record_of(findings.fit, findings.mle)
    record = {**findings.record, **own}
    order = sorted(record, key=lambda item: (item != "data", not item.startswith("SHA"), item == "versions"))
    table = pd.DataFrame({"item": order, "value": [record[item] for item in order]})
    return Section("Record of the run", tables=[table], items=getattr(findings.data, "notes", ()))


SECTIONS: list[Callable[[Findings], Section | None]] = [
    reliability,
    averaging.assumptions,
    averaging.uncertainty,
    averaging.members,
    averaging.backtest,
    fit_to_data,
    stress_effect,
    memory,
    phases,
    criticism.predictive,
    criticism.residuals,
    averaging.choice,
    averaging.remarks,
    parameters,
    priors,
    criticism.sensitivity,
    diagnostics,
    provenance,
]
