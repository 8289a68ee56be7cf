"""Which test plan gives the best answer? The sensitivity study of Hao, Yang and Bérenguer, for any model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesdeg.checks.coverage import stress_error_sds
from bayesdeg.core.errors import (
    BayesdegWarning,
    ConvergenceWarning,
    FitError,
    InputError,
    require_count,
    require_fraction,
    warn,
)
from bayesdeg.core.estimates import life_name
from bayesdeg.families.base.model import Model
from bayesdeg.families.base.plan import Plan
from bayesdeg.inference.parallel import Executor, one_by_one, require_executor, run_batches
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.laws.profile import Stress
from bayesdeg.planning.optimal import OptimalPlan
from bayesdeg.planning.planning_values import single_model
from bayesdeg.results.intervals import percentile
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result

_FLOOR = 0.01  # below this true reliability, a deviation is taken relative to it


def mean_relative_deviation(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The mean of |estimate − truth| / truth over reliabilities at even times, with the divisor at least 0.01."""
    return float(np.mean(np.abs(np.subtract(estimate, truth)) / np.maximum(truth, _FLOOR)))


@dataclass(frozen=True)
class _PlanTrial:
    """Simulate one test by a plan, fit it, and compare its answers with the truth."""

    model: Model
    question: Question
    p: float
    times: ArrayLike | None
    method: str
    options: dict[str, Any]
    error_sds: dict[str, float]

    def __call__(self, job: tuple[dict[str, float], Plan, int]) -> dict[str, Any]:
        with warnings.catch_warnings(action="ignore", category=BayesdegWarning):
            return self._run(*job)

    def _run(self, truth: dict[str, float], plan: Plan, seed: int) -> dict[str, Any]:
        known, asked = self.model.at(truth), self.question.of_life
        lives = known.life([0.01, self.p, 0.5, 0.99], **asked)["estimate"].to_numpy()
        if not 0 < lives[1] < np.inf:
            return {"failure": f"the true {life_name(self.p)} is {lives[1]:g}"}
        times = np.linspace(lives[0], lives[np.isfinite(lives)][-1], 101) if self.times is None else self.times
        data = plan.simulate(self.model, truth | self.error_sds, seed)
        try:
            fit = self.model.fit_mle(data, self.method, seed, **self.options)
            if not fit.converged:
                return {"failure": "the optimiser did not converge"}
            found = fit.model.at(fit.params)
            curves = [result.reliability(times, **asked)["estimate"] for result in (found, known)]
            ratio = found.life(self.p, **asked)["estimate"].item() / lives[1]
        except (InputError, FitError) as error:
            return {"failure": str(error)}
        deviation = mean_relative_deviation(*curves)
        return {"MRD": deviation, "ratio": ratio, "on_bound": bool(fit.on_bound), "readings": len(data)}


def _summarise(trials: list[dict[str, Any]], life: str) -> dict[str, Any]:
    failures = [trial["failure"] for trial in trials if "failure" in trial]
    good = pd.DataFrame([trial for trial in trials if "failure" not in trial])
    row = {"failed": len(failures), "note": failures[0] if failures else ""}
    if good.empty:
        return row
    ratios = good["ratio"].to_numpy()
    return row | {
        "readings": good["readings"].iloc[0],
        "MRD": good["MRD"].mean(),
        "MRD_se": good["MRD"].sem(),
        f"{life}_error": float(percentile(np.abs(ratios - 1), 0.5)),
        **{
            f"{life}_ratio_{name}": float(percentile(ratios, p))
            for name, p in (("low", 0.05), ("median", 0.5), ("high", 0.95))
        },
        "se": float(np.std(np.log(ratios), ddof=1))
        if len(good) > 1 and 0 < ratios.min() <= ratios.max() < np.inf
        else np.inf,
        "on_bound": int(good["on_bound"].sum()),
    }


def compare_plans(
    truth: Result,
    plans: Mapping[str, Plan | OptimalPlan],
    *,
    threshold: float | None = None,
    stress: Stress = None,
    step: float | None = None,
    times: ArrayLike | None = None,
    repetitions: int = 100,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    seed: int | None = None,
    executor: Executor = None,
    cores: int | None = None,
    p: float = 0.1,
) -> pd.DataFrame:
    """Simulate each named plan, refit, and see how far the answer at `stress` lands from the truth.

    Parameters
    ----------
    truth
        `model.at(params)`, or a fit, one of whose draws is then the truth in each repetition.
    plans
        By name: each a `bd.Plan`, or what `bd.optimal_plan` returns.
    threshold, stress, step
        As for `life`.
    times
        Over which the reliability is compared; by default from the true B1 to the true B99.
    repetitions
        How many tests to simulate for each plan.
    method, options
        The estimator and its options, as for `fit_mle`.
    seed
        The same seed gives the same table.
    executor, cores
        A number of cores, or a Dask client.
    p
        The fraction failed whose life is compared. The columns are named after it.

    Returns
    -------
    pandas.DataFrame
        A row for each plan. `MRD` is the mean relative deviation of the reliability, `B10_error` the median of
        abs(estimate / truth − 1), `B10_ratio_*` the 5%, 50% and 95% points of estimate / truth, and `se` the standard
        deviation of ln life. `failed` counts the tests that could not be fitted.
    """
    is_named = isinstance(plans, Mapping) and all(isinstance(plan, Plan | OptimalPlan) for plan in plans.values())
    if not isinstance(truth, Result) or not is_named or not plans:
        raise InputError('Pass model.at(params) or a fit, and then the plans by name, as in {"steps": bd.Plan(...)}.')
    truth, life = single_model(truth)[0], life_name(require_fraction("p", p))
    truth.model.checked_threshold(threshold)
    tests = [plan if isinstance(plan, Plan) else plan.plan for plan in plans.values()]
    rng, repetitions = np.random.default_rng(resolve_seed(seed)), require_count("repetitions", repetitions, 2)
    executor, draws = require_executor(executor, cores), truth.draws
    truths = draws.iloc[rng.integers(len(draws), size=repetitions)].to_dict("records")
    seeds = rng.integers(2**31, size=repetitions).tolist()  # shared by the plans, so that their differences are sharp
    question = Question(threshold, stress, step)
    work = one_by_one(_PlanTrial(truth.model, question, p, times, method, dict(options or {}), stress_error_sds(truth)))
    trials = run_batches(work, [(t, plan, s) for t, s in zip(truths, seeds, strict=True) for plan in tests], executor)
    of_life = [f"{life}_{name}" for name in ("error", "ratio_low", "ratio_median", "ratio_high")]
    rows = [_summarise(trials[index :: len(plans)], life) for index in range(len(plans))]
    table = pd.DataFrame(
        rows,
        index=pd.Index(list(plans), name="plan"),
        columns=["readings", "MRD", "MRD_se", *of_life, "on_bound", "failed", "note", "se"],
    )
    if failed := table["failed"].sum():
        warn(f"{failed} of {len(trials)} repetitions failed and are left out; `note` has a reason.", ConvergenceWarning)
    return table
