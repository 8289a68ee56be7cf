import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from tests.families.phases import brute_force
from tests.families.phases.examples import (
    SETTLING,
    SETTLING_PARAMS,
    THREE,
    THREE_PARAMS,
    converted,
    only,
    plan,
    settling_data,
)

SCALES = st.sampled_from([name for name in brute_force.SCALES if name != "hyperbolic"])  # that one is a user's
RAGGED = pd.DataFrame({"unit": list("aaaaaabbbcd"), "time": [0, 1.5, 4, 4, 7.5, 11, 0.7, 3.1, 9, 2, 0]})


def random_case(scales, has_error, seed):
    rng, params = np.random.default_rng(seed), {"mu_y0": 2.0, "sigma_y0": 0.3}

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    for k, scale in enumerate(scales, 1):
        beta = between(*{"exponential": (0.05, 0.5), "log": (0.2, 20)}.get(scale, (0.3, 4)))
        rate, shape = between(0.5, 5) / brute_force.SCALES[scale](5.0, beta), between(1.5, 500)
        params |= {f"mu_a_{k}": rate, f"sigma_a_{k}": rate * between(0.01, 0.5), f"sigma_{k}": between(0.05, 0.6)}
        params |= {f"beta_{k}": beta, f"tau_shape_{k}": shape, f"tau_scale_{k}": between(1, 12) / shape}
    model = bd.MultiPhaseModel(time_scales=scales, initial="random", measurement_error=has_error, direction="up")
    params = only(model, params | {"sigma_eps": between(0.02, 0.3)})
    return model, params, model.simulate(params, RAGGED if has_error else RAGGED.drop_duplicates(), seed=seed)


def assert_gradient(problem, params, weights):
    theta = problem.theta(params)
    gradient = problem.evaluate(theta, problem.y, weights)[1]
    steps = 1e-6 * np.where(theta == 0, 1.0, np.abs(theta))
    up, down = (problem.evaluate_many(theta + sign * np.diag(steps), problem.y, weights) @ weights for sign in (1, -1))
    np.testing.assert_allclose(gradient * steps * 1e6, (up - down) / 2e-6, rtol=2e-4, atol=5e-4)


@settings(max_examples=20)
@given(st.lists(SCALES, min_size=2, max_size=2), st.booleans(), st.integers(0, 10_000))
def test_two_phases_match_dense_quadrature(scales, has_error, seed):
    model, params, data = random_case(scales, has_error, seed)
    expected = brute_force.log_likelihood(scales, params, data.to_frame())
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=2e-4)


@settings(max_examples=20)
@given(st.lists(SCALES, min_size=1, max_size=3), st.booleans(), st.integers(0, 10_000))
def test_the_gradient_matches_differences(scales, has_error, seed):
    model, params, data = random_case(scales, has_error, seed)
    assert_gradient(model.problem(data), params, np.array([2.0, 1.0, 0.0, 1.0]))


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({"tau_shape_1": 1e6, "tau_scale_1": 7e-5}, id="a gamma 200 times narrower than an interval"),
        pytest.param({"tau_shape_1": 1e6, "tau_scale_1": 6e-5}, id="a narrow gamma on a reading"),
        pytest.param({"beta_2": 11.5, "mu_a_2": 1e-21, "sigma_a_2": 1e-25}, id="steep"),
        pytest.param({"sigma_2": 0.01, "sigma_a_2": 0.0}, id="a quiet second phase"),
        pytest.param({"sigma_1": 0.01}, id="a quiet first phase"),
        pytest.param({"beta_2": 0.15, "mu_a_2": 30.0}, id="nearly a jump"),
        pytest.param({"tau_scale_1": 6.0}, id="not changed yet"),
        pytest.param({"tau_shape_1": 0.7, "tau_scale_1": 60.0}, id="a density that is infinite at zero"),
    ],
)
def test_hard_integrands(changes):
    model, params = SETTLING.replace(time_scales=["power", "power"]), SETTLING_PARAMS | {"beta_2": 1.0} | changes
    data = model.simulate(params, plan(3, np.arange(1, 7) * 30.0), seed=3)
    expected = brute_force.log_likelihood(model.time_scales, params, data.to_frame(), panels=600)
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=1e-4)
    assert model.quadrature_error(data, params) < 1e-3  # of the coarser rule that fits use


@pytest.mark.parametrize("planned", [(), (4.0,), (2.2, 6.0), (2.2, 30.0)])
def test_three_phases_with_random_and_planned_changes(planned):
    model = THREE.replace(change_times=planned)
    params = only(model, THREE_PARAMS)
    data = model.simulate(params, RAGGED, seed=2)
    expected = brute_force.log_likelihood(model.time_scales, params, data.to_frame(), planned, panels=4)
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=3e-4)
    assert_gradient(model.problem(data), params, np.ones(4))


@pytest.mark.parametrize("seed", range(3))
def test_the_samplers_rough_quadrature_is_near_dense_quadrature(seed):
    params = only(THREE, THREE_PARAMS)
    data = THREE.simulate(params, RAGGED, seed=seed)
    expected = brute_force.log_likelihood(THREE.time_scales, params, data.to_frame(), (), panels=4)
    rough = THREE.problem(data).with_tolerance(0.5)
    assert rough.evaluate(rough.theta(params), rough.y, rough.weights)[0].sum() == pytest.approx(expected, abs=0.03)


def test_four_phases():
    model = THREE.replace(time_scales=["power", "linear", "power", "linear"])
    params = THREE_PARAMS | {"tau_shape_3": 4.0, "tau_scale_3": 0.5, "mu_a_4": 0.2, "sigma_a_4": 0.1, "sigma_4": 0.6}
    data = model.simulate(params, plan(1, [4.0, 11.0]), seed=2)
    expected = brute_force.log_likelihood(model.time_scales, params, data.to_frame(), panels=2)
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=3e-4)
    assert_gradient(model.problem(data), params, np.ones(1))


@pytest.mark.parametrize(("time", "value"), [(3.6e6, 1.0), (1 / 8760, -1e6), (1.0, 1e-9)])
def test_other_units_and_a_mirrored_signal_only_add_the_jacobian(time, value):
    frame = THREE.simulate(THREE_PARAMS, RAGGED, seed=2).to_frame()
    other = frame.assign(time=frame["time"] * time, value=frame["value"] * value)
    assert THREE.log_likelihood(other, converted(THREE_PARAMS, time, value)) == pytest.approx(
        THREE.log_likelihood(frame, THREE_PARAMS) - len(frame) * np.log(abs(value)), abs=1e-6
    )


def test_the_gradient_in_the_optimisers_variables():
    model = bd.MultiPhaseModel(time_scales=["log", "power"], initial="random", measurement_error=True)
    problem = model.problem(settling_data(4).to_frame().assign(value=lambda frame: 500 - frame["value"]))
    loss, z = Likelihood(problem), problem.space.search_point(problem.starts()[0])
    differences = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(z))]
    np.testing.assert_allclose(loss(z)[1], differences, rtol=1e-4, atol=1e-3)


def test_unit_draws_follow_their_exact_posterior():
    model = bd.MultiPhaseModel(
        time_scales=["power", "linear"], initial="random", measurement_error=True, direction="down"
    )
    params = only(model, THREE_PARAMS) | {"mu_y0": -1.0}
    problem = model.problem(model.simulate(params, RAGGED, seed=5))
    draws = problem.unit_draws(np.tile(problem.theta(params), (20_000, 1)), np.random.default_rng(1))
    rising, gamma = params | {"mu_y0": 1.0}, stats.gamma(params["tau_shape_1"], scale=params["tau_scale_1"])
    for unit, count in enumerate(problem.counts):
        times, y = problem.times[unit, :count], -problem.y[unit, :count]
        changes = gamma.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
        weights = softmax(brute_force.log_density(model.time_scales, rising, times, y, changes))
        cdf = lambda x: np.interp(x, changes[:, 0], np.cumsum(weights))  # noqa: B023, E731
        assert stats.kstest(draws["tau_1"][:, unit], cdf).statistic < 0.015
        mean, cov, doses = brute_force.moments(model.time_scales, rising, times, changes)
        effects = {"a_1": ("a_1", doses[0]), "a_2": ("a_2", doses[1]), "Y0": ("y0", np.ones_like(mean))}
        for name, (key, loading) in effects.items():
            variance = rising[f"sigma_{key}"] ** 2
            gain = variance * np.linalg.solve(cov, loading[..., None])[..., 0]
            centres = rising[f"mu_{key}"] + (gain * (y - mean)).sum(axis=1)
            sd = np.sqrt(
                weights @ (variance * (1 - (gain * loading).sum(axis=1)) + centres**2) - (weights @ centres) ** 2
            )
            own = draws[name][:, unit] * (-1 if name == "Y0" else 1)
            assert (own.mean(), own.std()) == pytest.approx((weights @ centres, sd), abs=0.03 * sd)


def test_three_phase_unit_draws_return_to_the_prior_over_simulated_units():
    problem = THREE.problem(THREE.simulate(THREE_PARAMS, plan(3000, [0, 2, 4, 6, 8.0]), seed=1))
    draws = problem.unit_draws(problem.theta(THREE_PARAMS)[None], np.random.default_rng(1))
    for k, durations in enumerate((draws["tau_1"], draws["tau_2"] - draws["tau_1"]), 1):
        gamma = stats.gamma(THREE_PARAMS[f"tau_shape_{k}"], scale=THREE_PARAMS[f"tau_scale_{k}"])
        assert stats.kstest(durations[0], gamma.cdf).pvalue > 0.01
    assert stats.kstest(draws["a_3"][0], stats.norm(1.2, 0.2).cdf).pvalue > 0.01


@pytest.mark.parametrize("name", ["two_phase", "two_phase_noisy"])
def test_reference_log_likelihoods(name, cases, shared):
    case = cases[name]
    value = bd.from_spec(case["model"]).log_likelihood(shared / "reference" / case["data"], case["params"])
    assert value == pytest.approx(case["log_likelihood"], abs=1e-5)
