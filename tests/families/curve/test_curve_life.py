"""Lives of the curve model against simulation and closed forms."""

import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from tests.examples import design, three
from tests.families.curve import brute_force
from tests.families.curve import examples as ex

CRACK = bd.CurveModel("0.9 * (1 - q * C * 0.9**q * t) ** (-1 / q)", varying=["C", "q"], correlated=True)
CRACK_PARAMS = {"C": 3.7, "q": 1.6, "sd_C": 0.7, "sd_q": 0.25, "corr_C_q": -0.4, "sigma_eps": 0.01}
HUMP = bd.CurveModel("A * t * exp(-k * t)", positive=["A", "k"], varying=["A", "k"], direction="up")


@pytest.mark.parametrize(
    ("model", "curve", "params", "threshold", "end"),
    [
        (ex.SATURATING, ex.saturating, ex.SATURATING_PARAMS, 7, 2e4),
        (ex.BOND, ex.bond, ex.BOND_PARAMS, 60, 600),
        (ex.BOND.replace(error="student_t"), ex.bond, ex.BOND_PARAMS | {"nu": 3}, 60, 600),
        (ex.LOTS, ex.power, ex.LOTS_PARAMS, 5, 80),
        (CRACK, lambda t, C, q, **_: 0.9 * (1 - q * C * 0.9**q * t) ** (-1 / q), CRACK_PARAMS, 1.6, 0.25),
        (
            HUMP,
            lambda t, A, k, **_: A * t * np.exp(-k * t),
            {"A": 3, "k": 1, "sd_A": 0.3, "sd_k": 0.2, "sigma_eps": 0.1},
            1,
            4,
        ),
    ],
    ids=["levels off", "destructive", "destructive, student", "lots", "runs away", "turns back"],
)
def test_reliability_matches_simulation(model, curve, params, threshold, end):
    times, stress = np.linspace(0, end, 201)[1:], {"temp_C": 50} if model.stress else None
    expected = 1 - brute_force.failed_shares(model, curve, params, threshold, times)
    found = model.at(params).reliability(times, threshold=threshold, stress=stress)["estimate"]
    assert np.ptp(expected) > 0.4
    np.testing.assert_allclose(found, expected, atol=0.003)


@pytest.mark.parametrize(("end", "statistic"), [(0.07, "mean"), (0.13, "median")])
def test_the_central_path_is_one_statistic_throughout_even_if_some_cracks_run_away(end, statistic):
    times, (first, second) = np.linspace(0, end, 27), np.random.default_rng(0).standard_normal((2, 100_000, 1))
    rate, q = 3.7 + 0.7 * first, 1.6 + 0.25 * (-0.4 * first + np.sqrt(1 - 0.4**2) * second)
    cracks = 0.9 * np.maximum(1 - q * rate * 0.9**q * times, 1e-9) ** (-1 / q)
    path = CRACK.at(CRACK_PARAMS).paths(times)
    np.testing.assert_allclose(path["estimate"], getattr(np, statistic)(cracks, axis=0), atol=0.002)
    assert path.attrs["statistic"] == statistic


def test_a_profile_runs_the_clock():
    known, profile = ex.SATURATING.at(ex.SATURATING_PARAMS), bd.Profile([100, 300], True, temp_C=[90, 50])
    mean_speed = (100 * ex.speed(90, 2.5) + 300) / 400
    steady = known.reliability([2000 * mean_speed], threshold=6, stress={"temp_C": 50})["estimate"].item()
    assert known.reliability([2000], threshold=6, stress=profile)["estimate"].item() == pytest.approx(steady, abs=1e-6)


def test_units_that_level_off_short_never_fail():
    known, asked = ex.SATURATING.at(ex.SATURATING_PARAMS), {"threshold": 9, "stress": {"temp_C": 50}}
    assert known.reliability([1e9], **asked)["estimate"].item() == pytest.approx(
        stats.norm.cdf(np.log(9 / 8) / 0.2), abs=2e-3
    )
    with pytest.warns(bd.ModelWarning, match="level off"):
        assert known.life(0.5, **asked)["estimate"] == np.inf


def test_the_life_left_is_that_of_the_normal_posterior_of_a_slope():
    model, times = bd.CurveModel("b * t", varying=["b"], direction="up"), np.arange(1.0, 5)
    unit = design(1, times).assign(value=1.3 * times)
    precision = 1 / 0.2**2 + times @ times / 0.5**2
    slope = stats.norm((1 / 0.2**2 + 1.3 * times @ times / 0.5**2) / precision, precision**-0.5)
    left = model.at({"b": 1, "sd_b": 0.2, "sigma_eps": 0.5}).remaining_life(unit, threshold=20)
    np.testing.assert_allclose(three(left).ravel(), 20 / slope.ppf([0.5, 0.95, 0.05]) - 4, rtol=0.01)
