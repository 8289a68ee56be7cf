"""The sampler's likelihood on nodes that were chosen at other parameters."""

import numpy as np
import pytest

import bayesdeg as bd
from tests.families.curve.examples import OVEN
from tests.families.phases import brute_force
from tests.families.phases.examples import SETTLING, SETTLING_PARAMS, THREE, THREE_PARAMS, plan, settling_data

FOUR = THREE.replace(time_scales=[*THREE.time_scales, "linear"], change_times=[2.5])
FOUR_PARAMS = {k: v for k, v in THREE_PARAMS.items() if k not in ("tau_shape_1", "tau_scale_1")}
FOUR_PARAMS |= {"tau_shape_3": 8.0, "tau_scale_3": 0.4, "mu_a_4": 0.3, "sigma_a_4": 0.1, "sigma_4": 0.6}
CASES = {
    "plain": (THREE, THREE_PARAMS, plan(3, np.arange(1, 11) * 1.2)),
    "some phases not reached": (THREE, THREE_PARAMS, plan(3, np.arange(1, 7) * 0.7)),
    "a planned change": (FOUR, FOUR_PARAMS, plan(2, np.arange(1, 11) * 1.2)),
    "ovens": (
        THREE.replace(stress=OVEN),
        THREE_PARAMS | {"alpha_temp_C": 1.0},
        bd.Plan(units=2, interval=0.6, duration=6, stress={"temp_C": [70, 110]}),
    ),
}


def fixed_and_moved(name):
    model, params, design = CASES[name]
    problem, rng = model.problem(model.simulate(params, design, seed=2)), np.random.default_rng(0)
    moved = {key: value * np.exp(0.08 * rng.standard_normal()) for key, value in params.items()}
    return problem, next(problem.with_tolerance(2.0).near(problem.theta(params))), moved


def test_it_matches_dense_quadrature():
    problem, fixed, moved = fixed_and_moved("plain")
    expected = brute_force.log_likelihood(THREE.time_scales, moved, problem.data.to_frame(), panels=3)
    assert fixed.evaluate(problem.theta(moved), fixed.y, fixed.weights)[0].sum() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("name", CASES)
def test_it_matches_the_adaptive_rule_and_its_gradient_matches_differences(name):
    problem, fixed, moved = fixed_and_moved(name)
    theta, weights = problem.theta(moved), 1.0 + np.arange(len(problem.y))
    values, gradient = fixed.evaluate(theta, fixed.y, weights)
    np.testing.assert_allclose(values, problem.evaluate(theta, problem.y, weights)[0], atol=0.01)
    steps = 1e-6 * np.eye(len(theta))
    differences = (fixed.evaluate_many(theta + steps, fixed.y, weights) - values) @ weights / 1e-6
    np.testing.assert_allclose(gradient, differences, rtol=0.01, atol=0.05)


def test_one_change_point_needs_none():
    problem = SETTLING.problem(settling_data(3))
    assert not list(problem.near(problem.theta(SETTLING_PARAMS)))
