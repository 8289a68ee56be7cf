import numpy as np
import pytest
from scipy import integrate, stats

import bayesdeg as bd
from tests.families.phases import brute_force
from tests.families.phases.examples import SETTLING, SETTLING_PARAMS, THREE, THREE_PARAMS, converted, only, plan


def phase(k, mu_a, rate_var, noise_var, **more):
    own = {"mu_a": mu_a, "sigma_a": rate_var**0.5, "sigma": noise_var**0.5, **more}
    return {f"{name}_{k}": value for name, value in own.items()}


# Tables 1 and 3 of Wang, Zhang, Liu and Wu.
ACCELEROMETER_M0 = phase(1, 7.18, 2.627e-3, 6.951, beta=0.6963, tau_shape=49.09, tau_scale=1.47) | phase(
    2, 0.1575, 4.399e-4, 3.446
)
ACCELEROMETER_M2 = phase(1, 2.054, 1.846e-3, 15.74, tau_shape=41.41, tau_scale=1.605) | phase(
    2, 0.1531, 4.579e-4, 3.534
)
ACCELEROMETER_M3 = phase(1, 16.45, 2.438e-2, 5.832, beta=0.4283)
GYRO_M0 = phase(1, 0.0286, 1.345e-14, 1.196e-3, tau_shape=147.2, tau_scale=0.07354) | phase(
    2, 3.854e-13, 8.69e-54, 6.382e-3, beta=11.5
)


def reliability(model, params, times, threshold):
    return model.at(params).reliability(times, threshold=threshold)["estimate"].to_numpy()


@pytest.mark.parametrize(
    ("scales", "params", "threshold", "first_passage", "lives"),
    [
        (["power", "linear"], ACCELEROMETER_M0, 300, "exact", [1020, 616]),
        (["power", "linear"], ACCELEROMETER_M0, 300, "closed_form", [1017, 616]),
        (["linear", "linear"], ACCELEROMETER_M2, 300, "exact", [1067, 593]),
        (["power"], ACCELEROMETER_M3, 300, "exact", [778.5, 451.5]),
        (["power"], ACCELEROMETER_M3, 300, "closed_form", [825.5, 465]),
        (["linear", "power"], GYRO_M0, 0.6, "exact", [21.16, 13.74]),
    ],
)
def test_lives_at_the_papers_parameters(scales, params, threshold, first_passage, lives):
    life = (
        bd.MultiPhaseModel(time_scales=scales, first_passage=first_passage)
        .at(params)
        .life([0.5, 0.1], threshold=threshold)
    )
    assert life["estimate"].to_numpy() == pytest.approx(lives, rel=0.01)
    assert life.attrs["first_passage"] == first_passage
    assert life.attrs["numerical_error"] < 0.005


@pytest.mark.parametrize("name", ["accelerometer", "gyro", "case_1", "case_2"])
def test_reference_reliability(name, cases):
    case = cases[name]
    found = reliability(bd.from_spec(case["model"]), case["params"], case["times"], case["threshold"])
    assert found == pytest.approx(case["reliability"], abs=0.003)


@pytest.mark.parametrize(
    ("settings", "changes", "threshold"),
    [
        pytest.param({}, {}, 10.0, id="failures in all three phases"),
        pytest.param(
            {"change_times": [2.0]}, {"sigma_y0": 4.0}, 8.0, id="a planned change, and units that start failed"
        ),
        pytest.param(
            {"time_scales": ["log", "exponential", "power"]}, {"beta_1": 2.0, "beta_2": 0.4, "beta_3": 0.3}, 11.0
        ),
        pytest.param({}, {"sigma_1": 0.0, "sigma_2": 0.0, "sigma_3": 0.0, "sigma_a_3": 1.5}, 11.0, id="no noise"),
    ],
)
def test_reliability_matches_simulation_in_small_steps(settings, changes, threshold):
    model, times = THREE.replace(**settings), [0, 1, 2.5, 4, 6, 8, 12]
    params = only(model, THREE_PARAMS | changes)
    expected = brute_force.reliability(model.time_scales, params, threshold, times, 60_000, 240, 1, model.change_times)
    assert reliability(model, params, times, threshold) == pytest.approx(expected, abs=0.007)


def test_small_probabilities_keep_their_relative_accuracy():
    # Two linear phases with one known rate are a single Wiener process, whatever the change point.
    params = phase(1, 1.0, 0.0, 1.0, tau_shape=3.0, tau_scale=1.0) | phase(2, 1.0, 0.0, 1.0)
    exact, p = stats.invgauss(0.1, scale=100), np.array([1e-6, 1e-4, 1e-2, 0.5])
    failed = 1 - reliability(bd.MultiPhaseModel(time_scales=["linear", "linear"]), params, exact.ppf(p), 10)
    assert failed == pytest.approx(p, rel=0.03)
    density = bd.MultiPhaseModel(time_scales=["linear", "linear"]).at(params).density([7, 10, 14], threshold=10)
    assert density["estimate"].to_numpy() == pytest.approx(exact.pdf([7, 10, 14]), rel=0.03)


def test_early_failures_that_come_from_an_early_change():
    params = phase(1, 1e-9, 0.0, 0.0, tau_shape=20.0, tau_scale=5.0) | phase(2, 1.0, 0.0, 0.0)
    p = np.array([1e-5, 1e-3, 0.5, 0.99])
    life = bd.MultiPhaseModel(time_scales=["linear", "linear"]).at(params).life(p, threshold=10)["estimate"]
    assert stats.gamma.cdf(life - 10, 20, scale=5) == pytest.approx(p, rel=0.03)


def test_the_closed_form_is_proposition_2():
    params = phase(1, 10, 0.01, 4, beta=0.5) | phase(2, 1, 0.04, 1, beta=1.6)
    model = bd.MultiPhaseModel(time_scales=["power", "power"], change_times=[3], first_passage="closed_form")

    def survives(gap, dose=2**1.6, time=2.0):
        sd, lead = np.sqrt(time + 0.04 * dose**2), 2 * gap * dose / time
        return stats.norm.cdf((gap - dose) / sd) - np.exp(lead + 0.02 * lead**2) * stats.norm.cdf(
            -(gap + dose + 0.04 * lead * dose) / sd
        )

    def integrand(gap):
        return survives(gap) * stats.norm.pdf(20 - gap, 10 * 3**0.5, (12 + 0.03) ** 0.5) * -np.expm1(-2 * gap * 20 / 12)

    assert reliability(model, params, 5, 20) == pytest.approx(integrate.quad(integrand, 0, 25)[0], abs=1e-3)


def test_the_closed_form_is_exact_for_linear_phases_only():
    linear, times = THREE.replace(time_scales=["linear"] * 3), [0, 1, 2, 4, 7, 10]
    for model, alike in ((linear, True), (THREE, False)):
        params = only(model, THREE_PARAMS)
        exact, closed = (
            reliability(model.replace(first_passage=how), params, times, 9) for how in ("exact", "closed_form")
        )
        assert (np.abs(exact - closed).max() < 0.002) == alike


@pytest.mark.parametrize("first_passage", ["exact", "closed_form"])
def test_life_is_the_same_in_other_units_and_mirrored(first_passage):
    model = THREE.replace(first_passage=first_passage)
    life = model.at(THREE_PARAMS).life(0.1, threshold=12)["estimate"].item()
    other = model.replace(direction="down").at(converted(THREE_PARAMS, 3.6e6, -1e-6)).life(0.1, threshold=-12e-6)
    assert other["estimate"].item() / 3.6e6 == pytest.approx(life, rel=0.003)


def test_reliability_is_orderly_at_any_time_and_some_units_never_fail():
    result = SETTLING.at(SETTLING_PARAMS | {"sigma_a_2": 0.3, "sigma_2": 0.01, "sigma_a_1": 0.0})
    times = np.random.default_rng(0).permutation(np.r_[0, np.geomspace(1e-9, 1e12, 60)])
    curve = result.reliability(times, threshold=400).sortby("time")["estimate"].to_numpy()
    assert curve[0] == 1
    assert (np.diff(curve) <= 0).all()
    assert curve[-1] == pytest.approx(stats.norm.cdf(-1), abs=0.002)
    with pytest.warns(bd.ModelWarning, match="infinite"):
        assert result.life(0.9, threshold=400)["estimate"] == np.inf


def test_simulated_readings_fill_the_band_of_a_new_unit():
    model, times = THREE.replace(direction="down"), [0, 1, 3, 6, 9, 14.0]
    y = model.simulate(THREE_PARAMS, plan(20_000, times), seed=1).to_frame()["value"].to_numpy().reshape(-1, len(times))
    band = model.at(THREE_PARAMS).paths(times, measurement_error=True)
    assert (y < band["lower"].to_numpy()).mean(axis=0) == pytest.approx(0.05, abs=0.006)
    assert (y > band["upper"].to_numpy()).mean(axis=0) == pytest.approx(0.05, abs=0.006)
    assert np.abs((y.mean(axis=0) - band["estimate"]) / y.std(axis=0)).max() < 0.025
