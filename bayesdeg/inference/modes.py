"""A posterior with several modes, laid one over another so that NUTS sees a single hill.

Smooth shares r_k(x) that sum to one cut the density p into a piece for each mode, and each piece has its own rounding
map T_k. NUTS samples Σ r_k(T_k z)·p(T_k z)·|T_k'(z)|, and a draw z becomes x = T_k z with probability proportional to
its term. That x has exactly the density p, whatever the shares and maps, and the modes get their true weights. It is
the Warp-U transformation of Wang, Jones and Meng, at the price of one gradient of p for each mode.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdeg.inference.climb import covariance_root, curvature, descend
from bayesdeg.inference.rounding import LogDensity, Rounded
from bayesdeg.kernels.jit import Floats

_LEAST_SHARE = 1e-4  # of the mass, by the normal approximation; a heavier mode could trap a chain if left out
_MOST_MODES = 6
_TAILS = 8.0  # the shares are those of Student densities: normal ones would meet in cliffs


@dataclass(frozen=True)
class _Mode:
    x: Floats
    whiten: Floats
    log_density: float

    @property
    def log_mass(self) -> float:
        return self.log_density - float(np.linalg.slogdet(self.whiten)[1])


def _find_modes(logp: LogDensity, starts: Sequence[Floats]) -> list[_Mode]:
    """The modes that matter among those reached from `starts`, heaviest first."""

    def loss(x: Floats) -> tuple[float, Floats]:
        value, gradient = logp(x)
        return -float(value), -gradient

    everywhere, modes = np.tile([-np.inf, np.inf], (len(starts[0]), 1)), list[_Mode]()
    for found in sorted((descend(loss, x, everywhere, tolerance=1e-9) for x in starts), key=lambda found: found.loss):
        if np.isfinite(found.loss) and all(np.linalg.norm(mode.whiten @ (found.z - mode.x)) > 1 for mode in modes):
            root = covariance_root(curvature(loss, found.z, everywhere), widest=3.0)
            modes.append(_Mode(found.z, np.linalg.inv(root), -found.loss))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass + np.log(_LEAST_SHARE)][:_MOST_MODES]


class Overlaid:
    """A graph's log density in z, like `Rounded`, over all the modes that are reached from `starts`."""

    def __init__(self, logp: LogDensity, starts: Sequence[Floats], is_log_sd: np.ndarray, pivot: int | None) -> None:
        modes = _find_modes(logp, starts) if len(starts) > 1 else []
        if len(modes) < 2:
            self._pieces = [Rounded(logp, modes[0].x if modes else starts[0], is_log_sd, pivot)]
            return
        self._logp, self._centres = logp, np.array([mode.x for mode in modes])
        self._precisions = np.array([mode.whiten.T @ mode.whiten for mode in modes])
        self._heights = np.array([mode.log_density for mode in modes])
        self._pieces = [Rounded(functools.partial(self._piece, k), mode.x, is_log_sd) for k, mode in enumerate(modes)]

    def _piece(self, k: int, x: Floats) -> tuple[Floats, Floats]:
        value, gradient = self._logp(x)
        offsets, power = x - self._centres, (_TAILS + len(x)) / 2
        pulls = (self._precisions @ offsets[:, :, None])[:, :, 0]
        spans = _TAILS + (offsets * pulls).sum(axis=1)
        claims = self._heights - power * np.log(spans)
        log_shares = claims - np.logaddexp.reduce(claims)
        surplus = np.exp(log_shares)
        surplus[k] -= 1
        return np.asarray(value + log_shares[k]), gradient + (2 * power * surplus / spans) @ pulls

    def _terms(self, z: Floats) -> tuple[float, Floats, Floats]:
        """The log density, and each piece's share of it and gradient."""
        with np.errstate(all="ignore"):
            values, gradients = map(np.array, zip(*(piece(z) for piece in self._pieces), strict=True))
            lost = ~np.isfinite(values + gradients.sum(axis=1))  # an overflow in one piece must not sink the others
            values[lost], gradients[lost] = -np.inf, 0.0
            total = np.logaddexp.reduce(values)
            return float(total), np.exp(values - total), gradients

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        if len(self._pieces) == 1:
            return self._pieces[0](z)
        total, shares, gradients = self._terms(z)
        return total, shares @ gradients

    def to_graph(self, draws: Floats, seed: int) -> tuple[Floats, np.ndarray | None]:
        """The graph's vectors at draws of z, and each draw's mode if there are several."""
        if len(self._pieces) == 1:
            return self._pieces[0].to_graph(draws), None
        rng, rows = np.random.default_rng([seed, 1]), draws.reshape(-1, draws.shape[-1])
        modes = np.array([rng.choice(len(self._pieces), p=self._terms(z.copy())[1]) for z in rows])
        vectors = [self._pieces[mode].to_graph(z) for mode, z in zip(modes, rows, strict=True)]
        return np.reshape(vectors, draws.shape), modes.reshape(draws.shape[:-1])


def describe_modes(modes: np.ndarray, draws: Mapping[str, Floats]) -> list[str]:
    """A note on the modes that hold 1% of the draws or more, by the quantity that tells them apart best."""
    shares = pd.Series(modes.ravel()).value_counts(normalize=True).loc[lambda share: share >= 0.01]
    if len(shares) < 2:
        return []
    table = pd.DataFrame({name: np.ravel(column) for name, column in draws.items()})
    name = table.rank().groupby(modes.ravel()).transform("mean").var().idxmax()
    medians = table[name].groupby(modes.ravel()).median()
    listed = ", ".join(f"{medians[mode]:.3g} ({share:.0%} of the draws)" for mode, share in shares.items())
    return [
        f"The posterior has {len(shares)} modes, with {name} near {listed}. Predictions weigh them all, but the "
        "parameters' medians may fall between them."
    ]
