"""Everything here samples one graph structure, or that of a single phase, because each costs seconds to compile."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import logsumexp

import bayesdeg as bd
from bayesdeg.cli.main import main
from bayesdeg.families.phases.estimators import may_beat
from bayesdeg.results.question import Question
from bayesdeg.selection import unseen_units
from bayesdeg.selection.choose import choose_model
from tests.families.phases.examples import SETTLING, SETTLING_PARAMS, plan, settling_data

QUICK = {"draws": 300, "tune": 150, "chains": 2}
pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.ConvergenceWarning")


@pytest.fixture(scope="module")
def posterior():
    return SETTLING.fit(settling_data(), seed=1, progress=False)


def test_the_posterior_converges_and_holds_the_truth(posterior):
    table = posterior.summary(level=0.995).loc[list(SETTLING_PARAMS)]
    assert posterior.diagnose().ok
    assert pd.Series(SETTLING_PARAMS).between(table["lower"], table["upper"]).all()
    assert {"tau_1", "a_1", "a_2"} <= set(posterior.idata["posterior"])
    stored = posterior.idata["log_likelihood"]["y"][0, 0].sum()
    assert stored == pytest.approx(SETTLING.log_likelihood(posterior.data, posterior.draws.iloc[0].to_dict()))


def test_change_points_agree_between_posterior_and_point_estimate(posterior):
    sampled, plugged = bd.change_points(posterior), bd.change_points(SETTLING.fit_mle(posterior.data))
    assert sampled["estimate"].between(plugged["lower"], plugged["upper"]).all()
    assert sampled["estimate"].corr(plugged["estimate"]) > 0.98


def test_a_saved_fit_predicts_the_same_and_its_band_is_that_of_its_draws(posterior, tmp_path):
    few = SETTLING.posterior(posterior.idata.isel(draw=slice(0, 1000, 250)), posterior.data)
    few.save(tmp_path / "fit.nc")
    curve = few.reliability(np.array([150, 300, 450]), threshold=220)
    assert bd.load(tmp_path / "fit.nc").reliability(curve["time"], threshold=220).identical(curve)
    closed = SETTLING.replace(first_passage="closed_form")  # exact here, where failures come in the linear phase
    each = [
        closed.at(row).reliability(curve["time"], threshold=220)["estimate"] for row in few.draws.to_dict("records")
    ]
    expected = [np.mean(each, axis=0), *np.quantile(each, [0.05, 0.95], axis=0)]
    np.testing.assert_allclose(curve.to_dataarray(), expected, atol=0.004)


def test_the_graph_is_ordinary_pymc(posterior):
    graph, some = SETTLING.build(posterior.data), posterior.idata.isel(draw=slice(0, 50))
    plain = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    y = pm.sample_posterior_predictive(some, model=graph, random_seed=1, **plain)["posterior_predictive"]["y"]
    observed = posterior.idata["observed_data"]["y"]
    np.testing.assert_allclose(y.mean(["chain", "draw", "unit"]), observed.mean("unit"), rtol=0.06)
    again = pm.compute_log_likelihood(some, model=graph, extend_inferencedata=False, **plain)
    np.testing.assert_allclose(again["y"], some["log_likelihood"]["y"])


def test_plots(posterior):
    marks = bd.plots.change_points(posterior).lines[-1].get_xdata()
    np.testing.assert_allclose(marks, bd.change_points(posterior)["estimate"])
    first, second = bd.plots.phase_residuals(posterior).lines[:2]
    assert len(first.get_xdata()) + len(second.get_xdata()) == len(posterior.data)
    assert np.mean(first.get_xdata()) < 60 < np.mean(second.get_xdata())
    plt.close("all")


def test_the_command_line_chooses_among_phase_models_and_reports(tmp_path, capsys):
    (tmp_path / "drift.csv").write_text(settling_data().tidy_csv())
    arguments = [
        "fit",
        str(tmp_path / "drift.csv"),
        "--threshold",
        "220",
        "--out",
        str(tmp_path / "out"),
        "--phases",
        "2",
    ]
    assert (
        main([*arguments, "--initial", "0", "--draws", "30", "--tune", "100", "--chains", "2", "--json"]) == 3
    )  # too few draws
    summary = json.loads(capsys.readouterr().out)
    assert summary["model"]["time_scales"] == ["power", "linear"]
    truth = SETTLING.at(SETTLING_PARAMS).life(0.5, threshold=220)["estimate"].item()
    assert summary["life"]["B50"]["posterior"]["estimate"] == pytest.approx(truth, rel=0.2)
    assert "<h2>Phases</h2>" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert main([*arguments, "--use", "time=1"]) == 2


def test_a_third_phase_that_the_data_do_not_show_is_dropped_with_a_caution():
    choice = choose_model(settling_data(5), {}, Question(220), 0, phases=3)
    assert choice.model.time_scales == ("power", "linear")
    assert "show no third" in choice.cautions[0]


def test_one_that_they_show_passes_the_rough_search():
    model = SETTLING.replace(time_scales=["power", "linear", "linear"])
    third = {"tau_shape_2": 30.0, "tau_scale_2": 2.0, "mu_a_3": 2.0, "sigma_a_3": 0.2, "sigma_3": 1.0}
    data = model.simulate(SETTLING_PARAMS | third, plan(5, np.arange(1, 13) * 16.0), seed=1)
    assert may_beat(model.problem(data), SETTLING.fit_mle(data).aic - 10)


def test_comparison_ranks_the_right_model_first_and_names_one_that_fails(posterior):
    candidates = {"one": bd.PathModel(initial=0), "too late": SETTLING.replace(change_times=[900]), "two": posterior}
    with pytest.warns(bd.ConvergenceWarning, match="'too late': Failed: Phase 2 is planned"):
        table = bd.compare(candidates, most_refits=0, **QUICK)
    assert list(table.index) == ["two", "one", "too late"]
    assert table.loc["one", "elpd_diff"] < -4 * table.loc["one", "diff_se"] < 0
    assert np.isnan(table.loc["too late", "elpd"])
    assert not table.loc["too late", "ok"]


def test_a_unit_of_high_pareto_k_gets_an_exact_refit(monkeypatch):
    frame, model = settling_data(8).to_frame(), bd.PathModel(initial=0)
    frame.loc[frame["unit"] == "U0003", "value"] *= 2.5
    fit, rest = (model.fit(rows, seed=1, progress=False) for rows in (frame, frame[frame["unit"] != "U0003"]))
    held_out = [
        model.log_likelihood(frame[frame["unit"] == "U0003"], row) for row in rest.draws[::40].to_dict("records")
    ]
    smoothed, exact = (bd.compare({"fit": fit}, most_refits=most, cores=1) for most in (0, 20))
    assert not smoothed["ok"].item()
    assert exact["ok"].item()
    assert exact["refits"].item() == exact["high_k"].item() >= 1
    refitted = exact.attrs["by_unit"]["fit"]["U0003"]
    assert logsumexp(held_out, b=1 / len(held_out)) - 3 < refitted < smoothed.attrs["by_unit"]["fit"]["U0003"] - 1

    def refuse(*arguments, **settings):
        raise bd.FitError("no luck")

    monkeypatch.setattr(bd.PathModel, "fit", refuse)
    assert "The refit without unit 'U0003' failed (no luck)" in bd.compare({"fit": fit}, cores=1)["note"].item()


def test_comparison_refuses_bad_input(posterior):
    for candidates, data, message in [
        ([posterior], None, "by name"),
        ({"model": SETTLING}, None, "need the readings"),
        ({"fit": posterior, "model": SETTLING}, settling_data(seed=2), "do not score the same readings"),
    ]:
        with pytest.raises(bd.InputError, match=message):
            bd.compare(candidates, data)


def test_a_refit_of_failure_times_leaves_out_one_unit_of_a_group():
    lives = bd.read_lives(pd.DataFrame({"time": [3.0, 5.0, 9.0], "failed": [1, 1, 0], "count": [1, 2, 4]}))
    problem = bd.LifeModel().problem(lives)
    others = unseen_units._without(problem, 1)
    assert (len(others), others.failures) == (6, 2)
