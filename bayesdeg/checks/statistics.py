"""Measures along the last axis of a batch of data sets. Where `kept` is given, only those entries count."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bayesdeg.numerics.jit import Floats, Ints

MOST_GROUPS = 12


def mean(values: Floats, kept: np.ndarray | bool = True) -> Floats:
    kept = np.broadcast_to(kept, values.shape)
    return np.where(kept, values, 0.0).sum(axis=-1) / kept.sum(axis=-1)


def moment(values: Floats, order: int, kept: np.ndarray | bool = True) -> Floats:
    deviations = values - mean(values, kept)[..., None]
    return mean(deviations * deviations * (deviations if order == 3 else 1.0), kept)


def skewness(values: Floats, kept: np.ndarray | bool = True) -> Floats:
    enough = np.broadcast_to(kept, values.shape).sum(axis=-1) > 3
    return np.where(enough, moment(values, 3, kept) / moment(values, 2, kept) ** 1.5, np.nan)


def root_mean_square(values: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i", values, values) / values.shape[-1])


def lag_correlation(values: Floats, units: Ints) -> Floats:
    """The correlation of each value with the next of the same unit, taking their mean as zero."""
    return mean(values[..., 1:] * values[..., :-1], units[1:] == units[:-1]) / root_mean_square(values) ** 2


def size_ratio(values: Floats, upper: np.ndarray) -> Floats:
    return root_mean_square(values[..., upper]) / root_mean_square(values[..., ~upper])


class Groups:
    """Sums and means, along the last axis, over the entries that share a label."""

    def __init__(self, labels: np.ndarray) -> None:
        self.codes = np.unique(labels, return_inverse=True)[1]
        self.sizes = np.bincount(self.codes)
        self._members = sparse.csr_array((np.ones(len(labels)), (self.codes, np.arange(len(labels)))))

    @classmethod
    def by_rank(cls, values: np.ndarray, most: int) -> Groups:
        """A group for each distinct value; or, if there are too many, `most` quantile bins."""
        if len(np.unique(values)) <= most:
            return cls(values)
        return cls(np.searchsorted(np.quantile(values, np.arange(1, most) / most), values))

    def __len__(self) -> int:
        return len(self.sizes)

    def sums(self, values: np.ndarray) -> Floats:
        return (self._members @ values.T).T

    def means(self, values: Floats) -> Floats:
        return self.sums(values) / self.sizes

    def centred(self, values: Floats) -> Floats:
        """Each value less the mean of its group. Groups of one or two are left as they are."""
        return values - np.where(self.sizes > 2, self.means(values), 0.0)[..., self.codes]

    def chi_square(self, values: Floats) -> Floats:
        """The mean over the groups of size × mean². It is about 1 for independent standard normal values."""
        return np.mean(self.means(values) ** 2 * self.sizes, axis=-1)
