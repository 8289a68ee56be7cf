"""`bd.fit`: the analysis for an analyst who names no model."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from bayesdeg.analysis.run import DEFAULT_SEED, Outcome, carry_out
from bayesdeg.analysis.spec import SAMPLER_KEYS, Analysis
from bayesdeg.core.errors import InputError, require_choice, require_number
from bayesdeg.core.notes import with_code
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.base.model import as_table
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.laws.defaults import default_laws
from bayesdeg.laws.profile import Profile, Stress, as_stress, stress_spec
from bayesdeg.readings import Lives, Readings, read, read_any
from bayesdeg.selection.answer import Answer
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.choose import choose_model
from bayesdeg.selection.life_choice import choose_life_model


@dataclasses.dataclass(frozen=True, kw_only=True)
class Search:
    """What narrows the choice of model; `fit` explains each."""

    laws: Mapping[str, Any] | None = None
    initial: Initial | None = None
    families: Collection[str] | None = None
    phases: int = 1
    resolution: float | None = None


def choose(analysis: Analysis, data: Readings | Lives, search: Search) -> tuple[Analysis, Choice]:
    """The analysis with its `[model]`, and the reasons."""
    threshold, stress = analysis.predict.get("threshold"), as_stress(analysis.predict.get("stress"))
    use = stress.to_frame().drop(columns="duration").iloc[0].to_dict() if isinstance(stress, Profile) else stress
    laws, notes = default_laws(data, as_table("stress", use), as_table("laws", search.laws))
    if isinstance(data, Lives):
        if threshold is not None:
            raise InputError("A threshold is for readings, and these are failure times.")
        choice = choose_life_model(data, laws, stress=stress)
    elif threshold is None:
        raise InputError(
            "Readings need --threshold (in Python, threshold=), the reading at which a unit fails. For failure times, "
            "add --lives (in Python, use bd.read_lives)."
        )
    else:
        narrowed = search.initial, search.phases, search.families, search.resolution
        choice = choose_model(data, laws, *narrowed, threshold=require_number("threshold", threshold), stress=stress)
    choice = dataclasses.replace(
        choice,
        reason=" ".join([*with_code(notes, "default_law"), choice.reason]),
        cautions=[*with_code(notes, "assumed_law"), *choice.cautions],
    )
    return dataclasses.replace(analysis, model=choice.model.to_spec()), choice


def _answer(outcome: Outcome) -> Answer:
    findings = outcome.findings
    question = {"threshold": findings.threshold, "stress": stress_spec(findings.stress), "level": findings.level}
    record = {
        "weights": [1.0],
        "question": question,
        "title": findings.title,
        "choice": findings.choice.to_record(),
        "cautions": findings.cautions(),
        "words": findings.answer(),
    }
    return Answer({findings.posterior.model.kind: findings.posterior}, record, findings.mle)


def fit(
    data: Any,
    *,
    threshold: float | None = None,
    stress: Stress = None,
    seed: int | None = DEFAULT_SEED,
    level: float = 0.9,
    laws: Mapping[str, Any] | None = None,
    initial: Initial | None = None,
    families: Collection[str] | None = None,
    phases: int = 1,
    resolution: float | None = None,
    progress: bool = True,
    **sampler: Any,
) -> Answer:
    """Choose a model for the data, fit it, and check it: `bayesdeg fit` in Python.

    Parameters
    ----------
    data
        `Readings`, `Lives`, a DataFrame or the path of a file.
    threshold
        The reading at which a unit has failed. Failure times take none.
    stress
        Each stress column that matters, with its level in use, as in `{"temp_C": 40}`; or a `Profile`.
    seed
        The same seed gives the same answer. None draws a fresh one.
    level
        Of the intervals in the report.
    laws
        A law for any of the stresses. By default a temperature is Arrhenius, a label a factor, and the rest powers.
    initial
        Where the paths start: a number, "random" or "fitted". By default the data settle it.
    families
        Try only these: "path", "gamma" or "inverse_gaussian".
    phases
        2 or 3 chooses among multi-phase models.
    resolution
        The step to which the readings were rounded, for the gamma and inverse Gaussian processes.
    progress
        Whether to print each stage.
    **sampler
        `draws`, `tune`, `chains` and `target_accept`, as for a model's `fit`.

    Returns
    -------
    Answer
        It has `life`, `reliability` and the other predictions, and also `members`, `weights`, `cautions` and
        `report(path)`.
    """
    for key in sampler:
        require_choice("argument", key, SAMPLER_KEYS)
    data = read_any(data) if threshold is None or isinstance(data, Lives) else read(data)
    analysis = Analysis(
        folder=Path(),
        title=f"Reliability from {data.source}",
        data={},
        fit={"seed": resolve_seed(seed), **sampler},
        predict={"threshold": threshold, "stress": stress, "level": level},
    )
    families = [families] if isinstance(families, str) else families
    search = Search(laws=laws, initial=initial, families=families, phases=phases, resolution=resolution)
    analysis, choice = choose(analysis, data, search)
    say = functools.partial(print, file=sys.stderr) if progress else None
    return _answer(carry_out(analysis, data, choice, say))
