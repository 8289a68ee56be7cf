"""How an answer shows itself, as text and in a notebook."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    import pandas as pd

type Parts = list[str | pd.DataFrame]


def noted(notes: Iterable[str]) -> list[str]:
    return [f"Note: {note}" for note in notes]


class Shown(ABC):
    """A base class that builds both `repr` and HTML from one list of sentences and tables. Sentences are escaped."""

    _style: ClassVar[Mapping[str, Any]] = {"float_format": "{:.4g}".format, "na_rep": ""}  # of the tables

    @abstractmethod
    def _parts(self, is_wide: bool) -> Parts:
        """`is_wide` is true in a notebook, which has room for long columns."""

    def __repr__(self) -> str:
        return "\n".join(
            part if isinstance(part, str) else part.to_string(**self._style) for part in self._parts(False)
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(part)}</p>" if isinstance(part, str) else part.to_html(**self._style)
            for part in self._parts(True)
        )
