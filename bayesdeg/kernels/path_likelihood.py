"""The exact log-likelihood of the path model and its gradient, with each unit's start and rate integrated out.

Units with one stress history and one set of times form a *track* and share a dose. Tracks whose noise runs on
one clock share a factorisation. The start is part of the noise covariance S; the rate is a rank-one term on top.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import carray

from bayesdeg.kernels import brownian_noise, fractional_noise
from bayesdeg.kernels.dose import pull_back_doses, track_doses
from bayesdeg.kernels.jit import Floats, Ints, jit, part

# `theta` holds these, and then the log rate of each stress condition.
SCALARS = ("mu_y0", "sigma_y0", "mu_a", "sigma_a", "beta", "sigma", "H", "sigma_eps")
MU_Y0, SIGMA_Y0, MU_A, SIGMA_A, BETA, SIGMA, HURST, SIGMA_EPS, LOG_RATES = range(9)
# The parts of `layout`. Each *_STARTS part cuts the next kind of thing into runs, as in a sparse matrix.
FLAGS, CLOCK_STARTS, ROW_STARTS, ROW_CONDITIONS, READING_STARTS, READING_ROWS, UNIT_STARTS, UNIT_ORDER = range(8)
SCALE, BY_AGE, DOSE_CLOCK, FRACTIONAL, SIGN, MOST_ROWS = range(6)
# Given a unit's readings, a ~ N(RATE_MEAN, RATE_VAR) and Y0 | a ~ N(START_MEAN + START_SLOPE·(a − RATE_MEAN),
# START_VAR).
RATE_MEAN, RATE_VAR, START_MEAN, START_SLOPE, START_VAR, EFFECTS = range(6)


@jit
def _solve(fractional: bool, work: Floats, m: int, vector: Floats, out: Floats) -> None:
    if fractional:
        fractional_noise.solve(work, m, vector, out)
    else:
        brownian_noise.solve(work, m, vector, out)


@jit
def _accumulate(fractional: bool, work: Floats, m: int, vector: Floats, weight: float) -> None:
    if fractional:
        fractional_noise.accumulate(work, m, vector, weight)
    else:
        brownian_noise.accumulate(work, m, vector, weight)


@jit
def evaluate(
    theta: Floats,
    y: Floats,
    weights: Floats,
    layout: Ints,
    times: Floats,
    log_likelihood: Floats,
    gradient: Floats,
    effects: Floats,
) -> None:
    """Fill each unit's log-likelihood, the gradient of their weighted sum, and the units' conditional effects.

    An empty `gradient` or `effects` is not computed. A unit of weight zero is skipped. If neither is empty, `effects`
    is an input: the rates' means and variances, over which the log-likelihood given the rates is averaged, as in EM.
    """
    flags, clock_starts = part(layout, FLAGS), part(layout, CLOCK_STARTS)
    row_starts, conditions = part(layout, ROW_STARTS), part(layout, ROW_CONDITIONS)
    reading_starts, reading_rows = part(layout, READING_STARTS), part(layout, READING_ROWS)
    unit_starts, unit_order = part(layout, UNIT_STARTS), part(layout, UNIT_ORDER)
    by_age, on_dose, fractional, sign = flags[BY_AGE] > 0, flags[DOSE_CLOCK] > 0, flags[FRACTIONAL] > 0, flags[SIGN]
    mu_y0, mu_a, hurst, log_rates = theta[MU_Y0], theta[MU_A], theta[HURST], theta[LOG_RATES:]
    start_var, rate_var = theta[SIGMA_Y0] ** 2, theta[SIGMA_A] ** 2
    noise_var, error_var = theta[SIGMA] ** 2, theta[SIGMA_EPS] ** 2
    differentiate = len(gradient) > 0
    given, recover = differentiate and len(effects) > 0, not differentiate and len(effects) > 0
    rate_var = 0.0 if given else rate_var

    width = y.shape[1]
    work = np.zeros((fractional_noise.WORK_BLOCKS * width if fractional else brownian_noise.WORK_ROWS, width))
    doses, row_gradient = np.zeros((4, flags[MOST_ROWS])), np.zeros(flags[MOST_ROWS])
    vectors = np.zeros((7, width))
    dose, clock, residual, solved, solved_dose = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    dose_gradient, clock_gradient = vectors[5], vectors[6]
    log_likelihood[:] = 0.0
    gradient[:] = 0.0

    for group in range(len(clock_starts) - 1):
        log_det = clock_count = ones_information = 0.0
        for track in range(clock_starts[group], clock_starts[group + 1]):
            first, last, readings = row_starts[track], row_starts[track + 1], reading_starts[track]
            m = reading_starts[track + 1] - readings
            history = conditions[first:last]
            track_doses(flags[SCALE], by_age, theta[BETA], log_rates, times[first:last], history, doses)
            for j in range(m):
                row = reading_rows[readings + j]
                dose[j], dose_gradient[j] = doses[0, row], 0.0
                clock[j] = dose[j] if on_dose else times[first + row]
            if track == clock_starts[group]:
                if fractional:
                    log_det = fractional_noise.factorise(work, m, clock, start_var, noise_var, error_var, hurst)
                else:
                    log_det = brownian_noise.factorise(work, m, clock, start_var, noise_var, error_var)
                if recover:
                    residual[:] = 1.0
                    _solve(fractional, work, m, residual, solved)
                    for j in range(m):
                        ones_information += solved[j]

            _solve(fractional, work, m, dose, solved_dose)
            information = dose_total = 0.0
            for j in range(m):
                information += dose[j] * solved_dose[j]
                dose_total += solved_dose[j]
            shrink = 1.0 / (1.0 + rate_var * information)
            constant = m * math.log(2 * math.pi) + log_det + np.log1p(rate_var * information)

            count = doubt = 0.0
            for position in range(unit_starts[track], unit_starts[track + 1]):
                unit = unit_order[position]
                weight = weights[unit]
                if weight == 0:
                    continue
                score, own_var = 0.0, rate_var * shrink
                if given:
                    mu_a, own_var = effects[unit, RATE_MEAN], effects[unit, RATE_VAR]
                for j in range(m):
                    residual[j] = sign * (y[unit, j] - mu_y0)
                    score += residual[j] * solved_dose[j]
                # The unit's own rate is taken out before squaring, and straight from the readings. That keeps the
                # digits when the noise is tiny, and when mu_a·D dwarfs the readings.
                rate, score = (mu_a + rate_var * score) * shrink, (score - mu_a * information) * shrink
                for j in range(m):
                    residual[j] -= rate * dose[j]
                _solve(fractional, work, m, residual, solved)
                squares, total = rate_var * score * score, 0.0
                for j in range(m):
                    squares += residual[j] * solved[j]
                    total += solved[j]
                value = -0.5 * (constant + squares + (own_var * information if given else 0.0))
                log_likelihood[unit] = value if math.isfinite(value) else -np.inf
                if differentiate:
                    count += weight
                    doubt += weight * own_var
                    gradient[MU_Y0] += weight * sign * total
                    gradient[MU_A] += weight * score
                    gradient[SIGMA_A] += weight * theta[SIGMA_A] * (score * score - information * shrink)
                    for j in range(m):
                        dose_gradient[j] += weight * rate * solved[j]
                    _accumulate(fractional, work, m, solved, weight)
                if recover:
                    effects[unit, RATE_MEAN], effects[unit, RATE_VAR] = rate, own_var
                    effects[unit, START_MEAN] = mu_y0 + sign * start_var * total
                    effects[unit, START_SLOPE] = -sign * start_var * dose_total
                    effects[unit, START_VAR] = max(start_var * (1.0 - start_var * ones_information), 0.0)
            if not differentiate:
                continue

            clock_count += count
            _accumulate(fractional, work, m, solved_dose, doubt)
            if track + 1 == clock_starts[group + 1]:
                if fractional:
                    start, noise, error, memory = fractional_noise.gradients(
                        work, m, clock, noise_var, hurst, clock_count, clock_gradient
                    )
                    gradient[HURST] += memory
                else:
                    start, noise, error = brownian_noise.gradients(
                        work, m, clock, noise_var, clock_count, clock_gradient
                    )
                gradient[SIGMA_Y0] += 2 * theta[SIGMA_Y0] * start
                gradient[SIGMA] += 2 * theta[SIGMA] * noise
                gradient[SIGMA_EPS] += 2 * theta[SIGMA_EPS] * error
            for row in range(last - first):
                row_gradient[row] = 0.0
            for j in range(m):
                through_clock = clock_gradient[j] if on_dose else 0.0
                through_mean = dose_gradient[j] - doubt * solved_dose[j]
                row_gradient[reading_rows[readings + j]] = through_mean + through_clock
            gradient[BETA] += pull_back_doses(history, doses, row_gradient, gradient[LOG_RATES:])


@jit
def reading_doses(theta: Floats, layout: Ints, times: Floats, out: Floats) -> None:
    """Fill the dose at each (unit, reading); entries past a unit's last reading repeat it."""
    flags, row_starts, conditions = part(layout, FLAGS), part(layout, ROW_STARTS), part(layout, ROW_CONDITIONS)
    reading_starts, reading_rows = part(layout, READING_STARTS), part(layout, READING_ROWS)
    unit_starts, unit_order = part(layout, UNIT_STARTS), part(layout, UNIT_ORDER)
    doses = np.zeros((4, flags[MOST_ROWS]))
    for track in range(len(row_starts) - 1):
        rows = slice(row_starts[track], row_starts[track + 1])
        track_doses(
            flags[SCALE], flags[BY_AGE] > 0, theta[BETA], theta[LOG_RATES:], times[rows], conditions[rows], doses
        )
        for position in range(unit_starts[track], unit_starts[track + 1]):
            for j in range(out.shape[1]):
                reading = min(reading_starts[track] + j, reading_starts[track + 1] - 1)
                out[unit_order[position], j] = doses[0, reading_rows[reading]]


@jit
def evaluate_many(
    thetas: Floats, y: Floats, weights: Floats, layout: Ints, times: Floats, log_likelihoods: Floats, effects: Floats
) -> None:
    """`evaluate` without the gradient, for each row of `thetas`."""
    nothing = np.empty(0)
    for row in range(len(thetas)):
        evaluate(thetas[row], y, weights, layout, times, log_likelihoods[row], nothing, effects[row])


def c_entry(sizes: Any, theta: Any, y: Any, weights: Any, layout: Any, times: Any, values: Any, gradient: Any) -> None:
    """`evaluate` behind a C signature, for `inference.likelihood_op`."""
    inputs, units, width = sizes[0], sizes[1], sizes[2]
    evaluate(
        carray(theta, inputs),
        carray(y, (units, width)),
        carray(weights, units),
        carray(layout, sizes[3]),
        carray(times, sizes[4]),
        carray(values, units),
        carray(gradient, inputs),
        np.empty((0, EFFECTS)),
    )
