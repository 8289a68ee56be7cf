"""`bd.backtest`: any models, tried on readings that they are not shown."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesdeg.core.errors import BayesdegWarning, FitError, InputError, require_choice, require_fraction, require_known
from bayesdeg.core.progress import stage
from bayesdeg.core.sampler import SAMPLER_SETTINGS
from bayesdeg.families.base.model import Model
from bayesdeg.inference.parallel import Executor, one_by_one, run_batches
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.laws.defaults import default_laws, laws_in_doubt
from bayesdeg.readings import Lives, Readings, read
from bayesdeg.readings.parsing.headings import looks_like_stress
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from bayesdeg.selection.backtest_result import Backtest
from bayesdeg.selection.default import hidden
from bayesdeg.selection.default.answer import Answer
from bayesdeg.selection.default.averaging import sample_members
from bayesdeg.selection.default.ensemble import Search, choose_average

_MOST_LEVELS = 12

type Fitter = Callable[[Readings, hidden.Level], Result]


def _default(laws: Mapping[str, Any], sampler: Mapping[str, Any], shown: Readings, target: hidden.Level) -> Result:
    choice = choose_average(
        shown, laws, Search(in_doubt=laws_in_doubt(laws)), Question(target.path.iloc[-1], target.stress)
    )
    members = sample_members(choice.members, shown, **sampler)[0]
    return Answer.of(members, choice.weights, choice.allowance)._following(choice.trend)


def _named(model: Model, method: str, sampler: Mapping[str, Any], shown: Readings, target: hidden.Level) -> Result:
    if model.of_lives:  # pseudo-failure times, which are for one threshold
        model = model.replace(threshold=float(target.path.iloc[-1]))
    if method == "mle":
        return model.fit_mle(shown, seed=sampler["seed"])
    return model.fit(shown, progress=False, **sampler)


def _predictions(fitter: Fitter, shown: Readings, targets: Sequence[hidden.Level], level: float) -> Iterator[dict]:
    result: Any = None
    for target in targets:
        row = {"level": target.group.label, "actual": target.end, "threshold": float(target.path.iloc[-1])}
        try:
            with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
                result = fitter(shown, target) if result is None or result.model.of_lives else result
                own = target.stress if result.model.stress else None
                own = {key: own[key] for key in result.model.stress if key in own} if isinstance(own, Mapping) else own
                life = result.life(0.5, threshold=row["threshold"], stress=own, level=level)
        except (InputError, FitError) as error:
            row["note"] = str(error)
        else:
            row |= {key: life[key].item() for key in ("estimate", "lower", "upper")}
            row["note"] = "" if result.diagnose().ok else "The fit did not converge."
        yield row


def _trial(
    data: Readings,
    levels: Sequence[hidden.Level],
    laws: Mapping[str, Any],
    method: str,
    sampler: Mapping[str, Any],
    level: float,
    job: tuple[tuple[str, Model | None], hidden.Split],
) -> list[dict]:
    (name, model), split = job
    fitter = partial(_named, model, method, sampler) if model else partial(_default, laws, sampler)
    found = _predictions(fitter, split.shown(data, levels), split.targets(levels, _MOST_LEVELS), level)
    return [{"model": name, "shown": split.label, **row} for row in found]


def backtest(
    models: Mapping[str, Model | None] | Model | None,
    data: Any,
    *,
    stress: Collection[str] | None = None,
    shares: Sequence[float] = (0.4, 0.7),
    level: float = 0.9,
    method: str = "posterior",
    seed: int | None = 1,
    executor: Executor = None,
    **sampler: Any,
) -> Backtest:
    """Hide real readings and predict them: the later part of the test, and the mildest stress level.

    Each level's end is the last inspection that 80% of its units reached. With their median reading then as the
    threshold, that time is the real median life, and each model is asked for it. A level that has hardly moved is
    passed over. The mildest level is hidden only if two others remain.

    Parameters
    ----------
    models
        A model, or several by name. None, alone or by name, is the default analysis of `bd.fit`.
    data
        `Readings`, a DataFrame or the path of a file.
    stress
        The stress columns that make the levels. By default they are the models' own or, for the default analysis
        alone, the columns that vary and are headed like a stress.
    shares
        How much of each level's test is shown, in each trial.
    level
        Of the intervals.
    method
        How named models are fitted: "posterior", or "mle", which is quicker.
    seed
        The same seed gives the same table.
    executor
        A number of cores, or a Dask client. By default all local cores are used once that repays.
    **sampler
        `draws`, `tune`, `chains` and `target_accept`, as for a model's `fit`.

    Returns
    -------
    Backtest
        With `.table`, `.summary` and `.plot()`. A fit that failed or did not converge has a `note` in its rows.
    """
    if isinstance(data, Lives):
        raise InputError("A backtest hides readings, and these are failure times.")
    named = dict(models) if isinstance(models, Mapping) else {"default" if models is None else "model": models}
    if not named or not all(one is None or (isinstance(one, Model) and one.needs_threshold) for one in named.values()):
        raise InputError('Pass models of readings by name, as in {"power": bd.PathModel(), "default": None}.')
    require_known("argument", sampler, SAMPLER_SETTINGS)
    data, level, sampler = read(data), require_fraction("level", level), sampler | {"seed": resolve_seed(seed)}
    method, frame = require_choice("method", method, ("posterior", "mle")), data.to_frame()
    columns = list(dict.fromkeys(column for one in named.values() if one for column in one.stress))
    if stress is not None:
        columns = [stress] if isinstance(stress, str) else list(stress)
    elif not any(named.values()):
        columns = [name for name in data.stress_columns if looks_like_stress(name) and frame[name].nunique() > 1]
    laws = default_laws(data, {name: frame[data.stress_column(name)].iloc[-1] for name in columns})[0]
    shares = [require_fraction("A share", share) for share in np.atleast_1d(shares).tolist()]
    levels = hidden.levels_of(data, columns)
    splits = [*map(hidden.Split, shares), *hidden.Split.of_mildest(levels)]
    if not (splits := [split for split in splits if split.targets(levels, _MOST_LEVELS)]):
        raise InputError("No level has moved clear of its scatter, so there is no real life to predict.")

    jobs = list(itertools.product(named.items(), splits))
    work = one_by_one(partial(_trial, data, levels, laws, method, sampler, level))
    with stage("Backtesting"):
        rows = [row for found in run_batches(work, jobs, executor) for row in found]
    return Backtest.of(rows, level, data.labels["time"])
