import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from tests.checks.examples import normal_posterior
from tests.examples import three
from tests.families.curve import examples as curves
from tests.results.examples import saved

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
KINDS = (
    *("path_posterior", "curve_posterior", "inverse_gaussian_posterior", "multi_phase_posterior"),
    *("life_modes_posterior", "stack", "default_answer_misfit", "answer_with_trend"),
)


@pytest.mark.parametrize("kind", KINDS)
def test_the_quantiles_of_the_draws_are_those_of_the_life(kind):
    result, question = saved(kind)
    draws = result.life_draws([0.5, 0.1], **question)
    assert draws.dims == ("chain", "draw", "p")
    found = draws.quantile([0.5, 0.05, 0.95], ["chain", "draw"])
    np.testing.assert_allclose(found, three(result.life([0.5, 0.1], **question)))


def test_a_posterior_keeps_its_chains(motor_posterior):
    lives, drawn = motor_posterior.life_draws(1 - np.exp(-1), stress={"temp_C": 150}), motor_posterior.idata.posterior
    ratio = lives / motor_posterior.life_draws(0.1, stress={"temp_C": 150})
    np.testing.assert_allclose(np.log(ratio), -drawn["sigma"] * np.log(-np.log(0.9)))


def test_if_lots_differ_each_draw_is_of_one_lot():
    result = normal_posterior(curves.LOTS, curves.lots_data(3, 2), draws=100)
    for lot in (None, next(iter(result.data.lots.values()))):
        ends = result.life_draws(0.1, threshold=5, lot=lot).quantile([0.05, 0.95])
        np.testing.assert_allclose(ends, three(result.life(0.1, threshold=5, lot=lot))[1:])


@pytest.mark.parametrize("kind", [*KINDS, "series", "life_limited_profile"])
def test_sampled_lives_follow_the_reliability(kind):
    result, question = saved(kind)
    lives = result.sample_lives(200_000, seed=1, **question)
    times = np.geomspace(*np.quantile(lives[np.isfinite(lives)], [0.001, 0.999]), 200)
    expected = result.reliability(times, **question)["estimate"].to_numpy()
    errors = 1 - np.searchsorted(np.sort(lives), times, "right") / len(lives) - expected
    assert (np.abs(errors) <= 0.012 * np.sqrt(expected * (1 - expected))).all()


def test_sampled_lives_of_a_limited_population_are_weibull_or_infinite():
    known = bd.LifeModel(limited=True).at({"mu": np.log(1000), "sigma": 0.4, "fraction": 0.3})
    lives = known.sample_lives(50_000, seed=2)
    assert np.isinf(lives).mean() == pytest.approx(0.7, abs=0.007)
    assert stats.kstest(lives[np.isfinite(lives)], stats.weibull_min(2.5, scale=1000).cdf).pvalue > 0.01
    np.testing.assert_array_equal(lives, known.sample_lives(50_000, seed=2))


def test_units_that_outlast_a_profile_are_said_to(motor_posterior):
    with pytest.warns(bd.ModelWarning, match="outlast the profile"):
        lives = motor_posterior.sample_lives(100, stress=bd.Profile(duration=[4000], temp_C=[170]), seed=1)
    assert 0 < lives[np.isfinite(lives)].max() <= 4000
    with pytest.raises(bd.InputError, match="n must"):
        motor_posterior.sample_lives(0, stress={"temp_C": 170})


def test_an_answer_and_its_members_remember_the_question():
    answer, question = saved("answer_with_trend")
    for result in (answer, answer.with_allowance(0.1), answer.leader, *answer.members.values()):
        assert result.life_draws(0.1).equals(result.life_draws(0.1, **question))
    np.testing.assert_array_equal(answer.sample_lives(5, seed=1), answer.sample_lives(5, seed=1, **question))
