import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood

MIXED = pd.DataFrame(
    {
        "lower": [30, 80, 0, 20, 150, 60, 5, 200, 11],
        "upper": [30, np.inf, 25, 45, 400, 60, 9, np.inf, 11],
        "count": [1, 3, 2, 1, 4, 2, 1, 1, 1],
        "temp_C": [60, 60, 60, 90, 90, 90, 120, 120, 120],
        "volts": [3, 5, 8, 3, 5, 8, 3, 5, 8],
        "dose": [10, 30, 90, 90, 10, 30, 10, 10, 90],
    }
)
LAWS = {"temp_C": bd.Arrhenius(ref=(60, 120))}


def reference(distribution, location, sigma):
    scale = np.exp(location)
    return (
        stats.lognorm(sigma, scale=scale) if distribution == "lognormal" else stats.weibull_min(1 / sigma, scale=scale)
    )


@pytest.mark.parametrize("distribution", ["weibull", "lognormal", "exponential"])
@settings(max_examples=15)
@given(mu=st.floats(4.5, 7), alpha=st.floats(-1, 1), sigma=st.floats(0.7, 3), copies=st.sampled_from([1, 1000]))
def test_likelihood_matches_scipy(distribution, mu, alpha, sigma, copies):
    params = {"mu": mu, "alpha_temp_C": alpha} | ({} if distribution == "exponential" else {"sigma": sigma})
    kelvin = MIXED["temp_C"] + 273.15
    life = reference(
        distribution, mu - alpha * (1 / 333.15 - 1 / kelvin) / (1 / 333.15 - 1 / 393.15), params.get("sigma", 1)
    )
    lower, upper = MIXED["lower"], MIXED["upper"]
    # In the lower tail a difference of survivals would cancel.
    between = np.where(upper < life.median(), life.cdf(upper) - life.cdf(lower), life.sf(lower) - life.sf(upper))
    each = np.log(np.where(lower == upper, life.pdf(lower.clip(1)), between))
    data = MIXED.assign(count=copies * MIXED["count"])
    found = bd.LifeModel(distribution=distribution, stress=LAWS).log_likelihood(data, params)
    assert found == pytest.approx(each @ data["count"], rel=1e-8)


@pytest.mark.parametrize(
    ("lower", "upper", "tail"), [(0, 1e-20, "logcdf"), (1e-30, 1e-20, "logcdf"), (1e20, 1e30, "logsf")]
)
def test_far_tails_keep_their_accuracy(lower, upper, tail):
    data, end = pd.DataFrame({"lower": [lower], "upper": [upper]}), upper if tail == "logcdf" else lower
    for distribution in ("weibull", "lognormal"):
        found = bd.LifeModel(distribution=distribution).log_likelihood(data, {"mu": 0, "sigma": 0.5})
        assert found == pytest.approx(getattr(reference(distribution, 0, 0.5), tail)(end), rel=1e-9)


@pytest.mark.parametrize("distribution", ["weibull", "lognormal", "exponential"])
@pytest.mark.parametrize("seed", range(3))
def test_gradient_matches_differences(distribution, seed):
    stress = {"temp_C": bd.Eyring(), "volts": "power", "dose": bd.CoupledLaw()}
    model = bd.LifeModel(distribution=distribution, stress=stress, interactions=[("temp_C", "volts")])
    loss, rng = Likelihood(model.problem(MIXED).resampled(weights=np.arange(16.0) % 3)), np.random.default_rng(seed)
    z = rng.normal(0, 0.7, len(loss.space.free))
    numeric = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(z))]
    np.testing.assert_allclose(loss(z)[1], numeric, rtol=1e-5, atol=1e-6)


def test_generalised_eyring_is_its_textbook_formula():
    # life = A/T · exp(Ea/kT) · exp(−(C + D/kT)·S)
    k, energy, c, d = 8.617333262e-5, 0.8, 0.05, 0.004

    def life(celsius, volts):
        kelvin = celsius + 273.15
        return 1e-3 / kelvin * np.exp(energy / (k * kelvin) - (c + d / (k * kelvin)) * volts)

    stress = {"temp_C": bd.Eyring(ref=(50, 150)), "volts": bd.ExponentialLaw(ref=(0, 10))}
    model = bd.LifeModel(distribution="exponential", stress=stress, interactions=[("temp_C", "volts")])
    base, hot, loaded, both = np.log([life(50, 0), life(150, 0), life(50, 10), life(150, 10)])
    alphas = {
        "alpha_temp_C": base - hot,
        "alpha_volts": base - loaded,
        "alpha_temp_C_x_volts": hot + loaded - base - both,
    }
    result = bd.from_spec(model.to_spec()).at({"mu": base, **alphas})
    assert result.life(1 - np.exp(-1), stress={"temp_C": 25, "volts": 14})["estimate"] == pytest.approx(life(25, 14))
    assert result.summary().loc["Ea_life_eV_temp_C", "estimate"] == pytest.approx(energy)


@pytest.mark.parametrize("repeat", [False, True])
def test_a_profile_uses_up_life_by_miners_rule(repeat):
    model = bd.LifeModel(stress={"load": bd.PowerLaw(ref=(1, 2))})
    result = model.at({"mu": np.log(100), "alpha_load": np.log(4), "sigma": 0.5})
    profile = bd.Profile(duration=[20, 10], load=[1, 2], repeat=repeat)  # scales of 100 and 25
    times, used = ([10, 25, 30, 85], [0.1, 0.4, 0.6, 1.6]) if repeat else ([10, 25], [0.1, 0.4])
    expected = np.exp(-np.square(used))
    np.testing.assert_allclose(result.reliability(times, stress=profile)["estimate"], expected)
    np.testing.assert_allclose(result.life(1 - expected, stress=profile)["estimate"], times)
    if not repeat:
        with pytest.raises(bd.InputError, match="end of the profile"):
            result.life(0.5, stress=profile)
