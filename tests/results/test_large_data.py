"""Large data: SciPy's numbers with no table of draws by units and few passes over the rows, and the limits."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import logsumexp
from scipy.stats import CensoredData, lognorm, weibull_min

import bayesdeg as bd
from bayesdeg.core import capacity
from bayesdeg.families.life.problem import LifeProblem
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


@pytest.mark.parametrize(("name", "law"), [("weibull", weibull_min), ("lognormal", lognorm)])
def test_the_maximum_of_many_lives_is_scipys_after_a_few_passes_over_them(name, law, monkeypatch):
    rows = fleet(12_000).to_frame().query("entry == 0")
    sizes, evaluate = [], LifeProblem.evaluate
    monkeypatch.setattr(LifeProblem, "evaluate", lambda own, *given: sizes.append(len(own.y)) or evaluate(own, *given))
    fit = bd.LifeModel(distribution=name).fit_mle(bd.Lives(rows))
    shape, _, scale = law.fit(CensoredData.right_censored(rows["lower"], np.isinf(rows["upper"])), floc=0)
    assert fit.params == pytest.approx({"mu": np.log(scale), "sigma": shape if law is lognorm else 1 / shape}, rel=1e-4)
    assert sizes.count(len(rows)) < 15


def test_thinning_keeps_rare_failures_and_a_rare_stress(monkeypatch):
    rng, temperatures = np.random.default_rng(1), np.repeat([40.0, 90.0], [7990, 10])
    lives = np.exp(13 - temperatures / 10) * rng.weibull(2, 8000)
    ends = rng.uniform(100, 700, 8000)
    rows = {"lower": np.minimum(lives, ends), "upper": np.where(lives < ends, lives, np.inf), "temp_C": temperatures}
    data, model = bd.Lives(pd.DataFrame(rows).assign(count=1)), bd.LifeModel(stress={"temp_C": "arrhenius"})
    assert len(model.problem(data).thinned().y) < 400
    quick = model.fit_mle(data)
    monkeypatch.setattr(LifeProblem, "thinned", lambda own: None)
    assert quick.params == pytest.approx(model.fit_mle(data).params, rel=1e-4)


def test_units_with_a_stress_each_are_censored_in_a_simulated_test_as_they_were_in_the_real_one():
    rng = np.random.default_rng(2)
    volts, ends = rng.uniform(10, 20, 600), rng.uniform(10, 150, 600)
    lives = 1500 / volts * rng.weibull(2, 600)
    rows = {"lower": np.minimum(lives, ends), "upper": np.where(lives < ends, lives, np.inf), "volts": volts}
    data, model = bd.Lives(pd.DataFrame(rows).assign(count=1)), bd.LifeModel(stress={"volts": "power"})
    problem = model.problem(data)
    tests = problem.replicates(np.tile(problem.theta(model.fit_mle(data).params), (50, 1)), rng)
    assert np.isfinite(tests[..., 1]).sum(axis=1).mean() == pytest.approx(data.failures, rel=0.05)


def test_data_past_the_limits_are_refused_before_any_fit():
    times = np.arange(1.0, 1_000_002)
    lives = bd.Lives(pd.DataFrame({"lower": times, "upper": times, "count": 1}))
    with pytest.raises(bd.InputError, match=r"1,000,001 rows of lives.*count"):
        bd.fit(lives, progress=False)
    units = np.r_[np.arange(10_001), np.zeros(1500, dtype=int)]
    rows = pd.DataFrame({"unit": units, "time": np.arange(1.0, len(units) + 1)}).eval("value = time ** 0.5")
    readings = bd.read(rows, unit="unit", time="time", value="value")
    with pytest.raises(bd.InputError, match=r"10,001 units, and the default analysis takes at most 10,000"):
        bd.fit(readings, threshold=200, progress=False)
    with pytest.raises(bd.InputError, match=r"up to 1,501 readings \(unit '0'\)"):
        bd.PathModel().fit(readings)


def test_among_many_stresses_one_row_still_decides_whether_there_is_a_maximum():
    volts, model = np.linspace(10, 20, 3000), bd.LifeModel(stress={"volts": "power"}, fixed={"sigma": 0.5})
    rows = pd.DataFrame({"lower": np.where(volts < 15, 100.0, 0), "upper": np.where(volts < 15, np.inf, 100.0)})
    rows = rows.assign(count=1, volts=volts)  # one inspection, at which just those above 15 V had failed
    assert "rises for ever" in model.problem(bd.Lives(rows)).why_no_maximum()
    rows.loc[2999, ["lower", "upper"]] = 100.0, np.inf
    assert not model.problem(bd.Lives(rows)).why_no_maximum()
