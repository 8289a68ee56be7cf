"""The life tests of Meeker, Escobar and Pascual, "Statistical Methods for Reliability Data", and SurPyval's fits."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd


@pytest.mark.parametrize(
    ("name", "settings", "log_likelihood"),
    [
        ("DeviceA", {"distribution": "lognormal", "stress": {"DegreesC": "arrhenius"}}, -321.7028),
        ("ShockAbsorber", {}, -123.9954),
        ("ShockAbsorber", {"distribution": "loglogistic"}, -124.3654),
        ("ShockAbsorber", {"distribution": "normal"}, -124.2301),
        ("ShockAbsorber", {"modes": True}, -81.4980 - 49.6361),
        ("LFP1370", {}, -303.0316),
        ("LFP1370", {"limited": True}, -293.0329),
        ("Snubber", {"distribution": "normal", "stress": {"Design": "factor"}}, -286.6587),
        ("BearingCage", {}, -76.4369),
        ("HeatExchanger", {}, -54.4147),
    ],
)
def test_textbook_maxima_and_posteriors(shared, name, settings, log_likelihood):
    model, lives = bd.LifeModel(**settings), bd.read_lives(shared / "data" / "as_kept" / f"{name}.csv")
    assert model.fit_mle(lives).log_likelihood == pytest.approx(log_likelihood, abs=2e-4)
    assert model.fit(lives, seed=1, progress=False).diagnose().ok


def test_the_bearing_cage_forecast(shared):
    fit = bd.LifeModel().fit_mle(bd.read_lives(shared / "data" / "as_kept" / "BearingCage.csv"))
    assert fit.mean_life()["estimate"] == pytest.approx(10448, abs=1)
    assert fit.fleet(period=300).failures["estimate"] == pytest.approx(5.058, abs=1e-3)


@pytest.mark.parametrize(
    ("theirs", "options", "settings", "params"),
    [
        ("Weibull", {}, {}, {}),
        ("LogLogistic", {}, {"distribution": "loglogistic"}, {}),
        ("Gamma", {}, {"distribution": "gamma"}, {}),
        ("Normal", {}, {"distribution": "normal"}, {"mu": 60, "sigma": 15}),
        ("Weibull", {"lfp": True}, {"limited": True}, {"mu": 3.3, "fraction": 0.5}),
    ],
)
def test_surpyval_agrees_with_late_entry(theirs, options, settings, params):
    surpyval, model = pytest.importorskip("surpyval"), bd.LifeModel(**settings)
    design = pd.DataFrame({"entry": [10, 25], "time": [90, 70], "count": 60})
    lives = model.simulate({"mu": 4, "sigma": 0.4} | params, design, seed=1)
    frame, times = lives.to_frame(), np.array([30.0, 50, 80])
    censored = np.isinf(frame["upper"]).to_numpy(dtype=int)
    other = getattr(surpyval, theirs).fit(x=frame["lower"].to_numpy(), c=censored, tl=lives.entry, **options)
    np.testing.assert_allclose(model.fit_mle(lives).reliability(times)["estimate"], other.sf(times), atol=2e-4)
