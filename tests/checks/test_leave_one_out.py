"""`bd.compare` against leave-one-out by quadrature."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayesdeg as bd
from bayesdeg.selection import unseen_units
from tests.checks.examples import ExponentialLives, posterior_of
from tests.examples import LINE, LINE_PARAMS, SEAL, SEAL_PARAMS, design, seal_data


def test_smoothed_importance_sampling_matches_quadrature():
    exact = ExponentialLives(np.random.default_rng(1).exponential(100, 25), mean=5, sd=3)
    expected = [np.log(np.exp(own) @ exact.weights(without=[unit])) for unit, own in enumerate(exact.log_likelihoods)]
    table = bd.compare({"fit": exact.posterior()}, most_refits=0)
    np.testing.assert_allclose(list(table.attrs["by_unit"]["fit"].values()), expected, atol=0.02)
    assert table["se"].item() == pytest.approx(np.std(expected, ddof=1) * 5, rel=0.02)


def test_with_few_units_the_refits_match_quadrature():
    priors = {"mu_a": bd.Prior("LogNormal", mu=-0.7, sigma=0.5), "sigma_a": bd.Prior("HalfNormal", sigma=0.3)}
    model, times = bd.from_spec(LINE).replace(priors=priors, fixed={"sigma": 0.1}), np.arange(1.0, 11) * 2
    frame = model.simulate(LINE_PARAMS | {"sigma_a": 0.04, "sigma": 0.1}, design(5, times), seed=3).to_frame()
    frame.loc[frame["unit"] == "U004", "value"] *= 1.5
    means, sds = np.linspace(0.05, 1.5, 300), np.linspace(0, 1.2, 241)[:-1] + 0.0025
    noise = 0.01 * np.minimum.outer(times, times)
    left = frame["value"].to_numpy().reshape(5, 1, -1) - np.outer(means, times)
    likelihoods = np.stack(
        [stats.multivariate_normal(cov=noise + np.outer(times, times) * sd**2).logpdf(left) for sd in sds], -1
    )
    joint = (
        likelihoods.sum(axis=0) + stats.lognorm(0.5, scale=np.exp(-0.7)).logpdf(means)[:, None] - (sds / 0.3) ** 2 / 2
    )
    expected = [logsumexp(joint) - logsumexp(joint - own) for own in likelihoods]

    table = bd.compare({"line": model}, frame, seed=1, cores=1, draws=2000, target_accept=0.99)
    assert table["refits"].item() == table["high_k"].item() >= 1
    np.testing.assert_allclose(list(table.attrs["by_unit"]["line"].values()), expected, atol=0.25)


@pytest.mark.parametrize("per", ["level", "unit"])
def test_a_refit_lends_the_offsets_that_it_has_met_and_draws_the_others(per):
    law = {"law": "arrhenius", "ref": [40, 120], "error_sd": 3, "error_per": per}
    model, data = bd.from_spec(SEAL | {"stress": {"temp_C": law}}), seal_data(units=2)
    whole, rest = model.problem(data), data.select(data.units[1:])
    labels = model.problem(rest).offsets[0].labels
    tree = posterior_of(bd.from_spec(SEAL), rest, {name: np.full(2000, v) for name, v in SEAL_PARAMS.items()}).idata
    sampled = np.tile(10.0 + np.arange(len(labels)), (4, 500, 1))
    draws = tree["posterior"].to_dataset().assign(offset_temp_C=(("chain", "draw", "temp_C_set_point"), sampled))
    tree["posterior"] = draws.assign_coords(temp_C_set_point=labels)
    with pytest.warns(bd.ConvergenceWarning):
        refit = model.posterior(tree, rest)
    offsets = unseen_units._values_for(whole, refit, np.random.default_rng(1))["offset_temp_C"]
    np.testing.assert_array_equal(offsets[:, -len(labels) :], sampled.reshape(2000, -1))
    assert offsets[:, 0].std() == pytest.approx(3 if per == "unit" else 0, rel=0.05)


def test_a_fault_in_a_library_is_named_and_sinks_only_its_model(monkeypatch):
    def crash(*arguments, **settings):
        raise RuntimeError("All initialization points failed")

    exact = ExponentialLives(np.random.default_rng(1).exponential(100, 25), mean=5, sd=3)
    monkeypatch.setattr(bd.LifeModel, "fit", crash)
    with pytest.warns(bd.ConvergenceWarning, match="'weibull': Failed: All initialization"):
        table = bd.compare({"weibull": bd.LifeModel(), "exponential": exact.posterior()}, most_refits=0)
    assert table["elpd"].notna().to_dict() == {"exponential": True, "weibull": False}


def test_a_survivor_that_could_hardly_have_failed_needs_no_refit():
    rng, heat = np.random.default_rng(4), np.repeat([130.0, 160.0], 15)
    hours = np.exp(9000 / (heat + 273.15) - 14.5 + 0.06 * rng.standard_normal(30))
    hot = pd.DataFrame({"temp_C": heat, "time": hours, "failed": 1})
    idle = pd.DataFrame({"temp_C": [20.0, 30.0, 105.0], "time": 4000.0, "failed": 0})
    lives, fits = bd.read_lives(pd.concat([idle, hot])), {}
    for name in ("lognormal", "weibull"):
        fits[name] = bd.LifeModel(distribution=name, stress={"temp_C": "arrhenius"}).fit(lives, seed=1, progress=False)
    table = bd.compare(fits, most_refits=0)
    assert table.loc["lognormal", "ok"]
    assert table.loc["weibull", "high_k"] <= 1  # the longest life is far out for the wrong model
    for scores in table.attrs["by_unit"].values():
        assert np.sort(np.abs(list(scores.values())))[:3] == pytest.approx(0, abs=1e-3)
    assert bd.stack(fits).life(0.5, stress={"temp_C": 130})["estimate"].item() == pytest.approx(2500, rel=0.05)


def test_the_scores_are_those_of_arviz():
    posterior = ExponentialLives(np.random.default_rng(2).exponential(100, 12), mean=5, sd=3).posterior()
    efficiency = min(posterior.summary()["ess_bulk"].mean() / len(posterior.draws), 1.0)
    theirs = az.loo(posterior.idata, pointwise=True, reff=efficiency)
    ours, good_k = unseen_units._importance_sampled(posterior)
    np.testing.assert_allclose(ours[["elpd", "pareto_k"]].T, [theirs.elpd_i, theirs.pareto_k], rtol=1e-9)
    assert good_k == theirs.good_k


def counted_lives(survivors):
    """Weibull lives of shape 3, with all the survivors in one row."""
    times = 1000 * np.random.default_rng(1).weibull(3, 2010)
    failures = pd.DataFrame({"time": times[times < 250], "failed": 1, "count": 1})
    return bd.read_lives(pd.concat([failures, pd.DataFrame({"time": [250], "failed": 0, "count": survivors})]))


def test_a_counted_row_is_left_out_one_unit_at_a_time():
    lives = counted_lives(1980)
    models = {name: bd.LifeModel(distribution=name) for name in ("weibull", "exponential")}
    counted = {name: model.fit(lives, draws=500, seed=1, progress=False) for name, model in models.items()}
    assert counted["weibull"].idata["log_likelihood"].sizes["unit"] == lives.failures + 1
    written = {name: posterior_of(models[name], lives.one_per_row(), dict(own.draws)) for name, own in counted.items()}
    ours, expected = bd.compare(counted), bd.compare(written)
    assert ours.index[0] == "weibull"
    figures = ["elpd", "se", "elpd_diff", "diff_se", "p_loo"]
    np.testing.assert_allclose(ours[figures], expected[figures], atol=1e-3)
    stacked = bd.stack(counted)
    np.testing.assert_allclose(stacked.weights, bd.stack(written).weights, atol=1e-3)
    assert stacked.weights["weibull"] > 0.9

    # One more survivor's chance, under the exact posterior of the others.
    fit, row = counted["exponential"], lives.failures
    ((refitted, _),) = unseen_units._refit_batch(fit.model, lives, {"draws": 500}, [(row, 1)])
    exposure = lives.to_frame().eval("lower * count").sum()
    assert refitted == pytest.approx(lives.failures * np.log1p(-250 / exposure), rel=0.05)

    other = posterior_of(fit.model, counted_lives(5000), {"mu": fit.draws["mu"]})
    with pytest.raises(bd.InputError, match="do not score the same readings"):
        bd.compare({"ours": fit, "other": other})
