"""Late entry, the further distributions, limited populations, locations, spreads, modes and step stress."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.results.empirical import plotting_positions

NAMES = ["weibull", "lognormal", "exponential", "loglogistic", "gamma", "normal"]
ROWS = pd.DataFrame(
    {
        "lower": [30, 80, 0, 20, 150, 60, 15, 200, 41, 25, 70],
        "upper": [30, np.inf, 25, 45, 400, 60, 29, np.inf, 41, 90, 70],
        "count": [1, 3, 2, 1, 4, 2, 1, 1, 1, 2, 1],
        "entry": [0, 20, 0, 5, 100, 59, 0, 0, 10, 25, 0],
        "mode": ["a", "", "b", "a", "b", "b", "", "", "", "a", "a"],
        "load": [1, 1, 1, 2, 2, 2, 3, 3, 3, 1, 2],
        "oven": ["x", "y", "x", "y", "x", "y", "x", "y", "x", "y", "x"],
    }
)
LOAD = {"load": bd.ExponentialLaw(ref=(1, 3))}
STEPS = {"x": bd.Profile(duration=[8, 20, 22, 400], load=[1, 2, 3, 1.5]), "y": bd.Profile(duration=[500], load=[2])}


def reference(name, location, sigma):
    scale = np.exp(min(location, 100))
    return {
        "weibull": lambda: stats.weibull_min(1 / sigma, scale=scale),
        "exponential": lambda: stats.expon(scale=scale),
        "lognormal": lambda: stats.lognorm(sigma, scale=scale),
        "loglogistic": lambda: stats.fisk(1 / sigma, scale=scale),
        "gamma": lambda: stats.gamma(sigma**-2, scale=scale * sigma**2),
        "normal": lambda: stats.norm(location, sigma),
    }[name]()


def case(name, **options):
    """A model under a load, and parameters for it."""
    params = {"mu": 90, "alpha_load": 30, "sigma": 50} if name == "normal" else {"mu": 5, "alpha_load": 1, "sigma": 0.7}
    params |= {"fraction": 0.8, "t0": 12, "spread_load": -0.3}
    model = bd.LifeModel(distribution=name, stress=LOAD, **options)
    return model, {key: params[key] for key in model.parameter_names}


def everything(name):
    return {"limited": True, "location": name != "normal", "spread": ["load"] * (name != "exponential")}


def curves(name, params, load):
    """The survival and the density, from SciPy."""
    x, t0, fraction = (load - 1) / 2, params.get("t0", 0), params.get("fraction", 1)
    sigma = params.get("sigma", 1) * np.exp(params.get("spread_load", 0) * x)
    life = reference(name, params["mu"] - params["alpha_load"] * x, sigma)
    return lambda t: 1 - fraction * life.cdf(t - t0) * (t > 0), lambda t: fraction * life.pdf(t - t0)


def by_hand(curves_of):
    total = 0
    for row in ROWS.itertuples():
        survival, density = curves_of(row)
        left = survival(row.upper) if np.isfinite(row.upper) else 0
        chance = density(row.lower) if row.lower == row.upper else survival(row.lower) - left
        total += row.count * np.log(chance / survival(row.entry))
    return total


def check_gradient(model, lives):
    problem = model.problem(lives)
    loss = Likelihood(problem.resampled(weights=1.0 + np.arange(len(problem.y)) % 3))
    for seed in range(3):
        z = loss.space.search_point({}) + np.random.default_rng(seed).uniform(-0.25, 0, len(loss.space.free))
        numeric = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(z))]
        assert np.isfinite(numeric).all()
        np.testing.assert_allclose(loss(z)[1], numeric, rtol=2e-5, atol=2e-6)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("full", [False, True])
def test_likelihood_gradient_and_predictions_match_scipy(name, full):
    model, params = case(name, **(everything(name) if full else {}))
    expected = by_hand(lambda row: curves(name, params, row.load))
    assert model.log_likelihood(bd.Lives(ROWS), params) == pytest.approx(expected, rel=1e-9)
    check_gradient(model, bd.Lives(ROWS))
    times, result = np.array([15.0, 60, 200]), model.at(params)
    surviving = curves(name, params, 2.5)[0](times)
    np.testing.assert_allclose(result.reliability(times, stress={"load": 2.5})["estimate"], surviving, rtol=1e-9)
    np.testing.assert_allclose(result.life(1 - surviving, stress={"load": 2.5})["estimate"], times, rtol=1e-6)


@pytest.mark.parametrize("name", ["weibull", "lognormal"])
def test_the_short_way_for_common_rows_takes_a_location_and_a_spread(name):
    model, params = case(name, location=True, spread=["load"])
    expected = by_hand(lambda row: curves(name, params, row.load))
    assert model.log_likelihood(bd.Lives(ROWS), params) == pytest.approx(expected, rel=1e-9)
    check_gradient(model, bd.Lives(ROWS))


@pytest.mark.parametrize(("name", "end"), [("gamma", 1e-80), ("gamma", 1e-3), ("loglogistic", 1e-200)])
def test_a_far_lower_tail_keeps_its_accuracy(name, end):
    lives = bd.Lives(pd.DataFrame({"lower": [0], "upper": [end], "count": [1]}))
    found = bd.LifeModel(distribution=name).log_likelihood(lives, {"mu": 0, "sigma": 0.5})
    expected = 2 * np.log(end) if name == "loglogistic" else 4 * np.log(4 * end) - np.log(24) - 3.2 * end
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("sigma", [0.02, 0.4, 3.0])
@pytest.mark.parametrize("name", ["weibull", "lognormal", "loglogistic", "gamma", "normal"])
def test_the_quick_path_of_failures_and_survivors_holds_in_both_tails(name, sigma, limited):
    life = reference(name, 100.0 if name == "normal" else 5.0, sigma)
    ages, fraction = np.r_[life.ppf([1e-6, 0.02, 0.5]), life.isf([0.1, 1e-6])], 0.8 if limited else 1.0
    lives = bd.Lives(pd.DataFrame({"lower": np.tile(ages, 2), "upper": np.r_[ages, np.full(5, np.inf)], "count": 1}))
    model = bd.LifeModel(distribution=name, limited=limited)
    params = {"mu": 100.0 if name == "normal" else 5.0, "sigma": sigma} | ({"fraction": fraction} if limited else {})
    expected = np.log(fraction * life.pdf(ages) * (1 - fraction + fraction * life.sf(ages))).sum()
    assert model.log_likelihood(lives, params) == pytest.approx(expected, rel=1e-9)

    problem = model.problem(lives)
    theta = problem.theta(params)
    found = problem.evaluate(theta, problem.y, problem.weights)[1]
    for place in range(2 - limited, 4):  # the fraction, sigma and the location
        step = 1e-5 * min(sigma, 1) * (np.arange(4) == place)
        high, low = problem.evaluate_many(np.array([theta + step, theta - step]), problem.y, problem.weights).sum(1)
        assert found[place] == pytest.approx((high - low) / (2 * step[place]), rel=1e-5, abs=1e-4)


def test_modes_match_the_integral_of_each_hazard():
    model = bd.LifeModel(
        stress=LOAD, modes={"a": {"location": True}, "b": {"distribution": "lognormal", "limited": True}}
    )
    own = {
        "a": {"mu": 5.5, "alpha_load": 1, "sigma": 0.5, "t0": 9},
        "b": {"mu": 5, "alpha_load": 0.3, "sigma": 1.2, "fraction": 0.7},
    }
    params, expected = {f"{mode}: {key}": value for mode in own for key, value in own[mode].items()}, 0
    for row in ROWS.itertuples():
        (sa, fa), (sb, fb) = curves("weibull", own["a"], row.load), curves("lognormal", own["b"], row.load)

        def density(t, row=row, sa=sa, fa=fa, sb=sb, fb=fb):
            return fa(t) * sb(t) * (row.mode != "b") + fb(t) * sa(t) * (row.mode != "a")

        chance = density(row.lower) if row.lower == row.upper else sa(row.lower) * sb(row.lower)
        if row.lower < row.upper < np.inf:
            chance = integrate.fixed_quad(density, row.lower, row.upper, n=200)[0]
        expected += row.count * np.log(chance / sa(row.entry) / sb(row.entry))
    assert model.log_likelihood(bd.Lives(ROWS), params) == pytest.approx(expected, abs=5e-3)
    check_gradient(model, bd.Lives(ROWS))
    assert bd.from_spec(model.to_spec()) == model


@pytest.mark.parametrize("name", ["weibull", "gamma"])
def test_step_stress_follows_cumulative_exposure(name):
    lives = bd.join_stress(bd.Lives(ROWS.drop(columns="load")), STEPS, by="oven")
    model, params = case(name, location=True, limited=True)
    standard = reference(name, 0, params["sigma"])

    def of_row(row):
        steps = STEPS[row.oven].to_frame()
        ends, rates = steps["duration"].cumsum().to_numpy(), np.exp(-5 + (steps["load"].to_numpy() - 1) / 2)

        def used(t):
            return np.diff(np.clip(np.r_[0, ends], 12, max(t, 12))) @ rates

        return (
            lambda t: 1 - 0.8 * standard.cdf(used(t)),
            lambda t: 0.8 * standard.pdf(used(t)) * rates[np.searchsorted(ends, t)],
        )

    assert model.log_likelihood(lives, params) == pytest.approx(by_hand(of_row), rel=1e-9)
    check_gradient(model, lives)
    check_gradient(model.replace(modes=True), lives)
    predicted = model.at(params).reliability([40, 300], stress=STEPS["x"])["estimate"]
    np.testing.assert_allclose(predicted, [of_row(ROWS.iloc[0])[0](t) for t in (40, 300)])


def within_errors(fit, params):
    table = fit.summary().loc[list(params)]
    return ((table["estimate"] - pd.Series(params)).abs() < 3.5 * table["sd"]).all() and fit.converged


@pytest.mark.parametrize("name", NAMES)
def test_simulated_late_entrants_give_the_parameters_back(name):
    model, params = case(name, **everything(name) | {"location": name == "weibull"})
    params |= {"sigma": 20} if name == "normal" else {"sigma": 0.4} if name == "weibull" else {}
    design = pd.DataFrame({"load": [1, 1, 3, 3], "entry": [0, 60, 0, 40], "time": [900, 700, 500, 400], "count": 300})
    lives = model.simulate(params, design, seed=3)
    assert (lives.to_frame()["lower"] > lives.entry).all()
    assert within_errors(model.fit_mle(lives), params)
    scores = model.residual_check(lives, params).residuals["residual"]
    assert stats.kstest(scores, "norm").pvalue > 0.01


def test_a_step_stress_test_is_simulated_fitted_saved_and_plotted(tmp_path):
    model, params = case("weibull")
    log = pd.DataFrame({"oven": [1, 1, 1, 2, 2], "time": [40, 70, 100, 80, 100], "load": [1, 2, 3, 1, 3]})
    plan = bd.Lives(pd.DataFrame({"lower": 100, "upper": np.inf, "count": 400, "oven": [1, 2]}))
    fit = model.fit_mle(model.simulate(params, bd.join_stress(plan, log, by="oven"), seed=1))
    assert within_errors(fit, params)
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert model.log_likelihood(loaded.data, fit.params) == pytest.approx(fit.log_likelihood)
    times, heights = bd.plots.probability(loaded, use={"load": 1}).lines[1].get_data()
    np.testing.assert_allclose(np.polyfit(heights, np.log(times), 1), [0.7, 5], atol=0.2)
    for refused in (model.replace(distribution="normal"), model.replace(spread=["load"])):
        with pytest.raises(bd.InputError, match="changes during a life"):
            refused.fit_mle(fit.data)
    with pytest.raises(bd.InputError, match="800 units outlast their log"):
        bd.join_stress(plan, bd.Profile(duration=[50], load=[1]))


def test_exponential_late_entry_is_time_at_risk_over_failures():
    rows = ROWS[ROWS["lower"].eq(ROWS["upper"]) | np.isinf(ROWS["upper"])]
    mean = (rows["lower"] - rows["entry"]) @ rows["count"] / 5
    fit = bd.LifeModel(distribution="exponential").fit_mle(bd.Lives(rows))
    assert np.exp(fit.params["mu"]) == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize("kind", ["bootstrap", "parametric"])
def test_resampling_keeps_late_entry(kind):
    model = bd.LifeModel(distribution="exponential")
    lives = model.simulate(
        {"mu": 0}, pd.DataFrame({"entry": np.linspace(5, 9, 200), "time": np.linspace(6, 10, 200)}), seed=1
    )
    fit = model.fit_mle(lives).resample(kind, n=100, seed=1, cores=1)
    assert fit.draws["mu"].mean() == pytest.approx(fit.params["mu"], abs=0.03)
    assert fit.draws["mu"].std() == pytest.approx(lives.failures**-0.5, rel=0.25)


def test_the_empirical_curve_counts_a_unit_only_from_its_entry():
    # Two are at risk at time 2, and three at time 5.
    times, failed = plotting_positions([2, 5, 6, 7], [2, 5, np.inf, np.inf], 1, [0, 0, 3, 4])
    assert (times.tolist(), failed.tolist()) == ([2, 5], pytest.approx([1 / 4, (1 / 2 + 2 / 3) / 2]))
    # The life table: 2 of 10 fail, 12 more enter, and 5 of 20 fail.
    times, failed = plotting_positions(
        [0, 10, 20, 10, 20], [10, 20, np.inf, 20, np.inf], [2, 1, 7, 4, 8], [0, 0, 0, 10, 10]
    )
    assert (times.tolist(), failed.tolist()) == ([10, 20], pytest.approx([0.2, 1 - 0.8 * 0.75], abs=1e-6))


def test_a_factor_gives_each_level_its_own_mean():
    times = {"Old": np.array([90.0, 150, 240, 310]), "New": np.array([280.0, 400, 470, 690])}
    rows = pd.concat(pd.DataFrame({"lower": t, "upper": t, "count": 1, "Design": name}) for name, t in times.items())
    for name, scale in (("normal", np.asarray), ("lognormal", np.log)):
        fit = bd.LifeModel(distribution=name, stress={"Design": "factor"}, spread=["Design"]).fit_mle(bd.Lives(rows))
        for level, own in times.items():
            lives = fit.life([0.5, stats.norm.cdf(1)], stress={"Design": level})["estimate"].to_numpy()
            np.testing.assert_allclose(scale(lives), scale(own).mean() + np.array([0, scale(own).std()]), rtol=1e-5)
    assert "from Design = Old to New" in fit.summary().loc["spread_Design[New]", "meaning"]


@pytest.fixture(scope="module")
def two_modes():
    params = {"wear: mu": 5, "wear: sigma": 0.3, "open/short: mu": 5.6, "open/short: sigma": 1.2}
    return bd.LifeModel(modes=True).simulate(params, pd.DataFrame({"time": [170], "count": [80]}), seed=2)


def test_modes_seen_exactly_are_separate_fits_in_series(two_modes):
    fit, frame = bd.LifeModel(modes=True).fit_mle(two_modes), two_modes.to_frame()
    alone = {
        mode: bd.LifeModel().fit_mle(
            bd.Lives(frame.assign(upper=frame["upper"].where(frame["mode"] == mode, np.inf), mode=""))
        )
        for mode in two_modes.modes
    }
    assert fit.log_likelihood == pytest.approx(sum(own.log_likelihood for own in alone.values()), abs=1e-6)
    system, expected = bd.physics.failure_modes(fit), bd.physics.series(alone)
    for found, wanted in (
        (fit, expected),
        (system.without("wear"), alone["open/short"]),
        (system.part("wear"), alone["wear"]),
    ):
        np.testing.assert_allclose(found.life(0.2).to_dataarray(), wanted.life(0.2).to_dataarray(), rtol=0.03)
    share = (frame["mode"] == "wear").sum() / two_modes.failures
    assert system.weak_link(by=170).loc["wear", "probability"] == pytest.approx(share, abs=0.02)
    shared = bd.LifeModel(modes=True, fixed={"sigma": 1, "wear: sigma": 0.3}).fit_mle(two_modes)
    assert shared.model.fixed == {"open/short: sigma": 1, "wear: sigma": 0.3}


def test_modes_are_sampled_checked_saved_and_reported(two_modes, tmp_path):
    posterior = bd.LifeModel(modes=True).fit(two_modes, seed=1, progress=False)
    assert posterior.diagnose().ok
    assert posterior.predictive_check(replicates=500).ok
    posterior.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").life(0.1).identical(posterior.life(0.1))
    assert "B10 without it" in posterior.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_location_with_no_maximum_is_refused_and_still_has_a_posterior():
    model = bd.LifeModel(location=True)
    lives = model.simulate({"mu": 3, "sigma": 1.5, "t0": 50}, pd.DataFrame({"count": [30]}), seed=1)
    with pytest.raises(bd.InputError, match="without bound as t0 nears the first failure"):
        model.fit_mle(lives)
    posterior = model.fit(lives, seed=1, progress=False)
    assert posterior.diagnose().ok
    assert posterior.params["t0"] == pytest.approx(50, abs=1)
    assert posterior.reliability(40)["lower"].item() == 1


def test_a_local_maximum_with_a_location_matches_scipy():
    times = 100 + 50 * np.random.default_rng(1).weibull(2.5, 80)
    fit = bd.LifeModel(location=True).fit_mle(pd.DataFrame({"time": times, "failed": 1}))
    shape, t0, scale = stats.weibull_min.fit(times, 2.5, loc=100, scale=50)
    assert fit.params == pytest.approx({"mu": np.log(scale), "sigma": 1 / shape, "t0": t0}, rel=1e-3)
    assert "no global maximum" in " ".join(fit.notes)


def test_a_limited_population_has_no_b10_and_the_check_sees_failures_stop():
    model = bd.LifeModel(limited=True)
    lives = model.simulate(
        {"mu": 3, "sigma": 1.3, "fraction": 0.03}, pd.DataFrame({"time": [3000], "count": [900]}), seed=1
    )
    posterior = model.fit(lives, seed=1, progress=False)
    assert posterior.diagnose().ok
    assert posterior.params["fraction"] == pytest.approx(lives.failures / 900, rel=0.1)
    with pytest.warns(bd.ModelWarning, match="only its weak `fraction` can fail"):
        assert np.isinf(posterior.life(0.1)["lower"])
    assert posterior.predictive_check(replicates=500).ok
    assert "limited=True" in str(bd.LifeModel().fit(lives, seed=1, progress=False).predictive_check(replicates=500))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spread": ["volts"]}, "spread must list"),
        ({"distribution": "exponential", "stress": LOAD, "spread": ["load"]}, "no sigma"),
        ({"distribution": "normal", "location": True}, "no earliest time"),
        ({"limited": 0.1}, "true or false"),
        ({"modes": "Failure Mode"}, "with mode="),
        ({"modes": {"a": {"shape": 2}}}, "setting of mode 'a'"),
        ({"modes": ["a", "c"]}, "Unknown failure mode"),
        ({"modes": True, "fixed": {"c: sigma": 1}}, "c: sigma"),
        ({"location": True, "fixed": {"t0": 26}}, "had failed by 25"),
    ],
)
def test_wrong_settings_are_refused(options, words):
    with pytest.raises(bd.InputError, match=words):
        bd.LifeModel(**options).fit_mle(bd.Lives(ROWS))
