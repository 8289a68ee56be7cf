"""Choosing rows with `where`, and listing the labels to choose from."""

import tomllib

import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.analysis.spec import load_analysis
from bayesdeg.cli.arguments import command_line
from bayesdeg.cli.main import main
from bayesdeg.cli.named_file import analysis_of
from bayesdeg.readings.selecting import labels_in

PACKS = "lot,month,assay,pack,mg\n" + "".join(
    f"{lot},{month},{100 - rate * month - i},{pack},{mg}\n"
    for pack, rate, mg in (("bottle", 0.25, "5.0"), ("blister", 0.5, "10"))
    for i, lot in enumerate("AB")
    for month in (0, 4, 8)
)
LIVES = "hours,status,design\n100,F,old\n200,F,new\n300,F,old\n400,S,new\n400,S,old\n"


def values(data):
    return data.to_frame()["value"].tolist()


@pytest.mark.parametrize("where", [{"pack": "blister"}, {"Pack": ["Blister"]}, {"mg": 10}, {"mg": "10.0"}])
@pytest.mark.parametrize("load", [str, pd.read_csv, bd.read])
def test_a_label_chooses_rows_of_a_file_a_frame_or_readings(csv_file, where, load):
    data = bd.read(load(csv_file(PACKS)), where=where)
    assert values(data) == [100, 98, 96, 99, 97, 95]
    assert list(data.lots.values()) == ["A", "B"]
    assert "6 of 12" in data.describe()


@pytest.mark.parametrize("load", [str, pd.read_csv, bd.read])
def test_labels_are_listed_and_each_can_be_chosen(csv_file, load):
    source = load(csv_file(PACKS))
    for column, labels in {"pack": {"bottle", "blister"}, "mg": {"5", "10"}, "lot": {"A", "B"}}.items():
        assert set(labels_in(source, column)) == labels
        assert [len(bd.read(source, where={column: label})) for label in labels] == [6, 6]
    assert labels_in(source, "pack", where={"mg": 5}) == ["bottle"]


@pytest.mark.parametrize("load", [str, bd.read])
@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"pak": "bottle"}, "no column 'pak'.*'pack'"),
        ({"pack": "vial"}, "no 'vial'.*'bottle'"),
        ({"pack": "bottle", "mg": 10}, "no row with 'bottle' in 'pack' and '10' in 'mg'"),
        ({"pack": []}, "a label, a number or a list"),
        ("pack=bottle", "where must"),
    ],
)
def test_a_wrong_condition_lists_the_choices(csv_file, load, where, message):
    with pytest.raises(bd.InputError, match=message):
        bd.read(load(csv_file(PACKS)), where=where)


def test_wide_tables_are_chosen_by_a_label_column_or_by_unit(csv_file):
    by_time = csv_file("Dose,Day,U1,U2\n5,0,9,8\n5,7,7,6\n10,0,19,18\n10,7,17,16\n")
    assert values(bd.read(by_time, where={"Dose": 10})) == [19, 17, 18, 16]
    assert values(bd.read(by_time, where={"Dose": 10, "unit": "U2"})) == [18, 16]
    by_unit = csv_file("unit,pack,0,3,6\nA,vial,9,8,7\nA,tube,6,5,4\n")
    assert values(bd.read(by_unit, where={"pack": "tube"})) == [6, 5, 4]
    assert labels_in(csv_file("time,U1,U2\n0,1,2\n5,2,3\n"), "unit") == ["U1", "U2"]


def test_what_is_written_once_covers_the_rows_under_it(csv_file):
    path = csv_file("unit,side,time,value\nA,in,0,1\n,,5,2\n,out,0,3\n,,5,4\nB,in,0,5\n,,5,6\n,out,0,7\n,,5,8\n")
    data = bd.read(path, where={"side": "out"})
    assert (data.units, values(data)) == (("A", "B"), [3, 4, 7, 8])


@pytest.mark.parametrize("load", [str, bd.read])
def test_unaged_specimens_in_no_oven_serve_every_oven(csv_file, load):
    path = csv_file("Weeks,temp_C,value\n0,,90\n0,,92\n4,50,80\n4,50,81\n4,70,60\n4,70,61\n8,70,40\n8,70,41\n")
    data = bd.read(load(path), where={"temp_C": 70})
    assert values(data) == [90, 92, 60, 61, 40, 41]
    assert set(data.to_frame()["temp_C"]) == {70}


def test_a_row_with_no_label_takes_its_units_or_is_named(csv_file):
    path = csv_file("unit,time,value,pack\nA,0,1,\nA,5,2,x\nB,0,3,\nB,5,4,y\nC,5,5,\n")
    with pytest.warns(bd.DataWarning, match="row 6, column 'pack' is blank"):
        assert values(bd.read(path, where={"pack": "x"})) == [1, 2]


@pytest.mark.parametrize("load", [str, pd.read_csv, bd.read_lives])
def test_lives_are_chosen(csv_file, load):
    source = load(csv_file(LIVES))
    assert labels_in(source, "design") == ["old", "new"]
    lives = bd.read_lives(source, where={"design": "old"})
    assert (lives.to_frame()["lower"].tolist(), lives.failures) == ([100, 300, 400], 2)


def test_choosing_lives_by_their_outcome_is_a_caution(csv_file):
    with pytest.warns(bd.DataWarning, match="life is biased"):
        assert len(bd.read_lives(csv_file(LIVES), where={"status": "F"})) == 3


def test_the_flags_are_kept_in_the_written_analysis(csv_file, tmp_path):
    flags = ["--where", "pack=blister", "--where", "lot=A", "--where", "lot=B", "--relative"]
    text = analysis_of(command_line().parse_args(["fit", str(csv_file(PACKS)), *flags])).to_toml(tmp_path)
    assert tomllib.loads(text)["data"]["where"] == {"pack": "blister", "lot": ["A", "B"]}
    (tmp_path / "analysis.toml").write_text(text + "threshold = 0.9\n")
    assert values(load_analysis(tmp_path / "analysis.toml").read())[:3] == [1, 0.98, 0.96]


def test_the_command_chooses_lives(csv_file, capsys):
    assert main(["check", str(csv_file(LIVES)), "--where", "design=new"]) == 0
    assert "2 units from lab.csv, of which 1 failed" in capsys.readouterr().out


def test_rubber_compounds_stay_a_label_of_their_specimens():
    cells = [(name, oven, t) for name in ("NBR", "EPDM") for oven in (70, 90) for t in (0, 200, 900) for _ in range(3)]
    frame = pd.DataFrame(cells, columns=["Compound", "temp_C", "Hours"])
    data = bd.read(frame.assign(Elongation=100.5 - frame["Hours"] / 100 + frame.index * 7 % 11 / 10))
    assert (len(data.units), data.label_columns) == (36, ("Compound",))
