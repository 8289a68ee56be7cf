"""The report of a result that is at hand, as in a notebook."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.core.files import staged
from bayesdeg.laws.profile import as_stress
from bayesdeg.readings import Lives
from bayesdeg.report.comparison import check_results, compare_reliability
from bayesdeg.report.findings import Findings
from bayesdeg.report.life_findings import LifeFindings
from bayesdeg.report.page import render
from bayesdeg.report.system_findings import SystemFindings
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.result import Result

_QUESTION = ("threshold", "stress", "step", "p", "times", "level", "side", "requirement")


def write_report(
    result: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    mle: MLEFit | None = None,
    others: Mapping[str, Result] | None = None,
    **question: Any,
) -> Path:
    """Write one HTML file on a posterior or a system. `question` holds the arguments of `compare_reliability`."""
    for key in question:
        require_choice("argument", key, ("title", "mle", "others", *_QUESTION))
    if mle is not None and not (isinstance(mle, MLEFit) and mle.model == result.model and mle.data == result.data):
        raise InputError("mle must come from fit_mle, with the same model and data. Pass any other result in others.")
    path, is_fit = Path(path).expanduser(), isinstance(result, Posterior)
    results = {"posterior" if is_fit else "system": result} | ({"MLE": mle} if mle else {})
    if others is not None:
        check_results(others)
        if taken := [name for name in others if name in ("posterior", "system", "MLE", "mle")]:
            raise InputError(f"The name {taken[0]!r} in others is kept for the report's own results. Choose another.")
    kind = SystemFindings if not is_fit else LifeFindings if isinstance(result.data, Lives) else Findings
    if kind is LifeFindings and not result.data.failures:
        question["side"] = "lower"
    question["stress"] = as_stress(question.get("stress"))
    findings = kind(
        title=title or (f"Reliability from {result.data.source}" if is_fit else "Reliability of a system"),
        data=result.data,
        posterior=result,
        mle=mle,
        comparison=compare_reliability(results | dict(others or {}), **question),
        threshold=question.get("threshold"),
        stress=question["stress"],
        step=question.get("step"),
        level=question.get("level", 0.9),
        record={},
    )
    page = render(findings)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(page, encoding="utf-8")
    return path
