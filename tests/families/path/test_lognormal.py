"""Lognormal rates, and rates correlated with the start."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import special, stats

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from tests import reference
from tests.examples import LINE, LINE_PARAMS, OVEN, SEAL, SEAL_PARAMS, design, line_data, seal_data, three
from tests.families.path.test_path_likelihood import problems

SKEWED_LINE = LINE | {"rate": "lognormal"}
LEANING = {"time_scale": "power", "initial": "random", "correlated": True, "measurement_error": True}
LEANING_PARAMS = {"mu_y0": 0, "sigma_y0": 0.3, "mu_a": 1, "sigma_a": 0.6, "rho": -0.7, "beta": 0.8}
LEANING_PARAMS |= {"sigma": 0.2, "sigma_eps": 0.2}
RATES = ["normal", "lognormal"]


def assert_gradient(problem, params, tolerance=1e-4):
    likelihood, z = Likelihood(problem), problem.space.locate(params)
    differences = [(likelihood(z + step)[0] - likelihood(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(z))]
    np.testing.assert_allclose(likelihood(z)[1], differences, rtol=1e-4, atol=tolerance)


@pytest.mark.filterwarnings("ignore::bayesdeg.DataWarning")
@settings(max_examples=30)
@given(problems(rates=["lognormal", "correlated normal", "correlated lognormal"]))
def test_likelihood_equals_quadrature_and_its_gradient_differences(problem):
    spec, model, params, frame = problem
    compiled = model.problem(frame)
    found = compiled.evaluate(compiled.theta(params), compiled.y, compiled.weights)[0]
    np.testing.assert_allclose(found, reference.quadrature_log_likelihoods(spec, params, frame, 1501), atol=1e-7)
    draws = {name: np.array([value]) for name, value in params.items()}
    np.testing.assert_allclose(compiled.model.prognosis(frame).log_likelihood(draws)[0], found, atol=1e-4)
    assert_gradient(compiled.resampled(weights=np.arange(len(compiled.units)) % 3 * 1.0), params)


@pytest.mark.parametrize("sigma", [1e-6, 0.02, 0.4, 30])
@pytest.mark.parametrize("variation", [1e-5, 0.2, 3])
def test_rates_that_are_pinned_vague_far_out_or_negative(sigma, variation):
    rng, params = np.random.default_rng(0), {"mu_a": 0.5, "sigma_a": 0.5 * variation, "sigma": sigma}
    # Slopes up to 8 noise sds either side of the law's own, and one 6 sds out under each, where there are two modes.
    own = reference.rate_of(SKEWED_LINE, params, np.array([-5, -1, 0, 2, 6]))
    slopes = np.r_[np.add.outer(own, sigma * np.array([-4, -0.5, 0, 1, 3, 4])).ravel()]
    frame = design(len(slopes), [1, 2, 3, 4])
    frame["value"] = (slopes[:, None] + sigma * 0.3 * rng.normal(size=(len(slopes), 4))).cumsum(axis=1).ravel()
    problem = bd.from_spec(SKEWED_LINE | {"direction": "up"}).problem(frame)
    found = problem.evaluate(problem.theta(params), problem.y, problem.weights)[0]
    np.testing.assert_allclose(found, reference.quadrature_log_likelihoods(SKEWED_LINE, params, frame, 2001), atol=1e-6)
    if sigma > 1e-3:
        assert_gradient(problem, params, tolerance=1e-3)


def test_one_reading_that_a_high_start_or_a_high_rate_could_explain():
    spec = {"time_scale": "linear", "initial": "random", "rate": "lognormal", "correlated": True, "direction": "up"}
    params = {"mu_y0": 0, "sigma_y0": 1, "mu_a": 1, "sigma_a": 1.5, "rho": -0.998, "sigma": 0.01}
    frame = design(6, [1]).assign(value=[0.5, 1, 1.5, 2, 3, 5])
    problem = bd.from_spec(spec).problem(frame)
    found = problem.evaluate(problem.theta(params), problem.y, problem.weights)[0]
    np.testing.assert_allclose(found, reference.quadrature_log_likelihoods(spec, params, frame), atol=1e-6)


def test_with_no_spread_a_lognormal_rate_is_a_fixed_one():
    params, data = LINE_PARAMS | {"sigma_a": 0}, line_data()
    skewed, plain = bd.from_spec(SKEWED_LINE), bd.from_spec(LINE)
    assert skewed.log_likelihood(data, params) == pytest.approx(plain.log_likelihood(data, params), abs=1e-8)
    assert skewed.at(params).life(0.1, threshold=9).equals(plain.at(params).life(0.1, threshold=9))


@pytest.mark.parametrize("rate", RATES)
def test_unit_effects_follow_the_conditional_by_quadrature(rate):
    spec, count = LEANING | {"rate": rate, "direction": "down"}, 10_000
    frame = design(3, [0.3, 1]).assign(value=[-0.2, -1.0, 0.4, 0.6, -1.5, -3.0])
    problem = bd.from_spec(spec).problem(frame)
    theta = problem.theta(LEANING_PARAMS)
    drawn, moments = (
        problem.unit_draws(np.tile(theta, (count, 1)), np.random.default_rng(0)),
        problem.unit_effects(theta),
    )
    z, rest_var = np.linspace(-8, 8, 8001), 0.3**2 * (1 - 0.7**2)
    for index, (_, rows) in enumerate(frame.groupby("unit")):
        weights = special.softmax(reference.joint_density(spec, LEANING_PARAMS, rows, z))
        means, covariance = reference.given_score(spec, LEANING_PARAMS, rows, z)
        gain = rest_var * np.linalg.solve(covariance, np.ones(2))
        both = np.array(
            [-0.7 * 0.3 * z + (rows["value"].to_numpy() - means) @ gain, reference.rate_of(spec, LEANING_PARAMS, z)]
        )
        spread = np.cov(both, aweights=weights, ddof=0) + np.diag([rest_var * (1 - gain.sum()), 0])
        centre, slope = both @ weights, spread[0, 1] / spread[1, 1]
        expected = [centre[1], spread[1, 1], centre[0], slope, spread[0, 0] - slope * spread[0, 1]]
        np.testing.assert_allclose(moments[index], expected, rtol=1e-6)
        sample = np.array([drawn["Y0"][:, index], drawn["a"][:, index]])
        assert stats.kstest(np.interp(sample[1], both[1], weights.cumsum() - weights / 2), "uniform").pvalue > 0.005
        white = np.linalg.solve(np.linalg.cholesky(spread), sample - centre[:, None])
        np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.04)
        np.testing.assert_allclose(np.cov(white), np.eye(2), atol=0.06)


@pytest.mark.parametrize("rate", RATES)
def test_simulated_units_have_the_stated_law(rate):
    model = bd.from_spec(LEANING | {"rate": rate, "direction": "down"})
    readings = model.simulate(LEANING_PARAMS | {"sigma": 0, "sigma_eps": 0}, design(20_000, [0, 1]), seed=1)
    start, end = readings.to_frame()["value"].to_numpy().reshape(-1, 2).T
    rates = start - end
    score = np.log(rates) if rate == "lognormal" else rates
    found = [start.std(), rates.mean(), rates.std(), np.corrcoef(start, score)[0, 1], stats.skew(score) / 3]
    np.testing.assert_allclose(found, [0.3, 1, 0.6, -0.7, 0], atol=0.015)


def test_the_general_path_model_has_a_lognormal_life():
    model = bd.PathModel(rate="lognormal", noise="none", measurement_error=True)
    result = model.at({"mu_a": 2, "sigma_a": 3, "beta": 0.5, "sigma_eps": 1})
    width = np.sqrt(np.log(1 + 1.5**2))
    life, p = stats.lognorm(2 * width, scale=(5 * np.exp(width**2 / 2)) ** 2), np.array([1e-6, 1e-4, 0.1, 0.5, 0.9999])
    np.testing.assert_allclose(result.life(p, threshold=10)["estimate"], life.ppf(p), rtol=1e-4)
    np.testing.assert_allclose(1 - result.reliability(life.ppf(p), threshold=10)["estimate"], p, rtol=1e-4)
    band, rate = result.paths([0, 4], level=0.98), stats.lognorm(width, scale=2 * np.exp(-(width**2) / 2))
    np.testing.assert_allclose(three(band), [[0, 4], [0, 2 * rate.ppf(0.01)], [0, 2 * rate.ppf(0.99)]], rtol=0.01)


PATHS = {
    "quiet": ({}, {"sigma": 0.04, "beta": 1.5}, 3),
    "noisy, concave": ({}, {"sigma": 0.5, "beta": 0.4, "sigma_a": 0.4}, 20),
    "very wide": ({}, {"sigma": 0.15, "sigma_a": 3, "sigma_y0": 0.1}, 30),
    "dose clock": ({"noise_clock": "dose"}, {"sigma": 0.2, "beta": 2}, 3),
    "no noise": ({}, {"sigma": 0, "sigma_y0": 0.3}, 6),
    "correlated": ({}, {"sigma_y0": 0.25, "rho": 0.8}, 6),
    "high starts are slow": ({}, {"sigma_y0": 0.6, "rho": -0.95, "sigma": 0.05}, 4),
    "normal, going down": ({"rate": "normal", "direction": "down"}, {"sigma_y0": 0.3, "rho": 0.8}, 6),
    "normal, starts past": ({"rate": "normal"}, {"sigma_y0": 0.7, "rho": 0.9, "sigma": 0.3, "beta": 1.6}, 3),
    "profile": ({"exposure": "age"}, {"alpha_temp_C": 2, "mu_a": 0.3, "sigma_a": 0.2, "sigma_y0": 0.1, "rho": 0.5}, 4),
}


def _question(name, times, **changes):
    """The model, its parameters, the arguments of a prediction, and the stress up to each time."""
    spec = {"time_scale": "power", "initial": "random", "rate": "lognormal", "correlated": True, "stress": OVEN}
    params = {"mu_y0": 0, "sigma_y0": 0, "mu_a": 1, "sigma_a": 0.6, "rho": 0, "alpha_temp_C": 0, "beta": 0.8}
    spec, params = spec | PATHS[name][0] | changes, params | {"sigma": 0.1} | PATHS[name][1]
    stress = bd.Profile([0.6, 0.4], True, temp_C=[40, 120]) if name == "profile" else {"temp_C": 40}
    rows = pd.DataFrame({"time": times, "temp_C": np.where((times - 1e-9) % 1 > 0.6, 120, 40)})
    return spec, params, {"threshold": -1 if "direction" in spec else 1, "stress": stress}, rows


@pytest.mark.parametrize("name", PATHS)
def test_brownian_reliability_equals_simulation(name):
    grid = PATHS[name][2] * np.linspace(0, 1, 81)[1:] ** (1 if name == "profile" else 2.5)
    spec, params, question, rows = _question(name, grid)
    expected = reference.simulated_reliability(spec, params, question["threshold"], grid, rows, paths=300_000)
    assert np.ptp(expected) > 0.6
    result = bd.from_spec(spec).at(params)
    np.testing.assert_allclose(result.reliability(grid, **question)["estimate"], expected, atol=0.003)
    life = result.life(0.3, **question)["estimate"].item()
    assert np.interp(life, grid, expected) == pytest.approx(0.7, abs=0.005)


@pytest.mark.parametrize(
    ("name", "hurst"),
    [
        ("quiet", 0.2),
        ("noisy, concave", 0.1),
        ("dose clock", 0.7),
        ("high starts are slow", 0.4),
        ("normal, going down", 0.8),
        ("profile", 0.3),
    ],
)
def test_fractional_reliability_equals_simulation(name, hurst):
    looks, rng, count = PATHS[name][2] * np.arange(41) / 40, np.random.default_rng(1), 300_000
    spec, params, question, rows = _question(name, looks, noise="fractional")
    means, covariance = reference.given_score(spec, params | {"H": hurst}, rows, rng.standard_normal(count))
    values, vectors = np.linalg.eigh(covariance)
    paths = means + rng.standard_normal((count, 41)) @ (vectors * np.sqrt(np.maximum(values, 0))).T
    expected = (np.maximum.accumulate(paths * question["threshold"], axis=1) < 1).mean(axis=0)
    curve = bd.from_spec(spec).at(params | {"H": hurst}).reliability(looks, **question, step=looks[1])
    np.testing.assert_allclose(curve["estimate"], expected, atol=0.003)


@pytest.mark.parametrize("rate", RATES)
def test_the_band_holds_simulated_readings(rate):
    model = bd.from_spec(LEANING | {"rate": rate, "direction": "down"})
    values = (
        model.simulate(LEANING_PARAMS, design(30_000, [0.2, 3]), seed=1).to_frame()["value"].to_numpy().reshape(-1, 2)
    )
    mean, lower, upper = three(model.at(LEANING_PARAMS).paths([0.2, 3], measurement_error=True))
    np.testing.assert_allclose(mean, -(np.array([0.2, 3]) ** 0.8))
    np.testing.assert_allclose([(values < lower).mean(axis=0), (values > upper).mean(axis=0)], 0.05, atol=0.004)


def test_estimates_find_the_truth():
    model = bd.from_spec(LEANING | {"rate": "lognormal"})
    fit = model.fit_mle(model.simulate(LEANING_PARAMS, design(150, np.arange(8)), seed=1))
    table = fit.summary(level=0.999)
    assert table.loc["rho", "sd"] < 0.1
    assert all(table.loc[name, "lower"] < truth < table.loc[name, "upper"] for name, truth in LEANING_PARAMS.items())


def test_defaults_converge_on_real_data(real_fits, shared):
    for case in (real_fits["laser"], real_fits["connector"]):
        data = bd.read(shared / "data" / case["data"])
        posterior = bd.from_spec(case["model"] | {"rate": "lognormal"}).fit(data, seed=1, progress=False)
        assert posterior.diagnose().ok
        assert (posterior.idata["posterior"]["a"] > 0).all()


def test_new_keys_are_in_a_spec_only_when_used():
    assert not {"correlated", "transform"} & set(bd.PathModel(correlated=False, transform=None).to_spec())
    model = bd.PathModel(rate="lognormal", correlated=True, transform="log")
    assert bd.from_spec(model.to_spec()).describe() == model.describe() != model.replace(correlated=False).describe()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: bd.PathModel(correlated=True, rate="fixed"), "needs a rate that differs"),
        (lambda: bd.PathModel(correlated=True, initial="fitted"), "needs a start that differs"),
        (lambda: bd.PathModel(correlated=True, fixed={"sigma_y0": 0}), "needs a start that differs"),
        (lambda: bd.PathModel(correlated=True).fit_mle(line_data()), "all start at 0"),
        (lambda: bd.PathModel(correlated="yes"), "true or false"),
        (lambda: bd.PathModel(correlated=True, fixed={"rho": 1}), "strictly between -1 and 1"),
        (lambda: bd.from_spec(SEAL | {"correlated": True}).at(SEAL_PARAMS | {"rho": -2}), "strictly between"),
        (lambda: bd.from_spec(SKEWED_LINE).fit_mle(line_data(), "em"), 'a lognormal rate. Use "auto"'),
        (lambda: bd.from_spec(SEAL | {"correlated": True}).fit_mle(seal_data(), "two_step"), "correlated with the"),
    ],
)
def test_what_cannot_be_served_is_refused(ask, message):
    with pytest.raises(bd.InputError, match=message):
        ask()
