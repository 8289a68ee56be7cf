"""Labels, lots, censored readings and destructive tests."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdeg as bd
from bayesdeg.core.errors import InputError
from bayesdeg.core.notes import with_code
from bayesdeg.readings import Readings, read, read_design

pytestmark = pytest.mark.filterwarnings("error")

TEXT = """unit,time,value,Coating,Batch,Remark
A,1,<0.05,None,7,
A,2,0.4,None,,=1+1
B,1,0.3,Zinc,8,
B,2,>200,Zinc,8,
"""


@pytest.fixture
def data(csv_file):
    return read(csv_file(TEXT), lot="batch")


def test_text_lots_and_bounds_are_kept(data):
    assert (data.stress_columns, set(data.label_columns)) == ((), {"Coating", "Remark", "lot"})
    assert data.lots == {"A": "7", "B": "8"}
    assert list(data.censoring) == [-1, 0, 0, 1]
    assert list(data.to_frame().value) == [0.05, 0.4, 0.3, 200]
    history = data.stress_history(["coating", "Batch"])
    assert (list(history.coating), list(history.Batch)) == (["None", "None", "Zinc", "Zinc"], ["7", "7", "8", "8"])
    assert (data.select("B").lots, list(data.select("B").censoring)) == ({"B": "8"}, [0, 1])
    with pytest.raises(InputError, match="no 'Remark' at time 1. A stress needs a label"):
        data.stress_history("Remark")


def test_they_survive_every_way_of_writing(data, csv_file, tmp_path):
    data.to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    assert Readings.from_dataset(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf")) == data
    assert ",'=1+1" in data.tidy_csv()
    assert read(csv_file(data.tidy_csv())) == data == read(data.to_frame())
    assert read_design(data).lots == data.lots
    assert not read_design(data).censoring.any()


def test_a_label_named_as_a_stress_must_be_complete(csv_file):
    assert "finish" in read(csv_file(TEXT), stress={"finish": "Coating"}).label_columns
    with pytest.raises(InputError, match="row 2, column 'Remark' is blank, not a label"):
        read(csv_file(TEXT), stress="Remark")


@pytest.mark.parametrize(
    ("heading", "cells", "sides"),
    [
        ("censored", [0, 1, 0], [0, 1, 0]),
        ("Censoring Indicator", ["Exact", "Right", "Left"], [0, 1, -1]),
        ("Censor", ["F", "C", ""], [0, 1, 0]),
        ("left_censored", [True, False, False], [-1, 0, 0]),
        ("Below LOD", ["no", "no", "yes"], [0, 0, -1]),
        ("Status", ["Exact", "Right", "Exact"], [0, 1, 0]),
        ("Qualifier", ["<", "", ">"], [-1, 0, 1]),
        ("Side", ["Left", "Right", "Left"], [0, 0, 0]),
    ],
)
def test_a_column_that_marks_censoring_needs_no_naming(heading, cells, sides):
    data = read(pd.DataFrame({"unit": list("abc"), "time": 1, "value": [3, 4, 5], heading: cells}))
    assert (list(data.censoring), data.stress_columns) == (sides, ())


def test_a_censoring_column_is_never_dropped_or_taken_for_a_stress():
    frame = pd.DataFrame({"unit": list("abc"), "time": 1, "value": [3, 4, 5], "load": 2, "censored": [0, 1, 0]})
    assert list(read(frame, stress="load").censoring) == [0, 1, 0]
    assert list(read(frame.rename(columns={"censored": "slipped"}), censored="slipped").censoring) == [0, 1, 0]
    with pytest.raises(InputError, match="cannot be a stress"):
        read(frame, stress="censored")
    with pytest.raises(InputError, match="row 1, column 'censored' holds '2', not a kind of censoring"):
        read(frame.assign(censored=[0, 2, 0]))


@pytest.mark.parametrize(
    "model",
    [
        bd.PathModel(),
        bd.PathModel(transform="log"),
        bd.GammaModel(),
        bd.InverseGaussianModel(),
        bd.MultiPhaseModel(),
        bd.PseudoFailureModel(threshold=9),
    ],
    ids=lambda model: model.kind,
)
def test_models_that_need_exact_readings_refuse_censored_ones(model):
    frame = pd.DataFrame({"unit": np.repeat([1, 2], 3), "time": [1, 2, 3] * 2, "value": [1, 2, 3, 1.5, 2.5, ">4"]})
    with pytest.raises(InputError, match="1 censored reading, the first of unit '2' at time 3"):
        model.fit_mle(frame)


def test_a_destructive_test_has_a_unit_for_each_row_and_may_leave_the_oven_blank():
    frame = pd.DataFrame({"time": [0, 0, 4, 4, 4], "value": [9, 8, 7, 6, 5], "temp_C": [None, "RT", 70, 50, 50]})
    data = read(frame, layout="destructive", stress="temp_C")
    assert data.is_destructive
    assert data.to_frame().to_numpy().tolist() == [
        ["1", 0, 9, 50],
        ["2", 0, 8, 50],
        ["3", 4, 7, 70],
        ["4", 4, 6, 50],
        ["5", 4, 5, 50],
    ]


def test_unaged_specimens_repeated_under_each_oven_are_pointed_out():
    frame = pd.DataFrame({"time": [0, 0, 4] * 2, "value": [9, 8, 7, 8, 9, 5], "temp_C": np.repeat([50, 70], 3)})
    assert "same 2 readings at time 0" in with_code(read(frame, layout="destructive").notes, "repeated_unaged")[0]
    for values in ([9, 8, 7, 8, 8.5, 5], [9, 9, 7, 9, 9, 5]):
        assert not with_code(read(frame.assign(value=values), layout="destructive").notes, "repeated_unaged")


def test_levels_that_differ_by_a_slip_are_pointed_out():
    with pytest.warns(bd.DataWarning, match="'New' and 'new' were read as two levels of 'Design'"):
        read(pd.DataFrame({"unit": [1, 2, 3], "time": 1, "value": 2, "Design": ["New", "Old", "new"]}))
