"""Files as people keep them give the same readings as a clean one, or an error that says why not."""

import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from bayesdeg.core.errors import DataWarning, InputError
from bayesdeg.readings import Readings, read
from bayesdeg.readings.parsing import limits

pytestmark = pytest.mark.filterwarnings("error")

BODY = "A,0,1.5\nA,1000,2.5\nB,0,1.25\nB,1000,3\n"
CLEAN = "unit,time,value\n" + BODY
WIDE = [["time", "A", "B"], [0, 1.5, 1.25], [1000, 2.5, 3]]
EXPECTED = Readings(pd.DataFrame({"unit": list("AABB"), "time": [0, 1000] * 2, "value": [1.5, 2.5, 1.25, 3]}))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Ageing test\n\n" + CLEAN, "1: Ageing test"),
        ("Operator,Date\nKim,2024-01-05\n\n" + CLEAN, "Kim"),
        ("Date,2024-01-05\nOven,85\n" + CLEAN, "Oven 85"),
        (CLEAN + "\nChecked by,Kim\nThreshold,,10\n", "Threshold 10"),
        (CLEAN + "Total,2000,8.25\n", "Total 2000"),
        (CLEAN.replace("B,0", "# oven door opened\nB,0"), "oven door"),
        ("unit,time,value\n,h,mm\n" + BODY, "units of measure"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1000", "1.000"), "decimal comma"),
        (CLEAN.replace("1000", '"1,000"'), "thousands"),
        (CLEAN.replace("1000", "1000 h"), "without their 'h'"),
        (CLEAN + "B,2000,n/a\n", "row 6, column 'value'"),
        (CLEAN + "C,0,\n", "no readings: 'C'"),
        (CLEAN.replace("A,1000", ",1000").replace("B,1000", ",1000"), "carried down"),
        ("Specimen,Hours,Wear\n" + BODY, "'Wear' was taken"),
        (",unit,time,value\n" + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.split())), "Left out columns"),
        ("time,A,B,Mean\n0,1.5,1.25,1.4\n1000,2.5,3,2.75\n", "'Mean'"),
        ("No,time,days,A,B\n1,0,0,1.5,1.25\n2,1000,42,2.5,3\n", "'No', 'days'"),
        (CLEAN + "Note: 2 units, 85 C\n", "Note: 2 units"),
        (",A,B\n0,1.5,1.25\n1000,2.5,3\n", "taken as the time"),
        ("Zeit,A,B\n0,1.5,1.25\n1000,2.5,3\n", "'Zeit', was taken as the time"),
        ("time,A (mm),B (mm)\n0,1.5,1.25\n1000,2.5,3\n", "wide"),
        ("unit,0,1000\nA,1.5,2.5\nB,1.25,3\n", "times as headings"),
        ("Sample,0 h,1000 h\nA,1.5,2.5\nB,1.25,3\n", "times as headings"),
    ],
)
def test_what_is_assumed_is_noted(csv_file, text, note):
    data = read(csv_file(text))
    assert data == EXPECTED
    assert note in " ".join(data.notes)


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\r") + ",,,,\r",
        CLEAN.replace("2.5", "２.５"),
        "UNIT,Time (h),Value [mm]\n" + BODY,
    ],
)
def test_spelling_does_not_matter(csv_file, text):
    assert read(csv_file(text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lab.csv is empty"),
        ("unit,time,value\n", "no rows of numbers"),
        (CLEAN.replace("2.5", "about 2"), "lab.csv, row 3, column 'value' holds 'about 2'"),
        (CLEAN.replace("2.5", "inf"), "row 3, column 'value' holds 'inf'"),
        (CLEAN.replace("2.5", "2_5"), "row 3, column 'value' holds '2_5'"),
        (CLEAN.replace("2.5", "2.5 mm"), "row 3, column 'value' holds '2.5 mm'"),
        (CLEAN.replace("2.5", '"2,5"'), "row 3, column 'value' holds '2,5'"),
        (CLEAN.replace("2.5", "2,5"), "row 3 has more cells"),
        (CLEAN.replace("2.5", '"2.5'), "row 3 is not valid CSV"),
        (CLEAN.replace("A,1000", "A,-5"), "row 3, column 'time' holds the negative time -5"),
        (CLEAN.replace("A,1000", "A,"), "row 3, column 'time' is blank"),
        (CLEAN.replace("B,1000", "B,end"), "row 5, column 'time' holds 'end'"),
        (CLEAN.replace("B,0", ",0"), "row 4, column 'unit' is blank"),
        (CLEAN.replace("A,0", "A\0,0"), "line 2 has a NUL"),
        ("unit,time,temp_C\nA,0,85\nA,1,85\n", "--value"),
        ("unit,time,load_MPa\nA,0,200\nA,1,200\n", "--value"),
        ("Sample,time,value,Unit\nA,0,1,mm\nB,0,2,mm\n", "--unit COLUMN.*'Sample', 'Unit'"),
        ("time,width,depth\n0,3.1,3.7\n1,3,3.6\n", "--layout wide"),
        ("unit,time,width,depth\nA,0,1,2\nA,1,2,3\n", "--value COLUMN.*'width', 'depth'"),
        ("Probe,time,value\nA,0,1\nA,1,2\nB,2,1\nB,3,2\n", "--unit COLUMN.*'Probe'.*--layout single"),
        ("Probe,time,wear\n1,0,1\n1,1,2\n2,0,1\n2,1,2\n", "--layout wide"),
        ("time,capacity,voltage\n0,3.1,3.7\n1,3,3.6\n", "--layout wide"),
        ("1,0,1.5\n1,10,2.5\n2,0,1.5\n2,10,2\n", "--unit COLUMN"),
        ("unit,hours,cycles,value\nA,0,0,1\nA,1,9,2\n", "--time hours"),
        ("time,A,A\n0,1,2\n1,2,3\n", "more than one column 'A'"),
        ("time,A,B\n0,1,1\n1,2,broke\n2,3,broke\n", "row 3, column 'B' holds 'broke'"),
        ("time;value\n0;1,250\n5;2,500\n", r'row 2.*decimal="," \(--decimal ,\)'),
        ("time;value\n500;1\n1.000;2\n", "row 3.*--decimal"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(csv_file, text, message):
    with pytest.raises(InputError, match=message):
        read(csv_file(text))


@pytest.mark.parametrize(("decimal", "values"), [(",", [1.25, 2.5]), (".", [1250, 2500])])
def test_decimal_settles_the_mark(csv_file, decimal, values):
    assert list(read(csv_file("time;value\n0;1,250\n5;2,500\n"), decimal=decimal).to_frame().value) == values


def test_columns_are_named_by_letter_without_a_header(csv_file):
    assert read(csv_file(BODY), unit="A", time="B", value="C") == EXPECTED


def test_layout_settles_what_the_columns_are(csv_file):
    path = csv_file("time,capacity,voltage\n0,3.1,3.7\n1,3,3.6\n")
    assert read(path, layout="wide").units == ("capacity", "voltage")
    assert read(path, value="capacity").stress_columns == ("voltage",)
    assert read(csv_file("shift,time,value\nday,0,1\nday,1,2\nnight,2,3\n"), layout="single").units == ("1",)


def test_western_code_page_is_read_and_others_are_asked_for(csv_file):
    data = read(csv_file("unit,time,value,Temp (°C)\nµ1,0,1,85\n", "cp1252"))
    assert (data.units, data.stress_columns) == (("µ1",), ("Temp (°C)",))
    assert "--encoding" in data.notes[0]
    path = csv_file("unit,time,value\nОбразец,0,1\n", "cp1251")
    with pytest.raises(InputError, match="line 2.*--encoding"):
        read(path)
    assert read(path, encoding="cp1251").units == ("Образец",)


def test_several_sheets_need_a_choice(workbook):
    path = workbook(Old=WIDE[:2], New=WIDE)
    with pytest.raises(InputError, match="'Old', 'New'.*--sheet"):
        read(path)
    assert read(path, sheet="new") == read(path, sheet=1) == EXPECTED
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        read(path, sheet="Newer")


def test_a_sheet_of_words_is_passed_over(workbook):
    data = read(workbook(About=[["Made by Kim"]], Data=[[], *([None, *row] for row in WIDE)]))
    assert data == EXPECTED
    assert "'About'" in data.notes[0]


def test_formulas_without_results_are_pointed_out(workbook):
    with pytest.warns(DataWarning, match="cell B4"):
        assert read(workbook(Data=[*WIDE, [2000, "=B3*2"]])) == EXPECTED


def test_percent_cells_are_pointed_out(workbook):
    path = workbook(Data=WIDE)
    book = openpyxl.load_workbook(path)
    book.active["B2"].number_format = "0%"
    book.save(path)
    assert "Column B is shown as percentages" in read(path).notes[0]


def test_unreadable_files_are_named(workbook, tmp_path):
    path = workbook(Data=WIDE)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="lab.xlsx is damaged"):
        read(path)
    with pytest.raises(InputError, match="Cannot read .*absent.csv"):
        read(tmp_path / "absent.csv")


@pytest.mark.parametrize("limit", list(limits.LIMITS))
def test_limits(monkeypatch, csv_file, workbook, limit):
    monkeypatch.setitem(limits.LIMITS, limit, 3)
    with pytest.raises(InputError, match=f"the limit is 3 {limit}\\."):
        read(workbook(Data=WIDE) if "unpacked" in limit else csv_file(CLEAN))


def test_reading_imports_no_heavy_library():
    heavy = {"pymc", "numba", "matplotlib", "xarray"}
    code = f"import sys, bayesdeg.readings; print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(("header", "line"), [("unit,time,value", "7,{},0.5"), ("time,A,B,C,D", "{},1,2,3,4")])
def test_a_large_file_is_refused_from_a_sample(monkeypatch, csv_file, header, line):
    path = csv_file("\n".join([header, *map(line.format, range(100_000, 160_000))]))
    count = 60_000 * (4 if header.startswith("time") else 1)
    monkeypatch.setattr("bayesdeg.readings.reader.load_readings_table", lambda *_: 1 / 0)
    monkeypatch.setitem(limits.LIMITS, "readings", int(0.9 * count))
    with pytest.raises(InputError, match="too large"):
        read(path)
    monkeypatch.setitem(limits.LIMITS, "readings", count)
    with pytest.raises(ZeroDivisionError):  # within the limit, it goes on to read the whole
        read(path)
