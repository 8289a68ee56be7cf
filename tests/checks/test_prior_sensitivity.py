import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.checks.priors import draw_priors, log_priors
from tests.checks.examples import ExponentialLives
from tests.examples import LINE, SEAL, line_data, seal_data

TIMES = np.random.default_rng(1).exponential(100, 40)
B10 = -np.log(0.9)
MIXED = bd.from_spec(SEAL).replace(priors={"beta": bd.Prior("Normal", mu=0.2, sigma=0.4)}, fixed={"sigma_eps": 0.3})


def test_reweighted_lives_are_those_of_an_exact_refit():
    exact = ExponentialLives(TIMES[:6], mean=5.5, sd=0.5)
    check = exact.posterior().prior_sensitivity()
    for power, row in check.table.iterrows():
        expected = B10 * np.exp(exact.quantiles([0.5, 0.05, 0.95], power))
        np.testing.assert_allclose(row[["estimate", "lower", "upper"]].astype(float), expected, rtol=0.01)
    weaker, own, stronger = (exact.quantiles([0.5, 0.05, 0.95], power) for power in (2**-0.5, 1, 2**0.5))
    assert check.shift == pytest.approx(np.abs(stronger - weaker).max() / (own[2] - own[1]), rel=0.1)
    assert not check.ok
    assert "prior of mu" in check.problems[0]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("mean", "sd", "ok"), [(5, 3, True), (6, 0.3, False)], ids=["vague", "in conflict"])
def test_the_verdict_agrees_with_arviz(mean, sd, ok):
    check = ExponentialLives(TIMES, mean, sd).posterior().prior_sensitivity()
    assert check.ok == (az.psense(check.idata)["log_life"].item() < 0.05) == ok


@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_the_prior_at_fault_is_named_and_units_do_not_matter():
    data, prior = line_data(units=8), bd.Prior("Normal", mu=0.4, sigma=0.02)
    frame = data.to_frame().assign(time=lambda rows: rows["time"] / 1000, value=lambda rows: rows["value"] * 50)
    default, rescaled = (
        bd.from_spec(LINE).fit(own, draws=500, seed=1, progress=False).prior_sensitivity(threshold=threshold)
        for own, threshold in ((data, 15), (frame, 750))
    )
    assert default.ok
    np.testing.assert_allclose(rescaled.table["lower"] * 1000, default.table["lower"], rtol=0.03)
    tight = bd.from_spec(LINE).replace(rate="fixed", priors={"mu_a": prior})
    check = tight.fit(data, draws=500, seed=1, progress=False).prior_sensitivity(threshold=15)
    assert not check.ok
    assert check.by_prior.index[0] == "mu_a"
    assert "mu_a is mostly your prior" in check.notes[0]


def test_a_flat_prior_moves_nothing():
    lives = ExponentialLives(TIMES, 5, 3)
    lives.model = lives.model.replace(priors={"mu": bd.Prior("Uniform", lower=0, upper=10)})
    check = lives.posterior().prior_sensitivity()
    assert (check.ok, check.shift) == (True, 0)


def test_prior_draws_and_densities_are_those_of_the_graph():
    problem, graph = MIXED.problem(seal_data(units=3)), MIXED.build(seal_data(units=3))
    names = [parameter.name for parameter in problem.space.free]
    ours = draw_priors(problem, 400, np.random.default_rng(1))
    variables = [*graph.free_RVs, *(graph[name] for name in names)]
    theirs = pm.draw(variables, 400, random_seed=1, mode="FAST_COMPILE")
    theirs = dict(zip((variable.name for variable in variables), theirs, strict=True))
    for name in names:
        assert stats.ks_2samp(ours[name].ravel(), theirs[name]).pvalue > 0.002, name
    densities = log_priors(problem, {"sigma_eps": 0.3} | {name: theirs[name][:, None] for name in names})
    for name, variable in zip(names, graph.free_RVs, strict=True):
        expected = pm.logp(variable, theirs[variable.name]).eval(mode="FAST_COMPILE")
        assert np.ptp(densities[name] - expected) < 1e-8, name


ONE_OVEN = pd.DataFrame({"time": 1000 * np.random.default_rng(1).weibull(3, 20), "failed": 1, "temp_C": 190})
WIRE = bd.physics.MechanismModel(
    "electromigration",
    stress=["temp_C"],
    fixed={"current_density_A_per_cm2": 1e6, "width_cm": 1e-4, "thickness_cm": 1e-4},
    priors={
        "activation_energy_eV": bd.Prior("Normal", mu=0.7, sigma=0.01),
        "black_constant": bd.Prior("LogNormal", mu=-35, sigma=6),
    },
)
KNOWN_ALPHA = bd.LifeModel(stress={"temp_C": bd.Arrhenius(ref=(130, 190))}, fixed={"alpha_temp_C": 2.6})


@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
@pytest.mark.parametrize(
    ("model", "given"), [(WIRE, "prior for activation_energy_eV"), (KNOWN_ALPHA, "value of alpha")]
)
def test_with_one_oven_a_life_elsewhere_rests_on_the_energy_that_was_given(model, given):
    posterior = model.fit(ONE_OVEN, draws=500, seed=1, progress=False)
    in_use, in_oven = (posterior.prior_sensitivity(stress={"temp_C": heat}) for heat in (130, 190))
    assert "matter little" not in in_use.verdict
    assert f"B10 rests on your {given}" in in_use.problems[0].text
    assert "defend" not in str(in_use)
    assert in_oven.ok


def test_a_deliberate_prior_is_named_and_not_asked_for(motor_model, motors):
    model = motor_model.replace(priors={"alpha_temp_C": bd.Prior("Normal", mu=3.2, sigma=0.1)})
    with pytest.warns(bd.ModelWarning, match="rest on your prior for it"):
        (note,) = model.fit(motors, draws=500, seed=1, progress=False).notes
    assert "defend" not in note
    assert "levels further apart" in note.cure
