"""PyMC's distributions as SciPy's, so that a prior's quantiles and density need no graph."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats


class _HalfStudentT(stats.rv_continuous):
    def _logpdf(self, x: Any, nu: Any) -> Any:
        return math.log(2) + stats.t.logpdf(x, nu)

    def _cdf(self, x: Any, nu: Any) -> Any:
        return 2 * stats.t.cdf(x, nu) - 1

    def _ppf(self, p: Any, nu: Any) -> Any:
        return stats.t.isf((1 - p) / 2, nu)


class _Kumaraswamy(stats.rv_continuous):
    def _logpdf(self, x: Any, a: Any, b: Any) -> Any:
        return np.log(a * b) + (a - 1) * np.log(x) + (b - 1) * np.log1p(-(x**a))

    def _cdf(self, x: Any, a: Any, b: Any) -> Any:
        return -np.expm1(b * np.log1p(-(x**a)))

    def _ppf(self, p: Any, a: Any, b: Any) -> Any:
        return (-np.expm1(np.log1p(-p) / b)) ** (1 / a)


def _sd(sigma: float | None, precision: float | None) -> float:
    if sigma is not None and precision is not None:
        raise ValueError("give its sigma or its precision, not both")
    return sigma if sigma is not None else 1.0 if precision is None else 1 / math.sqrt(precision)


def _truncated_normal(
    mu: float = 0.0, sigma: Any = None, tau: Any = None, lower: float = -math.inf, upper: float = math.inf
) -> Any:
    sd = _sd(sigma, tau)
    return stats.truncnorm((lower - mu) / sd, (upper - mu) / sd, mu, sd)


def _exponential(lam: Any = None, scale: Any = None) -> Any:
    if lam is not None and scale is not None:
        raise ValueError("give lam or scale, not both")
    return stats.expon(0, scale if scale is not None else 1.0 if lam is None else 1 / lam)


def _gamma(alpha: Any = None, beta: Any = None, mu: Any = None, sigma: Any = None) -> Any:
    if None in (alpha, beta):
        if None in (mu, sigma):
            raise ValueError("give alpha and beta, or mu and sigma")
        alpha, beta = mu**2 / (sigma * abs(sigma)), mu / sigma**2
    return stats.gamma(alpha, scale=1 / beta)


def _inverse_gamma(alpha: Any = None, beta: float = 1.0, mu: Any = None, sigma: Any = None) -> Any:
    if alpha is None:
        if None in (mu, sigma):
            raise ValueError("give alpha and beta, or mu and sigma")
        alpha, beta = math.copysign(2 + (mu / sigma) ** 2, sigma), mu * (1 + (mu / sigma) ** 2)
    return stats.invgamma(alpha, scale=beta)


def _beta(alpha: Any = None, beta: Any = None, mu: Any = None, sigma: Any = None, nu: Any = None) -> Any:
    if None in (alpha, beta):
        if mu is None or (sigma, nu) == (None, None):
            raise ValueError("give alpha and beta, mu and sigma, or mu and nu")
        total = nu if sigma is None else mu * (1 - mu) / sigma**2 - 1
        alpha, beta = mu * total, (1 - mu) * total
    return stats.beta(alpha, beta)


def _wald(mu: Any = None, lam: Any = None, phi: Any = None, alpha: float = 0.0) -> Any:
    if None not in (mu, lam, phi) or (mu is None and None in (lam, phi)):
        raise ValueError("give mu alone, or two of mu, lam and phi")
    mu, lam = lam / phi if mu is None else mu, lam if lam is not None else 1.0 if phi is None else mu * phi
    return stats.invgauss(mu / lam, alpha, lam)


# Each takes the arguments of PyMC's distribution of that name.
IN_SCIPY: dict[str, Callable[..., Any]] = {
    "Normal": lambda mu=0.0, sigma=None, tau=None: stats.norm(mu, _sd(sigma, tau)),
    "TruncatedNormal": _truncated_normal,
    "StudentT": lambda nu, mu=0.0, sigma=None, lam=None: stats.t(nu, mu, _sd(sigma, lam)),
    "Cauchy": lambda alpha, beta: stats.cauchy(alpha, beta),
    "Laplace": lambda mu, b: stats.laplace(mu, b),
    "Logistic": lambda mu=0.0, s=1.0: stats.logistic(mu, s),
    "Gumbel": lambda mu, beta: stats.gumbel_r(mu, beta),
    "HalfNormal": lambda sigma=None, tau=None: stats.halfnorm(0, _sd(sigma, tau)),
    "HalfStudentT": lambda nu, sigma=None, lam=None: _HalfStudentT(a=0)(nu, scale=_sd(sigma, lam)),
    "HalfCauchy": lambda beta: stats.halfcauchy(0, beta),
    "LogNormal": lambda mu=0.0, sigma=None, tau=None: stats.lognorm(_sd(sigma, tau), scale=np.exp(mu)),
    "Exponential": _exponential,
    "Gamma": _gamma,
    "InverseGamma": _inverse_gamma,
    "Weibull": lambda alpha, beta: stats.weibull_min(alpha, scale=beta),
    "Wald": _wald,
    "Pareto": lambda alpha, m: stats.pareto(alpha, scale=m),
    "ChiSquared": lambda nu: stats.chi2(nu),
    "Uniform": lambda lower=0.0, upper=1.0: stats.uniform(lower, upper - lower),
    "Triangular": lambda lower=0.0, upper=1.0, c=0.5: stats.triang((c - lower) / (upper - lower), lower, upper - lower),
    "Beta": _beta,
    "Kumaraswamy": lambda a, b: _Kumaraswamy(a=0, b=1)(a, b),
    "LogitNormal": lambda mu=0.0, sigma=None, tau=None: stats.johnsonsb(-mu / _sd(sigma, tau), 1 / _sd(sigma, tau)),
}
