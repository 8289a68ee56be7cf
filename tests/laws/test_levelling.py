"""Time scales that level off, the package's and a user's, against brute force in every family."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from tests import reference
from tests.families.monotone import brute_force as monotone
from tests.families.phases import brute_force as phases


class Hyperbolic(bd.TimeScale):
    name = "hyperbolic"

    def value(self, t, beta):
        return t / (t + beta)


@pytest.fixture(params=["saturating", Hyperbolic], ids=["saturating", "hyperbolic"])
def scale(request):
    return request.param


def beta_of(scale, time):
    """The beta at which paths level off over about that time."""
    return 1 / time if scale == "saturating" else time


LOAD = {"load": {"law": "power", "ref": [1, 4]}}  # with this alpha, e is the load
ALPHA = {"alpha_load": np.log(4)}
# The second step is too mild to add anything, and the third is not.
STEPS = monotone.design(3, np.arange(1.0, 10), load=np.repeat([4, 1, 3.5], 3))


def path_model(scale, **settings):
    return bd.PathModel(time_scale=scale, initial=0, direction="up", stress=LOAD, **settings)


def path_params(scale, **others):
    return {"mu_a": 2.0, "sigma_a": 0.4, "beta": beta_of(scale, 3.0), "sigma": 0.1} | ALPHA | others


def check_gradient(model, data, params):
    problem = model.problem(data)
    loss, z = Likelihood(problem), problem.space.locate(params) + 0.03
    differences = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(z))]
    np.testing.assert_allclose(loss(z)[1], differences, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("exposure", ["equivalent_time", "age"])
@pytest.mark.parametrize("clock", ["time", "dose"])
def test_the_likelihood_after_a_step_down(scale, exposure, clock):
    model = path_model(scale, exposure=exposure, noise_clock=clock, measurement_error=True)
    params = path_params(scale, sigma_eps=0.05)
    data = model.simulate(params, STEPS, seed=1)
    expected = reference.log_likelihood(model.to_spec(), params, data.to_frame())
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=1e-8)
    check_gradient(model, data, params)


def test_a_mild_step_adds_nothing(scale):
    steps = bd.Profile(duration=[3, 3, 3], load=[4, 1, 3.5])
    path = path_model(scale).at(path_params(scale)).paths([3, 6, 9], stress=steps)["estimate"].to_numpy()
    assert path[0] == path[1] < path[2] < 2 * 3.5


@pytest.mark.parametrize("hot", [0.01, 0.5])
def test_a_profile_that_repeats_beyond_the_periods_followed_exactly(scale, hot):
    model, params, periods = path_model(scale), path_params(scale, beta=beta_of(scale, 1500.0)), 60_000
    ends = (np.arange(periods)[:, None] + [hot, 1.0]).ravel()
    doses = reference.doses(model.to_spec(), params, ends, {"load": np.tile([4, 1], periods)})
    which = np.searchsorted(ends, [500, 2000, 6000, 20_000, 60_000])
    cycle = bd.Profile(duration=[hot, 1 - hot], load=[4, 1], repeat=True)
    path = model.at(params).paths([*ends[which], 1e12], stress=cycle)["estimate"]
    np.testing.assert_allclose(path, 2 * np.r_[doses[which], 4], rtol=1e-3 if scale == "saturating" else 5e-3)


@pytest.mark.parametrize("clock", ["time", "dose"])
def test_reliability_matches_simulation(scale, clock):
    model, params, grid = path_model(scale, noise_clock=clock), path_params(scale, sigma=0.25), np.arange(1, 601) / 20
    steps = bd.Profile(duration=[4, 4, 22], load=[3, 1, 3.2])
    loads = {"load": np.select([grid <= 4, grid <= 8], [3, 1], 3.2)}
    expected = reference.simulated_reliability(model.to_spec(), params, 5, grid, loads, paths=30_000)[39::80]
    found = model.at(params).reliability(grid[39::80], threshold=5, stress=steps)["estimate"]
    np.testing.assert_allclose(found, expected, atol=0.008)


@pytest.mark.parametrize("clock", ["time", "dose"])
def test_fractional_paths_match_simulation(clock):
    model, looks = path_model("saturating", noise="fractional", noise_clock=clock), np.arange(1, 401) / 10
    params, rng = path_params("saturating", sigma=0.4, H=0.35), np.random.default_rng(0)
    mean, covariance, _ = reference.moments(model.to_spec(), params, pd.DataFrame({"time": looks, "load": 1.0}))
    paths = rng.multivariate_normal(mean, covariance, 15_000, method="eigh")
    expected = (np.maximum.accumulate(paths, axis=1) < 2.2).mean(axis=0)[[19, 49, 99, 399]]
    found = model.at(params).reliability([2, 5, 10, 40], threshold=2.2, stress={"load": 1}, step=0.1)["estimate"]
    np.testing.assert_allclose(found, expected, atol=0.015)


def test_units_whose_plateau_is_short_of_the_threshold_never_fail(scale):
    params = {name: value for name, value in path_params(scale).items() if name != "sigma"}
    known, asked = path_model(scale, noise="none").at(params), {"threshold": 2.2, "stress": {"load": 1}}
    assert known.reliability([1e9], **asked)["estimate"].item() == pytest.approx(stats.norm.cdf(0.5))
    share = 2.2 / stats.norm.ppf(0.9, 2, 0.4)
    b10 = reference.LEVELLING[known.model.time_scale][1](share, params["beta"])
    with pytest.warns(bd.ModelWarning, match="Fewer than 50% of units ever fail.*level off"):
        assert known.life([0.1, 0.5], **asked)["estimate"].values == pytest.approx([b10, np.inf])


@pytest.mark.parametrize("kind", monotone.KINDS)
def test_monotone_processes(scale, kind):
    model = bd.from_spec({"kind": kind, "time_scale": scale, "rate": "random", "stress": LOAD})
    params, design = path_params(scale, sigma=0.3), STEPS.assign(load=STEPS["load"].replace({1: 3.8, 3.5: 5}))
    data, doses = (
        model.simulate(params, design, seed=2),
        reference.doses(model.to_spec(), params, range(1, 10), design[:9]),
    )
    steps = np.diff(data.to_frame()["value"].to_numpy().reshape(3, 9), prepend=0)
    expected = sum(monotone.rate_given(kind, params, own, np.diff(doses, prepend=0))[2] for own in steps)
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=1e-6)
    check_gradient(model, data, params)
    _, rises = monotone.rises(kind, params, np.array([1.0]), 100_000, np.random.default_rng(0))
    known, asked = model.at(params), {"threshold": 2.2, "stress": {"load": 1}}
    assert known.reliability([1e9], **asked)["estimate"].item() == pytest.approx((rises < 2.2).mean(), abs=0.005)
    with pytest.warns(bd.ModelWarning, match="ever fail"):
        assert np.isfinite(known.life([0.1, 0.9], **asked)["estimate"]).values.tolist() == [True, False]


@pytest.mark.parametrize("kind", monotone.KINDS)
def test_rounded_readings_that_stand_still_after_a_step_down(kind):
    model = bd.from_spec({"kind": kind, "time_scale": "saturating", "stress": LOAD, "resolution": 0.05})
    params = {"mu_a": 2.0, "beta": 1 / 3, "sigma": 0.3} | ALPHA
    frame = model.simulate(params, STEPS, seed=2).to_frame()
    still = frame["load"] == 1
    assert not frame.groupby("unit")["value"].diff()[still].any()
    without = bd.Readings(frame.assign(value=frame["value"].mask(still)))
    certain = -still.sum() * np.log(0.05)  # a bin's chance is divided by its width
    assert model.log_likelihood(frame, params) == pytest.approx(
        model.log_likelihood(without, params) + certain, abs=0.02
    )
    check_gradient(model, frame, params)


@pytest.mark.parametrize("last", [False, True])
def test_a_phase_that_levels_off(scale, last):
    k, other = (2, 1) if last else (1, 2)
    params = {f"mu_a_{k}": 5.0, f"sigma_a_{k}": 1.0, f"beta_{k}": beta_of(scale, 2.0), f"sigma_{k}": 0.15}
    params |= {f"mu_a_{other}": 0.3, f"sigma_a_{other}": 0.05, f"sigma_{other}": 0.2}
    params |= {"tau_shape_1": 20.0, "tau_scale_1": 0.3}
    model = bd.MultiPhaseModel(time_scales=[scale, "linear"][:: 1 - 2 * last], initial=0)
    data = model.simulate(params, monotone.design(3, np.arange(1.0, 13)), seed=1)
    expected = phases.log_likelihood(model.time_scales, params, data.to_frame(), panels=30)
    assert model.log_likelihood(data, params) == pytest.approx(expected, abs=1e-3)
    check_gradient(model, data, params)
    times = [6, 10, 14, 30]
    simulated = phases.reliability(model.time_scales, params, 6, times, 20_000, 300, seed=0)
    np.testing.assert_allclose(model.at(params).reliability(times, threshold=6)["estimate"], simulated, atol=0.012)


def test_a_unit_in_service_may_never_fail(scale):
    model, params = bd.GammaModel(time_scale=scale), {"mu_a": 5.0, "beta": beta_of(scale, 3.0), "sigma": 1.0}
    unit = pd.DataFrame({"unit": "A", "time": [1.0, 2.0], "value": [1.2, 2.5]})
    shape = reference.LEVELLING[model.time_scale][0]
    ahead = shape(np.array([5, 1e9]), params["beta"]) - shape(2, params["beta"])
    expected = monotone.increment("gamma", params, 5.0, ahead).cdf(5 - 2.5)
    found = model.at(params).survival(unit, [3, 1e9], threshold=5)["estimate"]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_pseudo_failure_times(scale):
    shape, inverse = reference.LEVELLING[getattr(scale, "name", scale)]
    frame, beta = monotone.design(3, np.arange(1.0, 7)), beta_of(scale, 3.0)
    frame["value"] = np.repeat([4, 6, 8], 6) * shape(frame["time"], beta)
    crossings = bd.PseudoFailureModel(threshold=5, time_scale=scale, initial=0).crossings(frame)
    np.testing.assert_allclose(crossings["upper"], [np.inf, inverse(5 / 6, beta), inverse(5 / 8, beta)], rtol=1e-6)
