"""What `Readings` and `Lives` share: where they came from, and how they show themselves."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from typing import ClassVar

import pandas as pd


class Sourced(ABC):
    __slots__ = ()
    _shows_rows: ClassVar[bool]  # whether the frame's index means something to the user
    _frame: pd.DataFrame
    _source: str
    _notes: tuple[str, ...]

    @property
    def source(self) -> str:
        """The file's name, for messages."""
        return self._source

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader assumed, skipped or found odd."""
        return self._notes

    @abstractmethod
    def _lines(self) -> list[str]: ...

    def describe(self) -> str:
        """Say how the file was understood."""
        return "\n".join([*self._lines(), *["Notes:"] * bool(self._notes), *(f"  - {note}" for note in self._notes)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.describe())}</pre>{self._frame.to_html(max_rows=10, index=self._shows_rows)}"
