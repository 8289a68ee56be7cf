"""What the readings say of each unit's effects, and of each lot's. Effects are standard normal scores."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayesdeg.core.draws import count_of
from bayesdeg.core.errors import InputError, require_choice
from bayesdeg.families.curve.kernels import likelihood as kernel
from bayesdeg.numerics.jit import Floats, Ints, over_draws, part
from bayesdeg.readings import Readings
from bayesdeg.readings.parsing.cells import as_name
from bayesdeg.results.protocol import Draws

if TYPE_CHECKING:
    from bayesdeg.families.curve.model import CurveModel
    from bayesdeg.families.curve.problem import CurveProblem


def unit_posteriors(
    thetas: Floats, y: Floats, layout: Ints, reals: Floats, lots: Floats | None = None, walks: Floats | None = None
) -> Floats:
    """Over (row of thetas, unit, result): the log-likelihood, the mode m of the effects, and C by rows.

    C Cᵀ approximates the covariance at the mode. `lots` are the scores of each unit's lot. `walks`, from
    `quadrature.proposals`, are overwritten with draws of the effects.
    """
    sizes, nodes = part(layout, kernel.SIZES), kernel.real_part(layout, reals, kernel.NODES)
    results, no_gradient = np.empty((len(thetas), len(y), sizes[kernel.RESULTS])), np.empty((0, 0))
    shifts = np.zeros((len(thetas), len(y), sizes[kernel.EFFECTS]))
    shifts = shifts if lots is None else np.ascontiguousarray(np.concatenate([lots, shifts], axis=-1))
    walks, y = np.empty((len(thetas), 0, 0, 0)) if walks is None else walks, np.ascontiguousarray(y)
    for theta, shift, own, walk in zip(np.ascontiguousarray(thetas), shifts, results, walks, strict=True):
        kernel.integrate(theta, y, layout, reals, nodes, shift, own, no_gradient, walk)
    return results[..., : 1 + sizes[kernel.EFFECTS] * (1 + sizes[kernel.EFFECTS])]


class LotPosteriors(NamedTuple):
    held_out: Floats  # each unit's log-likelihood given the rest of its lot; these do not sum to the joint one
    shares: Floats  # each unit's share of its lot's log-likelihood; these do
    means: Floats  # of each lot's effects
    roots: Floats  # square roots of their covariance matrices


def lot_posteriors(problem: CurveProblem, thetas: Floats) -> LotPosteriors:
    size, units = len(problem.curve.lot_varying), len(problem.y)

    # Leaving a unit out widens its lot's posterior, which then needs more nodes.
    problem = problem.with_rule(problem.rule[0], max(problem.rule[1], 7 if size == 1 else 5))

    def work(some: slice) -> Floats:
        effects = np.zeros((len(thetas[some]), units, 1 + size + size * size))
        shares = problem.evaluate_many(thetas[some], problem.y, np.ones(units), effects)
        return np.dstack([effects, shares])

    effects = over_draws(work, len(thetas))
    by_lot = effects[:, np.unique(problem.design.lots, return_index=True)[1], 1:-1]
    means, squares = by_lot[..., :size], by_lot[..., size:].reshape(len(thetas), -1, size, size)
    variances, axes = np.linalg.eigh(squares - means[..., None] * means[..., None, :])
    return LotPosteriors(effects[..., 0], effects[..., -1], means, axes * np.sqrt(variances.clip(0))[..., None, :])


def lot_levels(model: CurveModel, data: Readings | None, draws: Draws, lot: str | None, scores: Floats) -> Draws:
    """The typical values of the parameters that vary by lot, in one lot, for each draw.

    For a tested `lot`, the `scores` standardise the posterior of its effects. For a new one, None, they are its
    effects.
    """
    curve = model.curve
    if lot is not None:
        if data is None:
            raise InputError("This result was not fitted to readings, so it knows no lot by name.")
        problem = model.problem(data)
        index = problem.lots.index(require_choice("lot", as_name(lot), problem.lots))
        thetas = problem.thetas_of(draws)
        if count_of(draws) > 1:
            problem = problem.for_sampler({name: float(np.median(draws[name])) for name in model.parameter_names})
        *_, means, roots = lot_posteriors(problem, thetas)
        scores = means[:, index] + (roots[:, index] @ scores[..., None])[..., 0]
    shifts = zip(curve.lot_varying, scores.T, strict=True)
    return curve.natural({k: curve.level(k, draws[k]) + draws[f"lot_sd_{k}"] * score for k, score in shifts})
