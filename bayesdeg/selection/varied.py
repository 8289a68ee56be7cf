"""Choosing a model when some stresses were held at one level, so that only the analyst's priors give their effect."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

from bayesdeg.laws.knowledge import StressConstant
from bayesdeg.laws.profile import Profile
from bayesdeg.results.question import Question
from bayesdeg.selection.choice import Choice


def _with_laws(model: Any, laws: Mapping[str, Any]) -> Any:
    """A path's noise is put on the clock that the stress scales."""
    clock = {"noise_clock": "dose"} if "noise_clock" in model.to_spec() and not model.stress else {}
    return model.replace(stress={**laws, **model.stress}, **clock)


def varied_only(
    data: Any,
    laws: Mapping[str, Any],
    known: Collection[StressConstant],
    question: Question,
    choose: Callable[[Mapping[str, Any], Question], Choice],
) -> Choice:
    """Such a stress has no bearing on the fit, so the choice is made without it, and its law is added afterwards."""
    frame = data.to_frame()
    held = [one.column for one in known if frame[data.stress_column(one.column)].nunique() == 1]
    if not held or getattr(data, "logs", None):
        return choose(laws, question)
    varied = {column: law for column, law in laws.items() if column not in held}
    stress: Any = question.stress if varied else None
    if stress and not isinstance(stress, Profile):
        stress = {column: stress[column] for column in varied}
    choice = choose(varied, question.but(stress=stress))
    return dataclasses.replace(
        choice,
        model=_with_laws(choice.model, laws),
        members={name: _with_laws(model, laws) for name, model in choice.members.items()},
        reason=f"{choice.reason} The candidates' own lives are at the tested {' and '.join(held)}.",
    )
