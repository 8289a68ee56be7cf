import pytest

from bayesdeg.core.errors import DataWarning, InputError
from bayesdeg.readings import read_log

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Duration (h),temp_C\n2,40\n0.5,60\n", {}),
        ("time,temp_C\n2,40\n2.5,60\n", {}),
        ("time;temp_C\n0;n/a\n2;40\n2,5;60\n", {}),
        ("dwell,temp_C\n2:00,40\n0:30,60\n", {}),
        ("hours,temp_C\n2,40\n0.5,60\n", {"duration": "hours"}),
        ("timestamp,temp_C\n2024-01-01 12:30,60\n2024-01-01 12:00,40\n2024-01-01 10:00,20\n", {}),
        ("time,Oven,rh\n2,40,\n2.5,60,9\n", {"stress": {"temp_C": "oven"}}),
    ],
)
def test_a_stress_acts_over_the_interval_that_ends_at_its_row(csv_file, text, options):
    assert read_log(csv_file(text), **options).to_dict("list") == {"duration": [2, 0.5], "temp_C": [40, 60]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hours,temp_C\n8,40\n4,60\n", "row 3.*--duration hours"),
        ("duration,temp_C\n8,40\n-4,60\n", "row 3.*negative"),
        ("duration,temp_C\n8,40\n,60\n", "row 3, column 'duration' is blank"),
        ("time,temp_C\n1,40\n2,\n3,40\n", "row 3, column 'temp_C' is blank.*--stress"),
        ("time,temp_C\n0,40\n", "covers no time"),
        ("time,state\n1,on\n2,off\n", "no numeric column"),
        ("rh,temp_C\n1,40\n2,50\n", "--time.*--duration"),
    ],
)
def test_bad_logs_are_refused(csv_file, text, message):
    with pytest.raises(InputError, match=message):
        read_log(csv_file(text))


def test_a_clock_that_does_not_start_at_zero_is_pointed_out(csv_file):
    with pytest.warns(DataWarning, match="covers most of the log"):
        log = read_log(csv_file("time,temp_C\n5000,40\n5001,50\n5002,60\n"))
    assert "row 2" in log.attrs["notes"][0]
