"""With lots, units' log-likelihoods do not sum to the joint one. Each use is checked against a normal density."""

import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from tests.checks.examples import normal_posterior
from tests.examples import design

LINES = bd.CurveModel("k * t", varying=["k"], lot_varying=["k"], direction="up")
PARAMS = {"k": 1.0, "sd_k": 0.05, "lot_sd_k": 0.3, "sigma_eps": 0.1}


def simulated(model=LINES, params=PARAMS, lot="abcde", **columns):
    plan = design(2, [2, 5, 10], lot=list(lot), **columns)
    return model.simulate(params, bd.read(plan.assign(value=0.0), lot="lot"), seed=1)


def exact(frame, k, sd_k, lot_sd_k, sigma_eps, alpha_load=0.0):
    clock = (frame["time"] * np.exp(alpha_load * frame.get("load", 0))).to_numpy()
    unit, lot = (np.equal.outer(frame[name].to_numpy(), frame[name].to_numpy()) for name in ("unit", "lot"))
    covariance = np.outer(clock, clock) * (sd_k**2 * unit + lot_sd_k**2 * lot) + sigma_eps**2 * np.eye(len(clock))
    return stats.multivariate_normal(k * clock, covariance).logpdf(frame["value"])


def test_checks_use_the_joint_log_likelihood_and_loo_the_conditional(tmp_path):
    posterior = normal_posterior(LINES, data := simulated(), draws=120)
    frame, draws = data.to_frame(), posterior.draws.to_dict("records")
    joint = np.array([exact(frame, **draw) for draw in draws])
    posterior.save(tmp_path / "fit.nc")
    for result in (posterior, bd.load(tmp_path / "fit.nc")):
        tree = result.prior_sensitivity(threshold=20).idata
        np.testing.assert_allclose(tree["log_likelihood"]["y"].to_numpy().ravel(), joint, atol=1e-3)
        assert result._best_draw() == draws[joint.argmax()]
    others = exact(frame[frame["unit"] != data.units[0]], **draws[0])
    assert posterior.idata["log_likelihood"]["y"][0, 0, 0].item() == pytest.approx(joint[0] - others, abs=0.01)


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_a_conflict_with_the_priors_is_seen():
    data, model = (
        simulated(),
        LINES.replace(fixed={"lot_sd_k": 0.3}, priors={"k": bd.Prior("Normal", mu=1.6, sigma=0.02)}),
    )
    posterior, best = model.fit(data, draws=200, chains=2, seed=1, progress=False), model.fit_mle(data).params
    shortfall = exact(data.to_frame(), **best) - exact(data.to_frame(), **posterior.params)
    assert 2 * shortfall > stats.chi2(3).isf(0.01)
    assert "prior_conflict" in [getattr(note, "code", "") for note in posterior.notes]


@pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
def test_a_level_left_out_is_scored_given_the_others():
    model = LINES.replace(stress={"load": bd.ExponentialLaw(ref=(0, 1))})
    data = simulated(model, PARAMS | {"alpha_load": 1.0}, "aaabbbccc", load=[0, 0.5, 1] * 3)
    frame, table = data.to_frame(), bd.leave_level_out({"lines": model}, data, levels="ends", executor=1)
    rest = frame[frame["load"] > 0]
    params = model.fit_mle(data.select(list(rest["unit"].unique())), seed=0).params
    assert table["log_likelihood"].iloc[0] == pytest.approx(exact(frame, **params) - exact(rest, **params), abs=0.01)
