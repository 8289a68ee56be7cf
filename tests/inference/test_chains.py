"""What a fit leaves behind."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayesdeg as bd
from bayesdeg.core.settings import one_blas_thread
from bayesdeg.inference.nuts import surrogates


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
