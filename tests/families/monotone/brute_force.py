"""The monotone processes from their definitions, with SciPy's distributions, quadrature and simulation."""

import numpy as np
import pandas as pd
from scipy import special, stats

KINDS = ("gamma", "inverse_gaussian")


def law(kind, mean, variance):
    if kind == "gamma":
        return stats.gamma(mean**2 / variance, scale=variance / mean)
    return stats.invgauss(variance / mean**2, scale=mean**3 / variance)


def rate_law(kind, params):
    mean, variance = params["mu_a"], params["sigma_a"] ** 2
    if kind == "gamma":
        return stats.invgamma(2 + mean**2 / variance, scale=mean * (1 + mean**2 / variance))
    return law(kind, mean, variance)


def increment(kind, params, rate, dose):
    """The law of the rise that `dose` gives a unit of this rate."""
    own_variance = params["sigma"] ** 2 * rate**2 / (params["mu_a"] ** 2 + params.get("sigma_a", 0.0) ** 2)
    return law(kind, rate * dose, own_variance * dose)


def rate_grid(kind, params, count=8001):
    """Rates as a column, evenly spaced in their logarithm, and ln of their weights."""
    if not params.get("sigma_a"):
        return np.array([[params["mu_a"]]]), np.zeros(1)
    logs, gap = np.linspace(-1, 1, count, retstep=True)
    reach = min(40 * params["sigma_a"] / params["mu_a"], 12.0)
    rates = params["mu_a"] * np.exp(reach * logs)
    return rates[:, None], rate_law(kind, params).logpdf(rates) + np.log(rates * gap * reach)


def rate_given(kind, params, steps, doses):
    """The rates of `rate_grid`, their chances given these increments, and the increments' log-likelihood."""
    rates, log_weights = rate_grid(kind, params)
    joint = log_weights + increment(kind, params, rates, doses).logpdf(steps).sum(axis=1)
    return rates[:, 0], special.softmax(joint), special.logsumexp(joint)


def log_likelihood(kind, params, frame):
    """Of readings that rise from 0, on the power scale with no stress."""
    return sum(
        rate_given(kind, params, np.diff(own["value"], prepend=0), np.diff(own["time"] ** params["beta"], prepend=0))[2]
        for _, own in frame[frame["time"] > 0].groupby("unit")
    )


def rises(kind, params, doses, count, rng):
    """Each of `count` units' rate, and its rise at these doses."""
    rates = rate_law(kind, params).rvs(count, rng) if params.get("sigma_a") else np.full(count, params["mu_a"])
    steps = increment(kind, params, rates[:, None], np.diff(doses, prepend=0)).rvs(random_state=rng)
    return rates, np.cumsum(np.reshape(steps, (count, -1)), axis=1)


def design(units, times, **stress):
    names = [f"U{index}" for index in range(units)]
    rows = {"unit": np.repeat(names, len(times)), "time": np.tile(np.asarray(times, dtype=float), units)}
    return pd.DataFrame(rows | {name: np.resize(levels, units * len(times)) for name, levels in stress.items()})


def parameters(sigma_a, **others):
    """A rate's setting, and the parameters to go with it."""
    params = {"mu_a": 1.3, "beta": 0.8, "sigma": 0.6} | others
    return ("fixed", params) if sigma_a is None else ("random", params | {"sigma_a": sigma_a})
