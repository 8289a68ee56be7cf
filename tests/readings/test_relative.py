"""Readings as shares of their initial value."""

import pytest

import bayesdeg as bd


def values(data):
    return data.to_frame()["value"].tolist()


def test_each_unit_is_divided_by_its_own_first_once(csv_file):
    path = csv_file("unit,time,Capacity (Ah)\nA,0,1.9\nA,0,2.1\nA,5,1.6\nB,0,4\nB,5,<3\n")
    data = bd.read(path, relative=True)
    assert values(data) == pytest.approx([0.95, 1.05, 0.8, 1, 0.75])
    assert data.censoring.tolist() == [0, 0, 0, 0, -1]
    assert data.labels["value"] == "Capacity (relative to initial)"
    assert bd.read(bd.read(path), relative=True) == data == bd.read(data, relative=True)


def test_specimens_are_divided_by_the_mean_of_the_unaged(csv_file):
    path = csv_file("Weeks,value\n0,48\n0,52\n4,40\n4,45\n")
    assert values(bd.read(path, layout="destructive", relative=True)) == [0.96, 1.04, 0.8, 0.9]


def test_ovens_with_one_specimen_at_each_time_share_the_unaged(csv_file):
    path = csv_file("temp_C,Weeks,value\n50,0,50\n50,4,45\n50,8,40\n70,4,30\n70,8,20\n")
    assert values(bd.read(path, relative=True)) == [1, 0.9, 0.8, 0.6, 0.4]


@pytest.mark.parametrize(
    ("text", "layout", "code"),
    [
        ("time,U1,U2\n0,9,\n5,8,7\n9,7,6\n", None, "late_baseline"),
        ("time,U1,U2\n0,0.01,0.04\n5,1,1.1\n", None, "small_baseline"),
        ("time,value,Design\n0,50,a\n0,51,a\n0,80,b\n0,81,b\n5,40,a\n5,70,b\n", "destructive", "unlike_baselines"),
    ],
)
def test_a_doubtful_baseline_is_a_caution(csv_file, text, layout, code):
    with pytest.warns(bd.DataWarning):
        assert bd.read(csv_file(text), layout=layout, relative=True).notes[-1].code == code


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        ("time,U1,U2\n0,1,0\n5,2,3\n", None, "'U2', 0 at time 0, is not above 0"),
        ("time,U1,U2\n0,-1,1\n5,2,3\n", None, "'U1', -1 at time 0, is not above 0"),
        ("time,U1,U2\n0,1,<0.5\n5,2,3\n", None, "'U2', 0.5 at time 0, is only a bound"),
        ("time,value\n4,9\n4,8\n8,7\n", "destructive", "no unaged specimen"),
    ],
)
def test_a_baseline_that_cannot_serve_is_refused(csv_file, text, layout, message):
    with pytest.raises(bd.InputError, match=message):
        bd.read(csv_file(text), layout=layout, relative=True)
