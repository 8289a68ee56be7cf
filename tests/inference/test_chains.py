"""What passes between nutpie and the rest, and what a fit leaves behind."""

import numpy as np
import nutpie
import pytensor.tensor as pt
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayesdeg as bd
from bayesdeg.core.settings import one_blas_thread
from bayesdeg.inference.nuts import chains, surrogates
from bayesdeg.inference.nuts.compiled_graph import Target
from tests.inference.examples import graph_of


def test_draws_and_statistics_are_those_that_nutpie_itself_gives():
    funnel = Target(graph_of(lambda x: -(x[0] ** 2) / 18 - 2 * x[0] - 0.5 * (x[1:] ** 2).sum() * pt.exp(-2 * x[0])))
    settings = {"chains": 3, "draws": 200, "tune": 70, "store_unconstrained": True}
    draws, _, stats = chains.run_chains(funnel, 4, **settings)
    trace = nutpie.sample(chains._NutpieModel({}, funnel), seed=4, progress_bar=False, **settings)
    assert stats["diverging"].any()
    np.testing.assert_array_equal(draws, trace["posterior"]["named"][..., :-1])
    expected = {name: own for name, own in trace["sample_stats"].items() if own.dtype.kind in "fiub"}
    assert set(stats) == set(expected)
    for name, own in expected.items():
        np.testing.assert_array_equal(stats[name].to_numpy(), own.to_numpy(), strict=True, err_msg=name)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("This BLAS has no threads to set.")
        yield


@pytest.mark.usefixtures("two_blas_threads")
def test_blas_has_one_thread_during_a_fit_and_its_own_afterwards(monkeypatch):
    def interrupted(*given, **settings):
        assert blas_threads() == {1}
        raise KeyboardInterrupt

    monkeypatch.setattr(surrogates, "run_chains", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bd.LifeModel().fit(bd.example_data("motors"), seed=1)
    assert blas_threads() == {2}


@pytest.mark.usefixtures("two_blas_threads")
def test_fits_that_overlap_give_blas_its_threads_back():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
    assert blas_threads() == {2}
