"""An explicit graph is ordinary PyMC: it can be drawn from, changed, combined, sampled by JAX and handed back."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesdeg as bd
from tests import reference
from tests.examples import OVEN, design
from tests.families.explicit import examples
from tests.families.explicit.integration import AS_WRITTEN, built

QUIETLY = {"compile_kwargs": {"mode": AS_WRITTEN}, "random_seed": 1}


def at_known_parameters(model, params, data, centred=False):
    return built(model.replace(fixed=params), data, params, centred)


def draws_of(graph, name, count):
    return pm.draw(graph[name], count, mode=AS_WRITTEN, random_seed=1)


@pytest.mark.parametrize(("noise", "centred"), [("brownian", False), ("fractional", True)])
def test_drawn_paths_have_the_models_mean_and_covariance(noise, centred):
    model, params, data = examples.path(noise=noise)
    y, frame = draws_of(at_known_parameters(model, params, data, centred), "y", 1000), data.to_frame()
    for _, rows in frame.reset_index(drop=True).groupby("unit"):
        mean, covariance, _ = reference.moments(model.resolve(data).to_spec(), params, rows)
        scores = np.linalg.solve(np.linalg.cholesky(covariance), (y[:, rows.index] - mean).T)
        np.testing.assert_allclose(scores @ scores.T / len(y), np.eye(len(rows)), atol=0.17)


@pytest.mark.parametrize(
    "case",
    [
        lambda: examples.monotone("gamma", direction="down"),
        lambda: examples.monotone("inverse_gaussian", resolution=0.25),
        lambda: examples.phase(stress=OVEN),
        lambda: examples.curve(censored=True, transform="sqrt", error="student_t"),
    ],
    ids=["gamma", "rounded", "phases", "curve"],
)
def test_drawn_readings_are_like_the_fast_paths(case):
    model, params, data = case()
    problem, rng = model.problem(data), np.random.default_rng(1)
    given = problem.theta(params), problem.layout, problem.reals, problem.times, rng
    fast = np.array([problem.draw(*given)[2, : problem.counts[2]] for _ in range(300)])
    graph = at_known_parameters(model, params, data)
    y = draws_of(graph, "y", 300)[:, graph["unit_index"].get_value() == 2]
    assert stats.ks_2samp(np.diff(y).round(9), np.diff(fast).round(9), method="asymp").pvalue.min() > 1e-3


@pytest.mark.parametrize(
    "name", ["gamma lives", "normal lives", "limited lives", "lives under steps", "competing modes"]
)
def test_drawn_lives_have_the_models_hazard(name):
    model, params, data = examples.LINEAR[name]()
    y, problem = draws_of(at_known_parameters(model, params, data), "y", 150), model.problem(data)
    hazard, ends = problem.hazards(params)[0], np.where(np.isfinite(problem.y[:, 1]), np.inf, problem.y[:, 0])
    assert (y <= ends).all()
    for time in (60.0, 95.0):
        assert np.mean(y > time) == pytest.approx(np.exp(-hazard(np.full(10, time))).mean(), abs=0.04)


def test_new_times_and_stresses_predict_for_the_same_units():
    model, params, data = examples.path(direction="up")
    graph = built(model, data, params, centred=True)
    with graph:
        prior = pm.sample_prior_predictive(4, **QUIETLY)
        prior["posterior"] = prior["prior"]
        pm.set_data({"time": [20.0, 30.0], "unit_index": [1, 3], "temp_C": [80, 40, 80, 120.0]})
        later = pm.sample_posterior_predictive(prior, var_names=["y", "path"], predictions=True, **QUIETLY)
    own = prior["prior"].to_dataset().isel(chain=0, unit=[1, 3])
    rates = np.column_stack([np.ones(4), np.exp(own["alpha_temp_C"])])
    expected = own["Y0"] + own["a"] * rates * np.array([20.0, 30.0]) ** own["beta"].to_numpy()[:, None]
    np.testing.assert_allclose(later["predictions"]["path"][0], expected)
    assert later["predictions"]["y"].shape == (1, 4, 2)


def test_readings_out_of_order_are_refused():
    graph = at_known_parameters(*examples.path())
    pm.set_data({"time": graph["time"].get_value()[::-1]}, model=graph)
    with pytest.raises(ValueError, match="in order of time"):
        draws_of(graph, "y", 1)


def test_do_and_observe():
    model, params, data = examples.phase(time_scales=["linear", "linear"])
    graph, ones = at_known_parameters(model, params, data), np.ones(4)
    forced = pm.do(graph, {"a_1": 2 * ones, "a_2": ones, "tau_1": 3 * ones, "sigma_1": 0.0, "sigma_2": 0.0})
    time = graph["time"].get_value()
    np.testing.assert_allclose(draws_of(forced, "y", 1), time + np.minimum(time, 3))
    forced = pm.observe(pm.do(forced, {"sigma_1": 1.0, "sigma_2": 1.0}), {"y": time + np.minimum(time, 3)})
    steps = np.where(np.diff(time, prepend=9) > 0, np.diff(time, prepend=0), time)
    logp = forced.logp(forced["y"]).eval(mode=AS_WRITTEN)
    assert logp == pytest.approx(stats.norm.logpdf(0, scale=np.sqrt(steps)).sum())


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (lambda: examples.path(examples.stepped()), {"Y0": "unit", "a": "unit", "temp_C": "unit step", "y": "reading"}),
        (lambda: examples.curve(lot_varying=["k"]), {"unit_k": "unit", "lot_k": "lot", "time": "reading"}),
        (examples.phase, {"tau_1": "unit", "a_2": "unit"}),
        (examples.life, {"y": "unit", "temp_C": "unit"}),
    ],
)
def test_two_parts_of_one_model_have_dims_of_their_own(case, expected):
    model, _, data = case()
    with pm.Model() as graph:
        for name in ("old", "new"):
            model.build(data, effects="explicit", name=name)
    for variable, dims in expected.items():
        assert graph.named_vars_to_dims[f"new::{variable}"] == tuple(f"new_{dim}" for dim in dims.split())


def test_a_users_names_are_left_to_them():
    model = bd.CurveModel("path * t + acceleration", varying=["path"], stress={"a": "exponential"})
    frame = design(2, [1, 2, 3], a=[1, 2]).eval("value = time * a + 0.1 * (time == 2)")
    graph = built(model, frame, {})
    assert [graph[name].ndim for name in ("path", "path_", "acceleration", "acceleration_", "a_")] == [0, 1, 0, 1, 1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["path without error", "Weibull lives"])
def test_draws_are_handed_back_with_each_units_own(name):
    model, _, data = examples.LINEAR[name]()
    with model.build(data, effects="explicit"):
        step = pm.NUTS(max_treedepth=2, early_max_treedepth=2, compile_kwargs={"mode": AS_WRITTEN})
        idata = pm.sample(12, tune=20, chains=1, step=step, quiet=True, compute_convergence_checks=False, **QUIETLY)
    result, draws = model.posterior(idata, data), idata["posterior"].to_dataset()
    assert not [note for note in result.notes if "not the model's own" in note]
    for own in (key for key, variable in draws.items() if "unit" in variable.dims):
        np.testing.assert_array_equal(result.idata["posterior"][own], draws[own])
    idata["observed_data"]["y"] = idata["observed_data"]["y"] + 1
    with pytest.raises(bd.InputError, match="other data"):
        model.posterior(idata, data)


IN_JAX = """
import warnings, pymc as pm
from tests.examples import LINE, line_data
import bayesdeg as bd
model, data = bd.from_spec(LINE), line_data(units=6)
graph = model.build(data, effects="explicit")
idata = pm.sample(300, tune=200, chains=1, nuts_sampler="numpyro", model=graph, random_seed=1, progressbar=False)
warnings.simplefilter("ignore")
posterior = model.posterior(idata, data)
print(any("own" in note for note in posterior.notes), posterior.params["mu_a"], model.fit_mle(data).params["mu_a"])
"""


def test_a_jax_sampler(request):
    """In a process of its own, since one that has started JAX's threads cannot safely fork."""
    done = subprocess.run([sys.executable, "-c", IN_JAX], cwd=request.config.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    is_noted, sampled, estimated = done.stdout.split()[-3:]
    assert (is_noted, float(sampled)) == ("False", pytest.approx(float(estimated), rel=0.05))
