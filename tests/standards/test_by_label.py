"""`by=`: each label's result is that of its rows alone, and one that fails is named everywhere."""

import html
import pickle

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.inference.each_label import by_label
from tests.standards.test_splits import two_kinds

ODD = "<b>../$x$</b>"


@pytest.mark.parametrize("form", ["frame", "file", "readings"])
@pytest.mark.parametrize(("column", "labels"), [("pack", ("bottle", "blister")), ("temp_C", (25, 40))])
def test_each_label_has_the_shelf_life_of_its_own_rows(tmp_path, form, column, labels):
    frame = two_kinds(column, labels)
    frame.to_csv(tmp_path / "data.csv", index=False)
    data = {"frame": frame, "file": tmp_path / "data.csv", "readings": bd.read(frame)}[form]
    found = bd.shelf_life(data, lower=95, by=column)
    assert sorted(found) == sorted(map(str, labels))
    for label, rows in frame.groupby(column):
        assert found[label].classical == pytest.approx(bd.shelf_life(rows.drop(columns=column), lower=95).classical)


def test_a_label_that_fails_is_named_and_the_others_are_kept(tmp_path):
    frame = two_kinds(labels=(ODD, "new")).query("pack != 'new' or time == 0")
    with pytest.warns(bd.ModelWarning, match="pack 'new' has no result.*one time only"):
        found = bd.shelf_life(frame, lower=95, by="pack")
    assert (list(found), list(found.failures), "new" in found) == ([ODD], ["new"], False)
    assert found.table.loc[ODD, "classical"] == found[ODD].classical
    assert np.isnan(found.table.loc["new", "classical"])
    page = found.report(tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (found.table.loc["new", "caution"], str(found), page):
        assert "No result" in text
    for text in (page, found._repr_html_()):
        assert ODD not in text
        assert html.escape(ODD) in text
    assert [file.name for file in tmp_path.iterdir()] == ["report.html"]


def test_results_can_be_pickled():
    found = bd.shelf_life(two_kinds(), lower=95, by="pack")
    assert pickle.loads(pickle.dumps(found))["bottle"].notes == found["bottle"].notes


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"lower": 200, "by": "pack"}, "No label of 'pack'.*already outside"),
        ({"lower": 95, "by": "colour"}, "'colour'"),
    ],
)
def test_an_impossible_request_is_refused(asked, message):
    with pytest.raises(bd.InputError, match=message):
        bd.shelf_life(two_kinds(), **asked)


def test_fits_of_lives_are_compared(tmp_path):
    hours = np.random.default_rng(1).weibull(2, 60) * np.repeat([1000, 5000], 30)
    frame = pd.DataFrame({"hours": [*hours, 500], "failed": [1] * 60 + [0], "design": ["a"] * 30 + ["b"] * 30 + ["c"]})
    found = by_label(bd.read_lives(frame), "design", lambda part: bd.fit(part, progress=False))
    table, medians = found.table, np.array([1000, 5000]) * np.log(2) ** 0.5
    assert ((table["B50_lower"][:2] < medians) & (medians < table["B50_upper"][:2])).all()
    assert table.loc["a", "B10"] == found["a"].life(0.1)["estimate"]
    assert (np.isnan(table.loc["c", "B10"]), table.loc["c", "B10_upper"]) == (True, np.inf)
    assert "B10 is at least" in found.report(tmp_path / "report.html").read_text(encoding="utf-8")
