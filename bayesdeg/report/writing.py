"""Putting the findings of a result together, and writing its report. The command and the library both come here."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesdeg.core.errors import InputError, require_known
from bayesdeg.core.progress import stage
from bayesdeg.report import first_screen
from bayesdeg.report.comparison import check_results, compare_reliability
from bayesdeg.report.findings import Findings
from bayesdeg.report.life_findings import LifeFindings, life_sections
from bayesdeg.report.page import Page
from bayesdeg.report.section import Section, lead
from bayesdeg.report.sections import SECTIONS
from bayesdeg.report.system_findings import SystemFindings, system_sections
from bayesdeg.results.last_check.of_lives import ONE_UNIT
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result

_SHOWN = ("p", "times", "requirement")


def gather(
    result: Any,
    question: Mapping[str, Any],
    *,
    title: str | None = None,
    mle: MLEFit | None = None,
    others: Mapping[str, Result] | None = None,
    headline: Result | None = None,
    **more: Any,
) -> Findings:
    """The findings of a posterior or a system. A `headline` answers in its place; `more` are fields of `Findings`."""
    is_fit = result.data is not None
    kind = SystemFindings if not is_fit else LifeFindings if result.model.of_lives else Findings
    asked, shown = Question.of(question), {key: question[key] for key in _SHOWN if key in question}
    if kind is LifeFindings and not result.data.failures:
        asked = asked.but(side="lower")
    if ONE_UNIT in (headline or result)._objections(asked):
        shown["p"] = 0.5
    results = {"posterior" if is_fit else "system": headline or result} | ({"MLE": mle} if mle else {})
    return kind(
        title=title or (f"Reliability from {result.data.source}" if is_fit else "Reliability of a system"),
        data=result.data,
        posterior=result,
        headline=headline or result,
        mle=mle,
        comparison=compare_reliability(results | dict(others or {}), **vars(asked), **shown),
        question=asked,
        **more,
    )


def page_of(findings: Findings) -> Page:
    """Any extra sections follow the first, which holds the lives."""
    first, *others = {LifeFindings: life_sections(), SystemFindings: system_sections()}.get(type(findings), SECTIONS)
    made = (one if isinstance(one, Section) else one(findings) for one in (first, *findings.extra_sections, *others))
    curve = functools.partial(first_screen.draw_curve, findings)
    return Page(
        title=findings.title,
        answer=findings.answer(),
        headlines=first_screen.headlines(findings),
        figure=lead("The share of units still working over time, and the failures seen", curve),
        problems=() if findings.ok else findings.verdict(),
        cautions=findings.cautions(),
        trust=first_screen.trust(findings),
        next_steps=first_screen.next_steps(findings),
        sections=[section for section in made if section],
    )


def write_report(
    result: Any,
    path: str | os.PathLike[str],
    more: Mapping[str, Any] | None = None,
    /,
    *,
    title: str | None = None,
    mle: MLEFit | None = None,
    others: Mapping[str, Result] | None = None,
    **question: Any,
) -> Path:
    """Write one HTML file. `question` holds the arguments of `compare_reliability`, and `more` others of `gather`."""
    require_known("argument", question, ("title", "mle", "others", *vars(Question()), *_SHOWN))
    if mle is not None and not (isinstance(mle, MLEFit) and mle.model == result.model and mle.data == result.data):
        raise InputError("mle must come from fit_mle, with the same model and data. Pass any other result in others.")
    if others is not None:
        check_results(others)
        if taken := [name for name in others if name in ("posterior", "system", "MLE", "mle")]:
            raise InputError(f"The name {taken[0]!r} in others is kept for the report's own results. Choose another.")
    with stage("Writing the report"):
        return page_of(gather(result, question, title=title, mle=mle, others=others, **(more or {}))).write(path)
