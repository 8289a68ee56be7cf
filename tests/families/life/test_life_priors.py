import warnings

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

# Ten parts were tried at each of five loads, and these many broke.
BROKE = pd.Series([1, 3, 5, 8, 10], index=[196.0, 198, 200, 202, 204])
TRIED = pd.concat(
    [
        pd.DataFrame({"lower": 0.0, "upper": BROKE.index, "count": BROKE.to_numpy()}),
        pd.DataFrame({"lower": BROKE.index, "upper": np.inf, "count": 10 - BROKE.to_numpy()}),
    ],
    ignore_index=True,
).query("count > 0")


@pytest.mark.parametrize("distribution", ["lognormal", "weibull", "normal"])
def test_the_prior_of_sigma_follows_narrow_data(distribution):
    model = bd.LifeModel(distribution=distribution)
    with warnings.catch_warnings(action="error", category=bd.BayesdegWarning):
        life = model.fit(bd.Lives(TRIED), seed=1, progress=False).life(0.1)
    assert life["estimate"] == pytest.approx(model.fit_mle(bd.Lives(TRIED)).life(0.1)["estimate"].item(), abs=0.6)
    assert 190 < life["lower"] < life["upper"] < 199


@pytest.mark.parametrize(
    ("lower", "upper", "count"),
    [
        ([900, 950, 1000], [900, 950, np.inf], [1, 1, 100]),  # two failures that happen to be close
        ([0, 1000, 0, 1010], [1000, np.inf, 1010, np.inf], [4, 36, 6, 34]),  # close inspections that show no trend
    ],
)
def test_the_prior_of_sigma_does_not_follow_weak_evidence(lower, upper, count):
    lives = bd.Lives(pd.DataFrame({"lower": lower, "upper": upper, "count": count}))
    prior = bd.LifeModel().sigma_prior(lives)
    assert prior.arguments["mu"] == pytest.approx(0, abs=0.1)


def test_a_prior_that_overrules_the_data_is_warned_of():
    model = bd.LifeModel(distribution="lognormal", priors={"sigma": bd.Prior("LogNormal", mu=1, sigma=0.3)})
    with pytest.warns(bd.ModelWarning, match=r"disagree with your priors.*sigma is"):
        posterior = model.fit(bd.Lives(TRIED), seed=1, progress=False)
    assert "prior_conflict" in [getattr(note, "code", "") for note in posterior.notes]


def test_an_activation_energy_converts_to_alpha_on_any_scale():
    expected = 0.7 * 11604.518 * (1 / 323.15 - 1 / 393.15)
    assert bd.Arrhenius(ref=(50, 120)).alpha(0.7) == pytest.approx(expected, rel=1e-6)
    assert bd.Arrhenius(ref=(122, 248), scale="F").alpha(0.7) == pytest.approx(expected, rel=1e-6)
    with pytest.raises(bd.InputError, match="ref"):
        bd.Arrhenius().alpha(0.7)
