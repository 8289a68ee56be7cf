"""The default analysis: its average, its allowance, its backtests and what it says."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import bayesdeg as bd
from bayesdeg.results.question import Question
from bayesdeg.selection.allowance import MISFIT, SHAPE, STRESS, Allowance, DataHorizon
from bayesdeg.selection.default import sources
from bayesdeg.selection.default.ensemble import Search, choose_average
from bayesdeg.selection.default.hidden import levels_of
from bayesdeg.selection.default.knees import shows_knee
from tests.checks.examples import bent, normal_posterior
from tests.examples import LINE, design, line_data, three
from tests.families.curve import examples as ex

FAR = {"threshold": 7, "stress": {"temp_C": 50}}


@pytest.fixture(scope="module")
def answer():
    plan = design(4, np.linspace(0, 300, 9), temp_C=[80, 95, 110])
    return bd.fit(ex.SATURATING.simulate(ex.SATURATING_PARAMS, plan, seed=1), progress=False, **FAR)


@pytest.fixture(scope="module")
def line():
    """One straight path, known exactly, tested to time 20."""
    model = bd.CurveModel("b * t", direction="up", fixed={"b": 0.5})
    return bd.Answer.of(
        {"line": normal_posterior(model, line_data(), draws=2000)}, {"line": 1}, Allowance(0.4, 0.0, 0.5)
    )


def test_the_allowance_stretches_ln_time_beyond_the_data_and_not_within(line):
    assert three(line.life(0.5, threshold=8)) == pytest.approx(16, rel=1e-4)
    stretches = np.exp(0.4 * stats.norm.ppf(0.95) * np.array([0, -1, 0.5]))
    np.testing.assert_allclose(three(line.life(0.5, threshold=50)), 20 * 5**stretches, rtol=5e-3)
    assert three(line.with_allowance(0).life(0.5, threshold=50)) == pytest.approx(100, rel=1e-4)
    failed = stats.norm.cdf(np.log(np.log(60 / 20) / np.log(5)) / 0.4)
    assert line.reliability([60], threshold=50)["estimate"].item() == pytest.approx(1 - failed, abs=0.01)


def test_the_allowance_acts_on_a_unit_in_service_as_on_a_new_one(line):
    unit, stretches = line.data.units[0], np.exp(0.4 * stats.norm.ppf(0.95) * np.array([0, -1, 0.5]))
    left = line.remaining_life(unit, threshold=50)
    np.testing.assert_allclose(three(left).ravel(), 20 * 5**stretches - 20, rtol=0.03)
    assert "no allowance" not in left.attrs.get("note", "")
    np.testing.assert_allclose(
        three(line.forecast(unit, [80])).ravel(), 10 * 5 ** (1 / stretches[[0, 2, 1]]), rtol=0.06
    )
    assert "no allowance" in line.with_allowance(0).remaining_life(unit, threshold=50).attrs["note"]


def test_a_sharp_knee_gets_two_phases_tried_though_a_curve_does_nearly_as_well():
    def has_knee(late_slope):
        frame = design(1, np.arange(17.0))
        path = np.interp(frame["time"], [0, 4, 16], [0, 4, 4 + 12 * late_slope])
        [level] = levels_of(bd.read(frame.assign(value=path + 0.02 * path[-1] * (-1) ** np.arange(17))), [])
        return shows_knee(level, 0.03**2)

    assert has_knee(0.1)
    assert not has_knee(0.4)


def test_the_candidates_keep_their_released_columns(answer):
    assert {"shape", "misfit, %", "backtest error, %", "typical life", "merit", "weight"} == set(answer.candidates)
    assert 0 < answer.candidates["misfit, %"][0] < 10


def test_the_shift_for_misfit_sets_in_just_beyond_the_data_and_never_reaches_back_into_them(line):
    shifted = line.with_allowance(0, misfit=0.2)
    assert three(shifted.life(0.5, threshold=8)) == pytest.approx(16, rel=1e-4)
    factors = np.exp(0.2 * stats.norm.ppf([0.5, 0.05, 0.95]))
    np.testing.assert_allclose(three(shifted.life(0.5, threshold=50)), 100 * factors, rtol=5e-3)
    assert 20 < line.with_allowance(0, misfit=1).life(0.5, threshold=15)["lower"] < 21


def test_curves_that_miss_the_readings_get_a_larger_allowance():
    frame = design(6, np.arange(13.0))
    straight = np.repeat(np.linspace(0.95, 1.05, 6), 13) * frame["time"] + np.random.default_rng(1).normal(0, 0.05, 78)
    lots = np.repeat(["a", "b", "c"], 26)  # with lots there is an allowance, and no trend
    sizes = [
        choose_average(bd.read(frame.assign(value=values, lot=lots)), {}, Search(), Question(30))
        for values in (straight, straight + np.sin(2 * frame["time"]))
    ]
    plain, wavy = (choice.allowance.misfit / 4 for choice in sizes)
    assert plain < 0.02
    assert wavy == pytest.approx(np.sqrt(0.5) / 11, rel=0.3)  # the wave's rms over the change


@given(st.floats(0, 5), st.floats(1, 50), st.floats(-1.5, 1.5), st.floats(-0.5, 0.5), st.floats(-3, 3))
def test_the_stretch_rises_and_can_be_undone(acceleration, span, shape, stress, misfit):
    horizon, times = DataHorizon(acceleration, 100.0, 100.0 * span), np.geomspace(1, 1e6, 30)
    draws = {SHAPE: np.array([shape]), STRESS: np.array([stress]), MISFIT: np.array([misfit])}
    real = horizon.stretched(times, draws)[0]
    assert (np.diff(real) > 0).all()
    np.testing.assert_allclose(horizon.unstretched(real, draws)[0], times, rtol=1e-9)


def test_the_reach_is_that_of_the_acceleration():
    model = ex.SATURATING.replace(varying=[], correlated=False, fixed={"A": 8, "k": 4e-4, "alpha_temp_C": 2.5})
    member = normal_posterior(model, ex.saturating_data())
    found = bd.Answer.of({"one": member}, {"one": 1}, Allowance(0.3, 0.3)).model
    expected = np.log(ex.speed(80, 2.5)), 800 * ex.speed(80, 2.5), 800 * ex.speed(110, 2.5)
    assert tuple(vars(found.horizon({"temp_C": 50})).values()) == pytest.approx(expected, rel=0.02)
    assert found.horizon({"temp_C": 90}).acceleration == 0


def test_the_answer_holds_a_truth_far_from_the_data_and_says_why_it_is_unsure(answer):
    truth = ex.SATURATING.at(ex.SATURATING_PARAMS).life(0.1, **FAR)["estimate"].item()
    _, lower, upper = three(answer.life(0.1, **FAR))
    assert lower < truth < upper
    assert (answer.candidates["weight"] > 0.01).sum() > 1
    assert answer.candidates["weight"].sum() == pytest.approx(1)
    table = answer.uncertainty()
    assert list(table.index) == ["units", "parameters", "shape", "stress law"]
    assert table["share"].idxmax() == "stress law"
    assert "add a level nearer to the stress in use" in table.attrs["advice"]
    tested = answer.uncertainty(threshold=10, stress={"temp_C": 110})
    assert tested["share"].idxmax() == "shape"
    at_a_level = sources.advice(table, answer.data, {"temp_C": 80}, 7.0)
    assert "give the level that is at the stress in use more" in at_a_level["cure"]
    assert "run the test on to 600" in tested.attrs["advice"]
    assert set(answer.backtest.table["shown"]) == {"the first 50%", "the harsher levels"}
    assert answer.diagnose().figures["divergences"] == sum(
        m.diagnose().figures["divergences"] for m in answer.members.values()
    )


def test_the_answer_is_saved_whole_and_reports(answer, tmp_path):
    answer.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert (repr(loaded), loaded.cautions, loaded.allowance) == (repr(answer), answer.cautions, answer.allowance)
    assert three(loaded.life(0.1, **FAR)).tolist() == three(answer.life(0.1, **FAR)).tolist()
    pd.testing.assert_frame_equal(loaded.backtest.table, answer.backtest.table)
    page = loaded.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("Where the uncertainty comes from", *answer.members))


def test_an_answer_with_no_allowance_for_misfit_still_reports(tmp_path):
    saved = bd.load(Path(__file__).parent.parent / "saved/format_2/default_answer.nc")
    assert saved.allowance["misfit"] == 0
    assert "Where the uncertainty comes from" in saved.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_allowance_for_misfit_alone_counts_as_one(answer):
    assert answer.with_allowance(0, misfit=0.1)._has_allowance
    assert not answer.with_allowance(0)._has_allowance


def test_it_predicts_like_any_result(answer):
    life = answer.life(0.5, **FAR)["estimate"].item()
    assert 0.3 < answer.reliability([life], **FAR)["estimate"].item() < 0.7
    assert 0 < answer.requirement(life, 0.5, **FAR).probability < 1
    assert np.isfinite(three(answer.paths([100, 5000], stress=FAR["stress"]))).all()
    assert answer.remaining_life("U000", threshold=5)["lower"] > 0
    assert answer.life(0.1, threshold=4, stress=bd.Profile([10, 30], True, temp_C=[90, 50]))["estimate"] < life


def test_within_the_data_it_is_hardly_wider_than_the_true_model():
    data = line_data(15)
    answer, true = bd.fit(data, threshold=7, progress=False), bd.from_spec(LINE).fit(data, seed=1, progress=False)
    widths = [np.log(np.divide(*three(fit.life(0.1, threshold=7))[:0:-1])) for fit in (answer, true)]
    assert widths[0] < 1.5 * widths[1]
    assert not answer.cautions


def test_a_late_acceleration_shows_in_the_backtest_and_widens_the_allowance():
    frame = design(8, np.arange(21.0))
    rates = np.repeat(np.linspace(0.9, 1.1, 8), 21)
    straight = bd.read(frame.assign(value=rates * frame["time"] + np.random.default_rng(1).normal(0, 0.05, len(frame))))
    plain, knee = (bd.fit(data, threshold=40, progress=False) for data in (straight, bent(straight, factor=8)))
    assert plain.backtest.table["held"].all()
    assert plain.allowance["shape"] < knee.allowance["shape"]
    assert knee.life(0.5, threshold=40)["estimate"] == pytest.approx(10 + 30 / 8, rel=0.15)


def test_a_backtest_asks_for_the_real_median_life():
    data = line_data(15)
    models = {
        "line": bd.from_spec(LINE),
        "wrong": bd.from_spec(LINE).replace(time_scale="power", fixed={"beta": 0.4}),
        "default": None,
    }
    found = bd.backtest(models, data, shares=[0.5])
    frame = data.to_frame()
    threshold = frame.loc[frame["time"] == 20, "value"].median()
    direct = models["line"].fit(frame[frame["time"] <= 10], seed=1, progress=False).life(0.5, threshold=threshold)
    table = found.table.set_index("model")
    assert table.loc["line", ["threshold", "actual", "estimate"]].tolist() == [threshold, 20, direct["estimate"].item()]
    assert table["held"].to_dict() == {"line": True, "wrong": False, "default": True}
    assert found.summary.loc["wrong", "too_high"] == 1
    assert len(found.plot(Figure().subplots()).get_legend().texts) == 3


def test_censored_specimens_get_a_destructive_model():
    frame = ex.bond_data(6).to_frame()
    data = bd.read(frame.assign(censored=(frame["value"] > 100) * 1, value=frame["value"].clip(upper=100)))
    asked = {"threshold": 50, "stress": {"temp_C": 60}}
    answer = bd.fit(data, progress=False, **asked)
    assert all(member.model.destructive for member in answer.members.values())
    _, lower, upper = three(answer.life(0.1, **asked))
    assert lower < ex.BOND.at(ex.BOND_PARAMS).life(0.1, **asked)["estimate"] < upper


@pytest.mark.parametrize(
    ("name", "reading", "threshold", "celsius", "p", "right"),
    [
        ("levels_off", {}, -4, 50, 0.5, 85_000),
        ("first_order", {}, 10, None, 0.5, 46.05),
        ("destructive", {"value": "Strength"}, 40, 25, 0.1, 1541),
        ("led_rise", {}, 70, None, 0.5, 64_171),
        ("pooled_ovens", {}, 95, 5, 0.5, 81.4),
    ],
)
def test_shapes_that_one_family_lacks(shared, name, reading, threshold, celsius, p, right):
    asked = {"threshold": threshold, "stress": celsius and {"temp_C": celsius}}
    answer = bd.fit(bd.read(shared / "faults" / f"{name}.csv", **reading), progress=False, **asked)
    estimate, lower, upper = three(answer.life(p, **asked))
    assert right / 2 < estimate < right * 2
    assert lower < right < upper
