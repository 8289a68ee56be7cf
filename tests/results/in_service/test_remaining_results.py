"""Remaining life from fits: doubt about the parameters, new and fitted units, fleets, and bad input."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import optimize, stats

import bayesdeg as bd
from bayesdeg.plots.remaining import remaining_life as plot_remaining_life
from bayesdeg.results.in_service.fleet import count_distribution
from bayesdeg.results.result import Result
from tests.examples import LINE, LINE_PARAMS, OVEN, SEAL, SEAL_PARAMS, design, seal_data, three

# One unknown, the common rate. Under a flat prior it is normal, with mean Σ rise / Σ time and variance σ² / Σ time.
SIGMA = 0.4
WIENER = bd.PathModel(**LINE, rate="fixed", direction="up", fixed={"sigma": SIGMA})
FITTED = pd.DataFrame(
    {"unit": ["A"] * 4 + ["B"] * 4, "time": [1, 2, 3, 4] * 2, "value": [1, 1.7, 3, 4, 0.8, 2, 2.6, 3.4]}
)


def normal_scores(count):
    return np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(count) + 0.5) / count))


def known_rate(rise, time):
    return stats.norm(rise / time, SIGMA / np.sqrt(time))


def wiener_result(count=4000):
    rate = known_rate(7.4, 8)
    draws = {"mu_a": rate.mean() + rate.std() * normal_scores(count), "sigma": np.full(count, SIGMA)}
    return Result(WIENER, bd.read(FITTED), params=None, draws=draws)


def failed_by(time, gap, rate):
    root = SIGMA * np.sqrt(time)
    mirrored = np.exp(2 * rate * gap / SIGMA**2 + stats.norm.logcdf(-(rate * time + gap) / root))
    return stats.norm.cdf((rate * time - gap) / root) + mirrored


def exact_life(gap, rate):
    rates = rate.mean() + rate.std() * normal_scores(4000)
    return [optimize.brentq(lambda t, p=p: failed_by(t, gap, rates).mean() - p, 0.1, 999) for p in (0.5, 0.05, 0.95)]


@pytest.fixture(scope="module")
def seals():
    return bd.from_spec(SEAL).fit_mle(seal_data())


def test_each_reading_informs_the_parameters_once(tmp_path):
    result, own = wiener_result(), FITTED.query("unit == 'A'")
    longer = pd.concat([own, pd.DataFrame({"unit": "A", "time": [8], "value": [8.6]})])
    other = pd.DataFrame({"time": [3, 6], "value": [3.5, 6.9]})
    other.assign(unit="C").to_csv(tmp_path / "new.csv", index=False)
    for unit, last, rise, time in (
        ("A", 4, 7.4, 8),
        (own, 4, 7.4, 8),
        (own.assign(unit="renamed"), 4, 7.4, 8),
        (own[:2], 1.7, 7.4, 8),
        (longer, 8.6, 12, 12),
        (other, 6.9, 14.3, 14),
        (other.assign(unit="A"), 6.9, 14.3, 14),
        (tmp_path / "new.csv", 6.9, 14.3, 14),
    ):
        life = result.remaining_life(unit, threshold=30)
        np.testing.assert_allclose(three(life), exact_life(30 - last, known_rate(rise, time)), rtol=0.006)
    assert "Taken as new" in result.remaining_life(other.assign(unit="A"), threshold=30).attrs["note"]
    assert "more readings" in result.remaining_life(own[:2], threshold=30).attrs["note"]


def test_a_forecast_holds_the_doubt_about_the_parameters_and_the_measurement_error():
    rate, ahead = known_rate(7.4, 8), np.array([10.0, 0, 2])
    band = wiener_result().forecast("B", ahead, level=0.8)
    sds = np.sqrt(rate.var() * ahead**2 + SIGMA**2 * ahead)
    np.testing.assert_allclose(three(band), 3.4 + rate.mean() * ahead + np.outer([0, -1.2816, 1.2816], sds), atol=0.04)
    np.testing.assert_array_equal(band["time"], 4 + ahead)
    noisy = bd.PathModel(**LINE, rate="fixed", noise="none", measurement_error=True).at({"mu_a": 1, "sigma_eps": 0.5})
    read = noisy.forecast(FITTED[:4], 2, side="lower")
    np.testing.assert_allclose(three(read)[:, 0], [6, 6 - 0.5 * 1.2816, np.inf], atol=0.02)
    np.testing.assert_allclose(three(noisy.forecast(FITTED[:4], 2, measurement_error=False)), 6)


def test_weights_that_degenerate_and_readings_that_do_not_fit_are_warned_of():
    long = pd.DataFrame({"time": [4e4, 9e4], "value": [4e4, 9e4]})
    with pytest.warns(bd.ModelWarning, match="Fit again"):
        life = wiener_result().remaining_life(long, threshold=1e5)
    assert life.attrs["effective_draws"] < 100
    assert "Fit again" in life.attrs["note"]
    assert life["lower"] < 1e4 < life["upper"]
    with pytest.warns(bd.ModelWarning, match="fits the readings of 'new' badly"):
        bd.from_spec(LINE).at(LINE_PARAMS).remaining_life(FITTED[:4][["time", "value"]] * [1, 1000], threshold=9000)


def test_a_unit_past_the_threshold_has_no_life_left():
    recovered = pd.DataFrame({"time": [2, 4, 5], "value": [2, 4.2, 3.9]})
    for unit, survived in itertools.product(("A", recovered), (False, True)):
        life = wiener_result().remaining_life(unit, threshold=4, survived=survived)
        assert not three(life).any()
        assert life.attrs["already_failed"] == 1
        assert "already reached the threshold" in life.attrs["note"]


def test_one_sided_bounds_are_ends_of_the_two_sided_interval(seals):
    two = three(seals.remaining_life("U003", threshold=70, level=0.8))
    np.testing.assert_allclose(
        three(seals.remaining_life("U003", threshold=70, side="lower")), [*two[:2], np.inf], 1e-3
    )
    np.testing.assert_allclose(
        three(seals.remaining_life("U003", threshold=70, side="upper")), [two[0], 0, two[2]], 1e-3
    )


def test_the_last_stress_goes_on_and_a_saved_fit_says_the_same(seals, tmp_path):
    life = seals.remaining_life("U007", threshold=70)
    np.testing.assert_array_equal(
        three(life), three(seals.remaining_life("U007", threshold=70, stress={"temp_C": 100}))
    )
    assert life.attrs.items() >= {"last_time": 2000, "stress": "temp_C = 100, its last", "unit": "U007"}.items()
    seals.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(bd.load(tmp_path / "fit.nc").remaining_life("U007", threshold=70), life)


@pytest.mark.parametrize("per", ["level", "unit"])
def test_a_posteriors_offsets_of_the_stress_acted_and_go_on(per):
    def model(**error):
        return bd.PathModel(**LINE, direction="up", stress={"temp_C": OVEN["temp_C"] | error})

    def quantiles(model, temp_C, stress, **more):
        draws = {name: np.full(2048, value) for name, value in (LINE_PARAMS | {"alpha_temp_C": 2.0}).items()} | more
        prognosis = model.prognosis(FITTED[:4].assign(temp_C=temp_C))
        return np.quantile(prognosis.forecast(0, draws, np.array([20.0]), stress, False, 2**15), [0.05, 0.5, 0.95])

    erring, name = model(error_sd=4, error_per=per), "offset_temp_C[" + "A @ " * (per == "unit")
    for stress in (None, {"temp_C": 40}):
        found = quantiles(erring, 60, stress, **{name + "60]": np.full(2048, 7.0)})
        np.testing.assert_allclose(found, quantiles(model(), 67, stress))
    unmet = quantiles(erring, 60, None, **{name + "80]": np.zeros(2048)})
    np.testing.assert_allclose(unmet, quantiles(erring, 60, None, **{name + "60]": 4 * normal_scores(2048)}), rtol=0.01)
    assert np.ptp(unmet) > 1.02 * np.ptp(quantiles(model(), 60, None))


def test_a_fleets_count_respects_the_doubt_that_its_units_share():
    rng, rate = np.random.default_rng(1), known_rate(7.4, 8)
    data = WIENER.simulate({"mu_a": 0.9}, design(100, [4]), seed=1)
    gaps = 14 - data.to_frame()["value"].to_numpy()
    fleet = Result(WIENER, data, params=None, draws=dict(wiener_result().draws)).fleet(threshold=14, period=11)
    chances = failed_by(11, gaps, rate.mean() + rate.std() * normal_scores(8000)[:, None])
    counts = np.sum(rng.random(chances.shape) < chances, axis=1)
    np.testing.assert_allclose(fleet.table["fails_in_period"], chances.mean(axis=0), atol=0.05)
    assert float(fleet.failures["estimate"]) == pytest.approx(counts.mean(), abs=3 * fleet.failures.numerical_error)
    np.testing.assert_allclose(three(fleet.failures)[1:], np.quantile(counts, [0.05, 0.95]), atol=5)
    assert fleet.failures["upper"] - fleet.failures["lower"] > 60  # independent units would give 16
    np.testing.assert_allclose(
        fleet.table.iloc[0][["estimate", "lower", "upper"]], exact_life(gaps[0], rate), rtol=0.04
    )


def test_like_units_of_a_fleet_fail_independently_and_failed_ones_are_not_counted_again():
    values = np.r_[np.full(40, 2.0), 3.2, 2.9]
    data = pd.DataFrame({"unit": [*range(40), "<script>", "near"], "time": 4.0, "value": values})
    result = WIENER.at({"mu_a": 0.5})
    fleet, chance = result.fleet(data[:41], threshold=3, period=1.5), failed_by(1.5, 1.0, 0.5)
    expected = stats.binom(40, chance).pmf(np.arange(42))
    np.testing.assert_allclose(fleet.failures["probability"], expected, atol=0.002)
    assert fleet.failures.attrs["already_failed"] == pytest.approx(1, abs=0.01)
    assert "<script>" in fleet.notes[0]
    assert "<script>" not in fleet._repr_html_()
    stayed = 1 - np.exp(-2 * 3 * 0.1 / (SIGMA**2 * 4))
    for survived, share in ((False, stayed), (True, 1.0)):
        near = result.fleet(data[41:], threshold=3, period=0.1, survived=survived)
        assert float(near.failures["estimate"]) == pytest.approx(share * failed_by(0.1, 0.1, 0.5), abs=0.005)


def test_the_count_of_failures_is_a_mixture_of_sums_of_coins():
    chances = np.random.default_rng(0).random((3, 5))
    expected = np.zeros(6)
    for own, failed in itertools.product(chances, itertools.product([0, 1], repeat=5)):
        expected[sum(failed)] += np.prod(np.where(failed, own, 1 - own)) / 3
    np.testing.assert_allclose(count_distribution(chances), expected, atol=1e-12)


def test_a_life_model_gives_the_life_left_to_a_survivor():
    result = bd.LifeModel(distribution="weibull").at({"mu": np.log(100), "sigma": 0.5})
    expected = 100 * np.sqrt(0.8**2 - np.log([0.5, 0.95, 0.05])) - 80
    np.testing.assert_allclose(three(result.remaining_life(age=80)), expected, rtol=1e-4)
    with pytest.raises(bd.InputError, match="age="):
        result.remaining_life("A")
    with pytest.raises(bd.InputError, match="next to no unit"):
        result.remaining_life(age=900)


@pytest.mark.parametrize(
    ("unit", "changes", "message"),
    [
        ("U999", {}, "no unit 'U999'"),
        (None, {}, "one unit, and there are 18"),
        ("missing.csv", {}, "missing.csv"),
        ({"time": [1], "value": [2]}, {}, "DataFrame"),
        (pd.DataFrame({"time": [5], "value": [99]}), {}, "temp_C"),
        ("U001", {"threshold": None}, "needs a threshold"),
        ("U001", {"threshold": 120}, "wrong side"),
        ("U001", {"stress": {"temp": 40}}, "Did you mean 'temp_C'"),
        ("U001", {"stress": {"temp_C": -300}}, "temp_C"),
        ("U001", {"stress": bd.Profile([10], temp_C=40)}, "outlasting the profile"),
        ("U001", {"level": 90}, "write 0.9"),
        ("U001", {"step": -1}, "step must be positive"),
        ("U001", {"survived": "yes"}, "True or False"),
        ("U001", {"age": 5}, "not both"),
    ],
)
def test_bad_questions_are_refused(seals, unit, changes, message):
    with pytest.raises(bd.InputError, match=message):
        seals.remaining_life(unit, **{"threshold": 70} | changes)


def test_other_bad_questions_are_refused(seals):
    line, short = bd.from_spec(LINE).at(LINE_PARAMS), bd.Profile([10], temp_C=40)
    for message, ask in {
        "knows no unit by name": lambda: bd.from_spec(SEAL).at(SEAL_PARAMS).remaining_life("U001", threshold=70),
        "contradicts": lambda: line.remaining_life(pd.DataFrame({"time": [0, 1], "value": [1, 2]}), threshold=9),
        "2 readings at": lambda: line.remaining_life(pd.DataFrame({"time": [1, 1], "value": [1, 2]}), threshold=9),
        "last reading": lambda: seals.forecast("U001", [-1]),
        "Time 11 is past": lambda: seals.forecast("U001", [11], stress=short),
        "Time 12 is past": lambda: seals.fleet(threshold=70, period=12, stress=short),
        "period must be positive": lambda: seals.fleet(threshold=70, period=0),
    }.items():
        with pytest.raises(bd.InputError, match=message):
            ask()


def test_the_plot_keeps_the_users_words_and_marks_the_life():
    frame = FITTED.replace("A", "$x^$").set_axis(["Serial", "Age ($h$)", "Wear (mm)"], axis=1)
    fit = WIENER.fit_mle(bd.read(frame, unit="Serial", time="Age ($h$)", value="Wear (mm)"))
    ax = Figure().subplots()
    assert plot_remaining_life(fit, frame[:4], threshold=9, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == (r"Age (\$h\$)", "Wear (mm)", r"Unit \$x^\$")
    (bar,) = (line for line in ax.lines if line.get_label().startswith("life left"))
    np.testing.assert_allclose(bar.get_xdata(), 4 + three(fit.remaining_life("$x^$", threshold=9))[1:])
    nameless = fit.remaining_life(frame[:4].drop(columns="Serial"), threshold=9)
    np.testing.assert_allclose(bar.get_xdata(), 4 + three(nameless)[1:])


def test_a_fleet_that_thins_asymptotic_draws_keeps_their_spread():
    fit = WIENER.fit_mle(FITTED)
    unread = pd.DataFrame({"unit": range(130), "time": 0.0, "value": 0.0})
    table = fit.fleet(unread, threshold=200, period=1).table[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(table.mean(), three(fit.remaining_life(unread[:1], threshold=200)), rtol=0.04)
