"""Comparing models of any kind by how well they predict a unit that they have not seen."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from bayesdeg.checks.sensitivity import smoothed_weights
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    BayesdegWarning,
    ConvergenceWarning,
    FitError,
    InputError,
    require_count,
    require_known,
    warn,
)
from bayesdeg.core.notes import with_code
from bayesdeg.core.progress import stage
from bayesdeg.core.sampler import SAMPLER_SETTINGS
from bayesdeg.families.base.model import Model
from bayesdeg.inference.parallel import Executor, require_executor, run_batches
from bayesdeg.inference.problem import Problem, resolve_seed
from bayesdeg.readings import Lives, Readings
from bayesdeg.results.posterior import OBSERVED, Posterior
from bayesdeg.selection.comparison import Comparison, require_same_readings

_FAILURES = (ValueError, RuntimeError, ArithmeticError)  # with InputError and FitError, and the libraries' own
# Pareto k measures the shape of the weights' tail, not its size. A survivor that could hardly have failed has a high k,
# but weights within a factor of two of each other, which need no smoothing and no refit.
_CELLS_AT_A_TIME = 8_000_000  # draws × units
_NEARLY_CONSTANT = np.log(2)
_COLUMNS = ("elpd", "se", "elpd_diff", "diff_se", "p_loo", "high_k", "refits", "ok", "note")


def _without(problem: Problem, index: int) -> Readings | Lives:
    """The data less one unit."""
    data = problem.data
    if isinstance(data, Lives):
        rows = (data.one_per_row() if len(data) == len(problem.units) else data).to_frame()
        rows["count"] -= np.arange(len(rows)) == index
        return data.with_rows(rows[rows["count"] > 0])
    return data.select([unit for unit in data.units if unit != problem.units[index]])


def _values_for(problem: Problem, refit: Posterior, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The refit's draws. An offset of the stress that only the unit left out has met is drawn from its prior."""
    values: dict[str, Any] = refit._columns()
    for offsets in problem.offsets:
        met = dict(zip(refit._sampled["posterior"][offsets.dim].to_numpy(), values[offsets.name].T, strict=True))
        unmet = values.get(offsets.sd_name, offsets.sd) * rng.standard_normal((len(refit.draws), len(offsets.labels)))
        values[offsets.name] = np.column_stack(
            [met.get(k, own) for k, own in zip(offsets.labels, unmet.T, strict=True)]
        )
    return values


def _refit_batch(
    model: Model, data: Readings | Lives, sampler: Mapping[str, Any], jobs: Sequence[tuple[int, int]]
) -> list[tuple[float, str]]:
    """For each (unit's index, seed): its log predictive density from a fit to the others, and what went wrong."""
    problem = model.problem(data)
    outcomes = []
    for index, seed in jobs:
        try:
            with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
                refit = model.fit(_without(problem, index), seed=seed, progress=False, **sampler)
        except _FAILURES as error:
            outcomes.append((np.nan, f"failed ({error})"))
            continue
        draws = _values_for(problem, refit, np.random.default_rng(seed))
        thetas = problem.thetas(problem.constants | draws, len(refit.draws))
        values = problem.held_out(thetas, index)
        outcomes.append((float(logsumexp(values, b=1 / len(values))), "" if refit.diagnose() else "did not converge"))
    return outcomes


@np.errstate(under="ignore")
def _importance_sampled(posterior: Posterior) -> tuple[pd.DataFrame, float]:
    """Each unit's elpd and Pareto k, and the largest k at which the elpd can be trusted (Vehtari and others, 2024).

    A row of lives with a count gets the figures of one of its units.
    """
    sizes = posterior.model.problem(posterior.data).group_sizes
    stored = posterior.idata["log_likelihood"][OBSERVED]
    count, ess = len(posterior.draws), posterior.summary()["ess_bulk"].mean()
    good_k, rows = min(1 - 1 / np.log10(max(count, 2)), 0.7), []
    step = max(_CELLS_AT_A_TIME // count, 1)
    for some in (slice(first, first + step) for first in range(0, len(sizes), step)):
        block = stored.isel(unit=some).to_numpy().reshape(count, -1)
        for values in np.ascontiguousarray((block / sizes[some]).T):
            weights, k = smoothed_weights(-values, min(ess / count, 1.0) if ess > 0 else 1.0)
            if not k <= good_k and np.ptp(values) < _NEARLY_CONSTANT:
                weights, k = softmax(-values), -np.inf
            rows.append((logsumexp(values, b=weights), k, logsumexp(values, b=1 / count)))
    return pd.DataFrame(rows, stored["unit"].to_numpy(), ["elpd", "pareto_k", "fitted"]).assign(count=sizes), good_k


def _assess(
    posterior: Posterior, seed: int, most_refits: int, sampler: Mapping[str, Any], executor: Executor
) -> tuple[dict[str, Any], pd.DataFrame]:
    """One model's row of the table, and each unit's `elpd` and `count`."""
    table, good_k = _importance_sampled(posterior)
    ks = table["pareto_k"].fillna(np.inf).to_numpy()
    high = [int(index) for index in np.argsort(-ks, kind="stable") if ks[index] > good_k]
    if with_code(posterior.notes, "added_terms"):  # a refit would be of another model
        most_refits = 0
    jobs = [(index, resolve_seed(np.random.default_rng([seed, index]))) for index in high[:most_refits]]
    own = {key: value for key, value in posterior._record.get("sampler", {}).items() if key in SAMPLER_SETTINGS}
    work = functools.partial(_refit_batch, posterior.model, posterior.data, own | dict(sampler))
    faults, refits = [] if posterior.diagnose() else ["The fit did not converge."], 0
    for (index, _), (elpd, fault) in zip(jobs, run_batches(work, jobs, executor), strict=True):
        if not np.isnan(elpd):
            table.iloc[index, 0], refits = elpd, refits + 1
        if fault:
            faults.append(f"The refit without unit {table.index[index]!r} {fault}.")
    if refits < len(high):
        faults.append(f"{len(high) - refits} units of high Pareto k have no refit, so elpd is likely too high.")
    elpd, counts = table["elpd"], table["count"]
    row = {"elpd": elpd @ counts, "se": _sum_error(elpd, counts), "p_loo": (table["fitted"] - elpd) @ counts}
    return row | {"high_k": len(high), "refits": refits, "ok": not faults, "note": " ".join(faults)}, table


def _sum_error(terms: pd.Series, counts: pd.Series) -> float:
    total = counts.sum()
    return float(np.sqrt((terms - terms @ counts / total) ** 2 @ counts * total / (total - 1)))


def _problem_of(data: Readings | Lives, candidate: Posterior | Model) -> Problem:
    return candidate.model.problem(candidate.data) if isinstance(candidate, Posterior) else candidate.problem(data)


@documented()
def compare(
    candidates: Mapping[str, Posterior | Model],
    data: Any = None,
    *,
    seed: int = 0,
    most_refits: int = 20,
    executor: Executor = None,
    cores: int | None = None,
    **sampler: Any,
) -> pd.DataFrame:
    """Rank posteriors, or models to be fitted to `data`, by leave-one-unit-out. The best comes first.

    `elpd` is the sum over units of the log density of a unit's readings given the other units'. It is estimated by
    Pareto-smoothed importance sampling, and by an exact refit for each of up to `most_refits` units whose Pareto k is
    high. `elpd_diff` is against the best, with standard error `diff_se`. Where `ok` is false, `note` says why; a
    model that could not be fitted comes last, with no elpd. `sampler` holds settings of `fit`, such as `draws`.
    `attrs["by_unit"]` has each model's elpd for each unit, and `attrs["counts"]` how many like lives that unit stands
    for. The refits run on `executor`, a number of cores (as is `cores`) or a Dask client.

    Parameters
    ----------
    candidates
        Posteriors or models, by name.
    data
        The readings or lives. Only models need them.

    Returns
    -------
    pandas.DataFrame
        A row for each model.
    """
    given = candidates.values() if isinstance(candidates, Mapping) else ()
    if not given or not all(isinstance(candidate, Posterior | Model) for candidate in given):
        raise InputError('Pass posteriors or models by name, as in {"one phase": first, "two phases": second}.')
    seed, most_refits = resolve_seed(seed), require_count("most_refits", most_refits, least=0)
    executor = require_executor(executor, cores)
    require_known("setting of the sampler", sampler, SAMPLER_SETTINGS)
    if data is None:
        data = next((c.data for c in candidates.values() if isinstance(c, Posterior)), None)
    if data is None:
        raise InputError("Models that are not yet fitted need the readings: bd.compare(models, data).")

    def assess(name: str) -> tuple[dict[str, Any], pd.DataFrame]:
        posterior, problem = candidates[name], posed.fits[name]
        if not isinstance(posterior, Posterior):
            # The table says if it did not converge.
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning), stage(f"Model {name}"):
                posterior = problem.model.fit(problem.data, seed=seed, **sampler)
        return _assess(posterior, seed, most_refits, sampler, executor)

    posed = Comparison[str, Problem](functools.partial(_problem_of, data), catches=_FAILURES).enter(candidates)
    require_same_readings(posed.fits)
    if any(problem.group_sizes.sum() < 2 for problem in posed.fits.values()):
        raise InputError("Leaving out a unit needs at least two units.")
    found = Comparison[str, Any](assess, lambda own: -np.nan_to_num(own[0]["elpd"], nan=-np.inf), _FAILURES)
    failed = posed.errors | found.enter({name: name for name in posed.fits}).errors
    if not found.fits:
        raise FitError("No model could be compared. " + " ".join(f"{name}: {why}" for name, why in failed.items()))
    (best, of_best), rows = found.ranked()[0], {name: row for name, (row, _) in found.fits.items()}
    counts, scores = of_best["count"], {name: own["elpd"] for name, (_, own) in found.fits.items()}
    for name, row in rows.items():
        row["elpd_diff"] = row["elpd"] - best["elpd"]
        row["diff_se"] = _sum_error(scores[name] - of_best["elpd"], counts)
    rows |= {name: {"high_k": 0, "refits": 0, "ok": False, "note": f"Failed: {why}"} for name, why in failed.items()}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"), list(_COLUMNS))
    table = table.sort_values("elpd", ascending=False, kind="stable")
    table.attrs = {"by_unit": {name: elpd.to_dict() for name, elpd in scores.items()}, "counts": counts.to_dict()}
    for name, note in table.loc[~table["ok"], "note"].items():
        warn(f"In the comparison, {name!r}: {note}", ConvergenceWarning)
    return table
