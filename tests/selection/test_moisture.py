"""Ea in kJ/mol and B of the moisture-corrected Arrhenius law."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.report.writing import gather
from bayesdeg.selection.default.moisture import quoted_by_member


def test_the_default_gives_back_the_law_that_was_simulated():
    cells = itertools.product([(50, 75), (60, 40), (70, 11), (70, 75), (80, 40)], [0, 3, 7, 14, 21], range(2))
    frame = pd.DataFrame([(*at, days) for at, days, _ in cells], columns=["temp_C", "RH", "days"])
    logs = -90_000 / 8.314 * (1 / (frame["temp_C"] + 273.15) - 1 / 343.15) + 0.03 * frame["RH"]
    frame["value"] = 0.05 + 0.005 * np.exp(logs) * frame["days"] + np.random.default_rng(1).normal(0, 0.005, 50)
    question = {"threshold": 0.5, "stress": {"temp_C": 25, "RH": 60}}
    table = (answer := bd.fit(frame, **question, progress=False, draws=500)).summary()
    written = gather(answer, question).summary()["moisture_law"]
    assert written["trend: B_RH"]["estimate"] == table.loc["trend: B_RH", "estimate"]
    assert written["trend: Ea_kJ_mol_temp_C"]["lower"] < written["trend: Ea_kJ_mol_temp_C"]["upper"]
    assert table["estimate"].filter(like="Ea_kJ_mol_temp_C").tolist() == pytest.approx([90, 90], rel=0.04)
    assert table["estimate"].filter(like="B_RH").tolist() == pytest.approx([0.03, 0.03], rel=0.06)


def test_b_is_that_of_life_even_if_stress_scales_the_rate_of_a_curved_path():
    laws = {"temp_C": bd.Arrhenius(ref=(40, 80)), "humidity": bd.ExponentialLaw(ref=(0.1, 0.7))}
    model = bd.PathModel(time_scale="power", initial=0, direction="up", stress=laws)
    known = {"mu_a": 0.1, "sigma_a": 1e-6, "beta": 0.5, "sigma": 1e-6, "alpha_temp_C": 2, "alpha_humidity": 1.2}
    result = model.at({name: known[name] for name in model.parameter_names})
    dry, wet = (result.life(0.5, threshold=1, stress={"temp_C": 50, "humidity": rh})["estimate"] for rh in (0.3, 0.4))
    assert quoted_by_member(result)["B_humidity"][0] == pytest.approx(np.log(dry / wet).item() / 10, rel=0.01)


def test_the_reference_example(fault):
    table = bd.fit(fault("humidity.csv"), threshold=0.5, stress={"temp_C": 25, "RH": 60}, progress=False).summary()
    found = table["estimate"][["linear: Ea_kJ_mol_temp_C", "linear: B_RH"]]
    assert found.tolist() == pytest.approx([110.2, 0.0452], rel=2e-3)
