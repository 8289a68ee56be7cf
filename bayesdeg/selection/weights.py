"""Stacking weights (Yao, Vehtari, Simpson and Gelman, 2018), and how far they can be trusted."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from bayesdeg.core.errors import FitError
from bayesdeg.numerics.jit import Floats, Ints

_REPLICATES = 200
_NEGLIGIBLE = 1e-8


@np.errstate(under="ignore")
def stacking_weights(scores: Floats, shares: Floats | None = None) -> Floats:
    """The w on the simplex that maximises Σᵢ shareᵢ·ln Σₖ wₖ·exp(scoreᵢₖ), for `scores` over (unit, model)."""
    units, models = scores.shape
    shares = np.full(units, 1 / units) if shares is None else shares
    densities = np.exp(scores - scores.max(axis=1, keepdims=True))

    # Without the constraint that they sum to 1, Σw − Σ share·ln(density·w) has the same minimum.
    def loss(weights: Floats) -> tuple[float, Floats]:
        mixed = np.maximum(densities @ weights, 1e-100)
        return float(weights.sum() - shares @ np.log(mixed)), 1 - (shares / mixed) @ densities

    def gap(weights: Floats) -> float:
        """A bound on how far the mean score is below its maximum."""
        return float(-loss(weights / weights.sum())[1].min())

    weights = np.full(models, 1 / models)
    for _ in range(20):
        for _ in range(20):  # EM steps, which bring a weight that one unit needs back from near zero
            weights = weights * (1 - loss(weights)[1])
        weights = minimize(
            loss, weights, jac=True, method="SLSQP", bounds=[(1e-12, 2)] * models, options={"ftol": 1e-15}
        ).x
        if gap(weights) < 1e-5:
            weights = np.where(weights < _NEGLIGIBLE, 0.0, weights)
            return weights / weights.sum()
    raise FitError("The stacking weights did not converge. Leave out models that fit far worse than the best.")


def weight_replicates(scores: Floats, counts: Ints, seed: int) -> Floats:
    """The weights that other such units might have given, over (replicate, model), by the Bayesian bootstrap."""
    rng = np.random.default_rng(seed)
    return np.array([stacking_weights(scores, rng.dirichlet(counts)) for _ in range(_REPLICATES)])
