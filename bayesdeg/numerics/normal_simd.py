"""`normal.cdf` and `normal.line_crossing` on `simd`, down to 1e-100."""

from __future__ import annotations

import numpy as np

from bayesdeg.numerics.normal import _DENSITY_AT_ZERO, _MILLS
from bayesdeg.numerics.simd import Simd, _polynomial, inline, total, where_positive

_EVEN_MILLS = (0.0, *_MILLS)  # `_polynomial` takes its terms in pairs
_DEEPEST = 250.0  # of an exponent: products stay clear of the subnormal numbers, which are slow


@inline
def lesser(a: Simd, b: Simd) -> Simd:
    return where_positive(a - b, b, a)


@inline
def greater(a: Simd, b: Simd) -> Simd:
    return where_positive(a - b, a, b)


@inline
def any_positive(x: Simd) -> bool:
    return total(where_positive(x, 1.0, 0.0)) > 0


@inline
def _decay(x: Simd) -> Simd:
    return np.exp(where_positive(_DEEPEST - x, x, _DEEPEST) * -1.0)


@inline
def signed_mills(x: Simd) -> Simd:
    """Mills' ratio at |x|, with the sign of x."""
    sign = where_positive(x, 1.0, -1.0)
    q = 4.0 / (4.0 + sign * x)
    return _polynomial(2.0 * q - 1.0, _EVEN_MILLS) * q * sign


@inline
def cdf(z: Simd) -> Simd:
    return where_positive(z, 1.0, 0.0) - _DENSITY_AT_ZERO * _decay(0.5 * z * z) * signed_mills(z)


@inline
def line_crossing(z: Simd, lead: Simd) -> Simd:
    mirrored = lead - z
    height = _DENSITY_AT_ZERO * _decay(0.5 * z * z)
    whole = where_positive(z, 1.0, 0.0) + where_positive(mirrored, 0.0, _decay(0.5 * lead * (z - mirrored)))
    return whole + height * (signed_mills(mirrored) - signed_mills(z))
