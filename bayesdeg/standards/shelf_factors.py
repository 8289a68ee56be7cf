"""Whether the packs or the strengths in a stability study may be pooled, by analysis of covariance."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdeg.standards.batch_lines import POOLING_LEVEL
from bayesdeg.standards.regression import LinearFit, indicators

_FACTOR_LEVEL = 0.05  # Q1E's, for a term that has nothing to do with the batches


class FactorTest(NamedTuple):
    """The p-values are in the order of testing, and end at the first term that cannot be dropped."""

    is_pooled: bool
    p_values: dict[str, float]

    def describe(self, name: str) -> str:
        tests = ", ".join(f"p = {p:.3g} for {term}" for term, p in list(self.p_values.items())[-1 - self.is_pooled :])
        outcome = "were pooled" if self.is_pooled else "differ, and were kept apart"
        return f"The levels of {name} {outcome} ({tests or 'the other factors settle it'})."


def judge_factors(rows: pd.DataFrame, factors: pd.DataFrame) -> dict[str, FactorTest]:
    """Test each factor, given the batches and the other factors. `rows` has the batch as `unit`."""
    return {str(name): _judge(rows, factors[name], factors.drop(columns=name)) for name in factors}


def _judge(rows: pd.DataFrame, factor: pd.Series, others: pd.DataFrame) -> FactorTest:
    def cells(*columns: pd.Series) -> np.ndarray:
        keys = [np.zeros(len(rows)), *columns, *(others[name] for name in others)]
        return indicators(rows.groupby(keys).ngroup())

    def fit(intercepts: np.ndarray, slopes: np.ndarray) -> LinearFit:
        design = np.hstack([intercepts, slopes * rows[["time"]].to_numpy()])
        return LinearFit.of(design, rows["value"].to_numpy(), rows["censored"])

    each, batches = cells(rows["unit"], factor), cells(rows["unit"])
    is_crossed = each.shape[1] > batches.shape[1]
    # If each batch has one level, the batches' own differences cannot be told from the factor's, and count as its.
    without = batches if is_crossed else cells()
    added = np.hstack([without, indicators(factor)]) if is_crossed else cells(factor)
    steps = {
        "equal effects on each batch's slope": (fit(each, added), POOLING_LEVEL),
        "equal effects on each batch's intercept": (fit(added, added), POOLING_LEVEL),
        "equal slopes": (fit(added, without), _FACTOR_LEVEL),
        "equal intercepts": (fit(without, without), _FACTOR_LEVEL),
    }
    fullest, p_values = fit(each, each), {}
    fuller = fullest if is_crossed else fit(added, added)
    for term, (simpler, level) in itertools.islice(steps.items(), 0 if is_crossed else 2, None):
        if simpler.freedom > fuller.freedom:
            p_values[term] = simpler.p_value(fuller, fullest)
            if p_values[term] < level:
                return FactorTest(False, p_values)
        fuller = simpler
    return FactorTest(True, p_values)
