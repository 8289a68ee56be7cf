import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from tests.families.monotone import brute_force
from tests.families.monotone.brute_force import KINDS, design, parameters

pytestmark = pytest.mark.parametrize("kind", KINDS)
TIMES = [0, 0.5, 1, 2.5, 3, 5, 8]


def ragged(model, params):
    """Units of one to six readings."""
    plan = design(6, TIMES)
    return model.simulate(params, plan[plan.groupby("unit").cumcount() <= 1 + plan.index // len(TIMES)], seed=3)


@pytest.mark.parametrize("sigma", [0.03, 0.6, 2.0])
@pytest.mark.parametrize("sigma_a", [None, 0.002, 0.3, 2.5])
def test_the_likelihood_matches_quadrature(kind, sigma_a, sigma):
    rate, params = parameters(sigma_a, sigma=sigma)
    model = bd.from_spec({"kind": kind, "rate": rate})
    data = ragged(model, parameters(sigma_a and min(sigma_a, 0.3), sigma=sigma)[1])
    expected = brute_force.log_likelihood(kind, params, data.to_frame())
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=1e-6)


def test_no_spread_is_the_fixed_rate(kind):
    model, params = bd.from_spec({"kind": kind}), parameters(None)[1]
    data = ragged(model, params)
    for sigma_a in (0.0, 1e-9):
        value = model.replace(rate="random").log_likelihood(data, params | {"sigma_a": sigma_a})
        assert value == pytest.approx(model.log_likelihood(data, params), abs=1e-10)


def test_a_falling_path_from_its_own_start_is_a_mirror_image(kind):
    rate, params = parameters(0.3)
    model = bd.from_spec({"kind": kind, "rate": rate})
    frame = ragged(model, params).to_frame()
    expected = model.log_likelihood(frame, params)
    for starts in (50.0, 50.0 + frame["unit"].str[1:].astype(float)):
        assert model.log_likelihood(frame.assign(value=starts - frame["value"]), params) == pytest.approx(expected)
    late = frame[frame["time"] > 0]
    assert model.log_likelihood(late, params) == pytest.approx(expected)
    assert model.replace(initial=50).log_likelihood(late.assign(value=50 - late["value"]), params) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(("exposure", "last_dose"), [("age", 2 + 3 * (3 - 2)), ("equivalent_time", (4 + 9 * 5) ** 0.5)])
def test_a_step_of_stress_between_readings(kind, exposure, last_dose):
    model = bd.from_spec({"kind": kind, "exposure": exposure, "stress": {"load": {"law": "power", "ref": [1, 3]}}})
    params = parameters(None, beta=0.5, alpha_load=np.log(3))[1]
    data = bd.Readings(pd.DataFrame({"unit": "A", "time": [1, 4, 9], "value": [1.5, np.nan, 6], "load": [1, 1, 3]}))
    expected = brute_force.rate_given(kind, params, np.array([1.5, 4.5]), np.array([1, last_dose - 1]))[2]
    assert model.log_likelihood(data, params) == pytest.approx(expected)


@pytest.mark.parametrize("resolution", [None, 1e-3, 0.2, 3.0])
@pytest.mark.parametrize(("sigma_a", "sigma"), [(None, 0.1), (None, 2.0), (0.01, 0.6), (0.4, 0.1), (2.0, 2.0)])
def test_the_gradient_matches_differences(kind, sigma_a, sigma, resolution):
    rate, params = parameters(sigma_a, sigma=sigma, alpha_temp_C=0.7)
    stress = {"temp_C": {"law": "arrhenius", "ref": [40, 80]}}
    model = bd.from_spec({"kind": kind, "rate": rate, "stress": stress, "resolution": resolution})
    data = model.simulate(params, design(4, TIMES, temp_C=[40, 40, 60, 80, 80]), seed=1)
    problem = model.problem(data).resampled(weights=np.array([1.0, 0.0, 2.0, 1.0]))
    loss, z = Likelihood(problem), problem.space.locate(params) + 0.03
    differences = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-4 for step in 1e-4 * np.eye(len(z))]
    np.testing.assert_allclose(loss(z)[1], differences, rtol=2e-4, atol=2e-4)


@pytest.mark.parametrize("sigma_a", [None, 0.4])
def test_a_fine_resolution_changes_nothing(kind, sigma_a):
    rate, params = parameters(sigma_a)
    model = bd.from_spec({"kind": kind, "rate": rate})
    data = ragged(model, params)
    for resolution in (1e-9, 1e-4):
        value = model.replace(resolution=resolution).log_likelihood(data, params)
        assert value == pytest.approx(model.log_likelihood(data, params), abs=1e-5)


@pytest.mark.parametrize("sigma_a", [None, 0.5])
def test_rounded_readings_are_as_likely_as_they_are_frequent(kind, sigma_a):
    rate, params = parameters(sigma_a, beta=1.0, sigma=0.9)
    model, times, count = bd.from_spec({"kind": kind, "rate": rate, "resolution": 2.0}), [1.0, 1.5, 3.0], 400_000
    read = 2.0 * np.round(brute_force.rises(kind, params, times, count, np.random.default_rng(1))[1] / 2.0)
    seen = pd.DataFrame(read).value_counts().head(8)
    problem = model.problem(design(len(seen), times).assign(value=np.ravel(list(seen.index))))
    chances = np.exp(problem.evaluate_many(problem.theta(params)[None], problem.y, problem.weights)[0]) * 2.0**3
    assert (np.diff(problem.y) == 0).any()
    np.testing.assert_allclose(chances, seen / count, rtol=0.04)


@pytest.mark.parametrize("sigma_a", [None, 0.3])
def test_simulated_paths_have_the_stated_mean_and_variance(kind, sigma_a):
    rate, params = parameters(sigma_a)
    model = bd.from_spec({"kind": kind, "rate": rate, "initial": 20, "direction": "down"})
    values = model.simulate(params, design(8000, [0, 1, 6]), seed=1).to_frame().groupby("time")["value"]
    doses = np.array([0, 1, 6]) ** 0.8
    np.testing.assert_allclose(20 - values.mean(), 1.3 * doses, rtol=0.015)
    np.testing.assert_allclose(values.var(), 0.6**2 * doses + ((sigma_a or 0) * doses) ** 2, rtol=0.07)


def test_a_first_reading_may_be_rounded_to_behind_the_start(kind):
    model, params = (
        bd.from_spec({"kind": kind, "initial": 0.2, "direction": "up", "resolution": 1}),
        parameters(None)[1],
    )
    value = model.log_likelihood(design(1, [0.25]).assign(value=0.0), params)
    assert np.exp(value) == pytest.approx(brute_force.increment(kind, params, 1.3, 0.25**0.8).cdf(0.3), rel=0.02)


def test_bursts_leave_no_ties_in_simulated_readings(kind):
    model, params = bd.from_spec({"kind": kind, "initial": 10}), parameters(None, sigma=5.0)[1]
    assert np.isfinite(model.log_likelihood(model.simulate(params, design(20, range(20)), seed=1), params))
