"""Times in words, readings below a limit, and several quantities in one table."""

import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.core.notes import with_code
from bayesdeg.readings import read_any
from bayesdeg.readings.selecting import labels_in


@pytest.mark.parametrize(
    ("written", "times", "unit"),
    [
        ("Initial,3M,6M,1Y", [0, 3, 6, 12], "months"),
        ("T0,3 mo,6 mo,12 mo", [0, 3, 6, 12], "months"),
        ("0,2W,1M,3M", [0, 14 / 30.4375, 1, 3], "months"),
        ("1M,2M,3M,6M", [1, 2, 3, 6], "months"),
        ("Baseline,Week 1,Week 2,Week 3", [0, 1, 2, 3], "weeks"),
        ("Day 0,Day 7,Day 14,4 weeks", [0, 7, 14, 28], "days"),
        ("T=0,T=1M,T=3M,T=6M", [0, 1, 3, 6], "months"),
        ("M0,M3,M6,M9", [0, 3, 6, 9], "months"),
        ("0 months,3 months,6 months,9 months", [0, 3, 6, 9], "months"),
        ("Initial,250 h,500 h,1000 h", [0, 250, 500, 1000], "hours"),
        ("Initial,3,6,9", [0, 3, 6, 9], ""),
        ("T0,T3,T6,T12", [0, 3, 6, 12], ""),
    ],
)
@pytest.mark.parametrize("form", ["headings", "Time", "Timepoint", "Pull", "frame"])
def test_times_in_words(csv_file, written, times, unit, form):
    readings = {"A": [100, 99.1, 98.2, 97.3], "B": [101.5, 99.4, 98.6, 96.7]}
    if form in ("headings", "frame"):
        text = f"Batch,{written}\n" + "".join(f"{k},{','.join(map(str, own))}\n" for k, own in readings.items())
    else:
        lines = [f"{k},{t},{y}\n" for k, own in readings.items() for t, y in zip(written.split(","), own, strict=True)]
        text = f"Batch,{form},Assay\n" + "".join(lines)
    data = read_any(pd.read_csv(csv_file(text)) if form == "frame" else csv_file(text))
    assert data.units == ("A", "B")
    assert data.to_frame()["time"].tolist() == pytest.approx(times * 2)
    assert data.to_frame()["value"].tolist() == readings["A"] + readings["B"]
    assert unit[:1] in data.labels["time"]


def test_the_heading_or_time_unit_gives_the_unit(csv_file):
    data = bd.read(csv_file("Month,U1,U2\nInitial,9,9\n6,8,7\n1Y,7,5\n"))
    assert (data.labels["time"], data.to_frame()["time"].tolist()[:3]) == ("Month", [0, 6, 12])
    assert bd.read(csv_file("lot,T0,1W,2W\nA,9,8,7\n"), time_unit="days").to_frame()["time"].tolist() == [0, 7, 14]


@pytest.mark.parametrize(
    "text",
    ["Cycles,value\n0,1\n1M,2\n2M,3\n", "time,value\n0,1\n30m,2\n2h,3\n", "time,value\nT0,1\nT1,2\nT2,3\n"],
)
def test_what_may_not_be_a_span_of_time_is_refused(csv_file, text):
    with pytest.raises(bd.InputError, match="not a number"):
        bd.read(csv_file(text))


def test_the_latest_time_may_come_first(csv_file):
    assert bd.read(csv_file("Batch,6M,3M,Initial\nA,7,8,9\n")).to_frame()["value"].tolist() == [9, 8, 7]


def test_a_label_may_be_called_nd(csv_file):
    data = bd.read(csv_file("Site,Month,Assay\nND,0,9.5\nND,3,8.5\nSD,0,9.6\nSD,3,8.1\n"))
    assert data.units == ("ND", "SD")


def test_units_called_like_times_stay_units(csv_file):
    assert bd.read(csv_file("Hours,M0,M3,M6\n0,1,1,1\n5,2,3,4\n")).units == ("M0", "M3", "M6")


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("Month,value\n0,ND\n3,<0.05\n6,0.08\n9,0.2\n", 0.05),
        ("LOQ = 0.04%\nMonth,value\n0,<LOQ\n3,BLQ\n6,0.08\n9,0.2\n", 0.04),
        ("Month,value\n0,n.d.\n3,ND\n6,0.08\n9,0.2\nLOD: 0.01; LOQ: 0.04\n", 0.01),
        ("Month,value,LOQ\n0,< LOQ,0.03\n3,not detected,0.03\n6,0.08,0.03\n9,0.2,0.03\n", 0.03),
        ("Month,value\n0,<LOQ (0.02)\n3,NMT 0.02\n6,0.08\n9,0.2\n", 0.02),
        ("Batch,Initial,3M,6M,9M\nA,ND,<0.05%,0.08%,0.2%\n", 0.05),
        ("Time;value\nInitial;ND\n3M;<0,05\n6M;0,08\n9M;0,2\n", 0.05),
    ],
)
def test_a_reading_below_a_known_limit_is_censored(csv_file, text, limit):
    data = read_any(csv_file(text))
    assert data.to_frame()["value"].tolist() == [limit, limit, 0.08, 0.2]
    assert data.censoring.tolist() == [-1, -1, 0, 0]
    assert not [note for note in data.notes if note.severity]


def test_an_unknown_limit_is_the_least_reading_with_a_caution_or_a_question(csv_file):
    data = bd.read(csv_file("Month,B1,B2\n0,ND,ND\n3,0.06,ND\n6,0.2,ND\n"))
    assert data.to_frame()["value"].tolist() == [0.06, 0.06, 0.2, 0.06, 0.06, 0.06]
    assert "at most 0.06" in with_code(data.notes, "assumed_limit")[0]
    with pytest.raises(bd.InputError, match="row 3, column 'value' holds 'ND'.*Clear a cell that was not measured"):
        bd.read(csv_file("Month,value\n0,100\n3,ND\n6,98\n"))


def analytes(heading, unit=""):
    series = {"parent": [100, 70, 50, 35], "metabolite": [0.5, 8, 12, 14]}
    rows = [f"{unit and 'F1,'}{name},{7 * i},{y}\n" for name, own in series.items() for i, y in enumerate(own)]
    return f"{unit}{heading},Day,Value\n" + "".join(rows)


@pytest.mark.parametrize("unit", ["", "Sample,", "Batch,"])
@pytest.mark.parametrize("heading", ["Compound", "Analyte", "Characteristic", "Attribute", "Test", "Name"])
def test_several_quantities_are_a_question(csv_file, heading, unit):
    path = csv_file(analytes(heading, unit))
    with pytest.raises(bd.InputError, match=f"'parent', 'metabolite'.*where=.*--where {heading}=parent.*by="):
        read_any(path)
    assert labels_in(path, heading) == ["parent", "metabolite"]
    data = read_any(path, where={heading: "parent"})
    assert (len(data.units), data.to_frame()["value"].tolist()) == (1, [100, 70, 50, 35])


def test_quantities_in_a_table_with_times_as_headings(csv_file):
    path = csv_file(
        "Batch,Attribute,Initial,3M\nA,Assay,100,99\nA,Look,Clear,Clear\nB,Assay,101,98\nB,Look,Clear,Hazy\n"
    )
    with pytest.raises(bd.InputError, match="'Assay', 'Look'"):
        bd.read(path)
    assert bd.read(path, where={"Attribute": "Assay"}).units == ("A", "B")


def test_a_compound_may_be_a_material_or_named_as_the_unit(csv_file):
    assert len(bd.read(csv_file(analytes("Compound")), unit="Compound").units) == 2
    rows = [f"{unit},{'AB'[unit // 2]},{day},{20 - day - unit}\n" for unit in range(4) for day in (0, 3, 6)]
    assert bd.read(csv_file("Specimen,Compound,Day,Value\n" + "".join(rows))).label_columns == ("Compound",)


def test_a_stability_sheet_with_a_date_a_footnote_mark_and_a_clean_batch(csv_file):
    text = "Batch,Mfg date,Initial,3M*,6M\nA,2024-01-31,ND,<0.05,0.1\nB,2024-02-28,ND,ND,ND\n"
    data = bd.read(csv_file(text))
    assert (data.to_frame()["time"].tolist(), data.censoring.tolist()) == ([0, 3, 6] * 2, [-1, -1, 0, -1, -1, -1])
    with pytest.raises(bd.InputError, match="row 2, column '6M' holds 'lost'"):
        bd.read(csv_file(text.replace("0.1", "lost")))


def test_dates_stay_the_times_beside_a_column_of_stages(csv_file):
    data = bd.read(csv_file("Sample,Date,Stage,Value\nA,2024-01-01,Initial,9.5\nA,2024-01-09,1W,8.2\n"))
    assert data.to_frame()["time"].tolist() == [0, 192]


def test_a_row_for_each_test_is_a_question(csv_file):
    with pytest.raises(bd.InputError, match="--where Test=Assay"):
        bd.read(csv_file("Test,Initial,3M,6M\nAssay,100,99,98\nWater,1,1.2,1.4\n"))
