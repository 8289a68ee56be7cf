import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from tests import reference
from tests.examples import OVEN, SEAL, SEAL_PARAMS, seal_data, three

pytestmark = pytest.mark.filterwarnings("ignore:On the exponential")
RULES = ["equivalent_time", "age"]


def along(grid, duration, **stress):
    """The stress over the interval that ends at each time of `grid`, in a repeating profile."""
    step = np.searchsorted(np.cumsum(duration), (grid - 1e-9) % np.sum(duration))
    return {column: np.array(values)[step] for column, values in stress.items()}


@pytest.mark.parametrize("exposure", RULES)
@pytest.mark.parametrize(("scale", "beta"), [("power", 0.6), ("power", 1.8), ("exponential", 1e-4), ("log", 0.01)])
def test_the_dose_equals_plain_stepping_far_into_a_repeating_profile(exposure, scale, beta):
    spec = {"time_scale": scale, "initial": 0, "rate": "fixed", "exposure": exposure, "stress": OVEN}
    params, steps = {"mu_a": 1, "alpha_temp_C": 1.5, "beta": beta, "sigma": 1}, {"duration": [2, 1], "temp_C": [30, 90]}
    grid = np.arange(1.0, 30_000)
    expected = reference.doses(spec, params, grid, along(grid, **steps))
    found = bd.from_spec(spec).at(params).paths(grid, stress=bd.Profile(**steps, repeat=True))["estimate"]
    np.testing.assert_allclose(found[:3000], expected[:3000], rtol=1e-9)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("exposure", RULES)
@pytest.mark.parametrize("noise", [{}, {"noise_clock": "dose"}, {"noise": "fractional", "step": 100}])
def test_equal_steps_equal_constant_stress(exposure, noise):
    result = bd.from_spec(SEAL | noise | {"exposure": exposure}).at(
        SEAL_PARAMS | ({"H": 0.4} if "step" in noise else {})
    )
    times = [2000, 5000, 9000]
    constant = three(result.reliability(times, threshold=88, stress={"temp_C": 45}))
    for wobble, tolerance in ((0, 1e-5), (1e-9, 2e-3)):  # the second is not merged, and takes the stepped route
        profile = bd.Profile([700] * 14, temp_C=45 + wobble * (np.arange(14) % 2))
        np.testing.assert_allclose(
            three(result.reliability(times, threshold=88, stress=profile)), constant, atol=tolerance
        )


@pytest.mark.parametrize(
    ("exposure", "period", "sigma", "sigma_a"),
    [
        ("age", 0.5, 0.3, 0.1),
        ("equivalent_time", 0.5, 0.02, 0.3),
        ("equivalent_time", 0.04, 0.5, 0),
        ("age", 0.1, 0.1, 0.2),
    ],
)
def test_reliability_under_a_profile_equals_simulation(exposure, period, sigma, sigma_a):
    spec = {"time_scale": "power", "initial": 0, "exposure": exposure, "stress": OVEN}
    steps, grid = {"duration": [0.75 * period, 0.25 * period], "temp_C": [20, 120]}, np.arange(1, 401) / 200
    params = {"mu_a": 0.15, "sigma_a": 0.15 * sigma_a, "alpha_temp_C": 3, "beta": 0.8, "sigma": sigma}
    expected = reference.simulated_reliability(spec, params, 1, grid, along(grid, **steps), paths=200_000)
    found = bd.from_spec(spec).at(params).reliability(grid, threshold=1, stress=bd.Profile(**steps, repeat=True))
    assert expected[-1] < 0.25
    np.testing.assert_allclose(found["estimate"], expected, atol=0.004)


def test_ten_years_of_hourly_log(tmp_path):
    hours = np.arange(87_601)
    temperature = np.round(35 + 10 * np.sin(2 * np.pi * hours / 8760) + 8 * np.sin(2 * np.pi * hours / 24), 1)
    stamps = pd.Timestamp("2015-01-01") + pd.to_timedelta(hours, unit="h")
    pd.DataFrame({"timestamp": stamps, "temp_C": temperature}).to_csv(tmp_path / "log.csv", index=False)
    profile = bd.Profile.from_csv(tmp_path / "log.csv")
    assert profile.length == pytest.approx(87_600)
    spec, params = (
        SEAL | {"noise": "none", "initial": 100},
        {"mu_a": 0.02, "sigma_a": 0.004, "alpha_temp_C": 2.2, "beta": 0.7},
    )
    dose = np.sum(reference.rates(spec, params, {"temp_C": temperature[1:]}, 87_600) ** (1 / 0.7)) ** 0.7
    quiet = bd.from_spec(spec).at(params | {"sigma_eps": 1})
    assert quiet.life(0.5, threshold=100.001 - 0.02 * dose, stress=profile)["estimate"] == pytest.approx(
        87_600, rel=1e-3
    )
    noisy = bd.from_spec(spec | {"noise": "brownian"}).at(params | {"sigma_eps": 1, "sigma": 1e-4})
    assert noisy.reliability(87_600, threshold=100 - 0.02 * dose, stress=profile)["estimate"] == pytest.approx(
        0.5, abs=1e-3
    )


def test_the_end_of_a_profile_is_an_error_to_pass():
    result, short = bd.from_spec(SEAL).at(SEAL_PARAMS), bd.Profile([100, 100], temp_C=[40, 60])
    for ask in (
        lambda: result.reliability([201], threshold=88, stress=short),
        lambda: result.paths([201], stress=short),
        lambda: result.life(0.1, threshold=88, stress=short),
    ):
        with pytest.raises(bd.InputError, match="end of the profile, 200"):
            ask()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration": [1, 0], "temp_C": [1, 2]}, "Step 2 .* must be positive"),
        ({"duration": [1, 1], "temp_C": [1, np.nan]}, "Step 2 .* temp_C = nan"),
        ({"duration": [1, 1], "temp_C": [1]}, "2 durations but 1 values"),
        ({"duration": [1], "temp_C": [{}]}, "list of numbers"),
    ],
)
def test_a_wrong_profile_is_named(arguments, message):
    with pytest.raises(bd.InputError, match=message):
        bd.Profile(**arguments)


def test_storage_plans_give_the_time_that_the_reliability_holds():
    fit = bd.from_spec(SEAL | {"noise_clock": "dose"}).fit_mle(seal_data())
    plans = {
        "cool": {"temp_C": 25},
        "hot summers": bd.Profile([600, 200], True, temp_C=[25, 60]),
        "trip": bd.Profile([5], temp_C=30),
    }
    comparison = bd.compare_storage(fit, plans, threshold=88, reliability=0.95, level=0.8)
    for name in ("cool", "hot summers"):
        row = comparison.table.loc[name]
        curve = fit.reliability(
            [row["estimate"], row["lower"]], threshold=88, stress=plans[name], level=0.8, side="lower"
        )
        assert [curve["estimate"][0], curve["lower"][1]] == pytest.approx([0.95, 0.95], abs=1e-3)
    assert comparison.table.loc["trip"].tolist() == [5, 5, "still holds when the plan ends"]
    assert len(comparison.plot().get_legend_handles_labels()[0]) == 3


def test_quiet_paths_that_fail_in_a_short_hot_season():
    spec = {"time_scale": "power", "initial": "random", "rate": "fixed", "stress": OVEN}
    params = {"mu_y0": 0, "sigma_y0": 0.1, "mu_a": 0.02, "alpha_temp_C": 4.75, "beta": 0.56, "sigma": 0.04}
    steps, grid = {"duration": [0.5, 0.1, 0.4], "temp_C": [20, 120, 20]}, np.arange(1, 401) / 100
    expected = reference.simulated_reliability(spec, params, 1, grid, along(grid, **steps), paths=300_000)
    found = bd.from_spec(spec).at(params).reliability(grid, threshold=1, stress=bd.Profile(**steps, repeat=True))
    assert expected[80] - expected[280] > 0.7
    np.testing.assert_allclose(found["estimate"], expected, atol=0.003)
