"""Notes and cautions: sentences for the user, each with a code for the program."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self


class Note(str):
    """A sentence that is also a `str`. What is done about it depends on its `code`, never on its words."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self)


def code_of(note: str) -> str:
    """A note's code. A plain sentence is a "remark"."""
    return note.code if isinstance(note, Note) else "remark"


def with_code(notes: Iterable[str], *codes: str) -> list[str]:
    return [note for note in notes if code_of(note) in codes]
