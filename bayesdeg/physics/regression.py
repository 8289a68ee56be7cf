"""Linear regression with normal errors: least squares, and its exact posterior."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from bayesdeg.core.collinearity import entangled
from bayesdeg.core.errors import InputError
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.intervals import tail_probabilities


class LinearPosterior:
    """The prior is flat in the coefficients and in ln sigma, so the posterior is Student's t about least squares."""

    def __init__(self, design: Floats, response: Floats, terms: Sequence[str], cure: str) -> None:
        # A repeated run of a deterministic simulation would pass for evidence that the fit is perfect.
        distinct = len(np.unique(np.column_stack([design, response]), axis=0))
        if distinct <= len(terms):
            raise InputError(
                f"{distinct} distinct runs cannot both determine {len(terms)} coefficients and check the fit. {cure}"
            )
        if (mixed := entangled(design)).any():
            names = ", ".join(term for term, is_mixed in zip(terms, mixed, strict=True) if is_mixed)
            raise InputError(f"These runs cannot tell apart the terms {names}. {cure}")
        left, singular, right = np.linalg.svd(design, full_matrices=False)
        self.root = right.T / singular  # the coefficients' covariance is sigma² · root · rootᵀ
        self.coefficients = self.root @ (left.T @ response)
        self.residuals = response - design @ self.coefficients
        self.leverages = (left**2).sum(axis=1)
        self.freedom = len(response) - len(terms)
        self.sigma = float(np.sqrt(self.residuals @ self.residuals / self.freedom))

    def __repr__(self) -> str:
        return f"<LinearPosterior: {len(self.root)} coefficients>"

    def draws(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Independent posterior draws: the coefficients over (draw, term), and sigma."""
        sigma = self.sigma * np.sqrt(self.freedom / rng.chisquare(self.freedom, count))
        return self.coefficients + sigma[:, None] * (rng.standard_normal((count, len(self.root))) @ self.root.T), sigma

    def interval(self, rows: Floats, level: float, *, new_run: bool = False) -> pd.DataFrame:
        """The estimate and interval of each of `rows` @ coefficients; with `new_run`, of a new observation there."""
        centre, variance = rows @ self.coefficients, ((rows @ self.root) ** 2).sum(axis=1) + new_run
        half_width = stats.t.ppf(tail_probabilities(level, "two")[1], self.freedom) * self.sigma * np.sqrt(variance)
        return pd.DataFrame({"estimate": centre, "lower": centre - half_width, "upper": centre + half_width})

    def left_out_residuals(self) -> Floats:
        """Each run's error when it is predicted from the others; NaN for a run that the fit cannot do without."""
        return self.residuals / np.where(self.leverages < 1 - 1e-9, 1 - self.leverages, np.nan)
