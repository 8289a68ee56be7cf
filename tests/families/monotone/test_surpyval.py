"""The map of docs/surpyval.md, on the models that both packages fit."""

import numpy as np
import pytest

import bayesdeg as bd
from tests.families.monotone.brute_force import design

surpyval = pytest.importorskip("surpyval")
degradation = pytest.importorskip("surpyval.degradation")
LINE = {"time_scale": "linear", "initial": 0}
MODELS = {"gamma": {"kind": "gamma", **LINE}, "Wiener": {"rate": "fixed", "noise_clock": "dose", **LINE}}


def their_fit(name, frame, **options):
    """SurPyval's fit, and its parameters as ours."""
    process = degradation.GammaProcess if name == "gamma" else degradation.WienerProcess
    fit = process.fit(*(frame[key].to_numpy() for key in ("time", "value", "unit")), threshold=10, y0=0.0, **options)
    mean, sd = (fit.alpha / fit.beta, fit.alpha**0.5 / fit.beta) if name == "gamma" else (fit.mu, fit.sigma)
    return fit, {"mu_a": mean, "sigma": sd}


@pytest.mark.parametrize("name", MODELS)
def test_the_laser_fits_agree(shared, name):
    data, times = bd.read(shared / "data/gaas_laser.csv"), np.array([3500.0, 4500, 5500])
    ours, (theirs, params) = bd.from_spec(MODELS[name]).fit_mle(data), their_fit(name, data.to_frame())
    assert ours.params == pytest.approx(params, rel=1e-5)
    assert ours.aic == pytest.approx(theirs.aic(), abs=1e-5)
    np.testing.assert_allclose(ours.reliability(times, threshold=10)["estimate"], theirs.sf(times), atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_step_stress_fits_agree(name):
    model = bd.from_spec(MODELS[name] | {"stress": {"temp_C": {"law": "arrhenius", "ref": [40, 100]}}})
    plan = design(8, range(9), temp_C=[60] * 4 + [80] * 3 + [100] * 2)
    frame = model.simulate({"mu_a": 0.2, "sigma": 0.15, "alpha_temp_C": 2}, plan, seed=1).to_frame()
    theirs, params = their_fit(name, frame, Z=1 / (frame[["temp_C"]].to_numpy() + 273.15), stress_ref=[1 / 313.15])
    params["alpha_temp_C"] = theirs.gamma[0] * (1 / 373.15 - 1 / 313.15)
    assert model.fit_mle(frame).params == pytest.approx(params, rel=1e-4)


def test_a_resolution_is_their_gauge():
    model = bd.from_spec(MODELS["gamma"] | {"resolution": 0.5})
    frame = model.simulate({"mu_a": 0.4, "sigma": 0.3}, design(12, range(15)), seed=1).to_frame()
    assert model.fit_mle(frame).params == pytest.approx(
        their_fit("gamma", frame, gauge=0.5, exact_start=True)[1], rel=0.01
    )


def test_they_score_no_rise_before_a_units_first_reading():
    model = bd.from_spec(MODELS["gamma"])
    frame = model.simulate({"mu_a": 0.4, "sigma": 0.3}, design(6, [0, 5, 6, 7]), seed=1).to_frame()
    late = frame[frame["time"] > 0]
    ours = model.fit_mle(late).params
    assert ours == pytest.approx(their_fit("gamma", frame)[1], rel=1e-5)
    assert ours != pytest.approx(their_fit("gamma", late)[1], rel=0.01)


def test_their_general_path_is_ours_by_reml(shared):
    frame = bd.read(shared / "data/gaas_laser.csv").to_frame().query("time > 0")
    columns = [frame[key].to_numpy() for key in ("time", "value", "unit")]
    theirs = degradation.DegradationAnalysis.fit(*columns, threshold=10, population_method="reml")
    model = bd.PathModel(time_scale="linear", initial="random", correlated=True, noise="none", measurement_error=True)
    ours = model.fit_mle(frame).params
    np.testing.assert_allclose([ours["mu_y0"], ours["mu_a"]], theirs.path_param_mean, rtol=1e-3)
    assert ours["sigma_eps"] ** 2 == pytest.approx(theirs.measurement_var, rel=1e-3)
    # On equal times, maximum likelihood takes (n − 1)/n of REML's covariance of the units' own least-squares lines.
    line = np.vander(frame["time"].unique(), 2, increasing=True)
    error = theirs.measurement_var * np.linalg.inv(line.T @ line)
    sds = np.array([ours["sigma_y0"], ours["sigma_a"]])
    covariance = np.outer(sds, sds) * [[1, ours["rho"]], [ours["rho"], 1]]
    np.testing.assert_allclose(covariance + error, 14 / 15 * (theirs.path_param_cov + error), rtol=1e-3)

    pseudo = bd.PseudoFailureModel(threshold=10, initial="fitted", distribution="weibull").fit_mle(frame).params
    np.testing.assert_allclose([np.exp(pseudo["mu"]), 1 / pseudo["sigma"]], theirs.life_model.params, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "as_theirs"),
    [
        ("Weibull", lambda mu, sigma: [np.exp(mu), 1 / sigma]),
        ("LogNormal", lambda mu, sigma: [mu, sigma]),
        ("Exponential", lambda mu: [np.exp(-mu)]),
    ],
)
def test_life_distributions_agree(name, as_theirs):
    frame = bd.example_data("motors").to_frame().query("temp_C == 170")
    theirs = getattr(surpyval, name).fit(x=frame["lower"].to_numpy(), c=1 * np.isinf(frame["upper"].to_numpy()))
    ours = bd.LifeModel(distribution=name.lower()).fit_mle(bd.Lives(frame)).params
    np.testing.assert_allclose(as_theirs(**ours), theirs.params, rtol=1e-4)
