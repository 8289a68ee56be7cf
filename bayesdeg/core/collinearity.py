"""Which terms of a linear model a design cannot tell apart."""

from __future__ import annotations

import numpy as np


def entangled(design: np.ndarray) -> np.ndarray:
    """Which columns of a design matrix are combinations of the others."""
    sizes = np.linalg.norm(design, axis=0)
    _, singular, rows = np.linalg.svd(design / np.where(sizes > 0, sizes, 1.0), full_matrices=len(design) < len(sizes))
    return (np.abs(rows[(singular > 1e-8).sum() :]) > 1e-6).any(axis=0)
