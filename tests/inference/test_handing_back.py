"""Graphs that the user changes, and draws that they hand back."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesdeg as bd

pytestmark = pytest.mark.filterwarnings("ignore")
LIVES = pd.DataFrame({"time": 100 * np.random.default_rng(1).weibull(2, 30), "failed": 1})
MODEL, PLAIN = bd.LifeModel(), {"mode": "FAST_COMPILE"}


def sampled(add):
    with MODEL.build(LIVES) as graph:
        add(graph)
        steps = {"step": pm.NUTS(compile_kwargs=PLAIN), "compile_kwargs": PLAIN, "compute_convergence_checks": False}
        idata = pm.sample(draws=100, tune=50, chains=1, random_seed=1, progressbar=False, **steps)
        pm.compute_log_likelihood(idata, progressbar=False, compile_kwargs=PLAIN)
    return idata


def test_a_second_likelihood_is_kept(tmp_path):
    idata = sampled(lambda graph: pm.Normal("elsewhere", graph["mu"], 0.1, observed=[4.5, 4.6]))
    MODEL.posterior(idata, LIVES).save(tmp_path / "fit.nc")
    posterior = bd.load(tmp_path / "fit.nc")
    assert posterior.idata["observed_data"]["elsewhere"].to_numpy().tolist() == [4.5, 4.6]
    expected = stats.norm(posterior.draws[["mu"]], 0.1).logpdf([4.5, 4.6])
    np.testing.assert_allclose(posterior.idata["log_likelihood"]["elsewhere"][0], expected)
    np.testing.assert_allclose(posterior.idata["log_likelihood"]["y"], idata["log_likelihood"]["y"])
    assert "may rest on what you added" in posterior.prior_sensitivity().verdict
    with pytest.raises(bd.InputError, match="other data"):
        MODEL.posterior(idata, LIVES[::-1])


def test_a_potential_is_noticed_and_only_then():
    plain = MODEL.posterior(sampled(lambda graph: None), LIVES)
    added = MODEL.posterior(sampled(lambda graph: pm.Potential("belief", -50 * (graph["mu"] - 4.5) ** 2)), LIVES)
    assert [note.code for note in added.notes] == ["added_terms"]
    assert "matter little" not in added.prior_sensitivity().verdict
    assert not plain.notes


def test_the_draws_of_fit_have_no_added_term(motor_model, motors, motor_posterior):
    assert motor_model.posterior(motor_posterior.idata, motors).notes == motor_posterior.notes


def test_the_times_cannot_be_changed_in_silence():
    model = bd.PathModel(time_scale="linear", fixed={"sigma": 0.1})
    with model.build(bd.example_data("alloy_a")) as graph:
        times = graph["time"].get_value()
        with pytest.raises(bd.InputError, match="Call model.build with the other data"):
            pm.set_data({"time": 2 * times})
        pm.set_data({"time": times, "sigma": 0.2})
    assert graph["sigma"].get_value() == 0.2
