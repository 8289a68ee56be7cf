"""Shelf lives against the R package expirest, and a plain regression."""

import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from tests.examples import design

MONTHS = [0, 3, 6, 9, 12, 18, 24]


def batches(starts, slopes, seed=1):
    frame = design(len(starts), MONTHS)
    noise = np.random.default_rng(seed).normal(0, 0.3, len(frame))
    return frame.assign(value=np.repeat(starts, 7) + np.repeat(slopes, 7) * frame["time"] + noise)


@pytest.mark.parametrize(
    ("names", "variance", "pooling", "months"),
    [
        ("b2 b5 b7", "own", "common", 25.996),
        ("b3 b4 b5", "own", "parallel", 23.397),
        ("b4 b5 b8", "own", "separate", 15.845),
        ("b4 b5 b8", "pooled", "separate", 15.606),
    ],
)
def test_potency(shared, names, variance, pooling, months):
    found = bd.shelf_life(bd.read(shared / "data/drug_potency.csv").select(names.split()), lower=95, variance=variance)
    assert (found.pooling, found.classical) == (pooling, pytest.approx(months, abs=5e-3))
    assert found.posterior.diagnose().ok


def test_moisture(shared):
    found = bd.shelf_life(shared / "data/drug_moisture.csv", lower=1.5, upper=3.5)
    assert (found.pooling, found.classical) == ("common", pytest.approx(45.346, abs=5e-3))


@pytest.mark.parametrize(("limits", "probability"), [({"lower": 95}, 0.95), ({"lower": 95, "upper": 110}, 0.975)])
def test_one_batch_is_where_the_regression_bound_meets_the_limit(limits, probability):
    frame = batches([100], [-0.2])
    time, line = bd.shelf_life(frame, **limits).classical, stats.linregress(frame["time"], frame["value"])
    error = line.stderr * np.sqrt(np.var(MONTHS) + (time - np.mean(MONTHS)) ** 2)
    assert line.intercept + line.slope * time - stats.t.ppf(probability, 5) * error == pytest.approx(95)


def test_pooling_follows_the_batches():
    assert bd.shelf_life(batches([100] * 3, [-0.1, -0.2, -0.3]), lower=95).pooling == "separate"
    assert bd.shelf_life(batches([99, 101, 103], [-0.2] * 3, seed=2), lower=95).pooling == "parallel"


def test_a_future_batch_allows_for_how_batches_differ():
    rng = np.random.default_rng(1)
    starts, slopes = rng.normal(101, 0.8, 60), rng.normal(-0.2, 0.03, 60)
    found = bd.shelf_life(batches(starts, slopes), lower=95)
    assert found.posterior.diagnose().ok
    mean, sd = (
        starts.mean() + slopes.mean() * found.future_batch,
        np.hypot(starts.std(), slopes.std() * found.future_batch),
    )
    assert stats.norm.cdf(95, mean, sd) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize(
    ("rows", "limits", "message"),
    [
        ("time >= 0", {}, "needs a limit"),
        ("time >= 0", {"lower": 101}, "already outside"),
        ("time >= 0", {"lower": 95, "upper": 90}, "below upper"),
        ("time == 3", {"lower": 95}, "one time only"),
    ],
)
def test_an_impossible_request_is_refused(rows, limits, message):
    with pytest.raises(bd.InputError, match=message):
        bd.shelf_life(batches([100] * 3, [-0.2] * 3).query(rows), **limits)
