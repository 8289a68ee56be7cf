"""The short cuts for linear phases, against dense quadrature and against a power of time with an exponent of one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdeg as bd
from tests.families.curve.examples import OVEN
from tests.families.phases import brute_force
from tests.families.phases.examples import only, plan
from tests.families.phases.test_phase_likelihood import assert_gradient, random_case

LINES = bd.MultiPhaseModel(time_scales=["linear"] * 2, initial="random", measurement_error=True, direction="down")
PARAMS = {
    **{"mu_y0": 100.0, "sigma_y0": 0.4, "sigma_eps": 0.3, "alpha_temp_C": 1.0},
    **{"mu_a_1": 0.05, "sigma_a_1": 0.01, "sigma_1": 0.1, "tau_shape_1": 12.0, "tau_scale_1": 4.0},
    **{"mu_a_2": 0.4, "sigma_a_2": 0.1, "sigma_2": 0.2, "beta_1": 1.0, "beta_2": 1.0},
}
OVENS = bd.Plan(units=3, interval=0.25, duration=60, stress={"temp_C": [70, 110]})
STEPS = bd.Plan(units=3, interval=2, duration=60, stress={"temp_C": [60, 110]}, switch_times=[25])


@settings(max_examples=15)
@given(st.booleans(), st.integers(0, 10_000))
def test_two_lines_match_dense_quadrature_and_differences(has_error, seed):
    model, params, data = random_case(["linear"] * 2, has_error, seed)
    expected = brute_force.log_likelihood(model.time_scales, params, data.to_frame())
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=2e-4)
    assert_gradient(model.problem(data), params, np.array([2.0, 1.0, 0.0, 1.0]))


@pytest.mark.parametrize(
    ("settings", "changes", "design"),
    [
        pytest.param({}, {}, plan(3, np.linspace(0, 90, 400)), id="many readings"),
        pytest.param({"measurement_error": False}, {}, plan(3, np.arange(1.0, 90)), id="no error"),
        pytest.param({}, {"sigma_1": 0.0, "sigma_2": 0.0}, plan(3, np.arange(90.0)), id="only error"),
        pytest.param({}, {"tau_scale_1": 40.0}, plan(3, np.arange(90.0)), id="not changed yet"),
        pytest.param({}, {"tau_scale_1": 0.1}, plan(3, np.arange(5.0, 90)), id="changed before the first reading"),
        pytest.param({"stress": OVEN}, {}, OVENS, id="ovens"),
        pytest.param({"stress": OVEN}, {}, STEPS, id="steps"),
    ],
)
def test_two_lines_are_two_powers_of_one(settings, changes, design):
    lines, params = LINES.replace(**settings), PARAMS | changes
    data, powers = lines.simulate(only(lines, params), design, seed=1), lines.replace(time_scales=["power"] * 2)
    short, long = (model.problem(data).with_tolerance(1e-7) for model in (lines, powers))
    theta, weights = long.theta(only(powers, params)), 1.0 + np.arange(len(long.y))
    (values, gradient), (plain_values, plain_gradient) = (own.evaluate(theta, own.y, weights) for own in (short, long))
    np.testing.assert_allclose(values, plain_values, atol=1e-6)
    plain_gradient[[5, 11]] = 0.0  # a line has no exponent
    np.testing.assert_allclose(gradient, plain_gradient, rtol=1e-5, atol=1e-4)


def test_a_linear_third_phase_is_a_power_of_one():
    model = LINES.replace(time_scales=["linear", "linear", "power"])
    params = PARAMS | {"tau_shape_2": 9.0, "tau_scale_2": 2.0, "mu_a_3": 1.0, "sigma_a_3": 0.2, "sigma_3": 0.3}
    params = only(model, params | {"beta_3": 1.0})
    data, lines = (
        model.simulate(params, plan(3, np.arange(0.0, 100, 4)), seed=1),
        model.replace(time_scales=["linear"] * 3),
    )
    assert lines.log_likelihood(data, only(lines, params)) == pytest.approx(
        model.log_likelihood(data, params), abs=1e-3
    )
