import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesdeg.core.errors import DataWarning, InputError
from bayesdeg.readings import Readings, read

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "Unit,Time (h),value,I/A,<b>\n=1+1,1,1,5,1\n=1+1,2,,6,1\n=1+1,3,2,7,1\n<script>,1,0.1,5,x\n"


@pytest.fixture
def data(csv_file):
    return read(csv_file(TEXT))


def paths(values):
    units, count = np.shape(values)
    unit, time = np.divmod(np.arange(units * count), count)
    return pd.DataFrame({"unit": unit, "time": time, "value": np.ravel(values)})


def test_names_stay_text_in_natural_order(csv_file):
    text = "unit,time,value\n" + "".join(f"{name},0,1\n" for name in ["U10", "NA", "7", "U2", "007", "1e3"])
    assert read(csv_file(text)).units == ("1e3", "007", "7", "NA", "U2", "U10")
    assert read(pd.DataFrame({"unit": [10.0, 2.0, 2.5], "time": 0, "value": 1})).units == ("2", "2.5", "10")


def test_names_that_differ_only_in_case_are_pointed_out():
    with pytest.warns(DataWarning, match="'R1' and 'r1'"):
        assert len(read(pd.DataFrame({"unit": ["R1", "r1"], "time": 0, "value": 1})).units) == 2


def test_repeats_are_kept_and_names_reused_across_ovens_are_told_apart():
    frame = pd.DataFrame({"unit": 1, "time": [0, 5, 0, 5], "value": [1, 2, 1, 3], "temp_C": 65})
    assert "repeat a time of their unit, and were kept: 2" in read(frame).notes[0]
    assert read(frame.assign(temp_C=[65, 65, 85, 85])).units == ("1 (temp_C=65)", "1 (temp_C=85)")


def test_readings_pass_through(data):
    assert read(data) is data
    with pytest.raises(InputError, match="already read"):
        read(data, stress="I/A")


def test_nothing_changes_them():
    frame = paths([[1.0, 2.0]])
    data = read(frame)
    for table in (frame, data.to_frame(), data.stress_history([])):
        table.loc[0, "time"] = 9
    data.labels["time"] = "changed"
    assert (list(data.to_frame().time), data.labels["time"]) == ([0, 1], "time")
    with pytest.raises(AttributeError):
        data.source = "other"


def test_equality_sees_values_and_stress_rows(csv_file, data):
    assert data != read(csv_file(TEXT.replace("0.1", "0.2")))
    assert data != read(csv_file(TEXT.replace(",,6", ",,4")))
    assert {data} == {read(csv_file("A title\n" + TEXT))}


def test_netcdf_and_pickle_lose_nothing(data, tmp_path):
    data.to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    saved = Readings.from_dataset(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf"))
    for copy in (saved, pickle.loads(pickle.dumps(data))):
        assert copy == data
        assert (copy.source, copy.labels["time"], copy.notes) == ("lab.csv", "Time (h)", data.notes)
        with pytest.raises(InputError, match="row 5, column '<b>' holds 'x'"):
            copy.stress_history(["<b>"])
    with pytest.raises(InputError, match="does not hold readings"):
        Readings.from_dataset(xr.Dataset())


def test_tidy_csv_disarms_formulas(data, csv_file):
    assert "\n'=1+1,1.0,1.0,5.0,1.0\n" in data.tidy_csv()
    assert read(csv_file(data.tidy_csv())) == data


def test_display(data):
    assert repr(data) == "<Readings: 3 readings of 2 units from lab.csv, with 'I/A', '<b>'>"
    assert "time ('Time (h)'): 1 to 3" in data.describe()
    assert "Missing readings left out: 1" in data.describe()
    assert "&lt;script&gt;" in data._repr_html_()
    assert "<script>" not in data._repr_html_()


def test_select(data):
    assert list(data.select(["=1+1"]).stress_history(["I/A"])["I/A"]) == [5, 6, 7]
    with pytest.raises(InputError, match="no unit 'Z'"):
        data.select(["Z"])


@pytest.mark.parametrize(("row", "factor"), [(13, 100), (13, 0.1), (13, -1), (10, 10), (19, 10)])
def test_a_wild_reading_is_named_and_kept(row, factor):
    frame = paths(90 - np.random.default_rng(1).gamma(4, 0.1, (5, 10)).cumsum(axis=1))
    frame.loc[row, "value"] *= factor
    with pytest.warns(DataWarning, match=f"row {row}, column 'value'") as caught:
        data = read(frame)
    assert [warning.filename for warning in caught] == [__file__]
    assert data.to_frame().value[row] == frame.value[row]


def test_a_wild_reading_among_destructive_tests():
    values = np.random.default_rng(1).normal(70, 5, (30, 1))
    values[4] *= 10
    with pytest.warns(DataWarning, match="row 4,"):
        read(paths(values))


def test_jumps_bends_and_noise_are_not_wild():
    rng, t = np.random.default_rng(2), np.arange(12)
    noise, rates = rng.normal(size=(200, 12)), rng.lognormal(0, 1, (200, 1))
    for values in (noise, noise.cumsum(axis=1), noise + 50 * (t > 5), rates * np.exp(t / 2), rates * t**0.1):
        assert read(paths(values)).notes == ()
