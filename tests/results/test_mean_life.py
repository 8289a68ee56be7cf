import math

import numpy as np
import pytest
from scipy import integrate, stats

import bayesdeg as bd

LOAD = {"load": bd.ExponentialLaw(ref=(1, 2))}


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("weibull", stats.weibull_min(2, scale=np.e**3)),
        ("lognormal", stats.lognorm(0.5, scale=np.e**3)),
        ("loglogistic", stats.fisk(2, scale=np.e**3)),
        ("gamma", stats.gamma(4, scale=np.e**3 / 4)),
        ("normal", stats.norm(3, 0.5)),
    ],
)
def test_the_formula_and_the_integral_both_give_the_mean(name, truth):
    result = bd.LifeModel(distribution=name).at({"mu": 3, "sigma": 0.5})
    assert result.mean_life()["estimate"] == pytest.approx(truth.mean())
    integrated = bd.physics.series({"only": result}).mean_life()
    assert integrated["estimate"] == pytest.approx(truth.mean(), rel=1e-3)
    assert abs(integrated["estimate"] / truth.mean() - 1) < integrated.attrs["numerical_error"] + 1e-4


def test_a_wiener_path_takes_distance_over_rate():
    result = bd.PathModel(time_scale="linear", rate="fixed", initial=0).at({"mu_a": 0.02, "sigma": 0.1})
    assert result.mean_life(threshold=5)["estimate"] == pytest.approx(250, rel=1e-3)


def test_the_mean_under_a_profile_is_the_area_under_the_curve():
    result = bd.LifeModel(stress=LOAD, location=True).at({"mu": 4, "alpha_load": 1, "sigma": 0.5, "t0": 7})
    profile, times = bd.Profile(duration=[10, 5], load=[1, 2], repeat=True), np.linspace(0, 300, 3001)
    area = integrate.trapezoid(result.reliability(times, stress=profile)["estimate"], times)
    assert result.mean_life(stress=profile)["estimate"] == pytest.approx(area, rel=3e-3)
    assert result.mean_life(stress={"load": 1})["estimate"] == pytest.approx(7 + np.e**4 * math.gamma(1.5))
    with pytest.raises(bd.InputError, match="outlast the profile"):
        result.mean_life(stress=bd.Profile(duration=[10, 5], load=[1, 2]))


@pytest.mark.parametrize(
    ("result", "asked", "cause"),
    [
        (lambda: bd.LifeModel(limited=True).at({"mu": 3, "sigma": 1, "fraction": 0.9}), {}, "population is limited"),
        (lambda: bd.LifeModel(distribution="loglogistic").at({"mu": 3, "sigma": 1.2}), {}, "no average"),
        (
            lambda: bd.PathModel(time_scale="linear", initial=0).at({"mu_a": 0.02, "sigma_a": 0.008, "sigma": 0.01}),
            {"threshold": 5},
            "normal rate",
        ),
    ],
)
def test_an_infinite_mean_says_why(result, asked, cause):
    with pytest.warns(bd.ModelWarning, match=f"mean life is infinite.*{cause}"):
        mean = result().mean_life(**asked)
    assert np.isinf(mean["estimate"])
    assert cause in mean.attrs["note"]


def test_a_posterior_mean_has_the_draws_percentiles(motor_posterior):
    mean, draws = motor_posterior.mean_life(stress={"temp_C": 150}, side="lower"), motor_posterior.draws
    means = np.exp(draws["mu"]) * (1 + draws["sigma"]).map(math.gamma)
    np.testing.assert_allclose(mean.to_dataarray(), [*means.quantile([0.5, 0.1]), np.inf])
