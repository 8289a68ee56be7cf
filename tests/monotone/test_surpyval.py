"""The map of docs/surpyval.md, on the models that both packages fit."""

import numpy as np
import pytest

import bayesdeg as bd
from tests.monotone.brute_force import design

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
