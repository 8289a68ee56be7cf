"""The commands for before and after a test."""

import json
from pathlib import Path

import pytest
import tomli_w

import bayesdeg as bd
from bayesdeg.cli.main import main
from tests.planning.test_optimal_plans import LIVES
from tests.standards.test_lumen_maintenance import leds
from tests.standards.test_shelf_life import batches
from tests.standards.test_splits import two_kinds
from tests.standards.test_thermal_index import specimens

PLAN = "--units 300 --duration 183 --use temp_C=50"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("values.toml").write_text(tomli_w.dumps({"model": LIVES.model.to_spec(), "params": LIVES.params}))
    LIVES.save("values.nc")
    batches([100, 100.5, 101], [-0.2] * 3).to_csv("batches.csv", index=False)
    two_kinds().to_csv("packs.csv", index=False)
    specimens().to_csv("specimens.csv", index=False)

    def run(line, status=0):
        assert main([*line.split(), "--out", "out", "--json"]) == status
        printed = capsys.readouterr()
        if status:
            return printed.err
        assert "<img" in Path("out/report.html").read_text(encoding="utf-8")
        return json.loads(printed.out)

    return run


@pytest.mark.parametrize("values", ["values.toml", "values.nc"])
def test_plan(run, values):
    summary = run(f"plan {values} {PLAN} --highest temp_C=120")
    assert [group["units"] for group in summary["groups"]] == [212, 88]


def test_demonstrate(run):
    assert run("demonstrate --reliability 0.99 --confidence 0.95 --shape 1 --length 14")["units"] == 22
    line = "demonstrate --reliability 0.9 --confidence 0.9 --units 10 --values values.nc --life 1000"
    summary = run(f"{line} --use temp_C=50 --test temp_C=100")
    assert summary["shape"] == pytest.approx(1 / 0.6)
    failing = 1 - LIVES.reliability(summary["length"] * 1000, stress={"temp_C": 100})["estimate"].item()
    assert summary["chance_of_passing"] == pytest.approx((1 - failing) ** 10)


def test_shelf_life(run):
    summary = run("shelf-life batches.csv --lower 95")
    assert summary["classical"] == bd.shelf_life("batches.csv", lower=95).classical
    assert 0 < summary["future_batch"] < summary["classical"]


def test_shelf_life_by_label_agrees_with_where(run):
    labels = run("shelf-life packs.csv --lower 95 --by pack")["labels"]
    alone = bd.shelf_life(bd.read("packs.csv", where={"pack": "blister"}), lower=95)
    assert labels["blister"]["classical"] == alone.classical < labels["bottle"]["classical"] / 2


@pytest.mark.parametrize(
    ("frame", "line"),
    [(batches([100] * 3, [-0.2] * 3), "shelf-life data.csv --lower 95"), (specimens(), "thermal-index data.csv")],
)
def test_a_row_that_the_reader_dropped_is_named_everywhere(run, capsys, frame, line):
    frame.assign(site=["y"] + ["x"] * 5 + [None] + ["x"] * (len(frame) - 7)).to_csv("data.csv", index=False)
    assert main([*line.split(), "--where", "site=x", "--out", "out"]) == 0
    summary, page = (Path("out", name).read_text(encoding="utf-8") for name in ("summary.json", "report.html"))
    for text in (" ".join(capsys.readouterr().out.split()), str(json.loads(summary)["cautions"]), page):
        assert "the row was left out" in text


def test_thermal_index(run):
    expected = bd.thermal_index(specimens(), hours=2e4, method="ml")["estimate"].item()
    assert run("thermal-index specimens.csv --hours 20000 --method ml")["estimate"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        (f"plan values.toml {PLAN}", "--highest temp_C=120"),
        ("demonstrate --reliability 0.9 --confidence 0.9 --units 5", "--shape 2"),
        ("thermal-index specimens.csv --retained 0.05", "--method ml"),
        ("shelf-life packs.csv --lower 95", "--by pack"),
        ("shelf-life batches.csv", "needs a limit"),
    ],
)
def test_a_cure_can_be_typed(run, line, cure):
    assert cure in run(line, status=2)


def test_lumen_maintenance(run):
    leds(temp_C=85).to_csv("lm80.csv", index=False)
    summary = run("lumen-maintenance lm80.csv --retained 0.9 --use temp_C=70 --draws 500")
    assert (summary["reported"], summary["capped"]) == (pytest.approx(21_543, rel=1e-4), False)
    assert 6000 < summary["posterior"]["lower"] < summary["reported"]
