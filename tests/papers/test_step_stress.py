import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import bayesdeg as bd
from bayesdeg.inference.point.simex import extrapolate
from bayesdeg.planning.comparison import mean_relative_deviation
from tests import reference
from tests.examples import LINE, LINE_PARAMS, SEAL, SEAL_PARAMS, SEAL_QUESTION, design, seal_data

STEPS = {"interval": 100, "duration": 2400, "stress": {"temp_C": [80, 100, 120]}}
QUIET = {"seed": 1, "progress": False}


def with_error(sd, per="level", spec=SEAL):
    return bd.from_spec(spec | {"stress": {"temp_C": bd.Arrhenius(ref=(40, 120), error_sd=sd, error_per=per)}})


def stepped(model=None, units=9, seed=1, **params):
    plan = bd.Plan(units=units, switch_times=[800, 1650], **STEPS)
    return (model or bd.from_spec(SEAL)).simulate(SEAL_PARAMS | params, plan, seed=seed)


@pytest.mark.parametrize("exposure", ["age", "equivalent_time"])
def test_steps_of_equal_stress_equal_constant_stress(exposure):
    model, frame = bd.from_spec(SEAL | {"exposure": exposure}), seal_data().to_frame()
    wobbling = frame.assign(temp_C=frame["temp_C"] + 1e-10 * (frame.index % 2))
    assert model.log_likelihood(wobbling, SEAL_PARAMS) == pytest.approx(
        model.log_likelihood(frame, SEAL_PARAMS), abs=1e-6
    )


def test_a_step_between_readings_acts_at_its_own_time():
    data = stepped()
    rows = data.to_frame(stress_rows=True)
    assert rows.loc[rows["value"].isna(), ["time", "temp_C"]].drop_duplicates().to_numpy().tolist() == [[1650, 100]]
    assert bd.from_spec(SEAL).log_likelihood(data, SEAL_PARAMS) == pytest.approx(
        reference.log_likelihood(SEAL, SEAL_PARAMS, rows)
    )


@pytest.mark.parametrize("noise", [{}, {"noise": "fractional"}, {"noise": "fractional", "noise_clock": "dose"}])
def test_triggered_steps_follow_the_first_reading_past_each_level(noise):
    params = SEAL_PARAMS | {"sigma_eps": 1} | ({"H": 0.4} if noise else {})
    data = with_error(2, "unit", SEAL | noise).simulate(
        params, bd.Plan(units=8, switch_levels=[95, 88], **STEPS), seed=1
    )
    for _, rows in data.to_frame().groupby("unit"):
        lowest = rows["value"].cummin().shift(fill_value=np.inf)
        assert rows["temp_C"].tolist() == (80 + 20 * (lowest <= 95) + 20 * (lowest <= 88)).tolist()
    assert data.to_frame()["temp_C"].nunique() == 3


@pytest.mark.parametrize("kind", ["berkson", "classical", "none"])
def test_stress_error_is_applied_or_recorded(kind):
    model = bd.PathModel(
        time_scale="linear",
        rate="fixed",
        noise="none",
        stress={"v": bd.ExponentialLaw(ref=(0, 1), error_sd=0.1, error_per="unit")},
    )
    plan = bd.Plan(units=600, interval=1, duration=1, stress={"v": [1, 2]}, stress_error=kind)
    rows = model.simulate({"mu_a": 1, "alpha_v": 1}, plan, seed=1).to_frame().query("time == 1")
    nominal = np.repeat([1, 2], 600)
    errors = [np.std(np.log(rows["value"]) - nominal), np.std(rows["v"] - nominal)]
    assert errors == pytest.approx({"berkson": [0.1, 0], "classical": [0, 0.1], "none": [0, 0]}[kind], abs=0.006)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"switch_times": [100]}, "3 levels need 2 switch_times"),
        ({"switch_times": [900, 800]}, "must rise"),
        ({"switch_levels": [88, 95]}, "must go down"),
        ({"stress": {"volts": [1, 2]}}, "no levels for temp_C"),
        ({"interval": 0}, "interval must be positive"),
    ],
)
def test_a_wrong_plan_is_named(changes, message):
    with pytest.raises(bd.InputError, match=message):
        bd.from_spec(SEAL).simulate(SEAL_PARAMS, bd.Plan(**{"units": 2} | STEPS | changes))


@pytest.mark.parametrize("per", ["level", "unit"])
def test_the_likelihood_is_conditional_on_the_offsets(per):
    data, model = stepped(units=11), with_error(3, per)
    offsets = np.random.default_rng(0).normal(0, 3, (11 if per == "unit" else 1, 3))
    rows = data.to_frame(stress_rows=True)
    rows["temp_C"] += offsets[pd.factorize(rows["unit"])[0] % len(offsets), (rows["temp_C"].to_numpy(int) - 80) // 20]
    expected = reference.log_likelihood(SEAL, SEAL_PARAMS, rows)
    assert model.log_likelihood(data, SEAL_PARAMS | {"offset_temp_C": offsets}) == pytest.approx(expected)
    assert model.log_likelihood(data, SEAL_PARAMS) == pytest.approx(
        bd.from_spec(SEAL).log_likelihood(data, SEAL_PARAMS)
    )
    assert model.fit_mle(data).aic == pytest.approx(bd.from_spec(SEAL).fit_mle(data).aic, abs=1e-4)
    with pytest.raises(bd.InputError, match=f"needs {offsets.size} numbers"):
        model.log_likelihood(data, SEAL_PARAMS | {"offset_temp_C": [1]})


def test_the_posterior_finds_the_offsets(tmp_path):
    model, offsets = with_error(5, "unit"), np.random.default_rng(1).normal(0, 5, 27)
    data = stepped(model, sigma=0.01, sigma_a=0.001, offset_temp_C=offsets)
    fit = model.fit(data, **QUIET)
    assert fit.diagnose().ok
    found = fit.idata["posterior"]["offset_temp_C"]
    misses, sds = found.mean(["chain", "draw"]) - offsets, found.std(["chain", "draw"])
    assert 0.001 < stats.chi2(27).sf(np.sum((misses / sds) ** 2)) < 0.999
    assert (sds < 0.8 * 5).all()
    assert fit.summary().loc["offset_temp_C[U1 @ 100]", "mean"] == pytest.approx(found[..., 1].mean().item())
    params = fit.draws.iloc[5].to_dict() | {"offset_temp_C": found[0, 5]}
    assert fit.idata["log_likelihood"]["y"][0, 5].sum() == pytest.approx(model.log_likelihood(data, params))
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").summary().equals(fit.summary())


def test_the_bent_ridge_of_a_stress_effect_and_its_offsets_is_sampled_well():
    """Quiet paths fix each step's rate tightly. Unstraightened, this gives R-hat 1.06 and an ESS of 100."""
    data = stepped(with_error(6), sigma=0.003, sigma_a=0.001, sigma_eps=0.01)
    diagnosis = with_error(6).fit(data, retry=False, **QUIET).diagnose()
    assert diagnosis.ok
    assert diagnosis.figures["ess_bulk"] > 1000


def test_the_error_sd_can_be_learned():
    data = stepped(with_error(5, "unit"), units=12, sigma=0.01, sigma_a=0.001)
    fit = with_error(bd.Prior("HalfNormal", sigma=10), "unit").fit(data, **QUIET)
    assert fit.diagnose().ok
    row = fit.summary(level=0.98).loc["error_sd_temp_C"]
    assert 2.5 < row["lower"] < 5 < row["upper"] < 9


@pytest.mark.parametrize(
    ("extrapolant", "curve"),
    [("linear", lambda v: 2 - v), ("quadratic", lambda v: v * v - v), ("rational", lambda v: 1 + 3 / (4 + v))],
)
def test_each_extrapolant_is_exact_for_its_own_curve(extrapolant, curve):
    added = np.linspace(0, 2, 5)
    assert extrapolate(added, curve(added)[:, None], np.array([-1.0]), extrapolant).item() == pytest.approx(
        curve(-1), abs=1e-5
    )


VOLTS = bd.from_spec(LINE | {"stress": {"v": bd.ExponentialLaw(ref=(0, 2), error_sd=0.4, error_per="unit")}})


def misrecorded(units):
    plan = bd.Plan(units=units, interval=5, duration=15, stress={"v": [0, 1, 2]}, stress_error="classical")
    return VOLTS.simulate({"mu_a": 1, "sigma_a": 0.1, "alpha_v": 0.6, "sigma": 0.1}, plan, seed=1)


def test_simex_removes_classical_bias():
    data = misrecorded(150)
    naive, fit = VOLTS.fit_mle(data), VOLTS.fit_mle(data, "simex", seed=1, optimiser="gradient", extrapolant="rational")
    assert naive.params["alpha_v"] == pytest.approx(
        0.6 * (2 / 3) / (2 / 3 + 0.16), abs=0.03
    )  # the textbook attenuation
    assert fit.params["alpha_v"] == pytest.approx(0.6, abs=0.035)
    assert fit.summary().loc["alpha_v", "sd"] > naive.summary().loc["alpha_v", "sd"]
    ax = bd.plots.simex(fit, ax=Figure().subplots())
    assert ax.lines[0].get_xydata()[0].tolist() == [-1, fit.params["alpha_v"]]


def test_the_genetic_and_the_gradient_optimiser_agree():
    data, options = misrecorded(5), {"seed": 1, "replicates": 2, "added": [1, 2]}
    assert VOLTS.fit_mle(data, "ga", seed=1).log_likelihood == pytest.approx(
        VOLTS.fit_mle(data).log_likelihood, abs=0.01
    )
    quick = VOLTS.fit_mle(data, "simex", optimiser="gradient", **options)
    assert VOLTS.fit_mle(data, "simex", **options).params == pytest.approx(quick.params, rel=0.02)
    assert VOLTS.fit_mle(data, "simex", optimiser="gradient", cores=1, **options).params == quick.params
    with pytest.raises(bd.InputError, match="SIMEX needs a known error"):
        bd.from_spec(SEAL).fit_mle(seal_data(), "simex")


def test_density_and_hazard_equal_the_inverse_gaussian():
    result, life = (
        bd.from_spec(LINE | {"rate": "fixed"}).at({"mu_a": 0.5, "sigma": 0.8}),
        stats.invgauss(0.128, scale=156.25),
    )
    times = np.array([30, 0, 8, 20, 60])
    np.testing.assert_allclose(result.density(times, threshold=10)["estimate"], life.pdf(times), rtol=2e-3)
    np.testing.assert_allclose(
        result.hazard(times, threshold=10)["estimate"], life.pdf(times) / life.sf(times), rtol=2e-3
    )
    assert np.isnan(result.hazard(1e3, threshold=10)["estimate"]).all()


@pytest.mark.parametrize("noise", [{}, {"noise": "fractional", "step": 50}])
def test_a_density_adds_up_to_the_failures(noise):
    result, times = bd.from_spec(SEAL | noise).at(SEAL_PARAMS | ({"H": 0.4} if noise else {})), np.arange(0, 20_001, 50)
    failed = 1 - result.reliability(times, **SEAL_QUESTION)["estimate"]
    added = integrate.cumulative_trapezoid(result.density(times, **SEAL_QUESTION)["estimate"], times, initial=0)
    np.testing.assert_allclose(added, failed, atol=0.005)


def test_the_papers_density_is_exact_on_a_line_and_near_for_its_cracks():
    line, times = bd.from_spec(LINE).at(LINE_PARAMS), [10, 20, 40]
    closed = bd.papers.step_stress_density(line, times, threshold=10)
    np.testing.assert_allclose(closed["reliability"], line.reliability(times, threshold=10)["estimate"], atol=1e-6)
    params = {"mu_y0": 0.27, "sigma_y0": 0.1553, "mu_a": 1.45e-4, "sigma_a": 3.4e-5, "beta": 4.44, "sigma": 7.79e-3}
    cracks, times = bd.PathModel(time_scale="exponential").at(params), [2.3, 2.375, 2.45]
    closed = bd.papers.step_stress_density(cracks, times, threshold=6)
    np.testing.assert_allclose(closed["density"], cracks.density(times, threshold=6)["estimate"], rtol=0.01)


def test_plans_are_ranked_by_their_precision():
    truth = bd.from_spec(LINE | {"rate": "fixed", "fixed": {"sigma": 0.05}}).at({"mu_a": 0.5})
    plans = {units: bd.Plan(units=units, interval=2, duration=4) for units in (2, 32)}
    table = bd.compare_plans(truth, plans, threshold=10, repetitions=60, seed=1, cores=1)
    errors = 0.6745 * 0.05 / np.sqrt(4 * np.array([2, 32])) / 0.5  # the median error of the mean slope
    np.testing.assert_allclose(table["B10_error"], errors, rtol=0.35)
    assert table["MRD"][2] > 2 * table["MRD"][32]
    assert table[["failed", "readings"]].to_numpy().tolist() == [[0, 6], [0, 96]]


def test_a_plan_that_cannot_be_fitted_is_counted():
    plans = {"one oven": bd.Plan(units=3, interval=500, duration=2000, stress={"temp_C": 100})}
    with pytest.warns(bd.ConvergenceWarning, match="3 of 3 repetitions failed"):
        table = bd.compare_plans(bd.from_spec(SEAL).fit_mle(seal_data()), plans, repetitions=3, seed=1, **SEAL_QUESTION)
    assert "one stress level" in table["note"].item()


def test_the_mrd_is_finite_where_nothing_survives():
    assert mean_relative_deviation([0.55, 0.001], [0.5, 0]) == pytest.approx((0.1 + 0.1) / 2)


def test_the_starts_of_table_iii():
    starts = [0.2245, 0.3800, 0.2311, 0.3130, 0.1697, 0.4349, 0.3381, 0.3684, 0.3025, 0.2080]
    check = bd.check_starts(design(10, [0]).assign(value=starts))
    assert (check.statistic, check.p_value) == pytest.approx((0.96054, 0.79197), abs=2e-3)
    assert check.ok
    assert "do not look normal" in str(bd.check_starts(design(10, [0]).assign(value=[*starts[:9], 0.9])))


def test_table_i_converges_and_detects_no_acceleration():
    fit = bd.papers.step_stress().fit(bd.example_data("cracks_simulated"), **QUIET)
    assert fit.diagnose().ok
    assert "No acceleration was detected in load_MPa" in str(fit.diagnose())
    assert "say little" not in str(fit.diagnose())
    ax = bd.plots.paths(fit, units=["U01"], ax=Figure().subplots())
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    rows = fit.data.to_frame().query("unit == 'U01'")
    assert lines["step of stress"][:, 0] == pytest.approx(rows.groupby("load_MPa")["time"].max()[:2].to_numpy())
    assert np.std(lines["its own fitted path"][:, 1] - rows["value"]) == pytest.approx(0.1, rel=0.3)


def test_an_effect_that_the_data_cannot_see_is_warned_of():
    plan = bd.Plan(units=3, interval=200, duration=2000, stress={"temp_C": [100, 101]})
    data = bd.from_spec(SEAL).simulate(SEAL_PARAMS | {"sigma": 0.5}, plan, seed=1)
    with pytest.warns(bd.ModelWarning, match="The data say little about the stress effect alpha_temp_C"):
        bd.from_spec(SEAL).fit_mle(data.to_frame().query("time <= 600"))


@pytest.mark.parametrize("name", ["step_age", "step_power", "step_exponential"])
@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_defaults_converge_on_the_reference_steps(name, cases, shared):
    fit = bd.from_spec(cases[name]["model"]).fit(bd.read(shared / "reference" / cases[name]["data"]), **QUIET)
    assert fit.diagnose().ok
    assert ("say little about the stress effect" in str(fit.diagnose())) == (name == "step_exponential")
