"""`stress_scales="rate"`: under the stress e, a path is e times one under no stress."""

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from tests.families.monotone import brute_force
from tests.families.monotone.brute_force import KINDS, design, parameters

pytestmark = pytest.mark.parametrize("kind", KINDS)
LOAD = {"load": {"law": "power", "ref": [1, 4]}}
PLAIN = parameters(0.3)[1]
PARAMS = PLAIN | {"alpha_load": np.log(4)}  # so that e is the load


def model_of(kind, **settings):
    return bd.from_spec({"kind": kind, "rate": "random", "stress": LOAD, "stress_scales": "rate", **settings})


def ovens(units, readings):
    return design(3 * units, np.arange(1, readings + 1), load=np.repeat([4, 1, 2], readings))


def test_the_likelihood_is_that_of_the_readings_over_e(kind):
    model = model_of(kind)
    frame = model.simulate(PARAMS, ovens(2, 4), seed=1).to_frame()
    unscaled = frame.assign(value=frame["value"] / frame["load"])
    expected = brute_force.log_likelihood(kind, PLAIN, unscaled) - np.log(frame["load"]).sum()
    assert model.log_likelihood(frame, PARAMS) == pytest.approx(expected, abs=1e-6)
    draws = {name: np.array([value]) for name, value in PARAMS.items()}
    assert model.prognosis(frame).log_likelihood(draws).sum() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("resolution", [None, 0.3])
def test_the_gradient_matches_differences(kind, resolution):
    model = model_of(kind, resolution=resolution)
    problem = model.problem(model.simulate(PARAMS, ovens(2, 4), seed=1))
    loss, z = Likelihood(problem), problem.space.locate(PARAMS) + 0.03
    differences = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-4 for step in 1e-4 * np.eye(len(z))]
    np.testing.assert_allclose(loss(z)[1], differences, rtol=2e-4, atol=2e-4)


def test_simulation_and_life_match_brute_force(kind):
    model, times = model_of(kind), np.array([1.0, 2.0, 3.0])
    rises = 4 * brute_force.rises(kind, PLAIN, times**0.8, 100_000, np.random.default_rng(0))[1]
    known, asked = model.at(PARAMS), {"threshold": 9, "stress": {"load": 4}}
    np.testing.assert_allclose(known.reliability(times, **asked)["estimate"], (rises < 9).mean(axis=0), atol=0.005)
    assert known.life((rises[:, 1] >= 9).mean(), **asked)["estimate"].item() == pytest.approx(2, rel=0.01)
    band = known.paths([2], stress={"load": 4})
    assert [band["lower"].item(), band["upper"].item()] == pytest.approx(np.quantile(rises[:, 1], [0.05, 0.95]), 0.02)
    frame = model.simulate(PARAMS, ovens(1000, 2), seed=0).to_frame().query("time == 2")
    sds = (frame["value"] / frame["load"]).groupby(frame["load"]).std()
    np.testing.assert_allclose(sds, rises[:, 1].std() / 4, rtol=0.12)


def test_a_unit_moves_to_another_stress(kind):
    unit = design(1, [1, 2], load=[4, 4]).assign(value=[6.0, 9.0])
    rates, chances, _ = brute_force.rate_given(kind, PLAIN, np.array([6, 3]) / 4, np.diff([0, 1, 2**0.8]))
    expected = chances @ brute_force.increment(kind, PLAIN, rates, 5**0.8 - 2**0.8).cdf((14 - 9) / 2)
    found = model_of(kind, exposure="age").at(PARAMS).survival(unit, [3], threshold=14, stress={"load": 2})
    assert found["estimate"].item() == pytest.approx(expected, abs=1e-6)


def test_it_finds_the_stress_effect_that_the_clock_misses(kind):
    model = model_of(kind)
    data = model.simulate(PARAMS | {"sigma": 0.15}, ovens(6, 16), seed=0)
    on_rate, on_clock = (each.fit_mle(data) for each in (model, model.replace(stress_scales="clock")))
    assert on_rate.params["alpha_load"] == pytest.approx(np.log(4), abs=0.3)
    assert on_clock.summary().loc["alpha_load", "upper"] < np.log(4)
    assert on_rate.aic < on_clock.aic - 10


def test_changing_stress_is_refused(kind):
    with pytest.raises(bd.InputError, match="needs a constant stress"):
        model_of(kind).at(PARAMS).life(0.1, threshold=9, stress=bd.Profile([1, 1], load=[1, 4], repeat=True))
    with pytest.raises(bd.InputError, match="needs a constant stress"):
        model_of(kind).simulate(PARAMS, design(2, [1, 2], load=[1, 4]))
