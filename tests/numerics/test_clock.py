"""The clock, and the stress histories that it runs on, against sums over every interval."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest

from bayesdeg.families.base.cohorts import Cohorts
from bayesdeg.numerics.clock import Clock

BEGINS, RATES = np.array([0.0, 1.0, 3.0, 3.5]), np.array([[2.0, 0.5, 7.0, 1.0], [1.0, 3.0, 0.1, 4.0]])
ROWS = pd.DataFrame(
    [
        *[("B", 0.0, 1.0, 9.0), ("B", 1.0, 1.0, 1.0), ("B", 2.0, np.nan, 1.0), ("B", 4.0, 1.0, 3.0)],
        *[("B", 4.0, 1.0, 9.0), ("B", 5.0, 1.0, 1.0), ("A", 0.0, 1.0, 9.0), ("C", 2.0, 1.0, 2.0), ("C", 6.0, 1.0, 2.0)],
    ],
    columns=["unit", "time", "value", "load"],
)


@pytest.mark.parametrize("period", [None, 5.0])
def test_a_clock_adds_up_its_steps_and_its_inverse_undoes_it(period):
    clock, times = Clock(BEGINS, RATES, period), np.r_[np.arange(0, 20.1, 0.25), np.inf]
    middles = (times[:-2] + 0.125) % (period or np.inf)
    summed = np.cumsum(0.25 * RATES[:, np.searchsorted(BEGINS, middles) - 1], axis=1)
    np.testing.assert_allclose(clock.at(times), np.c_[[0, 0], summed, [np.inf] * 2])
    np.testing.assert_allclose(clock.time_of(clock.at(times)), [times] * 2)


def test_only_the_stress_that_acted_sets_a_units_clock():
    cohorts = Cohorts(ROWS, ["load"], share_clocks=False)
    assert list(cohorts.conditions["load"]) == [1, 2, 3]
    clocks = cohorts.steps.clock(np.log([[1.0, 2.0, 3.0], [1.0, 1.0, 1.0]])).at(cohorts.times)
    np.testing.assert_allclose(clocks, [[[0, 1, 8, 8, 9], [0] * 5, [4, 12, 12, 12, 12]], cohorts.times])


def test_a_clock_takes_pytensor_variables():
    cohorts, variable, point = Cohorts(ROWS, ["load"], share_clocks=False), pt.dvector(), np.array([0.3, -1.0, 0.5])

    def total(log_rates):
        return (cohorts.steps.clock(log_rates).at(cohorts.times) ** 2).sum()

    both = pt.concatenate([total(variable)[None], pt.grad(total(variable), variable)])
    slopes = [(total(point + step) - total(point - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(both.eval({variable: point}, mode="FAST_COMPILE"), [total(point), *slopes], rtol=1e-6)
