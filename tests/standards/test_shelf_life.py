"""Shelf lives against the R package expirest, and a plain regression."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayesdeg as bd
from bayesdeg.core.notes import Severity
from bayesdeg.standards.batch_lines import curvature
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


def codes(found):
    return [note.code for note in found.notes]


def test_curved_readings_that_cross_the_limit_are_the_first_cautions():
    frame = batches([101] * 3, [0] * 3)
    frame["value"] -= 6.6 * (frame["time"] / 24) ** 5
    with pytest.warns(bd.ModelWarning) as caught:
        found = bd.shelf_life(frame, lower=95)
    assert found.classical > 24
    assert codes(found)[:2] == [warning.message.args[0].code for warning in caught] == ["outside_limits", "curvature"]
    assert "Do not rely on it" in found.describe()


def test_a_stray_reading_is_named_but_does_not_contradict():
    frame = batches([96] * 3, [0] * 3)
    frame.loc[2, "value"] = 94.9
    note = bd.shelf_life(frame, lower=95).notes[0]
    assert (note.code, note.severity, "94.9, at time 6" in note) == ("outside_limits", Severity.CAUTION, True)


def test_the_curvature_of_one_batch_is_the_t_test_of_a_parabola():
    frame = batches([100], [-0.2])
    (bend, *_), covariance = np.polyfit(frame["time"], frame["value"], 2, cov=True)
    assert curvature(frame)[0] == pytest.approx(2 * stats.t.sf(abs(bend) / np.sqrt(covariance[0, 0]), 4))


def test_straight_batches_are_seldom_called_curved():
    alarms = [curvature(batches([99, 100, 101], [-0.1, -0.2, -0.3], seed))[0] < 0.1 for seed in range(300)]
    assert 0.05 < np.mean(alarms) < 0.13


def impurity(slopes, seed=1):
    frame = design(len(slopes), MONTHS)
    values = np.repeat(slopes, 7) * frame["time"] + np.random.default_rng(seed).normal(0, 0.01, len(frame))
    return frame.assign(value=[f"{value:.3f}" if value >= 0.05 else "<0.05" for value in values])


def test_a_censored_line_is_that_of_maximum_likelihood():
    found = bd.shelf_life(impurity([0.01]), upper=0.3)
    rows, is_exact = found.data.to_frame(), found.data.censoring == 0

    def cost(at):
        normal = stats.norm(at[0] + at[1] * rows["time"] / 24, np.exp(at[2]))
        return -np.where(is_exact, normal.logpdf(rows["value"]), normal.logcdf(0.05)).sum()

    best = optimize.minimize(cost, [0, 0.24, -4.5], tol=1e-9)
    start, rise = best.x[:2]
    np.testing.assert_allclose(found.table.iloc[0, :2], [start, rise / 24], atol=1e-6)
    steps = 1e-5 * np.eye(3)
    second = [
        [sum(i * j * cost(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps] for b in steps
    ]
    at, count = np.array([1, found.classical / 24, 0]), is_exact.sum()
    error = np.sqrt(at @ np.linalg.solve(np.array(second) / 4e-10, at) * count / (count - 2))
    assert start + rise * at[1] + stats.t.ppf(0.95, count - 2) * error == pytest.approx(0.3, abs=1e-5)
    assert "censored_readings" in codes(found)


def test_a_batch_that_is_never_quantified_is_left_out_and_named():
    found = bd.shelf_life(impurity([0.01, 0.01, 0]), upper=0.3)
    assert found.classical == pytest.approx(bd.shelf_life(impurity([0.01, 0.01]), upper=0.3).classical)
    assert "batch_left_out" in codes(found)


def test_the_posterior_takes_censored_readings_of_the_batches_with_lines():
    posterior = bd.shelf_life(impurity([0.01, 0]), upper=0.3).posterior
    assert (len(posterior.data.units), np.count_nonzero(posterior.data.censoring)) == (1, 2)
    assert posterior.params["b"] == pytest.approx(0.01, abs=1e-3)


def test_a_batch_that_leaps_at_its_only_exact_reading_is_a_grave_doubt():
    frame = impurity([0.01, 0.01, 0])
    frame.loc[20, "value"] = "0.29"
    with pytest.warns(bd.ModelWarning, match="nearer a limit"):
        bd.shelf_life(frame, upper=0.3)


def test_readings_that_are_all_censored_are_refused():
    with pytest.raises(bd.InputError, match="21 of the 21 readings are censored"):
        bd.shelf_life(impurity([0] * 3), upper=0.3)


def test_the_fault_files(fault):
    assert bd.shelf_life(fault("initial.csv"), lower=95).classical == pytest.approx(32.77, abs=5e-3)
    for name, column, label, months in (
        ("two_packs", "pack", "blister", 11.73),
        ("two_conditions", "Condition", "25C/60%RH", 33.86),
    ):
        with pytest.raises(bd.InputError, match=f"--by {column}"):
            bd.shelf_life(fault(f"{name}.csv"), lower=95)
        found = bd.shelf_life(fault(f"{name}.csv"), lower=95, by=column)
        assert found[label].classical == pytest.approx(months, abs=5e-3)
    with pytest.warns(bd.ModelWarning):
        assert codes(bd.shelf_life(fault("shelf_curved.csv"), lower=95))[:2] == ["outside_limits", "curvature"]


@pytest.mark.parametrize(
    ("storage", "change", "of_6", "of_24"),
    [
        ("room", None, 12, 36),
        ("room", "accelerated", 9, 30),
        ("room", "intermediate", 6, 24),
        ("refrigerated", None, 9, 30),
        ("refrigerated", "accelerated", 6, 24),
        ("refrigerated", "intermediate", 6, 24),
        ("frozen", None, 6, 24),
        ("frozen", "accelerated", 6, 24),
        ("frozen", "intermediate", 6, 24),
    ],
)
def test_the_bound_on_extrapolation(storage, change, of_6, of_24):
    frame = batches([100] * 3, [-0.1] * 3)
    short, long = (
        bd.shelf_life(frame[frame["time"] <= last], lower=95, storage=storage, significant_change=change)
        for last in (6, 24)
    )
    assert (short.limit, long.limit, long.proposed) == (of_6, of_24, of_24)


@pytest.mark.parametrize(("heading", "month"), [("Months", 1), ("Time (years)", 1 / 12), ("Days", 365.25 / 12)])
def test_the_bound_is_in_the_unit_of_the_data(heading, month):
    frame = batches([100] * 3, [-0.17] * 3)
    found = bd.shelf_life(frame.assign(**{heading: frame.pop("time") * month}), lower=95)
    assert found.proposed == found.classical < found.limit == pytest.approx(36 * month)
    assert "assumed_months" not in codes(found)


def test_what_the_bound_assumes_is_said():
    found = bd.shelf_life(batches([100] * 3, [-0.1] * 3).iloc[:-2], lower=95)
    assert {"assumed_months", "shorter_batches"} <= set(codes(found))
    assert f"within the limits for {found.future_batch:.4g}," in str(found)
