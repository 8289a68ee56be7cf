"""Demonstration tests against Meeker and Escobar's examples, the binomial and simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesdeg as bd
from tests.checks.examples import ExponentialLives


def test_the_textbook_examples():
    assert bd.demonstration_test(reliability=0.9, confidence=0.99, shape=2, units=5).length == pytest.approx(
        2.96, abs=5e-3
    )
    assert bd.demonstration_test(reliability=0.99, confidence=0.95, shape=1, length=14).units == 22
    assert bd.demonstration_test(reliability=0.95, confidence=0.95).units == 59


@given(st.floats(0.5, 0.999), st.floats(0.5, 0.99), st.floats(0.5, 4), st.floats(0.3, 3), st.integers(0, 5))
def test_the_units_are_the_fewest_that_give_the_confidence(reliability, confidence, shape, length, failures):
    asked = {"reliability": reliability, "confidence": confidence, "shape": shape, "failures": failures}
    test = bd.demonstration_test(length=length / 7, acceleration=7, **asked)
    passing = stats.binom.cdf(failures, [test.units, test.units - 1], 1 - reliability ** (length**shape))
    assert passing[0] - 1e-9 <= 1 - confidence < passing[1] + 1e-9
    assert bd.demonstration_test(units=test.units, **asked).length <= length * (1 + 1e-8)


def test_the_chance_of_passing_is_the_posterior_mean():
    known = ExponentialLives([300, 900, 1500, 4000], 7, 2)
    test = bd.demonstration_test(
        reliability=0.9, confidence=0.8, units=10, failures=1, life=50, result=known.posterior()
    )
    assert test.shape == pytest.approx(1)
    exact = known.weights() @ stats.binom.cdf(1, 10, -np.expm1(-test.duration / np.exp(known.grid)))
    assert test.chance_of_passing == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"units": 5}, "needs the Weibull shape"),
        ({"units": 5, "length": 2, "shape": 2}, "not both"),
        ({"units": 2, "failures": 2, "shape": 2}, "cannot fail"),
        ({"length": 1e-9, "shape": 3}, "Test for longer"),
        ({"reliability": 90}, "write 0.9"),
    ],
)
def test_an_impossible_request_is_refused(asked, message):
    with pytest.raises(bd.InputError, match=message):
        bd.demonstration_test(**{"reliability": 0.9, "confidence": 0.9} | asked)
