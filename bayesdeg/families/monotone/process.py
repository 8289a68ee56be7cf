"""The two monotone processes and the laws of their rates, on arrays.

A unit's rise is its rate a times a process Z(D) of mean D and variance D/k. With k = (mu_a² + sigma_a²)/sigma², the
variance about a unit's own mean is sigma²·D on average over the units. Where stress scales the rate, a unit's k is
divided by its e(s).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from bayesdeg.families.monotone.kernels import increments
from bayesdeg.families.monotone.kernels import likelihood as kernel
from bayesdeg.families.monotone.kernels.passage import FIXED_PRECISION, inverse_gaussian_tails
from bayesdeg.numerics.jit import Floats


class Rates(NamedTuple):
    """The population's parameters as the formulas take them."""

    mean: Any
    spread: Any  # (sigma_a / mu_a)²
    k: Any

    @classmethod
    def of(cls, mu_a: Any, sigma_a: Any, sigma: Any) -> Rates:
        return cls(mu_a, np.maximum((sigma_a / mu_a) ** 2, 1e-30), (mu_a**2 + sigma_a**2) / sigma**2)

    def at(self, index: Any) -> Rates:
        return Rates(*(field[index] for field in self))


class RateLaw(NamedTuple):
    """A generalised inverse Gaussian law, which a rate has both before and after its unit's readings.

    t = ln(a / mode) has a density in proportion to exp(−upper·(eᵗ − 1 − t) − lower·(e⁻ᵗ − 1 + t)).
    """

    mode: Floats
    upper: Floats
    lower: Floats

    @classmethod
    def of(cls, unit: Any, power: Any, rising: Any, falling: Any) -> RateLaw:
        """The law in which ln ρ, for ρ = a / unit, has a density that goes as ρ^power·exp(−rising·ρ − falling/ρ)."""
        larger = 0.5 * np.abs(power) + np.sqrt(0.25 * power**2 + rising * falling)
        with np.errstate(divide="ignore", invalid="ignore"):
            mode = np.where(power > 0, larger / rising, falling / larger)
        return cls(*np.broadcast_arrays(unit * mode, rising * mode, falling / mode))

    def at(self, index: Any) -> RateLaw:
        return RateLaw(*(field[index] for field in self))

    def draw(self, rng: np.random.Generator) -> Floats:
        """By rejection: ln of the density is concave, so it lies under its peak and its tangents on either side."""
        upper, lower = self.upper.ravel(), self.lower.ravel()
        drawn, left = np.zeros(upper.size), np.flatnonzero(upper + lower < FIXED_PRECISION)
        while len(left):
            up, low, each = upper[left], lower[left], np.arange(len(left))
            ends = np.minimum(np.sqrt(2 / (up + low)), 3.0) * np.array([[-1.0], [1.0]])
            slopes = up * np.expm1(ends) - low * np.expm1(-ends)
            first, last = ends - _fall(ends, up, low) / slopes
            tails = 1 / np.abs(slopes)
            place = first - tails[0] + rng.random(len(left)) * (last - first + tails.sum(axis=0))
            side = 1 * (place > last)
            beyond = np.where((place < first) | (place > last), rng.standard_exponential(len(left)), 0.0)
            t = np.clip(place, first, last) + beyond / slopes[side, each]
            kept = _fall(np.clip(t, -600, 600), up, low) - beyond < rng.standard_exponential(len(left))
            drawn[left[kept]], left = t[kept], left[~kept]
        return self.mode * np.exp(drawn.reshape(self.mode.shape))


def _fall(t: Floats, upper: Floats, lower: Floats) -> Floats:
    return upper * (np.expm1(t) - t) + lower * (np.expm1(-t) + t)


class Process(ABC):
    code: ClassVar[int]
    name: ClassVar[str]
    mixing: ClassVar[str]  # the law of a random rate

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def evidence(self, steps: Floats, doses: Floats) -> list[Floats]:
        """Each exact increment's terms in the sufficient statistics for the rate. They are zero if it has no dose."""

    @abstractmethod
    def rate_law(self, rates: Rates, evidence: Sequence[Any] = (0.0, 0.0, 0.0)) -> RateLaw:
        """The law of a unit's rate, given the sums of its `evidence`."""

    @abstractmethod
    def standard_rises(self, s: Floats, first: Floats, second: Floats) -> Floats:
        """Increments of mean and variance s from two uniform numbers each, so that none depends on the others' s."""

    @abstractmethod
    def new_rates(self, mean: Floats, spread: Floats, first: Floats, second: Floats) -> Floats:
        """New units' rates, from two uniform numbers each."""

    def random_rises(self, s: Floats, rng: np.random.Generator) -> Floats:
        return self.standard_rises(np.clip(s, 1e-100, 1e100), *rng.random((2, *s.shape))) * (s > 0)

    @abstractmethod
    def _tail(self, z: Floats, s: Floats, upper: Floats, lower: Floats, below: bool) -> Floats: ...

    def tail(self, rise: Any, dose: Any, k: Any, law: RateLaw, below: bool = False) -> Floats:
        """The chance that `dose` gives at least `rise`; or less, if `below`. A small one keeps its digits."""
        z, s, upper, lower = np.broadcast_arrays(rise * k / law.mode, k * dose, law.upper, law.lower)
        tails, open_ = 1.0 * ((z > 0) == below), (z > 0) & (s > 0)
        z, s = (np.clip(values[open_], 1e-100, 1e100) for values in (z, s))
        tails[open_] = self._tail(z, s, upper[open_], lower[open_], below)
        return tails

    def rounded_rate_law(self, rates: Rates, count: Any, moments: Floats) -> tuple[Floats, RateLaw]:
        """The chance of each cell of the last bin, and the rate's law in it, from the kernel's `moments`.

        The law is the conjugate one that meets Stein's identities for 1 and ln a, which is exact for exact readings.
        """
        chance = moments[..., kernel.CHANCE]
        with np.errstate(divide="ignore", invalid="ignore"):
            log, ratio, inverse, log_ratio, log_inverse = (
                moments[..., moment] / chance for moment in range(kernel.LOG, kernel.MOMENTS)
            )
            up, down = log_ratio - log * ratio, log * inverse - log_inverse
            # 1 = rising·up + falling·down, and power = rising·ratio − falling·inverse.
            rising = np.clip((0.5 * (count - 1) * down + inverse) / (ratio * down + inverse * up), 0, 1 / up)
            rising = rising * (self.code != increments.GAMMA)
            falling = np.maximum(1 - rising * up, 0.0) / down
            law = RateLaw.of(rates.mean, rising * ratio - falling * inverse, rising, falling)
        known = (down > 1e-14) & (up > 1e-14)  # not so at a fixed rate, or in a cell that the path cannot be in
        return chance, RateLaw(*(np.where(known, *pair) for pair in zip(law, self.rate_law(rates), strict=True)))


class GammaProcess(Process):
    code, name, mixing = increments.GAMMA, "gamma", "inverse gamma"

    def evidence(self, steps: Floats, doses: Floats) -> list[Floats]:
        return [steps, doses]

    def rate_law(self, rates: Rates, evidence: Sequence[Any] = (0.0, 0.0, 0.0)) -> RateLaw:
        (mean, spread, k), (rise, dose) = rates, evidence[:2]
        return RateLaw.of(mean, -2 - 1 / spread - k * dose, 0.0, 1 + 1 / spread + k * rise / mean)

    def standard_rises(self, s: Floats, first: Floats, second: Floats) -> Floats:
        return special.gammaincinv(s, first)

    def new_rates(self, mean: Floats, spread: Floats, first: Floats, second: Floats) -> Floats:
        return mean * (1 + 1 / spread) / special.gammaincinv(2 + 1 / spread, first)

    def random_rises(self, s: Floats, rng: np.random.Generator) -> Floats:
        return rng.standard_gamma(s)

    def _tail(self, z: Floats, s: Floats, upper: Floats, lower: Floats, below: bool) -> Floats:
        tails, fixed = np.empty(len(z)), lower > FIXED_PRECISION
        tails[fixed] = (special.gammainc if below else special.gammaincc)(s[fixed], z[fixed])
        # At a random rate the rise is beta prime. SciPy's complement is slow, so it is kept for where it is needed.
        first, second, share, rest = (s, lower, z, lower) if below else (lower, s, lower, z)
        near_one = rest < 1e-6 * share
        part = ~fixed & ~near_one
        tails[part] = special.betainc(first[part], second[part], (share / (z + lower))[part])
        part = ~fixed & near_one
        tails[part] = special.betaincc(second[part], first[part], (rest / (z + lower))[part])
        return tails


class InverseGaussianProcess(Process):
    code, name, mixing = increments.INVERSE_GAUSSIAN, "inverse Gaussian", "inverse Gaussian"

    def evidence(self, steps: Floats, doses: Floats) -> list[Floats]:
        return [steps, doses**2 / np.where(doses > 0, steps, 1.0), np.sign(doses)]

    def rate_law(self, rates: Rates, evidence: Sequence[Any] = (0.0, 0.0, 0.0)) -> RateLaw:
        (mean, spread, k), (rise, slowness, count) = rates, evidence
        return RateLaw.of(
            mean, 0.5 * (count - 1), 0.5 * (1 / spread + k * mean * slowness), 0.5 * (1 / spread + k * rise / mean)
        )

    def standard_rises(self, s: Floats, first: Floats, second: Floats) -> Floats:
        # Michael, Schucany & Haas (1976), from the larger root, which suffers no cancellation.
        half = 0.5 * special.ndtri(0.5 * (1 - first)) ** 2
        larger = s + half + np.sqrt(half * (half + 2 * s))
        return np.where(second * (s + larger) < s, larger, s * (s / larger))

    def new_rates(self, mean: Floats, spread: Floats, first: Floats, second: Floats) -> Floats:
        return mean * spread * self.standard_rises(1 / spread, first, second)

    def _tail(self, z: Floats, s: Floats, upper: Floats, lower: Floats, below: bool) -> Floats:
        return inverse_gaussian_tails(z, s, upper, lower, below)


PROCESSES = {process.code: process for process in (GammaProcess(), InverseGaussianProcess())}
