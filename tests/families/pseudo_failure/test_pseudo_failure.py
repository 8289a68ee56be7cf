"""The pseudo-failure-time method, against SciPy's own least squares and life fits, and against SurPyval."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import bayesdeg as bd
from tests.examples import LINE, SEAL_QUESTION, design, line_data, seal_data, three

SHAPES = {
    "power": (lambda t, beta: t**beta, 0.6),
    "exponential": (lambda t, beta: np.expm1(beta * t), 0.08),
    "log": (lambda t, beta: np.log1p(beta * t), 0.5),
}


def paths(**values):
    rows = [(unit, time, value) for unit, own in values.items() for time, value in enumerate(own)]
    return pd.DataFrame(rows, columns=["unit", "time", "value"])


@pytest.mark.parametrize("time_scale", SHAPES)
@pytest.mark.parametrize(("initial", "sign"), [(5.0, 1), ("fitted", -1)])
def test_each_unit_crosses_where_its_least_squares_curve_does(time_scale, initial, sign):
    (shape, beta), rng, frame = SHAPES[time_scale], np.random.default_rng(1), design(3, np.arange(1, 13))
    frame["value"] = 5 + sign * np.repeat([0.9, 1, 1.2], 12) * shape(frame["time"], beta) + rng.normal(0, 0.03, 36)
    threshold = 5 + sign * shape(20, beta)
    table = bd.PseudoFailureModel(threshold=threshold, time_scale=time_scale, initial=initial).crossings(frame)

    def curve(t, rate, beta, start=5.0):
        return start + rate * shape(t, beta)

    for unit, rows in frame.groupby("unit"):
        guess = [sign, beta, *[5.0] * (initial == "fitted")]
        found = optimize.curve_fit(curve, rows["time"], rows["value"], guess, xtol=1e-13, ftol=1e-13)[0]
        time = optimize.brentq(lambda t, *own: curve(t, *own) - threshold, 0, 1e3, args=tuple(found))
        assert table.loc[unit, ["lower", "upper", "beta"]].tolist() == pytest.approx([time, time, found[1]], rel=1e-5)


def test_a_common_beta_minimises_the_squares_of_all_units():
    frame = seal_data(units=2).to_frame()
    table = bd.PseudoFailureModel(threshold=88, time_scale="power", beta="common").crossings(frame)
    unit = pd.factorize(frame["unit"])[0]
    found = optimize.least_squares(
        lambda x: x[unit] - x[6 + unit] * frame["time"] ** x[12] - frame["value"],
        [*[100] * 6, *[0.1] * 6, 0.7],
        xtol=1e-14,
        ftol=1e-14,
    ).x
    np.testing.assert_allclose(table["upper"], ((found[:6] - 88) / found[6:12]) ** (1 / found[12]), rtol=1e-4)


def test_units_with_no_crossing_are_counted_and_censored():
    data = paths(a=[0, 1, 2], b=[0, 2, 4], c=[0, 4, 8], flat=[0, 0, 0], back=[1, 0, -1], past=[11, 12, 13], lone=[0])
    model = bd.PseudoFailureModel(threshold=10, distribution="weibull")
    with pytest.warns(bd.ModelWarning, match=r"2 of 7 units \('back', 'flat'\) never reach"):
        fit = model.fit_mle(data)
    lives = stats.CensoredData([10, 5, 2.5], right=[2, 2], left=[1])
    shape, _, scale = stats.weibull_min.fit(lives, floc=0)
    assert (1 / fit.params["sigma"], np.exp(fit.params["mu"])) == pytest.approx((shape, scale), rel=1e-3)
    for words in ("3 of 7 units have a pseudo-failure time", "('past') start past", "('lone') have too few"):
        assert any(words in note for note in fit.notes)
    ends = model.replace(horizon=6).crossings(data).loc[["a", "b", "flat"], ["lower", "upper"]]
    np.testing.assert_allclose(ends, [[6, np.inf], [5, 5], [6, np.inf]])


def test_stress_laws_act_as_in_a_regression_of_log_times():
    data = seal_data()
    model = bd.PseudoFailureModel(threshold=88, time_scale="power", beta=0.7, stress={"temp_C": bd.Arrhenius()})
    x, y = [], []
    for _, rows in data.to_frame().groupby("unit"):
        rate, start = np.polyfit(rows["time"] ** 0.7, rows["value"], 1)
        x.append(1 / (rows["temp_C"].iloc[0] + 273.15))
        y.append(np.log((88 - start) / rate) / 0.7)
    median = np.exp(np.polyval(np.polyfit(x, y, 1), 1 / 313.15))
    fit = model.fit_mle(data)
    assert fit.life(0.5, **SEAL_QUESTION)["estimate"].item() == pytest.approx(median, rel=1e-4)
    assert (fit.model.initial, fit.model.direction) == ("fitted", "down")


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
def test_surpyval_agrees(distribution):
    surpyval = pytest.importorskip("surpyval")
    from surpyval.degradation import DegradationAnalysis

    frame = line_data().to_frame()
    frame.loc[frame["unit"] == "U003", "value"] *= -0.1
    law = {"weibull": surpyval.Weibull, "lognormal": surpyval.LogNormal}[distribution]
    with pytest.warns(UserWarning, match="censored"):
        theirs = DegradationAnalysis.fit(frame["time"], frame["value"], frame["unit"], threshold=15, distribution=law)
    with pytest.warns(bd.ModelWarning, match="U003"):
        ours = bd.PseudoFailureModel(threshold=15, initial="fitted", distribution=distribution).fit_mle(frame)
    np.testing.assert_allclose(ours.data.to_frame()["lower"], theirs.pseudo_failure_times)
    times = [20.0, 30.0, 40.0]
    np.testing.assert_allclose(ours.reliability(times, threshold=15)["estimate"], theirs.sf(times), atol=1e-4)


def test_the_lasers_that_failed_in_the_test_cross_within_it(shared):
    data = bd.read(shared / "data/gaas_laser.csv")
    model, frame = bd.PseudoFailureModel(threshold=10), data.to_frame()
    table = model.crossings(data)
    failed = frame.loc[frame["value"] >= 10].groupby("unit")["time"].min()
    assert len(failed) == 3
    assert set(table.index[table["upper"] <= 4000]) == set(failed.index)
    np.testing.assert_allclose(table.loc[failed.index, "upper"], failed - 125, atol=250)
    lives = model.fit_mle(data).life([0.1, 0.5], threshold=10)["estimate"]
    np.testing.assert_allclose(lives, [3810, 4890], rtol=0.03)  # those of the Wiener model


def test_its_posterior_agrees_with_maximum_likelihood():
    model, data = bd.PseudoFailureModel(threshold=15, time_scale="linear"), line_data(units=40)
    posterior, fit = model.fit(data, seed=1, progress=False), model.fit_mle(data)
    assert posterior.diagnose().ok
    np.testing.assert_allclose(*(three(one.life(0.5, threshold=15)) for one in (posterior, fit)), rtol=0.02)


def test_it_is_compared_resampled_and_saved_like_any_result(tmp_path):
    data = line_data()
    fit = bd.PseudoFailureModel(threshold=15).fit_mle(data).resample(n=30, seed=1, executor=1)
    comparison = bd.compare_reliability({"pseudo": fit, "Wiener": bd.from_spec(LINE).fit_mle(data)}, threshold=15)
    medians = comparison.table.loc["B50", "estimate"]
    assert medians["pseudo"] == pytest.approx(medians["Wiener"], rel=0.1)
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert (loaded.model, repr(loaded)) == (fit.model, repr(fit))
    xr.testing.assert_identical(loaded.life(0.1, threshold=15), fit.life(0.1, threshold=15))
    with pytest.raises(bd.InputError, match="for the threshold 15, not 12"):
        loaded.life(0.1, threshold=12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"threshold": None}, "need a threshold"),
        ({"threshold": -1}, "wrong side"),
        ({"beta": 2}, "has no beta"),
        ({"horizon": -1}, "must be positive"),
        ({"initial": "random"}, "Unknown initial"),
        ({"time_scale": "power"}, "enough readings"),
        ({"stress": {"volts": "power"}, "initial": 0}, "volts changes within unit 'a'"),
    ],
)
def test_bad_input_names_the_cause(settings, message):
    data = pd.DataFrame({"unit": list("aabb"), "time": [1, 2] * 2, "value": [1, 2, 2, 4], "volts": [1, 2, 1, 1]})
    with pytest.raises(bd.InputError, match=message):
        bd.PseudoFailureModel(**{"threshold": 10} | settings).fit_mle(data)


def test_a_factor_compares_two_designs():
    rates = {"a": ("Old", 1.0), "b": ("Old", 1.4), "c": ("New", 0.5), "d": ("New", 0.6), "e": ("New", 0.9)}
    rows = [(unit, t, rate * t, design) for unit, (design, rate) in rates.items() for t in (0, 1, 2, 3)]
    frame = pd.DataFrame(rows, columns=["unit", "time", "value", "Design"])
    fit = bd.PseudoFailureModel(threshold=10, stress={"Design": "factor"}).fit_mle(frame)
    median = fit.life(0.5, threshold=10, stress={"Design": "New"})["estimate"]
    assert median == pytest.approx(10 / (0.5 * 0.6 * 0.9) ** (1 / 3), rel=1e-5)
