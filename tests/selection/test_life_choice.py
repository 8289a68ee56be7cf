import json

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.cli.main import main
from bayesdeg.selection.life_choice import choose_life_model

DESIGNS = {"Design": bd.Factor(levels=["Old", "New"])}
LOAD = {"load": bd.PowerLaw(ref=(1, 2))}


def lives_of(params, design, **settings):
    return bd.LifeModel(**settings).simulate(params, pd.DataFrame(design), seed=1)


@pytest.mark.parametrize(
    ("settings", "params", "design"),
    [
        ({}, {"mu": 5, "sigma": 0.5}, {"time": [100], "count": [40]}),
        ({"distribution": "lognormal"}, {"mu": 5, "sigma": 1}, {"count": [150]}),
        ({"limited": True}, {"mu": 3, "sigma": 0.7, "fraction": 0.02}, {"time": [2000], "count": [1500]}),
        ({"location": True}, {"mu": 3, "sigma": 0.6, "t0": 200}, {"count": [250]}),
    ],
)
def test_the_true_kind_is_chosen(settings, params, design):
    choice = choose_life_model(lives_of(params, design, **settings), {})
    assert choice.model == bd.LifeModel(**settings)
    assert choice.table["ΔAIC"].iloc[0] == 0


def test_modes_are_split_only_if_they_differ():
    for sigma, split in ((2.0, True), (0.3, False)):
        params = {"a: mu": 5, "a: sigma": 0.3, "b: mu": 5.2, "b: sigma": sigma}
        assert bool(choose_life_model(lives_of(params, {"count": [60]}, modes=True), {}).model.modes) == split


def test_a_spread_is_used_within_the_test_and_only_cautioned_beyond_it():
    params = {"mu": 5, "alpha_load": 1, "sigma": 0.9, "spread_load": -1.2}
    lives = lives_of(params, {"load": [1, 2], "count": 50}, stress=LOAD, spread=["load"])
    assert choose_life_model(lives, LOAD, {"load": 1}).model.spread == ("load",)
    beyond = choose_life_model(lives, LOAD, {"load": 0.5})
    assert not beyond.model.spread
    assert "scatter of life changes with load" in beyond.cautions[0]


def test_a_label_that_matters_is_named_and_can_be_asked_about(tmp_path):
    params = {"mu": 5, "alpha_Design[New]": -1, "sigma": 0.4}
    lives = lives_of(params, {"Design": ["Old", "New"], "count": 15}, stress=DESIGNS)
    assert "Life depends on Design" in choose_life_model(lives, {}).cautions[0]
    answer = bd.fit(lives, stress={"Design": "New"}, progress=False)
    assert answer.mean_life(stress={"Design": "New"})["estimate"] == pytest.approx(np.exp(6) * 0.887, rel=0.2)
    assert "Design = Old" in answer.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_the_command_sees_that_failures_have_stopped(tmp_path):
    rows = "".join(f"{time},1,2\n" for time in (1, 3, 4, 9, 14, 22, 35, 80))
    (tmp_path / "lives.csv").write_text(f"time,failed,count\n{rows}5000,0,784\n")
    assert main(["fit", str(tmp_path / "lives.csv"), "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert summary["life"]["B10"]["posterior"]["estimate"] is None
    assert summary["answer"].startswith("Only 2")
