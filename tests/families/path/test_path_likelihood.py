import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from tests import reference
from tests.examples import LINE, LINE_PARAMS, SEAL, SEAL_PARAMS, design, line_data, seal_data

NOISES = ["brownian", "fractional", "none"]


@st.composite
def problems(draw, rates=("normal", "fixed")):
    """Any path model, with ragged times, steps of stress, shared designs and missing readings."""
    rng = np.random.default_rng(draw(st.integers(0, 2**31)))
    noise = draw(st.sampled_from(NOISES))
    laws = draw(st.lists(st.sampled_from(list(reference.TRANSFORMS)), max_size=2, unique=True))
    spec = {
        "time_scale": draw(st.sampled_from(list(reference.SHAPES))),
        "initial": draw(st.sampled_from(["random", "fitted", 1.5])),
        "rate": draw(st.sampled_from(rates)),
        "noise": noise,
        "noise_clock": draw(st.sampled_from(["time", "dose"])),
        "measurement_error": noise == "none" or draw(st.booleans()),
        "direction": draw(st.sampled_from(["up", "down"])),
        "exposure": draw(st.sampled_from(["age", "equivalent_time"])),
        "stress": {f"s{index}": {"law": law, "ref": [20, 110]} for index, law in enumerate(laws)},
    }
    if spec["rate"].startswith("correlated"):
        spec |= {"rate": spec["rate"].split()[1], "correlated": True, "initial": "random"}
    if len(laws) == 2 and draw(st.booleans()):
        spec["interactions"] = [["s0", "s1"]]
    with warnings.catch_warnings(action="ignore"):
        model = bd.from_spec(spec)
    params = {name: rng.uniform(0.3, 0.9) for name in model.parameter_names}
    params |= {"T_threshold": 57.3} if "T_threshold" in params else {}
    params |= {"rho": rng.uniform(-0.95, 0.95)} if "rho" in params else {}
    grids = [np.sort(rng.uniform(0.1, 3, rng.integers(1, 8))) for _ in range(3)] + [np.linspace(0.5, 3, 6)]
    stepped, units = draw(st.booleans()), []
    for unit in range(12):
        times = grids[unit % 4]
        if spec["measurement_error"] or spec["initial"] == "random":
            times = np.r_[0.0, times] if unit % 3 == 0 else times
        if spec["measurement_error"] and unit == 5:
            times = np.r_[times, times[-1]]
        rows = pd.DataFrame({"unit": f"U{unit:02}", "time": times})
        for index, column in enumerate(spec["stress"]):
            level = 30.0 + 12 * ((unit // (1 + index) + index) % 6)
            rows[column] = level + 5 * (stepped and unit % 2) * np.floor(times)
        units.append(rows)
    frame = model.simulate(params, pd.concat(units), seed=int(rng.integers(1000))).to_frame()
    frame.loc[frame.index[(frame["unit"] == "U03") & (frame["time"] == 1.5)], "value"] = np.nan
    return spec, model, params, frame


@pytest.mark.filterwarnings("ignore::bayesdeg.DataWarning")
@settings(max_examples=70)
@given(problems())
def test_likelihood_equals_the_dense_normal(problem):
    spec, model, params, frame = problem
    shuffled = frame.sample(frac=1, random_state=0)
    assert model.log_likelihood(shuffled, params) == pytest.approx(
        reference.log_likelihood(spec, params, frame), abs=1e-7
    )


@pytest.mark.filterwarnings("ignore::bayesdeg.DataWarning")
@settings(max_examples=70)
@given(problems())
def test_gradient_equals_differences(problem):
    _, model, params, frame = problem
    compiled = model.problem(frame)
    likelihood = Likelihood(compiled.resampled(weights=np.arange(len(compiled.units)) % 3 * 1.0))
    z = compiled.space.locate(params)
    steps = 1e-6 * np.eye(len(z))
    differences = [(likelihood(z + step)[0] - likelihood(z - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(likelihood(z)[1], differences, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "wiener_ragged",
        "wiener_dose_clock",
        "transition",
        "fractional",
        "fractional_ragged",
        "step_age",
        "step_power",
        "step_exponential",
    ],
)
@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_reference_likelihoods(name, cases, shared):
    case = cases[name]
    value = bd.from_spec(case["model"]).log_likelihood(bd.read(shared / "reference" / case["data"]), case["params"])
    assert value == pytest.approx(case["log_likelihood"], abs=1e-5)


def test_a_baseline_reading_adds_nothing():
    frame, model = line_data().to_frame(), bd.from_spec(LINE)
    assert (frame["time"] == 0).any()
    assert model.log_likelihood(frame, LINE_PARAMS) == model.log_likelihood(frame[frame["time"] > 0], LINE_PARAMS)


def test_tiny_noise_keeps_its_digits():
    params = LINE_PARAMS | {"sigma": 1e-7}
    frame = bd.from_spec(LINE).simulate(params, design(1, [1, 2, 3, 4]), seed=1).to_frame()
    # With equal steps, the increments' mean and their scatter about it are independent.
    steps = np.diff(frame["value"], prepend=0)
    between = 1e-14 + 4 * 0.1**2
    expected = -0.5 * (4 * np.log(2 * np.pi) + 3 * np.log(1e-14) + np.log(between))
    expected -= 0.5 * (np.sum((steps - steps.mean()) ** 2) / 1e-14 + 4 * (steps.mean() - 0.5) ** 2 / between)
    assert bd.from_spec(LINE).log_likelihood(frame, params) == pytest.approx(expected, abs=1e-6)


def test_unit_effects_follow_the_dense_conditional():
    data, count = seal_data(units=1), 20_000
    problem = bd.from_spec(SEAL).problem(data)
    drawn = problem.unit_draws(np.tile(problem.theta(SEAL_PARAMS), (count, 1)), np.random.default_rng(0))
    for index, (_, rows) in enumerate(data.to_frame().groupby("unit")):
        mean, covariance, dose = reference.moments(SEAL, SEAL_PARAMS, rows)
        prior = np.diag([1.5**2, 0.004**2])
        cross = prior @ np.array([np.ones(len(dose)), dose])
        centre = [100, 0.02] + cross @ np.linalg.solve(covariance, rows["value"] - mean)
        root = np.linalg.cholesky(prior - cross @ np.linalg.solve(covariance, cross.T))
        white = np.linalg.solve(root, np.array([drawn["Y0"][:, index], drawn["a"][:, index]]) - centre[:, None])
        np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.03)
        np.testing.assert_allclose(np.cov(white), np.eye(2), atol=0.04)


@pytest.mark.parametrize("clock", ["time", "dose"])
def test_simulated_readings_have_the_dense_moments(clock):
    spec, plan = SEAL | {"noise_clock": clock}, design(6000, [0, 30, 400, 900], temp_C=[100])
    plan.loc[plan["time"] > 100, "temp_C"] = 120
    values = bd.from_spec(spec).simulate(SEAL_PARAMS, plan, seed=3).to_frame()["value"].to_numpy().reshape(-1, 4)
    mean, covariance, _ = reference.moments(spec, SEAL_PARAMS, plan[:4])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (values - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.05)
    np.testing.assert_allclose(np.cov(white), np.eye(4), atol=0.06)


def test_a_mean_path_that_dwarfs_the_readings_does_not_hide_them():
    frame, params = line_data().to_frame(), {"mu_a": 1e25, "sigma_a": 1e28, "sigma": 1e-3}
    steps = np.diff(frame["value"].to_numpy().reshape(12, -1))
    scatter = np.sum((steps - steps.mean(axis=1, keepdims=True)) ** 2) / 2e-6
    expected = -0.5 * (scatter + 120 * np.log(2 * np.pi) + 108 * np.log(2e-6) + 12 * np.log(40e56))
    assert bd.from_spec(LINE).log_likelihood(frame, params) == pytest.approx(expected, rel=1e-9)
