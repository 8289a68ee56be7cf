import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayesdeg as bd
from bayesdeg.numerics import normal
from tests import reference
from tests.examples import LINE, LINE_PARAMS, OVEN, SEAL, SEAL_PARAMS, SEAL_QUESTION, three


def reliability(spec, params, times, **question):
    return bd.from_spec(spec).at(params).reliability(times, **question)["estimate"].to_numpy()


def test_normal_tails_keep_their_relative_accuracy():
    for x in np.r_[np.linspace(0, 10, 41), 1e2, 1e6]:
        assert normal.mills(x) == pytest.approx(np.sqrt(np.pi / 2) * special.erfcx(x / np.sqrt(2)), rel=1e-10)
    for p in [1e-200, 1e-12, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9]:
        assert normal.probit(p) == pytest.approx(special.ndtri(p), abs=1e-8)


def test_a_fixed_rate_gives_the_inverse_gaussian():
    result, life = (
        bd.from_spec(LINE | {"rate": "fixed"}).at({"mu_a": 0.5, "sigma": 0.8}),
        stats.invgauss(0.128, scale=156.25),
    )
    times = [2, 5, 10, 20, 50]
    np.testing.assert_allclose(
        1 - result.reliability(times, threshold=10)["estimate"], life.cdf(times), rtol=1e-6, atol=1e-15
    )
    np.testing.assert_allclose(result.life([0.5, 0.01], threshold=10)["estimate"], life.ppf([0.5, 0.01]), rtol=1e-8)


def test_a_normal_rate_equals_quadrature():
    def failed(rate, t):
        first = stats.norm.cdf((rate * t - 3) / np.sqrt(t))
        return (first + np.exp(6 * rate + stats.norm.logcdf(-(rate * t + 3) / np.sqrt(t)))) * stats.norm.pdf(
            rate, 0.5, 0.6
        )

    times = [1, 5, 50, 5000]
    expected = [1 - integrate.quad(failed, -5, 6, args=(t,), points=[0])[0] for t in times]
    np.testing.assert_allclose(
        reliability(LINE, {"mu_a": 0.5, "sigma_a": 0.6, "sigma": 1}, times, threshold=3), expected, atol=1e-8
    )


def test_no_noise_equals_the_bivariate_normal():
    spec, params = (
        {"initial": "random", "noise": "none"},
        {"mu_y0": 0, "sigma_y0": 0.6, "mu_a": 1, "sigma_a": 0.7, "beta": 2},
    )
    times = np.array([0.1, 0.5, 1, 2, 10])
    both_short = [
        stats.multivariate_normal([0, t * t], [[0.36, 0.36], [0.36, 0.36 + 0.49 * t**4]]).cdf([1, 1]) for t in times
    ]
    np.testing.assert_allclose(reliability(spec, params, times, threshold=1), both_short, atol=5e-4)


CURVED = {
    "concave": ("power", {"mu_a": 1, "sigma_a": 0.1, "beta": 0.3, "sigma": 0.4}, 40),
    "convex, many negative rates": ("power", {"mu_a": 1, "sigma_a": 1.5, "beta": 2.2, "sigma": 1.4}, 12),
    "quiet": ("power", {"mu_a": 1, "sigma_a": 0.3, "beta": 1.5, "sigma": 0.08}, 2.5),
    "exponential": ("exponential", {"mu_a": 0.05, "sigma_a": 0.03, "beta": 3, "sigma": 0.7, "sigma_y0": 0.1}, 2),
    "starts near the threshold": ("log", {"mu_a": 0.3, "sigma_a": 0.1, "beta": 20, "sigma": 0.3, "sigma_y0": 0.7}, 8),
    "straight, random start": ("linear", {"mu_a": 1, "sigma_a": 0.8, "sigma": 0.6, "sigma_y0": 0.4}, 6),
}


@pytest.mark.parametrize("name", CURVED)
def test_curved_paths_equal_simulation(name):
    scale, params, end = CURVED[name]
    spec, params = {"time_scale": scale, "initial": "random"}, {"mu_y0": 0, "sigma_y0": 0} | params
    grid = end * np.linspace(0, 1, 201)[1:] ** 2.5
    expected = reference.simulated_reliability(spec, params, 1, grid, {}, paths=300_000)
    assert np.ptp(expected) > 0.6
    np.testing.assert_allclose(reliability(spec, params, grid, threshold=1), expected, atol=0.003)


@pytest.mark.parametrize(("beta", "sigma"), [(0.4, 0.3), (2.5, 0.5)])
def test_small_failure_probabilities_equal_the_diffusion_equation(beta, sigma):
    grid = np.geomspace(0.005, 2, 3000)
    expected = reference.diffusion_failure(1, lambda t: t**beta, sigma, grid, far=3)
    failed = 1 - reliability(
        {"initial": 0, "rate": "fixed"}, {"mu_a": 1, "beta": beta, "sigma": sigma}, grid, threshold=1
    )
    np.testing.assert_allclose(failed, expected, atol=3e-4)
    tail = (expected > 1e-5) & (expected < 0.01)
    assert tail.sum() > 100
    np.testing.assert_allclose(failed[tail], expected[tail], rtol=0.01)


@pytest.mark.parametrize(
    "name",
    ["wiener_random_start", "wiener_on_dose", "wiener_concave", "crack_life", "storage_equivalent_time", "storage_age"],
)
def test_reference_reliability(name, cases):
    case = cases[name]
    found = reliability(
        case["model"], case["params"], case["times"], threshold=case["threshold"], stress=case.get("stress")
    )
    np.testing.assert_allclose(found, case["reliability"], atol=0.003)


def magnitudes(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


@settings(max_examples=150)
@given(
    scale=st.sampled_from(list(reference.SHAPES)),
    clock=st.sampled_from(["time", "dose"]),
    mu_a=magnitudes(-12, 3),
    beta=magnitudes(-1.3, 1),
    spreads=st.tuples(*[st.just(0.0) | magnitudes(-8, 0.5)] * 3),
    stress=st.sampled_from([{"temp_C": 25}, bd.Profile([3, 1], repeat=True, temp_C=[20, 90])]),
)
def test_reliability_is_a_survival_curve_at_any_parameters(scale, clock, mu_a, beta, spreads, stress):
    model = bd.PathModel(time_scale=scale, initial="random", noise_clock=clock, stress=OVEN)
    params = {"mu_y0": 0, "sigma_y0": spreads[0], "mu_a": mu_a, "sigma_a": spreads[1] * mu_a, "sigma": spreads[2]}
    result = model.at(params | {"alpha_temp_C": 1} | ({} if scale == "linear" else {"beta": beta}))
    times = np.r_[0, np.geomspace(1e-6, 1e12, 70)]
    order = np.random.default_rng(0).permutation(len(times))
    curve = np.empty(len(times))
    curve[order] = result.reliability(times[order], threshold=1, stress=stress)["estimate"]
    assert ((curve >= 0) & (curve <= 1)).all()
    assert (np.diff(curve) <= 0).all()
    assert curve[0] == pytest.approx(stats.norm.cdf(1 / spreads[0]) if spreads[0] else 1)
    if curve[-1] < 0.6 < curve[1]:
        life = result.life(0.4, threshold=1, stress=stress)["estimate"].item()
        before, after = result.reliability([life * (1 - 1e-6), life * (1 + 1e-6)], threshold=1, stress=stress)[
            "estimate"
        ]
        assert before + 1e-4 >= 0.6 >= after - 1e-4


@pytest.mark.parametrize("scale", ["linear", "power"])
def test_life_is_infinite_when_too_few_ever_fail(scale):
    params = {"mu_a": 1, "sigma_a": 1, "sigma": 0.01} | ({"beta": 1.3} if scale == "power" else {})
    result = bd.PathModel(time_scale=scale).at(params)
    with pytest.warns(bd.ModelWarning, match="Fewer than 90% of units ever fail"):
        life = result.life(0.9, threshold=5)
    assert np.isposinf(three(life)).all()
    assert "ever fail" in life.attrs["note"]
    assert result.reliability(1e12, threshold=5)["estimate"].item() == pytest.approx(stats.norm.cdf(-1), abs=1e-3)
    assert np.isfinite(result.life(0.8, threshold=5)["estimate"])


def test_life_is_zero_for_units_that_start_past_the_threshold():
    life = bd.from_spec(SEAL).at(SEAL_PARAMS).life([0.1, 0.5], threshold=99, stress={"temp_C": 40})
    assert life["estimate"][0] == 0 < life["estimate"][1]


def test_the_stated_error_is_small_and_not_zero():
    curve = bd.from_spec(SEAL).at(SEAL_PARAMS).reliability(np.linspace(1e3, 3e4, 30), **SEAL_QUESTION)
    assert 0 < curve.attrs["numerical_error"] < 5e-4


def test_paths_give_the_normal_band():
    band = bd.from_spec(LINE).at(LINE_PARAMS).paths([4, 0], level=0.8)
    half = stats.norm.ppf(0.9) * np.hypot(0.1 * 4, 0.4 * 2)
    np.testing.assert_allclose(three(band), [[2, 0], [2 - half, 0], [2 + half, 0]], atol=1e-9)
