"""A time column for each unit."""

import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.readings import read_any

BODY = "0,100,0,99\n90,98,110,97\n200,96,,\n"
ROWS = [[0, 100], [90, 98], [200, 96], [0, 99], [110, 97]]


def rows(data):
    return data.to_frame()[["time", "value"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("Cell A,,Cell B,\nCycles,Capacity,Cycles,Capacity", ("Cell A", "Cell B")),
        ("Cycling at 1C\n,7,,8\nCycles,Capacity,Cycles,Capacity\n(n),(Ah),(n),(Ah)", ("7", "8")),
        ("Cell A,Cell A,Cell B,Cell B\nCycles,Capacity,Cycles,Capacity", ("Cell A", "Cell B")),
        ("Cycles,Capacity,Cycles,Capacity", ("1", "2")),
        ("Cycles A,Capacity A,Cycles B,Capacity B", ("A", "B")),
        ("Cell 1 cycles,Cell 1 capacity (Ah),Cell 2 cycles,Cell 2 capacity (Ah)", ("Cell 1", "Cell 2")),
        ("time_1,flux_1,time_2,flux_2", ("1", "2")),
        ("t1,y1,t2,y2", ("1", "2")),
        ("Hours,LED1,Hours,LED2", ("LED1", "LED2")),
        ("Hours,Sample A,Hours,Sample B", ("Sample A", "Sample B")),
    ],
)
def test_each_pair_is_a_unit(csv_file, header, units):
    data = read_any(csv_file(f"{header}\n{BODY}"))
    assert (data.units, rows(data)) == (units, ROWS)
    assert not [note for note in data.notes if note.severity]


def test_spacers_and_merged_names_in_a_workbook(workbook):
    sheet = [["A 25°C", None, None, "B 45°C"], ["Cycles", "Ah", None, "Cycles", "Ah"], [0, 100, None, 0, 99]]
    data = bd.read(workbook(Data=[*sheet, [90, 98, None, 110, 97], [200, 96]]), time="Cycles", value="Ah")
    assert rows(data) == ROWS
    assert data.to_frame()["temp_C"].tolist() == [25, 25, 25, 45, 45]


def test_a_frame_with_repeated_headings(csv_file):
    assert rows(bd.read(pd.read_csv(csv_file(f"Cycles,Q (Ah),Cycles,Q (Ah)\n{BODY}")))) == ROWS


def test_blocks_may_have_more_columns_and_be_chosen(csv_file):
    path = csv_file("unit,time,value,temp_C,unit,time,value,temp_C\nA,0,1,50,B,0,2,70\nA,5,3,50,B,6,4,70\n")
    assert rows(bd.read(path, where={"temp_C": 70})) == [[0, 2], [6, 4]]


def test_one_pair_can_still_be_named(csv_file):
    path = csv_file(f"Cycles A,Capacity A,Cycles B,Capacity B\n{BODY}")
    assert rows(bd.read(path, time="Cycles A", value="Capacity A")) == ROWS[:3]


def test_quantities_are_not_taken_for_units(csv_file):
    path = csv_file(f"Hours,Wear,Hours,Leak\n{BODY}")
    with pytest.raises(bd.InputError, match="units or different quantities"):
        bd.read(path)
    assert bd.read(path, layout="wide").units == ("Leak", "Wear")
    with pytest.raises(bd.InputError, match="differ in their units of measure"):
        bd.read(csv_file(f"Time (h),U1,Time (d),U2\n{BODY}"))


def test_a_fault_names_its_own_cell(csv_file):
    with pytest.raises(bd.InputError, match=r"row 3, column 'Cycles' \(cell C3\) is blank"):
        bd.read(csv_file("Cycles,Ah,Cycles,Ah\n0,9,0,9\n5,8,,7\n"))


@pytest.mark.parametrize("second", ["Failed", "Count"])
def test_lives_side_by_side_are_not_taken_for_readings(csv_file, second):
    with pytest.raises(bd.InputError, match="Hours"):
        bd.read(csv_file(f"Hours,{second},Hours,{second}\n100,1,120,1\n200,1,250,0\n"))
