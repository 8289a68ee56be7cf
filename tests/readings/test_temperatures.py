"""Temperatures under any heading and on any scale, and the laws that stresses get by default."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.core.errors import InputError
from bayesdeg.laws.defaults import default_laws
from bayesdeg.readings import read, temperature_scale
from bayesdeg.readings.temperatures import is_temperature

SCALES = {
    "C": "temp_C|TempC|tempC|Celsius|degC|DegC|DegreesC|Degrees C|Degrees.C|Oven (C)|Oven degC|Oven (℃)|°C|Tj (°C)|"
    "T_C|oven_C|Temperature [deg. C]|Temp (ºC)|Temp (oC)|Centigrade|Temperatur/°C|Stress (C)|Temp 1 (°C)|Tj_C",
    "K": "temp_K|TempK|Kelvin|T [K]|DegreesK|Temperature (kelvin)|T/K|Oven (K)",
    "F": "Temp (°F)|DegreesF|Temp degF|Fahrenheit|temp_F|Oven (F)|TEMPF",
}
ON_SCALE = {"C": lambda c: c, "K": lambda c: c + 273.15, "F": lambda c: 1.8 * c + 32}


def test_the_usual_spellings_are_recognised():
    expected = {heading: scale for scale, headings in SCALES.items() for heading in headings.split("|")}
    assert {heading: temperature_scale(heading) for heading in expected} == expected
    for heading in ["Temp", "Tj", "T_j", "Tamb", "T", "Temperature", "Température", "Oven temp", "JunctionTemp"]:
        assert (is_temperature(heading), temperature_scale(heading)) == (True, None), heading


@pytest.mark.parametrize(
    "heading",
    [
        "rate_C",
        "Charge rate (C)",
        "Capacitance (F)",
        "Sample C",
        "F",
        "Delta T (K)",
        "ΔT (°C)",
        "Ramp (°C/min)",
        "1/T (K)",
        "U1 (85°C)",
        "Resistance at 25 °C",
        "Attempt",
        "Template",
        "t (h)",
        "Load (K)",
    ],
)
def test_look_alikes_are_not_temperatures(heading):
    assert not is_temperature(heading)


def ovens(heading, scale="C"):
    celsius, time = np.repeat([60.0, 90, 120], 8), np.tile([1.0, 2, 3, 4], 6)
    value = np.exp(celsius / 40) * time + np.random.default_rng(0).normal(0, 0.5, 24)
    return pd.DataFrame({"unit": np.arange(24) // 4, "time": time, "value": value, heading: ON_SCALE[scale](celsius)})


@pytest.mark.parametrize(("heading", "name", "scale"), [("Temp (°F)", "temp", "F"), ("Kelvin", "Kelvin", "K")])
@pytest.mark.parametrize("law", ["arrhenius", "eyring"])
def test_the_scale_does_not_change_the_answer(heading, name, scale, law, tmp_path):
    def answers(heading, name, scale):
        frame = ovens(heading, scale)
        path = bd.PathModel(initial=0, stress={name: law}).resolve(frame)
        life = bd.LifeModel(stress={name: law})
        lives = frame[["value", heading]].rename(columns={"value": "time"}).assign(failed=1)
        life.fit_mle(lives).save(tmp_path / "fit.nc")
        params = dict.fromkeys(path.parameter_names, 0.5) | {f"alpha_{name}": 1.5}
        use = {name: ON_SCALE[scale](25)}
        return (
            path.log_likelihood(frame, params),
            path.at(params).life(p=0.1, threshold=30, stress=use)["estimate"].item(),
            bd.load(tmp_path / "fit.nc").life(p=0.1, stress=use)["estimate"].item(),
        )

    assert answers(heading, name, scale) == pytest.approx(answers("temp_C", "temp_C", "C"), rel=1e-5)


def test_a_law_knows_its_own_absolute_zero_and_its_scale_is_in_its_spec():
    model = bd.PathModel(stress={"temp_F": bd.Arrhenius(ref=(140, 248))})
    assert model.to_spec()["stress"]["temp_F"]["scale"] == "F"
    assert bd.Arrhenius(scale="F", ref=(-300, 0)).transform(32) == pytest.approx(-1 / 273.15)
    copy = pickle.loads(pickle.dumps(model)).stress["temp_F"]
    assert copy.transform(212) == pytest.approx(bd.Arrhenius.transform(100))
    with pytest.raises(InputError, match="above 0"):
        bd.Arrhenius(scale="K", ref=(-10, 300))


@pytest.mark.parametrize(
    ("heading", "level", "law", "code"),
    [
        ("DegreesC", 25, "arrhenius", "default_law"),
        ("Tj", 25, "arrhenius", "assumed_law"),
        ("Oven", 25, "arrhenius", "assumed_law"),
        ("Level", 25, "power", "assumed_law"),
        ("Field (kV/mm)", 25, "power", "default_law"),
        ("Temp swing (K)", 25, "power", "default_law"),
        ("soc", 0, "exponential", "default_law"),
    ],
)
def test_a_default_law_is_never_silent(heading, level, law, code):
    laws, (note,) = default_laws(read(ovens(heading)), {heading: level})
    assert (laws[heading].name, note.code) == (law, code)
    assert default_laws(read(ovens(heading)), {heading: level}, {heading: "reciprocal"})[1] == []


def test_a_label_gets_a_factor_and_celsius_is_not_taken_for_kelvin():
    data = read(ovens("Kelvin", "K").assign(Design=np.repeat(["old", "new"], 12)))
    laws, _ = default_laws(data, {"Kelvin": 298, "Design": "new"})
    assert (laws["Kelvin"].scale, laws["Design"].name) == ("K", "factor")
    with pytest.raises(InputError, match="For 25 °C, give 298.15"):
        default_laws(data, {"Kelvin": 25})
