"""What the analysis of several ways to fail found, and its own sections of the report."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayesdeg import plots
from bayesdeg.core.draws import some, take, thinning
from bayesdeg.core.notes import Note, Severity
from bayesdeg.core.wording import chance
from bayesdeg.laws.profile import describe_stress
from bayesdeg.readings.measures import name_of
from bayesdeg.report import sections
from bayesdeg.report.findings import Findings
from bayesdeg.report.section import Section, plotted
from bayesdeg.results.result import Result
from bayesdeg.results.setting import in_words
from bayesdeg.results.stress_groups import stress_groups

_MOST_LEVELS, _DRAWS = 6, 500
_TESTED = "tested at "


def _share(row: Any) -> str:
    estimate, lower, upper = (chance(row[end]) for end in ("estimate", "lower", "upper"))
    return estimate if lower == upper else f"{estimate} ({lower} to {upper})"


def _name(cause: str) -> str:
    return "sudden death" if cause == "sudden" else name_of(cause)


def _where(place: str, data: Any) -> str:
    return place if place == "in use" else _TESTED + in_words(place.removeprefix(_TESTED), data)


class JointFindings(Findings):
    """`data` are `JointReadings`, and the threshold is a table by characteristic, or None."""

    @functools.cached_property
    def causes(self) -> dict[str, pd.DataFrame]:
        """In use, and then at tested levels of stress."""
        question, answer = self.question, self.headline
        asked: dict[str, Any] = {"threshold": question.threshold, "level": question.level}
        found: dict[str, xr.Dataset] = {"in use": answer.causes(stress=question.stress, **asked)}
        fewer = take(answer._draws, thinning(len(answer.draws), _DRAWS))
        fewer_draws = Result(answer.model, None, params=answer._point and answer.params, draws=fewer)
        levels = [one for one in stress_groups(self.data, list(answer.model.stress)) if isinstance(one.stress, Mapping)]
        for level in some(levels, _MOST_LEVELS):
            found[_TESTED + describe_stress(level.stress)] = fewer_draws.causes(stress=level.stress, **asked)
        return {place: own.to_dataframe() for place, own in found.items()}

    def _after(self) -> list[str]:
        if len(in_use := self.causes["in use"]) == 1:
            return super()._after()
        chief = in_use["estimate"].idxmax()
        cause = f"The chief cause is {_name(str(chief))}, with {_share(in_use.loc[chief])} of the failures."
        return [*super()._after(), cause]

    def _own_notes(self) -> list[Note]:
        notes, chiefs = [], [own["estimate"].idxmax() for own in self.causes.values()]
        if free := [name for name in self.fit.model.parts if name not in (self.question.threshold or ())]:
            text = f"No threshold was given for {' or '.join(free)}, so no unit counts as failed by its level."
            severity = Severity.CAUTION if self.question.threshold else Severity.REMARK
            notes.append(Note("no_threshold", severity, text, "If it has a limit, add that to the threshold."))
        if len(chiefs) > 1 and chiefs[0] not in chiefs[1:]:
            text = f"In use most units fail by {_name(str(chiefs[0]))}, which rules at none of the tested levels shown."
            notes.append(Note("other_cause", Severity.CAUTION, text, "Test at a level nearer to the stress in use."))
        return notes

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"causes": {place: own.to_dict("index") for place, own in self.causes.items()}}


def _causes(findings: JointFindings) -> Section | None:
    if len(in_use := findings.causes["in use"]) == 1:
        return None
    rows = {
        _where(place, findings.data): {_name(str(cause)): _share(row) for cause, row in own.iterrows()}
        for place, own in findings.causes.items()
    }
    text = (
        f"The share of all eventual failures that each way causes, with {findings.question.level:.0%} intervals. "
        "Each follows its own stress law, so the one that rules in the test need not rule in use."
    )
    bars = in_use.rename(columns={"estimate": "probability"}, index=_name)
    figure = plotted(
        "The share of each cause in use", functools.partial(plots.weak_link, bars), (8, 1.2 + 0.5 * len(bars))
    )
    table = pd.DataFrame(rows).T.rename_axis("where").reset_index()
    return Section("Which way units fail", [text], [table], [figure], is_open=True)


def _data_and_fit(findings: Findings) -> Section:
    fit, limits, level = findings.fit, findings.question.threshold or {}, findings.question.level
    figures = [sections.paths_by_level(fit.part(name), limits.get(name), level) for name in fit.model.parts]
    text = (
        f"Lines join each unit's readings. A band should hold {level:.0%} of a new unit's readings; a dotted line is a "
        "threshold. Readings that bend away from the band show a wrong shape or stress law."
    )
    if deaths := findings.data.deaths:
        text += (
            f" {len(deaths)} of {len(findings.data.units)} units died suddenly. The band is for all units, so if the "
            "worst die first, the survivors' late readings lie on its better side."
        )
    return Section("Data and fit", [fit.model.describe(), text], figures=figures, is_open=True)


def joint_sections() -> list[Any]:
    swaps: dict[Any, list[Any]] = {
        sections.reliability: [sections.reliability, _causes],
        sections.fit_to_data: [_data_and_fit],
    }
    return [made for section in sections.SECTIONS for made in swaps.get(section, [section])]
