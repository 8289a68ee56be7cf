import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesdeg as bd

TIMES, FAILED = np.array([120.0, 260, 310, 480, 500, 500, 500, 500]), np.arange(8) < 4


@pytest.fixture(scope="module")
def fit():
    return bd.LifeModel().fit_mle(pd.DataFrame({"time": TIMES, "failed": FAILED})).profile()


def test_a_life_matches_a_profile_made_by_hand(fit):
    def loss(b10, shape):
        life = stats.weibull_min(shape, scale=b10 / (-np.log(0.9)) ** (1 / shape))
        return -np.where(FAILED, life.logpdf(TIMES), life.logsf(TIMES)).sum()

    def excess(b10):
        best = optimize.minimize_scalar(lambda shape: loss(b10, shape), bounds=(0.1, 20))
        return 2 * (best.fun + fit.log_likelihood) - stats.chi2.ppf(0.9, 1)

    life = fit.life(0.1)
    ends = [optimize.brentq(excess, far, life["estimate"].item(), rtol=1e-6) for far in (5, 900)]
    np.testing.assert_allclose([life["lower"], life["upper"]], ends, rtol=1e-4)
    assert life.attrs["interval"] == "profile"
    assert fit.life(0.1, level=0.95, side="lower")["lower"] == pytest.approx(ends[0], rel=1e-4)


def test_profile_intervals_do_not_depend_on_how_the_question_is_put(fit, tmp_path):
    life, table = fit.life(0.1), fit.summary()
    curve = fit.reliability([0, life["lower"].item(), life["upper"].item()])
    assert [curve["lower"][0], curve["lower"][1], curve["upper"][2]] == pytest.approx([1, 0.9, 0.9], abs=1e-4)
    assert table.loc["shape", "lower"] == pytest.approx(1 / table.loc["sigma", "upper"], rel=1e-4)
    fit.save(tmp_path / "fit.nc")
    for again in (bd.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.life(0.1).identical(life)


def test_a_degradation_rate_has_its_closed_form():
    steps = np.random.default_rng(1).normal(1, 0.5, (3, 4))
    frame = pd.DataFrame(
        {"unit": np.repeat([1, 2, 3], 4), "time": np.tile([1, 2, 3, 4], 3), "value": steps.cumsum(1).ravel()}
    )
    fit = bd.PathModel(time_scale="linear", rate="fixed", initial=0).fit_mle(frame).profile()
    rates = steps.mean() + np.array([-1, 1]) * steps.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.9, 1) / 12))
    np.testing.assert_allclose(fit.summary().loc["mu_a", ["lower", "upper"]].astype(float), rates, rtol=1e-4)
    mean = fit.mean_life(threshold=20)
    np.testing.assert_allclose([mean["upper"], mean["lower"]], 20 / rates, rtol=2e-3)
