"""What the analysis of a life test found, and its own sections of the report."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg import plots
from bayesdeg.laws.profile import describe_stress
from bayesdeg.physics.factors import acceleration_factor
from bayesdeg.report import sections
from bayesdeg.report.comparison import life_name
from bayesdeg.report.extrapolation import Extrapolation, stress_reach
from bayesdeg.report.findings import Findings, number

_MOST_CONDITIONS = 24


class LifeFindings(Findings):
    """With no failures the intervals are one-sided, and `mle` is None wherever the likelihood has no maximum."""

    @functools.cached_property
    def extrapolation(self) -> Extrapolation:
        lives, model = self.data, self.posterior.model
        statements = [f"The test ran to time {lives.longest:g}, and {lives.failures:,} of {len(lives):,} units failed."]
        cautions, p = [], self.lives["p"].to_numpy()
        if not model.stress and (far := self.lives["lower"].to_numpy() > lives.longest).any():
            cautions.append(
                f"{life_name(p[far][0])} lies beyond the end of the test. The intervals take the {model.distribution} "
                "distribution as right that far out."
            )
        laws = model.laws
        reach = stress_reach(laws, lives.stresses(laws), self.stress)
        return Extrapolation(statements + reach.statements, cautions + reach.cautions)

    def answer(self) -> str:
        if self.data.failures:
            return super().answer()
        rows = zip(self.lives["p"].to_numpy(), self.lives["lower"].to_numpy(), strict=True)
        bounds = ", and ".join(f"{life_name(p)} is at least {number(lower)}" for p, lower in rows)
        where = f" at {describe_stress(self.stress)}" if self.stress else ""
        return (
            f"No unit failed, so there is only a bound. With {self.level:.0%} probability{where}, {bounds}. "
            f"{self._requirement()}{self._time_unit()}"
        )


def _lives_and_fit(findings: Findings) -> sections.Section:
    use = findings.stress if isinstance(findings.stress, Mapping) else None
    draw = functools.partial(plots.probability, findings.posterior, use=use, level=findings.level)
    text = (
        "The points assume no distribution, and the lines are the fit. Points that curve show a wrong distribution; "
        "points that lie beside their line, or at another slope, show a wrong law or a second mechanism."
    )
    paragraphs = [findings.posterior.model.describe(), text]
    return sections.Section("Data and fit", paragraphs, figures=[sections.plotted("Probability plot", draw)])


def _acceleration(findings: Findings) -> sections.Section | None:
    names, frame = list(findings.posterior.model.stress), findings.data.to_frame()
    if not names:
        return None
    counts = pd.DataFrame({"units": frame["count"], "failed": frame["count"] * np.isfinite(frame["upper"])})
    stress = findings.data.stresses(names)
    totals, rows = counts.groupby([stress[name].to_numpy() for name in names]).sum(), []
    for levels, total in totals.iloc[:_MOST_CONDITIONS].iterrows():
        test = dict(zip(names, np.atleast_1d(levels), strict=True))
        factor = acceleration_factor(findings.posterior, test=test, use=findings.stress, level=findings.level)
        rows.append({"test": describe_stress(test), **total, **{key: float(factor[key]) for key in factor}})
    text = f"How many times longer life is in use than in each test, with {findings.level:.0%} posterior intervals."
    if len(totals) > len(rows):
        text += f" The first {len(rows)} of {len(totals)} conditions are shown."
    return sections.Section("Acceleration factors", [text], [pd.DataFrame(rows)])


def life_sections() -> list[Any]:
    """Those of a degradation analysis, with the probability plot and the factors in place of the paths."""
    swaps: dict[Any, list[Any]] = {sections.fit_to_data: [_lives_and_fit, _acceleration]}
    return [made for section in sections.SECTIONS for made in swaps.get(section, [section])]
