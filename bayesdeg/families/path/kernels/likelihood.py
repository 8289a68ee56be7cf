"""The exact log-likelihood of the path model and its gradient, with each unit's start and rate integrated out.

Units with one stress history and one set of times form a *cohort* and share a dose. Cohorts whose noise runs on
one clock share a factorisation. A cohort's units are taken eight at a time, as `simd`.

A unit's signed change from `mu_y0` is r = a·D + pull·z·1 + e. Here z is the standard normal that sets its rate a, pull
is ±rho·sigma_y0, and e has the covariance S of the noise, the measurement error and the rest of the start. So the
likelihood depends on z only through five products, the unit's *evidence*. A law of the rate turns that into moments of
a and z, and the gradient is the mean, over those, of the gradient at known z.

Each noise makes a kernel of its own, so that a model compiles only the one that it uses.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from bayesdeg.families.path.kernels import lognormal_rate, normal_rate
from bayesdeg.numerics.dose import cohort_doses, pull_back_doses, rescale_doses
from bayesdeg.numerics.jit import Floats, Ints, jit, part
from bayesdeg.numerics.simd import WIDTH, fused, inline, load, spread, store, total

# `theta` holds these, and then the log rate of each stress condition.
SCALARS = ("mu_y0", "sigma_y0", "mu_a", "sigma_a", "beta", "sigma", "H", "sigma_eps", "rho")
MU_Y0, SIGMA_Y0, MU_A, SIGMA_A, BETA, SIGMA, HURST, SIGMA_EPS, RHO, LOG_RATES = range(10)
# The parts of `layout`. Each *_STARTS part cuts the next kind of thing into runs, as in a sparse matrix.
FLAGS, CLOCK_STARTS, ROW_STARTS, ROW_CONDITIONS, READING_STARTS, READING_ROWS, UNIT_STARTS, UNIT_ORDER = range(8)
SCALE, BY_AGE, DOSE_CLOCK, FRACTIONAL, SIGN, LOGNORMAL, LOGGED, MOST_ROWS = *range(7), -1
# A unit's evidence: DᵀS⁻¹D, DᵀS⁻¹1, 1ᵀS⁻¹1, rᵀS⁻¹D and rᵀS⁻¹1.
DOSE_DOSE, DOSE_ONES, ONES_ONES, CHANGE_DOSE, CHANGE_ONES, EVIDENCE = range(6)
# Given a unit's readings, a has RATE_MEAN and RATE_VAR, and Y0 is START_MEAN + START_SLOPE·(a − RATE_MEAN) plus an
# uncorrelated rest of variance START_VAR. With a normal rate, all of that is normal.
RATE_MEAN, RATE_VAR, START_MEAN, START_SLOPE, START_VAR, EFFECTS = range(6)

_UNIT, _WEIGHT, _ON_DOSE, _ON_ONES, _RATE, _SCORE, _VALUE = range(0, 7 * WIDTH, WIDTH)  # of the current eight units
_LOG_TWO_PI = math.log(2 * math.pi)


@inline
def _gather(y: Floats, unit: int, m: int, logged: bool, block: Floats, column: int) -> float:
    """Put a unit's readings, or their logarithms, in one column of a block. Return the logarithm of the Jacobian."""
    jacobian = 0.0
    for j in range(m):
        value = y[unit, j]
        if logged:
            value = np.log(value)
            jacobian -= value
        block[np.uint64(WIDTH * j + column)] = value  # an unsigned index needs no wrap-around
    return jacobian


def evaluator(noise: ModuleType) -> Callable[..., None]:
    """A kernel's `evaluate`, from the module of a noise."""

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
        """Fill each unit's log-likelihood, the gradient of their weighted sum, and in `effects` the units' evidence.

        An empty `gradient` or `effects` is not computed. A unit of weight zero is skipped. If neither is empty,
        `effects` is an input: the rates' means and variances, over which the log-likelihood given the rates is
        averaged, as in EM.
        """
        flags, clock_starts = part(layout, FLAGS), part(layout, CLOCK_STARTS)
        row_starts, conditions = part(layout, ROW_STARTS), part(layout, ROW_CONDITIONS)
        reading_starts, reading_rows = part(layout, READING_STARTS), part(layout, READING_ROWS)
        unit_starts, unit_order = part(layout, UNIT_STARTS), part(layout, UNIT_ORDER)
        on_dose, sign, rho, start_sd = flags[DOSE_CLOCK] > 0, flags[SIGN], theta[RHO], abs(theta[SIGMA_Y0])
        mu_y0, mu_a, sigma_a, hurst = theta[MU_Y0], theta[MU_A], abs(theta[SIGMA_A]), theta[HURST]
        pull, start_var = sign * rho * start_sd, start_sd * start_sd * (1.0 - rho * rho)
        noise_var, error_var = theta[SIGMA] * theta[SIGMA], theta[SIGMA_EPS] * theta[SIGMA_EPS]
        differentiate, has_effects = gradient.size > 0, effects.size > 0

        width = y.shape[1]
        work = np.zeros((noise.WORK_ROWS + noise.WORK_BLOCKS * width, width))
        doses, blocks = np.zeros((5, flags[MOST_ROWS])), np.zeros((9, WIDTH * (width + 7)))
        row_gradient, clock, clock_gradient, own = doses[4], blocks[0], blocks[1], blocks[2]
        # The first two columns of `basis` are D and 1.
        basis, solved_basis, readings, residual = blocks[3], blocks[4], blocks[5], blocks[6]
        solved, dose_gradient = blocks[7], blocks[8]
        for index in range(gradient.size):
            gradient[index] = 0.0

        log_det = count = by_level = by_mean = by_spread = by_pull = by_start_var = 0.0
        rows: Any = np.int64(0)
        group, log_rates, by_log_rates = 0, theta[LOG_RATES:], gradient[LOG_RATES:]
        for cohort in range(row_starts.size - 1):
            first, last, scored = row_starts[cohort], row_starts[cohort + 1], reading_starts[cohort]
            m, history = reading_starts[cohort + 1] - scored, conditions[first:last]
            if not (last - first == rows and rescale_doses(log_rates, times, conditions, first, rows, doses)):
                cohort_doses(flags[SCALE], flags[BY_AGE] > 0, theta[BETA], log_rates, times[first:last], history, doses)
            rows = last - first
            for j in range(m):
                row = reading_rows[scored + j]
                basis[WIDTH * j], basis[WIDTH * j + 1] = doses[0, row], 1.0
                clock[j] = doses[0, row] if on_dose else times[first + row]
                store(dose_gradient, WIDTH * j, 0.0)
            if cohort == clock_starts[group]:
                log_det = noise.factorise(work, m, clock, start_var, noise_var, error_var, hurst)
                group, count = group + 1, 0.0
            noise.solve(work, m, basis, solved_basis)
            dose_dose = dose_ones = ones_ones = sum_rate_var = sum_covariance = sum_score_var = 0.0
            for j in range(m):
                dose_dose += basis[WIDTH * j] * solved_basis[WIDTH * j]
                dose_ones += solved_basis[WIDTH * j]
                ones_ones += solved_basis[WIDTH * j + 1]

            position = unit_starts[cohort]
            while position < unit_starts[cohort + 1]:
                held: Any = np.int64(0)  # not a literal, for which `_gather` would be compiled too
                store(own, _WEIGHT, 0.0)
                while held < WIDTH and position < unit_starts[cohort + 1]:
                    unit, position = unit_order[position], position + 1
                    log_likelihood[unit] = 0.0
                    if weights[unit] != 0:
                        own[_UNIT + held], own[_WEIGHT + held] = unit, weights[unit]
                        own[_VALUE + held] = _gather(y, unit, m, flags[LOGGED] > 0, readings, held)
                        held += 1
                on_doses = on_ones = squares = level = spread(0.0)
                for j in range(m):
                    change = (load(readings, WIDTH * j) - mu_y0) * sign
                    store(residual, WIDTH * j, change)
                    on_doses = fused(change, solved_basis[WIDTH * j], on_doses)
                    on_ones = fused(change, solved_basis[WIDTH * j + 1], on_ones)
                store(own, _ON_DOSE, on_doses)
                store(own, _ON_ONES, on_ones)

                for k in range(held):
                    unit, weight = np.int64(own[_UNIT + k]), own[_WEIGHT + k]
                    evidence = dose_dose, dose_ones, ones_ones, own[_ON_DOSE + k], own[_ON_ONES + k]
                    if flags[LOGNORMAL]:
                        given = lognormal_rate.condition(mu_a, sigma_a, pull, evidence)
                    else:
                        given = normal_rate.condition(mu_a, sigma_a, pull, evidence)
                    rate, score, rate_var, covariance, score_var, value, in_mean, in_spread = given
                    if has_effects and differentiate:
                        rate, rate_var = effects[unit, RATE_MEAN], effects[unit, RATE_VAR]
                        value = -0.5 * rate_var * dose_dose
                    elif has_effects:
                        for index in range(EVIDENCE):
                            effects[unit, index] = evidence[index]
                    own[_VALUE + k] += value
                    own[_RATE + k], own[_SCORE + k] = rate, score
                    count += weight
                    by_mean += weight * in_mean
                    by_spread += weight * in_spread
                    sum_rate_var += weight * rate_var
                    sum_covariance += weight * covariance
                    sum_score_var += weight * score_var

                # The unit's own rate is taken out before squaring, and straight from the readings. That keeps the
                # digits when the noise is tiny, and when mu_a·D dwarfs the readings.
                shares, rates, scores = load(own, _WEIGHT), load(own, _RATE), load(own, _SCORE)
                for j in range(m):
                    store(residual, WIDTH * j, load(residual, WIDTH * j) - scores * pull - rates * basis[WIDTH * j])
                noise.solve(work, m, residual, solved)
                for j in range(m):
                    entry = load(solved, WIDTH * j)
                    squares, level = fused(load(residual, WIDTH * j), entry, squares), level + entry
                    store(dose_gradient, WIDTH * j, fused(shares * rates, entry, load(dose_gradient, WIDTH * j)))
                store(own, _VALUE, load(own, _VALUE) - (squares + (m * _LOG_TWO_PI + log_det)) * 0.5)
                for k in range(held):
                    value = own[_VALUE + k]
                    log_likelihood[np.int64(own[_UNIT + k])] = value if value < np.inf else -np.inf
                if differentiate:
                    by_level += total(shares * level)
                    by_pull += total(shares * level * scores)
                    noise.accumulate(work, m, solved, shares)
            if not differentiate:
                continue

            # The uncertainty of a and z adds a form in S⁻¹D and S⁻¹1, here split into two squares.
            by_pull -= sum_covariance * dose_ones + pull * sum_score_var * ones_ones
            lean = pull * sum_covariance / sum_rate_var if sum_rate_var > 0 else 0.0
            for j in range(m):
                solved_basis[WIDTH * j] += lean * solved_basis[WIDTH * j + 1]
            store(own, _WEIGHT, 0.0)
            own[_WEIGHT], own[_WEIGHT + 1] = sum_rate_var, pull * (pull * sum_score_var - lean * sum_covariance)
            noise.accumulate(work, m, solved_basis, load(own, _WEIGHT))
            if cohort + 1 == clock_starts[group]:
                in_start, in_noise, in_error, in_hurst = noise.gradients(
                    work, m, clock, noise_var, hurst, count, clock_gradient
                )
                by_start_var += in_start
                gradient[SIGMA] += 2.0 * theta[SIGMA] * in_noise
                gradient[SIGMA_EPS] += 2.0 * theta[SIGMA_EPS] * in_error
                gradient[HURST] += in_hurst
            for row in range(rows):
                row_gradient[row] = 0.0
            for j in range(m):
                through_mean = total(load(dose_gradient, WIDTH * j)) - sum_rate_var * solved_basis[WIDTH * j]
                row_gradient[reading_rows[scored + j]] = through_mean + (clock_gradient[j] if on_dose else 0.0)
            gradient[BETA] += pull_back_doses(history, doses, row_gradient, by_log_rates)

        if differentiate:  # an optimiser may make an sd negative, and only its size counts
            by_start_sd = 2.0 * start_sd * (1.0 - rho * rho) * by_start_var + sign * rho * by_pull
            gradient[SIGMA_Y0] = math.copysign(1.0, theta[SIGMA_Y0]) * by_start_sd
            gradient[SIGMA_A] = math.copysign(1.0, theta[SIGMA_A]) * by_spread
            gradient[MU_Y0], gradient[MU_A] = sign * by_level, by_mean
            gradient[RHO] = start_sd * (sign * by_pull - 2.0 * rho * start_sd * by_start_var)

    return jit(evaluate)


@jit
def reading_doses(theta: Floats, layout: Ints, times: Floats, out: Floats) -> None:
    """Fill the dose at each (unit, reading); entries past a unit's last reading repeat it."""
    flags, row_starts, conditions = part(layout, FLAGS), part(layout, ROW_STARTS), part(layout, ROW_CONDITIONS)
    reading_starts, reading_rows = part(layout, READING_STARTS), part(layout, READING_ROWS)
    unit_starts, unit_order = part(layout, UNIT_STARTS), part(layout, UNIT_ORDER)
    doses = np.zeros((4, flags[MOST_ROWS]))
    for cohort in range(len(row_starts) - 1):
        rows = slice(row_starts[cohort], row_starts[cohort + 1])
        cohort_doses(
            flags[SCALE], flags[BY_AGE] > 0, theta[BETA], theta[LOG_RATES:], times[rows], conditions[rows], doses
        )
        for position in range(unit_starts[cohort], unit_starts[cohort + 1]):
            for j in range(out.shape[1]):
                reading = min(reading_starts[cohort] + j, reading_starts[cohort + 1] - 1)
                out[unit_order[position], j] = doses[0, reading_rows[reading]]
