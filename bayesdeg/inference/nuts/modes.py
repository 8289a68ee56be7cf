"""A posterior with several modes, mapped onto one another so that NUTS sees a single mode.

Smooth weights r_k(x) that sum to one, the *shares*, cut the density p into a *piece* r_k·p for each mode. Each piece
has its own whitening map T_k.

NUTS samples Σ r_k(T_k z)·p(T_k z)·|T_k'(z)|, and a draw z becomes x = T_k z with probability proportional to
its term. That x has exactly the density p, whatever the shares and maps, and the modes get their true weights. It is
the Warp-U transformation of Wang, Jones and Meng, at the price of one gradient of p for each mode.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesdeg.inference.nuts.compiled_graph import CompiledGraph, Target
from bayesdeg.inference.nuts.whitening import Pivot, Whitening
from bayesdeg.inference.point.local_search import covariance_root, curvature, descend
from bayesdeg.numerics.jit import Floats

_LEAST_SHARE = 1e-4  # of the mass, by the normal approximation; a heavier mode could trap a chain if left out
_MOST_MODES = 6


@dataclass(frozen=True)
class _Mode:
    x: Floats
    whiten: Floats
    log_density: float

    @property
    def log_mass(self) -> float:
        return self.log_density - float(np.linalg.slogdet(self.whiten)[1])


def _find_modes(logp: Target, starts: Sequence[Floats]) -> list[_Mode]:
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


def overlay(graph: CompiledGraph, starts: Sequence[Floats], is_log_sd: np.ndarray, pivot: Pivot | None) -> Target:
    """A graph's log density in whitened coordinates, over all the modes that are reached from `starts`."""
    found = _find_modes(Target(graph), starts) if len(starts) > 1 else []
    if len(found) < 2:
        modes, pieces = None, [Whitening(graph, found[0].x if found else starts[0], is_log_sd, pivot)]
    else:
        modes = np.array([[*m.whiten.T @ m.whiten, m.x, np.full(len(m.x), m.log_density), is_log_sd] for m in found])
        pieces = [Whitening(graph, mode.x, is_log_sd, modes=modes, mode=k) for k, mode in enumerate(found)]
    maps, log_units = np.array([piece.maps for piece in pieces]), np.array([piece.log_units for piece in pieces])
    return Target(graph, maps, log_units, pieces[0].pivot, modes)


def choose_pieces(named: Floats, seed: int) -> tuple[Floats, np.ndarray | None]:
    """Give each draw to one piece, with probability proportional to that piece's term of the density.

    `named` is over (chain, draw, piece, variable), with the log of the term as a last variable. It returns the chosen
    piece's variables, and which piece that was; or None for that, if there is only one.
    """
    if named.shape[2] == 1:
        return named[:, :, 0, :-1], None
    modes = np.argmax(named[..., -1] + np.random.default_rng([seed, 1]).gumbel(size=named.shape[:-1]), axis=-1)
    return np.take_along_axis(named, modes[..., None, None], axis=2)[:, :, 0, :-1], modes
