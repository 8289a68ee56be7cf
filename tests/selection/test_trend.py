"""The default's trend: its posterior against brute force, its lives against closed forms, and units in service."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, softmax

import bayesdeg as bd
from bayesdeg.selection.allowance import Allowance
from bayesdeg.selection.trend import fitting
from bayesdeg.selection.trend.course import each_interpolated
from bayesdeg.selection.trend.trend import Trend, TrendConstants
from tests.checks.examples import normal_posterior
from tests.examples import design, three

TIMES = np.linspace(0, 1000, 11)
OVENS = {"temp_C": bd.Arrhenius()}
BRIEF = {"draws": 250, "chains": 2, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")


def simulated(path, units=10, times=TIMES, noise=0.01, spread=0.15, seed=0, **stresses):
    """`path` gives the change at a design's rows; each unit's is a multiple of it."""
    frame, rng = design(units, times, **stresses), np.random.default_rng(seed)
    codes, names = pd.factorize(frame["unit"])
    paces = np.exp(spread * rng.standard_normal(len(names)))[codes]
    return frame.assign(value=paces * path(frame) + rng.normal(0, noise, len(frame)))


def speed(celsius, energy=0.7):
    return np.exp(energy / 8.617333e-5 * (1 / 373.15 - 1 / (celsius + 273.15)))


def ends(lives):
    return np.quantile(lives, [0.5, 0.05, 0.95], method="nearest")


def answer_of(frame, model, laws=None):
    """The trend, with a quick normal posterior for the scatter."""
    data = bd.read(frame)
    plain = bd.Answer.of({"one": normal_posterior(model, data, draws=2000)}, {"one": 1}, Allowance(0.0, 0.0))
    return plain._following(Trend.fit(data, laws or {}, "up"))


@given(st.lists(st.floats(0.01, 10), min_size=2, max_size=40), st.floats(0, 1))
def test_rows_are_interpolated_as_numpy_does(steps, share):
    known, values = np.cumsum(steps), np.sin(np.arange(len(steps)))
    point = known[0] + share * (known[-1] - known[0])
    found = each_interpolated(np.array([point]), known[None], values)
    assert found.item() == pytest.approx(np.interp(point, known, values), abs=1e-9)


def test_the_chances_and_the_posterior_are_those_of_a_dense_integral():
    times = TIMES[1:9]
    values = 2 + (times / times[-1]) ** 0.72 + np.random.default_rng(3).normal(0, 0.02, 8)
    trend = Trend.fit(bd.read(pd.DataFrame({"unit": "a", "time": times, "value": values})), {}, "up", count=8000)

    changes, u = (values - values[0]) / np.ptp(values), times / times[-1]
    start, size = np.meshgrid(np.linspace(-1.6, 0.6, 150), np.linspace(-0.6, 1.1, 150))
    walk, evidence, sizes = np.abs(changes).max() ** 2 * np.minimum.outer(u, u), {}, {}
    for name, curve in (("linear", u), ("root", np.sqrt(u))):
        errors, logs = changes - start[..., None] - np.exp(size)[..., None] * curve, []
        for noise, wander in itertools.product(fitting._NOISES, fitting._WANDERS):
            fit = stats.multivariate_normal(cov=noise**2 * np.eye(8) + wander**2 * walk).logpdf(errors)
            priors = stats.norm.logpdf(start, 0, 1) + stats.norm.logpdf(size, 0, 1.5)
            logs.append(fit + priors + stats.norm.logpdf(np.log(wander / 0.1), 0, 1.5))
        evidence[name], weights = logsumexp(logs), softmax(logsumexp(logs, axis=(0, 2)))
        sizes[name] = np.quantile(size[:, 0], [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
    assert np.log(trend.chances["linear"] / trend.chances["root"]) == pytest.approx(
        evidence["linear"] - evidence["root"], abs=0.15
    )
    for name, expected in sizes.items():
        own = trend["curve"] == list(trend.chances).index(name)
        assert own.sum() > 30
        found = np.quantile(trend["parameters"][own, fitting.SIZE], [0.25, 0.5, 0.75])
        assert found == pytest.approx(expected, abs=0.5 * np.ptp(expected))  # Laplace's approximation has no skew


@pytest.mark.parametrize("power", [0.3, 0.5, 1.0, 1.5])
def test_a_clean_power_law_is_followed_to_a_hundred_times_the_test(power):
    trend = Trend.fit(bd.read(simulated(lambda rows: (rows["time"] / 1000) ** power, seed=5)), {}, "up")
    for far in (10, 100):
        estimate, lower, upper = ends(trend.course(None).lives(far**power)) / (1000 * far)
        assert 0.5 < estimate < 2
        assert lower < 1 < upper


def test_a_known_start_is_kept_where_the_test_has_no_early_reading():
    data = bd.read(simulated(lambda rows: 1 + np.sqrt(rows["time"] / 1000), times=TIMES[5:], spread=0.02))
    free, known = (Trend.fit(data, {}, "up", start=start).course(None) for start in (np.nan, 1.0))
    assert known.value_of(known.changes[:, 0]) == pytest.approx(1, abs=1e-3)
    assert free.value_of(free.changes[:, 0]).std() > 0.05
    assert np.median(known.lives(1.5)) == pytest.approx(250, rel=0.1)


def test_quickening_adds_to_the_exponent_and_a_jump_speeds_the_clock():
    trend = Trend.fit(bd.read(simulated(lambda rows: np.sqrt(rows["time"] / 1000), noise=1e-4, spread=0)), {}, "up")

    def life(quickening, jump):
        own = trend.draws.assign(quickening=quickening + 0 * trend.draws["jump"], jump=jump + 0 * trend.draws["jump"])
        return np.median(dataclasses.replace(trend, draws=own).course(None).lives(5.0))

    assert life(0, 0) == pytest.approx(25_000, rel=0.01)
    assert life(0.25, 0) == pytest.approx(1000 * 5 ** (1 / 0.75), rel=0.01)
    assert life(0, np.log(2)) == pytest.approx(1000 + 24_000 / 2, rel=0.01)


def test_a_path_that_strays_from_every_curve_is_expected_to_quicken():
    def trend_of(wave):
        frame = simulated(lambda rows: rows["time"] / 1000 + wave * np.sin(rows["time"] / 110), noise=0.003)
        return Trend.fit(bd.read(frame), {}, "up")

    clean, wavy = (np.median(trend_of(wave)["quickening"]) for wave in (0, 0.12))
    assert clean < 0.01
    assert wavy > 0.5 * TrendConstants().quickening


def test_the_energy_is_found_and_a_profile_adds_up_its_doses():
    frame = simulated(lambda rows: rows["time"] / 1000 * speed(rows["temp_C"]), 8, noise=0.003, temp_C=[60, 80, 100])
    answer = answer_of(frame, bd.CurveModel(shape="linear", varying=["k"], stress=OVENS), OVENS)
    energy = answer.summary().loc["trend: Ea_life_eV_temp_C"]
    assert 0.55 < energy["lower"] < 0.7 < energy["upper"] < 0.85
    estimate, lower, upper = three(answer.life(0.5, threshold=0.8, stress={"temp_C": 40}))
    assert lower < 800 / speed(40) < upper < 7 * lower
    daily = answer.life(0.5, threshold=0.8, stress=bd.Profile([6, 18], True, temp_C=[70, 40]))["estimate"]
    assert daily == pytest.approx(800 / (0.25 * speed(70) + 0.75 * speed(40)), rel=0.15)
    assert daily < estimate


def test_a_level_that_departs_from_the_law_keeps_its_own_life_and_widens_the_others():
    def trend_of(factor):
        def path(rows):
            return rows["time"] / 1000 * speed(rows["temp_C"], 0.3) * np.where(rows["temp_C"] == 80, factor, 1)

        return Trend.fit(
            bd.read(simulated(path, 6, noise=0.002, spread=0.05, temp_C=[60, 70, 80, 90, 100])), OVENS, "up"
        )

    plain, odd = trend_of(1), trend_of(2)
    assert np.median(odd.course({"temp_C": 80}).lives(0.5)) == pytest.approx(250 / speed(80, 0.3), rel=0.1)
    widths = [np.log(np.divide(*ends(one.course({"temp_C": 65}).lives(0.3))[:0:-1])) for one in (plain, odd)]
    assert widths[1] > 3 * widths[0]


@pytest.mark.parametrize("is_exponential", [False, True])
def test_the_data_choose_between_the_power_and_the_exponential_law(is_exponential):
    def rate(load):
        return np.exp(0.04 * (load - 90)) if is_exponential else (load / 90) ** 1.5

    frame = simulated(
        lambda rows: rows["time"] / 1000 * rate(rows["RH"]), 6, noise=0.002, spread=0.03, RH=[20, 35, 60, 90]
    )
    trend = Trend.fit(bd.read(frame), {"RH": bd.PowerLaw()}, "up", ["RH"])
    assert trend.prefers_exponential("RH") == is_exponential
    _, lower, upper = ends(trend.course({"RH": 10}).lives(0.5))
    assert lower < 500 / rate(10) < upper


@pytest.fixture(scope="module")
def straight():
    return answer_of(
        simulated(lambda rows: rows["time"] / 1000, 40, spread=0.25), bd.CurveModel(shape="linear", varying=["k"])
    )


def test_the_scatter_of_lives_is_the_models_and_the_median_the_trends(straight):
    for threshold in (0.6, 3.0):
        lives, own = (
            one.life([0.1, 0.5], threshold=threshold)["estimate"].to_numpy() for one in (straight, straight.leader)
        )
        assert lives[0] / lives[1] == pytest.approx(own[0] / own[1], rel=0.05)
        assert lives[1] == pytest.approx(np.median(straight._trend.course(None).lives(threshold)), rel=1e-3)
    lifetime, p = straight._lifetime(straight._asked(3.0)), np.array([1e-6, 0.1, 0.5, 0.93])
    for row in range(5):
        draw = {name: column[[row]] for name, column in straight._draws.items()}
        np.testing.assert_allclose(lifetime.failure(draw, lifetime.quantile(draw, p)[0][0])[0][0], p, rtol=1e-6)


def test_a_band_holds_new_units(straight):
    band = straight.paths([800], level=0.8)
    assert three(band).ravel() == pytest.approx(0.8 * np.exp(0.25 * stats.norm.ppf([0.5, 0.1, 0.9])), rel=0.12)


def test_the_path_far_ahead_is_the_median_and_so_agrees_with_the_median_life(straight):
    path = straight.paths([straight.life(0.5, threshold=8)["estimate"].item()])
    assert (path["estimate"].item(), path.attrs["statistic"]) == (pytest.approx(8, rel=0.03), "median")


def knee(rows):
    return rows["time"] / 1000 + 4 * np.maximum(rows["time"] / 1000 - 1, 0)


def test_units_that_were_followed_teach_the_young_ones_their_knee():
    frame = simulated(knee, 20, np.arange(0, 1601, 50.0), spread=0.08)
    is_young, names = frame["time"] <= 700, frame["unit"].unique()
    lives = frame.groupby("unit").apply(lambda own: np.interp(2.5, own["value"].cummax(), own["time"]))[names[1::2]]
    model = bd.CurveModel(shape="linear", varying=["k"])
    young, followed = (answer_of(frame[rows], model) for rows in (is_young, is_young | frame["unit"].isin(names[::2])))
    alone, taught = (one.fleet(list(lives.index), threshold=2.5, period=700) for one in (young, followed))
    assert (alone.table["estimate"] > 2 * (lives - 700)).all()
    assert np.abs(np.log(taught.table["estimate"] / (lives - 700))).max() < 0.2
    assert ((taught.table["lower"] < lives - 700) & (lives - 700 < taught.table["upper"])).mean() >= 0.8
    assert (taught.table["upper"] < 2 * taught.table["lower"]).all()
    real = frame[(frame["unit"] == names[1]) & frame["time"].isin([900, 1400])]["value"].to_numpy()
    estimate, lower, upper = three(followed.forecast(names[1], [200, 700]))
    assert estimate == pytest.approx(real, rel=0.15)
    assert ((lower < real) & (real < upper)).all()


def test_young_units_do_not_cut_short_the_path_that_older_ones_have_shown():
    frame = simulated(knee, 20, np.arange(0, 1601, 100.0), spread=0.08)
    is_older = frame["unit"].isin(frame["unit"].unique()[::2])
    _, lower, upper = ends(
        Trend.fit(bd.read(frame[is_older | (frame["time"] <= 500)]), {}, "up").course(None).lives(2.5)
    )
    assert lower < 1300 < upper < 1.3 * lower
    taken_out = frame[frame["value"] < 1.2]  # those that stop early because they failed are not young
    assert Trend.fit(bd.read(taken_out), {}, "up").paths.ends < 1100


def test_a_wandering_unit_fails_when_it_first_touches_the_threshold():
    model, params = bd.PathModel(time_scale="linear", rate="fixed"), {"mu_a": 0.001, "sigma": 0.015}
    answer = answer_of(model.simulate(params, design(400, TIMES), seed=1).to_frame(), model)
    shape = (0.6 / 0.015) ** 2
    of_path = np.median(answer._trend.course(None).lives(0.6))
    sooner = answer.life(0.5, threshold=0.6)["estimate"].item() / of_path
    assert sooner == pytest.approx(stats.invgauss(600 / shape, scale=shape).median() / 600, abs=0.05)


def test_the_doubt_about_the_shape_is_shared_by_a_fleet(straight):
    fleet = straight.fleet(threshold=4, period=1200)
    chances, counts = fleet.table["fails_in_period"], fleet.failures
    variance = float((counts["probability"] * (counts["count"] - counts["estimate"]) ** 2).sum())
    assert variance > 3 * (chances * (1 - chances)).sum()
    assert not fleet.notes


def test_remaining_lives_of_new_wiener_units_are_held():
    model, params = bd.PathModel(time_scale="linear"), {"mu_a": 0.001, "sigma_a": 0.0002, "sigma": 0.004}
    fitted = model.simulate(params, design(15, TIMES), seed=1).to_frame()
    new = (
        model.simulate(params, design(100, np.arange(0, 6001, 25.0)), seed=2)
        .to_frame()
        .assign(unit=lambda f: "n" + f["unit"])
    )
    lives = new[new["value"] >= 1.2].groupby("unit")["time"].min() - 500
    young = new[(new["time"] <= 500) & (new["time"] % 100 == 0)]
    table = answer_of(fitted, model).fleet(young, threshold=1.2, period=1).table.loc[lives.index]
    assert ((table["lower"] <= lives) & (lives <= table["upper"])).mean() > 0.85
    assert np.median(table["estimate"] / lives) == pytest.approx(1, abs=0.15)
    assert np.median(table["upper"] / table["lower"]) < 5


def test_a_unit_past_the_threshold_has_no_life_left_and_a_hotter_future_shortens_one():
    frame = simulated(lambda rows: rows["time"] / 1000 * speed(rows["temp_C"]), 4, noise=0.002, temp_C=[80, 90, 100])
    answer = answer_of(frame, bd.CurveModel(shape="linear", varying=["k"], stress=OVENS), OVENS)
    first, last = frame["unit"].iloc[[0, -1]]
    assert answer.remaining_life(last, threshold=0.3).attrs["already_failed"] == 1
    own, hot = (answer.remaining_life(first, threshold=0.5, stress=one)["estimate"] for one in (None, {"temp_C": 100}))
    assert hot / own == pytest.approx(speed(80), rel=0.2)
    with pytest.raises(bd.InputError, match="wrong side"):
        answer.remaining_life(first, threshold=-1)


def test_an_answer_far_beyond_a_noisy_test_is_given_as_a_lower_bound():
    frame = simulated(lambda rows: np.sqrt(rows["time"] / 1000), 4, TIMES[::2], noise=0.15)
    answer = bd.fit(frame, threshold=12, **BRIEF)
    assert repr(answer).startswith("The life lies too far beyond this test to be estimated, so there is only a lower")
    assert "To narrow the interval most" in repr(answer)


def test_the_law_of_humidity_is_found(shared):
    answer = bd.fit(shared / "faults/open/humidity.csv", threshold=0.5, stress={"temp_C": 25, "RH": 60}, **BRIEF)
    _, lower, upper = three(answer.life(0.5))
    assert lower < 910 < upper < 4 * lower
    assert isinstance(answer.leader.model.stress["RH"], bd.ExponentialLaw)


def test_a_knee_that_gave_no_sign_is_within_the_fleets_interval(shared):
    cells = pd.read_csv(shared / "data/battery_baumhofer.csv")
    failures = bd.fit(cells[cells["time"] <= 850], threshold=1.48, **BRIEF).fleet(period=400).failures
    assert failures["lower"] <= 34 <= failures["upper"]
