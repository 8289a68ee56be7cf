import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.core.prior import Prior
from bayesdeg.core.space import Parameter, Space
from bayesdeg.planning.continuing.designs import lives_design, readings_design
from bayesdeg.planning.continuing.updating import updated
from bayesdeg.selection.trend.simulation import rest_of_readings
from tests.results.examples import SAVED, saved

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
BRIEF = {"chains": 2, "draws": 500, "seed": 1, "progress": False}
Z = stats.norm.ppf(0.95)


def lines(units, times, seed=1):
    rng = np.random.default_rng(seed)
    rows = [
        (unit, time, rate * time + rng.normal(0, 0.1))
        for unit, rate in enumerate(rng.lognormal(0, 0.1, units))
        for time in times
    ]
    return bd.read(pd.DataFrame(rows, columns=["unit", "time", "value"]))


@pytest.mark.parametrize("gain", [0.3, 1000])
def test_draws_are_updated_to_the_conjugate_posterior(gain):
    free = [Parameter(name=name, prior=Prior("Normal", mu=0, sigma=1), limits=(-99, 99), box=(0, 1)) for name in "ab"]
    before = np.array([[1, 0.6], [0.6, 2]])
    draws = dict(zip("ab", np.random.default_rng(0).multivariate_normal([0, 0], before, 4000).T, strict=True))
    after = pd.DataFrame(updated(Space(free, {}, {}), draws, lambda own: -gain / 2 * (own["a"] + own["b"] - 2) ** 2))
    covariance = np.linalg.inv(np.linalg.inv(before) + gain)
    assert after.mean().to_numpy() == pytest.approx(covariance @ np.full(2, 2 * gain), abs=0.1)
    assert after.cov().to_numpy() == pytest.approx(covariance, rel=0.15, abs=0.03)
    assert after.sum(axis=1).var() == pytest.approx(covariance.sum(), rel=0.1)


def test_exponential_lives_follow_the_gamma_posterior():
    """With r failures, ln life has a variance of about 1 / r, and the failures to come are known in closed form."""
    lives = np.random.default_rng(1).exponential(1000, 200)
    data = bd.read_lives(pd.DataFrame({"time": lives.clip(max=200), "failed": lives < 200}))
    posterior = bd.LifeModel(distribution="exponential").fit(data, **BRIEF)
    count, exposure = data.failures, lives.clip(max=200).sum()
    then = count + (200 - count) * (1 - np.exp(-800 * count / exposure))
    found = posterior.if_continued(1000, p=0.5, futures=24, requirement=0.8 * exposure / count * np.log(2))
    assert np.log(found.width_now) == pytest.approx(2 * Z / np.sqrt(count), rel=0.1)
    assert np.log(found.width) == pytest.approx(2 * Z / np.sqrt(then), rel=0.1)
    margin = -np.log(0.8) - stats.norm.ppf(0.9) / np.sqrt(then)
    assert found.probability == pytest.approx(stats.norm.cdf(margin / np.sqrt(1 / count - 1 / then)), abs=0.15)
    assert posterior.if_continued(1000, requirement=(1, 0.5), futures=3).probability == 1
    assert posterior.if_continued(1000, requirement={"time": 1e5, "reliability": 0.5}, futures=3).probability == 0


def test_four_times_the_units_halve_a_named_models_width():
    posterior = bd.CurveModel(shape="linear", initial=0, varying=["k"]).fit(lines(20, range(1, 5)), **BRIEF)
    found = posterior.if_continued(units=60, threshold=20)
    assert np.log(found.width) == pytest.approx(np.log(found.width_now) / 2, rel=0.15)
    assert "with 60 more units" in repr(found)


@pytest.fixture(scope="module")
def answer():
    return bd.fit(lines(8, range(7)), threshold=20, families=["curve"], **BRIEF)


@pytest.mark.parametrize("allowance", [None, 0.7])
def test_more_time_cuts_the_doubt_about_the_shape_and_more_units_do_not(answer, allowance):
    own = answer if allowance is None else answer.with_allowance(allowance)
    longer, larger = own.if_continued(24, futures=5), own.if_continued(units=24, futures=5)
    assert np.log(longer.width) < 0.5 * np.log(longer.width_now)
    assert np.log(larger.width) > 0.7 * np.log(larger.width_now)
    assert longer.futures["true life"].corr(longer.futures["estimate"]) > 0.8


def test_each_unit_goes_on_from_its_own_readings(answer):
    design = readings_design(answer.data, [], 7.0, 0)
    rows = (
        rest_of_readings(answer._trend, 0, design, 20, seed=1).to_frame().pivot(index="unit", columns="time")["value"]
    )
    assert rows.iloc[:, :7].stack().tolist() == answer.data.to_frame()["value"].tolist()
    assert rows[7].corr(rows[6]) > 0.9


def test_only_units_still_on_test_go_on_at_their_last_stress():
    rows = [(unit, time, time, heat) for unit, heat in enumerate([50, 50, 80]) for time in (0, 10, 20, 30)]
    data = bd.read(pd.DataFrame(rows, columns=["unit", "time", "value", "temp_C"]).drop(index=[6, 7]))
    found = readings_design(data, ["temp_C"], 50.0, 2).to_frame()
    assert found.groupby("unit", sort=False)["time"].max().tolist() == [50, 10, 50, 50, 50]
    assert found.groupby("unit", sort=False)["temp_C"].first().tolist() == [50, 50, 80, 50, 80]
    assert np.isinf(found["value"]).sum() == 2 * 2 + 2 * 6


def test_a_destructive_test_goes_on_with_new_specimens():
    data = bd.read(pd.DataFrame({"unit": range(6), "time": [0, 0, 5, 5, 10, 10], "value": [9, 9.1, 8, 8.2, 7, 7.1]}))
    design = readings_design(data, [], 20.0, 0)
    assert design.is_destructive
    assert design.to_frame()["time"].tolist()[6:] == [15, 15, 20, 20]


def test_survivors_enter_the_rest_of_a_life_test_at_their_age(motors):
    rest = lives_design(motors, ["temp_C"], 9000.0, 8).to_frame()
    assert rest["count"][rest["entry"] > 0].sum() == len(motors) - motors.failures
    assert rest[rest["entry"] == 0].groupby("temp_C")["count"].sum().tolist() == [2, 2, 2, 2]
    assert {*rest["lower"]} == {9000}


def test_knowledge_is_carried_into_the_futures():
    answer, question = saved(next(name for name in SAVED if "answer_with_knowledge" in name))
    found = answer.if_continued(units=1, futures=3, **question)
    assert np.log(found.width) == pytest.approx(np.log(found.width_now), rel=0.3)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({}, "Give the `time`"),
        ({"time": 5}, "at least 8064"),
        ({"units": -1}, "units"),
        ({"units": 1, "requirement": 0}, "positive"),
    ],
)
def test_a_wrong_plan_is_refused(motor_posterior, asked, words):
    with pytest.raises(bd.InputError, match=words):
        motor_posterior.if_continued(stress={"temp_C": 130}, **asked)
