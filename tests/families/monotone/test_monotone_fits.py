import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesdeg as bd
from tests import examples
from tests.checks.examples import normal_posterior
from tests.examples import OVEN, three
from tests.families.monotone import brute_force
from tests.families.monotone.brute_force import KINDS, design, parameters

kinds = pytest.mark.parametrize("kind", KINDS)
PARAMS = {"mu_a": 0.02, "sigma_a": 0.005, "alpha_temp_C": 2.2, "beta": 0.7, "sigma": 0.05}
QUESTION = {"threshold": 12, "stress": {"temp_C": 40}}


def oven(kind, units=4, **settings):
    model = bd.from_spec({"kind": kind, "rate": "random", "stress": OVEN} | settings)
    plan = examples.design(units, [0, 50, 100, 200, 350, 500, 750, 1000], temp_C=[80, 100, 120])
    return model, model.simulate(PARAMS, plan, seed=1)


def test_the_maxima_of_real_data(shared, real_fits):
    cases = [case for case in real_fits.values() if case["topic"] == "monotone"]
    assert cases
    for case in cases:
        fit = bd.from_spec(case["model"]).fit_mle(bd.read(shared / "data" / case["data"]))
        assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=0.01)
        assert fit.params == pytest.approx(case["params"], rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "rate", "file"),
    [
        ("gamma", "random", "gaas_laser"),
        ("inverse_gaussian", "fixed", "gaas_laser"),
        ("gamma", "fixed", "connector_stress_relaxation"),
        ("inverse_gaussian", "random", "connector_stress_relaxation"),
        ("gamma", "fixed", "cylinder_liner_wear"),
        ("gamma", "random", "cylinder_liner_wear"),
    ],
)
def test_real_data_converge_with_defaults(shared, kind, rate, file):
    model = bd.from_spec({"kind": kind, "rate": rate, "stress": OVEN if file.startswith("connector") else None})
    assert model.fit(bd.read(shared / "data" / f"{file}.csv"), seed=1, progress=False).diagnose().ok


@kinds
def test_the_posterior_recovers_the_truth_and_survives_saving(kind, tmp_path):
    model, data = oven(kind, units=8)
    posterior = model.fit(data, draws=400, seed=1, progress=False)
    summary = posterior.summary(level=0.995)
    assert all(summary.loc[name, "lower"] < value < summary.loc[name, "upper"] for name, value in PARAMS.items())
    assert {"Ea_rate_eV_temp_C", "Ea_life_eV_temp_C"} <= set(summary.index)
    assert posterior.idata["posterior"]["a"].dims == ("chain", "draw", "unit")
    first = {name: column.iloc[0] for name, column in posterior.draws.items()}
    assert posterior.idata["log_likelihood"]["y"][0, 0].sum() == pytest.approx(model.log_likelihood(data, first))
    posterior.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(bd.load(tmp_path / "fit.nc").life(0.1, **QUESTION), posterior.life(0.1, **QUESTION))


@kinds
@pytest.mark.parametrize("resolution", [None, 1e-3])
def test_a_units_rate_is_drawn_given_its_readings(kind, resolution):
    rate, params = parameters(0.6, beta=1.0)
    frame = pd.DataFrame({"unit": list("AAAB"), "time": [1, 2, 4, 3], "value": [2, 5, 9, 1.5]})
    problem = bd.from_spec({"kind": kind, "rate": rate, "resolution": resolution}).problem(frame)
    drawn = problem.unit_draws(
        np.tile(problem.theta(params), (4000 if resolution else 20_000, 1)), np.random.default_rng(1)
    )["a"]
    for own, steps, doses in zip(drawn.T, ([2, 3, 4], [1.5]), ([1, 1, 2], [3]), strict=True):
        rates, chances, _ = brute_force.rate_given(kind, params, np.array(steps), np.array(doses))
        p = np.array([0.05, 0.5, 0.95])
        np.testing.assert_allclose(
            np.interp(np.quantile(own, p), rates, chances.cumsum()), p, atol=1.7 / len(own) ** 0.5
        )


@kinds
def test_the_priors_and_the_answer_do_not_depend_on_units(kind):
    model, data = oven(kind)
    frame = data.to_frame()
    other = frame.assign(time=frame["time"] / 24, value=7 - 1000 * frame["value"])
    assert model.priors(frame)["prior"].equals(model.priors(other)["prior"])
    hours, days = model.fit_mle(frame), model.fit_mle(other)
    coordinates = [model.problem(fit.data).space.coordinates(fit.params) for fit in (hours, days)]
    assert coordinates[0] == pytest.approx(coordinates[1], rel=1e-4)
    life = days.life(0.1, threshold=7 - 12_000, stress={"temp_C": 40})
    np.testing.assert_allclose(24 * three(life), three(hours.life(0.1, **QUESTION)), rtol=1e-3)


@pytest.mark.parametrize("method", ["nelder_mead", "terime", "ga"])
def test_every_optimiser_finds_the_maximum(method):
    model, data = oven("inverse_gaussian")
    best = model.fit_mle(data).log_likelihood
    assert model.fit_mle(data, method, seed=1).log_likelihood == pytest.approx(best, abs=0.05)


@kinds
@pytest.mark.parametrize("resampling", ["bootstrap", "parametric"])
def test_resampling_agrees_with_the_curvature(kind, resampling):
    model, data = oven(kind, units=10, direction="down", starts=[99.0, 100.0, 102.0])
    fit = model.fit_mle(data)
    again = fit.resample(resampling, n=60, seed=1, cores=1)
    assert len(again.draws) == 60
    np.testing.assert_allclose(again.draws.std(), fit.draws.std(), rtol=0.5)


@kinds
def test_a_coarse_gauge_leaves_the_estimates_where_they_were(kind):
    model, params = bd.from_spec({"kind": kind}), parameters(None, sigma=0.9)[1]
    frame = model.simulate(params, design(60, range(12)), seed=1).to_frame()
    rounded = frame.assign(value=1.5 * np.round(frame["value"] / 1.5))
    assert (rounded.groupby("unit")["value"].diff() == 0).mean() > 0.35
    fit = model.replace(resolution=1.5).fit_mle(rounded)
    assert fit.params == pytest.approx(model.fit_mle(frame).params, rel=0.06)
    assert "same resolution" in " ".join(fit.notes)


def test_a_knee_an_interaction_and_an_error_in_the_stress():
    knee = {"law": "arrhenius_transition", "ref": [40, 120]}
    laws = {"temp_C": knee, "rh": {"law": "power", "ref": [20, 80], "error_sd": 0.01}}
    model = bd.GammaModel(stress=laws, interactions=[("temp_C", "rh")])
    effects = {
        "alpha_temp_C": 0.5,
        "alpha_high_temp_C": 2.5,
        "T_threshold": 85,
        "alpha_rh": 1,
        "alpha_temp_C_x_rh": 0.5,
    }
    params = parameters(None, sigma=0.1, **effects)[1]
    plan = examples.design(12, range(6), temp_C=[40, 60, 75, 100, 110, 120] * 2, rh=[20] * 6 + [80] * 6)
    data = model.simulate(params, plan, seed=1)
    assert model.fit_mle(data).params == pytest.approx(params, rel=0.06)
    frame = data.to_frame()
    assert model.log_likelihood(data, params | {"offset_rh": [3, 3]}) == pytest.approx(
        model.log_likelihood(frame.assign(rh=frame["rh"] + 3), params)
    )


@kinds
def test_a_plan_steps_each_unit_when_it_passes_a_level(kind):
    plan = bd.Plan(units=10, interval=100, duration=3000, stress={"temp_C": [80, 120]}, switch_levels=[3])
    frame = oven(kind)[0].simulate(PARAMS, plan, seed=1).to_frame()
    assert (frame.groupby("unit")["value"].shift() >= 3).equals(frame["temp_C"] == 120)


def test_the_comparison_with_a_path_model_is_of_the_same_readings():
    model = bd.InverseGaussianModel(time_scale="linear")
    wiener = bd.PathModel(time_scale="linear", rate="fixed")
    data = model.simulate({"mu_a": 1, "sigma": 1}, design(10, range(8)), seed=1)
    assert bd.compare({"Wiener": wiener, "monotone": model}, data, cores=1).index[0] == "monotone"
    # With little scatter the increments are normal, so the two likelihoods have the same constants.
    calm = {"mu_a": 1, "sigma": 1e-3}
    data = model.simulate(calm, design(10, range(8)), seed=1)
    assert model.log_likelihood(data, calm) == pytest.approx(wiener.log_likelihood(data, calm), abs=0.05)

    own = model.replace(starts=[1, 2, 3]).simulate({"mu_a": 1, "sigma": 1}, design(10, range(8)), seed=1)
    assert "cannot be compared with a path model" in " ".join(model.fit_mle(own).notes)
    with pytest.raises(bd.InputError, match="same readings"):
        bd.compare({"Wiener": wiener, "monotone": model}, own)


@kinds
def test_a_spec_gives_the_model_back(kind):
    model, data = oven(kind, resolution=0.01, starts=[1.0, 2.0], fixed={"beta": 0.7})
    resolved = model.replace(initial="auto").resolve(data)
    assert set(resolved.starts) == {1.0, 2.0}
    assert bd.from_spec(resolved.to_spec()) == resolved == resolved.resolve(data.select(data.units[:1]))
    assert resolved.replace(time_scale="exponential").exposure == "age"


def readings(values, times=(0, 1, 2, 3)):
    return pd.concat([design(1, times).assign(value=values), design(1, range(4)).assign(unit="B", value=[0, 1, 3, 4])])


@pytest.mark.parametrize(
    ("settings", "data", "message"),
    [
        ({}, readings([0, 2, 1.5, 4]), r"1 reading goes backwards.*'U0' from 2 to 1.5 at time 2.*PathModel"),
        ({"resolution": 0.5}, readings([0, 2, 1.5, 4]), "backwards"),
        ({"direction": "down"}, readings([0, 1, 2, 3]), "6 readings go backwards.*and 3 more"),
        ({}, design(2, [1, 2]).assign(value=[9, 8, 9, 7]), "from 0 to 9 at time 1.*give `initial`"),
        ({}, readings([0, 0.5, 0.5, 2]), r"no change.*'U0' from 0.5 to 0.5 at time 2.*resolution=0.5\."),
        ({}, readings([0, 0.3, 0.1 + 0.2, 2]), "no change"),
        ({"resolution": 1}, readings([0, 1, 1.1, 2]), "less than resolution=1"),
        ({}, readings([0, 1, 2, 3], [0, 1, 1, 2]), "more than one reading at time 1"),
        ({"initial": 0}, readings([0.2, 1, 2, 3]), "contradicts a start at 0"),
        ({}, design(2, range(3)).assign(value=[50, 51, 53, 50, 52, 53]).drop(3), "'U1' has no reading.*initial=50"),
        ({}, design(2, range(4)).eval("value = 2 * time"), "no scatter"),
        ({"resolution": 0}, None, "resolution must be positive"),
        ({"initial": "random"}, None, "initial"),
        ({"rate": "normal"}, None, "random"),
        ({"fixed": {"sigma": 0}}, None, "sigma must be positive"),
        ({"noise": "brownian"}, None, "model key"),
    ],
)
@kinds
def test_bad_input_is_named(kind, settings, data, message):
    with pytest.raises(bd.InputError, match=message):
        bd.from_spec({"kind": kind} | settings).fit_mle(data)


@kinds
@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_fixed_parameters_stay_fixed_and_a_known_alpha_needs_one_oven(kind):
    model, data = oven(kind)
    known = {"alpha_temp_C": 3.0, "beta": 0.6}
    hottest = data.select(data.units[-4:])
    fit = model.replace(fixed=known).fit_mle(hottest)
    plain = model.replace(stress=None, fixed={"beta": 0.6}).fit_mle(hottest)
    assert fit.params.items() >= known.items()
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-4)
    in_oven, in_use = plain.life(0.5, threshold=12), fit.life(0.5, **QUESTION)
    assert (in_use["estimate"] / in_oven["estimate"]).item() == pytest.approx(np.exp(3.0 / 0.6), rel=0.01)


def test_a_saved_fit_that_ignored_its_fixed_parameters_says_so(tmp_path):
    model, data = oven("gamma")
    free = normal_posterior(model, data)
    bd.Posterior(free.model.replace(fixed={"beta": 0.6}), data, free.idata, notes=(), record={}).save(
        tmp_path / "old.nc"
    )
    assert "as if beta were not fixed" in bd.load(tmp_path / "old.nc").notes[0]


def test_fixing_the_spread_at_its_estimate_gives_the_same_maximum():
    model = bd.InverseGaussianModel(initial=0, rate="random", stress={"temp_C": bd.Arrhenius(ref=(40, 120))})
    params = {"mu_a": 0.05, "sigma_a": 0.01, "beta": 0.5, "sigma": 0.03, "alpha_temp_C": 2.6}
    data = model.simulate(params, examples.design(6, [50, 100, 200, 400], temp_C=[80, 120]), seed=1)
    free = model.fit_mle(data)
    assert model.replace(fixed={"sigma_a": free.params["sigma_a"]}).fit_mle(data).params == pytest.approx(
        free.params, rel=1e-3
    )
    assert 0 < free.log_likelihood - model.replace(fixed={"sigma_a": 0.01}).fit_mle(data).log_likelihood < 1


@pytest.mark.parametrize("kind", [bd.GammaModel, bd.InverseGaussianModel])
def test_replicates_drawn_together_each_follow_their_own_parameters(kind):
    model = kind(time_scale="power", initial=0, rate="random")
    cases = [
        {"mu_a": 1.0, "sigma_a": 0.2, "sigma": 0.5, "beta": 1.0},
        {"mu_a": 3.0, "sigma_a": 0.1, "sigma": 2.0, "beta": 0.5},
    ]
    problem = model.problem(model.simulate(cases[0], bd.Plan(units=5, interval=1, duration=4), seed=0))
    tests = problem.replicates(np.tile([problem.theta(own) for own in cases], (2000, 1)), np.random.default_rng(0))
    for place, own in enumerate(cases):
        ends, dose = tests[place::2, :, -1], 4 ** own["beta"]
        assert ends.mean() == pytest.approx(own["mu_a"] * dose, rel=0.02)
        assert ends.var() == pytest.approx((own["sigma_a"] * dose) ** 2 + own["sigma"] ** 2 * dose, rel=0.08)
