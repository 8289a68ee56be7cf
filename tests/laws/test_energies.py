"""An activation energy is of the rate or of life. Each is checked against the ratio that it stands for."""

import numpy as np
import pytest

import bayesdeg as bd
from tests.examples import design

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
LAW = bd.Arrhenius(ref=(40, 120))
RATIO = np.exp(0.7 * 11604.518 * (1 / 313.15 - 1 / 393.15))
ROOT = {"initial": 0, "fixed": {"beta": 0.5}, "stress": {"T": LAW}}
MODELS = {
    "path": (bd.PathModel(rate="fixed", noise_clock="dose", **ROOT), {"mu_a": 0.01, "sigma": 0.01}),
    "gamma": (bd.GammaModel(**ROOT), {"mu_a": 0.01, "sigma": 0.01}),
    "curve": (
        bd.CurveModel("k * sqrt(t)", varying=["k"], direction="up", stress={"T": LAW}),
        {"k": 0.01, "sd_k": 0.001, "sigma_eps": 0.01},
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_either_energy_can_be_asked_for(name):
    model, params = MODELS[name]
    life, rate = (
        model.at(params | {"alpha_T": LAW.alpha(0.7, of=of, model=model, beta=0.5)}) for of in ("life", "rate")
    )
    cool, hot = (life.life(0.1, threshold=2, stress={"T": heat})["estimate"].item() for heat in LAW.ref)
    assert cool / hot == pytest.approx(RATIO, rel=1e-3)
    cool, hot = (rate.paths([100], stress={"T": heat})["estimate"].item() for heat in LAW.ref)
    assert hot / cool == pytest.approx(RATIO, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "said"),
    [("path", "rate is 0.7 eV, but that of life is 1.4 eV"), ("gamma", "life is 1.4 eV"), ("curve", "life is 0.7 eV")],
)
def test_a_fit_says_whose_energy_it_was_given(name, said):
    (model, params), known = MODELS[name], {"alpha_T": LAW.alpha(0.7)}
    data = model.simulate(params | known, design(6, [50, 100, 200, 400], T=[100, 120]), seed=1)
    assert said in str(model.replace(fixed=dict(model.fixed) | known).fit_mle(data))
    assert not any("eV" in note for note in model.fit_mle(data).notes)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"of": "life"}, "Give both"),
        ({"of": "life", "model": bd.PathModel()}, "Pass beta="),
        ({"of": "life", "model": bd.PathModel(time_scale="log")}, "no one activation energy"),
        ({"of": "life", "model": bd.PathModel(time_scale="linear"), "beta": 0.5}, "leave beta=0.5 out"),
    ],
)
def test_an_energy_that_cannot_be_converted_is_refused(asked, said):
    with pytest.raises(bd.InputError, match=said):
        LAW.alpha(0.7, **asked)
