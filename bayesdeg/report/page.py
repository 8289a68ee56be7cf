"""A report as one HTML file that needs no network and runs no script."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd

from bayesdeg.core.files import staged
from bayesdeg.core.wording import number
from bayesdeg.report.section import Headline, Section


@dataclass(frozen=True, kw_only=True)
class Page:
    """All but the `sections` is on the first screen."""

    title: str
    answer: str
    headlines: Sequence[Headline]
    figure: tuple[str, str]
    context: str | None = None  # shown in place of an answer that would repeat the headlines
    table: pd.DataFrame | None = None  # several answers, each with its top caution, in place of the list of cautions
    problems: Sequence[str] = ()  # a verdict that the fit did not converge, and its cures
    cautions: Sequence[str] = ()
    trust: Sequence[str] = ()
    next_steps: Sequence[str] = ()
    sections: Sequence[Section] = ()

    def html(self) -> str:
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        environment.tests["numeric"] = lambda cell: isinstance(cell, numbers.Real) and not isinstance(cell, bool)
        environment.filters["number"] = number
        template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
        return template.render(vars(self))

    def write(self, path: str | os.PathLike[str]) -> Path:
        path, text = Path(path).expanduser(), self.html()
        with staged(path.parent) as scratch:
            (scratch / path.name).write_text(text, encoding="utf-8")
        return path
