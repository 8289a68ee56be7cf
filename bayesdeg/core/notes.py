"""Notes and cautions: sentences for the user, each with a code for the program."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

# Saved fits of format 1 have no codes, so theirs are restored from the wording of that time.
_FORMAT_1 = {
    "The data say little about": "weak_information",
    "No acceleration was detected": "no_acceleration",
    "asymptotic interval": "asymptotic",
}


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


def to_json(header: Mapping[str, Any]) -> str:
    """JSON in which notes are plain text, with their codes in a table beside them."""
    codes: dict[str, str] = {}
    _each_text(header, lambda text: codes.setdefault(text, text.code) if isinstance(text, Note) else text)
    return json.dumps({**header, "note_codes": codes})


def from_json(text: str) -> dict[str, Any]:
    header = json.loads(text)
    if (codes := header.pop("note_codes", None)) is None:
        codes = {note: code for note in header["notes"] for words, code in _FORMAT_1.items() if words in note}
    return _each_text(header, lambda text: Note(codes[text], text) if text in codes else text)


def _each_text(tree: Any, change: Callable[[str], str]) -> Any:
    if isinstance(tree, Mapping):
        return {key: _each_text(item, change) for key, item in tree.items()}
    if isinstance(tree, list | tuple):
        return [_each_text(item, change) for item in tree]
    return change(tree) if isinstance(tree, str) else tree
