"""What a workbook shows and does not store: merged cells, and formulas that were never computed."""

import re
import zipfile

import openpyxl
import pytest

import bayesdeg as bd
from bayesdeg.core.notes import Severity, ranked, with_code


def merged(path, *ranges):
    book = openpyxl.load_workbook(path)
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def stored(path, *results, recalculate=True):
    """The workbook with these results stored for its formulas, in order."""
    results = iter(results)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            text = re.sub(r"</f>(<v ?/>|<v></v>)", lambda _: f"</f><v>{next(results)}</v>", text)
            archive.writestr(name, text if recalculate else text.replace('fullCalcOnLoad="1"', ""))
    return path


FLAGGED = [["hours", "failed"], [100, 1], [200, "=1"], [300, "=1"], [400, "=0"]]


def test_a_formula_with_0_in_place_of_its_result_is_refused(workbook):
    with pytest.raises(bd.InputError, match="cell B3 has a formula that was never computed"):
        bd.read_lives(stored(workbook(Data=FLAGGED), 0, 0, 0))
    with pytest.raises(bd.InputError, match="cell B3 has a formula"):
        bd.read(stored(workbook(Data=[["time", "value"], [0, 9], [5, "=B2-1"]]), 0))


def test_results_that_are_real_or_unused_are_not_refused(workbook):
    assert bd.read_lives(stored(workbook(Data=FLAGGED), 1, 1, 0)).failures == 3
    assert bd.read_lives(stored(workbook(Data=FLAGGED), 0, 0, 0, recalculate=False)).failures == 1
    rows = [["time", "U1", "U2", "Mean"], [0, 1, 2, "=1.5"], [5, 3, 4, "=3.5"], ["Max", "=3", "=4"]]
    assert bd.read(stored(workbook(Data=rows), 0, 0, 0, 0)).to_frame()["value"].tolist() == [1, 3, 2, 4]


def test_merged_times_statuses_and_ovens_cover_their_lives(workbook):
    rows = [["Life test"], ["temp_C", "hours", "status"], [85, 100, "F"], [None, 500, "S"], [None, None, "S"]]
    rows += [[105, 50, "F"], [None, 70, None], ["Checked by the laboratory"]]
    lives = bd.read_lives(merged(workbook(Data=rows), "A1:C1", "A3:A5", "B4:B5", "A6:A7", "C6:C7", "A8:C8"))
    assert lives.to_frame()[["temp_C", "lower"]].to_numpy().T.tolist() == [
        [85] * 3 + [105] * 2,
        [100, 500, 500, 50, 70],
    ]
    assert lives.failures == 3


def test_a_merged_count_is_a_question(workbook):
    rows = [["hours", "status", "count"], [100, "F", 1], [500, "S", 2], [500, "S", None]]
    with pytest.raises(bd.InputError, match="'count' has merged cells"):
        bd.read_lives(merged(workbook(Data=rows), "C3:C4"))


def test_merged_times_and_ovens_cover_their_readings(workbook):
    rows = [["temp_C", "time", "unit", "value"], [85, 0, "A", 1], [None, None, "B", 2], [None, 5, "A", 3]]
    rows += [[None, None, "B", 4], [105, 5, "C", 5]]
    frame = bd.read(merged(workbook(Data=rows), "A2:A5", "B2:B3", "B4:B5")).to_frame()
    assert frame[["time", "value", "temp_C"]].to_numpy().T.tolist() == [
        [0, 5, 0, 5, 5],
        [1, 3, 2, 4, 5],
        [85] * 4 + [105],
    ]


def test_a_reading_merged_across_units_is_each_ones_and_a_caution(workbook):
    data = bd.read(merged(workbook(Data=[["time", "U1", "U2"], [0, 100, None], [5, 90, 80]]), "B2:C2"))
    assert data.to_frame()["value"].tolist() == [100, 90, 100, 80]
    assert with_code(data.notes, "merged_readings")


@pytest.mark.parametrize(("corner", "tall"), [(("Hours", None), ["A1:A2"]), ((None, "Hours"), [])])
def test_ovens_merged_above_their_units(workbook, corner, tall):
    rows = [[corner[0], "85 °C", None, "105 °C"], [corner[1], "U1", "U2", "U1", "U2"], [0, 9, 9, 9, 9], [5, 8, 7, 6, 5]]
    data = bd.read(merged(workbook(Data=rows), "B1:C1", "D1:E1", *tall))
    aged = data.to_frame().query("time == 5")
    assert dict(zip(aged["value"], aged["Temperature (°C)"], strict=True)) == {8: 85, 7: 85, 6: 105, 5: 105}
    assert not ranked(data.notes, Severity.CAUTION)


def test_times_under_a_merged_heading(workbook):
    rows = [["Batch", "Time point"], [None, "Initial", "3M", "6M"], ["A", 100, 99, 98], ["B", 101, 99, 97]]
    data = bd.read(merged(workbook(Data=rows), "A1:A2", "B1:D1"))
    assert (data.units, data.to_frame()["time"].tolist()) == (("A", "B"), [0, 3, 6] * 2)


def test_another_sheet_with_numbers_is_a_caution(workbook):
    path = workbook(Hot=[["time", "value"], [0, 1], [5, 2]], Cold=[["time", "value"], [0, 1], [5, 3]], About=[["Hi"]])
    (note,) = ranked(bd.read(path, sheet="Hot").notes, Severity.CAUTION)
    assert "numbers too: 'Cold'." in note


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet", "OpenDocument"),
        ("_rels/.rels", "http://purl.oclc.org/ooxml/officeDocument/relationships/officeDocument", "Strict Open XML"),
        ("xl/workbook.bin", "", "xlsb"),
    ],
)
def test_other_spreadsheets_are_called_what_they_are(tmp_path, name, content, kind):
    with zipfile.ZipFile(tmp_path / "lab", "w") as archive:
        archive.writestr(name, content)
    with pytest.raises(bd.InputError, match=f"{kind}.*save or export it as"):
        bd.read(tmp_path / "lab")
