"""The lives as one failure mode sees them: a unit that failed in another way counts as a survivor."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdeg.numerics.jit import Floats, Ints


@dataclass(frozen=True)
class Sample:
    lower: Floats
    upper: Floats
    counts: Ints
    condition_of: Ints  # each row's, at its last time
    conditions: pd.DataFrame
    sigma_centre: Callable[[Sample], float]  # finds `priors.sigma_centre`

    @functools.cached_property
    def failed(self) -> np.ndarray:
        return np.isfinite(self.upper)

    @functools.cached_property
    def failures(self) -> int:
        return int(self.counts[self.failed].sum())

    @property
    def first_failure(self) -> float:
        return float(self.upper.min())

    @property
    def timed_failures(self) -> int:
        """At how many distinct times failures were seen as they happened."""
        return len(np.unique(self.lower[self.lower == self.upper]))

    @property
    def pins_life(self) -> bool:
        """Whether some life is bounded on both sides."""
        return bool((self.failed & (self.lower > 0)).any())

    @functools.cached_property
    def times(self) -> Floats:
        """The middle of a failure's interval, or the one end that is known: all lives may lie close to it."""
        middle = np.where(self.lower > 0, (self.lower + self.upper) / 2, self.upper)
        return np.maximum(np.where(self.failed, middle, self.lower), 1e-300)

    @functools.cached_property
    def weights(self) -> Floats:
        """Each row's share in the centre of the test: by its failures or, if there are none, by its time."""
        weights = self.counts * (self.failed if self.failures else self.times)
        return weights / weights.sum()

    @property
    def pinned_share(self) -> float:
        """How far the failures fix the life's scale, and not just the rate of early failures: from 0 to 1.

        It is 1 if the test ended at a failure, since that time then says nothing of the shape.
        """
        if not self.pins_life or self.upper[self.failed].max() >= self.lower.max():
            return float(self.pins_life)
        return float(self.failures / self.counts.sum())

    def centre_time(self, is_logged: bool) -> float:
        return float(np.exp(self.weights @ np.log(self.times)) if is_logged else self.weights @ self.times)

    def centre(self, by_condition: Floats) -> float:
        return float(self.weights @ by_condition[self.condition_of])

    def gap_to_survivors(self, g: Floats) -> tuple[float, float] | None:
        """If all failures are at the highest `g`: how far below the next level is, and ln of how much longer it ran."""
        own = g[self.condition_of]
        milder = (own < own.max()) & (self.lower > 0)
        if not self.failures or not milder.any() or (own[self.failed] < own.max()).any():
            return None
        nearest = own[milder].max()
        return float(own.max() - nearest), float(np.log(self.lower[own == nearest].max() / self.centre_time(True)))
