"""The Kalman filter of a random walk that is read with error, for kernels and for arrays alike."""

from typing import Any

import numpy as np

from bayesdeg.numerics.simd import inline

LEAST_VARIANCE = 1e-200


@inline
def observe(state_var: Any, error_var: Any) -> tuple[Any, Any, Any]:
    """A reading's gain and variance, and the variance of the state after it, in a form that loses no digits."""
    reading_var = np.maximum(state_var + error_var, LEAST_VARIANCE)
    gain = state_var / reading_var
    return gain, reading_var, gain * error_var
