import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesdeg as bd
from bayesdeg.families.monotone.process import RateLaw
from tests.examples import three
from tests.families.monotone import brute_force
from tests.families.monotone.brute_force import KINDS, design, parameters

kinds = pytest.mark.parametrize("kind", KINDS)
LOAD = {"load": {"law": "power", "ref": [1, 3]}}


def point(kind, sigma_a, settings=(), **others):
    rate, params = parameters(sigma_a, **others)
    return bd.from_spec({"kind": kind, "rate": rate, **dict(settings)}).at(params), params


@kinds
@pytest.mark.parametrize(("sigma_a", "sigma"), [(None, 0.6), (0.3, 0.6), (1.5, 3.0), (0.5, 0.02)])
def test_reliability_under_a_profile_matches_simulated_paths(kind, sigma_a, sigma):
    settings = {"stress": LOAD, "exposure": "age", "direction": "down", "initial": 30}
    result, params = point(kind, sigma_a, settings, sigma=sigma, alpha_load=np.log(3))
    times = np.arange(1.0, 13.0)
    doses = np.cumsum(np.diff(times**0.8, prepend=0) * np.resize([1, 1, 3], 12))
    survived = brute_force.rises(kind, params, doses, 200_000, np.random.default_rng(1))[1] < 9
    asked = {"threshold": 21, "stress": bd.Profile(duration=[2, 1], load=[1, 3], repeat=True)}
    np.testing.assert_allclose(result.reliability(times, **asked)["estimate"], survived.mean(axis=0), atol=0.003)
    p = np.array([1e-6, 0.1, 0.5, 0.999])
    lives = result.life(p, **asked)["estimate"]
    np.testing.assert_allclose(1 - result.reliability(lives, **asked)["estimate"], p, rtol=1e-6)


@kinds
@pytest.mark.parametrize(("sigma_a", "sigma"), [(None, 0.6), (0.02, 0.6), (0.2, 0.1), (0.3, 2.0), (3.0, 1.0)])
def test_small_chances_of_failure_keep_their_digits(kind, sigma_a, sigma):
    result, params = point(kind, sigma_a, sigma=sigma, beta=1.0)
    times, (rates, log_weights) = np.array([0.3, 2, 6, 11, 30]), brute_force.rate_grid(kind, params)
    with np.errstate(all="ignore"):
        expected = np.exp(log_weights) @ brute_force.increment(kind, params, rates, times).sf(15)
    draws = {name: np.array([value]) for name, value in params.items()}
    failed = result.model.lifetime(draws, 15, None, None).failure(draws, times)[0][0]
    np.testing.assert_allclose(failed, expected, rtol=1e-5, atol=1e-60)


@kinds
def test_a_nearly_smooth_path_does_not_overflow(kind):
    result, _ = point(kind, None, sigma=1e-3, beta=1.0)  # the textbook's factor is exp(2.6e7)
    scores = np.array([-5.0, 0.0, 3.0])
    times = np.r_[0, (10 + scores * 1e-3 * np.sqrt(10 / 1.3)) / 1.3, 1e300]
    reliability = result.reliability(times, threshold=10)["estimate"]
    np.testing.assert_allclose(1 - reliability, np.r_[0, special.ndtr(scores), 1], rtol=0.02)


def test_the_inverse_gaussian_density_and_hazard_match_their_closed_form():
    result, times = point("inverse_gaussian", None, beta=1.0)[0], np.array([5.0, 7.5, 10.0])
    k, scaled = (1.3 / 0.6) ** 2, 10 * 1.3 / 0.6**2
    near, far = (k * times - scaled) / np.sqrt(scaled), (k * times + scaled) / np.sqrt(scaled)
    mirrored = np.exp(2 * k * times) * special.ndtr(-far)
    density = 2 * k * (stats.norm.pdf(near) / np.sqrt(scaled) - mirrored)
    np.testing.assert_allclose(result.density(times, threshold=10)["estimate"], density, rtol=1e-3)
    hazard = density / (special.ndtr(-near) + mirrored)
    np.testing.assert_allclose(result.hazard(times, threshold=10)["estimate"], hazard, rtol=1e-3)


@kinds
def test_a_new_unit_starts_as_one_of_the_tested_did(kind):
    starts, times = [1.0, 1.0, 2.5, 7.0], [0, 2, 5, 9]
    each = [point(kind, 0.3, {"initial": start})[0].reliability(times, threshold=6)["estimate"] for start in starts[:3]]
    result = point(kind, 0.3, {"starts": starts})[0]
    np.testing.assert_allclose(result.reliability(times, threshold=6)["estimate"], np.sum(each, axis=0) / 4)
    lives = result.life([0.2, 0.5], threshold=6)["estimate"].to_numpy()
    assert lives[0] == 0
    assert result.reliability(lives[1], threshold=6)["estimate"].item() == pytest.approx(0.5)


@kinds
@pytest.mark.parametrize("sigma_a", [None, 0.6])
def test_the_band_is_skewed_as_the_paths_are(kind, sigma_a):
    result, params = point(kind, sigma_a, {"initial": 5}, sigma=1.2)
    times = np.array([0, 0.3, 2, 20])
    mean, lower, upper = three(result.paths(times))
    np.testing.assert_allclose(mean, 5 + 1.3 * times**0.8, rtol=1e-6)
    assert lower[0] == upper[0] == 5
    assert (lower[1:] > 5).all()
    levels = 5 + brute_force.rises(kind, params, times[1:] ** 0.8, 100_000, np.random.default_rng(1))[1]
    np.testing.assert_allclose((levels < lower[1:]).mean(axis=0), 0.05, atol=0.004)
    np.testing.assert_allclose((levels > upper[1:]).mean(axis=0), 0.05, atol=0.004)


@pytest.mark.parametrize(("power", "rising", "falling"), [(-0.5, 0.01, 0.01), (7, 30, 2), (-3, 0, 2), (2, 900, 900)])
def test_rates_are_drawn_from_their_law(power, rising, falling):
    drawn = RateLaw.of(np.full(20_000, 2.0), power, rising, falling).draw(np.random.default_rng(1)) / 2
    law = (
        stats.geninvgauss(power, 2 * np.sqrt(rising * falling), scale=np.sqrt(falling / rising))
        if rising
        else stats.invgamma(-power, scale=falling)
    )
    p = np.array([0.01, 0.2, 0.5, 0.8, 0.99])
    assert (np.abs(law.cdf(np.quantile(drawn, p)) - p) < 3.5 * np.sqrt(p * (1 - p) / len(drawn))).all()


@kinds
@pytest.mark.parametrize("sigma_a", [None, 0.5])
def test_remaining_life_and_forecast_match_conditional_simulation(kind, sigma_a):
    settings = {"stress": LOAD, "direction": "down", "initial": 30}
    result, params = point(kind, sigma_a, settings, beta=0.5, alpha_load=np.log(3))
    unit = pd.DataFrame({"unit": "A", "time": [1, 4, 9], "value": [28.0, 26.5, 24.0], "load": 1.0})
    rng, ahead = np.random.default_rng(1), np.array([0.5, 1, 2, 4])
    rates, chances, value = brute_force.rate_given(kind, params, np.array([2, 1.5, 2.5]), np.ones(3))
    gained = np.diff(np.sqrt(9 + 9 * ahead), prepend=3)  # by equivalent time, at three times the rate
    steps = brute_force.increment(kind, params, rng.choice(rates, (300_000, 1), p=chances), gained)
    levels, asked = 24 - steps.rvs(random_state=rng).cumsum(axis=1), {"stress": {"load": 3}}

    survival = result.survival(unit, ahead, threshold=21, **asked)["estimate"]
    np.testing.assert_allclose(survival, (levels > 21).mean(axis=0), atol=0.003)
    median = result.remaining_life(unit, threshold=21, **asked)["estimate"].item()
    assert result.survival(unit, median, threshold=21, **asked)["estimate"].item() == pytest.approx(0.5, abs=1e-3)
    for level, p in zip(three(result.forecast(unit, ahead, **asked)), (0.5, 0.05, 0.95), strict=True):
        np.testing.assert_allclose((levels < level).mean(axis=0), p, atol=0.01)
    draws = {name: np.array([number]) for name, number in params.items()}
    assert result.model.prognosis(unit).log_likelihood(draws).item() == pytest.approx(value)
    assert three(result.remaining_life(unit, threshold=24)).tolist() == [0, 0, 0]


@kinds
@pytest.mark.parametrize("sigma_a", [None, 0.5])
def test_a_rounded_unit_goes_on_as_simulated_ones_with_its_readings(kind, sigma_a):
    result, params = point(kind, sigma_a, {"resolution": 2.0}, beta=1.0, sigma=0.9)
    times, values, ahead = np.array([1.0, 1.5, 3.0]), [2.0, 2.0, 4.0], np.array([0, 1.0, 3.0, 5.0])
    levels = brute_force.rises(kind, params, np.r_[times, 3 + ahead[1:]], 600_000, np.random.default_rng(1))[1]
    alike = levels[(2 * np.round(levels[:, :3] / 2) == values).all(axis=1), 2:]
    for threshold in (4.3, 8.0):  # the first cuts the last reading's bin
        survival = result.survival(design(1, times).assign(value=values), ahead, threshold=threshold)["estimate"]
        np.testing.assert_allclose(survival, (alike < threshold).mean(axis=0), atol=0.007)


@kinds
@pytest.mark.parametrize("resolution", [None, 1.0])
@pytest.mark.parametrize("sigma_a", [None, 0.6])
def test_residuals_are_independent_normal_scores(kind, sigma_a, resolution):
    result, params = point(kind, sigma_a, {"resolution": resolution, "direction": "down"}, sigma=0.9)
    data = result.model.simulate(params, design(200, [0, 1, 2, 4, 7]), seed=1)
    table = result.model.prognosis(data).residuals(params).pivot(index="unit", columns="time", values="residual")
    assert stats.kstest(table.to_numpy().ravel(), "norm").pvalue > 0.01
    assert table.sum(axis=1).std() == pytest.approx(2, rel=0.15)
    assert np.corrcoef(table[1], data.to_frame().query("time == 1").set_index("unit")["value"][table.index])[0, 1] > 0.7
