"""The priors of a problem as a table."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import pandas as pd

from bayesdeg.core.prior import OutsidePrior, Prior, truncation
from bayesdeg.core.space import Parameter

if TYPE_CHECKING:
    from bayesdeg.inference.problem import Problem
    from bayesdeg.results.protocol import Fittable


def truncation_of(parameter: Parameter, prior: Prior) -> tuple[float | None, float | None]:
    return truncation(parameter.name, prior, *parameter.ends)


def outside_names(model: Fittable) -> list[str]:
    """The parameters whose priors were variables of the analyst's own graph."""
    return [name for name, prior in model.prior_overrides.items() if isinstance(prior, OutsidePrior)]


def prior_table(problem: Problem) -> pd.DataFrame:
    space, overrides = problem.space, problem.model.prior_overrides
    rows = {name: (f"fixed at {value:g}", name, "fixed") for name, value in space.fixed.items()}
    for parameter in space.free:
        if (prior := overrides.get(parameter.name)) is None:
            rows[parameter.name] = (str(parameter.prior), parameter.definition, "default")
            continue
        cuts = (None, None) if isinstance(prior, OutsidePrior) else truncation_of(parameter, prior)
        ends = zip(("above", "below"), cuts, strict=True)
        kept = " and ".join(f"{side} {end:g}" for side, end in ends if end is not None)
        rows[parameter.name] = (f"{prior}{', kept ' if kept else ''}{kept}", parameter.name, "user")
    rows = {name: rows[name] for name in problem.model.parameter_names}
    for offsets in problem.offsets:
        sd = offsets.sd_name if isinstance(offsets.sd, Prior) else f"{offsets.sd:g}"
        if isinstance(offsets.sd, Prior):
            cut = truncation(sd, offsets.sd, 0.0, math.inf)[0] is not None
            rows[sd] = (f"{offsets.sd}{', kept above 0' * cut}", sd, "user")
        rows[offsets.name] = (f"Normal(mu=0, sigma={sd})", f"each of {len(offsets.labels)} offsets", "user")
    return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "placed_on", "source"]).rename_axis(
        "parameter"
    )
