"""`bd.fit`: the analysis for an analyst who names no model."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from bayesdeg.analysis.ahead import compile_ahead
from bayesdeg.analysis.average import average_table
from bayesdeg.analysis.knowledge import read_knowledge
from bayesdeg.analysis.run import DEFAULT_SEED, carry_out, stress_in_use
from bayesdeg.analysis.spec import SAMPLER_KEYS, Analysis
from bayesdeg.core.errors import InputError, ModelWarning, require_fraction, require_known, require_number, warn
from bayesdeg.core.notes import Severity, ranked, with_code
from bayesdeg.core.progress import stage
from bayesdeg.core.settings import one_blas_thread
from bayesdeg.families.base.baseline import Initial
from bayesdeg.families.base.model import as_table
from bayesdeg.inference.each_label import by_label, require_by
from bayesdeg.inference.parallel import Executor
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.laws.defaults import default_laws, laws_in_doubt
from bayesdeg.laws.profile import Profile, Stress
from bayesdeg.readings import Lives, Readings, read, read_any
from bayesdeg.readings.joint import JointReadings
from bayesdeg.readings.parsing.options import listing
from bayesdeg.readings.sizes import require_within_limits
from bayesdeg.results.by_label import ByLabel
from bayesdeg.results.limits import Limits, Threshold
from bayesdeg.results.question import Question
from bayesdeg.selection.choice import Choice
from bayesdeg.selection.default.answer import Answer
from bayesdeg.selection.default.ensemble import Search, choose_average
from bayesdeg.selection.default.joint import choose_for_several
from bayesdeg.selection.knowledge.informing import with_borrowed_laws
from bayesdeg.selection.life_choice import choose_life_model
from bayesdeg.selection.varied import varied_only


@one_blas_thread()
def choose(analysis: Analysis, data: Readings | Lives, search: Search) -> tuple[Analysis, Choice]:
    """The analysis with its `[model]`, and the reasons."""
    require_within_limits(data, is_default=True)
    question = Question.of(analysis.predict | {"stress": stress_in_use(analysis)})
    threshold, stress = question.threshold, question.stress
    use = stress.to_frame().drop(columns="duration").iloc[0].to_dict() if isinstance(stress, Profile) else stress
    laws, notes = default_laws(data, as_table("stress", use), as_table("laws", search.laws))
    knowledge, own_data = read_knowledge(analysis, data), data
    if is_several := isinstance(data, JointReadings) or isinstance(threshold, Limits):
        if knowledge.earlier or knowledge.of_lives:
            raise InputError(
                "Two limits, several characteristics and sudden deaths take no earlier test, and no prior on a life."
            )
    elif isinstance(threshold, Mapping):
        raise InputError(
            f"The threshold names {listing(threshold)}, but the data have one characteristic. Give a number."
        )
    if isinstance(data, Lives) or threshold is not None:
        seed = analysis.fit.get("seed", DEFAULT_SEED)
        knowledge = with_borrowed_laws(knowledge, data, laws, question, seed, is_needed=True)
    known, implied = knowledge.constants(laws)
    unnamed = [name for name in laws if name not in (search.laws or ())]
    notes = [note for name, note in zip(unnamed, notes, strict=True) if implied[name] == laws[name]]
    data, laws = knowledge.pooled(data, laws), implied
    if isinstance(data, Lives):
        if threshold is not None:
            raise InputError("A threshold is for readings, and these are failure times.")
        if search.direction is not None:
            raise InputError("A direction is for readings, and these are failure times.")
        choice = varied_only(data, laws, known, question, lambda own, asked: choose_life_model(data, own, asked.stress))
    elif is_several:
        search = dataclasses.replace(search, shapes=knowledge.shapes, known=known)
        choice = choose_for_several(data, laws, search, question)
    elif threshold is None:
        raise InputError(
            "Readings need --threshold (in Python, threshold=), the reading at which a unit fails. For failure times, "
            "add --lives (in Python, use bd.read_lives)."
        )
    else:
        compile_ahead()
        require_fraction("level", question.level)
        in_doubt = laws_in_doubt(laws, [*(search.laws or ()), *(constant.column for constant in known)])
        given: dict[str, Any] = {"shapes": knowledge.shapes, "known": known, "draws": knowledge.draws(own_data)}
        search = dataclasses.replace(search, in_doubt=in_doubt, **given)
        choice = choose_average(data, laws, search, question.but(threshold=require_number("threshold", threshold)))
    choice = dataclasses.replace(
        choice,
        reason=" ".join([*with_code(notes, "default_law"), choice.reason]),
        cautions=[*with_code(notes, "assumed_law"), *choice.cautions],
    )
    average = average_table(choice)  # with none there is no doubt about the shape for `shapes` to take away
    table = {key: own for key, own in analysis.knowledge.items() if average or key != "shapes"}
    if isinstance(data, JointReadings):  # the models take the priors, with no refit to weigh them
        members = {name: knowledge.applied_to(model) for name, model in choice.members.items()}
        choice = dataclasses.replace(choice, model=next(iter(members.values())), members=members)
        average, table = average_table(choice), {}
    return dataclasses.replace(analysis, model=choice.model.to_spec(), average=average, knowledge=table), choice


def fit(
    data: Any,
    *,
    threshold: Threshold = None,
    stress: Stress = None,
    priors: Mapping[str, Any] | None = None,
    shapes: Collection[str] | None = None,
    earlier: Any = None,
    relation: str = "similar",
    seed: int | None = DEFAULT_SEED,
    level: float = 0.9,
    single: bool = False,
    allowance: bool = True,
    laws: Mapping[str, Any] | None = None,
    initial: Initial | None = None,
    direction: str | None = None,
    families: Collection[str] | None = None,
    phases: int = 1,
    resolution: float | None = None,
    by: str | None = None,
    executor: Executor = None,
    progress: bool = True,
    **sampler: Any,
) -> Answer | ByLabel[Answer]:
    """Say how long the product lasts, with no model named: `bayesdeg fit` in Python.

    For readings, the median unit's path is an average over curves and stress laws, which may stray from them within
    the test and quicken beyond it, as real products have. A model of the readings gives the scatter between units. For
    failure times, one model is chosen.

    Parameters
    ----------
    data
        `Readings`, `Lives`, a DataFrame or the path of a file.
    threshold
        The reading at which a unit has failed, or `bd.Limits`. For several characteristics, a dict of those by name; a
        table is then read with a column for each. Failure times take none, and sudden deaths need none.
    stress
        Each stress column that matters, with its level in use, as in `{"temp_C": 40}`; or a `Profile`.
    priors
        What is known of `Ea`, `Q10`, `exponent_<column>`, `B10` or `B50`, as in `{"Ea": bd.between(0.6, 0.8)}`. A
        number is known exactly. With one of the first three, one level of that stress is enough.
    shapes
        The curves of the library that the mechanism allows, such as `["first_order"]`. No other is then allowed for.
    earlier
        Earlier tests: a list of readings, lives, files or results, or a dict of them by label.
    relation
        "same" if the earlier tests were of this product, whose units they join. With "similar", each counts as far as
        it agrees with this test.
    seed
        The same seed gives the same answer. None draws a fresh one.
    level
        Of the intervals in the report.
    single
        Whether to keep only the best model, with its own interval.
    allowance
        False leaves out the trend, and averages the best models of the readings as they are.
    laws
        A law for any of the stresses. By default a temperature is Arrhenius, a label a factor, and the rest powers.
    initial
        Where the paths start: a number, "random" or "fitted". By default the data settle it.
    direction
        "up" or "down": the way that the readings go as units fail. By default the data and the threshold settle it.
    families
        Try only these: "curve", "path", "gamma" or "inverse_gaussian".
    phases
        2 or 3 chooses among multi-phase models. If the data show no third phase, 3 gives two, and a caution.
    resolution
        The step to which the readings were rounded, for the gamma and inverse Gaussian processes.
    by
        A column, such as the product or the compound, each of whose labels gets an answer of its own.
    executor
        A number of cores or a Dask client, among which the labels are shared. By default all local cores are used once
        that repays. The numbers are the same on any.
    progress
        Whether to print each stage.
    **sampler
        `draws`, `tune`, `chains`, `target_accept` and `exact`, as for a model's `fit`.

    Returns
    -------
    Answer
        It has `life`, `reliability` and the other predictions, and also `members`, `weights`, `backtest`,
        `cautions`, `assumptions`, `borrowing`, `uncertainty()` and `report(path)`. With `by`, a mapping from each label
        to its `Answer`, which has a `table` and a `report(path)` of its own.

    Examples
    --------
    >>> answer = bd.fit(bd.example_data("motors"), stress={"temp_C": 130}, progress=False)
    >>> b10 = answer.life(0.1, stress={"temp_C": 130})
    >>> bool(10_000 < b10["lower"] < b10["upper"] < 50_000)
    True
    """
    require_by(by, executor)
    require_known("argument", sampler, SAMPLER_KEYS)
    reader: Any = read_any if threshold is None or isinstance(data, Lives) else read
    if isinstance(threshold, Mapping) and not isinstance(data, Readings | JointReadings | Lives):
        reader = functools.partial(read, value=list(threshold))
    settings = {"seed": resolve_seed(seed), **sampler}
    predict = {"threshold": threshold, "stress": stress, "level": level}
    given = {"priors": priors, "shapes": shapes, "earlier": earlier, "relation": relation}
    knowledge = {key: own for key, own in given.items() if own is not None}
    families = [families] if isinstance(families, str) else families
    search = Search(
        laws=laws,
        initial=initial,
        direction=direction,
        families=families,
        phases=phases,
        resolution=resolution,
        single=single,
        allowance=allowance,
    )

    def answer_of(own: Any) -> Answer:
        if isinstance(own, Readings) and isinstance(threshold, Mapping) and len(threshold) == 1:
            own = JointReadings(dict.fromkeys(threshold, own), {})
        analysis = Analysis(
            folder=Path(),
            title=f"Reliability from {own.source}",
            data={},
            fit=settings,
            predict=predict,
            knowledge=knowledge,
        )
        with stage("Choosing the models", show=progress, announce=True):
            analysis, choice = choose(analysis, own, search)
        answer = carry_out(analysis, own, choice, progress, is_brief=True).answer()
        for note in ranked(answer.cautions, Severity.GRAVE):
            warn(note, ModelWarning)
        return answer

    if by is not None:
        return by_label(data, by, answer_of, reader=reader, executor=executor, progress=progress)
    return answer_of(data if isinstance(data, JointReadings) else reader(data))
