import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd

KNOWN = bd.LifeModel(stress={"load": bd.ExponentialLaw(ref=(1, 2))}).at({"mu": 6, "alpha_load": 1, "sigma": 0.5})


def in_service(age, count, **more):
    return bd.Lives(pd.DataFrame({"lower": age, "upper": np.inf, "count": count, **more}))


def used(time, load=1):
    return time / np.exp(7 - load)


def test_the_count_is_a_sum_of_binomials():
    returns = KNOWN.fleet(in_service([100, 300], [400, 60], load=[1, 2]), period=20)
    chances = [-np.expm1(used(age, load) ** 2 - used(age + 20, load) ** 2) for age, load in ((100, 1), (300, 2))]
    exact = np.convolve(*(stats.binom.pmf(np.arange(n + 1), n, p) for n, p in zip((400, 60), chances, strict=True)))
    np.testing.assert_allclose(returns.table["fails_in_period"], chances)
    np.testing.assert_allclose(returns.failures["probability"], exact[: returns.failures.sizes["count"]], atol=0.003)
    ends = np.searchsorted(exact.cumsum(), [0.05, 0.95]).tolist()
    assert [returns.failures["lower"], returns.failures["upper"]] == ends
    assert "460 units still working" in repr(returns)


def test_periods_add_up_and_a_warranty_ends_the_count():
    returns = KNOWN.fleet(in_service([100, 170, 250], 1000, load=1), period=40, periods=3, warranty=200)
    expected = [
        sum(-1000 * np.expm1(used(age) ** 2 - used(min(age + end, 200)) ** 2) for age in (100, 170))
        for end in (40, 80, 120)
    ]
    np.testing.assert_allclose(returns.by_period["total_estimate"], expected)
    np.testing.assert_allclose(returns.by_period["estimate"].cumsum(), expected)
    assert returns.by_period.eval("lower < estimate < upper").all()
    assert returns.table["expected"].iloc[-1] == 0


def test_the_stress_to_come_follows_each_units_own():
    def chance(before, after):
        return pytest.approx(-np.expm1(before**2 - (before + after) ** 2))

    def found(units, stress):
        return KNOWN.fleet(units, period=30, stress=stress).table["fails_in_period"].item()

    units, cycle = in_service([100], 5, load=1), bd.Profile(duration=[10, 5], load=[2, 1], repeat=True)
    assert found(units, {"load": 2}) == chance(used(100), used(30, 2))
    assert found(units, cycle) == chance(used(100), used(20, 2) + used(10))
    assert found(in_service([100], 5), {"load": 2}) == chance(used(100, 2), used(30, 2))
    logged = bd.join_stress(in_service([100], 5), bd.Profile(duration=[60, 50, 5], load=[1, 2, 1]))
    assert found(logged, None) == chance(used(60) + used(40, 2), used(10, 2) + used(20))


def test_many_ages_and_a_billion_units_keep_the_mean_and_the_spread():
    ages = np.linspace(1, 500, 1000)
    failures = KNOWN.fleet(in_service(ages, 10**6, load=1), period=20).failures
    chances = -np.expm1(used(ages) ** 2 - used(ages + 20) ** 2)
    ends = stats.norm.interval(0.9, 1e6 * chances.sum(), np.sqrt(1e6 * chances @ (1 - chances)))
    np.testing.assert_allclose([failures["lower"], failures["upper"]], ends, atol=200)
    assert failures.sizes["count"] < 10**5


def test_a_posterior_widens_the_interval_for_its_own_survivors(motor_posterior, motors):
    returns = motor_posterior.fleet(period=5000)
    known = motor_posterior.model.at(motor_posterior.params).fleet(motors, period=5000).failures
    assert returns.table["count"].sum() == len(motors) - motors.failures
    assert returns.failures["upper"] - returns.failures["lower"] > known["upper"] - known["lower"]


def test_wrong_questions_are_refused():
    units = in_service([100], 5, load=1)
    for words, (asked, options) in {
        "no lives of its own": (None, {}),
        "still working": (pd.DataFrame({"time": [3, 4], "failed": 1, "load": 1}), {}),
        "warranty must be positive": (units, {"warranty": 0}),
        "periods must be a whole number": (units, {"periods": 1.5}),
        "no stress 'volts'": (units, {"stress": {"volts": 3}}),
        "profile ends at 5": (units, {"stress": bd.Profile(duration=[5], load=[1])}),
    }.items():
        with pytest.raises(bd.InputError, match=words):
            KNOWN.fleet(asked, period=10, **options)
