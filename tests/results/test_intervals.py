import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from bayesdeg.results.intervals import mixture_percentile


@given(st.integers(0, 10_000), st.sampled_from([1e-4, 0.05, 0.5, 0.9, 0.999]), st.integers(-8, 8), st.integers(1, 60))
def test_a_mixtures_percentile_has_that_much_below_it(seed, probability, power, count):
    rng = np.random.default_rng(seed)
    means = 10.0**power * rng.standard_cauchy((count, 2, 3))
    sds = 10.0**power * rng.lognormal(0, 2, means.shape)
    found = mixture_percentile(means, sds, probability)
    np.testing.assert_allclose(norm.cdf(found, means, sds).mean(axis=0), probability, rtol=1e-5)


def test_a_time_with_no_scatter_or_a_draw_that_runs_away_spoils_no_other():
    means = np.column_stack([np.full(100, 7.0), np.arange(100.0), np.r_[np.zeros(99), 1e300]])
    sds = np.column_stack([np.zeros(100), np.zeros(100), np.ones(100)])
    assert mixture_percentile(means, sds, 0.895) == pytest.approx([7, 89, norm.ppf(0.895 / 0.99)])
