"""Several characteristics of the same units, and sudden deaths."""

import io

import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.cli.main import main

TEXT = """unit,hours,temp_C,wear,leak,failed
A,0,60,0,0,0
A,200,60,1.0,,0
A,400,60,2.2,1.6,0
B,0,80,0,0,0
B,200,80,1.4,<0.9,
B,310,80,,,1
C,15,80,,,1
"""
ASKED = {"value": ["wear", "leak"], "died": "failed"}


def wide():
    return pd.read_csv(io.StringIO(TEXT))


def long():
    rows = wide().melt(["unit", "hours", "temp_C", "failed"], var_name="What", value_name="Result")
    return rows[rows["Result"].notna() | (rows["failed"] == 1)]


def test_each_characteristic_is_as_if_read_alone():
    data = bd.read(wide(), **ASKED)
    assert (list(data), data.deaths, data.units) == (["wear", "leak"], {"B": 310, "C": 15}, ("A", "B", "C"))
    for name in data:
        assert data[name] == bd.read(wide()[["unit", "hours", "temp_C", name]])
        assert "2 of the units died suddenly" in data[name].notes[-1]


def test_a_long_table_and_the_tidy_one_give_the_same(tmp_path):
    data = bd.read(wide(), **ASKED)
    assert bd.read(long(), characteristic="What", died="failed") == data
    (tmp_path / "tidy.csv").write_text(data.tidy_csv())
    again = bd.read(tmp_path / "tidy.csv", characteristic="characteristic", died="died")
    assert (again.deaths, again["leak"]) == (data.deaths, data["leak"])


def test_one_characteristic():
    assert bd.read(wide(), value=["wear"]) == bd.read(wide(), value="wear")
    data = bd.read(wide().drop(columns="leak").replace({"failed": {1: "failed", 0: "ok"}}), died="failed")
    assert (list(data), data.deaths) == (["wear"], {"B": 310, "C": 15})


def test_where_and_relative_apply_to_all():
    frame = wide().iloc[:6].assign(wear=lambda f: f["wear"] + 2, leak=[4, 5, 6, 8, 10, None])
    data = bd.read(frame, **ASKED, where={"temp_C": 80}, relative=True)
    assert [own.to_frame()["value"].tolist() for own in data.values()] == [[1, 1.7], [1, 1.25]]


def test_dates_count_from_one_start():
    frame = wide().assign(date=pd.Timestamp("2024-01-01") + pd.to_timedelta(wide()["hours"], "h")).drop(columns="hours")
    assert bd.read(frame, **ASKED, start="2024-01-01") == bd.read(wide(), **ASKED)
    frame.loc[0, "leak"] = None
    with pytest.raises(bd.InputError, match="times of 'leak' do not match"):
        bd.read(frame.iloc[:6], **ASKED, start="unit")


@pytest.mark.parametrize(
    ("frame", "asked", "message"),
    [
        (wide().assign(failed=[0, 1, 1, 0, 0, 0, 0]), ASKED, "row 2 is later than the death of unit 'A'"),
        (wide().assign(failed=[0, 0, 2, 0, 0, 0, 0]), ASKED, "holds '2', not yes or no"),
        (wide(), {"value": ["wear", "wear"]}, "different columns"),
        (wide(), {"value": ["wear", "flow"]}, "no column 'flow'"),
        (wide(), {"value": []}, "empty list"),
        (wide(), {"value": ["wear", "leak"], "characteristic": "failed"}, "either"),
    ],
)
def test_what_is_unclear_is_refused(frame, asked, message):
    with pytest.raises(bd.InputError, match=message):
        bd.read(frame, **asked)


@pytest.mark.parametrize(
    "analyse",
    [
        lambda data: bd.fit(data, threshold=6, by="temp_C"),
        lambda data: bd.shelf_life(data, upper=6),
        lambda data: bd.CurveModel(shape="linear").fit(data),
        lambda data: bd.PathModel().fit_mle(data),
        lambda data: bd.GammaModel().fit(data),
    ],
)
def test_an_analysis_says_how_to_take_one_characteristic(analyse):
    with pytest.raises(bd.InputError, match=r"data\['wear'\]"):
        analyse(bd.read(wide(), **ASKED))


def test_check_shows_them_and_fit_needs_each_threshold_named(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(TEXT)
    flags = [str(tmp_path / "a.csv"), "--value", "wear", "--value", "leak", "--died", "failed"]
    assert main(["check", *flags]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("wear: 5 readings", "leak: 4 readings", "Sudden deaths: 2, from 15 to 310"))
    assert main(["fit", *flags, "--threshold", "6", "--out", str(tmp_path / "out")]) == 2
    assert "--threshold wear=X" in capsys.readouterr().err
