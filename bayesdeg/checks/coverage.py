"""Do the intervals hold the truth as often as they claim, in this test of this product?"""

from __future__ import annotations

import functools
import hashlib
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.checks.journal import Journal
from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import (
    BayesdegWarning,
    ConvergenceWarning,
    FitError,
    InputError,
    require_choice,
    require_count,
    require_fraction,
    require_number,
    warn,
)
from bayesdeg.core.sampler import sampler_settings
from bayesdeg.families.base.model import Model, as_table
from bayesdeg.families.base.plan import Plan
from bayesdeg.inference.parallel import Executor, one_by_one, require_executor
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.inference.resampling import KINDS
from bayesdeg.laws.profile import Profile, Stress
from bayesdeg.readings import Lives, Readings
from bayesdeg.results.intervals import percentile, tail_probabilities
from bayesdeg.results.mle_fit import MLEFit
from bayesdeg.results.posterior import Posterior
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result

METHODS = ("posterior", "asymptotic", *KINDS)
_PREDICTED_DRAWS = 256  # predicting costs more than fitting. Using so few draws lowers coverage by 0.7 points


def thinned(fit: Result, most: int = _PREDICTED_DRAWS) -> Result:
    """A plain `Result` with at most `most` of the draws, from which intervals cost less."""
    draws = fit.draws
    # An MLE's draws are in random or quasi-random order; a chain's neighbours are alike.
    rows = np.linspace(0, len(draws) - 1, most).astype(int) if isinstance(fit, Posterior) else np.arange(most)
    kept = draws.iloc[rows] if len(draws) > most else draws
    return Result(fit.model, None, params=None, draws={name: kept[name].to_numpy() for name in kept})


def stress_error_sds(truth: Result) -> dict[str, float]:
    """A posterior's estimate of each `error_sd` that has a prior. `simulate` needs them beside the parameters."""
    return {str(k): float(v) for k, v in truth.summary()["estimate"].items() if str(k).startswith("error_sd_")}


def simulated_test(
    model: Model, params: Mapping[str, float], design: Any, seed: int, repetition: int
) -> tuple[Readings | Lives, int]:
    """A repetition's data, and a seed for their fits."""
    rng = np.random.default_rng([seed, repetition])
    return model.simulate(params, design, seed=resolve_seed(rng)), resolve_seed(rng)


@dataclass(frozen=True)
class CoverageTrial:
    """The settings of a coverage study. Calling it simulates one test, and fits that by each method."""

    truth_model: Model
    params: dict[str, float]
    design: Any
    model: Model
    methods: tuple[str, ...]
    question: Question
    p: float
    time: float
    refits: int
    sampler: dict[str, Any]
    seed: int

    def _intervals(self, fit: Posterior | MLEFit) -> dict[str, Any]:
        few = thinned(fit)
        asked: dict[str, Any] = self.question.of_life | {"level": self.question.level, "side": self.question.side}
        answers = {"life": few.life(self.p, **asked), "reliability": few.reliability([self.time], **asked)}
        ends = {name: [answer["lower"].item(), answer["upper"].item()] for name, answer in answers.items()}
        return ends | {"ok": fit.diagnose().ok, "on_bound": isinstance(fit, MLEFit) and bool(fit.on_bound)}

    def __call__(self, repetition: int) -> dict[str, dict[str, Any]]:
        outcomes = {}
        with warnings.catch_warnings(action="ignore", category=BayesdegWarning):  # they are counted instead
            data, seed = simulated_test(self.truth_model, self.params, self.design, self.seed, repetition)
            mle = functools.cache(lambda: self.model.fit_mle(data, seed=seed))
            for method in self.methods:
                try:
                    if method == "posterior":
                        fit: Posterior | MLEFit = self.model.fit(data, seed=seed, progress=False, **self.sampler)
                    else:
                        fit = mle() if method == "asymptotic" else mle().resample(method, self.refits, seed, executor=1)
                    outcomes[method] = self._intervals(fit)
                except (InputError, FitError) as error:
                    outcomes[method] = {"failure": str(error)}
        return outcomes

    def settings(self) -> dict[str, Any]:
        """All that the outcomes depend on, as JSON."""
        design = self.design.to_frame(stress_rows=True) if isinstance(self.design, Readings) else self.design
        question, stress = self.question, self.question.stress
        texts = {"design": design.to_csv() if isinstance(design, pd.DataFrame) else repr(design)}
        texts["stress"] = f"{stress}{stress.to_frame().to_csv()}" if isinstance(stress, Profile) else repr(stress)
        plain = ("params", "methods", "p", "time", "refits", "sampler", "seed")
        return {
            "truth": self.truth_model.to_spec(),
            "model": self.model.to_spec(),
            **{name: getattr(self, name) for name in plain},
            "level": question.level,
            "side": question.side,
            **{name: None if v is None else float(v) for name, v in question.of_life.items() if name != "stress"},
            **{name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in texts.items()},
        }


def score(outcomes: Sequence[Mapping[str, Any]], quantity: str, truth: float) -> dict[str, Any]:
    """One method's row of the table. A fit that failed has no interval, and so counts as a miss."""
    failures = [outcome["failure"] for outcome in outcomes if "failure" in outcome]
    lower, upper = np.reshape([outcome[quantity] for outcome in outcomes if "failure" not in outcome], (-1, 2)).T
    count = len(outcomes)
    coverage = np.sum((lower <= truth) & (truth <= upper)) / count
    with np.errstate(invalid="ignore"):
        widths = np.nan_to_num(upper - lower, nan=np.inf, posinf=np.inf)
    return {
        "truth": truth,
        "coverage": coverage,
        "coverage_se": np.sqrt(coverage * (1 - coverage) / count),
        "too_high": np.sum(lower > truth) / count,
        "too_low": np.sum(upper < truth) / count,
        **{
            name: float(percentile(values, 0.5)) if len(values) else np.nan
            for name, values in (("lower", lower), ("upper", upper), ("width", widths))
        },
        "failed": len(failures),
        "not_converged": sum(not outcome.get("ok", True) for outcome in outcomes),
        "on_bound": sum(outcome.get("on_bound", False) for outcome in outcomes),
        "note": failures[0] if failures else "",
    }


def _design(truth: Result, design: Any) -> Any:
    if design is not None:
        return design
    if not isinstance(truth.data, Readings):
        raise InputError("Give the design of the test: a frame as for model.simulate, or a bd.Plan.")
    return truth.data


@documented()
def coverage_study(
    truth: Result,
    design: pd.DataFrame | Readings | Plan | None = None,
    *,
    threshold: float | None = None,
    stress: Stress = None,
    step: float | None = None,
    p: float = 0.1,
    time: float | None = None,
    level: float = 0.9,
    side: str = "two",
    model: Model | None = None,
    methods: Sequence[str] = ("posterior", "asymptotic", "bootstrap"),
    repetitions: int = 200,
    refits: int = 200,
    sampler: Mapping[str, Any] | None = None,
    seed: int | None = None,
    executor: Executor = None,
    path: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Simulate a test many times, fit each by each method, and count the intervals that hold the truth.

    `truth` is `model.at(params)`, or a fit, whose `params` are then taken as true and whose own test is the default
    `design`. `model` is fitted in place of the true one, if given. The intervals are for `life(p)`, and for the
    reliability at `time`, by default the true median life. `sampler` holds arguments of `fit`.

    `too_high` and `too_low` are the shares of intervals wholly above and wholly below the truth; `lower`, `upper` and
    `width` are medians. A fit that `failed` counts as a miss; one `not_converged` or `on_bound` counts as it fell.

    With a `path`, each repetition is saved as it ends, and the same call resumes the study or adds repetitions to it.
    `executor` is a number of cores or a Dask client.

    Parameters
    ----------
    truth
        The result whose parameters are taken as true.
    time
        The time at which the reliability is judged.
    model
        A model to fit in place of the true one.
    methods
        Among "posterior", "asymptotic", "bootstrap", "subsample" and "parametric".
    repetitions
        How many tests to simulate.
    refits
        How many refits each resampling makes.
    path
        A file in which to keep the repetitions.

    Returns
    -------
    pandas.DataFrame
        A row for each quantity and method.
    """
    if not isinstance(truth, Result) or not isinstance(truth.model, Model):
        raise InputError("The truth must be model.at(params), or a fit of one model.")
    if model is not None and not isinstance(model, Model):
        raise InputError(f"model must be a model, such as bd.PathModel(), not {type(model).__name__}.")
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    if not methods:
        raise InputError(f"methods is empty. Choose among {', '.join(METHODS)}.")
    tail_probabilities(level, side)
    repetitions, executor = require_count("repetitions", repetitions, 2), require_executor(executor)
    known = truth.model.at(truth.params)
    question = Question(threshold, stress, step, float(level), side)
    life, median = known.life([require_fraction("p", p), 0.5], **question.of_life)["estimate"].to_numpy().tolist()
    if not 0 < life < np.inf:
        raise InputError(
            f"The true life at p = {p:g} is {life:g}, so there is no interval to check. Ask for another p."
        )
    time = float(f"{median if 0 < median < np.inf else life:.6g}") if time is None else require_number("time", time)
    truths = {"life": life, "reliability": known.reliability([time], **question.of_life)["estimate"].item()}
    journal, sampler = Journal(path), as_table("sampler", sampler)
    trial = CoverageTrial(
        truth_model=truth.model,
        params=truth.params | stress_error_sds(truth),
        design=_design(truth, design),
        model=truth.model if model is None else model,
        methods=tuple(require_choice("method", method, METHODS) for method in methods),
        question=question,
        p=float(p),
        time=time,
        refits=require_count("refits", refits, 2),
        sampler=sampler_settings(sampler),
        seed=resolve_seed(journal.settings.get("seed") if seed is None else seed),
    )
    first, _ = simulated_test(truth.model, trial.params, trial.design, trial.seed, 0)
    trial.model.problem(first)  # a design that the model cannot use is refused before any waiting
    outcomes = journal.run(one_by_one(trial), repetitions, trial.settings(), executor)
    rows = {
        (quantity, method): score([outcome[method] for outcome in outcomes], quantity, value)
        for quantity, value in truths.items()
        for method in trial.methods
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["quantity", "method"])
    table.attrs = {"p": trial.p, "time": time, "level": question.level, "side": side, "seed": trial.seed}
    table.attrs["repetitions"] = repetitions
    if failed := table.loc["life", "failed"].sum():
        warn(f"{failed} fits failed, and count as misses; `note` has a reason.", ConvergenceWarning)
    return table
