"""What an analysis prints, and the files that it writes."""

from __future__ import annotations

import json
import textwrap
from pathlib import Path

from bayesdeg.analysis.run import AnalysisResults
from bayesdeg.core.beside import beside
from bayesdeg.core.files import staged
from bayesdeg.core.notes import Severity
from bayesdeg.core.wording import number
from bayesdeg.report.briefs import Brief
from bayesdeg.report.findings import Findings, as_json
from bayesdeg.report.writing import page_of
from bayesdeg.selection.choice import Choice


def summary_json(outcome: AnalysisResults) -> str:
    summary = outcome.findings.summary()
    summary |= outcome.alternatives.summary() if outcome.alternatives else {}
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def write_results(outcome: AnalysisResults, out: Path, toml: str | None) -> list[str]:
    """Write every file or none, and return their names."""
    findings, average = outcome.findings, outcome.alternatives and outcome.alternatives.average
    fits = dict(zip(("fit.nc", "mle.nc"), findings.fits.values(), strict=False))
    fits |= {"fit.nc": outcome.answer()} if findings.is_average else {}
    fits |= {"average.nc": average} if average else {}

    def save() -> None:
        for name, fit in fits.items():
            fit.save(scratch / name)

    with staged(out) as scratch, beside(save) as saved:
        texts = {"report.html": page_of(findings).html(), "summary.json": summary_json(outcome)}
        texts |= {"analysis.toml": toml} if toml else {}
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")
        saved()
    for name in {"mle.nc", "average.nc"} - fits.keys():
        (out / name).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    return [*texts, *fits]


def choice_as_text(choice: Choice) -> str:
    return f"{wrapped(choice.reason)}\n{choice.shown().to_string(index=False, float_format=number, na_rep='')}"


def _models(findings: Findings) -> list[str]:
    if not findings.is_average:
        return [f"Model: {findings.fit.model.describe()}"]
    weights, members = findings.headline.weights, findings.headline.members
    return [
        f"Model “{name}”, weight {weights[name]:.2f}: {member.model.describe()}" for name, member in members.items()
    ]


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=" " * len(indent))


def write_brief_results(brief: Brief, out: Path) -> str:
    """Write the report and summary.json, and return the latter."""
    page = brief.page
    summary = json.dumps(as_json({"answer": page.answer, **brief.figures, "cautions": page.cautions}), indent=2) + "\n"
    with staged(out) as scratch:
        (scratch / "report.html").write_text(page.html(), encoding="utf-8")
        (scratch / "summary.json").write_text(summary, encoding="utf-8")
    return summary


def brief_as_text(brief: Brief) -> str:
    page = brief.page
    headlines = "\n".join(f"{one.label}: {one.value}{f' ({one.detail})' * bool(one.detail)}" for one in page.headlines)
    tables = [table for section in page.sections if section.is_open for table in section.tables]
    notes = "\n".join(wrapped(note, "- ") for note in (*page.problems, *page.cautions))
    blocks = [
        wrapped(page.context or page.answer),
        headlines,
        *(one.to_string(index=False, float_format=number) for one in tables),
    ]
    return "\n\n".join(filter(None, [*blocks, notes]))


def as_text(outcome: AnalysisResults) -> str:
    findings = outcome.findings
    verdict, *problems = findings.verdict()
    blocks = [
        "\n".join(wrapped(line) for line in _models(findings)),
        wrapped(findings.answer()),
        findings.table.drop(columns="width", errors="ignore").to_string(float_format=number),
        "\n".join(
            [wrapped(verdict if findings.ok else f"NOT CONVERGED. {verdict}"), *(wrapped(p, "- ") for p in problems)]
        ),
    ]
    if len(findings.moisture_law):
        blocks.insert(3, findings.moisture_law.to_string(float_format=number))
    if others := outcome.alternatives:
        blocks.insert(3, f"{wrapped(others.explanation)}\n{others.table.to_string(float_format=number, na_rep='')}")
    backtest = findings.choice.backtest.sentences() if findings.choice and findings.choice.backtest else []
    if sentences := [*findings.assumed.sentences(), *findings.narrowing(), *backtest]:
        blocks.append(wrapped(" ".join(sentences)))
    blocks += [wrapped(" ".join([one.words, *one.section.items])) for one in findings.decisions]
    if cautions := findings.cautions():
        place = 2 if cautions[0].severity >= Severity.GRAVE else len(blocks)  # a grave one follows the answer at once
        blocks.insert(place, "\n".join(["Before you rely on it:", *(wrapped(caution, "- ") for caution in cautions)]))
    return "\n\n".join(blocks)
