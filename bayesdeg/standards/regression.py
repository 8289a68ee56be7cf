"""Linear regression with normal errors, in which some values may be only bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from bayesdeg.numerics.jit import Floats


@dataclass(frozen=True)
class LinearFit:
    """Least squares; or, with censored values, maximum likelihood (the Tobit model), expressed as sums of squares.

    Only exact values count as degrees of freedom, so that the usual t and F tests serve for both. The design need not
    have full rank.
    """

    coefficients: Floats
    covariance: Floats
    squares: float  # of the residuals; with censored values, the sum that would give the same likelihood
    freedom: int
    rounding: float  # a variance that is as good as none

    @classmethod
    def of(cls, design: Floats, values: Floats, sides: ArrayLike = 0) -> LinearFit:
        """`sides` is 1 where the true value is at least the one given, and -1 where it is at most that."""
        sides = np.broadcast_to(sides, values.shape)
        sizes = np.maximum(np.abs(design).max(axis=0), 1e-300)
        basis, weights, turn = np.linalg.svd(design / sizes, full_matrices=False)
        kept = weights > 1e-10 * weights[0]
        basis, back = basis[:, kept], turn[kept].T / weights[kept] / sizes[:, None]
        exact, rounding = int(np.sum(sides == 0)), 1e-20 * float(values @ values) + 1e-300
        fitted, freedom = basis.T @ values, exact - int(kept.sum())
        residuals = values - basis @ fitted
        squares = float(residuals @ residuals)
        covariance = squares * np.eye(len(fitted))
        if sides.any() and freedom > 0:
            scale = np.sqrt(squares / len(values) + rounding)
            shift, covariance, log_likelihood = _censored_fit(basis, residuals / scale, sides)
            fitted, covariance = fitted + scale * shift, exact * scale**2 * covariance
            squares = exact * scale**2 * np.exp(-2 * log_likelihood / exact - 1)
        return cls(back @ fitted, back @ covariance @ back.T / max(freedom, 1), squares, freedom, rounding)

    def p_value(self, fuller: LinearFit, fullest: LinearFit | None = None) -> float:
        """Of the F test that `fuller` adds nothing, against the scatter of `fullest`. It is 1 if there is no test."""
        error, added = fullest or fuller, self.freedom - fuller.freedom
        if added < 1 or error.freedom < 1:
            return 1.0
        ratio = (self.squares - fuller.squares) / added / max(error.squares / error.freedom, self.rounding)
        return float(stats.f.sf(ratio, added, error.freedom))


def _censored_fit(basis: Floats, values: Floats, sides: Floats) -> tuple[Floats, Floats, float]:
    """The coefficients, their covariance, and the log-likelihood without its constant.

    Newton's method runs on (coefficients / sd, 1 / sd), in which the log-likelihood is concave.
    """
    is_exact, count = sides == 0, np.sum(sides == 0)
    terms = np.column_stack([basis, -values]) * np.where(is_exact, 1, sides)[:, None]
    ridge = 1e-8  # keeps the maximum finite when the exact values lie on a line, or leave a coefficient open

    def height(at: Floats) -> float:
        scores = terms @ at
        each = np.where(is_exact, -(scores**2) / 2, special.log_ndtr(scores))
        return float(each.sum() + count * np.log(at[-1]) - ridge * at @ at / 2) if at[-1] > 0 else -np.inf

    at = last = np.eye(terms.shape[1])[-1]
    for _ in range(200):
        scores = terms @ at
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-scores / np.sqrt(2))
        slope = terms.T @ np.where(is_exact, -scores, hazard) + count / at[-1] * last - ridge * at
        information = terms.T * np.where(is_exact, 1, hazard * (hazard + scores)) @ terms
        information += np.diag(count / at[-1] ** 2 * last + ridge)
        step = np.linalg.solve(information, slope)
        if step @ slope < 1e-12:
            break
        while height(at + step) < height(at):
            step /= 2
        at = at + step
    change = np.column_stack([np.eye(len(at) - 1), -at[:-1] / at[-1]]) / at[-1]
    return at[:-1] / at[-1], change @ np.linalg.solve(information, change.T), height(at)


def indicators(labels: ArrayLike) -> Floats:
    """A column for each distinct label, in order of appearance: 1 in its rows and 0 elsewhere."""
    labels = np.asarray(labels)
    return (labels[:, None] == np.array(list(dict.fromkeys(labels.tolist())), dtype=labels.dtype)).astype(float)


def polynomials(labels: ArrayLike, times: ArrayLike, degree: int = 1) -> Floats:
    """The design of a polynomial in time for each label: all the intercepts, then all the slopes, and so on."""
    member, times = indicators(labels), np.asarray(times, dtype=float)[:, None]
    return np.hstack([member * times**power for power in range(degree + 1)])
