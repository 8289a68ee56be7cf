import dataclasses
import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

import bayesdeg as bd
from tests.examples import LINE, LINE_PARAMS, SEAL, SEAL_PARAMS, SEAL_QUESTION, design, line_data, seal_data


def test_a_model_is_an_immutable_value():
    model = bd.from_spec(SEAL | {"fixed": {"beta": 0.5}, "priors": {"sigma": bd.Prior("HalfNormal", sigma=1)}})
    copies = [bd.from_spec(tomllib.loads(tomli_w.dumps(model.to_spec()))), pickle.loads(pickle.dumps(model))]
    assert {model, *copies} == {model}
    assert model.replace(rate="fixed") != model
    assert model.replace(time_scale="exponential").exposure == "age"
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.rate = "fixed"
    with pytest.raises(TypeError):
        model.fixed["beta"] = 1


def test_auto_settings():
    falling, line = bd.PathModel().resolve(seal_data()), bd.PathModel().resolve(line_data())
    assert (falling.initial, falling.direction, line.initial, line.direction) == ("random", "down", 0, "up")
    params = {"mu_a": 1, "sigma_a": 0.1, "beta": 1, "sigma": 1}
    starts = [
        bd.PathModel().at(params | more).model.initial for more in ({}, {"mu_y0": 2}, {"mu_y0": 2, "sigma_y0": 1})
    ]
    assert starts == [0, "fitted", "random"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"timescale": "log"}, "Unknown model key 'timescale'. Did you mean 'time_scale'"),
        ({"kind": "wiener"}, "Unknown model kind"),
        ({"time_scale": "cubic"}, "power, linear, exponential, log"),
        ({"measurement_error": "no"}, "true or false"),
        ({"initial": np.nan}, "finite number"),
        ({"priors": {"betta": bd.Prior("Normal")}}, "Did you mean 'beta'"),
        ({"priors": {"beta": {"distribution": "Lognorm"}}}, "Unknown prior distribution"),
        ({"priors": {"beta": "small"}}, "prior for beta must be like"),
        ({"fixed": {"beta": -1}}, "beta must be positive"),
        ({"fixed": {"beta": 1}, "priors": {"beta": bd.Prior("Normal")}}, "both fixed and given a prior"),
        ({"stress": {"temp_C": {"law": "arrhenius", "rf": [1, 2]}}}, "Did you mean 'ref'"),
        ({"stress": {"temp_C": {"law": "power", "ref": [0, 2]}}}, "needs it above 0"),
        ({"stress": {"temp_C": {"law": "power", "ref": [3, 2]}}}, "lo below hi"),
        ({"stress": ["temp_C"]}, "must be a dict"),
    ],
)
def test_a_wrong_spec_is_named(spec, message):
    with pytest.raises(bd.InputError, match=message):
        bd.from_spec(spec)


def repeated(frame, change):
    return pd.concat([frame, frame.iloc[[3]].assign(value=frame["value"].iloc[3] + change)])


@pytest.mark.parametrize(
    ("spec", "edit", "message"),
    [
        (SEAL, lambda f: f.drop(columns="temp_C"), "no numeric stress column 'temp_C'"),
        (SEAL, lambda f: f[f["temp_C"] == 80], "one stress level"),
        (SEAL | {"stress": {"temp_C": "arrhenius"}}, lambda f: f[f["temp_C"] == 80], "one stress level"),
        (SEAL, lambda f: f.assign(temp_C=f["temp_C"] - 400), "temp_C of unit 'U000' at time 50 is -320"),
        (
            SEAL | {"stress": {"temp_C": "arrhenius", "v": "power"}},
            lambda f: f.assign(v=f["temp_C"] / 10),
            "change together",
        ),
        (SEAL | {"noise": "none", "measurement_error": False}, lambda f: f, "no noise and no measurement error"),
        (SEAL, lambda f: f.assign(value=f["value"].where(f["time"] > 0, 100)), "Use initial=100"),
        (SEAL | {"initial": 100, "measurement_error": False}, lambda f: f, "contradicts a common start"),
        (SEAL | {"initial": "fitted", "measurement_error": False}, lambda f: f, "contradicts a common start"),
        (SEAL | {"measurement_error": False}, lambda f: repeated(f, 0.1), "'U000' has 2 readings at time 200"),
        (SEAL, lambda f: repeated(f, 0), "exact copy"),
        (SEAL, lambda f: f[f["time"].isin([0, 50])], "only 2 distinct times"),
        (SEAL, lambda f: f[f["time"] == 0], "Every reading .* is at time 0"),
        ({}, lambda f: f.assign(value=3.0), "never change"),
        ({}, lambda f: f.assign(value=2 * f["time"]), "pass through every reading"),
        ({}, lambda f: f[1:4], "3 readings cannot determine"),
        (
            SEAL | {"priors": {"beta": {"distribution": "Normal", "mean": 1}}},
            lambda f: f,
            "Unknown argument of the Normal prior",
        ),
        (SEAL | {"priors": {"beta": bd.Prior("Normal", mu=1, sigma=-1)}}, lambda f: f, "not a valid distribution"),
        (
            SEAL | {"priors": {"beta": bd.Prior("Uniform", lower=-2, upper=-1)}},
            lambda f: f,
            "outside the range of beta",
        ),
    ],
)
def test_data_that_a_model_cannot_use_are_named(spec, edit, message):
    with pytest.raises(bd.InputError, match=message):
        bd.from_spec(spec).fit(edit(seal_data().to_frame()))


def test_one_level_serves_when_the_stress_effect_is_known():
    frame = seal_data().to_frame().query("temp_C == 120")
    fit = bd.from_spec(SEAL | {"fixed": {"alpha_temp_C": 2.2, "beta": 0.7}}).fit_mle(frame)
    assert fit.params["mu_a"] == pytest.approx(0.02, rel=0.25)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"threshold": 110}, "wrong side of the start: the paths begin at 100 and fall"),
        ({"threshold": None}, "threshold"),
        ({"stress": None}, "has no temp_C"),
        ({"stress": {"temp": 40}}, "Did you mean 'temp_C'"),
        ({"stress": {"temp_C": -300}}, "above -273.15"),
        ({"stress": 40}, "must be a dict"),
        ({"level": 90}, "For 90%, write 0.9"),
        ({"side": "left"}, "two, lower, upper"),
        ({"times": [1, -1]}, "-1 is not such a time"),
        ({"times": []}, "flat list"),
    ],
)
def test_a_wrong_question_is_named(question, message):
    with pytest.raises(bd.InputError, match=message):
        bd.from_spec(SEAL).at(SEAL_PARAMS).reliability(**{"times": [1]} | SEAL_QUESTION | question)


def test_wrong_parameters_are_named():
    model = bd.from_spec(LINE)
    with pytest.raises(bd.InputError, match="lacks sigma_a, sigma"):
        model.at({"mu_a": 1})
    with pytest.raises(bd.InputError, match="Unknown parameter 'sigma_eps'"):
        model.at(LINE_PARAMS | {"sigma_eps": 1})
    with pytest.raises(bd.InputError, match="fixes it at 2"):
        model.replace(fixed={"sigma": 2}).at(LINE_PARAMS)
    with pytest.raises(bd.InputError, match="no ref"):
        model.replace(stress={"v": "power"}).simulate(LINE_PARAMS | {"alpha_v": 1}, design(1, [1], v=[1, 2]))
    with pytest.raises(bd.InputError, match="no stress law"):
        model.at(LINE_PARAMS).life(0.1, threshold=1, stress={"temp_C": 40})


def test_equivalent_time_on_the_exponential_scale_warns():
    with pytest.warns(bd.ModelWarning, match="forgets the stress"):
        bd.PathModel(time_scale="exponential", exposure="equivalent_time")
