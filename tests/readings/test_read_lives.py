import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdeg as bd

INF = np.inf


def rows(lives):
    return lives.to_frame()[["lower", "upper", "count"]].to_numpy().tolist()


@pytest.fixture
def read(tmp_path):
    def read(text, **arguments):
        (tmp_path / "lives.csv").write_text(text, encoding="utf-8")
        return bd.read_lives(tmp_path / "lives.csv", **arguments)

    return read


@pytest.mark.parametrize(
    "words", [("1", "0"), ("1.0", "0.0"), ("TRUE", "False"), ("T", "F"), ("F", "S"), ("yes", "No")]
)
def test_each_way_to_say_failed(read, words):
    assert rows(read("Time (h),Failed,Count\n5,{},2\n9,{},3\n".format(*words))) == [[5, 5, 2], [9, INF, 3]]


def test_censored_is_the_reverse_of_failed(read):
    assert rows(read("hours,cens\n5,1\n9,0\n", censored="cens")) == [[5, INF, 1], [9, 9, 1]]
    assert rows(read("hours,cens\n5,1\n9,0\n", failed="cens")) == [[5, 5, 1], [9, INF, 1]]
    assert rows(read("hours,state\n5,F\n9,S\n", censored="state")) == [[5, 5, 1], [9, INF, 1]]


@pytest.mark.parametrize("header", ["lower,upper", "from,to"])
def test_blank_ends_are_open(read, header):
    names = dict(zip(("lower", "upper"), header.split(","), strict=True)) if "to" in header else {}
    lives = read(f"Life test\n{header}\n,4\n7,\n2,3\n6,6\n8,inf\n,5\n9,\n", **names)
    assert [row[:2] for row in rows(lives)] == [[0, 4], [7, INF], [2, 3], [6, 6], [8, INF], [0, 5], [9, INF]]


def test_a_lone_column_is_all_failures_and_says_so(read):
    lives = read("time\n5\n9\n")
    assert rows(lives) == [[5, 5, 1], [9, 9, 1]]
    assert any("every time is taken as a failure" in note for note in lives.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,failed\n5,1\n-2,0\n", "lives.csv, row 3, column 'time'"),
        ("time,failed\n5,1\n0,1\n", "row 3.*after 0"),
        ("time,failed\n5,1\nsoon,1\n7,1\n", "row 3, column 'time' holds 'soon'"),
        ("time,failed\n5,1\n6,2\n", "row 3, column 'failed' holds '2'"),
        ("time,failed\n5,\n6,1\n", "row 2, column 'failed' is blank"),
        ("time,failed\n5,F\n6,F\n", "failed or false"),
        ("time,failed,count\n5,1,1.5\n", "row 2, column 'count'"),
        ("lower,upper\n1,2\n5,4\n", "row 3, column 'upper'"),
        ("time,cens\n5,1\n6,0\n", "'cens' may say which units failed"),
        ("time,x\n5,1\n6,0\n", "'x' may say which units failed"),
        ("a,b\n5,3\n6,4\n", "which column holds the time"),
    ],
)
def test_bad_files_name_their_cell(read, text, message):
    with pytest.raises(bd.InputError, match=message):
        read(text)


def test_a_bad_stress_is_refused_only_by_a_model_that_uses_it(read):
    lives = read("time,failed,temp_C,volts\n5,1,80,3\n6,1,,3\n7,1,90,-1\n")
    bd.LifeModel().priors(lives)
    with pytest.raises(bd.InputError, match="row 3, column 'temp_C' is blank"):
        bd.LifeModel(stress={"temp_C": "arrhenius"}).fit_mle(lives)
    with pytest.raises(bd.InputError, match="row 4, column 'volts' is -1"):
        bd.LifeModel(stress={"volts": "power"}).fit_mle(lives)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(1e-6, 1e9), st.sampled_from([1.0, 1.5, INF]), st.integers(1, 999)), min_size=1))
def test_lives_survive_a_frame_and_a_dataset(table):
    frame = pd.DataFrame([(t, t * ratio, n) for t, ratio, n in table], columns=["lower", "upper", "count"])
    lives = bd.read_lives(frame)
    assert rows(lives) == frame.to_numpy().tolist()
    assert bd.read_lives(lives.to_frame()) == lives == bd.Lives.from_dataset(lives.to_dataset())
