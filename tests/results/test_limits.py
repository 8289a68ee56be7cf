"""A threshold on either side."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from tests.examples import design, three

DRIFT = bd.CurveModel("100 + k * t", varying=["k"])
DRIFT_PARAMS = {"k": 0.002, "sd_k": 0.01, "sigma_eps": 0.1}
TIMES = np.array([150.0, 300, 1000])


def exits(times, low, high, drift, sigma):
    """The chance that Brownian motion from 0 has left (low, high), by the series of its eigenfunctions."""
    width, n, x = high - low, np.arange(1, 200)[:, None], np.linspace(low, high, 2001)
    modes = np.sin(n * np.pi * -low / width) * np.sin(n * np.pi * (x - low) / width) * np.exp(drift * x / sigma**2)
    rates = (n * np.pi * sigma / width) ** 2 / 2 + drift**2 / (2 * sigma**2)
    return 1 - 2 / width * (np.trapezoid(modes, x)[:, None] * np.exp(-rates * times)).sum(axis=0)


def test_a_curve_fails_at_either_limit():
    result, limits = DRIFT.at(DRIFT_PARAMS), bd.Limits(96, 105)
    down, up = stats.norm.cdf(-4 / TIMES, 0.002, 0.01), stats.norm.sf(5 / TIMES, 0.002, 0.01)
    np.testing.assert_allclose(1 - result.reliability(TIMES, threshold=limits)["estimate"], down + up, rtol=2e-3)
    shares = result.causes(300, threshold="96..105")["estimate"]
    assert shares.sel(cause="lower") == pytest.approx(down[1] / (down + up)[1], abs=2e-3)
    assert 1 - result.reliability(300, threshold=bd.Limits(lower=96))["estimate"] == pytest.approx(down[1], rel=2e-3)


def test_a_part_of_a_system_takes_limits(tmp_path):
    result, limits = DRIFT.at(DRIFT_PARAMS), bd.Limits(96, 105)
    bd.physics.series({"pair": bd.physics.Part(result, threshold=limits, count=2)}).save(tmp_path / "pair.nc")
    found = bd.load(tmp_path / "pair.nc").reliability(TIMES)["estimate"]
    np.testing.assert_allclose(found, result.reliability(TIMES, threshold=limits)["estimate"] ** 2)


def test_specimens_and_lots_count_too():
    model = bd.CurveModel("100 + k * t", lot_varying=["k"], destructive=True)
    found = model.at({"k": 0.01, "lot_sd_k": 0.002, "sigma_eps": 2}).reliability(TIMES, threshold=bd.Limits(97, 106))
    expected = stats.norm.cdf(6, 0.01 * TIMES, np.hypot(2, 0.002 * TIMES)) - stats.norm.cdf(-3, 0, 2)
    np.testing.assert_allclose(found["estimate"][:2], expected[:2], atol=2e-3)  # a few start below the lower limit


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_a_brownian_path_leaves_as_the_series_says(direction, sign):
    model = bd.PathModel(time_scale="linear", initial=10, rate="fixed", direction=direction)
    result, limits = model.at({"mu_a": 0.003, "sigma": 0.15}), bd.Limits(7, 14)
    failed = 1 - result.reliability(TIMES, threshold=limits)["estimate"]
    np.testing.assert_allclose(failed, exits(TIMES, -3, 4, sign * 0.003, 0.15), atol=0.006)
    tilt = -2 * sign * 0.003 / 0.15**2
    upper = np.expm1(3 * tilt) / np.expm1(7 * tilt)
    assert result.causes(threshold=limits)["estimate"].sel(cause="upper") == pytest.approx(upper, abs=0.006)
    unit = pd.DataFrame({"time": [0, 1.0], "value": [10, 10.2]})
    left = 1 - result.survival(unit, TIMES, threshold=limits)["estimate"]
    np.testing.assert_allclose(left, exits(TIMES, -3.2, 3.8, sign * 0.003, 0.15), atol=0.006)


def test_a_unit_that_drifts_down_fails_at_the_lower_limit():
    unit = pd.DataFrame({"time": [100, 200.0], "value": [99, 98]})
    found = DRIFT.at(DRIFT_PARAMS).remaining_life(unit, threshold=bd.Limits(95, 105))
    assert found["estimate"] == pytest.approx(300, rel=0.02)


def test_the_default_lets_units_drift_either_way(tmp_path):
    data, limits = DRIFT.simulate(DRIFT_PARAMS, design(30, np.arange(0, 401, 80)), seed=1), bd.Limits(95, 105)
    answer = bd.fit(data, threshold=limits, progress=False, draws=500)
    _, lower, upper = three(answer.life([0.1, 0.3]))
    truth = DRIFT.at(DRIFT_PARAMS).life([0.1, 0.3], threshold=limits)["estimate"].to_numpy()
    assert ((lower < truth) & (truth < upper) & (upper < 2.5 * lower)).all()
    answer.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").causes().identical(answer.causes())
    assert "failure at 95 or 105" in answer.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (bd.Limits, "needs a lower limit"),
        (lambda: bd.Limits(105, 95), "must lie below"),
        (lambda: bd.Limits("low", 95), "lower limit"),
        (lambda: DRIFT.at(DRIFT_PARAMS).life(0.1, threshold="a..b"), "95..105"),
        (lambda: DRIFT.at(DRIFT_PARAMS).life(0.1, threshold=bd.Limits(-5, 5)), "begin at 100"),
        (lambda: DRIFT.at(DRIFT_PARAMS).life(0.1, threshold={"k": 105}), "one characteristic"),
        (lambda: DRIFT.at(DRIFT_PARAMS).causes(threshold=105), "one way to fail"),
        (lambda: bd.fit(bd.example_data("alloy_a"), threshold="0..2", phases=2), "curves of one phase"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(bd.InputError, match=words):
        make()
