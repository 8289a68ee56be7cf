"""The curve model's likelihood against dense integration, the path model and differences."""

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.families.curve.shapes import SHAPES
from bayesdeg.inference.point.likelihood import Likelihood
from tests.examples import design
from tests.families.curve import brute_force
from tests.families.curve import examples as ex


def clocked(data, alpha):
    frame = data.to_frame()
    return frame.assign(clock=frame["time"] * ex.speed(frame["temp_C"], alpha))


def test_linear_effects_give_the_path_model():
    laws = {"temp_C": bd.Arrhenius(ref=(50, 110))}
    path = bd.PathModel(initial="random", noise="none", measurement_error=True, correlated=True, stress=laws)
    params = {"mu_y0": 3, "sigma_y0": 0.4, "mu_a": 0.1, "sigma_a": 0.03, "rho": 0.5, "beta": 0.7, "sigma_eps": 0.2}
    data = path.simulate(params | {"alpha_temp_C": 1.4}, design(4, [0, 5, 20, 60], temp_C=[70, 110]), seed=1)
    curve = bd.CurveModel("y0 + a * t**b", varying=["y0", "a"], correlated=True, stress=laws)
    same = dict(zip(["y0", "sd_y0", "a", "sd_a", "corr_y0_a", "b", "sigma_eps"], params.values(), strict=True))
    expected = path.log_likelihood(data, params | {"alpha_temp_C": 1.4})
    assert curve.log_likelihood(data, same | {"alpha_temp_C": 1.4 / 0.7}) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "more", "tolerance"),
    [
        ({}, {}, 1e-4),
        ({"transform": "log"}, {"sigma_eps": 0.06}, 1e-4),
        ({"transform": "sqrt"}, {}, 1e-4),
        ({"error": "student_t"}, {"nu": 3.0}, 5e-3),
    ],
    ids=["plain", "log", "sqrt", "student"],
)
def test_two_effects_match_dense_integration(changes, more, tolerance):
    model, params, data = ex.SATURATING.replace(**changes), ex.SATURATING_PARAMS | more, ex.saturating_data(1, 4)
    expected = brute_force.log_likelihood(model, ex.saturating, params, clocked(data, 2.5), 401)
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=tolerance)


def test_censored_readings_match_dense_integration():
    frame = ex.saturating_data(2, 5).to_frame()
    low, high = frame["value"].quantile([0.15, 0.85])
    sides = np.select([frame["value"] < low, frame["value"] > high], ["left", "right"], "")
    data = bd.read(frame.assign(value=frame["value"].clip(low, high), bound=sides), censored="bound")
    assert set(data.censoring) == {-1, 0, 1}
    expected = brute_force.log_likelihood(ex.SATURATING, ex.saturating, ex.SATURATING_PARAMS, clocked(data, 2.5), 301)
    assert ex.SATURATING.log_likelihood(data, ex.SATURATING_PARAMS) == pytest.approx(expected, abs=2e-3)
    with pytest.raises(bd.InputError, match="censored"):
        bd.PathModel().fit_mle(data)


def test_lots_match_dense_integration():
    data = ex.lots_data(2, 2)
    expected = brute_force.log_likelihood(ex.LOTS, ex.power, ex.LOTS_PARAMS, data.to_frame(), 1201, 61)
    assert ex.LOTS.log_likelihood(data, ex.LOTS_PARAMS) == pytest.approx(expected, abs=1e-3)


def test_steps_of_stress_add_up_on_the_clock():
    plan = bd.Plan(units=3, interval=100, duration=600, stress={"temp_C": [70, 110]}, switch_times=[250])
    data = ex.SATURATING.simulate(ex.SATURATING_PARAMS, plan, seed=1)
    frame = data.to_frame().query("time > 0")
    clock = np.minimum(frame["time"], 250) * ex.speed(70, 2.5) + np.maximum(frame["time"] - 250, 0) * ex.speed(110, 2.5)
    expected = brute_force.log_likelihood(
        ex.SATURATING, ex.saturating, ex.SATURATING_PARAMS, frame.assign(clock=clock), 401
    )
    assert ex.SATURATING.log_likelihood(data, ex.SATURATING_PARAMS) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (ex.SATURATING, ex.saturating_data),
        (ex.SATURATING.replace(error="student_t", transform="sqrt"), ex.saturating_data),
        (ex.BOND, ex.bond_data),
        (ex.LOTS, ex.lots_data),
        (
            bd.CurveModel("a * tanh(t / b) + max(c * temp_C, 0) * erf(t / 300)", positive=["a", "b"], varying=["a"]),
            ex.saturating_data,
        ),
    ],
    ids=["correlated", "student", "destructive", "lots", "own formula"],
)
def test_the_gradient_matches_differences(model, data):
    problem = model.problem(data())
    loss, z = Likelihood(problem), problem.space.search_point(problem.starts()[0]) + 0.05
    differences = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(z))]
    np.testing.assert_allclose(loss(z)[1], differences, rtol=5e-3, atol=2e-2)


@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
@pytest.mark.parametrize(
    ("shape", "direction", "params", "curve"),
    [
        ("linear", "down", {"k": 0.3}, lambda t: 10 - 0.3 * t),
        ("power", "up", {"k": 0.3, "b": 1.4}, lambda t: 10 + 0.3 * t**1.4),
        ("root", "down", {"k": 1.1}, lambda t: 10 - 1.1 * t**0.5),
        ("log", "up", {"A": 2, "k": 0.8}, lambda t: 10 + 2 * np.log(1 + 0.8 * t)),
        ("exponential", "up", {"A": 0.5, "k": 0.12}, lambda t: 9.5 + 0.5 * np.exp(0.12 * t)),
        ("first_order", "down", {"k": 0.07}, lambda t: 10 * np.exp(-0.07 * t)),
        ("saturating", "down", {"A": 4, "k": 0.15}, lambda t: 6 + 4 * np.exp(-0.15 * t)),
        ("stretched", "up", {"A": 4, "k": 0.2, "b": 0.7}, lambda t: 14 - 4 * np.exp(-((0.2 * t) ** 0.7))),
        ("stretched_decay", "down", {"k": 0.05, "b": 0.6}, lambda t: 10 * np.exp(-((0.05 * t) ** 0.6))),
        ("root_decay", "down", {"k": 0.2}, lambda t: 10 * np.exp(-0.2 * t**0.5)),
        ("nth_order", "down", {"n": 3, "k": 0.2}, lambda t: 10 / np.sqrt(1 + 0.4 * t)),
        ("paris", "up", {"q": 1.5, "k": 0.025}, lambda t: 10 * (1 - 0.0375 * t) ** (-2 / 3)),
        ("root_linear", "down", {"A": 0.6, "k": 0.1}, lambda t: 10 - 0.6 * t**0.5 - 0.1 * t),
        ("sigmoid", "down", {"eta": 9, "gamma": 2.5}, lambda t: 10 / (1 + (t / 9) ** 2.5)),
        (
            "bi_exponential",
            "down",
            {"k": 0.02, "A": 0.15, "k_early": 0.7},
            lambda t: 11.5 * np.exp(-0.02 * t) - 1.5 * np.exp(-0.72 * t),
        ),
    ],
)
def test_each_shape_is_its_formula_and_is_found_with_no_guess(shape, direction, params, curve):
    assert shape in SHAPES
    frame = design(2, np.linspace(0.5, 20, 24))
    frame["value"] = curve(frame["time"]) + np.random.default_rng(1).normal(0, 2e-3, len(frame))
    fit = bd.CurveModel(shape=shape, initial=10, direction=direction).fit_mle(frame)
    assert {name: fit.params[name] for name in params} == pytest.approx(params, rel=0.02)
