"""Cautions in order of how far they can move the life, with those of one cause merged."""

from __future__ import annotations

from collections.abc import Iterable

from bayesdeg.core.notes import Note, code_of

# Each cause, with the codes of its notes. The first can put the life wholly outside its interval.
_MOVES_THE_LIFE = {
    "contradicted": ("contradicted", "crossings"),
    "no_trend": ("no_trend",),
    "assumed_law": ("assumed_law",),
    "ignored_stress": ("ignored_stress",),
    "repeated_unaged": ("repeated_unaged",),
    "fewer_phases": ("fewer_phases",),
    "backtest": ("backtest",),
    "left_out": ("left_out",),
    "endless": ("endless",),
    "no_acceleration": ("no_acceleration",),
    "far": ("far",),
    "prior_conflict": ("prior_conflict",),
}
# One model's interval leaves these out. That of the default analysis holds them, by its average and its allowance.
_OF_ONE_MODEL = {
    "misfit": ("misfit",),
    "disagreement": ("disagreement",),
    "reach_in_time": ("reach_in_time",),
    "reach_in_stress": ("reach_in_stress",),
    "priors": ("priors",),
    "weak_information": ("weak_information",),
}
_CAUSES = {code: cause for cause, codes in (_MOVES_THE_LIFE | _OF_ONE_MODEL).items() for code in codes}


def ranked(notes: Iterable[str], has_allowance: bool) -> tuple[list[str], list[str]]:
    """The cautions, and the remarks: what an answer with an allowance need not be doubted for."""
    causes: dict[str, list[str]] = {cause: [] for cause in _MOVES_THE_LIFE | _OF_ONE_MODEL}
    others: list[str] = []
    for note in dict.fromkeys(notes):
        (causes[_CAUSES[code_of(note)]] if code_of(note) in _CAUSES else others).append(note)
    causes["misfit"] = causes["misfit"][:1]  # the checks show one fault in several ways; their sections give them all
    merged: list[str] = [Note(cause, " ".join(own)) for cause, own in causes.items() if own]
    if not has_allowance:
        return [*merged, *others], []
    top = [note for note in merged if code_of(note) in _MOVES_THE_LIFE]
    return top, [*merged[len(top) :], *others]
