"""What the analysis of a series system found, and its own sections of the report."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg import plots
from bayesdeg.laws.profile import stress_in_words
from bayesdeg.report import sections
from bayesdeg.report.extrapolation import Extrapolation
from bayesdeg.report.findings import Findings, number
from bayesdeg.results.limits import describe_threshold


class SystemFindings(Findings):
    """`fit` is the `System`. It has no data of its own, and no `mle`."""

    @functools.cached_property
    def extrapolation(self) -> Extrapolation:
        untested = "prior" in self.fit.interval or self.fit.interval == "none"
        caution = "Where a mechanism was not fitted to lives, the answer rests on its formula and stated inputs alone."
        return Extrapolation([], [caution] * untested)

    @functools.cached_property
    def weak_link(self) -> pd.DataFrame:
        system: Any = self.fit
        return system.weak_link(stress=self.question.stress, level=self.question.level)

    @property
    def time_unit(self) -> str:
        units = [part.source.time_unit for part in self.fit.model.parts.values() if part.source.time_unit]
        return units[0] if units else "time units"

    def _after(self) -> list[str]:
        name, row = next(self.weak_link.iterrows())
        return [
            *super()._after(),
            f"The weak link is “{name}”, which fails first with probability "
            f"{row['probability']:.2f} ({row['lower']:.2f} to {row['upper']:.2f}).",
        ]

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"weak_link": self.weak_link.to_dict("index")}


def _reliability(findings: Findings) -> sections.Section:
    table = findings.comparison.table.drop(columns="width").reset_index()
    return sections.Section("Life and reliability", [findings.fit.model.describe()], [table])


def _weak_link(findings: SystemFindings) -> sections.Section:
    text = (
        f"The chance that each part is the first to fail. Its {findings.question.level:.0%} interval shows how far "
        "the doubt about the inputs could change that."
    )
    figure = sections.plotted("The weak link", functools.partial(plots.weak_link, findings.weak_link))
    return sections.Section("Weak link", [text], [findings.weak_link.round(3).reset_index()], [figure], is_open=True)


def _inputs(findings: Findings) -> sections.Section:
    table, parts = findings.fit.summary(findings.question.level), findings.fit.model.parts
    ends = [f"{number(row.lower)} to {number(row.upper)}" * bool(row.upper > row.lower) for row in table.itertuples()]
    shown = pd.DataFrame({"input": table.index, "value": table["estimate"].to_numpy(), "interval": np.array(ends)})
    items = [
        f"{name}: {part.source.describe()}"
        + (f" It fails at {describe_threshold(part.threshold)}." if part.threshold is not None else "")
        + (f" It works at {stress_in_words(part.stress)}." if part.stress else "")
        for name, part in parts.items()
    ]
    text = (
        f"Each part's inputs and parameters, with {findings.question.level:.0%} intervals for those that are uncertain."
    )
    return sections.Section("Inputs", [text], [shown], items=items)


def system_sections() -> list[Any]:
    return [_reliability, _weak_link, _inputs, sections.provenance]
