"""The residual of each of a unit's readings: its normal score, given the readings before it.

The readings are first whitened, so that `left` − `dose`·(a − mu_a) − `start`·z is a vector of independent standard
normals. Here z is the normal score of the unit's rate a, and the last term is the part of its start that goes with z.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.families.path.kernels.lognormal_rate import log_moments
from bayesdeg.numerics.jit import Floats

_NEGLIGIBLE = 25.0  # in the log density, below its highest
_NODES, _FEW_NODES = 2049, 257


def normal_residuals(mean: float, sd: float, left: Floats, dose: Floats, start: Floats) -> Floats:
    """For a normal rate of that mean and sd: the recursive residuals of a regression on z."""
    slopes = sd * dose + start
    precision, score = (np.r_[0.0, np.cumsum(slopes * terms)][:-1] for terms in (slopes, left))
    return (left - slopes * score / (1 + precision)) / np.sqrt(1 + slopes**2 / (1 + precision))


def lognormal_residuals(mean: float, sd: float, left: Floats, dose: Floats, start: Floats) -> Floats:
    """For a lognormal rate: the chance of a lower reading is summed over a grid that closes in on the likely z."""
    centre, width = log_moments(mean, sd)
    # A triangular root of the earlier readings' sums of squares keeps its digits when the noise is tiny.
    scores, root = [], np.zeros((3, 3))
    for reading in np.column_stack([left, -dose, -start]):
        is_sharp = (np.abs(reading[1:]) > 2 * np.linalg.norm(root[:, 1:], axis=0)).any()  # beside the earlier ones
        nodes = _NODES if is_sharp else _FEW_NODES
        low, high = -40.0, 40.0
        for _ in range(12):
            z = np.linspace(low, high, nodes)
            terms = np.stack([np.ones(nodes), np.exp(centre + width * z) - mean, z])
            log_density = -0.5 * (z**2 + np.sum((root @ terms) ** 2, axis=0))
            matters = log_density >= log_density.max() - _NEGLIGIBLE
            first, last = matters.argmax() - 1, nodes - matters[::-1].argmax()
            if last - first > nodes // 2:
                break
            low, high = low + (high - low) * np.array([first, last]) / (nodes - 1)
        weights = np.exp(log_density - log_density.max())
        below, above = (weights @ ndtr(side * reading @ terms) / weights.sum() for side in (1, -1))
        scores.append(ndtri(max(below, 1e-300)) if below < above else -ndtri(max(above, 1e-300)))
        root = np.linalg.qr(np.vstack([root, reading]), mode="r")
    return np.array(scores)
