import json

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.analysis.spec import load_analysis
from bayesdeg.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")


@pytest.fixture
def suppliers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *given, **named: None)
    lives = 1000 * np.random.default_rng(1).weibull(3, (2, 25)) * [[1], [2]]
    pd.DataFrame({"hours": lives.ravel(), "failed": 1, "Maker": np.repeat(["Acme", "<B>"], 25)}).to_csv(
        "lives.csv", index=False
    )
    return tmp_path / "lives_results"


def test_each_decision_is_printed_reported_and_kept(suppliers, capsys):
    assert main(["fit", "lives.csv", "--use", "Maker=Acme", "--warranty", "0.02", "--cost-ratio", "5"]) == 0
    summary, fit = json.loads((suppliers / "summary.json").read_text()), bd.load(suppliers / "fit.nc")
    use, printed = {"Maker": "Acme"}, " ".join(capsys.readouterr().out.split())
    assert summary["warranty"]["lower"] == fit.warranty(0.02, stress=use)["lower"]
    assert summary["replacement"]["estimate"] == fit.replacement_age(5, stress=use)["estimate"]
    assert summary["contrasts"][0]["estimate"] == fit.contrast({"Maker": "<B>"}, use)["estimate"]
    assert "Maker = <B> lasts longer than Maker = Acme, with probability over 99%" in printed
    page = (suppliers / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Which Maker lasts longer", "2% of units are expected", "replace each unit"))
    assert "<B>" not in page
    assert load_analysis(suppliers / "analysis.toml").predict == {"stress": use, "warranty": 0.02, "cost_ratio": 5}


def test_going_on_is_reported_and_the_advice_is_in_figures(suppliers, capsys, monkeypatch, outlooks_in_reports):
    monkeypatch.setattr("bayesdeg.report.next_test.outlooks", outlooks_in_reports)
    assert main(["fit", "lives.csv", "--use", "Maker=Acme", "--more-units", "150"]) == 0
    found = json.loads((suppliers / "summary.json").read_text())["if_continued"]
    assert np.log(found["width"]) == pytest.approx(np.log(found["width_now"]) / 2, rel=0.15)
    assert "with 150 more units" in " ".join(capsys.readouterr().out.split())
    assert "with 50 more units" in (suppliers / "report.html").read_text(encoding="utf-8")


def test_labels_that_are_fitted_apart_are_compared(suppliers, capsys):
    assert main(["fit", "lives.csv", "--by", "Maker"]) == 0
    (found,) = json.loads((suppliers / "summary.json").read_text())["contrasts"]
    assert "Maker = <B> lasts longer" in capsys.readouterr().out
    assert found["a"] == "Maker = <B>"
    assert 1 < found["lower"] < 2 < found["upper"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--warranty", "5"], "share of units"), (["--against", "Maker=Acme"], "too"), (["--contrast", "Maker=C"], "'C'")],
)
def test_a_wrong_decision_is_refused_before_sampling(suppliers, capsys, monkeypatch, flags, words):
    monkeypatch.setattr(bd.LifeModel, "fit", None)
    assert main(["fit", "lives.csv", "--use", "Maker=Acme", *flags]) == 2
    assert words in capsys.readouterr().err
