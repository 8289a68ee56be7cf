"""The log-likelihood of the gamma and inverse Gaussian processes, and its gradient.

`theta` and the cohorts are those of the path family. `layout` has one more part, and `reals` goes on after the times
with each unit's start and then the resolution. Exact and rounded readings have a kernel each, so that a model compiles
only what it uses.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesdeg.families.path.kernels.likelihood import (
    BETA,
    BY_AGE,
    FLAGS,
    LOG_RATES,
    MOST_ROWS,
    MU_A,
    READING_ROWS,
    READING_STARTS,
    ROW_CONDITIONS,
    ROW_STARTS,
    SCALE,
    SIGMA,
    SIGMA_A,
    SIGN,
    UNIT_ORDER,
    UNIT_STARTS,
)
from bayesdeg.numerics.dose import cohort_doses, pull_back_doses
from bayesdeg.numerics.jit import Floats, Ints, jit, part

SETTINGS = UNIT_ORDER + 1
PROCESS, CELLS, START_IS_EXACT, STRESS_SCALES_RATE, IS_ROUGH = range(5)  # exact readings have no cells
# For each cell of a unit's last bin: its chance, and that times the mean of each of these functions of a / mean.
CHANCE, LOG, RATIO, INVERSE, LOG_RATIO, LOG_INVERSE, MOMENTS = range(7)

type Score = tuple[float, float, float, float]  # a log-likelihood, and its derivatives in ln mean, the spread and ln k

_MOST_SPREAD = 1e12  # beyond it the sums are rounding noise; a search can get there if sigma_a is fixed


def evaluator(score_unit: Any) -> Callable[..., None]:
    """A kernel's `evaluate`, from its `score_unit`.

    That takes the settings, the resolution, the steps of a unit's readings and of its dose, the rate's mean, its
    variance over mean², and k. It fills the derivatives in the dose's steps, and any moments; it returns a `Score`.
    """

    def evaluate(
        theta: Floats,
        y: Floats,
        weights: Floats,
        layout: Ints,
        reals: Floats,
        log_likelihood: Floats,
        gradient: Floats,
        effects: Floats,
    ) -> None:
        """Fill each unit's log-likelihood, and the gradient of their weighted sum unless it is empty.

        A unit of weight zero is skipped. `effects`, unless it is empty, gets the moments of each unit.
        """
        flags, settings = part(layout, FLAGS), part(layout, SETTINGS)
        row_starts, conditions = part(layout, ROW_STARTS), part(layout, ROW_CONDITIONS)
        reading_starts, reading_rows = part(layout, READING_STARTS), part(layout, READING_ROWS)
        unit_starts, unit_order = part(layout, UNIT_STARTS), part(layout, UNIT_ORDER)
        mean, sd, sigma, starts = theta[MU_A], theta[SIGMA_A], theta[SIGMA], reals[row_starts[-1] :]
        spread, square = sd * sd / (mean * mean), mean * mean + sd * sd
        doses, moments = np.zeros((8, flags[MOST_ROWS])), np.zeros((settings[CELLS], MOMENTS))
        row_gradient = doses[4]
        in_mean = in_spread = in_k = 0.0
        for index in range(len(gradient)):
            gradient[index] = 0.0

        for cohort in range(len(row_starts) - 1):
            first, last = row_starts[cohort], row_starts[cohort + 1]
            rows, history = reading_rows[reading_starts[cohort] : reading_starts[cohort + 1]], conditions[first:last]
            cohort_doses(
                flags[SCALE], flags[BY_AGE] > 0, theta[BETA], theta[LOG_RATES:], reals[first:last], history, doses
            )
            n, own_rate, on_rate = len(rows), LOG_RATES + history[-1], settings[STRESS_SCALES_RATE]
            k = square / (sigma * sigma) * (math.exp(-theta[own_rate]) if on_rate else 1.0)
            steps, dose_steps, in_doses = doses[5][:n], doses[6][:n], doses[7][:n]
            for row in range(last - first):
                row_gradient[row] = 0.0
            for j in range(n):
                dose_steps[j] = doses[0, rows[j]] - (doses[0, rows[j - 1]] if j else 0.0)
            for position in range(unit_starts[cohort], unit_starts[cohort + 1]):
                unit = unit_order[position]
                log_likelihood[unit], weight = 0.0, weights[unit]
                if weight == 0:
                    continue
                for j in range(n):
                    steps[j] = flags[SIGN] * (y[unit, j] - (y[unit, j - 1] if j else starts[unit]))
                score = score_unit(settings, reals[-1], steps, dose_steps, mean, spread, k, in_doses, moments)
                log_likelihood[unit] = score[0] if math.isfinite(score[0]) and not spread > _MOST_SPREAD else -np.inf
                in_mean += weight * score[1]
                in_spread += weight * score[2]
                in_k += weight * score[3]
                if on_rate and len(gradient):
                    gradient[own_rate] -= weight * score[3]
                for j in range(n):
                    row_gradient[rows[j]] += weight * (in_doses[j] - (in_doses[j + 1] if j + 1 < n else 0.0))
                for index in range(effects.shape[1]):
                    effects[unit, index] = moments[index // MOMENTS, index % MOMENTS]
            if len(gradient):
                gradient[BETA] += pull_back_doses(history, doses, row_gradient, gradient[LOG_RATES:])
        if len(gradient):
            gradient[MU_A] = (in_mean - 2 * spread * in_spread) / mean + 2 * mean * in_k / square
            gradient[SIGMA_A] = 2 * sd * (in_spread / (mean * mean) + in_k / square)
            gradient[SIGMA] = -2 * in_k / sigma

    return jit(evaluate)
