"""The report as one HTML file that needs no network and runs no script."""

from __future__ import annotations

import numbers
from pathlib import Path

import jinja2

from bayesdeg.core.wording import number
from bayesdeg.report.findings import Findings
from bayesdeg.report.life_findings import LifeFindings, life_sections
from bayesdeg.report.sections import SECTIONS, Section
from bayesdeg.report.system_findings import SystemFindings, system_sections


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool)


def _sections(findings: Findings) -> list[Section]:
    """The extra ones follow the first, which holds the answer."""
    first, *others = {LifeFindings: life_sections(), SystemFindings: system_sections()}.get(type(findings), SECTIONS)
    made = (one if isinstance(one, Section) else one(findings) for one in (first, *findings.extra_sections, *others))
    return [section for section in made if section]


def render(findings: Findings) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.tests["numeric"] = _is_number
    environment.filters["number"] = number
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.render(findings=findings, sections=_sections(findings))
