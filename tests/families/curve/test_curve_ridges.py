"""Units whose readings pin down fewer things than they have effects, so that those lie along a thin, curved ridge."""

import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from tests.examples import design
from tests.families.curve import brute_force
from tests.families.curve import examples as ex

PARAMS = {"A": 1.0, "k": 3.0, "sd_A": 0.3, "sd_k": 0.5, "sigma_eps": 0.008}
orders = pytest.mark.parametrize(("varying", "rho"), [("Ak", 0), ("kA", 0), ("Ak", -0.8), ("kA", -0.8)])


def saturating(varying, rho):
    model = bd.CurveModel(shape="saturating", initial=0, direction="up", varying=list(varying), correlated=bool(rho))
    return model.replace(destructive=False), PARAMS | ({"corr_{}_{}".format(*varying): rho} if rho else {})


def read_once(*values):
    return design(len(values), [1.0]).assign(value=values)


@orders
def test_the_likelihood_matches_dense_integration(varying, rho):
    (model, params), frame = saturating(varying, rho), read_once(0.7, 0.95, 1.3)
    expected = brute_force.log_likelihood(model, ex.saturating, params, frame, 901)
    assert model.log_likelihood(frame, params) == pytest.approx(expected, abs=1e-3)


def test_three_effects_match_dense_integration():
    def stretched(t, A, k, b, **others):
        return A * -np.expm1(-((k * t) ** b))

    model = bd.CurveModel(shape="stretched", initial=0, direction="up", varying=["k", "b", "A"])
    params, frame = PARAMS | {"b": 0.8, "sd_b": 0.2, "sigma_eps": 0.03}, design(1, [0.9, 1.0]).assign(value=[0.8, 0.82])
    expected = brute_force.log_likelihood(model, stretched, params, frame, 171)
    assert model.log_likelihood(frame, params) == pytest.approx(expected, abs=1e-3)


@orders
def test_a_forecast_spans_the_whole_ridge(varying, rho):
    model, params = saturating(varying, rho)
    scores = stats.norm.ppf(stats.qmc.Sobol(2, rng=1).random(2**19)).T
    units = brute_force.unit_values(model, params, scores)
    weights = stats.norm.pdf(0.95, ex.saturating(1.0, **units), params["sigma_eps"])
    forecast = model.at(params).forecast(read_once(0.95), [0.5], measurement_error=False)
    later = ex.saturating(1.5, **units)
    shares = [weights @ (later < forecast[bound].item()) / weights.sum() for bound in ("lower", "upper")]
    assert shares == pytest.approx([0.05, 0.95], abs=0.012)


@pytest.mark.parametrize("fixed", [{}, {"sd_k": 0.0}], ids=["free", "an sd of zero"])
def test_the_gradient_matches_differences(fixed):
    model, params = saturating("kA", -0.8)
    data = model.simulate(params, design(8, [0.9, 1.0]), seed=1)
    problem = model.replace(fixed=fixed).problem(data)
    loss, z = Likelihood(problem), problem.space.locate(params)
    differences = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(z))]
    np.testing.assert_allclose(loss(z)[1], differences, rtol=1e-3, atol=1e-2)
