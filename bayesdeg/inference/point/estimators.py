"""The point estimators by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from bayesdeg.core.errors import require_choice, require_known
from bayesdeg.inference.point.box_search import fit_ga, fit_nelder_mead, fit_terime
from bayesdeg.inference.point.mle import Estimate, maximise
from bayesdeg.inference.point.simex import fit_simex
from bayesdeg.inference.problem import Problem

# Each takes the problem and a seed, and then its own options by keyword.
ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    "auto": maximise,
    "terime": fit_terime,
    "nelder_mead": fit_nelder_mead,
    "ga": fit_ga,
    "simex": fit_simex,
}


def estimate(problem: Problem, method: str, seed: int, options: Mapping[str, Any]) -> Estimate:
    known = ESTIMATORS | dict(problem.estimators)
    estimator = known[require_choice("method", method, known)]
    require_known(f"option of method {method}:", options, list(inspect.signature(estimator).parameters)[2:])
    return estimator(problem, seed, **options)
