"""Phases under stress, against the plain model on a clock that is worked out here."""

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from tests.examples import design, three
from tests.families.curve.examples import OVEN, speed
from tests.families.phases import brute_force
from tests.families.phases.examples import SETTLING, SETTLING_PARAMS, THREE, THREE_PARAMS

MODEL, PARAMS = SETTLING.replace(stress=OVEN), SETTLING_PARAMS | {"alpha_temp_C": 2.0}
STEPS = {"stress": {"temp_C": [60, 110]}, "switch_times": [25]}


def ovens(units=4, seed=1):
    return MODEL.simulate(PARAMS, design(units, np.arange(1, 11) * 5.0, temp_C=[70, 90, 110]), seed=seed)


def stepped_clock(times, switch=25):
    return np.minimum(times, switch) * speed(60, 2.0) + np.maximum(times - switch, 0) * speed(110, 2.0)


def test_the_likelihood_matches_dense_quadrature_in_ovens_and_under_steps():
    frame = ovens(1).to_frame()
    clocked = frame.assign(time=frame["time"] * speed(frame["temp_C"], 2.0))
    assert MODEL.log_likelihood(frame, PARAMS) == pytest.approx(
        brute_force.log_likelihood(MODEL.time_scales, PARAMS, clocked), abs=1e-4
    )
    data = MODEL.simulate(PARAMS, bd.Plan(units=2, interval=6, duration=48, **STEPS), seed=1)
    frame = data.to_frame().query("time > 0")
    expected = brute_force.log_likelihood(MODEL.time_scales, PARAMS, frame.assign(time=stepped_clock(frame["time"])))
    assert MODEL.log_likelihood(data, PARAMS) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "params", "plan"),
    [
        (MODEL, PARAMS, bd.Plan(units=2, interval=5, duration=50, stress={"temp_C": [70, 110]})),
        (MODEL, PARAMS, bd.Plan(units=3, interval=6, duration=48, **STEPS)),
        (
            THREE.replace(stress=OVEN),
            THREE_PARAMS | {"alpha_temp_C": 1.0},
            bd.Plan(units=2, interval=0.6, duration=6, stress={"temp_C": [70, 110]}),
        ),
    ],
    ids=["ovens", "steps", "three phases"],
)
def test_the_gradient_matches_differences(model, params, plan):
    problem = model.problem(model.simulate(params, plan, seed=1))
    loss, z = Likelihood(problem.with_tolerance(1e-7)), problem.space.locate(params)
    differences = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-4 for step in 1e-4 * np.eye(len(z))]
    np.testing.assert_allclose(loss(z)[1], differences, rtol=2e-3, atol=1e-2)


@pytest.mark.parametrize("first_passage", ["exact", "closed_form"])
def test_reliability_under_a_profile_matches_simulation(first_passage):
    times, profile = np.array([30.0, 40, 50, 70]), bd.Profile([25, 1000], temp_C=[60, 110])
    expected = brute_force.reliability(MODEL.time_scales, PARAMS, 180, stepped_clock(times), 40_000, 300, seed=1)
    known = MODEL.replace(first_passage=first_passage).at(PARAMS)
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(known.reliability(times, threshold=180, stress=profile)["estimate"], expected, atol=0.01)
    median = known.life(0.5, threshold=180, stress=profile)["estimate"].item()
    assert known.reliability([median], threshold=180, stress=profile)["estimate"] == pytest.approx(0.5, abs=0.005)


def test_a_unit_in_an_oven_is_the_plain_unit_in_a_hurry():
    unit, pace = ovens(1).to_frame().query("temp_C == 90"), speed(90, 2.0)
    plain = unit.assign(time=pace * unit["time"]).drop(columns="temp_C")
    expected = three(SETTLING.at(SETTLING_PARAMS).remaining_life(plain, threshold=300))
    np.testing.assert_allclose(three(MODEL.at(PARAMS).remaining_life(unit, threshold=300)), expected / pace, rtol=0.03)
    cooled = MODEL.at(PARAMS).remaining_life(unit, threshold=300, stress={"temp_C": 50})
    np.testing.assert_allclose(three(cooled), expected, rtol=0.03)


def test_the_posterior_finds_the_acceleration_and_each_ovens_changes(tmp_path):
    posterior = MODEL.fit(ovens(), seed=1, progress=False)
    assert posterior.diagnose().ok
    _, lower, upper = posterior.summary(0.99).loc["alpha_temp_C", ["estimate", "lower", "upper"]]
    assert lower < 2 < upper < lower + 1
    changes = bd.change_points(posterior)["estimate"].to_numpy().reshape(3, 4).mean(axis=1)
    np.testing.assert_allclose(changes, 75 / speed(np.array([70, 90, 110]), 2.0), rtol=0.2)
    assert "Phases" in posterior.report(tmp_path / "a.html", threshold=200, stress={"temp_C": 40}).read_text(
        encoding="utf-8"
    )


def test_what_stress_rules_out_is_refused():
    with pytest.raises(bd.InputError, match="no change can be planned"):
        MODEL.replace(change_times=[10])
    with pytest.raises(bd.InputError, match="no stress law"):
        MODEL.fit_mle(ovens(1), method="ga")
