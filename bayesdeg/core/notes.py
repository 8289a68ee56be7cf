"""Notes: whatever is said beside an answer. Each has a code for the program, a severity, and perhaps a cure."""

from __future__ import annotations

import enum
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

_OTHER = "other"


class Severity(enum.IntEnum):
    REMARK = 0  # for the record: it cannot change the answer
    OF_ONE_MODEL = 1  # one model's interval ignores this doubt; the default answer's allowance covers it
    CAUTION = 2  # it could put the answer outside its interval
    GRAVE = 3  # the readings contradict the answer, or cannot give it
    FAILURE = 4  # an estimator did not converge


class Note(str):
    """What was found, and then what to do about it, as one `str`. Programs go by its `code`, never by its words.

    The `cure` names a setting as Python takes it, such as `draws=4000`. The command adds the flag for it.
    """

    code: str
    severity: Severity
    text: str
    cure: str

    def __new__(cls, code: str, severity: Severity, text: str, cure: str = "") -> Self:
        note = super().__new__(cls, f"{text} {cure}" if cure else text)
        note.code, note.severity, note.text, note.cure = code, severity, str(text), cure
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, self.severity, self.text, self.cure

    def of(self, owner: str) -> Note:
        """Headed by the name of the model or part that it is about."""
        return Note(self.code, self.severity, f"{owner}: {self.text}", self.cure)

    def is_of(self, owner: str) -> bool:
        """Whether `of` has headed it with that name, perhaps after another's."""
        return owner in self.text.split(": ")[:-1]


def as_note(note: str, severity: Severity = Severity.CAUTION) -> Note:
    """Make a `Note` of a plain sentence, by default a caution. A `Note` is returned as it is."""
    return note if isinstance(note, Note) else Note(_OTHER, severity, note)


def code_of(note: str) -> str:
    return as_note(note).code


def with_code(notes: Iterable[str], *codes: str) -> list[Note]:
    return [note for note in map(as_note, notes) if note.code in codes]


def ranked(notes: Iterable[str], least: Severity = Severity.REMARK) -> list[Note]:
    """Those of at least this severity, each once and the gravest first. Equals keep their order."""
    kept = (note for note in map(as_note, dict.fromkeys(notes)) if note.severity >= least)
    return sorted(kept, key=lambda note: -note.severity)


def merged(notes: Iterable[Note]) -> list[Note]:
    """Join the notes that share a code and a severity into one, which takes the place of the first."""
    alike: dict[Any, list[Note]] = {}
    for note in notes:
        alike.setdefault(note if note.code == _OTHER else (note.code, note.severity), []).append(note)
    return [
        Note(own[0].code, own[0].severity, *(" ".join(dict.fromkeys(filter(None, part))) for part in parts))
        for own in alike.values()
        for parts in [zip(*((note.text, note.cure) for note in own), strict=True)]
    ]


def to_json(header: Mapping[str, Any], default: Callable[[Any], Any] | None = None) -> str:
    """JSON in which notes are plain text, with their other fields in tables beside them."""
    found: dict[str, Note] = {}
    _each_text(header, lambda text: found.setdefault(text, text) if isinstance(text, Note) else text)
    codes = {text: note.code for text, note in found.items()}
    details = {text: {"severity": note.severity.name.lower(), "cure": note.cure} for text, note in found.items()}
    return json.dumps({**header, "note_codes": codes, "note_details": details}, default=default)


# Format 1 saved no codes, so they are restored from its wording. Format 2 saved no severities.
_FORMAT_1 = {
    "The data say little about": "weak_information",
    "No acceleration was detected": "no_acceleration",
    "asymptotic interval": "asymptotic",
}
_FORMAT_2 = {
    **dict.fromkeys(("contradicted", "crossings", "no_trend"), "grave"),
    **dict.fromkeys(
        ("misfit", "disagreement", "reach_in_time", "reach_in_stress", "priors", "weak_information"), "of_one_model"
    ),
    **dict.fromkeys(("default_law", "compiled_graph", "taken_as_destructive"), "remark"),
}


def from_json(text: str) -> dict[str, Any]:
    """Undo `to_json`, for a header of any file format."""
    header = json.loads(text)
    details = header.pop("note_details", {})
    if (codes := header.pop("note_codes", None)) is None:
        codes = {note: code for note in header["notes"] for words, code in _FORMAT_1.items() if words in note}

    def restored(words: str) -> Note:
        own = details.get(words) or {"severity": _FORMAT_2.get(codes[words], "caution"), "cure": ""}
        finding = words.removesuffix(f" {own['cure']}") if own["cure"] else words
        return Note(codes[words], Severity[own["severity"].upper()], finding, own["cure"])

    return _each_text(header, lambda words: restored(words) if words in codes else words)


def _each_text(tree: Any, change: Callable[[str], str]) -> Any:
    if isinstance(tree, Mapping):
        return {key: _each_text(item, change) for key, item in tree.items()}
    if isinstance(tree, list | tuple):
        return [_each_text(item, change) for item in tree]
    return change(tree) if isinstance(tree, str) else tree
