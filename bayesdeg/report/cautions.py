"""Cautions in order of how far they can move the life, with those of one cause merged."""

from __future__ import annotations

from collections.abc import Iterable

from bayesdeg.core import notes
from bayesdeg.core.notes import Note, Severity


def ranked(found: Iterable[str], has_allowance: bool) -> tuple[list[Note], list[Note]]:
    """The cautions, and the remarks: what the answer need not be doubted for."""
    least, every = Severity.CAUTION if has_allowance else Severity.OF_ONE_MODEL, notes.ranked(found)
    return [note for note in every if note.severity >= least], [note for note in every if note.severity < least]
