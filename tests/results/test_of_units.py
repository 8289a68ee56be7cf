"""What is over (draw, unit) is worked out only when it is read, and then equals SciPy's numbers."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import logsumexp
from scipy.stats import weibull_min

import bayesdeg as bd
from bayesdeg.core import capacity
from bayesdeg.results.from_draws import of_units, tree
from bayesdeg.selection import unseen_units

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")


def fleet(size):
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 30, size) * (rng.random(size) < 0.5)
    lives, ends = 100 * ((entry / 100) ** 2 + rng.exponential(size=size)) ** 0.5, entry + rng.uniform(1, 150, size)
    rows = {"lower": np.minimum(lives, ends), "upper": np.where(lives < ends, lives, np.inf), "entry": entry}
    return bd.Lives(pd.DataFrame(rows).assign(count=1))


def by_scipy(posterior, units=slice(None)):
    rows, draws = posterior.data.to_frame().iloc[units], posterior.draws
    law = weibull_min(1 / draws[["sigma"]].to_numpy(), scale=np.exp(draws[["mu"]].to_numpy()))
    ended = np.where(np.isfinite(rows["upper"]), law.logpdf(rows["lower"]), law.logsf(rows["lower"]))
    return (ended - law.logsf(rows["entry"])).reshape(posterior.idata["posterior"].sizes["chain"], -1, len(rows))


@pytest.fixture(scope="module")
def large():
    return bd.LifeModel().fit(fleet(6000), seed=1, progress=False)


def test_a_large_fit_is_used_saved_and_read_in_part_without_its_table_of_draws_by_units(large, tmp_path):
    whole = 8 * 4000 * 6000
    large.save(tmp_path / "warm.nc")  # so that imports are not counted
    large.prior_sensitivity()
    tracemalloc.start()
    fit = large.model.posterior(large._sampled, large.data)
    fit.save(tmp_path / "fit.nc")
    copies = [fit, bd.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))]
    parts = [own.idata["log_likelihood"]["y"].isel(unit=[5, 4000, 17]).to_numpy() for own in copies]
    fit.prior_sensitivity().idata["log_likelihood"].load()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < whole / 4
    assert (tmp_path / "fit.nc").stat().st_size < whole / 50
    for part in parts:
        np.testing.assert_allclose(part, by_scipy(fit, [5, 4000, 17]), rtol=1e-9, atol=1e-12)


def test_a_table_that_cannot_fit_is_refused_and_the_advice_works(large, monkeypatch):
    monkeypatch.setattr(capacity, "memory", lambda: 1e8)
    monkeypatch.setattr(tree, "_MOST_SIMULATED", 1)
    table = large.to_arviz()["log_likelihood"]["y"]
    with pytest.raises(bd.InputError, match=r"4,000 draws of 6,000 units takes 0\.192 GB.*isel"):
        table.to_numpy()
    some = table.isel(draw=slice(None, None, 10))[1, :, -40:]
    np.testing.assert_allclose(some, by_scipy(large, slice(-40, None))[1, ::10], rtol=1e-9, atol=1e-12)


def test_leave_one_out_in_pieces_is_that_of_the_whole_table(monkeypatch):
    monkeypatch.setattr(of_units, "_ORDINARY_CELLS", 0)
    monkeypatch.setattr(unseen_units, "_CELLS_AT_A_TIME", 4000 * 64)
    fit = bd.LifeModel().fit(fleet(150), seed=1, progress=False)
    plain = -logsumexp(-by_scipy(fit), axis=(0, 1), b=1 / 4000)
    np.testing.assert_allclose(list(bd.compare({"a": fit}).attrs["by_unit"]["a"].values()), plain, atol=5e-3)


def test_the_effects_of_many_units_are_the_same_after_a_save_that_leaves_them_out(monkeypatch, tmp_path):
    fit = bd.PathModel().fit(bd.example_data("alloy_a"), draws=300, seed=1, progress=False)
    fit.save(tmp_path / "whole.nc")
    monkeypatch.setattr(of_units, "_ORDINARY_CELLS", 0)
    fit.save(tmp_path / "lean.nc")
    whole, lean = (xr.load_datatree(tmp_path / name) for name in ("whole.nc", "lean.nc"))
    assert "log_likelihood" not in lean
    assert "a" not in lean["posterior"]
    again = bd.load(tmp_path / "lean.nc").idata
    for name in ("posterior/a", "log_likelihood/y"):
        xr.testing.assert_equal(again[name], whole[name])
