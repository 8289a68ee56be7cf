"""Models compared by maximum likelihood: on all the data, and on a stress level that they have not seen."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import FitError, InputError, ModelWarning, require_choice, warn
from bayesdeg.families.base.model import Model
from bayesdeg.inference.parallel import Executor, one_by_one, run_batches
from bayesdeg.laws.profile import Stress
from bayesdeg.papers.indices import distance_times, path_errors, prediction_distance
from bayesdeg.readings import Readings, read
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.result import Result
from bayesdeg.results.stress_groups import StressGroup, stress_groups
from bayesdeg.selection.comparison import Comparison, by_aic, maximum, require_same_readings

_PATH_ERRORS = ["RMSE", "ER", "ER_upper", "ER_lower"]


def _fit_all(
    models: Mapping[str, Model], data: Readings, executor: Executor
) -> tuple[Comparison[str, MLEFit], list[str]]:
    """Each model's fit to all the data, and the stresses that any of them names."""
    if not isinstance(models, Mapping) or not models or not all(isinstance(m, Model) for m in models.values()):
        raise InputError('Pass the models by name, as in {"knee": bd.papers.transition("M0"), "line": ...}.')
    found = by_aic(data).enter(models, executor)
    if not found.fits:
        raise InputError(" ".join(f"{name} was not fitted: {error}" for name, error in found.errors.items()))
    require_same_readings({name: fit.model.problem(data) for name, fit in found.fits.items()})
    return found, list(dict.fromkeys(column for fit in found.fits.values() for column in fit.model.stress))


def _not_fitted(error: Exception | None) -> dict[str, Any]:
    return {"note": f"not fitted: {error}"}


def _bound_note(fit: MLEFit) -> str:
    return f"on a bound: {', '.join(fit.on_bound)}" if fit.on_bound else ""


def _table(rows: Mapping[Any, dict[str, Any]], columns: list[str], index: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows)), columns=[*columns, "note"]).rename_axis(index)
    if failed := int(table["log_likelihood"].isna().sum()):
        warn(f"{failed} of {len(table)} fits failed; the column `note` says why.", ModelWarning)
    return table


@documented()
def compare_fits(models: Mapping[str, Model], data: Any, *, executor: Executor = None) -> pd.DataFrame:
    """Fit each named model, and give its maximum log-likelihood, AIC, RMSE and ER indices.

    A model that cannot be fitted keeps its row, with the reason in `note`. The fits run on `executor`, a number
    of cores or a Dask client.

    Returns
    -------
    pandas.DataFrame
        A row for each model.
    """
    data = read(data)
    found, columns = _fit_all(models, data, executor)
    rows = {name: _not_fitted(found.errors.get(name)) for name in models}
    for name, fit in found.fits.items():
        figures = {"parameters": fit.n_parameters, "log_likelihood": fit.log_likelihood, "AIC": fit.aic}
        rows[name] = figures | path_errors(fit, data, columns) | {"note": _bound_note(fit)}
    table = _table(rows, ["parameters", "log_likelihood", "AIC", "delta_AIC", *_PATH_ERRORS], ["model"])
    return table.assign(delta_AIC=table["AIC"] - table["AIC"].min())


def _held_out(
    data: Readings, columns: list[str], asked: dict[str, Any], job: tuple[Result, Any, StressGroup]
) -> dict[str, Any]:
    """The row of one job: the plug-in of the fit to all the data, the times to compare it at, and the level."""
    full, times, level = job
    try:
        fit = maximum(full.model, data.select([unit for unit in data.units if unit not in level.units]))
    except (InputError, FitError) as error:
        return _not_fitted(error)
    problem = full.model.problem(data)
    held = np.isin(problem.units, level.units).astype(float)
    if problem.clusters() is None:
        score = problem.evaluate_many(problem.theta(fit.params)[None], problem.y, held).sum()
    else:  # the units of a lot depend on each other, so these are scored given the rest
        score = problem.log_likelihood(fit.params) - fit.log_likelihood
    row = {"log_likelihood": score, **path_errors(fit, data.select(level.units), columns), "note": _bound_note(fit)}
    return row if times is None else row | prediction_distance(full, fit.model.at(fit.params), times, **asked)


@documented()
def leave_level_out(
    models: Mapping[str, Model],
    data: Any,
    *,
    levels: str = "all",
    threshold: float | None = None,
    stress: Stress = None,
    step: float | None = None,
    executor: Executor = None,
) -> pd.DataFrame:
    """Refit each named model without one stress level at a time, and score it on the units of that level.

    `levels="ends"` leaves out only the lowest and the highest. With a `threshold` and a `stress` in use, KLD and CMD
    show how far the predicted life moves from that of the fit to all the data. Rows are (model, level). The
    fits run on `executor`, a number of cores or a Dask client.

    Parameters
    ----------
    levels
        "all", or "ends" for the lowest and the highest.
    """
    data = read(data)
    found, columns = _fit_all(models, data, executor)
    groups = stress_groups(data, columns)
    if len(groups) < 3 or not all(isinstance(group.stress, Mapping) for group in groups):
        raise InputError(
            "Leaving a level out needs a model with a stress law, and at least three constant stress levels."
        )
    if require_choice("levels", levels, ("all", "ends")) == "ends":
        groups = [groups[0], groups[-1]]
    asked: dict[str, Any] = {"threshold": threshold, "stress": stress, "step": step}
    jobs: dict[tuple[str, str], tuple[Result, Any, StressGroup]] = {}
    for name, full in found.fits.items():
        times = None if threshold is None else distance_times(full, **asked)
        jobs |= {(name, level.label): (full.model.at(full.params), times, level) for level in groups}
    work = one_by_one(functools.partial(_held_out, data, columns, asked))
    rows = {(name, level.label): _not_fitted(found.errors.get(name)) for name in models for level in groups}
    rows |= dict(zip(jobs, run_batches(work, list(jobs.values()), executor), strict=True))
    return _table(
        rows, ["log_likelihood", *_PATH_ERRORS, *(["KLD", "CMD"] if threshold is not None else [])], ["model", "level"]
    )
