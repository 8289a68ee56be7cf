import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import lambertw

import bayesdeg as bd
from tests import reference
from tests.examples import design, three

LAWS = {"temp_C": {"law": "arrhenius_transition", "ref": [40, 90]}, "rh_pct": {"law": "power", "ref": [50, 90]}}
KNEE = {
    **{"mu_y0": 9, "sigma_y0": 0.2, "mu_a": 0.02, "sigma_a": 0.002, "beta": 0.55, "sigma": 0.01, "sigma_eps": 0.1},
    **{"alpha_temp_C": 1.8, "alpha_high_temp_C": -0.6, "T_threshold": 66, "alpha_rh_pct": 0.9},
}
USE = {"threshold": 11, "stress": {"temp_C": 30, "rh_pct": 50}}


def films(seed=1, **changes):
    levels = {"temp_C": [40, 40, 50, 60, 60, 70, 80, 90, 90], "rh_pct": [50, 90, 70, 50, 90, 70, 60, 50, 90]}
    extra = {"interactions": [["temp_C", "rh_pct"]]} if "alpha_temp_C_x_rh_pct" in changes else {}
    return bd.papers.transition(stress=LAWS, **extra).simulate(
        KNEE | changes, design(4, range(0, 121, 20), **levels), seed=seed
    )


@pytest.fixture(scope="module")
def posterior():
    return bd.papers.transition().fit(films(), seed=1, progress=False)


def test_a_clear_knee_is_found(posterior):
    evidence = bd.knee_evidence(posterior)
    assert posterior.diagnose().ok
    assert evidence.lower < 66 < evidence.upper < evidence.lower + 10
    assert evidence.has_knee
    assert evidence.p_signs_differ > 0.99
    assert "show a change of mechanism" in str(evidence)


def test_no_knee_is_claimed_on_a_straight_line():
    x = -1 / (np.array([40, 66, 90]) + 273.15)
    straight = films(alpha_high_temp_C=1.8 * (x[2] - x[1]) / (x[1] - x[0]))
    fit = bd.papers.transition().fit(straight, seed=1, progress=False)
    evidence = bd.knee_evidence(fit)
    assert fit.diagnose().ok
    assert not evidence.has_knee
    assert evidence.upper - evidence.lower > 20


def test_the_reference_posterior_visits_both_modes(cases, shared):
    fit = bd.from_spec(cases["transition"]["model"]).fit(
        bd.read(shared / "reference/transition.csv"), seed=1, progress=False
    )
    assert fit.diagnose().ok
    below = (fit.idata["posterior"]["T_threshold"] < 65).mean("draw")
    assert ((below > 0.2) & (below < 0.8)).all()


def test_too_few_temperatures_are_refused():
    frame = films().to_frame().query("temp_C in (40, 60, 90)")
    with pytest.raises(bd.InputError, match="at least four distinct temperatures.*40, 60, 90"):
        bd.papers.transition().fit(frame)
    assert bd.papers.transition(fixed={"T_threshold": 66}).fit_mle(frame).params["alpha_temp_C"] == pytest.approx(
        1.8, abs=0.3
    )


def test_the_ablations_have_the_papers_parameter_counts():
    assert [len(bd.papers.transition(name).parameter_names) for name in ("M0", "M1", "M2", "M3")] == [11, 9, 9, 10]


def test_an_interaction_is_recovered_whatever_the_ref():
    data, pair = films(alpha_temp_C_x_rh_pct=0.8), [("temp_C", "rh_pct")]
    fit = bd.papers.transition(interactions=pair).fit_mle(data)
    row = fit.summary(level=0.99).loc["alpha_temp_C_x_rh_pct"]
    assert 0.4 < row["lower"] < 0.8 < row["upper"]
    laws = {"temp_C": bd.ArrheniusTransition(ref=(0, 150)), "rh_pct": bd.PowerLaw(ref=(10, 60))}
    other = bd.papers.transition(interactions=pair, stress=laws).fit_mle(data)
    assert other.model.problem(data).space.coordinates(other.params) == pytest.approx(
        fit.model.problem(data).space.coordinates(fit.params), abs=2e-3
    )
    np.testing.assert_allclose(three(other.life(0.1, **USE))[0], three(fit.life(0.1, **USE))[0], rtol=5e-3)
    with pytest.raises(bd.InputError, match="cannot separate an interaction"):
        bd.papers.transition("M1", interactions=pair).fit_mle(
            data.to_frame().query("temp_C == 40 or temp_C == 90 and rh_pct == 50")
        )


def test_terime_reaches_the_solar_cell_optimum(shared):
    volts, amps = pd.read_csv(shared / "data/rtc_france_iv.csv").to_numpy().T

    def rmse(agents):
        light, dark, series, shunt, ideality = agents.T[:, :, None]
        total, thermal = series + shunt, ideality * 1.3806503e-23 * 306.15 / 1.60217646e-19
        argument = (
            series
            * shunt
            * dark
            / (thermal * total)
            * np.exp(shunt * (series * (light + dark) + volts) / (thermal * total))
        )
        current = (shunt * (light + dark) - volts) / total - thermal / series * lambertw(argument).real
        return np.sqrt(np.mean((current - amps) ** 2, axis=1))

    found = bd.terime(rmse, [(0, 1), (0, 1e-6), (0, 0.5), (0, 100), (1, 2)], seed=1)
    assert found.loss == pytest.approx(7.730063e-4, abs=1e-10)


@pytest.mark.parametrize("shift", [0, -1000])
def test_terime_finds_rastrigins_minimum_whatever_the_sign(shift):
    def rastrigin(agents):
        assert ((agents >= -5) & (agents <= 5)).all()
        x = agents - 1.5
        return np.where(x[:, 0] > 3, np.nan, shift + np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x), axis=1))

    found = bd.terime(rastrigin, [(-5, 5)] * 3, iterations=20_000, patience=3000, tolerance=1e-9, seed=1)
    np.testing.assert_allclose(found.x, 1.5, atol=1e-4)
    assert found.stopped_early
    assert (np.diff(found.trace) <= 0).all()


def test_terime_finds_the_better_reference_mode(cases, shared):
    model, data = bd.from_spec(cases["transition"]["model"]), bd.read(shared / "reference/transition.csv")
    for method in ("auto", "terime"):
        assert model.fit_mle(data, method, seed=5).log_likelihood == pytest.approx(-478.82, abs=0.01)


def test_searches_respect_bounds_and_admit_to_stopping_short():
    model, data = bd.papers.transition("M2"), films()
    best = model.fit_mle(data).log_likelihood
    assert model.fit_mle(data, "terime", seed=1).log_likelihood == pytest.approx(best, abs=0.01)
    held = model.fit_mle(data, "terime", seed=1, bounds={"beta": (0.7, 2), "T_threshold": (40, 58)})
    assert (held.params["beta"], held.params["T_threshold"]) == pytest.approx((0.7, 58), abs=1e-3)
    assert set(held.on_bound) == {"beta", "T_threshold"}
    with pytest.warns(bd.ConvergenceWarning):
        short = model.fit_mle(data, "nelder_mead", seed=1, iterations=30)
    assert short.log_likelihood < best - 1
    assert "below a maximum" in str(short.diagnose())
    with pytest.raises(bd.InputError, match="Did you mean 'population'"):
        model.fit_mle(data, "terime", populaton=5)


def test_nuts_can_start_from_terime(posterior):
    started = bd.papers.transition().fit(films(), init="terime", seed=2, progress=False)
    assert started.params["T_threshold"] == pytest.approx(posterior.params["T_threshold"], abs=0.3)


def test_mechanism_determination(posterior):
    found = bd.determine_mechanism(posterior, split=65, n=60, seed=1)
    assert found.table["sign"].tolist() == ["+", "−"]
    assert found.table["temperatures"].tolist() == ["40, 50, 60", "70, 80, 90"]
    assert (found.table["confidence"] > 0.9).all()
    assert (found.table["paper_confidence"] >= found.table["confidence"]).all()
    energy = 1.8 * 8.617333e-5 / (1 / 313.15 - 1 / 339.15)
    assert found.table.loc["low", "Ea_eV"] == pytest.approx(energy, rel=0.15)
    assert found.bayesian == bd.knee_evidence(posterior)
    with pytest.raises(bd.InputError, match="there is one below 45"):
        bd.determine_mechanism(posterior, split=45)


def test_fits_are_compared_by_the_papers_indices():
    data = films()
    models = {name: bd.papers.transition(name) for name in ("M0", "M1")} | {
        "broken": bd.PathModel(stress={"volts": "power"})
    }
    with pytest.warns(bd.ModelWarning, match="1 of 3 fits failed"):
        table = bd.compare_fits(models, data)
    assert table.loc["M0", "delta_AIC"] == 0 < table.loc["M1", "delta_AIC"]
    assert "volts" in table.loc["broken", "note"]
    fit, misses = models["M0"].fit_mle(data), []
    for _, rows in data.to_frame().groupby(["temp_C", "rh_pct"]):
        seen = rows.groupby("time")["value"].agg(["mean", "max"])
        mean, covariance, _ = reference.moments(fit.model.to_spec(), fit.params, rows[:7])
        misses.append(
            [
                seen["mean"] - mean,
                mean / seen["mean"] - 1,
                (mean + 1.644854 * np.diag(covariance) ** 0.5) / seen["max"] - 1,
            ]
        )
    errors, ratios, upper = np.moveaxis(misses, 1, 0)
    expected = [np.sqrt(np.mean(errors**2)), np.abs(ratios).mean(), np.abs(upper).mean()]
    assert table.loc["M0", ["RMSE", "ER", "ER_upper"]].tolist() == pytest.approx(expected, rel=1e-5)


def test_models_that_score_other_readings_are_not_ranked():
    frame = films().to_frame()
    frame.loc[0, "value"] = 9.0
    with pytest.raises(bd.InputError, match="do not score the same readings"):
        bd.compare_fits({"a": bd.papers.transition("M1"), "b": bd.papers.transition("M1", initial=9)}, frame)


def test_leaving_a_level_out():
    data, models = films(), {name: bd.papers.transition(name, rate="fixed") for name in ("M0", "M1")}
    table = bd.leave_level_out(models, data, levels="ends", **USE)
    assert table.loc["M0"].index.tolist() == ["temp_C = 40, rh_pct = 50", "temp_C = 90, rh_pct = 90"]
    frame = data.to_frame()
    held = (frame["temp_C"] == 90) & (frame["rh_pct"] == 90)
    fit = models["M1"].fit_mle(frame[~held])
    expected = reference.log_likelihood(fit.model.to_spec(), fit.params, frame[held])
    assert table.loc["M1", "log_likelihood"].iloc[1] == pytest.approx(expected, rel=1e-3)
    assert (table.loc["M0", ["RMSE", "KLD", "CMD"]].sum() < table.loc["M1", ["RMSE", "KLD", "CMD"]].sum()).all()


def test_kld_equals_that_of_two_normals():
    model = bd.PathModel(time_scale="linear", initial="random", rate="fixed", noise="none")
    first, second = (model.at({"mu_y0": start, "sigma_y0": 1, "mu_a": 1}) for start in (0, 0.5))
    distance = bd.prediction_distance(first, second, np.linspace(14, 26, 500), threshold=20)
    assert distance["KLD"] == pytest.approx(0.5**2 / 2, rel=2e-3)
    assert bd.prediction_distance(first, first, threshold=20) == {"KLD": 0, "CMD": 0}


def test_plots_show_the_knee_and_the_surfaces(posterior):
    ax = bd.plots.rate(posterior, stress={"rh_pct": 50}, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    line, knee, points = ax.get_legend_handles_labels()[0]
    peak = line.get_xdata()[np.argmax(line.get_ydata())]
    assert 1000 / peak - 273.15 == pytest.approx(66, abs=3)
    assert knee.get_xdata()[0] == pytest.approx(peak, abs=0.02)
    assert points[0].get_ydata()[:2] == pytest.approx([posterior.params["mu_a"]] * 2, rel=0.3)
    point = posterior.model.at(posterior.params)
    for quantity in ("path", "margin", "reliability"):
        ax = bd.plots.surface(
            point, [0, 500, 1000], quantity=quantity, bound="lower", threshold=11, ax=Figure().subplots()
        )
        ax.figure.draw_without_rendering()
    assert (ax.collections[0].zmin, ax.collections[0].zmax) == pytest.approx((0, 1), abs=0.01)
