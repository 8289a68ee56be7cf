"""Reliability as a function of the design parameters (sections 2.1.4 and 2.1.5)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesdeg.core.docstrings import documented
from bayesdeg.core.errors import InputError
from bayesdeg.inference.problem import resolve_seed
from bayesdeg.physics.glossary import INPUTS
from bayesdeg.physics.limit_state import failure_probability
from bayesdeg.physics.random_inputs import Performance
from bayesdeg.physics.surface import ResponseSurface, fit_surface
from bayesdeg.results.diagnosis import Diagnosis

_INDEX = "reliability_index"


class ReliabilitySurface:
    """Reliability over the design parameters, as a quadratic in the reliability index β = Φ⁻¹(R).

    A quadratic in R itself would leave [0, 1], and could not tell 0.999 from 0.99999. `half_widths` are quadratics too:
    of how far each run's interval for β extends below and above its estimate.
    """

    def __init__(
        self, runs: pd.DataFrame, index: ResponseSurface, half_widths: list[ResponseSurface], level: float
    ) -> None:
        self.runs, self.index, self.level, self._half_widths = runs, index, level, half_widths

    def reliability(self, points: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
        """R at each design. The interval joins this quadratic's error to that of the probabilities behind it."""
        fitted = self.index.predict(points, self.level)
        own = fitted["upper"] - fitted["estimate"]
        down, up = (np.hypot(own, half.predict(points)["estimate"]) for half in self._half_widths)
        centre = fitted["estimate"]
        return fitted.assign(estimate=ndtr(centre), lower=ndtr(centre - down), upper=ndtr(centre + up))

    def diagnose(self) -> Diagnosis:
        """How well the quadratic fits the index."""
        return self.index.diagnose()

    def __repr__(self) -> str:
        return repr(self.index)


@documented(INPUTS)
def reliability_surface(
    performance: Performance,
    design: pd.DataFrame,
    inputs: Callable[..., Mapping[str, Any]],
    *,
    limit: float,
    fails: str = "above",
    n: int = 20_000,
    level: float = 0.9,
    seed: int | None = None,
) -> ReliabilitySurface:
    """Find the `failure_probability` at each row of `design`, and fit a surface to the results.

    `inputs` takes a row's design parameters by name, and returns the distributions of the performance's inputs.

    Parameters
    ----------
    design
        A row for each set of design parameters.
    inputs
        A function from those to the inputs' distributions.
    """
    if not isinstance(design, pd.DataFrame) or not callable(inputs):
        raise InputError("Give design as a frame, and inputs as a function from its columns to a dict of inputs.")
    rng, rows = np.random.default_rng(resolve_seed(seed)), []
    for row in design.to_dict("records"):
        found = failure_probability(
            performance, inputs(**row), limit=limit, fails=fails, n=n, level=level, seed=resolve_seed(rng)
        )
        if not np.isfinite(found.index):
            raise InputError(
                f"At {row} the failure probability cannot be told from {found.estimate:g}. Narrow the design's ranges."
            )
        rows.append((found.estimate, found.lower, found.upper, found.index))
    design = design.reset_index(drop=True)
    results = pd.DataFrame(rows, columns=["failure_probability", "failure_lower", "failure_upper", _INDEX])
    ends = -ndtri(results[["failure_upper", "failure_lower"]].clip(1e-40, 1 - 1e-16))
    half_widths = [ResponseSurface(design.assign(**{_INDEX: (ends[end] - results[_INDEX]).abs()})) for end in ends]
    index = fit_surface(design.join(results[_INDEX]), response=_INDEX)
    return ReliabilitySurface(design.join(results), index, half_widths, level)
