import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.families.phases.findings import phase_residuals
from tests.families.phases import brute_force
from tests.families.phases.examples import (
    SETTLING,
    SETTLING_PARAMS,
    THREE,
    THREE_PARAMS,
    converted,
    only,
    plan,
    settling_data,
)


@pytest.fixture(scope="module")
def fleet_fit():
    return SETTLING.fit_mle(settling_data(150))


def test_two_phases_are_recovered(fleet_fit):
    table = fleet_fit.summary(level=0.999)
    truth = pd.Series(SETTLING_PARAMS | {"tau_mean_1": 75.0, "tau_sd_1": 2.5 * 30**0.5})
    assert fleet_fit.diagnose().ok
    assert truth[table.index].between(table["lower"], table["upper"]).all()
    assert table.loc["tau_mean_1", "upper"] < 1.15 * table.loc["tau_mean_1", "lower"]
    assert fleet_fit.log_likelihood > SETTLING.log_likelihood(fleet_fit.data, SETTLING_PARAMS)
    assert not fleet_fit.notes


def test_residuals_are_standard_normal_only_under_the_right_model(fleet_fit):
    right = phase_residuals(fleet_fit)
    bent = SETTLING.replace(time_scales=["power", "power"])
    data = bent.simulate(
        SETTLING_PARAMS | {"beta_2": 2.5, "mu_a_2": 1e-3, "sigma_a_2": 1e-4}, plan(30, np.arange(1, 13) * 16.0), seed=1
    )
    misfit = SETTLING.fit_mle(data)
    wrong = phase_residuals(misfit)
    assert "does not follow its time scale" in " ".join(misfit.notes)
    assert stats.kstest(right["residual"], "norm").pvalue > 0.01
    assert right.groupby("time")["residual"].mean().abs().max() < 0.3
    assert wrong.groupby("time")["residual"].mean().abs().max() > 0.6


def test_three_phases_are_recovered():
    model = bd.MultiPhaseModel(time_scales=["linear"] * 3, initial=0)
    params = only(model, THREE_PARAMS | {"mu_a_3": 3.0, "sigma_1": 0.4, "sigma_2": 0.2, "sigma_3": 0.4})
    fit = model.fit_mle(model.simulate(params, plan(16, np.arange(1, 10) * 1.4), seed=1))
    table = fit.summary(level=0.99)
    assert fit.log_likelihood > model.log_likelihood(fit.data, params)
    for name, truth in {"tau_mean_1": 3.15, "tau_sd_1": 1.05, "tau_mean_2": 4.2, "tau_sd_2": 1.715}.items():
        assert table.loc[name, "lower"] < truth < table.loc[name, "upper"] < 2.5 * truth


@pytest.mark.parametrize("seed", [2, 3])
def test_one_phase_data_do_not_yield_a_confident_second(seed):
    single = SETTLING.replace(time_scales=["power"])
    data = single.simulate(only(single, SETTLING_PARAMS), plan(10, np.arange(1, 13) * 16.0), seed=seed)
    fit = SETTLING.fit_mle(data)
    assert any("do not clearly show 2 phases" in note for note in fit.notes)


def test_the_estimate_is_the_same_in_other_units_and_mirrored():
    model = SETTLING.replace(initial="random", measurement_error=True)
    params = SETTLING_PARAMS | {"mu_y0": 20, "sigma_y0": 8, "sigma_eps": 2.0}
    frame = (
        model.simulate(params, plan(12, np.geomspace(2, 200, 12)), seed=1).to_frame().sample(frac=0.85, random_state=1)
    )
    other = frame.assign(time=frame["time"] * 3600, value=frame["value"] * -1e-6)
    assert model.fit_mle(other).params == pytest.approx(
        converted(model.fit_mle(frame).params, 3600, -1e-6), rel=0.01, abs=0
    )


def test_a_planned_change_with_a_fixed_shape_and_resampling():
    model = SETTLING.replace(change_times=[70], fixed={"beta_1": 0.7})
    fit = model.fit_mle(model.simulate(only(model, SETTLING_PARAMS), plan(30, np.arange(1, 13) * 16.0), seed=1))
    table = fit.summary(level=0.999)
    assert pd.Series(only(model, SETTLING_PARAMS)).between(table["lower"], table["upper"]).all()
    assert (bd.change_points(fit)[["estimate", "changed"]] == [70, 1]).all(axis=None)
    for kind in ("bootstrap", "parametric"):
        sds = [each.summary().loc["mu_a_1", "sd"] for each in (fit, fit.resample(kind, n=100, seed=1, cores=1))]
        assert sds[1] == pytest.approx(sds[0], rel=0.25)


def test_the_papers_estimator():
    data = settling_data(8)
    fit, best = SETTLING.fit_mle(data, method="ga", seed=1), SETTLING.fit_mle(data)
    changes, units = fit.details["change_points"], data.to_frame().groupby("unit")

    def profile(params, shift=0.0):
        return sum(
            brute_force.log_density(
                SETTLING.time_scales,
                params,
                rows["time"].to_numpy(),
                rows["value"].to_numpy(),
                np.array([changes[unit]]) + shift,
            )
            for unit, rows in units
        )[0]

    assert fit.converged
    assert fit.details["profile_log_likelihood"] == pytest.approx(profile(fit.params), abs=1e-6)
    assert profile(fit.params) > max(profile(best.params), profile(fit.params, 0.5), profile(fit.params, -0.5))
    shape, _, scale = stats.gamma.fit(np.ravel(list(changes.values())), floc=0)
    assert (fit.params["tau_shape_1"], fit.params["tau_scale_1"]) == pytest.approx((shape, scale), rel=1e-4)
    assert shape * scale == pytest.approx(best.summary().loc["tau_mean_1", "estimate"], rel=0.05)
    # What is ranked is always the marginal likelihood.
    assert fit.log_likelihood == pytest.approx(SETTLING.log_likelihood(data, fit.params))
    assert fit.log_likelihood < best.log_likelihood < fit.details["profile_log_likelihood"]
    assert any("must not be ranked" in note for note in fit.notes)


def test_the_papers_estimator_is_seeded_and_is_repeated_by_resampling():
    fit, again = (SETTLING.fit_mle(settling_data(8), method="ga", seed=1, generations=10) for _ in range(2))
    assert (fit.params, fit.interval) == (again.params, "none")
    row = fit.resample("bootstrap", n=8, seed=1, cores=1).summary().loc["tau_mean_1"]
    assert row["sd"] == pytest.approx(fit.summary().loc["tau_sd_1", "estimate"] / 8**0.5, rel=0.6)


def test_the_gyros_have_several_maxima_and_a_spike_that_is_set_aside(shared):
    fit = SETTLING.replace(time_scales=["linear", "power"]).fit_mle(shared / "data/gyro_drift.csv")
    assert [found["log_likelihood"] for found in fit.details["maxima"][:3]] == pytest.approx(
        [40.744, 39.559, 39.487], abs=0.01
    )
    assert "separate maxima" in " ".join(fit.notes)
    assert "without limit" in " ".join(fit.notes)
    assert fit.details["quadrature_error"] < 0.01


@pytest.mark.parametrize("name", ["oled_luminosity", "battery_baumhofer"])
def test_real_fits_need_no_finer_quadrature(name, shared):
    fit = bd.MultiPhaseModel(time_scales=["power", "power"], measurement_error=True).fit_mle(
        shared / f"data/{name}.csv"
    )
    assert fit.converged
    assert fit.details["quadrature_error"] < 0.01


def test_a_model_is_a_value():
    model = THREE.replace(change_times=[2], first_passage="closed_form", fixed={"beta_1": 0.5})
    assert bd.from_spec(model.to_spec()) == model != THREE
    assert "tau_shape_1" not in model.parameter_names
    assert "until t = 2, then as t for a gamma-distributed time, then as t^beta." in model.describe()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bd.MultiPhaseModel(time_scales="power"), "must be a list"),
        (lambda: bd.MultiPhaseModel(time_scales=[]), "at least 1"),
        (lambda: bd.MultiPhaseModel(time_scales=["power", "linaer"]), "Did you mean 'linear'"),
        (lambda: bd.MultiPhaseModel(change_times=[1, 2]), "at least 3, not 2"),
        (lambda: bd.MultiPhaseModel(change_times=[0]), "positive and increasing"),
        (lambda: THREE.replace(change_times=[5, 4]), "positive and increasing"),
        (lambda: bd.MultiPhaseModel(fixed={"beta_2": 1}), "Unknown parameter"),
        (lambda: bd.from_spec({"kind": "multi_phase", "strss": {}}), "Unknown model key"),
        (lambda: SETTLING.at(SETTLING_PARAMS | {"tau_shape_1": 0}), "must be positive"),
        (lambda: SETTLING.at(SETTLING_PARAMS).life(0.1, threshold=-1), "wrong side"),
        (lambda: SETTLING.at(SETTLING_PARAMS).life(0.1, threshold=9, stress={"temp_C": 40}), "no stress law"),
        (
            lambda: SETTLING.log_likelihood(settling_data(), SETTLING_PARAMS | {"sigma_1": 0, "sigma_2": 0}),
            "exactly on a curve",
        ),
        (lambda: SETTLING.replace(change_times=[500]).fit_mle(settling_data()), "planned to start at 500"),
        (lambda: SETTLING.fit_mle(settling_data().to_frame().query("time < 50")), "3 distinct times"),
        (lambda: SETTLING.fit_mle(settling_data().to_frame().iloc[:-10], method="ga"), "unit 'U0009' has 2"),
        (lambda: SETTLING.fit_mle(settling_data().to_frame().assign(value=lambda f: f["time"])), "no scatter"),
        (lambda: bd.change_points(SETTLING.at(SETTLING_PARAMS)), "fitted to readings"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(bd.InputError, match=message):
        call()
