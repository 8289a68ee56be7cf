import signal
import threading

import arviz as az
import numba
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import pytest
from numba.core import event
from pytensor.gradient import verify_grad
from scipy import stats

import bayesdeg as bd
from bayesdeg.inference.likelihood_op import UnitLogLikelihood
from bayesdeg.inference.nuts import chains, surrogates
from tests import reference
from tests.examples import LINE, SEAL, SEAL_PARAMS, SEAL_QUESTION, line_data, seal_data, three

QUIET = {"progress": False}


@pytest.fixture(scope="module")
def ragged():
    return bd.read(seal_data().to_frame().sample(frac=0.85, random_state=1))


@pytest.fixture(scope="module")
def posterior(ragged):
    return bd.from_spec(SEAL).fit(ragged, seed=1, **QUIET)


def test_the_posterior_converges_around_the_truth(posterior):
    assert posterior.diagnose().ok
    table = posterior.summary(level=0.999)
    for name, value in SEAL_PARAMS.items():
        assert table.loc[name, "lower"] < value < table.loc[name, "upper"]


def test_the_posterior_equals_quadrature():
    data = line_data(units=5, seed=4)
    priors = {"mu_a": bd.Prior("Normal", mu=0.3, sigma=0.3), "sigma_a": bd.Prior("HalfNormal", sigma=0.2)}
    draws = (
        bd.from_spec(LINE | {"priors": priors, "fixed": {"sigma": 0.4}}).fit(data, draws=4000, seed=1, **QUIET).draws
    )
    slopes = data.to_frame().groupby("unit")["value"].last().to_numpy() / 20  # sufficient when sigma is known
    mu, sd = np.meshgrid(np.linspace(0, 1.5, 600), (np.arange(600) + 0.5) / 600, indexing="ij")
    density = stats.norm.pdf(mu, 0.3, 0.3) * stats.norm.pdf(sd, 0, 0.2)
    density *= stats.norm.pdf(slopes[:, None, None], mu, np.sqrt(sd**2 + 0.16 / 20)).prod(axis=0)
    for name, grid in (("mu_a", mu), ("sigma_a", sd)):
        for p in (0.05, 0.5, 0.95):
            assert density[grid < draws[name].quantile(p)].sum() / density.sum() == pytest.approx(p, abs=0.02)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_op_has_the_right_gradient(ragged, mode):
    problem = bd.from_spec(SEAL).problem(ragged)
    op, theta = UnitLogLikelihood(problem.kernel.__name__), problem.theta(SEAL_PARAMS)

    def per_unit(relative):
        return op(relative * pt.as_tensor(theta), problem.y, problem.layout, problem.reals)[0]

    verify_grad(per_unit, [np.ones(len(theta))], rng=np.random.default_rng(0), mode=mode, n_tests=1)


def test_the_stored_log_likelihood_is_per_unit(posterior, ragged):
    params = posterior.draws.iloc[1003].to_dict()
    expected = reference.unit_log_likelihoods(SEAL, params, ragged.to_frame())
    np.testing.assert_allclose(posterior.idata["log_likelihood"]["y"][1, 3].sel(unit=expected.index.tolist()), expected)
    for name in ("Y0", "a"):
        assert posterior.idata["posterior"][name].dims == ("chain", "draw", "unit")


@pytest.mark.filterwarnings("ignore")
def test_arviz_reads_the_result(posterior):
    assert az.summary(posterior.idata)["r_hat"].max() < 1.02
    assert az.loo(posterior.idata).elpd_i.shape == (18,)
    assert posterior.summary().loc["beta", "ess_bulk"] == pytest.approx(az.ess(posterior.idata)["beta"].item())


@pytest.mark.filterwarnings("ignore")
def test_the_graph_is_ordinary_pymc():
    frame = line_data().to_frame().drop(index=[9, 10, 21])
    model = bd.from_spec(LINE)
    with model.build(frame):
        idata = pm.sample(draws=1500, chains=2, random_seed=1, progressbar=False)
        few = idata.isel(draw=slice(40))
        pm.compute_log_likelihood(few, progressbar=False)
        predicted = pm.sample_posterior_predictive(few, random_seed=1, progressbar=False)["posterior_predictive"]["y"]
        prior = pm.sample_prior_predictive(draws=50, random_seed=1)["prior_predictive"]["y"]
    theirs, ours = model.posterior(idata, frame), model.fit(frame, seed=1, **QUIET)
    assert "log_likelihood" not in idata.children
    assert theirs.notes == ours.notes  # nothing was added to the graph
    np.testing.assert_allclose(few["log_likelihood"]["y"], theirs.idata["log_likelihood"]["y"][:, :40])
    np.testing.assert_allclose(three(theirs.life(0.1, threshold=15)), three(ours.life(0.1, threshold=15)), rtol=0.03)
    expected = few["posterior"]["mu_a"].mean() * idata["constant_data"]["time"].mean()
    assert predicted.mean().item() == pytest.approx(expected.item(), rel=0.03)
    assert prior.shape == (1, 50, 12, 10)
    assert np.isfinite(prior).all()
    with pytest.raises(bd.InputError, match="other data"):
        model.posterior(idata, line_data(seed=9))


@pytest.mark.parametrize(("per_hour", "gain"), [(3600, 1e6), (1 / 8766, -1)])
def test_life_does_not_depend_on_the_units(posterior, ragged, per_hour, gain):
    frame = ragged.to_frame()
    converted = frame.assign(time=frame["time"] * per_hour, value=frame["value"] * gain)
    fit = bd.from_spec(SEAL | {"direction": "auto"}).fit(converted, seed=2, **QUIET)
    life = fit.life(0.1, threshold=88 * gain, stress={"temp_C": 40})
    assert fit.diagnose().ok
    np.testing.assert_allclose(three(life) / per_hour, three(posterior.life(0.1, **SEAL_QUESTION)), rtol=0.06)


def test_a_seed_repeats_and_other_data_compile_nothing(posterior, ragged):
    data = seal_data(units=9, seed=5)
    with event.install_recorder("numba:compile") as compiled:
        other = bd.from_spec(SEAL).fit(data, seed=1, **QUIET)
        bd.from_spec(SEAL | {"priors": {"beta": bd.Prior("Gamma", alpha=7, beta=10)}}).fit(data, seed=1, **QUIET)
        assert not compiled.buffer
        numba.njit(lambda: 0)()
        assert compiled.buffer
    assert other.params["beta"] != pytest.approx(posterior.params["beta"], rel=1e-3)
    assert bd.from_spec(SEAL).fit(ragged, seed=1, **QUIET).draws.equals(posterior.draws)


def test_a_narrow_failure_is_sampled_again_with_smaller_steps(monkeypatch):
    model, data, runs, run_chains = bd.from_spec(LINE), line_data(), [], chains.run_chains

    def with_divergences(*arguments, **settings):
        named, modes, statistics = run_chains(*arguments, **settings)
        runs.append(settings)
        statistics["diverging"][:] = False
        statistics["diverging"][0, 1 : 31 if settings["target_accept"] < 0.99 else 3] = True
        return named, modes, statistics

    monkeypatch.setattr(surrogates, "run_chains", with_divergences)
    again = model.fit(data, seed=1, **QUIET)
    assert [(run["draws"], run["target_accept"]) for run in runs] == [(1000, 0.9), (1000, 0.99)]
    assert again.diagnose().ok
    assert again.diagnose().figures["divergences"] == 2
    assert "30 divergences" in again.notes[-1]
    assert again.idata["posterior"]["a"].shape[:2] == (4, 1000)
    for settings in ({"retry": False}, {"chains": 2}):
        with pytest.warns(bd.ConvergenceWarning, match="30 of"):
            once = model.fit(data, seed=1, **settings, **QUIET)
    assert len(runs) == 4
    np.testing.assert_allclose(again.draws.median(), once.draws.median(), rtol=0.05)


def test_a_run_that_is_only_short_is_kept_and_thinning_hides_no_divergence(monkeypatch):
    runs, run_chains = [], chains.run_chains

    def sticking(*arguments, **settings):
        named, modes, statistics = run_chains(*arguments, **settings)
        statistics["diverging"][:] = False
        if not runs:
            named, statistics["diverging"][0, 1] = named[:, np.arange(1000) // 12], True
        runs.append((settings["target_accept"], named))
        return named, modes, statistics

    monkeypatch.setattr(surrogates, "run_chains", sticking)
    joined = bd.from_spec(LINE).fit(line_data(), seed=1, **QUIET)
    assert len(runs) > 1
    assert [accept for accept, _ in runs] == [0.9] + [0.95] * (len(runs) - 1)
    assert joined.diagnose().ok
    assert joined.diagnose().figures["divergences"] == 1  # though that is not a kept draw
    assert f"from it and {len(runs) - 1} more" in joined.notes[-1]
    draws = joined.idata["posterior"]["mu_a"].to_numpy()
    assert draws.shape == (4, 1000)
    assert [np.isin(draws, named).mean() for _, named in runs] == pytest.approx([1 / len(runs)] * len(runs), abs=0.01)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_the_chains(posterior, ragged, monkeypatch):
    samplers, sample = [], nutpie.sample

    def interrupted(*arguments, **options):
        samplers.append(sample(*arguments, **options))
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        return samplers[0]

    monkeypatch.setattr(nutpie, "sample", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bd.from_spec(SEAL).fit(ragged, tune=300_000, seed=1, **QUIET)
    assert samplers[0].is_finished


def test_predictions_summarise_the_draws(ragged):
    with pytest.warns(bd.ConvergenceWarning, match="did not converge.*draws="):
        short = bd.from_spec(SEAL).fit(ragged, draws=21, chains=1, seed=1, **QUIET)
    assert not short.diagnose().ok
    assert "did not converge" in short.life(0.1, **SEAL_QUESTION).attrs["caution"]
    each = [short.model.at(row.to_dict()) for _, row in short.draws.iterrows()]
    curves = np.array([result.reliability([3000, 6000], **SEAL_QUESTION)["estimate"] for result in each])
    lives = np.array([result.life(0.1, **SEAL_QUESTION)["estimate"] for result in each])
    expected = [curves.mean(axis=0), *np.quantile(curves, [0.1, 0.9], axis=0)]
    np.testing.assert_allclose(three(short.reliability([3000, 6000], level=0.8, **SEAL_QUESTION)), expected)
    one_sided = short.life(0.1, level=0.8, side="lower", **SEAL_QUESTION)
    np.testing.assert_allclose(three(one_sided), [np.median(lives), np.quantile(lives, 0.2), np.inf])


def test_bounds_are_survival_curves(posterior):
    estimate, lower, upper = curves = three(posterior.reliability(np.r_[0, np.geomspace(1, 1e12, 40)], **SEAL_QUESTION))
    assert ((curves >= 0) & (curves <= 1)).all()
    assert (np.diff(curves) <= 0).all()
    assert (lower <= upper).all()
    assert estimate[0] > 0.999 > 0.01 > estimate[-1]


def test_divergences_fail_the_diagnosis(posterior, ragged):
    idata = posterior.idata.copy(deep=True)
    idata["sample_stats"]["diverging"][0, :20] = True
    with pytest.warns(bd.ConvergenceWarning, match="20 of 4000 draws diverged"):
        assert not bd.from_spec(SEAL).posterior(idata, ragged).diagnose().ok


def test_the_band_holds_the_readings(posterior, ragged):
    inside = []
    for level, rows in ragged.to_frame().groupby("temp_C"):
        band = posterior.paths(rows["time"], stress={"temp_C": level}, measurement_error=True)
        inside += list(rows["value"].between(band["lower"].to_numpy(), band["upper"].to_numpy()))
    assert 0.85 < np.mean(inside) < 0.99


def test_priors_table(ragged):
    table = bd.from_spec(
        SEAL | {"priors": {"beta": bd.Prior("Normal", mu=0.7, sigma=0.2)}, "fixed": {"sigma": 0.1}}
    ).priors(ragged)
    assert list(table.index) == list(SEAL_PARAMS)
    assert table.loc["beta", "prior"] == "Normal(mu=0.7, sigma=0.2), kept above 0"
    assert table.loc[["beta", "sigma", "mu_a"], "source"].tolist() == ["user", "fixed", "default"]


@pytest.mark.parametrize("name", ["laser", "connector", "resistor", "alloy_a"])
def test_defaults_converge_on_real_data(name, real_fits, shared):
    case = real_fits[name]
    data = bd.example_data("alloy_a") if name == "alloy_a" else bd.read(shared / "data" / case["data"])
    for seed in range(5):
        assert bd.from_spec(case["model"]).fit(data, seed=seed, **QUIET).diagnose().ok


def test_a_storage_plan_gets_the_time_at_which_the_mean_curve_falls(posterior):
    row = bd.compare_storage(posterior, {"use": {"temp_C": 40}}, threshold=88, reliability=0.99).table.loc["use"]
    assert row["lower"] < row["predictive"] < row["estimate"]
    assert posterior.reliability(row["predictive"], **SEAL_QUESTION)["estimate"] == pytest.approx(0.99, abs=1e-5)


def test_any_seed_repeats(motor_model, motors):
    first, again, other = (motor_model.fit(motors, seed=2**70 + k, **QUIET).draws for k in (0, 0, 2**64))
    assert first.equals(again)
    assert not first.equals(other)
