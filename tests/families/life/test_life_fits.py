import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.analysis.run import carry_out
from bayesdeg.analysis.spec import load_analysis
from bayesdeg.cli.main import main
from bayesdeg.results.empirical import plotting_positions

USE = {"temp_C": 130}
STEPS = bd.Profile(duration=[60, 240], volts=[10, 20])


@pytest.mark.parametrize(
    ("distribution", "energy", "sigma", "log_likelihood", "median"),
    [("weibull", 0.83794, 0.32544, -146.2543, 42086), ("lognormal", 0.85526, 0.59679, -148.5373, 47135)],
)
def test_motors_match_the_reference(motors, motor_model, distribution, energy, sigma, log_likelihood, median):
    fit = motor_model.replace(distribution=distribution).fit_mle(motors)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)
    assert fit.life(0.5, stress=USE)["estimate"] == pytest.approx(median, rel=1e-4)
    assert fit.summary().loc[["Ea_life_eV_temp_C", "sigma"], "estimate"].tolist() == pytest.approx(
        [energy, sigma], abs=1e-4
    )
    factor = bd.physics.acceleration_factor(fit, test={"temp_C": 190}, use=USE)
    assert factor["estimate"] == pytest.approx(np.exp(energy / 8.617333e-5 * (1 / 403.15 - 1 / 463.15)), rel=1e-3)
    assert factor["lower"] < factor["estimate"] < factor["upper"]


def test_posterior_converges_and_ignores_the_unit_of_time(motors, motor_model, motor_posterior):
    assert motor_posterior.diagnose().ok
    frame = motors.to_frame()
    frame[["lower", "upper"]] *= 3600
    seconds = motor_model.fit(frame, seed=2, progress=False).life(0.1, stress=USE).to_dataarray()
    np.testing.assert_allclose(seconds / 3600, motor_posterior.life(0.1, stress=USE).to_dataarray(), rtol=0.06)


def test_a_saved_fit_predicts_the_same(motor_posterior, motors, tmp_path):
    motor_posterior.save(tmp_path / "fit.nc")
    loaded, times = bd.load(tmp_path / "fit.nc"), [1e12, 0, 2e4]
    curve = loaded.reliability(times, stress=USE)
    assert curve.identical(motor_posterior.reliability(times, stress=USE))
    assert curve["estimate"][:2].to_numpy().tolist() == [0, 1]
    assert loaded.data == motors


def test_the_graph_is_ordinary_pymc(motor_model, motors, motor_posterior):
    import pymc as pm

    few, plain = motor_posterior.idata.isel(draw=slice(25)), {"mode": "FAST_COMPILE"}
    with motor_model.build(motors):
        found = pm.compute_log_likelihood(few, extend_inferencedata=False, progressbar=False, compile_kwargs=plain)
        new = pm.sample_posterior_predictive(few, random_seed=1, progressbar=False, compile_kwargs=plain)
    np.testing.assert_allclose(found["y"], few["log_likelihood"]["y"])
    assert np.isfinite(new["posterior_predictive"]["y"][..., 1]).sum("unit").mean() == pytest.approx(17, abs=2)


def test_no_failures_gives_the_classical_bound_and_no_mle():
    model, data = bd.LifeModel(fixed={"sigma": 0.5}), pd.DataFrame({"time": [1000], "failed": [0], "count": [10]})
    with pytest.raises(bd.InputError, match="No unit failed.*posterior bound"):
        model.fit_mle(data)
    with pytest.warns(bd.ModelWarning, match="only a lower bound"):
        posterior = model.fit(data, seed=1, progress=False)
    assert posterior.diagnose().ok
    success_run = 0.1 ** (1 / 10)
    assert posterior.reliability(1000, side="lower")["lower"].item() == pytest.approx(success_run, abs=0.015)


@pytest.mark.parametrize(
    ("time", "failed", "reason"),
    [
        ([900, 900, 40, 70], [0, 0, 1, 1], "Too few stress conditions"),
        ([900, 500, 70, 20], [1, 0, 1, 0], "any scatter"),
    ],
)
def test_a_likelihood_with_no_maximum_is_refused(motor_model, time, failed, reason):
    data = pd.DataFrame({"time": time, "failed": failed, "temp_C": [80, 80, 120, 120]})
    with pytest.raises(bd.InputError, match=reason):
        motor_model.fit_mle(data)


def test_failures_at_one_stress_only_still_get_a_posterior(motor_model, motors):
    frame = motors.to_frame()
    frame.loc[frame["temp_C"] < 220, "upper"] = np.inf
    with pytest.warns(bd.ModelWarning, match="priors settle"):
        assert motor_model.fit(frame, seed=1, progress=False).diagnose().ok


def eq_20(frame):
    kelvin = frame["temp_C"] + 273.15
    return -9 + 8000 / kelvin - 2.5 * np.log(frame["volts"]) - 150 * np.log(frame["dose"]) / kelvin


def coupled_lives(levels, units=40):
    frame = pd.DataFrame(list(levels) * units, columns=["temp_C", "volts", "dose"])
    lives = np.exp(eq_20(frame) - 0.3 * np.random.default_rng(1).gumbel(size=len(frame)))
    end = np.quantile(lives, 0.85)
    return frame.assign(time=np.minimum(lives, end), failed=lives < end)


def test_the_coupled_law_is_recovered():
    fit = bd.papers.coupled_life().fit_mle(coupled_lives(itertools.product([60, 90, 125], [5, 9], [10, 100])))
    truth = {
        "alpha_temp_C": (8000 - 150 * np.log(10)) * (1 / 333.15 - 1 / 398.15),
        "alpha_volts": 2.5 * np.log(9 / 5),
        "alpha_dose": 150 * np.log(10) / 333.15,
        "sigma": 0.3,
    }
    for name, row in fit.summary().loc[list(truth)].iterrows():
        assert abs(row["estimate"] - truth[name]) < 3 * row["sd"] < 0.15 * truth[name]
    use = {"temp_C": 30, "volts": 3.3, "dose": 3}
    life = fit.life(1 - np.exp(-1), stress=use, level=0.99)
    assert life["lower"] < np.exp(eq_20(use)) < life["upper"]


def test_a_design_that_cannot_separate_the_coefficients_says_so():
    model = bd.papers.coupled_life()
    for levels in ([(60, 5, 10), (90, 7, 30), (125, 9, 100)], [(t, v, 10 * v) for t in (60, 125) for v in (5, 9)]):
        with pytest.raises(bd.InputError, match="cannot be told apart"):
            model.fit(coupled_lives(levels))
    with pytest.raises(bd.InputError, match="dose = 10"):
        model.fit_mle(coupled_lives(itertools.product([60, 125], [5, 9], [10])))
    nearly = [(t, v, d) for t in (60, 62) for v, d in ((5, 10), (7, 40), (9, 100))]
    assert "barely tell apart alpha_volts, alpha_dose" in " ".join(model.fit_mle(coupled_lives(nearly)).notes)


@pytest.mark.parametrize("kind", ["bootstrap", "parametric"])
def test_resampling_takes_units_and_keeps_the_inspections(kind):
    # One inspection: the failed fraction is binomial, whatever rows the counts are written in.
    data = pd.DataFrame({"lower": [0, 100], "upper": [100, np.inf], "count": [1500, 1500]})
    fit = bd.LifeModel(distribution="exponential").fit_mle(data).resample(kind, n=120, seed=1, cores=1)
    assert np.exp(-100 / np.exp(fit.draws["mu"])).std() == pytest.approx(np.sqrt(0.25 / 3000), rel=0.2)


@pytest.mark.parametrize(("name", "truth"), [("weibull", stats.weibull_min(2)), ("lognormal", stats.lognorm(0.5))])
def test_simulated_lives_follow_their_distribution(name, truth):
    model, design = bd.LifeModel(distribution=name), pd.DataFrame({"time": [1.2], "count": [5000]})
    frame = model.simulate({"mu": 0, "sigma": 0.5}, design, seed=1).to_frame()
    assert frame["lower"].max() == 1.2
    times = np.array([0.3, 0.7, 1.2])
    np.testing.assert_allclose([(frame["upper"] <= t).mean() for t in times], truth.cdf(times), atol=0.02)


def test_plotting_positions_by_hand():
    times, failed = plotting_positions([1, 2, 3, 4], [1, np.inf, 3, np.inf], [1, 1, 1, 1])
    assert (times.tolist(), failed.tolist()) == ([1, 3], pytest.approx([0.125, (0.25 + 0.625) / 2]))
    # The life table: 2 of 10 fail, 3 leave, then 1 of 5 fails.
    times, failed = plotting_positions([0, 10, 10, 20], [10, np.inf, 20, np.inf], [2, 3, 1, 4])
    assert (times.tolist(), failed.tolist()) == ([10, 20], pytest.approx([0.2, 1 - 0.8 * 0.8]))


def test_a_life_model_refuses_a_threshold(motor_posterior):
    with pytest.raises(bd.InputError, match="takes no threshold"):
        motor_posterior.life(0.1, threshold=3, stress=USE)


def test_the_command_line_runs_a_life_test(tmp_path):
    assert main(["run", "motors", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["life"]["B50"]["mle"]["estimate"] == pytest.approx(42086, rel=1e-4)
    assert "Acceleration factors" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_the_command_line_gives_a_bound_when_nothing_failed(tmp_path, capsys):
    (tmp_path / "lives.csv").write_text("time,failed,count\n1000,0,10\n")
    (tmp_path / "a.toml").write_text('[data]\nfile = "lives.csv"\n[model]\nkind = "life"\nfixed = { sigma = 0.5 }\n')
    assert main(["run", str(tmp_path / "a.toml"), "--out", str(tmp_path)]) == 0
    assert "B10 is at least" in capsys.readouterr().out
    life = json.loads((tmp_path / "summary.json").read_text())["life"]["B10"]["posterior"]
    assert (life["lower"], life["upper"]) == (
        pytest.approx(1000 * np.sqrt(10 * np.log(0.9) / np.log(0.1)), rel=0.05),
        None,
    )


def test_a_knee_fits_at_least_as_well_as_a_line(motor_model, motors):
    assert motor_model.replace(stress={"temp_C": "arrhenius_transition"}).fit_mle(motors).log_likelihood > -146.25


def test_lives_at_many_stresses_are_plotted_at_one():
    model, params = bd.LifeModel(stress={"load": bd.PowerLaw(ref=(1, 5))}), {"mu": 5, "alpha_load": 3, "sigma": 0.5}
    lives = model.simulate(params, pd.DataFrame({"load": np.linspace(1, 5, 400)}), seed=1)
    times, heights = bd.plots.probability(model.fit_mle(lives), use={"load": 5}).lines[1].get_data()
    np.testing.assert_allclose(np.polyfit(heights, np.log(times), 1), [0.5, 2], atol=0.12)


@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_an_analysis_file_takes_a_log_a_location_and_profile_intervals(tmp_path):
    model = bd.LifeModel(stress={"volts": bd.PowerLaw(ref=(10, 20))}, location=True)
    plan = bd.join_stress(pd.DataFrame({"time": [300], "failed": 0, "count": 60}).pipe(bd.read_lives), STEPS)
    frame = model.simulate({"mu": 5, "alpha_volts": 1, "sigma": 1.6, "t0": 20}, plan, seed=1).to_frame()
    frame[["lower", "upper"]].to_csv(tmp_path / "lives.csv", index=False)
    (tmp_path / "log.csv").write_text("time,volts\n60,10\n300,20\n")
    head = '[data]\nfile = "lives.csv"\nlog = { file = "log.csv" }\n[fit]\nprofile = true\n'
    head += '[predict]\nstress = { volts = 10 }\n[model]\nkind = "life"\nstress = { volts = "power" }\n'

    def summary(more):
        (tmp_path / "a.toml").write_text(head + more)
        analysis = load_analysis(tmp_path / "a.toml")
        return carry_out(analysis, analysis.read()).findings.summary()

    assert summary("")["life"]["B10"]["mle"]["interval"] == "profile"
    unbounded = summary("location = true\n")
    assert unbounded["mle"] is None
    assert unbounded["parameters"]["t0"]["posterior"]["estimate"] == pytest.approx(20, abs=1)
    assert "no maximum-likelihood estimate" in " ".join(unbounded["cautions"])
