"""What the analysis of a life test found, and its own sections of the report."""

from __future__ import annotations

import functools
import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg import plots
from bayesdeg.core.errors import ModelWarning
from bayesdeg.laws.profile import describe_stress
from bayesdeg.physics.factors import acceleration_factor
from bayesdeg.physics.system import failure_modes
from bayesdeg.readings.life_logs import distinct, stress_histories
from bayesdeg.report import sections
from bayesdeg.report.comparison import life_name
from bayesdeg.report.extrapolation import Extrapolation, stress_extrapolation
from bayesdeg.report.findings import Findings, number
from bayesdeg.results.setting import in_words

_MOST_CONDITIONS = 24


class LifeFindings(Findings):
    """With no failures the intervals are one-sided, and `mle` is None wherever the likelihood has no maximum."""

    @functools.cached_property
    def extrapolation(self) -> Extrapolation:
        lives, model = self.data, self.fit.model
        statements = [
            f"The test ran for {self.timed(lives.longest)}, and {lives.failures:,} of {len(lives):,} units failed."
        ]
        cautions, p = [], self.lives["p"].to_numpy()
        least = self.lives["lower"].to_numpy()
        if not model.stress and (far := (least > lives.longest) & np.isfinite(least)).any():
            cautions.append(
                f"{life_name(p[far][0])} lies beyond the end of the test. The intervals take the "
                "distribution as right that far out."
            )
        if any(part.limited for part in model.parts.values()):
            cautions.append(
                "The units that cannot fail in this way will in the end fail in another, which these data do not show. "
                f"Do not rely on the reliability far beyond {self.timed(lives.longest)}."
            )
        in_stress = stress_extrapolation(
            model.laws, stress_histories(lives, model.stress, model.labels).stress, self.question.stress, lives
        )
        return Extrapolation(statements + in_stress.statements, cautions + in_stress.cautions)

    def _before(self) -> list[str]:
        if not (self.fit.model.limited and "" in self.fit.model.parts) or self.is_average:
            return super()._before()
        share = (100 * self.fit.summary(self.question.level).loc["fraction", ["estimate", "lower", "upper"]]).map(
            "{:.3g}%".format
        )
        return [
            *super()._before(),
            f"Only {share['estimate']} of the units can ever fail ({self.question.level:.0%} interval "
            f"{share['lower']} to {share['upper']}).",
        ]

    @property
    def _why_only_a_bound(self) -> str:
        return "Units failed only at the harshest level" if self.data.failures else "No unit failed"

    @property
    def is_open_above(self) -> bool:
        return not self.data.failures or super().is_open_above


def _lives_and_fit(findings: Findings) -> sections.Section:
    use = findings.question.stress if isinstance(findings.question.stress, Mapping) else None
    draw = functools.partial(plots.probability, findings.fit, use=use, level=findings.question.level)
    text = (
        "The points assume no distribution, and the lines are the fit. Points that curve show a wrong distribution; "
        "points that lie beside their line, or at another slope, show a wrong law or a second mechanism."
    )
    paragraphs = [findings.fit.model.describe(), text]
    return sections.Section(
        "Data and fit", paragraphs, figures=[sections.plotted("Probability plot", draw)], is_open=True
    )


def _acceleration(findings: Findings) -> sections.Section | None:
    model, frame = findings.fit.model, findings.data.to_frame()
    if not model.stress:
        return None
    system = None if "" in model.parts else failure_modes(findings.fit)
    fits = {mode: system.part(mode) if system else findings.fit for mode in model.parts}
    counts = pd.DataFrame({"units": frame["count"], "failed": frame["count"] * np.isfinite(frame["upper"])})
    conditions, which = distinct(findings.data.stresses(model.stress, model.labels))
    totals, rows = counts.groupby(which).sum(), []
    for (mode, fit), index in itertools.product(fits.items(), totals.index[:_MOST_CONDITIONS]):
        test = conditions.loc[index].to_dict()
        factor = acceleration_factor(fit, test=test, use=findings.question.stress, level=findings.question.level)
        named = ({"mode": mode} if mode else {}) | {"test": in_words(describe_stress(test), findings.data)}
        rows.append({**named, **totals.loc[index], **{key: float(factor[key]) for key in factor}})
    level = f"{findings.question.level:.0%}"
    text = f"How many times longer life is in use than in each test, with {level} {findings.fit.interval} intervals."
    if findings.data.logs:
        text += " Each unit is counted at the stress at which it ended."
    if len(totals) > _MOST_CONDITIONS:
        text += f" The first {_MOST_CONDITIONS} of {len(totals)} conditions are shown."
    return sections.Section("Acceleration factors", [text], [pd.DataFrame(rows)])


def _modes(findings: Findings) -> sections.Section | None:
    if len(findings.fit.model.parts) < 2:
        return None
    system = failure_modes(findings.fit)
    asked: dict[str, Any] = {"stress": findings.question.stress, "level": findings.question.level}
    shares, p = system.weak_link(**asked), findings.lives["p"].item(0)
    table = shares.rename(columns={"probability": "share of failures"}).rename_axis("mode").round(3)
    for mode in table.index:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):  # the table shows an infinite life
            estimate, lower, upper = map(number, system.without(mode).life(p, **asked).to_dataarray().to_numpy())
        table.loc[mode, f"{life_name(p)} without it"] = f"{estimate} ({lower} to {upper})"
    text = (
        "The share of all eventual failures that each mode causes, and the life if that mode were removed, with "
        f"{findings.question.level:.0%} intervals. Both take the modes to act independently."
    )
    figure = sections.plotted("The share of each mode", functools.partial(plots.weak_link, shares))
    return sections.Section("Failure modes", [text], [table.reset_index()], [figure], is_open=True)


def life_sections() -> list[Any]:
    """Those of a degradation analysis, with the probability plot and the factors in place of the paths."""
    swaps: dict[Any, list[Any]] = {sections.fit_to_data: [_lives_and_fit, _acceleration, _modes]}
    return [made for section in sections.SECTIONS for made in swaps.get(section, [section])]
