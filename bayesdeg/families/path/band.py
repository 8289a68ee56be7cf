"""Skewed distributions of a new unit's path, as equal mixtures of normals: means and sds over (row, time)."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from bayesdeg.numerics.jit import Floats

_ROWS = 4096


def _repeated(*columns: Floats) -> list[Floats]:
    """Each row as many times as makes about `_ROWS` in all, and then a normal score for each.

    A row's scores are stratified, and lie between those of the other rows.
    """
    rows = len(columns[0])
    each = -(-_ROWS // rows)
    shifts = (0.5 + np.arange(rows)[:, None] * (np.sqrt(5) - 1) / 2) % 1
    scores = ndtri((np.arange(each) + shifts) / each).reshape(-1, 1)
    return [*(np.repeat(column, each, axis=0) for column in columns), scores]


def lognormal_band(start: Floats, pull: Floats, rise: Floats, width: Floats, rest: Floats) -> tuple[Floats, Floats]:
    """Of start + pull·z + rise·exp(width·z − width²/2), plus a normal term of sd `rest`, for a standard normal z."""
    exact = (start + rise).mean(axis=0)
    start, pull, rise, width, rest, z = _repeated(start, pull, rise, width, rest)
    means = start + pull * z + rise * np.exp(width * (z - width / 2))
    means[np.argmax(z * width)] += (exact - means.mean(axis=0)) * len(means)  # the fastest stands for all beyond it
    return means, rest


def logged_band(means: Floats, sds: Floats) -> tuple[Floats, Floats]:
    """Of the exponential of such a mixture. Each row is a single value."""
    means, sds, scores = _repeated(means, sds)
    values = np.exp(np.minimum(means + sds * scores, 690.0))
    return values, np.zeros(values.shape)
