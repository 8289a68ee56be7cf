"""Whitened residuals, which are independent and standard normal if the model is right."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.checks import statistics as stats
from bayesdeg.checks.check import Check, Discrepancy, batch_sizes, generator, judge
from bayesdeg.checks.joint_discrepancies import of_part
from bayesdeg.checks.life_discrepancies import OTHER_DISTRIBUTION
from bayesdeg.checks.path_discrepancies import OTHER_SHAPE
from bayesdeg.checks.predictive import unit_by_unit
from bayesdeg.checks.statistics import MOST_GROUPS, Groups
from bayesdeg.families.life.problem import LifeProblem
from bayesdeg.inference.problem import Problem
from bayesdeg.results.posterior import offset_name

_REPLICATES = 1000
_TIME_BINS = 8


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ResidualCheck(Check):
    """`residuals` has a row for each reading or life. `labels` are the data's own headings."""

    _plot = "residuals"
    residuals: pd.DataFrame
    stresses: pd.DataFrame  # on the same rows
    labels: Mapping[str, str]


def _of_readings(problem: Problem, params: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    model, given = problem.model, problem.errors.given(params) if problem.offsets else {}
    offsets = {
        offset_name(own.name, label): value
        for own in problem.offsets
        if own.name in given
        for label, value in zip(own.labels, given[own.name], strict=True)
    }
    rows = model.prognosis(problem.data).residuals(model._check_params(params) | offsets).reset_index(drop=True)
    columns = list(model.stress)
    history = problem.data.stress_history(columns).drop_duplicates(["unit", "time"])
    return rows, rows[["unit", "time"]].merge(history, how="left")[columns]


def _of_stress(stresses: pd.DataFrame, cure: str) -> list[Discrepancy]:
    if not len(stresses.columns):
        return []
    levels = Groups.by_rank(stresses.groupby(list(stresses)).ngroup().to_numpy(), MOST_GROUPS)

    def unevenness(residuals: np.ndarray) -> np.ndarray:
        variances = levels.means(residuals**2) / np.mean(residuals**2, axis=1, keepdims=True)
        return -np.log(variances) @ levels.sizes / 2 / (len(levels) - 1)  # Bartlett's statistic, per degree of freedom

    return [
        Discrepancy(
            "chi-square of the stress levels' means",
            levels.chi_square,
            high="The residuals lean one way at some stress levels. Try another law, or a knee.",
        ),
        Discrepancy(
            "chi-square of the stress levels' sds",
            unevenness,
            high=f"The residuals are larger at some stress levels than at others. {cure}",
        ),
    ] * (len(levels) > 1)


def _along_paths(rows: pd.DataFrame, stresses: pd.DataFrame) -> list[Discrepancy]:
    times, units = rows["time"].to_numpy(), Groups(pd.factorize(rows["unit"])[0])
    periods, late = Groups.by_rank(times, _TIME_BINS), times > np.median(times)
    other_clock = "Try the other noise_clock, or measurement error."
    worst = rows.loc[rows["residual"].abs().idxmax()]
    return [
        Discrepancy(
            "sd",
            stats.root_mean_square,
            *(f"The residuals are too {way}. Check what is fixed, and the priors." for way in ("small", "large")),
        ),
        Discrepancy(
            "skew",
            stats.skewness,
            *['The residuals are lopsided. Try a gamma or inverse Gaussian process, or transform="log".'] * 2,
        ),
        Discrepancy(
            "largest",
            lambda residuals: np.abs(residuals).max(axis=1),
            high=f"The reading of unit {worst['unit']!r} at time {worst['time']:g} is far from what its earlier ones "
            "predict. Check it, and the one before.",
        ),
        Discrepancy(
            "chi-square of the means over time",
            periods.chi_square,
            high=f"The residuals drift over time, so the path has the wrong shape. {OTHER_SHAPE}",
        ),
        Discrepancy(
            "correlation of successive ones",
            lambda residuals: stats.lag_correlation(residuals, units.codes),
            'The residuals zigzag. Try measurement_error=True, or noise="fractional".',
            'The residuals follow one another. Let the units differ more, or try another shape or noise="fractional".',
        ),
        Discrepancy(
            "sd of the late over the early",
            lambda residuals: stats.size_ratio(residuals, late),
            *(f"The residuals {way} over time. {other_clock}" for way in ("shrink", "grow")),
        ),
        Discrepancy(
            "chi-square of the units' means",
            units.chi_square,
            high="The units differ more than the model allows. Try a random rate; if there is one, they may differ in "
            "shape too.",
        ),
        *_of_stress(stresses, other_clock),
    ]


def _of_parts(rows: pd.DataFrame, stresses: pd.DataFrame) -> list[Discrepancy]:
    return [
        one
        for name, own in rows.groupby("characteristic", sort=False).indices.items()
        for one in of_part(
            str(name), operator.itemgetter(np.s_[:, own]), _along_paths(rows.iloc[own], stresses.iloc[own])
        )
    ]


def _among_lives(stresses: pd.DataFrame) -> list[Discrepancy]:
    return [
        Discrepancy(
            "sd",
            stats.root_mean_square,
            *(f"The lives scatter {way} than the model's. {OTHER_DISTRIBUTION}" for way in ("less", "more")),
        ),
        Discrepancy(
            "skew",
            stats.skewness,
            "Short lives trail further than the model's. Try the Weibull distribution, or look for a weak population.",
            "Long lives trail further than the model's. Try the lognormal distribution.",
        ),
        Discrepancy(
            "kurtosis",
            lambda residuals: np.mean((residuals**2) ** 2, axis=1) / stats.root_mean_square(residuals) ** 4,
            "The lives have shorter tails than the model's, as two separate groups would. Look for a second mechanism.",
            "The lives have longer tails than the model's. Look for wrong times, or a second population.",
        ),
        *_of_stress(stresses, "That suggests a second mechanism."),
    ]


def residual_check(
    problem: Problem, params: Mapping[str, Any], seed: Any, notes: tuple[str, ...] = ()
) -> ResidualCheck:
    rng = generator(seed)
    if isinstance(problem, LifeProblem):
        rows, stresses = unit_by_unit(problem).residuals(problem.model._check_params(params), rng)
        discrepancies = _among_lives(stresses)
        if censored := int(rows["censored"].sum()):
            notes += (
                f"{censored} of {len(rows)} lives are censored. Their residuals are drawn from the model, within what "
                "is known of them, so they cannot speak against it.",
            )
    else:
        rows, stresses = _of_readings(problem, params)
        discrepancies = _of_parts(rows, stresses) if "characteristic" in rows else _along_paths(rows, stresses)
    noise = (rng.standard_normal((size, len(rows))) for size in batch_sizes(_REPLICATES, len(rows)))
    # A reading that the model rules out has an infinite residual, which must count and not drop out.
    table, problems = judge(discrepancies, rows["residual"].to_numpy().clip(-1e6, 1e6)[None], noise)
    verdict = (
        "The residuals show a pattern that the model does not explain."
        if problems
        else f"The {len(rows)} residuals look like independent standard normal noise, as they should."
    )
    return ResidualCheck(
        verdict, problems, notes, table=table, residuals=rows, stresses=stresses, labels=problem.data.labels
    )
