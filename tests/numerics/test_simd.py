"""The kernels' own elementary and gamma functions, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from bayesdeg.numerics import gamma
from bayesdeg.numerics.simd import WIDTH, load, store


@numba.njit
def elementary(x, out):
    vector = load(x, 0)
    for row, result in enumerate((np.exp(vector), np.expm1(vector), np.log(vector), np.log1p(vector), vector**0.7)):
        store(out, WIDTH * row, result)


@given(st.lists(st.floats(-300, 300), min_size=WIDTH, max_size=WIDTH), st.sampled_from([-1, 1]))
def test_functions_of_vectors_are_right_to_the_last_digits(powers, sign):
    x, out = 10.0 ** np.array(powers), np.empty((5, WIDTH))
    elementary(x, out)
    np.testing.assert_allclose(out[2:], [np.log(x), np.log1p(x), x**0.7], rtol=2e-13)
    x = sign * np.minimum(x, 700)
    elementary(x, out)
    np.testing.assert_allclose(out[:2], [np.exp(x), np.expm1(x)], rtol=1e-14)


@given(st.floats(-1.5, 6), st.floats(-12, -1e-3))
def test_gamma_tail(log_shape, log_tail):
    shape = 10**log_shape
    x = special.gammainccinv(shape, 10**log_tail)
    assert gamma.log_survival(shape, x) == pytest.approx(np.log(special.gammaincc(shape, x)), rel=1e-7, abs=1e-8)
    assert gamma.digamma(shape) == pytest.approx(special.digamma(shape), abs=1e-12)
