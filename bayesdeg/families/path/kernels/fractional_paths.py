"""Exact simulation of fractional Brownian motion."""

from __future__ import annotations

import numpy as np
from scipy import fft

from bayesdeg.numerics.jit import Floats


def _increment_covariance(hurst: float, steps: int) -> Floats:
    """At lags 0 to `steps`. Second differences of k^2H are taken in a form that does not cancel at long lags."""
    lags = np.arange(2.0, steps + 1)
    far = (
        0.5
        * lags ** (2 * hurst)
        * (np.expm1(2 * hurst * np.log1p(1 / lags)) + np.expm1(2 * hurst * np.log1p(-1 / lags)))
    )
    return np.r_[1.0, 2 ** (2 * hurst - 1) - 1, far]


def white_noise(rng: np.random.Generator, paths: int, steps: int, single: bool = False) -> np.ndarray:
    """What `circulant_paths` turns into that many paths. Using it again for another H gives common random numbers."""
    normals = rng.standard_normal((-(-paths // 2), 4 * steps), dtype=np.float32 if single else np.float64)
    return normals.view(np.complex64 if single else np.complex128)


def circulant_paths(hurst: float, noise: np.ndarray) -> np.ndarray:
    """B_H at 1, 2, … over (path, step), by the circulant embedding of Davies and Harte."""
    steps = noise.shape[1] // 2
    covariance = _increment_covariance(hurst, steps)
    # These are never negative for fractional noise, but for rounding.
    spectrum = np.maximum(fft.fft(np.r_[covariance, covariance[-2:0:-1]]).real, 0.0)
    mixed = fft.fft(np.sqrt(spectrum / (2 * steps)).astype(noise.real.dtype) * noise)[:, :steps]
    return np.cumsum(np.concatenate([mixed.real, mixed.imag]), axis=1)


def fractional_paths(times: Floats, hurst: float, count: int, rng: np.random.Generator, embed: bool = True) -> Floats:
    """B_H over (path, time). An even grid from zero is embedded in a circulant; any other is factorised, in O(m³)."""
    grid, order = np.unique(np.r_[0.0, times], return_inverse=True)
    grid, paths = grid[1:], np.zeros((count, len(grid)))
    if not len(grid):
        return paths[:, order[1:]]
    if embed and np.allclose(grid, grid[0] * np.arange(1, len(grid) + 1), rtol=1e-12, atol=0):
        paths[:, 1:] = grid[0] ** hurst * circulant_paths(hurst, white_noise(rng, count, len(grid)))[:count]
    else:
        powers = grid ** (2 * hurst)
        covariance = 0.5 * (powers[:, None] + powers - np.abs(grid[:, None] - grid) ** (2 * hurst))
        correlation = covariance / np.sqrt(powers[:, None]) / np.sqrt(powers)
        try:
            root = np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:  # close times and H near 1 make it singular to rounding
            values, vectors = np.linalg.eigh(correlation)
            root = vectors * np.sqrt(np.maximum(values, 0.0))
        paths[:, 1:] = np.sqrt(powers) * (rng.standard_normal((count, len(grid))) @ root.T)
    return paths[:, order[1:]]
