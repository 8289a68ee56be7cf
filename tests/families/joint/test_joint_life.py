import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdeg as bd
from tests.families.joint import plain
from tests.families.joint.plain import LIMITS, MODEL, PARAMS

P = [0.01, 0.1, 0.5, 0.9]


@pytest.mark.parametrize("switch", [None, 400])
def test_lives_and_causes_are_those_of_a_plain_simulation(switch):
    rng, times = np.random.default_rng(1), np.linspace(0, 4000, 401)
    heat = np.where(times <= (switch or np.inf), 60, 95)
    ends = plain.lives(PARAMS, plain.effects(PARAMS, 20_000, rng), times, heat, rng)
    asked = {"threshold": LIMITS, "stress": bd.Profile([switch, 1e5], temp_C=[60, 95]) if switch else {"temp_C": 60}}
    result, lives = MODEL.at(PARAMS), ends.min(axis=0)
    found = result.life(P, **asked)["estimate"].to_numpy()
    np.testing.assert_allclose((lives[:, None] <= found).mean(axis=0), P, atol=0.008, rtol=0)
    np.testing.assert_allclose(result.reliability(found, **asked)["estimate"], 1 - np.array(P), atol=1e-4)
    for by in (None, found[2]):
        causes, counted = result.causes(by, **asked), ends.argmin(axis=0)[lives <= (by or np.inf)]
        assert list(causes["cause"]) == ["wear", "leak", "sudden"]
        np.testing.assert_allclose(causes["estimate"], np.bincount(counted) / len(counted), atol=0.013)


@settings(max_examples=12)
@given(st.floats(-8, 8), st.floats(0.2, 60), st.floats(0, 3000))
def test_a_steady_path_gives_gompertz_lives_in_any_units(log_time, steepness, start):
    """The hazard is exp(−steepness) / scale at first, and gains a factor e in each scale."""
    scale, model = 10.0 ** (log_time / 2), bd.JointModel({"x": bd.CurveModel("y0 + k * t")}, sudden="exponential")
    params = {"x: y0": start, "x: k": 1 / scale, "x: sigma_eps": 1, "sudden: gamma_x": 1}
    found = model.at(params | {"sudden: mu": np.log(scale) + steepness + start}).life(P)["estimate"]
    np.testing.assert_allclose(found, scale * np.log1p(-np.log1p(-np.array(P)) * np.exp(steepness)), rtol=0.012)


def test_with_no_correlation_and_no_link_it_is_a_series_system():
    params, hot = (
        PARAMS | dict.fromkeys(("corr_wear_k_leak_k", "sudden: gamma_wear", "sudden: gamma_leak"), 0),
        {"temp_C": 80},
    )
    joint = MODEL.at(params | {"sudden: mu": 7.2})
    death = joint.model.sudden.at({"mu": 7.2, "sigma": 0.7, "alpha_temp_C": 0.3})
    system = bd.physics.series({k: bd.physics.Part(joint.part(k), threshold=6) for k in LIMITS} | {"sudden": death})
    found = joint.life([0.001, *P], threshold=LIMITS, stress=hot)["estimate"]
    np.testing.assert_allclose(found, system.life([0.001, *P], stress=hot)["estimate"], rtol=0.01)
    shares = system.weak_link(stress=hot)["probability"][[*LIMITS, "sudden"]]
    np.testing.assert_allclose(joint.causes(threshold=LIMITS, stress=hot)["estimate"], shares, atol=0.003)


def test_many_draws_have_the_same_lives_within_the_stated_error():
    model, asked = MODEL.at(PARAMS).model, {"threshold": LIMITS, "stress": {"temp_C": 70}}
    many = bd.Result(model, None, params=None, draws={name: np.full(600, value) for name, value in PARAMS.items()})
    errors = many.life_draws([0.1, 0.5], **asked)[0] / MODEL.at(PARAMS).life([0.1, 0.5], **asked)["estimate"] - 1
    assert abs(errors.mean("draw")).max() < 0.003
    assert errors.std("draw").max() < 3 * many.life([0.1, 0.5], **asked).attrs["numerical_error"] < 0.06


@pytest.mark.parametrize("unit", ["A", "D"])
def test_remaining_life_is_that_of_weighted_plain_units(unit):
    rows, rng = plain.awkward().query("unit == @unit"), np.random.default_rng(2)
    scores, age = plain.effects(PARAMS, 8000, rng), rows["time"].max()
    weights = np.exp(plain.log_density(PARAMS, scores, rows))
    scores, times = scores[:, rng.choice(8000, 20_000, p=weights / weights.sum())], np.linspace(0, 4 * age, 201)
    left = plain.lives(PARAMS, scores, times, rows["temp_C"].iloc[0], rng, since=50).min(axis=0) - age
    found = MODEL.at(PARAMS).remaining_life(plain.read(plain.awkward()).select(unit), threshold=LIMITS)
    ends = [found[key].item() for key in ("lower", "estimate", "upper")]
    np.testing.assert_allclose((left[:, None] <= ends).mean(axis=0), [0.05, 0.5, 0.95], atol=0.025)


def test_a_fleet_counts_no_dead_unit_and_one_characteristic_tells_of_the_other():
    data = plain.read(plain.awkward())
    result = bd.Result(MODEL.resolve(data), data, params=PARAMS)
    fleet = result.fleet(period=100, threshold=LIMITS)
    assert fleet.table.loc[["B", "C", "E"], ["already_failed", "fails_in_period"]].to_numpy().tolist() == [[1, 0]] * 3
    assert fleet.table.loc["A", ["last_wear", "last_leak"]].tolist() == [4.1, 3.2]
    slow, fast = (
        result.remaining_life(pd.DataFrame({"time": [200.0], "wear": wear, "temp_C": 60}), threshold={"leak": 2})
        for wear in (0.7, 2.5)
    )
    assert fast["estimate"] < 0.7 * slow["estimate"]
