"""Sampling a costly posterior through a cheaper density that is checked against it.

A surrogate's draws are kept only if its error in the log density, at those draws, has an sd under `TOLERANCE`. That
moves no posterior mean by more than about as many posterior sds. Otherwise the next is tried, and last the real one.
A brief trial run comes first, and is judged in the same way.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayesdeg.core.draws import thinning
from bayesdeg.inference.nuts.chains import run_chains
from bayesdeg.inference.nuts.compiled_graph import Target
from bayesdeg.inference.nuts.polynomial import with_polynomial
from bayesdeg.inference.problem import Problem
from bayesdeg.numerics.jit import Floats

TOLERANCE = 0.05
_CHECKED_DRAWS = 250
_TRIAL = {"chains": 2, "tune": 40, "draws": 60, "maxdepth": 4}
_MOST_DEPTH = 6  # a good surrogate needs 3, and a bad one would take the 1,000 steps of the usual 10 for every draw
_LEAST_STEP = 0.2  # in posterior sds; a gradient that is too rough shows in the trial as a smaller step
_LEAST_RUN = 1000  # draws, with those of tuning; a shorter run would not repay the work

type Run = tuple[Floats, np.ndarray | None, xr.Dataset]


def _surrogates(problem: Problem, target: Target) -> Iterator[Target]:
    """The cheapest first."""
    if problem.is_costly and (polynomial := with_polynomial(target)):
        yield polynomial
    if len(target.maps) == 1:  # else it has several modes
        for local in problem.near(target.central_theta()):
            yield target.with_likelihood(local.kernel.__name__, local.reals)


def _checked_run(surrogate: Target, target: Target, seed: int, checks: int, **settings: Any) -> Run | None:
    """None unless the surrogate holds at so many of its draws."""
    named, modes, stats = run_chains(surrogate, seed, store_unconstrained=True, **settings)
    z = stats["unconstrained_draw"].to_numpy().reshape(-1, target.size)
    some = thinning(len(z), checks)
    with np.errstate(invalid="ignore"):  # the real density may be zero there
        error = float((stats["logp"].to_numpy().ravel()[some] - target.log_densities(z[some])).std())
    return (named, modes, stats.assign_attrs(surrogate_error=error)) if error < TOLERANCE else None


def run_cheaply(problem: Problem, target: Target, seed: int, **settings: Any) -> Run:
    """As `run_chains`. If a surrogate served, the statistics have its `surrogate_error` among their attributes."""
    is_long = settings["chains"] * (settings["tune"] + settings["draws"]) >= _LEAST_RUN
    for surrogate in _surrogates(problem, target) if is_long and not problem.is_exact else ():
        trial = _checked_run(surrogate, target, seed, _TRIAL["draws"], **_TRIAL)
        if trial is None or trial[2]["step_size"].max() < _LEAST_STEP:
            continue
        if run := _checked_run(surrogate, target, seed, _CHECKED_DRAWS, maxdepth=_MOST_DEPTH, **settings):
            return run
    return run_chains(target, seed, **settings)
