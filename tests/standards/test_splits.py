"""Columns that split stability data are asked about, and harmless ones are not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from tests.standards.test_shelf_life import batches, codes


def two_kinds(column="pack", labels=("bottle", "blister"), slopes=(-0.15, -0.4), batch="lot"):
    parts = [batches([100, 100.5, 101], [slopes[i]] * 3, seed=i).assign(**{column: labels[i]}) for i in range(2)]
    frame = pd.concat(parts, ignore_index=True)
    return frame.assign(unit="B" + frame["unit"].astype(str)).rename(columns={"unit": batch})


@pytest.mark.parametrize("batch", ["lot", "Batch No", "unit", "Partie"])
@pytest.mark.parametrize(
    ("column", "labels"),
    [("Condition", ("25C/60%RH", "40C/75%RH")), ("Strength", (10, 20)), ("Verpackung", ("Glas", "Folie"))],
)
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_column_that_splits_is_asked_about(batch, column, labels, is_nested):
    frame = two_kinds(column, labels, batch=batch)
    if is_nested:
        frame[batch] += np.where(frame[column] == labels[0], "x", "y")
    with pytest.raises(bd.InputError, match=rf"by=.{column}. \(--by {column}\).*where=.*--where"):
        bd.shelf_life(frame, lower=95)


def test_packs_are_asked_about_even_if_they_agree_or_have_their_own_times():
    with pytest.raises(bd.InputError, match="--by pack"):
        bd.shelf_life(two_kinds(slopes=(-0.2, -0.2)), lower=95)
    frame = two_kinds("Lager", (25, 40))
    frame.loc[frame["Lager"] == 40, "time"] /= 3.5
    with pytest.raises(bd.InputError, match="--by Lager"):
        bd.shelf_life(frame, lower=95)


@pytest.mark.parametrize(
    "column",
    [
        {"Analyst": ["AB", "CD", "CD"] * 7},
        {"Remarks": ["retested at 25C"] + [""] * 20},
        {"Pull": [f"pull {place}" for place in range(7)] * 3},
        {"Batch size": np.repeat([100, 150, 200], 7)},
        {"Temp (C)": np.linspace(24.2, 25.9, 21).round(2)},
        {"Result": ["Pass"] * 20 + ["Fail"]},
        {"Pack": "bottle"},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_harmless_column_changes_nothing(column):
    frame = batches([100, 100.5, 101], [-0.2] * 3)
    found, plain = (bd.shelf_life(one, lower=95) for one in (frame.assign(**column), frame))
    assert (found.classical, "ignored_column" in codes(found)) == (plain.classical, False)


def test_an_analyst_with_a_bias_is_a_caution():
    frame = batches([100] * 3, [-0.2] * 3).assign(Analyst=["AB", "CD", "CD"] * 7)
    frame["value"] += 1.5 * (frame["Analyst"] == "AB")
    found = bd.shelf_life(frame, lower=95)
    assert "'Analyst'" in found.cautions[codes(found).index("ignored_column")]


@pytest.mark.filterwarnings("ignore::bayesdeg.DataWarning")
def test_the_batches_do_not_depend_on_their_heading():
    frame = two_kinds("Vial", (1, 2), (-0.2, -0.2))
    expected = bd.shelf_life(bd.Readings(frame.drop(columns="Vial").rename(columns={"lot": "unit"})), lower=95)
    for heading in ("lot", "Batch", "unit"):
        found = bd.shelf_life(frame.rename(columns={"lot": heading}), lower=95)
        assert (list(found.lines), found.classical) == (list(expected.lines), pytest.approx(expected.classical))


def test_packs_that_differ_are_kept_apart_and_the_shortest_counts():
    found, each = (bd.shelf_life(two_kinds(), lower=95, **{name: "pack"}) for name in ("factors", "by"))
    assert not found.factors["pack"].is_pooled
    assert {name: own.classical for name, own in found.levels.items()} == {
        f"pack {label}": own.classical for label, own in each.items()
    }
    assert found.classical == each["blister"].classical


def test_a_factor_that_makes_no_difference_is_pooled_beside_one_that_does():
    frame = two_kinds()
    twin = frame.assign(value=frame["value"] + np.random.default_rng(1).normal(0, 0.05, len(frame)))
    frame = pd.concat([frame.assign(Strength=10), twin.assign(Strength=20)])
    found = bd.shelf_life(frame, lower=95, factors=["pack", "strength"])
    assert [test.is_pooled for test in found.factors.values()] == [False, True]
    blisters = frame.query("pack == 'blister'").rename(columns={"lot": "unit"})[["unit", "time", "value"]]
    assert found.classical == pytest.approx(bd.shelf_life(bd.Readings(blisters), lower=95).classical)


def test_the_slopes_of_two_packs_are_compared_as_by_a_t_test():
    frame = two_kinds(slopes=(-0.2, -0.23)).query("lot == lot.iloc[0]")
    bottle, blister = (stats.linregress(own["time"], own["value"]) for _, own in frame.groupby("pack"))
    score = abs(bottle.slope - blister.slope) / np.hypot(bottle.stderr, blister.stderr)
    p_values = bd.shelf_life(frame, lower=95, factors="pack").factors["pack"].p_values
    assert p_values["equal slopes"] == pytest.approx(2 * stats.t.sf(score, 10))


def test_strengths_with_batches_of_their_own_are_tested():
    for slopes, is_pooled in (((-0.2, -0.2), True), ((-0.2, -0.3), False)):
        frame = two_kinds("Strength", (10, 20), slopes)
        frame["lot"] += frame["Strength"].astype(str)
        assert bd.shelf_life(frame, lower=95, factors="Strength").factors["Strength"].is_pooled == is_pooled


@pytest.mark.parametrize(("column", "labels"), [("temp_C", (25, 40)), ("Lager", ("25C/60%RH", "40C/75%RH"))])
@pytest.mark.parametrize("is_factor", [False, True])
def test_conditions_of_storage_go_to_the_default_analysis(column, labels, is_factor):
    with pytest.raises(bd.InputError, match=r"bd\.fit"):
        bd.shelf_life(two_kinds(column, labels), lower=95, factors=[column] * is_factor)
