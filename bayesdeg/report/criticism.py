"""The checks of a fit, and their sections of the report."""

from __future__ import annotations

import functools
from typing import Any

import pandas as pd

from bayesdeg import plots
from bayesdeg.readings.joint import JointReadings
from bayesdeg.report.findings import Findings
from bayesdeg.report.section import Section, side_by_side


def _measures(check: Any) -> pd.DataFrame:
    table = check.table.rename(columns={"lower": "expected from", "upper": "to", "p_value": "p"})
    table = table.assign(p=table["p"].round(3), verdict=table["ok"].map({True: "fine", False: "stands out"}))
    return table.drop(columns=["percentile", "ok"]).reset_index()


def _not_made(findings: Findings, key: str, title: str) -> Section | None:
    reason = findings.checks.not_made.get(key)
    return Section(title, [f"This check could not be made. {reason}"]) if reason else None


def predictive(findings: Findings) -> Section | None:
    title, check = "Does the model reproduce the test?", findings.checks.made.get("predictive")
    if check is None:
        return _not_made(findings, "predictive", title)
    text = (
        f"{check.verdict} The test was simulated many times from the fit. The expected range holds 90% of the "
        "simulations, and p is the chance of one as extreme as the real test."
    )
    parts = findings.data if isinstance(findings.data, JointReadings) else [None]
    figure = side_by_side(
        "The data among simulated data", *(functools.partial(plots.replicates, check, k) for k in parts)
    )
    return Section(title, [text], [_measures(check)], [figure], [*check.problems, *check.notes])


def residuals(findings: Findings) -> Section | None:
    title, check = "Residuals", findings.checks.made.get("residuals")
    if check is None:
        return _not_made(findings, "residuals", title)
    across = ["time"] if "time" in check.residuals else list(check.stresses)[:1]
    draws = [lambda ax, against=against: plots.residuals(check, against, ax=ax) for against in (*across, "normal")]
    figure = side_by_side("Whitened residuals", *draws)
    text = "A residual is an error of prediction, in standard deviations. If the model is right they show no pattern."
    return Section(title, [check.verdict, text], [_measures(check)], [figure], [*check.problems, *check.notes])


def sensitivity(findings: Findings) -> Section | None:
    title, check = "Do the priors matter?", findings.checks.made.get("prior_sensitivity")
    if check is None:
        return _not_made(findings, "prior_sensitivity", title)
    text = (
        f"{check.verdict} The table gives {check.attrs['life']} with every prior raised to a power: below 1 it is "
        "weaker, and above 1 stronger. A row can be trusted if its Pareto k is under 0.7."
    )
    table = check.table.round({"pareto_k": 2}).drop(columns="ok").rename(columns={"pareto_k": "Pareto k"})
    items = [*check.problems, *check.notes]
    if prior := findings.checks.made.get("prior_predictive"):
        items += [f"Before fitting: {prior.verdict[0].lower()}{prior.verdict[1:]}", *prior.problems]
    return Section(title, [text], [table.reset_index()], items=items)
