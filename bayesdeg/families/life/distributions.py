"""Life distributions, as the standard variable Z in ln life = location + sigma·Z, or in life itself if it is normal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesdeg.families.life.kernels.hazards import EXTREME_VALUE, GAMMA, LOGISTIC, LOGNORMAL, NORMAL
from bayesdeg.numerics.jit import Floats


@dataclass(frozen=True)
class LifeDistribution:
    """Only the gamma's Z depends on sigma: exp(sigma·Z) has mean 1 and shape 1 / sigma².

    `fraction` is the share of units that can fail at all.
    """

    kind: int
    scale: str  # what exp(location) is called
    scatter: str | None  # what sigma is, if it is a parameter

    @property
    def has_sigma(self) -> bool:
        return self.scatter is not None

    @property
    def is_logged(self) -> bool:
        return self.kind != NORMAL

    @property
    def is_normal(self) -> bool:
        """Whether Z is normal, or nearly so."""
        return self.kind in (LOGNORMAL, GAMMA, NORMAL)

    def cumulative_hazard(self, z: Floats, sigma: Any = 1.0, fraction: Any = None) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            if self.kind == GAMMA:
                shape, x = sigma**-2.0, np.exp(sigma * z) / sigma**2
                below = special.gammainc(shape, x)
                hazard = np.where(below < 0.5, -np.log1p(-below), -np.log(special.gammaincc(shape, x) + 1e-300))
            elif self.is_normal:
                hazard = -special.log_ndtr(-z)
            else:
                hazard = np.logaddexp(0, z) if self.kind == LOGISTIC else np.exp(np.minimum(z, 700))
            return hazard if fraction is None else -np.log1p(fraction * np.expm1(-hazard))

    def at_hazard(self, hazard: Floats, sigma: Any = 1.0, fraction: Any = None) -> Floats:
        """The Z at which the cumulative hazard is reached; infinite if it never is."""
        with np.errstate(divide="ignore", over="ignore"):
            if fraction is not None:
                hazard = -np.log1p(np.maximum(np.expm1(-hazard) / fraction, -1.0))
            if self.kind == GAMMA:
                shape, below = sigma**-2.0, -np.expm1(-hazard)
                x = np.where(
                    below < 0.5, special.gammaincinv(shape, below), special.gammainccinv(shape, np.exp(-hazard))
                )
                return np.log(x / shape) / sigma
            if self.is_normal:
                return -special.ndtri_exp(-hazard)
            return hazard + np.log(-np.expm1(-hazard)) if self.kind == LOGISTIC else np.log(hazard)

    def quantile(self, p: Floats, sigma: Any = 1.0) -> Floats:
        return self.at_hazard(-np.log1p(-p), sigma)

    def mean(self, location: Floats, sigma: Any) -> Floats:
        """The mean life at constant stress."""
        with np.errstate(divide="ignore", over="ignore"):
            if self.kind == LOGISTIC:
                return np.where(sigma < 1, np.exp(location) / np.sinc(sigma), np.inf)
            excess = {EXTREME_VALUE: special.gammaln(1 + sigma), LOGNORMAL: sigma**2 / 2, GAMMA: 0.0}
            return np.exp(location + excess[self.kind]) if self.is_logged else location


_OF_LN_LIFE = "scale of the scatter of ln life between units"
DISTRIBUTIONS = {
    "weibull": LifeDistribution(EXTREME_VALUE, "characteristic life", _OF_LN_LIFE),
    "lognormal": LifeDistribution(LOGNORMAL, "median life", _OF_LN_LIFE),
    "exponential": LifeDistribution(EXTREME_VALUE, "mean life", None),
    "loglogistic": LifeDistribution(LOGISTIC, "median life", _OF_LN_LIFE),
    "normal": LifeDistribution(NORMAL, "mean life", "sd of life between units"),
    "gamma": LifeDistribution(GAMMA, "mean life", "sd of life between units, over its mean"),
}
