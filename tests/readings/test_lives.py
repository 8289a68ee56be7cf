import json

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd


@pytest.fixture
def lives():
    columns = {
        "Design": ["Old", "New", "New"],
        "mode": ["wear", "", "crack"],
        "entry": [0, 2, 1],
        "lower": [5, 9, 3],
        "upper": [5, np.inf, 4],
        "count": [2, 3, 1],
        "plant": [1, 2, 2],
    }
    return bd.Lives(pd.DataFrame(columns))


def test_columns_are_told_apart(lives):
    assert list(lives.to_frame()) == ["lower", "upper", "count", "entry", "mode", "Design", "plant"]
    assert (lives.stress_columns, lives.label_columns, lives.modes) == (("plant",), ("Design",), ("crack", "wear"))
    assert lives.one_per_row().entry.tolist() == [0, 0, 2, 2, 2, 1]
    assert "failed by 'wear': 2" in lives.describe()


def test_a_label_is_given_only_as_text(lives):
    found = lives.stresses(["design", "plant"], labels=["design", "plant"])
    assert found.to_numpy().tolist() == [["Old", "1"], ["New", "2"], ["New", "2"]]
    with pytest.raises(bd.InputError, match="factor"):
        lives.stresses(["Design"])


def test_selection(lives):
    assert lives.select({"Design": "New"}) == lives.select([False, True, True]) == lives.select({"plant": 2})
    assert "entry" not in lives.select({"Design": "Old"}).to_frame()
    with pytest.raises(bd.InputError, match="no row"):
        lives.select({"Design": "Next"})
    with pytest.raises(bd.InputError, match="each of the 3 rows"):
        lives.select([0, 1])


def test_entry_mode_and_labels_are_saved_and_compared(lives):
    assert bd.Lives.from_dataset(lives.to_dataset()) == lives
    for change in ({"entry": 1.0}, {"mode": "wear"}, {"Design": "Old"}):
        assert lives.with_rows(lives.to_frame().assign(**change)) != lives


def test_a_stress_called_entry_in_an_old_file_stays_a_stress(lives):
    dataset = lives.with_rows(lives.to_frame().drop(columns=["mode", "Design"])).to_dataset()
    details = json.loads(dataset.attrs["lives"])
    del details["levels"]
    old = bd.Lives.from_dataset(dataset.assign_attrs(lives=json.dumps(details)))
    assert not old.entry.any()
    assert old.stresses(["entry"])["entry"].tolist() == [0, 2, 1]
