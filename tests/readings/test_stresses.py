import numpy as np
import pandas as pd
import pytest

from bayesdeg.core.errors import DataWarning, InputError
from bayesdeg.readings import read, read_design, temperature_scale

pytestmark = pytest.mark.filterwarnings("error")

LONG = "unit,time,value,Temp (°C),load\nA,1,1,85,3\nA,2,2,85,3\nB,1,1,100,high\nB,2,2,100,4\n"
WIDE = pd.DataFrame({"time": [1, 2], 1: [1.0, 2.0], 2: [1.5, 2.5]})


def stepped(values, temps):
    return pd.DataFrame({"time": range(1, len(values) + 1), "value": values, "temp_C": temps})


def test_a_column_with_some_text_is_kept_and_names_its_cell_when_used(csv_file):
    data = read(csv_file(LONG))
    assert data.stress_columns == ("Temp (°C)", "load")
    with pytest.raises(InputError, match="lab.csv, row 4, column 'load' holds 'high'"):
        data.stress_history(["load"])
    assert list(data.select("A").stress_history(["load"]).load) == [3, 3]


@pytest.mark.parametrize("name", ["Temp (°C)", "temp", "temp_C", "TEMP [C]"])
def test_a_name_may_differ_in_case_or_unit(csv_file, name):
    assert list(read(csv_file(LONG)).stress_history([name])[name]) == [85, 85, 100, 100]


def test_a_name_must_mean_one_column(csv_file):
    with pytest.raises(InputError, match=r"no numeric stress column 'temp_K'.*'Temp \(°C\)', 'load'"):
        read(csv_file(LONG)).stress_history(["temp_K"])
    with pytest.raises(InputError, match="more than one column like 'temp'"):
        read(csv_file(LONG.replace("load", "Temp (K)"))).stress_history(["temp"])


def test_named_stresses_are_the_only_ones_kept(csv_file):
    assert read(csv_file(LONG), stress="temp").stress_columns == ("temp",)
    assert read(csv_file(LONG), stress={"oven": "Temp (°C)"}).stress_columns == ("oven",)


@pytest.mark.parametrize(
    ("stress", "message"),
    [
        (["load"], "row 4, column 'load' holds 'high'"),
        ("rh", "no column 'rh'.*'load'"),
        ({"time": "load"}, "cannot be called 'time'"),
        ({"rh": {"A": 50}}, "no level for the units 'B'"),
        ({"rh": np.nan}, "finite number"),
    ],
)
def test_bad_stress_arguments(csv_file, stress, message):
    with pytest.raises(InputError, match=message):
        read(csv_file(LONG), stress=stress)


def test_wide_tables_take_levels_or_a_shared_column():
    frame = read(WIDE, stress={"rh": 50, "temp_C": {1: 85, "2": 100}}).to_frame()
    assert (list(frame.rh), list(frame.temp_C)) == ([50] * 4, [85, 85, 100, 100])
    assert list(read(WIDE.assign(temp_C=[60, 70])).to_frame().temp_C) == [60, 70, 60, 70]


def test_kelvin_or_celsius_is_asked_and_settled():
    frame = pd.DataFrame({"time": [1], "value": [1], "Temp": [358.15]})
    with pytest.warns(DataWarning, match="kelvin or °C.*temp_K"):
        read(frame)
    assert read(frame, stress={"temp_K": "Temp"}).to_frame().temp_K[0] == 358.15
    assert read(frame.rename(columns={"Temp": "T (K)"}), stress={"temp_C": "T"}).to_frame().temp_C[0] == 85
    assert read(frame.assign(temp_F=212), stress={"temp_C": "temp_F"}).to_frame().temp_C[0] == 100


def test_temperature_scale():
    scales = {"temp_C": "C", "Oven (℃)": "C", "T [K]": "K", "Temp degF": "F", "Temp": None, "rate_C": None}
    assert {heading: temperature_scale(heading) for heading in scales} == scales


def test_a_missing_reading_keeps_its_stress_only_before_a_change():
    data = read(stepped([1, None, None, None, 2, None], [60, 80, 80, 100, 100, 120]))
    assert list(data.to_frame().time) == [1, 5]
    assert data.stress_history("temp_C")[["time", "temp_C"]].to_numpy().tolist() == [[1, 60], [3, 80], [5, 100]]


def test_a_row_with_no_reading_may_lack_its_stress_but_not_garble_it():
    assert list(read(stepped([1, None, 2], [60, None, 80]), stress="temp_C").stress_history("temp_C").time) == [1, 3]
    with pytest.raises(InputError, match="row 1, column 'temp_C' holds 'hot'"):
        read(stepped([1, None, 2], [60, "hot", 80]), stress="temp_C")


def test_readings_at_a_step_stay_in_the_order_written():
    frame = stepped([1, 2.1, 2, 3], [60, 60, 80, 80]).assign(time=[1, 2, 2, 3])
    assert list(read(frame).to_frame().temp_C) == [60, 60, 80, 80]


def test_a_design_needs_no_values():
    design = pd.DataFrame({"unit": [2, 1, 1], "time": [5, 9, 5], "load": [3, 2, 1]})
    assert read_design(design) == read(design.assign(value=0)) == read_design(design.assign(value=7))
    assert read_design(read(design.assign(value=7))) == read_design(design)
    with pytest.raises(InputError, match="negative time"):
        read_design(design.assign(time=-1))
