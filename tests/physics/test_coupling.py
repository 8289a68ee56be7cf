import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesdeg as bd
from bayesdeg import physics


def test_matrices_by_hand():
    stresses = {"M": 2, "T": -3, "W": 5}
    assert physics.coupling_matrix(stresses).to_numpy().tolist() == [[4, -6, 10], [-6, 9, -15], [10, -15, 25]]
    assert physics.coupling_matrix(stresses, joined=["M", "T"]).loc["M × T", "W"] == -30


@given(st.lists(st.floats(1e-3, 1), min_size=3, max_size=3))
def test_the_degree_is_eq_7_with_the_factor_2(u):
    a, b, c = u
    assert physics.coupling_degree(*u) == pytest.approx(2 * (a * b * c / ((a + b) * (a + c) * (b + c))) ** (1 / 3))
    assert physics.coupling_degree(a, a, a) == pytest.approx(1)
    assert physics.coupling_degree(a, 0, 0) == 0


def test_effectiveness():
    assert physics.effectiveness(30, lower=20, upper=60) == 0.25
    assert physics.effectiveness(30, lower=20, upper=60, opposed=True) == 0.75
    with pytest.raises(bd.InputError, match="between its limits"):
        physics.effectiveness(70, lower=20, upper=60)


def test_the_posterior_of_one_coefficient_is_students_t():
    runs = pd.DataFrame({"load": [1, 2, 3, 5, 8, 13], "life": [90, 30, 11, 5, 1.4, 0.7]})
    fit, line = physics.coupling_coefficients(runs, response="life"), stats.linregress(*np.log(runs).T.to_numpy())
    for term, centre, sd in (("load", line.slope, line.stderr), ("constant", line.intercept, line.intercept_stderr)):
        expected = stats.t(4, centre, sd).ppf([0.5, 0.05, 0.95])
        np.testing.assert_allclose(fit.summary().loc[term], expected)
        np.testing.assert_allclose(
            fit.draws(40_000, seed=1)[term].quantile([0.5, 0.05, 0.95]), expected, atol=0.06 * sd
        )


def test_coefficients_and_an_interaction_are_recovered():
    runs = physics.orthogonal_design({"M": (1, 4), "T": (250, 400), "W": (2, 9)})
    m, t, w = (np.log(runs) - np.log(runs).mean()).T.to_numpy()
    fit = physics.coupling_coefficients(
        runs.assign(S=np.exp(3 - 2 * m - 6 * t + w + 0.7 * m * w)), response="S", interactions=True
    )
    np.testing.assert_allclose(fit.matrix(), [[-2, 0, 0.7], [0, -6, 0], [0.7, 0, 1]], atol=1e-9)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ([2, 4, 6, 8, 10], "tell apart the terms M, T"),
        ([0.1] * 5, "tell apart the terms T"),
        ([1, 2, -40, 4, 9], "row 2, column 'T'"),
    ],
)
def test_runs_that_cannot_give_coefficients(other, message):
    with pytest.raises(bd.InputError, match=message):
        physics.coupling_coefficients(
            pd.DataFrame({"M": [1, 2, 3, 4, 5], "T": other, "S": [9, 7, 4, 3, 1]}), response="S"
        )
