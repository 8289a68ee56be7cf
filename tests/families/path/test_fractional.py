import numpy as np
import pytest
from scipy import linalg, stats

import bayesdeg as bd
from bayesdeg.families.path.kernels.fractional_paths import circulant_paths, fractional_paths
from bayesdeg.results.question import Question
from bayesdeg.results.result import Result
from tests import reference
from tests.examples import OVEN, SEAL, SEAL_PARAMS, design, seal_data, three

MODEL = bd.papers.fractional(stress=OVEN)
TRUTH = {"mu_a": 1e-5, "sigma_a": 2e-6, "alpha_temp_C": 2.5, "beta": 1.5, "sigma": 0.1, "H": 0.1}
USE = {"threshold": 5, "stress": {"temp_C": 40}}


def ovens(units=6, readings=15, seed=1, **changes):
    return MODEL.simulate(
        TRUTH | changes, design(units, 100 * np.arange(1, readings + 1), temp_C=[80, 100, 120]), seed=seed
    )


def covariance(times, hurst):
    return 0.5 * (times[:, None] ** (2 * hurst) + times ** (2 * hurst) - np.abs(times[:, None] - times) ** (2 * hurst))


def test_at_one_half_it_is_brownian():
    data = seal_data()
    value = bd.from_spec(SEAL | {"noise": "fractional"}).log_likelihood(data, SEAL_PARAMS | {"H": 0.5})
    assert value == pytest.approx(bd.from_spec(SEAL).log_likelihood(data, SEAL_PARAMS), abs=1e-9)


@pytest.mark.parametrize("hurst", [0.02, 0.3, 0.5, 0.75, 0.98])
@pytest.mark.parametrize("steps", [1, 2, 37])
def test_the_embedding_has_exactly_the_right_covariance(hurst, steps):
    loadings = circulant_paths(hurst, np.eye(2 * steps, dtype=complex))  # the paths are linear in the noise
    np.testing.assert_allclose(loadings.T @ loadings, covariance(np.arange(1.0, steps + 1), hurst), atol=1e-10)


@pytest.mark.parametrize("hurst", [0.02, 0.5, 0.98])
@pytest.mark.parametrize(
    "times", [1e-4 * np.arange(1, 7), 1e5 * np.arange(1, 7), np.array([0.3, 0.31, 7, 40, 900, 901])]
)
def test_simulated_paths_whiten(hurst, times):
    paths = fractional_paths(times, hurst, 40_000, np.random.default_rng(0))
    white = np.linalg.solve(np.linalg.cholesky(covariance(times, hurst)), paths.T)
    np.testing.assert_allclose(np.cov(white), np.eye(6), atol=0.03)
    assert abs(np.mean(white[:, :20_000] * white[:, 20_000:])) < 0.015  # the two halves of one transform


def test_simulated_readings_have_the_dense_moments():
    spec, params = SEAL | {"noise": "fractional", "noise_clock": "dose"}, SEAL_PARAMS | {"H": 0.8, "sigma": 0.05}
    plan = design(5000, [0, 30, 400, 400, 900], temp_C=[100])
    values = bd.from_spec(spec).simulate(params, plan, seed=3).to_frame()["value"].to_numpy().reshape(-1, 5)
    mean, dense, _ = reference.moments(spec, params, plan[:5])
    np.testing.assert_allclose(
        np.cov(np.linalg.solve(np.linalg.cholesky(dense), (values - mean).T)), np.eye(5), atol=0.06
    )


@pytest.mark.parametrize("name", ["fractional_step_100", "fractional_step_10"])
def test_reference_reliability(name, cases):
    case = cases[name]
    curve = bd.from_spec(case["model"]).at(case["params"]).reliability(case["times"], **USE, step=case["step"])
    np.testing.assert_allclose(curve["estimate"], case["reliability"], atol=0.005)


WATCHED = {
    "rates rule": ({}, {"sigma_a": 0.3, "sigma": 0.05, "H": 0.2}),
    "one rate, long memory": ({}, {"sigma_a": 0, "sigma": 0.4, "H": 0.85}),
    "rough, starts near the threshold": ({}, {"sigma_y0": 0.6, "sigma": 0.2, "H": 0.05}),
    "dose clock": ({"noise_clock": "dose"}, {"sigma": 0.3, "H": 0.3, "beta": 0.6}),
    "dose clock, convex": ({"noise_clock": "dose"}, {"sigma": 0.3, "H": 0.7, "beta": 2.5, "sigma_y0": 0.1}),
    "profile": ({"exposure": "age"}, {"sigma": 0.1, "H": 0.3, "alpha_temp_C": 1.5, "mu_a": 0.4}),
}


@pytest.mark.parametrize("name", WATCHED)
def test_reliability_equals_dense_simulation(name):
    spec = {"time_scale": "power", "initial": "random", "noise": "fractional", "stress": OVEN} | WATCHED[name][0]
    params = {"mu_y0": 0, "sigma_y0": 0, "mu_a": 1, "sigma_a": 0.1, "alpha_temp_C": 0, "beta": 1.2} | WATCHED[name][1]
    looks, rng, count = np.arange(151) / 50, np.random.default_rng(1), 150_000
    rows = design(1, looks, temp_C=[40])
    rows.loc[(np.arange(151) - 1) % 25 >= 15, "temp_C"] = 120
    mean, dense, _ = reference.moments(spec, params, rows)
    values, vectors = np.linalg.eigh(dense)
    paths = mean + rng.standard_normal((count, 151)) @ (vectors * np.sqrt(np.maximum(values, 0))).T
    expected = (np.maximum.accumulate(paths, axis=1) < 1).mean(axis=0)
    stress = bd.Profile([0.3, 0.2], True, temp_C=[40, 120]) if name == "profile" else {"temp_C": 40}
    result = bd.from_spec(spec).at(params)
    curve = result.reliability(looks, threshold=1, stress=stress, step=0.02)
    np.testing.assert_allclose(curve["estimate"], expected, atol=0.006)
    assert 0 < curve.attrs["numerical_error"] < 0.01
    life = result.life(0.4, threshold=1, stress=stress, step=0.02)["estimate"].item()
    assert life == pytest.approx(looks[np.argmax(curve["estimate"].to_numpy() <= 0.6)])


@pytest.mark.parametrize("step", [1e-4, 1e-9])
def test_tiny_steps_approach_continuous_watching(step):
    params, times = {"mu_a": 1, "sigma_a": 0.2, "beta": 0.7, "sigma": 0.6}, np.geomspace(0.05, 30, 25)
    watched = bd.PathModel(noise="fractional").at(params | {"H": 0.5}).reliability(times, threshold=1, step=step)
    # Looks every `step` act like a threshold higher by 0.5826·σ·√step (Broadie, Glasserman and Kou).
    continuous = bd.PathModel().at(params).reliability(times, threshold=1 + 0.5826 * 0.6 * step**0.5)
    np.testing.assert_allclose(watched["estimate"], continuous["estimate"], atol=0.008)


def test_thinned_looks_equal_all_of_them():
    looks, rng = np.arange(1, 16_385), np.random.default_rng(0)
    lags = np.arange(32_768.0)
    lags = np.minimum(lags, 32_768 - lags)
    spectrum = np.fft.fft(0.5 * ((lags + 1) ** 0.2 - 2 * lags**0.2 + np.abs(lags - 1) ** 0.2)).real.clip(0)
    noise = (
        np.fft.ifft(np.sqrt(spectrum) * np.fft.fft(rng.standard_normal((400, 32_768)))).real[:, :16_384].cumsum(axis=1)
    )
    critical = np.minimum.accumulate((5 - 0.1 * 0.4**0.1 * noise) / (0.4 * looks) ** 1.5, axis=1)
    expected = stats.norm.cdf(critical[:, [12_499, 14_999, 16_249]], 1e-5, 2e-6).mean(axis=0)
    curve = MODEL.at(TRUTH).reliability([5000, 6000, 6500], **USE, step=0.4)
    np.testing.assert_allclose(curve["estimate"], expected, atol=0.005)


def test_a_crossing_seen_at_a_look_is_a_failure_by_then():
    result = MODEL.at(TRUTH)
    before, at, after, end = result.reliability([5999, 6000, 6099, 1e12], **USE, step=100)["estimate"]
    assert before > at + 0.02
    assert at == after
    assert end == pytest.approx(stats.norm.cdf(-5), abs=1e-7)
    with pytest.raises(bd.InputError, match="Pass step="):
        result.life(0.1, **USE)


@pytest.fixture(scope="module")
def posterior():
    return MODEL.fit(ovens(), init="em", seed=1, progress=False)


def test_draws_share_random_numbers_and_equal_their_own_answers(posterior):
    draws = posterior.draws[:12]
    few = Result(posterior.model, None, params=None, draws=draws.to_dict("series"))
    each = [
        posterior.model.at(row.to_dict()).reliability([5000, 6500], **USE)["estimate"]
        for _, row in draws[:3].iterrows()
    ]
    matrix = few._lifetime(Question(5, USE["stress"])).failure(few._draws, np.array([5000.0, 6500.0]))[0]
    np.testing.assert_allclose(1 - matrix[:3], each, atol=0.002)
    assert few.reliability(5000, **USE).identical(few.reliability(5000, **USE))


def test_the_step_is_resolved_shown_and_saved(posterior, tmp_path):
    assert posterior.model.step == 100
    assert "step = 100" in posterior.summary().loc["H", "meaning"]
    fit = MODEL.fit_mle(ovens()).resample(n=30, seed=1)
    fit.save(tmp_path / "fit.nc")
    life = bd.load(tmp_path / "fit.nc").life(0.1, **USE)
    assert life.attrs["step"] == 100
    np.testing.assert_array_equal(three(life), three(fit.life(0.1, **USE)))


def test_short_memory_is_put_in_words(posterior):
    evidence = bd.memory_evidence(posterior)
    assert evidence.p_short > 0.99
    assert evidence.p_short + evidence.p_near_half + evidence.p_long == pytest.approx(1)
    assert "has short memory" in str(evidence)


@pytest.mark.parametrize(("hurst", "sigma"), [(0.02, 0.1), (0.9, 0.001)])
def test_defaults_converge_at_extreme_memory(hurst, sigma):
    fit = MODEL.fit(ovens(H=hurst, sigma=sigma), seed=1, progress=False)
    assert fit.diagnose().ok
    row = fit.summary(level=0.99).loc["H"]
    assert row["lower"] < hurst < row["upper"]


def test_defaults_converge_on_the_reference_and_real_data(cases, real_fits, shared):
    for case in (cases["fractional"], cases["fractional_ragged"], real_fits["connector"], real_fits["laser"]):
        data = bd.read(shared / ("reference" if case["topic"] == "fractional" else "data") / case["data"])
        assert bd.from_spec(case["model"] | {"noise": "fractional"}).fit(data, seed=1, progress=False).diagnose().ok


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (MODEL, ovens()),
        (bd.papers.fractional("M2"), ovens()),
        (bd.papers.fractional("M1"), ovens()),
        (bd.from_spec(SEAL), seal_data()),
        (bd.from_spec(SEAL | {"noise": "fractional", "noise_clock": "dose"}), seal_data()),
    ],
)
def test_em_climbs_to_the_maximum(model, data):
    best = model.fit_mle(data).log_likelihood
    fit = model.fit_mle(data, "em", tolerance=1e-7)
    assert fit.log_likelihood == pytest.approx(best, abs=0.01)
    assert fit.details["trace"][-1] == pytest.approx(fit.log_likelihood, abs=1e-5)
    assert (np.diff(fit.details["trace"]) >= 0).all()


def dense_parts(params, data):
    for _, rows in data.to_frame().groupby("unit"):
        times = rows["time"].to_numpy()
        dose = reference.doses(MODEL.to_spec(), params, times, rows)
        yield rows["value"].to_numpy(), dose, params["sigma"] ** 2 * covariance(times, params["H"])


@pytest.mark.filterwarnings("ignore::bayesdeg.ConvergenceWarning")
def test_a_plain_em_step_is_the_papers():
    data = ovens(readings=10)
    before, after = MODEL.fit_mle(data, "em", accelerate=False, iterations=1).details["history"]
    means, variances = [], []
    for y, dose, noise in dense_parts(before, data):
        variances.append(1 / (dose @ linalg.solve(noise, dose) + before["sigma_a"] ** -2))
        means.append(variances[-1] * (y @ linalg.solve(noise, dose) + before["mu_a"] / before["sigma_a"] ** 2))
    assert after["mu_a"] == pytest.approx(np.mean(means))
    assert after["sigma_a"] ** 2 == pytest.approx(np.var(means) + np.mean(variances), rel=1e-9, abs=0)

    def expected(params):  # Eq. 24
        parts = zip(dense_parts(params, data), means, variances, strict=True)
        return sum(
            stats.multivariate_normal(m * d, q).logpdf(y) - v * d @ linalg.solve(q, d) / 2 for (y, d, q), m, v in parts
        )

    for name in ("alpha_temp_C", "beta", "sigma", "H"):
        assert all(expected(after | {name: after[name] * factor}) < expected(after) for factor in (0.999, 1.001))


def test_the_two_step_estimate_is_the_papers():
    data = ovens(readings=25)
    fit = MODEL.fit_mle(data, "two_step")

    def first(params):
        parts = list(dense_parts(params, data))
        rates = [y @ linalg.solve(q, d) / (d @ linalg.solve(q, d)) for y, d, q in parts]
        return sum(
            stats.multivariate_normal(a * d, q).logpdf(y) for (y, d, q), a in zip(parts, rates, strict=True)
        ), rates

    best, rates = first(fit.params)
    for name in ("beta", "sigma", "H"):
        assert all(first(fit.params | {name: fit.params[name] * factor})[0] < best for factor in (0.995, 1.005))
    assert [fit.params["mu_a"], fit.params["sigma_a"]] == pytest.approx([np.mean(rates), np.std(rates)], rel=1e-5)
    assert fit.interval == "none"
    assert fit.resample(n=12, seed=1).draws["H"].median() < MODEL.fit_mle(data).params["H"] - 0.02
    with pytest.raises(bd.InputError, match="does not cover one rate for all units"):
        bd.papers.fractional("M1").fit_mle(data, "two_step")


def test_relative_error():
    assert bd.relative_error({"a": 1.1, "b": -3, "c": 9}, {"a": 1, "b": -2}) == pytest.approx(0.6)
