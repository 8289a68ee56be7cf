"""Data that a likelihood can score well and still get wrong: ovens that level off, and readings with no trend."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.cli.main import main
from bayesdeg.readings.trend import shows_trend
from bayesdeg.results.question import Question
from bayesdeg.results.typical_paths import path_misfit
from bayesdeg.selection.choose import choose_model
from tests.examples import SEAL, SEAL_PARAMS, seal_data, three

OVEN = {"temp_C": "arrhenius"}


def levelling_off(seed=0):
    """Paths 9·(1 − exp(−k·t)) at 0.7 eV. The median life to 3 at 60 °C is returned too."""
    rng, rows = np.random.default_rng(seed), []

    def speed(celsius):
        return 3e-4 * np.exp(-0.7 * 11604.5 * (1 / (celsius + 273.15) - 1 / 383.15))

    for celsius, length in ((110, 2400), (135, 1500), (160, 700)):
        for unit in range(5):
            times, (height, pace) = np.linspace(0, length, 11), np.exp(rng.normal(0, [0.2, 0.25]))
            values = -9 * height * np.expm1(-pace * speed(celsius) * times) + rng.normal(0, 0.04, 11) * (times > 0)
            rows.append(pd.DataFrame({"unit": f"{celsius}-{unit}", "time": times, "value": values, "temp_C": celsius}))
    return bd.read(pd.concat(rows, ignore_index=True)), -np.log1p(-3 / 9) / speed(60)


def flat(seed, units=6, slope=0.0):
    times = np.tile(np.arange(9) * 50.0, units)
    values = 20 + slope * times + np.random.default_rng(seed).normal(0, 0.2, len(times))
    return pd.DataFrame({"unit": np.repeat(np.arange(units), 9), "time": times, "value": values})


def point(params):
    return {name: np.array([value]) for name, value in params.items()}


def test_a_named_model_that_misses_the_acceleration_warns_and_keeps_the_note(tmp_path):
    data, _ = levelling_off()
    with pytest.warns(bd.ModelWarning, match="contradicts the readings of \\d+ °C"):
        fit = bd.PathModel(stress=OVEN, fixed={"alpha_temp_C": -0.2}).fit_mle(data)
    fit.save(tmp_path / "fit.nc")
    assert "contradicted" in [getattr(note, "code", None) for note in bd.load(tmp_path / "fit.nc").notes]


def test_the_true_model_is_seldom_contradicted():
    model = bd.from_spec(SEAL).at(SEAL_PARAMS).model
    ratios = [path_misfit(model, point(SEAL_PARAMS), seal_data(units=3, seed=seed)).ratio for seed in range(60)]
    assert np.mean(np.array(ratios) > 1) <= 0.05
    reversed_law = SEAL_PARAMS | {"alpha_temp_C": -SEAL_PARAMS["alpha_temp_C"]}
    assert path_misfit(model, point(reversed_law), seal_data(units=3)).ratio > 1


def test_a_candidate_must_reproduce_the_ovens_to_win():
    data, truth = levelling_off()
    answer = bd.fit(data, threshold=3, stress={"temp_C": 60}, single=True, progress=False)
    assert truth / 2 < answer.life(0.5, threshold=3, stress={"temp_C": 60})["estimate"] < truth * 2
    assert path_misfit(answer.leader.model, point(answer.leader.params), data).ratio < 1


def test_first_order_decay_is_found_on_the_log_scale():
    times = np.tile(np.arange(7) * 4.0, 6)
    rates = np.repeat(0.04 * np.exp(np.linspace(-0.06, 0.06, 6)), 7)
    values = 80 * np.exp(-rates * times + np.random.default_rng(1).normal(0, 0.003, 42) * (times > 0))
    data = bd.read(pd.DataFrame({"unit": np.repeat(np.arange(6), 7), "time": times, "value": values}))
    choice = choose_model(data, {}, Question(8), families=["path"])
    assert choice.model.transform == "log"
    assert choice.table["B50"].iloc[0] == pytest.approx(np.log(10) / 0.04, rel=0.03)


def test_a_trend_is_told_from_none():
    assert np.mean([shows_trend(flat(seed)) for seed in range(200)]) < 0.1
    assert all(shows_trend(flat(seed, slope=0.002)) for seed in range(20))
    one_hot_oven = pd.concat([flat(0, units=8), flat(1, units=1, slope=0.02).assign(unit=9)])
    assert shows_trend(one_hot_oven)


def test_harsher_ovens_that_ran_for_less_long_do_not_hide_a_trend():
    times = np.r_[np.zeros(4), np.repeat([100, 200, 400], 3), np.repeat([5, 10, 20], 3)]
    heat = np.r_[np.full(13, 5.0), np.full(9, 40.0)]
    values = 100 - times * np.where(heat > 5, 2, 0.03) + np.random.default_rng(0).normal(0, 2, len(times))
    frame = pd.DataFrame({"unit": range(len(times)), "time": times, "value": values, "temp_C": heat})
    assert shows_trend(frame)
    assert not shows_trend(frame.drop(columns="temp_C"))


def test_nor_do_they_reverse_it():
    times = np.r_[0, 0, np.repeat([100, 200, 300, 400], 4), np.repeat([10, 20], 6)]
    heat = np.r_[np.full(18, 5.0), np.full(12, 40.0)]
    values = 100 - times * np.where(heat > 5, 2, 0.02) + np.random.default_rng(0).normal(0, 1, len(times))
    assert np.corrcoef(times, values)[0, 1] > 0.4
    frame = pd.DataFrame({"unit": range(len(times)), "time": times, "value": values, "temp_C": heat})
    fit = bd.CurveModel(shape="linear", stress=OVEN).fit_mle(frame)
    assert fit.life(0.5, threshold=80, stress={"temp_C": 5})["estimate"] == pytest.approx(1000, rel=0.15)


@pytest.mark.parametrize("threshold", [15, 25])
def test_no_trend_gives_only_a_lower_bound_on_either_side(threshold):
    with pytest.warns(bd.ModelWarning, match="no trend"):
        fit = bd.PathModel(measurement_error=True).fit_mle(flat(3))
    estimate, lower, upper = three(fit.life(0.5, threshold=threshold))
    assert 400 < lower <= estimate <= upper == np.inf  # no unit came near either threshold in the test's 400
    assert fit.reliability([1e9], threshold=threshold)["upper"] == 1


@pytest.mark.parametrize("threshold", [18, 22])
def test_the_threshold_settles_the_direction(threshold, tmp_path, capsys):
    flat(3).to_csv(tmp_path / "flat.csv", index=False)
    arguments = ["fit", str(tmp_path / "flat.csv"), "--threshold", str(threshold), "--out", str(tmp_path), "--json"]
    assert main(arguments) == 0
    summary = json.loads(capsys.readouterr().out)
    assert "only a lower bound" in summary["answer"]
    assert summary["life"]["B50"]["posterior"]["upper"] is None
    assert summary["life"]["B50"]["posterior"]["lower"] > 400


def test_no_estimate_lies_outside_its_interval():
    """With one draw in forty failing at once, the mean reliability is below its own 5th percentile."""
    model = bd.PathModel(time_scale="linear", initial=0, rate="fixed", direction="up")
    draws = {"mu_a": np.where(np.arange(40), 1e-3, 1e3), "sigma": np.full(40, 1e-3)}
    with warnings.catch_warnings(action="ignore"):
        estimate, lower, upper = three(bd.Result(model, None, params=None, draws=draws).reliability([1.0], threshold=1))
    assert estimate == pytest.approx(39 / 40)
    assert lower <= estimate <= upper
