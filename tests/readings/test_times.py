from datetime import datetime, timedelta

import openpyxl
import pandas as pd
import pytest

from bayesdeg.core.errors import DataWarning, InputError
from bayesdeg.readings import read

pytestmark = pytest.mark.filterwarnings("error")


def times(source, **options):
    return list(read(source, **options).to_frame().time)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2024-01-31", "2024-02-01 12:00"),
        ("2024/1/31 0:00", "2024/2/1 12:00"),
        ("31/01/2024", "01/02/2024 12:00:00"),
        ("31.01.2024", "1.2.2024 12:00"),
        ("1/31/2024 12:00 AM", "2/1/2024 12:00 PM"),
        ("31 Jan 2024", "01-Feb-24 12:00"),
        ("January 31, 2024", "Feb 1, 2024 12:00"),
        ("2024-01-31T00:00:00Z", "2024-02-01T17:30:00+05:30"),
        ("45322", "45323.5"),
        ("1706659200", "1706788800"),
        ("0:00", "36:00:00"),
    ],
)
def test_dates_become_hours(csv_file, first, second):
    assert times(csv_file(f"date;value\n{second};2\n{first};1\n")) == [0, 36]


def test_typed_dates_and_spans(workbook):
    spans = [timedelta(hours=2), timedelta(hours=14)]
    dates = [datetime(2024, 1, 31) + span for span in spans]
    for cells, expected in ((dates, [0, 12]), (spans, [2, 14])):
        assert times(workbook(Data=[["time", "value"], [cells[0], 1], [cells[1], 2]])) == expected
        assert times(pd.DataFrame({"time": cells, "value": [1, 2]})) == expected
        assert times(pd.DataFrame({"value": [1, 2]}, index=cells)) == expected


def test_a_date_column_joins_a_time_of_day(csv_file):
    assert times(csv_file("Date,Time,value\n2024-01-31,22:00,1\n2024-02-01,01:30,2\n")) == [0, 3.5]
    assert times(csv_file("Date,Time,A,B\n2024-01-31,10:00,1,1\n2024-02-01,10:00,2,2\n")) == [0, 24, 0, 24]


def test_day_or_month_first_is_asked(csv_file):
    path = csv_file("date,value\n01/02/2024,1\n01/03/2024,2\n")
    with pytest.raises(InputError, match="row 2.*--dayfirst"):
        read(path)
    assert times(path, dayfirst=True, time_unit="days") == [0, 29]
    assert times(path, dayfirst=False, time_unit="days") == [0, 1]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("24/01/05", "24/01/06", "--dayfirst"),
        ("2024-02-01", "13/01/2024", "--dayfirst"),
        ("2024-02-01", "2024-02-30", "row 3.*not a date"),
        ("2024-02-01 10:00Z", "2024-02-02 10:00", "row 3.*zone"),
        ("09:00", "17:00", "time of day or an elapsed time"),
    ],
)
def test_doubtful_times_are_refused(csv_file, first, second, message):
    with pytest.raises(InputError, match=message):
        read(csv_file(f"time,value\n{first},1\n{second},2\n"))


def test_staggered_units_need_a_start():
    dates = pd.to_datetime(["2024-01-02", "2024-01-04", "2024-01-03", "2024-01-06"])
    frame = pd.DataFrame({"unit": list("AABB"), "date": dates, "value": [1, 2, 1.5, 3]})
    with pytest.raises(InputError, match="--start unit"):
        read(frame)
    assert times(frame, start="unit", time_unit="days") == [0, 2, 0, 3]
    assert times(frame, start="first", time_unit="days") == [0, 2, 1, 4]
    assert times(frame, start="2024-01-01", time_unit="days") == [1, 3, 2, 5]
    assert times(frame.assign(value=[0, 2, 0, 3]), time_unit="days") == [0, 2, 0, 3]
    with pytest.raises(InputError, match="before start"):
        read(frame, start="2024-01-03")
    with pytest.raises(InputError, match="start must be"):
        read(frame, start="soon")


def test_calendar_years_are_pointed_out():
    frame = pd.DataFrame({"year": [2020, 2021, 2023], "value": [1, 2, 3]})
    with pytest.warns(DataWarning, match="--start first"):
        read(frame)
    assert times(frame, start="first") == [0, 1, 3]


@pytest.mark.parametrize("shown", ["[h]:mm", "d h:mm", 'd"d" hh:mm:ss', "h:mm"])
@pytest.mark.parametrize("mac", [False, True])
def test_durations_in_a_workbook_keep_their_days(tmp_path, shown, mac):
    days, book = [0, 0.5, 1.25, 59.5, 60.5, 61.5, 400], openpyxl.Workbook()
    book.epoch = datetime(1904, 1, 1) if mac else book.epoch
    book.active.append(["time", "value"])
    for row, day in enumerate(days, 2):
        book.active.append([day, row])
        book.active.cell(row, 1).number_format = shown
    book.save(tmp_path / "spans.xlsx")
    assert times(tmp_path / "spans.xlsx", time_unit="days") == days


@pytest.mark.parametrize("way", ["1900", "1904", "text"])
def test_dates_in_a_workbook_keep_their_calendar(tmp_path, way):
    book = openpyxl.Workbook(iso_dates=way == "text")
    book.epoch = datetime(1904, 1, 1) if way == "1904" else book.epoch
    for row in (["date", "value"], [datetime(2024, 2, 1, 6), 1], [datetime(2024, 3, 1, 6), 2]):
        book.active.append(row)
    book.save(tmp_path / "dates.xlsx")
    assert times(tmp_path / "dates.xlsx", start="2024-01-31") == [30, 30 + 29 * 24]


def test_dates_in_1900_are_refused(csv_file, workbook):
    early = [datetime(1900, 1, 2, 12), datetime(1900, 3, 5)]
    for source in (
        csv_file("time,value\n1900-01-02 12:00,1\n1900-03-05,2\n"),
        workbook(Data=[["time", "value"], [early[0], 1], [early[1], 2]]),
        pd.DataFrame({"time": early, "value": [1, 2]}),
    ):
        with pytest.raises(InputError, match="not a real date.*1900"):
            read(source)
