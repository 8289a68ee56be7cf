"""A normal rate, a = mu_a + sigma_a·z, given a unit's evidence. `likelihood` defines the terms."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesdeg.numerics.simd import inline


@inline
def condition(mu_a: Any, sigma_a: Any, pull: Any, evidence: Any) -> tuple[Any, ...]:
    """Given the readings: the means of a and z; the variance of a, their covariance and the variance of z.

    Then the log-likelihood less that at those means, and the log-likelihood's derivatives in mu_a and sigma_a.
    It runs on arrays too.
    """
    dose_dose, dose_ones, ones_ones, change_dose, change_ones = evidence
    along_dose, along_ones = sigma_a * dose_dose + pull * dose_ones, sigma_a * dose_ones + pull * ones_ones
    left_dose, left_ones = change_dose - mu_a * dose_dose, change_ones - mu_a * dose_ones
    start_part = 1.0 + pull * along_ones
    precision = start_part + sigma_a * along_dose
    variance = 1.0 / precision
    score = (sigma_a * left_dose + pull * left_ones) * variance
    rate = (mu_a * start_part + sigma_a * (sigma_a * change_dose + pull * change_ones)) * variance
    in_mean = (left_dose * start_part - pull * left_ones * along_dose) * variance
    value, in_spread = -0.5 * (score * score + np.log(precision)), score * in_mean - along_dose * variance
    return rate, score, sigma_a * sigma_a * variance, sigma_a * variance, variance, value, in_mean, in_spread
