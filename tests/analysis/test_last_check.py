"""No life that its own data contradict is given as a plain result."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesdeg as bd
from bayesdeg.cli.main import main
from bayesdeg.core.notes import Severity
from bayesdeg.laws.defaults import default_laws
from bayesdeg.readings.trend import direction_of_failure, shows_trend
from bayesdeg.results.question import Question
from bayesdeg.selection.default import ensemble
from bayesdeg.selection.default.ensemble import Search, choose_average
from tests.analysis.designs import simulated
from tests.examples import LINE, design, line_data, three

OVEN, USE = {"temp_C": "arrhenius"}, {"temp_C": 40}
BRIEF = {"draws": 300, "tune": 300, "chains": 2, "progress": False}


def codes(notes):
    return [note.code for note in notes]


def quietly(call, *given, **named):
    with warnings.catch_warnings(action="ignore", category=bd.BayesdegWarning):
        return call(*given, **named)


def specimens(start=100.0, slope=-0.02):
    times = np.repeat([200.0, 400, 600, 800], 4)
    values = start + slope * times + np.random.default_rng(0).normal(0, 0.7, len(times))
    return pd.DataFrame({"hours": times, "strength": values})


def ovens(speeds):
    frame = design(3, np.linspace(0, 900, 5), temp_C=[60, 80, 100])
    rates = np.repeat(speeds, 15) * np.repeat(np.tile([0.95, 1, 1.05], 3), 5)
    return frame.assign(value=100 - rates * frame["time"] + np.random.default_rng(0).normal(0, 0.1, len(frame)))


@settings(max_examples=80)
@given(st.integers(0, 10_000))
def test_the_way_to_failure_is_found_in_any_design(seed):
    test = simulated(seed)
    frame = bd.read(test.frame).to_frame()
    start = frame.loc[frame["time"] == frame["time"].min(), "value"].median()
    if len(frame) >= 12:  # fewer may not show a turn
        assert shows_trend(frame)
        assert direction_of_failure(frame, test.threshold, list(test.stress or ())) == (
            "up" if test.threshold > start else "down"
        )


@settings(max_examples=8)
@given(st.integers(0, 10_000).map(simulated).filter(lambda test: test.is_within))
def test_the_chosen_model_gives_a_life_that_the_test_saw(test):
    data, question = bd.read(test.frame), Question(test.threshold, test.stress)
    choice = choose_average(data, default_laws(data, test.stress or {})[0], Search(), question)
    life = quietly(lambda: choice.model.fit_mle(data, seed=0).life(0.5, **question.of_life))
    assert test.life / 2 < life["estimate"] < test.life * 2
    assert "contradict the model" not in life.attrs.get("caution", "")


@pytest.mark.parametrize(("start", "slope", "threshold"), [(100, -0.02, 75), (-40, 0.02, -15), (50, 0.02, 75)])
def test_specimens_with_no_unaged_ones_go_the_way_of_their_trend(start, slope, threshold):
    answer = bd.fit(specimens(start, slope), threshold=threshold, **BRIEF)
    _, lower, upper = three(answer.life(0.5))
    assert 800 < lower < 1250 < upper < 4000


def test_a_model_that_goes_the_other_way_says_so_wherever_a_life_is_given(tmp_path):
    with pytest.warns(bd.ModelWarning, match='fall over time.*direction="down"'):
        posterior = bd.CurveModel(shape="power", initial=0).fit(specimens(), seed=1, **BRIEF)
    assert "fall over time" in posterior.life(0.5, threshold=75).attrs["caution"]
    page = quietly(posterior.report, tmp_path / "report.html", threshold=75).read_text(encoding="utf-8")
    assert "Do not quote these figures" in page
    assert "Base a warranty" not in page


def test_a_contradicted_choice_is_tried_again_with_a_fitted_start_and_then_the_other_direction(monkeypatch):
    """The first try is spoilt, as it would be by a design that misleads it."""
    tries, honest = [], ensemble._choice

    def spoilt(data, laws, search, *rest):
        tries.append((search.initial, search.direction))
        return honest(data, laws, Search(initial=0.0, direction="up") if len(tries) == 1 else search, *rest)

    monkeypatch.setattr(ensemble, "_choice", spoilt)
    choice = choose_average(bd.read(specimens()), {}, Search(), Question(75))
    assert tries == [(None, None), ("fitted", "up"), (None, "down")]
    assert (choice.model.direction, choice.model.initial) == ("down", "fitted")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_steep_path_has_a_trend_and_a_life_between_its_readings(sign):
    times = np.array([0, 1, 3, 6, 14, 40, 90, 200.0])
    values = 80 * np.exp(-times / 2) + 20 * np.exp(-times / 110) + np.random.default_rng(0).normal(0, 0.1, 8)
    with pytest.warns(bd.ModelWarning, match="Only one unit"):
        answer = bd.fit(pd.DataFrame({"days": times, "value": sign * values}), threshold=sign * 11, **BRIEF)
    assert 40 < answer.life(0.5)["estimate"] < 90
    assert "no_trend" not in codes(answer.cautions)


def test_one_unit_has_a_life_and_no_b10(tmp_path, capsys):
    line_data(1).to_frame().to_csv(tmp_path / "one.csv", index=False)
    main(["fit", str(tmp_path / "one.csv"), "--threshold", "15", "--out", str(tmp_path), "--draws", "300", "--json"])
    summary, page = json.loads(capsys.readouterr().out), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "this unit's life is" in summary["answer"]
    assert summary["life"]["B10"]["posterior"]["estimate"] is None
    assert "no B10" in summary["cautions"][0]
    assert "Base a warranty" not in page
    with pytest.warns(bd.ModelWarning, match="no B10"):
        assert "no B10" in bd.load(tmp_path / "fit.nc").life(0.1).attrs["caution"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_threshold_settles_the_direction_of_a_path_that_turns(sign):
    frame = design(5, np.linspace(0, 600, 11))
    change = 6 * -np.expm1(-frame["time"] / 60) - 0.005 * np.repeat(np.linspace(0.9, 1.1, 5), 11) * frame["time"]
    frame["value"] = 50 + sign * change + np.random.default_rng(0).normal(0, 0.05, len(frame))
    answer = bd.fit(frame, threshold=50 - sign * 4, **BRIEF)
    assert answer.life(0.5)["estimate"] == pytest.approx(10 / 0.005, rel=0.15)
    assert not [note for note in answer.cautions if note.severity > Severity.CAUTION or "direction" in note]


def test_a_threshold_that_the_readings_leave_behind_is_still_refused():
    with pytest.raises(bd.InputError, match="wrong side"):
        bd.fit(line_data(), threshold=-5, **BRIEF)
    with pytest.raises(bd.InputError, match="Unknown direction 'sideways'"):
        bd.fit(line_data(), threshold=5, direction="sideways")


def test_a_direction_that_the_readings_do_not_take_is_the_first_caution():
    with pytest.warns(bd.ModelWarning, match="rise over time"):
        answer = bd.fit(line_data(), threshold=-5, direction="down", **BRIEF)
    assert answer.cautions[0].code == "wrong_way"
    assert repr(answer).startswith("Do not quote")


def test_a_hidden_level_with_no_early_reading_is_no_trial():
    frame = pd.DataFrame({"days": [25, 50, 15, 35, 55, 75, 8], "temp_C": [45, 45, 55, 55, 55, 55, 65]})
    frame["value"] = (
        100 - 0.3 * frame["days"] * 2.0 ** ((frame["temp_C"] - 55) / 10) + [0.4, -0.3, 0.5, 0, -0.6, 0.3, 0]
    )
    data = bd.read(frame)
    choice = choose_average(data, default_laws(data, {"temp_C": 55})[0], Search(), Question(65, {"temp_C": 55}))
    assert choice.shapes["typical life"].iloc[0] == pytest.approx(35 / 0.3, rel=0.25)


@pytest.mark.parametrize("rate", [0.2, 1.2])
@pytest.mark.parametrize("units", [1, 3, 30])
def test_units_that_fail_or_last_when_the_model_says_they_cannot(units, rate):
    data, words = line_data(units), "too long" if rate < 0.5 else "too short"
    fit = bd.from_spec(LINE | {"fixed": {"mu_a": rate, "sigma_a": 0, "sigma": 0.1}, "measurement_error": True})
    with pytest.warns(bd.ModelWarning, match=f"contradict the model.*{words}"):
        life = quietly(fit.fit_mle, data).life(0.5, threshold=6)
    assert words in life.attrs["caution"]


def test_the_true_model_is_hardly_ever_contradicted():
    fits = [quietly(bd.from_spec(LINE).fit_mle, line_data(units, seed)) for units in (3, 30) for seed in range(25)]
    assert sum("caution" in quietly(fit.life, 0.1, threshold=x).attrs for fit in fits for x in (3, 7, 11)) <= 1


def test_a_life_that_is_infinite_is_not_contradicted_by_units_that_never_fail():
    frame = design(6, np.linspace(0, 10, 8))
    frame["value"] = 5 * -np.expm1(-frame["time"] / 2) + np.random.default_rng(0).normal(0, 0.05, len(frame))
    life = quietly(bd.CurveModel(shape="saturating", initial=0, varying=["A"]).fit_mle(frame).life, 0.1, threshold=9)
    assert life["estimate"] == np.inf
    assert "caution" not in life.attrs


def test_failure_times_are_checked_too():
    lives = pd.DataFrame({"hours": 100 * np.random.default_rng(0).weibull(3, 30), "failed": 1})
    assert "caution" not in bd.LifeModel().fit_mle(lives).life(0.1).attrs
    with pytest.warns(bd.ModelWarning, match="had failed by.*too long"):
        bd.LifeModel(fixed={"mu": np.log(900)}).fit_mle(lives).life(0.1)


def test_heat_that_slows_ageing_is_the_first_caution():
    heat = np.repeat([90, 110, 130], 8)
    lives = pd.DataFrame({"hours": np.exp(heat / 20) * np.random.default_rng(0).weibull(3, 24), "temp_C": heat})
    for data, asked in ((ovens([0.02, 0.008, 0.003]), {"threshold": 80}), (bd.read_lives(lives.assign(failed=1)), {})):
        with pytest.warns(bd.ModelWarning, match="heat slows ageing.*swapped"):
            answer = bd.fit(data, stress=USE, **asked, **BRIEF)
        assert answer.cautions[0].code == "reversed_stress"
        assert "heat slows" in answer.life(0.1).attrs["caution"]
    sound = bd.CurveModel(shape="linear", varying=["k"], stress=OVEN).fit_mle(ovens([0.003, 0.008, 0.02]))
    assert "reversed_stress" not in [getattr(note, "code", "") for note in sound.notes]


def test_ageing_in_the_hottest_oven_alone_is_a_caution():
    model = bd.CurveModel(shape="linear", varying=["k"], stress=OVEN)
    posterior = quietly(model.fit, ovens([0, 0, 0.02]), seed=1, **BRIEF)
    assert any("Only the units at 100 °C have clearly changed" in note for note in posterior.notes)


def test_failures_in_the_hottest_oven_alone_give_the_bound_of_a_test_without_failures():
    """With the shape known, the cooler oven's own bound is the classical one: it expected at most ln 20 failures."""
    hot = 200 * stats.weibull_min.ppf((np.arange(40) + 0.5) / 40, 2)
    frame = pd.DataFrame(
        {"hours": [*hot, *[900] * 10], "failed": [1] * 40 + [0] * 10, "temp_C": [150] * 40 + [110] * 10}
    )
    with pytest.warns(bd.ModelWarning, match="only at the highest temperature"):
        posterior = bd.LifeModel(stress=OVEN, fixed={"sigma": 0.5}).fit(frame, seed=1, progress=False)
    life = posterior.life(1 - np.exp(-1), stress={"temp_C": 110})
    assert life["lower"] == pytest.approx(
        optimize.brentq(lambda eta: 10 * (900 / eta) ** 2 - np.log(20), 1, 1e5), rel=0.06
    )
    assert (life["upper"], life.attrs["bound"]) == (np.inf, "lower")
    assert three(posterior.life(0.5, stress={"temp_C": 150})) == pytest.approx(200 * np.log(2) ** 0.5, rel=0.2)
    known = bd.LifeModel(stress=OVEN, priors={"alpha_temp_C": bd.Prior("Normal", mu=2.5, sigma=0.2)})
    assert np.isfinite(quietly(known.fit, frame, seed=1, **BRIEF).life(0.1, stress=USE)["upper"])


def test_a_rise_that_levels_off_or_turns_is_a_trend():
    times = np.array([0, 1, 3, 6, 12, 20, 30, 45, 65.0])
    for path in (
        20 * np.exp(-times / 150) - 20 * np.exp(-times / 9),
        20 * np.exp(-times / 25) - 20 * np.exp(-times / 5),
    ):
        noisy = path + np.random.default_rng(0).normal(0, 0.5, (20, len(times)))
        assert sum(shows_trend(pd.DataFrame({"unit": "A", "time": times, "value": row})) for row in noisy) >= 18
