"""Putting the findings of a result together, and writing its report. The command and the library both come here."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesdeg.core.beside import beside
from bayesdeg.core.errors import InputError, require_known
from bayesdeg.core.progress import stage
from bayesdeg.readings.joint import JointReadings
from bayesdeg.report import first_screen
from bayesdeg.report.comparison import USUAL_P, ReliabilityComparison, check_results, compare_reliability
from bayesdeg.report.decisions import DECISION_KEYS, asked_decisions
from bayesdeg.report.findings import Findings
from bayesdeg.report.joint_findings import JointFindings, joint_sections
from bayesdeg.report.life_findings import LifeFindings, life_sections
from bayesdeg.report.page import Page
from bayesdeg.report.section import Section, lead
from bayesdeg.report.sections import SECTIONS
from bayesdeg.report.system_findings import SystemFindings, system_sections
from bayesdeg.results.last_check.of_lives import ONE_UNIT
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.selection.average import Average
from bayesdeg.selection.default.answer import Answer

_SHOWN = ("p", "times", "requirement")


def gather(
    headline: Result,
    question: Mapping[str, Any],
    *,
    title: str | None = None,
    mle: MLEFit | None = None,
    others: Mapping[str, Result] | None = None,
    is_brief: bool = False,
    **more: Any,
) -> Findings:
    """The findings of a fit, an average or a system. `more` are fields of `Findings`.

    If they are brief, they serve for the answer and its cautions, but lack the curves that a report needs.
    """
    fit = headline.leader if isinstance(headline, Average) else headline
    is_fit, mle = fit.data is not None, fit if isinstance(fit, MLEFit) else mle
    kind = SystemFindings if not is_fit else LifeFindings if fit.model.of_lives else Findings
    asked, shown = Question.of(question), {key: question[key] for key in _SHOWN if key in question}
    if isinstance(fit.data, JointReadings):
        kind, asked = JointFindings, asked.but(threshold=fit.model.checked_threshold(asked.threshold))
    if kind is LifeFindings and not fit.data.failures:
        asked = asked.but(side="lower")
    if ONE_UNIT in headline._objections(asked):
        shown["p"] = 0.5
    results = {} if fit is mle else {"posterior" if is_fit else "system": headline}
    results |= ({"MLE": mle} if mle else {}) | dict(others or {})
    if is_brief:
        results = results if headline is fit else {"posterior": headline}
        lives = {name: one.life(np.atleast_1d(shown.get("p", USUAL_P)), **vars(asked)) for name, one in results.items()}
    return kind(
        title=title or (f"Reliability from {fit.data.source}" if is_fit else "Reliability of a system"),
        data=fit.data,
        fit=fit,
        headline=headline,
        mle=mle,
        comparison=ReliabilityComparison(lives, {})
        if is_brief
        else compare_reliability(results, **vars(asked), **shown),
        question=asked,
        **more,
    )


def page_of(findings: Findings) -> Page:
    """Any decisions come first, and any extra sections follow the one that holds the lives."""
    own = {LifeFindings: life_sections(), SystemFindings: system_sections(), JointFindings: joint_sections()}
    first, *others = own.get(type(findings), SECTIONS)
    made = (one if isinstance(one, Section) else one(findings) for one in (first, *findings.extra_sections, *others))
    curve = functools.partial(first_screen.draw_curve, findings)
    cautions = findings.cautions()  # before the fork, or both copies would run the checks
    with beside(functools.partial(first_screen.next_steps, findings)) as next_steps:  # they simulate a longer test
        return Page(
            title=findings.title,
            answer=findings.answer(),
            context=findings.context(),
            headlines=first_screen.headlines(findings),
            figure=lead("The share of units still working over time, and the failures seen", curve),
            problems=() if findings.ok else findings.verdict(),
            cautions=cautions,
            trust=first_screen.trust(findings),
            sections=[*(one.section for one in findings.decisions), *(section for section in made if section)],
            next_steps=next_steps(),
        )


def write_report(result: Result, path: str | os.PathLike[str], **settings: Any) -> Path:
    """Write one HTML file. `settings` are those of `Posterior.report`."""
    require_known("argument", settings, ("title", "mle", "others", *vars(Question()), *_SHOWN, *DECISION_KEYS))
    fit = result.leader if isinstance(result, Average) else result
    if isinstance(result, Answer):
        asked = Question.of(settings).filled_from(result._remembered).of_life
        own = {"title": result._record.get("title"), "mle": result._mle, "level": result._remembered.level}
        settings = own | settings | asked | {"choice": result._choice}
        if len(result.members) == 1 and not (result._record["allowance"] or result._assumed.rows):
            result = fit
    shown = {key: settings.pop(key, None) for key in ("title", "mle", "others", "choice")}
    mle = shown["mle"]
    is_beside = isinstance(mle, MLEFit) and mle.model == fit.model and mle.data == fit.data
    if mle is not None and (isinstance(fit, MLEFit) or not is_beside):
        raise InputError(
            "mle must come from fit_mle, with the same model and data, and stands beside a posterior. Pass any other "
            "result in others."
        )
    if (others := shown["others"]) is not None:
        check_results(others)
        if taken := [name for name in others if name in ("posterior", "system", "MLE", "mle")]:
            raise InputError(f"The name {taken[0]!r} in others is kept for the report's own results. Choose another.")
    with stage("Writing the report"):
        return page_of(gather(result, settings, asked_decisions=asked_decisions(settings), **shown)).write(path)
