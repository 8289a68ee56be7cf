import numpy as np
import pandas as pd
import pytest

from bayesdeg.core.errors import DataWarning
from bayesdeg.readings import read

pytestmark = pytest.mark.filterwarnings("error")

UNITS = {"polymer_y": 76, "antigenicity": 56, "pooled_ovens": 3}


def test_clean_files_are_read_as_written_with_no_alarm(shared):
    frames = {path: pd.read_csv(path, dtype={"unit": str}) for path in shared.glob("*/*.csv")}
    frames = {path: frame for path, frame in frames.items() if {"time", "value"} <= set(frame)}
    assert len(frames) >= 20
    for path, frame in frames.items():
        found = read(path).to_frame()
        assert len(found.unit.unique()) == (frame.unit.nunique() if "unit" in frame else UNITS[path.stem])
        found, expected = found[frame.columns], frame
        assert sorted(found.to_numpy().tolist()) == sorted(expected.to_numpy().tolist()), path.name


def test_both_laser_sheets_are_read_and_the_typo_is_pointed_out(shared):
    path = shared / "data/as_kept/GaAs_Laser.xlsx"
    clean, first = read(shared / "data/gaas_laser.csv").to_frame(), read(path, sheet="Sheet1").to_frame()
    np.testing.assert_allclose(first[["time", "value"]], clean[["time", "value"]], atol=0.011)
    with pytest.warns(DataWarning, match=r"'n5' \(cell F4\): the reading 61 "):
        second = read(path, sheet="Sheet2").to_frame()
    assert second[second.value != first.value].to_numpy().tolist() == [["n5", 500, 61]]


def test_wide_text_files(shared):
    assert read(shared / "data/as_kept/interial_navigition.csv") == read(shared / "data/gyro_drift.csv")
    capacitors = read(shared / "data/as_kept/data_combined.csv")
    assert (len(capacitors), capacitors.labels["time"]) == (200, "Ageing Time")
    assert list(capacitors.select("C6").to_frame().value[:2]) == [84.6, 83.1]
