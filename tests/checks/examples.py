"""Posteriors that need no sampler, and a model of each kind with data that it is right and wrong for."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayesdeg as bd
from tests.examples import LINE, LINE_PARAMS, SEAL, SEAL_PARAMS, design
from tests.families.phases.examples import SETTLING, SETTLING_PARAMS


def posterior_of(model, data, draws):
    """A posterior with these draws, in four chains."""
    variables = {name: (("chain", "draw"), np.reshape(column, (4, -1))) for name, column in draws.items()}
    coords = {"chain": range(4), "draw": range(np.size(next(iter(draws.values()))) // 4)}
    with warnings.catch_warnings(action="ignore", category=bd.BayesdegWarning):
        return model.posterior(xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)}), data)


def normal_posterior(model, data, draws=400):
    """The normal approximation at the maximum likelihood, which stands in for the posterior."""
    with warnings.catch_warnings(action="ignore", category=bd.BayesdegWarning):
        sample = model.fit_mle(data, seed=1).draws.sample(draws, random_state=1)
    return posterior_of(model, data, {name: sample[name].to_numpy() for name in sample if name not in model.fixed})


class ExponentialLives:
    """Exponential lives with a normal prior on mu, ln of the mean. All is exact, by sums over a fine grid."""

    grid = np.linspace(-4, 14, 36001)

    def __init__(self, times, mean, sd):
        self.times, self.log_prior = np.asarray(times, dtype=float), stats.norm(mean, sd).logpdf(self.grid)
        self.log_likelihoods = -self.grid - np.outer(self.times, np.exp(-self.grid))
        self.model = bd.LifeModel(distribution="exponential", priors={"mu": bd.Prior("Normal", mu=mean, sigma=sd)})
        self.data = bd.read_lives(pd.DataFrame({"time": self.times, "failed": 1}))

    def weights(self, power=1.0, without=()):
        log_density = power * self.log_prior + np.delete(self.log_likelihoods, list(without), axis=0).sum(axis=0)
        weights = np.exp(log_density - log_density.max())
        return weights / weights.sum()

    def quantiles(self, probabilities, power=1.0):
        return np.interp(probabilities, np.cumsum(self.weights(power)), self.grid)

    def posterior(self, probabilities=None):
        even = np.random.default_rng(0).permutation(np.arange(4000) + 0.5) / 4000
        return posterior_of(
            self.model, self.data, {"mu": self.quantiles(even if probabilities is None else probabilities)}
        )


def bent(data, factor=2.5):
    """The same readings at other times, so that each path speeds up in the second half of the test."""
    frame = data.to_frame()
    half = frame["time"].max() / 2
    late = frame["time"] > half
    frame.loc[late, "time"] = half + (frame["time"][late] - half) / factor
    return bd.read(frame)


_TIMES = np.arange(13) * 2.0
_MEMORY = {"time_scale": "linear", "initial": 0, "noise": "fractional"}
_RISING = {"mu_a": 0.5, "sigma_a": 0.1, "sigma": 0.25}
# Each is a model, its parameters and a design.
DEGRADATION = {
    "line": (bd.from_spec(LINE), LINE_PARAMS, design(20, _TIMES)),
    "seal": (bd.from_spec(SEAL), SEAL_PARAMS, design(6, np.arange(11) * 200, temp_C=[80, 100, 120])),
    "memory": (bd.from_spec(_MEMORY), LINE_PARAMS | {"H": 0.3}, design(20, _TIMES)),
    "lognormal rate, log scale": (
        bd.from_spec(LINE | {"initial": 1, "rate": "lognormal", "transform": "log"}),
        {"mu_a": 0.05, "sigma_a": 0.02, "sigma": 0.02},
        design(20, _TIMES),
    ),
    "gamma": (bd.GammaModel(time_scale="linear", initial=0, rate="random"), _RISING, design(20, _TIMES)),
    "inverse Gaussian": (
        bd.InverseGaussianModel(initial=0),
        {"mu_a": 0.5, "beta": 0.8, "sigma": 0.15},
        design(20, _TIMES),
    ),
    "phases": (SETTLING, SETTLING_PARAMS, design(12, np.arange(1, 17) * 16)),
}

OVEN_LIVES = bd.LifeModel(stress={"temp_C": bd.Arrhenius(ref=(100, 200))})
OVEN_PARAMS = {"mu": 9.0, "alpha_temp_C": 3.0, "sigma": 0.4}


def oven_lives(model=OVEN_LIVES, units=60, seed=1):
    return model.simulate(OVEN_PARAMS, pd.DataFrame({"temp_C": [130, 160, 200], "count": units, "time": 3e3}), seed)
