"""Models as parts of the analyst's own graph. Nothing is sampled: draws of the priors stand in for a posterior's."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesdeg as bd
from tests.laws.test_knowledge import HEAT, MODELS, PER_EV, one_oven

pytestmark = pytest.mark.filterwarnings("ignore")
PLAIN = {"mode": "FAST_COMPILE"}
LIFE, GAMMA = (MODELS[name][0].replace(stress=HEAT) for name in ("life", "gamma"))


def as_sampled(graph):
    names = [variable.name for variable in (*graph.free_RVs, *graph.deterministics)]
    idata = pm.sample_prior_predictive(120, model=graph, var_names=names, random_seed=1, compile_kwargs=PLAIN)
    idata["posterior"] = idata["prior"].to_dataset()
    return idata


@pytest.mark.parametrize("effects", ["integrated", "explicit"])
def test_the_joint_density_is_that_of_the_parts(effects, motors):
    readings, at = one_oven("gamma"), {"Ea": 0.7, "old::sigma": 0.4, "old::life_margin": 0.2}
    at |= {"new::beta": 0.6, "new::mean_change": 1.1, "new::noise_spread": 0.1}
    with pm.Model() as graph:
        shared = pm.Normal("Ea", 0.6, 0.1)
        LIFE.build(motors, name="old", priors={"Ea": shared}, effects=effects)
        GAMMA.build(readings, name="new", priors={"Ea": shared + 0.1}, effects=effects)
    graph = pm.model.transform.remove_value_transforms(graph)
    named = graph.replace_rvs_by_values([graph[name] for name in ("old::mu", "new::mu_a", "new::sigma")])
    outputs = [*named, graph.observedlogp, graph.logp([graph["Ea"]])]
    mu, mu_a, sigma, observed, prior = graph.compile_fn(outputs, inputs=graph.value_vars, **PLAIN)(at)
    expected = LIFE.replace(fixed={"Ea": 0.7}).log_likelihood(motors, {"mu": mu, "sigma": 0.4})
    plain = MODELS["gamma"][0].log_likelihood(readings, {"mu_a": mu_a, "beta": 0.6, "sigma": sigma})
    assert (observed, prior) == pytest.approx((expected + plain, stats.norm(0.6, 0.1).logpdf(0.7)))


@pytest.fixture(scope="module")
def idata(motors):
    with pm.Model(coords={"unit": ["mine"]}) as graph:
        shared, sigma = pm.Normal("Ea", 0.7, 0.05), pm.HalfNormal("sigma")
        pm.Normal("y", sigma, observed=[0.5], dims="unit")
        LIFE.build(motors, name="old", priors={"sigma": bd.between(0.3, 0.5), "Ea": 0.8})
        scatter = pm.LogNormal.dist(pm.math.log(graph["old::sigma"]), 0.1)
        LIFE.build(one_oven("life"), name="new", priors={"Ea": 2 * shared, "sigma": scatter})
    return as_sampled(graph)


def test_a_part_comes_back_with_all_that_was_the_users(idata, tmp_path):
    LIFE.posterior(idata, one_oven("life"), name="new").save(tmp_path / "new.nc")
    posterior, sampled = bd.load(tmp_path / "new.nc"), idata["posterior"]
    cool, hot = (posterior.life_draws(0.1, stress={"temp_C": heat}) for heat in (40, 100))
    np.testing.assert_allclose(np.log(cool / hot), 2 * sampled["Ea"] * PER_EV, rtol=1e-6)
    np.testing.assert_array_equal(posterior.draws["sigma"], sampled["new::sigma"][0])
    kept = posterior.idata
    np.testing.assert_array_equal(kept["posterior"]["outer_sigma"], sampled["sigma"])
    assert {"Ea", "old::mu"} <= set(kept["posterior"]) & set(kept["prior"])
    assert kept["observed_data"]["outer_y"].sel(outer_unit="mine") == 0.5


def test_what_is_not_known_of_the_priors_is_said(idata):
    posterior = LIFE.posterior(idata, one_oven("life"), name="new")
    assert "The prior of Ea_life_eV_temp_C and sigma is in your own graph" in str(posterior)
    assert posterior.priors.loc["sigma", "prior"] == "a variable of your own graph"
    assert list(posterior.to_arviz()["log_prior"]) == ["mu"]
    assert not posterior.prior_sensitivity(stress={"temp_C": 40}).ok
    for refit in (posterior.model.fit, posterior.model.prior_check):
        with pytest.raises(bd.InputError, match="was a variable of your own graph"):
            refit(posterior.data)


def test_plain_priors_come_back_with_the_draws(idata, motors):
    posterior = LIFE.posterior(idata, motors, name="old")
    assert posterior.model == LIFE.replace(fixed={"Ea": 0.8}, priors={"sigma": "0.3..0.5"}).resolve(motors)
    assert "added_terms" in [note.code for note in posterior.notes]


@pytest.mark.parametrize(
    ("name", "said"), [(None, "name='new' or 'old'"), ("olde", "Did you mean"), ("new", "other data")]
)
def test_the_wrong_part_is_refused(idata, motors, name, said):
    with pytest.raises(bd.InputError, match=said):
        LIFE.posterior(idata, motors, name=name)


def test_a_variable_that_leaves_the_range_is_refused(motors):
    with pm.Model() as graph:
        LIFE.build(motors, name="old", priors={"sigma": pm.Normal("scatter", 0.4, 0.4)})
    with pytest.raises(bd.InputError, match="sigma must lie between 0 and inf"):
        LIFE.posterior(as_sampled(graph), motors, name="old")
