"""What is left out is named: in a question or a caution if it could change the answer, and otherwise in a remark."""

import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.core.notes import Severity, ranked

LONG = "unit,time,value\nU1,0,1\nU1,5,2\nU2,0,1.5\nU2,5,3\n"
LIVES = "unit,hours,status\nU1,100,F\nU2,200,F\n"


def with_column(heading, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(LONG.splitlines(), (heading, *cells), strict=True))


def cautions(data):
    return ranked(data.notes, Severity.CAUTION)


@pytest.mark.parametrize("rows", ["U3,,S", "\nU3,,F", "U3,n/a,S", ",,S", "Spare,,S", "\nU3,,0", "U3,,S\nU4,900,S"])
def test_a_life_with_no_time_is_a_question(csv_file, rows):
    with pytest.raises(bd.InputError, match=r"row [45]\b"):
        bd.read_lives(csv_file(f"{LIVES}{rows}\n"))


@pytest.mark.parametrize("rows", ["U2,,4", "\nU2,,4", "U2,,failed", "U3,,ND"])
def test_a_reading_with_no_time_is_a_question(csv_file, rows):
    with pytest.raises(bd.InputError, match=r"row [67]\b.*time"):
        bd.read(csv_file(f"{LONG}{rows}\n"))


@pytest.mark.parametrize(
    ("text", "options", "code", "named"),
    [
        (LONG + "U2,pulled out after a short circuit\n", {}, "skipped_rows", "6: U2 pulled"),
        ("time,U1,U2\n0,1,1\n5,2,3\n\nFinal,9\n", {}, "skipped_rows", "5: Final 9"),
        (",Old,,New\ntime,U1,U2,U3,U4\n0,1,1,1,1\n5,2,3,4,5\n", {}, "skipped_rows", "1: Old New"),
        ("Temp (C),85,105\ntime,U1,U2\n0,1,1\n5,2,3\n", {"stress": {"rh": 50}}, "skipped_rows", "row 1"),
        (LONG + "U3,5,\n", {}, "lost_units", "'U3'"),
        ("time,U1,U2,U3\n0,1,1,\n5,2,3,\n", {}, "lost_units", "'U3'"),
        (LONG + "U2,9,none\n", {}, "text_readings", "row 6"),
        (with_column("failed", 0, 0, 0, 1), {}, "unused_failures", "row 5"),
        (with_column("Status", "ok", "ok", "ok", "F"), {}, "unused_failures", "'Status'"),
        (with_column("Comment", "", "broken", "", ""), {}, "unused_failures", "row 3"),
        (with_column("leak", 0.1, 0.5, 0.2, 0.7), {}, "other_readings", "'leak'"),
        (with_column("RH", 50, 50, 85, 85), {"stress": {"temp_C": 60}}, "unused_columns", "'RH'"),
        (with_column("", 50, 50, 85, 85), {}, "unused_columns", "'D'"),
        ("unit,0,250,Final\nA,1,2,3\nB,1,3,5\n", {}, "other_readings", "'Final'"),
    ],
)
def test_what_could_change_the_answer_is_a_caution(csv_file, text, options, code, named):
    (note,) = cautions(bd.read(csv_file(text), **options))
    assert (note.code, bool(note.cure)) == (code, True)
    assert named in note


@pytest.mark.parametrize(
    "text",
    [
        "Wear test 12\nOperator:,JS\nDate,2024-01-05\nTemperature,85\n" + LONG + "\nMean,,1.9\nCV,,40\nChecked by AB\n",
        "time,U1,U2,Mean\n0,1,1,1\n5,2,n/a,2\n9,3,,3\n",
        with_column("failed", 0, 0, 0, 0),
        with_column("temp_C", 84.9, 85.2, 85.0, 85.3),
        with_column("Date", "2024-01-01", "2024-01-06", "2024-01-01", "2024-01-06"),
        with_column("", 0, 1, 2, 3),
    ],
)
def test_what_is_harmless_is_no_caution(csv_file, text):
    assert not cautions(bd.read(csv_file(text)))


def test_a_label_of_lives_that_was_not_asked_for_is_a_caution(csv_file):
    path = csv_file("hours,status,temp_C,design\n1,F,85,old\n2,F,85,new\n3,F,60,old\n4,S,60,new\n")
    assert "'design'" in cautions(bd.read_lives(path, stress="temp_C"))[0]


def test_a_label_that_splits_a_unit_is_never_merged_in_silence(csv_file):
    data = bd.read(csv_file("Sample,Pack,0,3\nA,vial,9,8\nA,tube,9,7\nB,vial,9,8\nB,tube,9,6\n"))
    assert (len(data.units), data.label_columns) == (4, ("Pack",))
    rows = "".join(f"{unit},{time},{time + 1},vial\n" for unit in "ABCD" for time in (0, 3, 6))
    data = bd.read(csv_file(f"unit,time,value,pack\n{rows}A,0,1,tube\nA,3,5,tube\n"), layout="long")
    assert "--where pack=" in cautions(data)[0]


@pytest.mark.parametrize(
    "text",
    [
        "Number of Bolts,Hours\n12,310\n8,142\n16,655\n10,201\n",
        "Number of Cells,Hours,Status\n4,310,F\n6,142,F\n4,655,F\n8,900,S\n",
        "Number of Holes,Hours\n1,310\n1,142\n1,655\n3,201\n",
        "No. of Layers,Hours\n1,310\n1,142\n2,655\n2,201\n",
    ],
)
def test_a_number_of_things_that_does_not_look_like_a_count_is_a_question(csv_file, text):
    path, heading = csv_file(text), text.partition(",")[0]
    with pytest.raises(bd.InputError, match="may say how many units.*covariate="):
        bd.read_lives(path)
    assert len(bd.read_lives(path, covariate=heading)) == 4


def test_a_number_of_things_that_looks_like_a_count_is_one(csv_file):
    assert len(bd.read_lives(csv_file("Hours,Status,Number of Fans\n90,F,1\n140,F,1\n300,F,2\n500,S,16\n"))) == 20


@pytest.mark.parametrize("label", ["st dev", "St. Dev.", "Standard deviation"])
def test_a_row_of_standard_deviations_is_no_unit(label, tmp_path):
    (file := tmp_path / "a.csv").write_text(f"unit,0 h,100 h,200 h\nA,1,2,3\nB,1.1,2.2,3.1\n{label},0.07,0.14,0.07\n")
    assert bd.read(file).units == ("A", "B")


@pytest.mark.parametrize("is_indexed", [False, True])
def test_a_frames_rows_of_totals_are_no_units_either(is_indexed):
    rows = [["A", 1, 2, 3], ["B", 1.1, 2.2, 3.1], ["mean", 1.05, 2.1, 3.05], ["stdev", 0.07, 0.14, 0.07]]
    frame = pd.DataFrame(rows, columns=["unit", "0 h", "100 h", "200 h"])
    with pytest.warns(bd.DataWarning, match="'mean', 'stdev'"):
        assert bd.read(frame.set_index("unit") if is_indexed else frame).units == ("A", "B")
    long = pd.DataFrame({"unit": ["Al", "Al", "Max", "Max"], "time": [0, 1, 0, 1], "value": [1, 2, 1, 3]})
    assert bd.read(long).units == ("Al", "Max")
