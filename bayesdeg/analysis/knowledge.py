"""The `[knowledge]` table of an analysis, which has the arguments `priors`, `shapes`, `earlier` and `relation`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayesdeg.analysis.loading import load
from bayesdeg.analysis.spec import Analysis
from bayesdeg.core.errors import InputError
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.readings import Lives, Readings, holds_lives, read, read_any, read_lives
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.selection.knowledge.given import SIMILAR, Knowledge
from bayesdeg.selection.knowledge.informing import with_borrowed_laws
from bayesdeg.selection.knowledge.pooling import require_other_units

_OF_ONE_FILE = ("file", "log", "where", "sheet", "start")  # the other keys of [data] serve the earlier files too


def _data_of(given: Any, analysis: Analysis, data: Readings | Lives) -> Readings | Lives:
    if isinstance(given, str | os.PathLike):
        given = analysis.folder / Path(given).expanduser()
        options = {key: own for key, own in analysis.data.items() if key not in _OF_ONE_FILE}
        if given.suffix.lower() == ".nc":
            given = load(given)
        elif options and (isinstance(data, Lives) or not holds_lives(given)):
            return read_lives(given, **options) if isinstance(data, Lives) else read(given, **options)
    if isinstance(given, Result):
        if given.data is None:
            raise InputError("An earlier result must carry its readings or lives, and this one has none.")
        return given.data
    return given if isinstance(given, Readings | Lives) else read_any(given)


def _earlier(analysis: Analysis, data: Readings | Lives) -> dict[str, Readings | Lives]:
    """By label: a key that the analyst gave, or else the name of the file."""
    given, found = analysis.knowledge.get("earlier", []), dict[str, Any]()
    several = given if isinstance(given, list | tuple) else [given]
    for label, one in given.items() if isinstance(given, Mapping) else ((None, one) for one in several):
        own = _data_of(one, analysis, data)
        if label is None:
            label = Path(one).name if isinstance(one, str | os.PathLike) else own.source
            label = f"test {len(found) + 1}" if label in found or label.startswith("the ") else label
        if isinstance(data, Lives) and isinstance(own, Readings):
            raise InputError(
                f"The earlier test “{label}” has readings, and this one failure times, so no threshold is known. "
                "Give its failure times, such as those of bd.PseudoFailureModel."
            )
        for other in (data, *found.values()):
            require_other_units(other, label, own)
        found[str(label)] = own
    return found


def read_knowledge(analysis: Analysis, data: Readings | Lives) -> Knowledge:
    table = analysis.knowledge
    shapes = table.get("shapes", ())
    if not isinstance(shapes := [shapes] if isinstance(shapes, str) else shapes, list | tuple | set | frozenset):
        raise InputError(f'shapes is a list of names, such as ["first_order"], not {shapes!r}.')
    if shapes and isinstance(data, Lives):
        raise InputError("shapes are those of paths, and these are failure times.")
    priors, relation = as_table("priors", table.get("priors")), table.get("relation", SIMILAR)
    return Knowledge(priors, tuple(dict.fromkeys(shapes)), _earlier(analysis, data), relation)


def knowledge_for(analysis: Analysis, data: Any, model: Model, question: Question, seed: int) -> Knowledge:
    """That of an analysis which has its model."""
    if not (knowledge := read_knowledge(analysis, data)):
        return knowledge
    if knowledge.shapes and not analysis.average:
        raise InputError("In [knowledge], shapes narrows the default's choice. Leave out either it or [model].")
    if knowledge.earlier and model.reduced(data)[0] is not model:
        raise InputError(f"A {model.kind} [model] takes no earlier tests. Leave out [model], or give failure times.")
    return with_borrowed_laws(knowledge, data, model.laws, question, seed)
