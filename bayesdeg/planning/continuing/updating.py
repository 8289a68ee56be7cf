"""Draws of a posterior, moved to where further data would put them, without sampling again."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from bayesdeg.core.draws import by_weight
from bayesdeg.core.errors import FitError
from bayesdeg.core.space import Space
from bayesdeg.numerics.jit import Floats
from bayesdeg.results.protocol import Draws

_MOST_STEPS, _KEPT = 30, 0.4  # the last is the effective share of the draws that one step leaves
_SHARES = 0.8 ** np.arange(100)


def _matched(z: Floats, weights: Floats) -> Floats:
    """The same cloud, shifted and squeezed to the mean and covariance that it has with these weights."""
    _, sizes, axes = np.linalg.svd((z - z.mean(axis=0)) / np.sqrt(len(z) - 1), full_matrices=False)
    is_free = sizes > 1e-9 * sizes[0]
    sizes, axes = sizes[is_free], axes[is_free]
    scores = (z - z.mean(axis=0)) @ axes.T / sizes
    variances, turned = np.linalg.eigh(np.atleast_2d(np.cov(scores.T, aweights=weights)))
    return weights @ z + (scores @ (turned * np.sqrt(variances.clip(0))) @ turned.T * sizes) @ axes


def updated(space: Space, draws: Draws, log_likelihood: Callable[[Draws], Floats]) -> Draws:
    """The likelihood is that of the further data, given those in hand.

    It is let in by steps, each so small that weights can follow it. That is exact for one step, or a normal posterior.
    """
    coordinates = space.coordinates({name: column[:, None] for name, column in draws.items()})
    z, left = np.hstack([one.to_search(coordinates[one.name]) for one in space.free]), 1.0
    for _ in range(_MOST_STEPS):
        logs = np.nan_to_num(log_likelihood(space.draws(z)), nan=-1e300, posinf=-1e300, neginf=-1e300)
        weights, possible = softmax(left * _SHARES[:, None] * logs, axis=1), (logs > -1e300).sum()
        if not (is_followed := 1 / (weights**2).sum(axis=1) >= _KEPT * possible).any() or possible < 20:
            break
        if (step := is_followed.argmax()) == 0:
            return space.draws(z[by_weight(weights[0], len(z))])
        z, left = _matched(z, weights[step]), left * (1 - _SHARES[step])
    raise FitError("The further data lie too far from the draws in hand.")
