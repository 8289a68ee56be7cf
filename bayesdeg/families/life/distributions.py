"""Life distributions, as the standard variable Z in ln life = location + sigma·Z."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from bayesdeg.numerics.jit import Floats


@dataclass(frozen=True)
class LifeDistribution:
    is_normal: bool  # or else Z has the smallest extreme value distribution
    has_sigma: bool
    scale: str  # what exp(location) is called

    def cumulative_hazard(self, z: Floats) -> Floats:
        return -log_ndtr(-z) if self.is_normal else np.exp(np.minimum(z, 700))

    def quantile(self, p: Floats) -> Floats:
        return ndtri(p) if self.is_normal else np.log(-np.log1p(-p))


DISTRIBUTIONS = {
    "weibull": LifeDistribution(False, True, "characteristic life"),
    "lognormal": LifeDistribution(True, True, "median life"),
    "exponential": LifeDistribution(False, False, "mean life"),
}
