"""The question that an answer remembers, answers by label, and what is said beside them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.analysis.spec import load_analysis
from bayesdeg.cli.main import main
from bayesdeg.report.left_out import unused_data
from bayesdeg.report.writing import gather
from bayesdeg.selection.backtest_result import Backtest
from tests.checks.examples import bent
from tests.examples import design, three

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
BRIEF = {"draws": 300, "tune": 300, "chains": 2, "progress": False}
FLAGS = ["--draws", "300", "--tune", "300", "--chains", "2", "--family", "path"]


@pytest.fixture(scope="module")
def saved():
    file = Path(__file__).parents[1] / "saved/format_2/default_answer_misfit.nc"
    answer = bd.load(file)
    return answer, {key: answer._record["question"][key] for key in ("threshold", "stress")}


def cells(rates, units=5):
    """Capacities that start unlike, and lose each `rate` of their own in each cycle."""
    rng, frames = np.random.default_rng(1), []
    for label, rate in rates.items():
        frame = design(units, np.arange(7) * 50).assign(maker=label)
        starts, speeds = np.repeat([rng.uniform(1, 3, units), rate * np.linspace(0.95, 1.05, units)], 7, axis=1)
        values = starts * (1 - speeds * frame["time"] + rng.normal(0, 0.001, len(frame)))
        frames.append(frame.assign(unit=label + frame["unit"], value=values))
    return pd.concat(frames, ignore_index=True)


def test_every_method_takes_the_question_that_was_put(saved):
    answer, asked = saved
    time, unit = answer.life(0.1, **asked)["estimate"].item(), answer.data.units[0]
    for name, first in {"life": 0.1, "reliability": [time], "hazard": [time], "density": [time]}.items():
        method = getattr(answer, name)
        for given in ({}, {"threshold": asked["threshold"]}, {"stress": asked["stress"]}):
            assert method(first, **given).identical(method(first, **asked))
    assert answer.paths([time]).identical(answer.paths([time], stress=asked["stress"]))
    assert answer.requirement(time, 0.9) == answer.requirement(time, 0.9, **asked)
    assert answer.by_model().equals(answer.by_model(**asked))
    assert answer.remaining_life(age=time).identical(answer.remaining_life(age=time, **asked))
    assert answer.remaining_life(unit).identical(answer.remaining_life(unit, threshold=asked["threshold"]))
    assert bd.compare_reliability({"a": answer}).table.equals(bd.compare_reliability({"a": answer}, **asked).table)


def test_an_answer_saved_with_no_allowance_for_units_in_service_says_so(saved):
    answer, unit = saved[0], saved[0].data.units[0]
    for found in (answer.remaining_life(unit), answer.survival(unit, [1.0]), answer.forecast(unit, [1.0])):
        assert "no allowance for a wrong shape" in found.attrs["note"]
    assert "no allowance for a wrong shape" in repr(answer.fleet(unit, period=1.0))


def test_ageing_that_speeds_up_at_the_end_is_a_caution_despite_the_allowance():
    frame = design(10, np.arange(13.0))
    rates = np.repeat(np.linspace(0.95, 1.05, 10), 13)
    straight = bd.read(frame.assign(value=rates * frame["time"] + np.random.default_rng(1).normal(0, 0.05, len(frame))))
    line = bd.CurveModel(shape="linear", varying=["k"]).fit(bent(straight, factor=1.5), seed=1, **BRIEF)
    answer = bd.Answer.of({"line": line}, {"line": 1}, None).with_allowance(0.5)
    findings = gather(answer, {"threshold": 30}, extra_cautions=["A plain sentence."])
    assert any("lives may be too long" in note for note in findings.cautions())
    assert "A plain sentence." in findings.cautions()


def test_a_capped_error_is_not_given_as_a_measurement():
    row = {"model": "default", "actual": 10.0, "estimate": 10 * np.exp(4), "lower": 1.0, "upper": np.inf}
    assert Backtest.of([row], 0.9, "time").sentences()[0].endswith("a factor of more than 50.")


def test_each_label_gets_its_own_answer_at_a_share_of_the_initial_value(tmp_path):
    rates = {"A": 4e-4, "B": 8e-4}
    data = bd.read(cells(rates), relative=True)
    answers = bd.fit(data, threshold=0.8, by="maker", level=0.8, families="path", **BRIEF)
    assert answers.table["B50"].to_dict() == pytest.approx(
        {label: 0.2 / rate for label, rate in rates.items()}, rel=0.05
    )
    assert answers.table.loc["B", ["B10", "B10_lower", "B10_upper"]].tolist() == list(
        three(answers["B"].life(0.1, level=0.8))
    )
    assert answers["A"].prior_sensitivity(0.1).attrs["threshold"] == 0.8
    assert "maker: B" in answers.report(tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_command_writes_each_labels_analysis_so_that_it_can_be_repeated(tmp_path, capsys):
    cells({"../A": 4e-4, "B": 8e-4}).to_csv(file := tmp_path / "cells.csv", index=False)
    asked = ["--threshold", "0.8", "--relative", "--by", "maker", "--direction", "down", *FLAGS]
    main(["fit", str(file), *asked, "--out", str(tmp_path / "out"), "--json"])
    assert json.loads(capsys.readouterr().out)["labels"]["B"]["B50"] == pytest.approx(250, rel=0.05)
    assert sorted(one.name for one in (tmp_path / "out").iterdir()) == ["1__A", "2_B", "report.html", "summary.json"]
    assert load_analysis(tmp_path / "out/2_B/analysis.toml").read() == bd.load(tmp_path / "out/2_B/fit.nc").data


@pytest.mark.parametrize(("rate", "severity"), [(4e-4, "CAUTION"), (9e-4, "GRAVE")])
def test_a_label_that_is_not_in_the_model_is_asked_about_and_gravely_if_it_sets_the_rate(rate, severity):
    data = bd.read(cells({"A": 4e-4, "B": rate}), relative=True)
    (note,) = unused_data(bd.PathModel(), data)
    assert note.severity.name == severity
    assert 'by="maker"' in note.cure
    assert 'where={"maker": "A"}' in note.cure
    assert not unused_data(bd.PathModel(stress={"maker": "factor"}), data)


def test_what_was_read_and_not_used_is_named_in_the_terminal_the_cautions_and_the_report(tmp_path, capsys):
    frame = cells({"A": 4e-4, "B": 5e-4})
    frame.assign(failed=(frame.index % 14 == 13) * 1).to_csv(file := tmp_path / "cells.csv", index=False)
    main(["fit", str(file), "--threshold", "0.8", "--relative", "--value", "value", *FLAGS, "--out", str(tmp_path)])
    terminal = " ".join(capsys.readouterr().out.partition("Before you rely on it")[2].split())
    page = (tmp_path / "report.html").read_text(encoding="utf-8").replace("&#39;", "'")
    for text in (terminal, " ".join(bd.load(tmp_path / "fit.nc").cautions), page):
        assert "'failed' seems to mark failures" in text
        assert "The column 'maker' varies" in text
