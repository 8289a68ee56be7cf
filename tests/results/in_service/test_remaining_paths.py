"""Remaining life at known parameters, against brute-force conditional simulation and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from tests.examples import LINE, LINE_PARAMS, OVEN, design, three
from tests.families.phases.examples import SETTLING, SETTLING_PARAMS, THREE, THREE_PARAMS, only, settling_data
from tests.results.in_service.brute_force import path_futures, phase_futures

PARAMS = {
    **{"mu_y0": 20.0, "sigma_y0": 0.5, "rho": 0.7, "mu_a": 0.3, "sigma_a": 0.08, "alpha_temp_C": 1.2},
    **{"beta": 0.8, "sigma": 0.3, "H": 0.8, "sigma_eps": 0.4},
}
NOISY = {"initial": "random", "measurement_error": True}
SEASONS = bd.Profile(duration=[3, 1], temp_C=[40, 120], repeat=True)
# The model, its own parameters, the future stress, and how far the threshold lies beyond the last reading.
CASES = {
    "plain": ({}, {}, None, 3),
    "falling": (NOISY | {"direction": "down"}, {}, {"temp_C": 60}, 3),
    "nearly failed": (NOISY, {}, None, 1.1),
    "dose clock": (NOISY | {"noise_clock": "dose"}, {"beta": 1.2}, SEASONS, 9),
    "by age": ({"exposure": "age", "rate": "fixed"}, {"beta": 0.6}, SEASONS, 1.5),
    "exponential": ({"time_scale": "exponential"}, {"beta": 0.1}, {"temp_C": 40}, 6),
    "log": ({"time_scale": "log"}, {"beta": 0.5, "mu_a": 1.0}, bd.Profile([4, 900], temp_C=[40, 120]), 2),
    "no noise": (NOISY | {"noise": "none"}, {}, None, 2),
    "correlated": (NOISY | {"correlated": True, "direction": "down"}, {"sigma_y0": 2.0}, None, 3),
    "lognormal": (NOISY | {"rate": "lognormal", "correlated": True}, {"sigma_a": 0.4}, SEASONS, 3),
    "lognormal, quiet": ({"rate": "lognormal", "noise": "fractional"}, {"sigma_a": 0.3, "sigma": 0.05}, None, 3),
    "logged": ({"transform": "log", "direction": "down"}, {"mu_a": 0.03, "sigma_a": 0.01, "sigma": 0.03}, None, 3),
    "long memory": ({"noise": "fractional"}, {}, None, 4),
    "short memory": (NOISY | {"noise": "fractional", "direction": "down"}, {"H": 0.15}, SEASONS, 3),
    "memory, nearly failed": (NOISY | {"noise": "fractional"}, {"H": 0.3}, None, 0.3),
    "memory on the dose": ({"noise": "fractional", "noise_clock": "dose"}, {"H": 0.3}, SEASONS, 3),
}


def case(settings, own):
    model = bd.PathModel(**{"initial": 20.0, "direction": "up", "stress": OVEN} | settings)
    return model, only(model, PARAMS | own)


def stepped(units=1):
    plan = design(units, [1, 2, 4, 6, 7, 10])
    return plan.assign(temp_C=np.where(plan["time"] <= 4, 60.0, 100.0))


def temperature_under(stress):
    def at(time):
        if time < 10 or stress is None:
            return 60.0 if time < 4 else 100.0
        if isinstance(stress, dict):
            return stress["temp_C"]
        steps = stress.to_frame()
        return steps["temp_C"][np.searchsorted(steps["duration"].cumsum(), (time - 10) % stress.length)]

    return at


def assert_quantiles(found, sample, slack, horizon=np.inf):
    """The median and the 90% interval cut the sample as they should. It may have ties, and ends at `horizon`."""
    for value, p in zip(found, (0.5, 0.05, 0.95), strict=True):
        room, value = slack * np.sqrt(4 * p * (1 - p)), value if value < horizon else np.inf
        assert np.mean(sample < value - 1e-9) - room <= p <= np.mean(sample <= value + 1e-9) + room


def assert_like(result, readings, question, lives, latent, grid, slack):
    last = readings["time"].max()
    left = np.maximum(lives - last, 0.0)
    life = result.remaining_life(readings, **question)
    assert_quantiles(three(life), left, slack, grid[-1] - last)
    assert life.attrs["already_failed"] == pytest.approx(np.mean(left == 0), abs=slack)
    places = np.searchsorted(grid, last + np.array([0, 2, 5, 12]))
    ahead = grid[places] - last
    survival = result.survival(readings, ahead, **question)["estimate"]
    np.testing.assert_allclose(survival, np.mean(left[:, None] > ahead + 1e-9, axis=0), atol=slack)
    band = three(result.forecast(readings, ahead[1:], stress=question.get("stress"), measurement_error=False))
    for found, place in zip(band.T, places[1:], strict=True):
        assert_quantiles(found, latent[:, place], slack)
    return life


@pytest.mark.parametrize("name", CASES)
def test_a_path_goes_on_as_conditional_simulation_has_it(name):
    settings, own, stress, gap = CASES[name]
    model, params = case(settings, own)
    readings = model.simulate(params, stepped(), seed=3).to_frame()
    threshold = readings["value"].iloc[-1] + model.sign * gap
    grid = np.arange(0, 90, 0.5) if model.noise == "fractional" else np.r_[np.arange(0, 30, 0.25), 30:90]
    lives, latent = path_futures(model, params, readings, grid, threshold, temperature_under(stress))
    question = {"threshold": threshold, "stress": stress, "step": 0.5}
    life = assert_like(model.at(params), readings, question, lives, latent, grid, slack=0.017)
    assert (0.1 < life.attrs["already_failed"] < 0.9) == ("nearly failed" in name)


@pytest.mark.parametrize("hurst", [0.2, 0.7])
def test_looks_that_are_too_many_to_simulate_are_thinned_within_the_stated_error(hurst):
    model, params = case({"noise": "fractional", "time_scale": "linear", "stress": {}}, {"H": hurst})
    readings = model.simulate(params, design(1, [2, 4, 6]), seed=1).to_frame()
    grid, threshold = np.r_[0, 2, 4, 6 + 0.0125 * np.arange(1200)], readings["value"].iloc[-1] + 2.5
    lives, _ = path_futures(model, params, readings, grid, threshold, paths=6000)
    ahead = np.quantile(lives, [0.1, 0.3, 0.6], method="lower") - 6
    survival = model.at(params).survival(readings, ahead, threshold=threshold, step=0.0125)
    assert survival.attrs["numerical_error"] < 0.02
    np.testing.assert_allclose(survival["estimate"], [0.9, 0.7, 0.4], atol=0.015 + survival.attrs["numerical_error"])


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_the_models_and_residuals_are_standard_normal(name):
    """They are if the readings' density is theirs times the Jacobian, and each depends on no later reading."""
    model, params = case(*CASES[name][:2])
    readings = model.simulate(params, stepped(), seed=1).to_frame()
    exact = model.log_likelihood(readings, params)
    draws = {key: np.array([value]) for key, value in params.items()}
    assert model.prognosis(readings).log_likelihood(draws)[0, 0] == pytest.approx(exact, abs=1e-6)
    nudges = np.r_[np.zeros((1, 6)), 1e-6 * np.eye(6)]
    nudged = pd.concat(readings.assign(unit=i, value=readings["value"] + nudge) for i, nudge in enumerate(nudges))
    white = model.prognosis(nudged).residuals(params)["residual"].to_numpy().reshape(7, 6)
    slopes = (white[1:] - white[0]) / 1e-6
    np.testing.assert_allclose(np.tril(slopes, -1), 0, atol=1e-6)
    assert np.sum(stats.norm.logpdf(white[0]) + np.log(np.diag(slopes))) == pytest.approx(exact, abs=1e-3)


def test_residuals_of_phases_are_standard_normal():
    data = settling_data(units=60)
    prognosis, draws = SETTLING.prognosis(data), {key: np.array([value]) for key, value in SETTLING_PARAMS.items()}
    assert stats.kstest(prognosis.residuals(SETTLING_PARAMS)["residual"], "norm").pvalue > 0.01
    assert prognosis.log_likelihood(draws).sum() == pytest.approx(
        SETTLING.log_likelihood(data, SETTLING_PARAMS), abs=0.01
    )


def test_a_high_reading_has_a_positive_residual_whichever_way_paths_go():
    readings = pd.DataFrame({"unit": "A", "time": [4.0], "value": [3.0]})
    for direction, mean in (("up", 2.0), ("down", -2.0)):
        residuals = bd.PathModel(**LINE, direction=direction).prognosis(readings).residuals(LINE_PARAMS)
        assert residuals["residual"][0] == pytest.approx((3 - mean) / np.hypot(0.1 * 4, 0.4 * 2))


@pytest.mark.parametrize("unit_of_time", [1e-6, 1.0, 3e7])
def test_a_wiener_process_has_an_inverse_gaussian_life_left(unit_of_time):
    result = bd.PathModel(**LINE, rate="fixed").at({"mu_a": 0.5 / unit_of_time, "sigma": 0.4 / unit_of_time**0.5})
    for last_time, value in ((4.0, 2.0), (0.0, 0.0)):
        life = result.remaining_life(pd.DataFrame({"time": [last_time * unit_of_time], "value": [value]}), threshold=6)
        shape = ((6 - value) / 0.4) ** 2
        exact = stats.invgauss((6 - value) / 0.5 / shape, scale=shape).ppf([0.5, 0.05, 0.95]) * unit_of_time
        assert life.attrs["numerical_error"] < 0.004
        np.testing.assert_allclose(three(life), exact, rtol=3 * life.attrs["numerical_error"])


def test_the_chances_of_having_failed_and_of_never_failing_are_exact():
    result = bd.from_spec(LINE).at({"mu_a": 0.1, "sigma_a": 0.3, "sigma": 0.4})
    readings = pd.DataFrame({"time": [4.0, 8.0], "value": [1.2, 0.7]})
    life = result.remaining_life(readings, threshold=1.5)
    stayed = np.prod(1 - np.exp(-2 * np.array([1.5 * 0.3, 0.3 * 0.8]) / (0.4**2 * 4)))
    precision = 1 / 0.3**2 + 8 / 0.4**2
    rate = stats.norm((0.1 / 0.3**2 + 0.7 / 0.4**2) / precision, precision**-0.5)
    escapes = rate.expect(lambda a: -np.expm1(2 * a * 0.8 / 0.4**2), ub=0)
    assert life.attrs["already_failed"] == pytest.approx(1 - stayed, abs=0.005)
    assert life.attrs["never_fails"] == pytest.approx(stayed * escapes, abs=0.002)
    assert life["estimate"] == 0
    assert "survived=True" in life.attrs["note"]
    working = result.remaining_life(readings, threshold=1.5, survived=True)
    assert working.attrs["never_fails"] == pytest.approx(escapes, abs=0.004)
    assert 0 < working["lower"] < working["estimate"] < working["upper"] == np.inf
    assert "never reaching" in working.attrs["note"]


@pytest.mark.parametrize(
    ("planned", "times", "threshold"),
    [((), [1, 2], 22), ((), [2, 4, 7], 20), ((2.5,), [3, 6], 10.3), ((2.5,), [1], 14)],
)
def test_phases_go_on_as_conditional_simulation_has_it(planned, times, threshold):
    model = THREE.replace(change_times=planned)
    params = only(model, THREE_PARAMS | {"sigma_eps": 0.8})
    readings = pd.DataFrame({"time": times, "value": np.interp(times, [1, 2, 4, 7], [5.2, 6.5, 8.6, 10])})
    grid = np.r_[np.arange(0, times[-1], 0.5), np.arange(times[-1], 25, 0.25)]
    lives, latent, changes = phase_futures(model, params, readings, grid, threshold)
    life = assert_like(model.at(params), readings, {"threshold": threshold}, lives, latent, grid, slack=0.028)
    phases = np.sum(changes <= times[-1], axis=1)
    np.testing.assert_allclose(life.attrs["phase_probabilities"], np.bincount(phases, minlength=3) / 12_000, atol=0.025)
    began = np.c_[0 * phases, changes][phases == life.attrs["phase"] - 1, life.attrs["phase"] - 1]
    assert life.attrs["time_in_phase"] == pytest.approx(times[-1] - np.median(began), abs=0.08)


def test_a_unit_read_only_at_the_start_has_the_life_of_a_new_one():
    new = pd.DataFrame({"time": [0.0], "value": [0.0]})
    mirrored = SETTLING.replace(direction="down").at(SETTLING_PARAMS), -250
    fractional = bd.PathModel(noise="fractional", initial=0, step=0.05).at(LINE_PARAMS | {"beta": 1.3, "H": 0.3}), 9
    for result, threshold in (mirrored, fractional):
        expected = result.life([0.5, 0.05, 0.95], threshold=threshold)["estimate"]
        np.testing.assert_allclose(three(result.remaining_life(new, threshold=threshold)), expected, rtol=0.015)


def test_without_noise_one_reading_settles_the_life_left():
    result = bd.from_spec(LINE).at({"mu_a": 0.5, "sigma_a": 0.1, "sigma": 0.0})
    life = result.remaining_life(pd.DataFrame({"time": [4.0], "value": [2.4]}), threshold=6)
    np.testing.assert_allclose(three(life), 6, rtol=1e-3)
