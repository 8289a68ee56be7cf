"""Checking a performance model against tests, and finding the inputs that matter (sections 2.1.2 and 2.1.3)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError, require_count, require_fraction
from bayesdeg.core.space import Support
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.numerics.jit import Floats
from bayesdeg.physics.glossary import INPUTS
from bayesdeg.physics.random_inputs import Performance, RandomInputs, describe_point, evaluate
from bayesdeg.physics.surface import ResponseSurface, fit_surface
from bayesdeg.physics.tables import read_runs
from bayesdeg.readings.parsing.sources import Source
from bayesdeg.results.diagnosis import Diagnosis


def _from_runs(runs: Source, tests: pd.DataFrame) -> tuple[Floats, list[str]]:
    """The simulated response at each test: from a run at the same inputs, or else from a surface through the runs."""
    *inputs, response = tests.columns
    table = read_runs(runs, response, inputs)
    matched = tests[inputs].merge(table.groupby(inputs, as_index=False).mean(), how="left")[response].to_numpy()
    if np.isfinite(matched).all():
        return matched, []
    surface = fit_surface(table, response=response)
    note = f"{np.isnan(matched).sum()} tests have no run at their inputs, and are compared with a fitted quadratic."
    return np.where(np.isnan(matched), surface(**tests[inputs]), matched), [note]


@documented(INPUTS)
def validate(
    performance: Performance | Source,
    tests: Source,
    *,
    response: str,
    inputs: Sequence[str] | None = None,
    tolerance: float = 0.05,
    relative: bool = True,
) -> Diagnosis:
    """Compare a function, a surface or a table of simulation runs with test results.

    `.ok` if every error is within `tolerance`: a share of the measured value or, if not `relative`, an amount in
    its units. `.figures` has the `table` of errors, the `worst`, and the mean `bias` with its 90% interval.

    Parameters
    ----------
    tests
        A DataFrame or a file, with a row for each test.
    inputs
        The columns of the inputs; by default all the other numeric ones.
    tolerance
        The largest error that passes.
    relative
        Whether that is a share of the measured value.
    """
    Support.POSITIVE.check("tolerance", tolerance)
    if inputs is None and isinstance(performance, ResponseSurface):
        inputs = performance.inputs
    table = read_runs(tests, response, inputs)
    points, measured = {name: table[name].to_numpy() for name in table.columns[:-1]}, table[response].to_numpy()
    predicted, notes = (evaluate(performance, points), []) if callable(performance) else _from_runs(performance, table)
    if relative and not measured.all():
        raise InputError(f"A measured {response} is 0, so it has no relative error. Pass relative=False.")
    errors = (predicted - measured) / (np.abs(measured) if relative else 1.0)
    worst, bias, show = int(np.abs(errors).argmax()), float(errors.mean()), "{:.2%}" if relative else "{:.4g}"
    half_width = float(stats.t.ppf(0.95, len(errors) - 1) * stats.sem(errors)) if len(errors) > 1 else np.inf
    if abs(bias) > max(half_width, 1e-6 * tolerance):
        notes.append(f"The model runs {'high' if bias > 0 else 'low'}, by {show.format(abs(bias))} on average.")
    problems = []
    if missed := int((np.abs(errors) > tolerance).sum()):
        problems.append(
            f"{missed} of {len(errors)} tests are missed by more than {show.format(tolerance)}; the worst is at "
            f"{describe_point(points, worst)}. Improve the model before building on it."
        )
    figures = {
        "table": table.assign(predicted=predicted, error=errors),
        "worst": float(errors[worst]),
        "bias": bias,
        "bias_interval": (bias - half_width, bias + half_width),
    }
    verdict = "does not agree with" if problems else "agrees with"
    verdict = f"The model {verdict} the {len(errors)} tests: its worst error is {show.format(errors[worst])}."
    return Diagnosis(verdict, tuple(problems), tuple(notes), figures)


@documented(INPUTS)
def screen(
    performance: Performance,
    inputs: Mapping[str, Any] | None = None,
    *,
    threshold: float = 0.05,
    n: int = 4096,
    seed: int | None = None,
) -> pd.DataFrame:
    """Sobol' indices, the most influential input first. An input is `key` if its total index exceeds `threshold`.

    `first_order` is the share of the response's variance that an input causes alone, and `total` adds its
    interactions. The function is called at n·(inputs + 2) points. For a table of runs, pass its `fit_surface`,
    whose `inputs` default to the ranges of the runs.

    Parameters
    ----------
    threshold
        The total index above which an input is key.
    """
    threshold, n = require_fraction("threshold", threshold), 2 ** (require_count("n", n, 16) - 1).bit_length()
    random = RandomInputs(performance.ranges if inputs is None and isinstance(performance, ResponseSurface) else inputs)
    count = len(random.random)
    # SciPy wants two inputs or more, so a lone input gets a companion that does nothing.
    indices = stats.sobol_indices(
        func=lambda normals: evaluate(performance, random.at(normals[:count].T))[None],
        n=n,
        dists=[stats.norm()] * max(count, 2),
        rng=np.random.default_rng(resolve_seed(seed)),
    )
    table = pd.DataFrame(
        {"first_order": np.ravel(indices.first_order)[:count], "total": np.ravel(indices.total_order)[:count]},
        index=pd.Index(list(random.random), name="input"),
    )
    return table.assign(key=table["total"] > threshold).sort_values("total", ascending=False)
