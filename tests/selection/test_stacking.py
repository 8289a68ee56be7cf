"""Averages of posteriors: the weights against a search of the simplex, and the answers against the members' own."""

import itertools
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

import bayesdeg as bd
from bayesdeg.physics import Part, series
from bayesdeg.selection.mixture import MixtureModel
from bayesdeg.selection.weights import stacking_weights
from tests.checks.examples import posterior_of
from tests.examples import LINE, design, line_data, three

FAR = {"threshold": 200}  # twenty times the readings, where a straight and a bent path part ways
pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")


@pytest.fixture(scope="module")
def members():
    line, data = bd.from_spec(LINE), line_data()
    models = {"line": line, "<bent>": line.replace(time_scale="power", fixed={"beta": 0.88})}
    return {name: model.fit(data, draws=400, seed=1, progress=False) for name, model in models.items()}


@pytest.fixture(scope="module")
def stacked(members):
    return bd.stack(members)


@pytest.fixture(scope="module")
def mixed(stacked):
    return stacked.reweighted({"line": 3, "<bent>": 1})


@pytest.mark.parametrize("spread", [0.05, 1, 30, 2000])
def test_no_point_of_the_simplex_beats_the_weights(spread):
    grid = np.array([(a, b, 100 - a - b) for a, b in itertools.product(range(101), repeat=2) if a + b <= 100]) / 100
    for seed in range(5):
        rng = np.random.default_rng(seed)
        scores = spread * (rng.normal(size=(9, 3)) + rng.normal(size=3)) - 1e3
        weights = stacking_weights(scores)
        assert (weights >= 0).all()
        assert weights.sum() == pytest.approx(1)
        best = logsumexp(scores, b=grid[:, None], axis=2).sum(axis=1).max()
        assert logsumexp(scores, b=weights, axis=1).sum() > best - 1e-4


def test_weights_in_closed_form():
    """Where each unit is explained by one model only, the weights are the shares of the units. Twins share."""
    scores = np.log([[1, 1, 1e-200]] * 999 + [[1e-200, 1e-200, 1]])
    np.testing.assert_allclose(stacking_weights(scores), [0.4995, 0.4995, 0.001], rtol=1e-3)


def test_the_weights_come_from_the_scores_of_compare(members, stacked):
    table = bd.compare(members)
    scores = pd.DataFrame(table.attrs["by_unit"])[list(members)].to_numpy()
    grid = np.linspace(0, 1, 1001)
    best = grid[logsumexp(scores, b=np.c_[grid, 1 - grid][:, None], axis=2).sum(axis=1).argmax()]
    assert stacked.weights["line"] == pytest.approx(best, abs=2e-3)
    assert stacked.table["elpd"].to_dict() == table["elpd"].to_dict()
    assert stacked.diagnose().ok == table["ok"].all()


def test_the_answers_are_those_of_the_mixture(members, mixed):
    times = [300.0, 400.0, 500.0, 650.0]
    for method, tolerance in (("reliability", 1e-12), ("density", 1e-4)):
        line, bent = (getattr(fit, method)(times, **FAR)["estimate"] for fit in members.values())
        np.testing.assert_allclose(
            getattr(mixed, method)(times, **FAR)["estimate"], 0.75 * line + 0.25 * bent, atol=tolerance
        )
    ratio = mixed.density(times, **FAR)["estimate"] / mixed.reliability(times, **FAR)["estimate"]
    np.testing.assert_allclose(mixed.hazard(times, **FAR)["estimate"], ratio, rtol=0.03)  # from 533 draws in the tail
    line, bent = (fit.paths(times)["estimate"] for fit in members.values())
    np.testing.assert_allclose(mixed.paths(times)["estimate"], 0.75 * line + 0.25 * bent, rtol=5e-3)

    # Half the units have failed about when the mean path arrives.
    line, bent = ((200 / fit.draws["mu_a"]) ** (1 / fit.params.get("beta", 1)) for fit in members.values())
    expected = np.quantile(np.r_[line, line, line, bent], [0.5, 0.05, 0.95])
    np.testing.assert_allclose(three(mixed.life(0.5, **FAR)), expected, rtol=0.015)


def test_the_band_of_a_skewed_and_a_normal_path_keeps_their_shares():
    gamma, wiener = bd.GammaModel(time_scale="linear", initial=0), bd.from_spec(LINE | {"rate": "fixed"})
    model = MixtureModel({"gamma": gamma.at({"mu_a": 1, "sigma": 1}).model, "wiener": wiener.replace(direction="up")})
    draws = dict.fromkeys(model.parameter_names, np.ones(400)) | {"model": np.repeat([0.0, 1.0], [100, 300])}
    band = bd.Result(model, None, params=None, draws=draws | {"wiener: mu_a": np.full(400, 0.5)}).paths([4.0])
    mean, *ends = three(band).ravel()
    assert mean == pytest.approx(0.25 * 4 + 0.75 * 2, rel=0.01)
    below = 0.25 * stats.gamma(4).cdf(ends) + 0.75 * stats.norm(2, 2).cdf(ends)
    np.testing.assert_allclose(below, [0.05, 0.95], atol=0.004)


def test_a_units_future_is_that_of_the_mixture(members, mixed):
    ahead = [300.0, 400.0, 550.0]
    line, bent = (fit.survival("U000", ahead, **FAR)["estimate"] for fit in members.values())
    np.testing.assert_allclose(mixed.survival("U000", ahead, **FAR)["estimate"], 0.75 * line + 0.25 * bent, atol=0.01)
    left = mixed.remaining_life("U000", **FAR)
    line, bent = (fit.survival("U000", three(left), **FAR)["estimate"] for fit in members.values())
    np.testing.assert_allclose(0.75 * line + 0.25 * bent, [0.5, 0.95, 0.05], atol=0.01)
    assert "line (weight 0.75)" in left.attrs["by_model"]
    median = mixed.forecast("U000", 400)["estimate"].item()
    assert mixed.survival("U000", 400, threshold=median)["estimate"].item() == pytest.approx(0.5, abs=0.03)


def test_a_new_unit_that_follows_one_model_shifts_the_answer_to_it(members, mixed):
    bent = members["<bent>"]
    unit = bent.model.simulate(bent.params, design(1, np.arange(0, 2000, 100)), seed=4).to_frame().assign(unit="new")
    ours, its, other = (fit.remaining_life(unit, threshold=5e3)["estimate"] for fit in (mixed, bent, members["line"]))
    assert abs(ours - its) < 0.2 * abs(ours - other)


def test_all_the_weight_on_one_model_gives_that_model(members, stacked):
    alone = stacked.reweighted({"<bent>": 1})
    np.testing.assert_allclose(*(three(fit.life(0.1, **FAR)) for fit in (alone, members["<bent>"])))
    table = alone.by_model(0.1, **FAR).loc["B10"]
    assert table["weight"].to_dict() == {"average": 1, "line": 0, "<bent>": 1}
    assert table.loc["line", "lower"] == members["line"].life(0.1, **FAR)["lower"]


def test_a_tied_model_that_is_left_out_and_disagrees_is_told_of(stacked, mixed):
    assert stacked.table["tied"].all()
    assert stacked.weights.min() < 0.1
    assert "about equally well" in stacked.notes[0]
    for ask in (lambda fit: fit.life(0.1, threshold=2000), lambda fit: fit.reliability([4000], threshold=2000)):
        with pytest.warns(bd.ModelWarning, match=f"{stacked.weights.idxmin()!r} fits about as well as the best"):
            assert "reweighted" in ask(stacked).attrs["note"]
        assert "note" not in ask(mixed).attrs
    with pytest.warns(bd.ModelWarning, match="fits about as well as the best"):
        stacked.requirement(4000, 0.9, threshold=2000)
    near = stacked.life(0.5, threshold=8)
    assert "note" not in near.attrs
    assert "<bent> (weight" in near.attrs["by_model"]


def test_it_is_saved_shown_and_combined_like_any_result(members, mixed, tmp_path):
    mixed.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert (type(loaded), loaded.model, loaded.data, repr(loaded)) == (bd.Stack, mixed.model, mixed.data, repr(mixed))
    xr.testing.assert_identical(loaded.life(0.1, **FAR), mixed.life(0.1, **FAR))
    xr.testing.assert_equal(loaded.members["line"].idata, members["line"].idata)
    assert "mu_a" in az.from_netcdf(tmp_path / "fit.nc")["model_0_posterior"]
    summary = loaded.summary()
    assert summary.loc["line: weight", "estimate"] == 0.75
    assert summary.loc["line: mu_a", "upper"] == members["line"].summary().loc["mu_a", "upper"]
    assert "<bent>" not in loaded._repr_html_()
    comparison = bd.compare_reliability({"average": mixed, **members}, **FAR)
    assert comparison.table.loc[("B10", "average"), "estimate"] == mixed.life(0.1, **FAR)["estimate"]
    alone = series({"only": Part(mixed, **FAR)})
    np.testing.assert_allclose(three(alone.life(0.1)), three(mixed.life(0.1, **FAR)), rtol=2e-3)


def test_bad_input_names_the_cause(members, stacked):
    line = members["line"]
    fewer = line.model.fit(line_data(units=5), draws=20, chains=1, seed=1, progress=False)
    for given, message in (
        ({"a": line, "b": fewer}, "do not score the same readings"),
        ({"a": line}, "at least two"),
        ({"a": line, "b": line.model}, "Pass posteriors"),
        ([line, line], "Pass posteriors"),
        ({"a": line, "average": line}, "another name"),
        ({"a": line, "b/c": line}, "cannot be called"),
    ):
        with pytest.raises(bd.InputError, match=message):
            bd.stack(given)
    for weights, message in (({"lien": 1}, "Did you mean"), ({"line": 0}, "positive"), ([1, 1], "by name")):
        with pytest.raises(bd.InputError, match=message):
            stacked.reweighted(weights)
    with pytest.raises(bd.InputError, match="Model 'line'.*wrong side"):
        stacked.life(0.1, threshold=-3)


def test_an_average_of_phases_says_which_phase_a_unit_is_in():
    first = bd.load(Path(__file__).parents[1] / "saved/format_1/multi_phase_posterior.nc")
    draws = first.draws.assign(tau_scale_1=1.3 * first.draws["tau_scale_1"])
    members = {"early": first, "late": posterior_of(first.model, first.data, dict(draws))}
    start = first.data.to_frame().query("unit == unit.iloc[0] and time <= 80")
    own = [member.remaining_life(start, threshold=200).attrs["phase_probabilities"] for member in members.values()]
    answer = bd.Answer.of(members, {"early": 1, "late": 3}, None).remaining_life(start, threshold=200)
    assert abs(own[0][0] - own[1][0]) > 0.1
    np.testing.assert_allclose(answer.attrs["phase_probabilities"], np.average(own, 0, [1, 3]), atol=0.03)
