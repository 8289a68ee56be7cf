"""The default's short cuts give what the long way gives."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg.core import threads
from bayesdeg.core.notes import with_code
from bayesdeg.results.question import Question
from bayesdeg.selection import choose
from bayesdeg.selection.comparison import maximum, quick_maximum
from bayesdeg.selection.default import averaging, knees
from bayesdeg.selection.default.ensemble import Search, choose_average
from bayesdeg.selection.trend.fitting import _inverses
from tests.examples import LINE, SEAL, SEAL_PARAMS, design, line_data, seal_data


def test_threads_keep_the_order_and_the_callers_settings_and_do_not_nest(monkeypatch):
    monkeypatch.setattr(threads, "cpu_count", lambda: 3)

    def job(number):
        inner = threads.in_threads(lambda _: threading.get_ident(), [1, 2], "inner")
        return number, np.geterr()["divide"], {*inner, threading.get_ident()}

    with np.errstate(divide="raise"):
        found = threads.in_threads(job, range(7), "outer")
    assert [one[:2] for one in found] == [(number, "raise") for number in range(7)]
    assert all(len(own) == 1 and own != {threading.get_ident()} for *_, own in found)
    with pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda number: 1 / number, [1, 0, 2], "outer")


def test_what_is_kept_with_readings_never_serves_another_model_or_a_simulation():
    data, models = seal_data(), [bd.from_spec(SEAL)]
    models += [models[0].replace(**own) for own in ({"stress": {}}, {"noise_clock": "dose"}, {"time_scale": "log"})]
    models += [bd.PathModel(initial=100, measurement_error=True), bd.CurveModel(shape="power", varying=["k"])]
    models[0].simulate(SEAL_PARAMS, data, seed=5)
    history = data.stress_history("temp_C")
    history.loc[:, "temp_C"] = 0.0
    for model in models:
        kept, fresh = (model.problem(own) for own in (data, bd.read(data.to_frame())))
        for name in ("y", "layout", "reals"):
            np.testing.assert_array_equal(getattr(kept, name), getattr(fresh, name))
    assert len(pickle.dumps(data)) < 1.1 * len(pickle.dumps(seal_data()))


@pytest.mark.parametrize("scale", ["power", "linear", "exponential", "log"])
def test_a_quick_maximum_is_the_maximum(scale):
    data, model = seal_data(), bd.from_spec(SEAL)
    rival = quick_maximum(model.replace(rate="fixed"), data, [])
    own = model.replace(time_scale=scale)
    assert quick_maximum(own, data, [rival]).aic == pytest.approx(maximum(own, data).aic, abs=1e-3)


def test_candidates_in_threads_give_the_same_choice(monkeypatch):
    data = bd.PathModel(time_scale="power", initial=0).simulate(
        {"mu_a": 1, "sigma_a": 0.2, "beta": 0.6, "sigma": 0.1}, design(20, np.arange(1.0, 32)), seed=1
    )
    tables = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "cpu_count", lambda cores=cores: cores)
        tables.append(choose.choose_model(data, {}, Question(20.0), is_quick=True).table)
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert tables[0]["time_scale"][0] == "power"


def test_a_gauge_that_hides_the_steps_rules_out_the_rounded_processes_unless_they_are_asked_for():
    plan = design(5, np.linspace(0, 1000, 9))
    data = bd.read(plan.assign(value=np.round(100 - 0.002 * plan["time"] * (1 + 0.05 * pd.factorize(plan["unit"])[0]))))
    quick = choose.choose_model(data, {}, Question(80.0), is_quick=True)
    assert set(quick.table["family"]) == {"path"}
    assert "Rounding to 1 hides" in quick.reason


@pytest.mark.parametrize(
    ("readings", "given", "is_ok", "runs"),
    [(40, {}, True, [500]), (40, {}, False, [500, None]), (40, {"draws": 80}, False, [80]), (5, {}, True, [None])],
)
def test_many_readings_get_a_brief_run_and_a_full_one_if_that_falls_short(monkeypatch, readings, given, is_ok, runs):
    model, made = bd.from_spec(LINE), []
    data = bd.read(design(20, np.arange(1.0, readings + 1)).assign(value=1.0))

    class Run:
        ok = is_ok

        def __init__(self, _, draws=None, **settings):
            made.append(draws)

        def diagnose(self):
            return self

    monkeypatch.setattr(type(model), "fit", Run)
    averaging.sample_members({"line": model}, data, **given)
    assert made == runs


def test_small_inverses_are_lapacks():
    roots = np.random.default_rng(0).standard_normal((3, 4, 2, 5))
    inverses, determinants = _inverses(matrices := roots @ roots.mT)
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices))
    np.testing.assert_allclose(determinants, np.linalg.det(matrices))


def test_a_backtest_is_the_same_on_workers():
    models = {name: bd.PathModel(time_scale=name) for name in ("linear", "power")}
    here, there = (bd.backtest(models, line_data(), method="mle", executor=cores).table for cores in (1, 2))
    assert here["estimate"].notna().all()
    pd.testing.assert_frame_equal(here, there)


def test_a_knee_in_long_series_gets_a_caution_in_place_of_two_phases(monkeypatch):
    monkeypatch.setattr(knees, "_MOST_FOR_PHASES", 399)
    plan = design(4, np.arange(100.0))
    rises = 0.05 * plan["time"] + np.maximum(plan["time"] - 60, 0)
    data = bd.read(plan.assign(value=rises + np.random.default_rng(0).normal(0, 0.1, len(plan))))
    (caution,) = with_code(choose_average(data, {}, Search(), Question(60.0)).cautions, "phases_not_tried")
    assert "400 readings" in caution


@pytest.mark.parametrize(("length", "use", "is_said"), [(100, 40, True), (100, 100, False), (220, 40, False)])
def test_a_knee_that_only_another_level_has_reached_gets_a_caution(monkeypatch, length, use, is_said):
    monkeypatch.setattr(knees, "_MOST_FOR_PHASES", 0)
    plan = design(9, np.linspace(0, length, 21))
    plan["temp_C"] = 60 + 20 * (pd.factorize(plan["unit"])[0] % 3)
    doses = plan["time"] * 2.0 ** ((plan["temp_C"] - 100) / 20)
    rises = 0.05 * doses + np.maximum(doses - 70, 0) + np.random.default_rng(0).normal(0, 0.1, len(plan))
    data, laws = bd.read(plan.assign(value=rises)), {"temp_C": bd.Arrhenius()}
    said = with_code(
        choose_average(data, laws, Search(), Question(20.0, {"temp_C": use})).cautions, "knee_at_one_level"
    )
    assert ["100" in note for note in said] == [True] * is_said
