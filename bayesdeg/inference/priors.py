"""The priors of a problem as a table."""

from __future__ import annotations

import pandas as pd

from bayesdeg.inference.problem import Problem
from bayesdeg.parameters.prior import Prior, truncation
from bayesdeg.parameters.space import Parameter


def truncation_of(parameter: Parameter, prior: Prior) -> tuple[float | None, float | None]:
    return truncation(parameter.name, prior, *(parameter.range or parameter.support.value[:2]))


def prior_table(problem: Problem) -> pd.DataFrame:
    space, overrides = problem.space, problem.model.prior_overrides
    rows = {name: (f"fixed at {value:g}", name, "fixed") for name, value in space.fixed.items()}
    for parameter in space.free:
        if (prior := overrides.get(parameter.name)) is None:
            rows[parameter.name] = (str(parameter.prior), parameter.definition, "default")
            continue
        ends = zip(("above", "below"), truncation_of(parameter, prior), strict=True)
        kept = " and ".join(f"{side} {end:g}" for side, end in ends if end is not None)
        rows[parameter.name] = (f"{prior}{', kept ' if kept else ''}{kept}", parameter.name, "user")
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "placed_on", "source"])
    return table.loc[list(problem.model.parameter_names)].rename_axis("parameter")
