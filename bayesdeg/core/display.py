"""How an answer shows itself, as text and in a notebook."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    import pandas as pd

type Parts = list[str | pd.DataFrame]

_CAUTION = "Caution:"


def noted(notes: Iterable[str]) -> list[str]:
    return [f"Note: {note}" for note in notes]


def cautioned(cautions: Iterable[str]) -> list[str]:
    return [f"{_CAUTION} {caution}" for caution in cautions]


def as_text(parts: Parts, **style: Any) -> str:
    return "\n".join(part if isinstance(part, str) else part.to_string(**style) for part in parts)


def as_html(parts: Parts, **style: Any) -> str:
    """It sets no colour, so that it suits any theme. The classes stop a user's dollar signs from being typeset."""

    def paragraph(text: str) -> str:
        lead = f"<strong>{_CAUTION}</strong>" * text.startswith(_CAUTION)
        return f"<p>{lead}{html.escape(text.removeprefix(_CAUTION))}</p>"

    body = "".join(paragraph(part) if isinstance(part, str) else part.to_html(border=0, **style) for part in parts)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


class Shown(ABC):
    """A base class that builds both `repr` and HTML from one list of sentences and tables. Sentences are escaped."""

    _style: ClassVar[Mapping[str, Any]] = {"float_format": "{:.4g}".format, "na_rep": ""}  # of the tables

    @abstractmethod
    def _parts(self, is_wide: bool) -> Parts:
        """`is_wide` is true in a notebook, which has room for long columns."""

    def __repr__(self) -> str:
        return as_text(self._parts(False), **self._style)

    def _repr_html_(self) -> str:
        return as_html(self._parts(True), **self._style)
