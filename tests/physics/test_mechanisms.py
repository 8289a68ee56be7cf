import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from bayesdeg import physics
from bayesdeg.inference.point.likelihood import Likelihood
from bayesdeg.physics.mechanisms import MECHANISMS

# An 8 inch board, 0.08 inch thick, with a 1 inch part.
BOARD = {"board_length_mm": 203.2, "board_thickness_mm": 2.032, "part_length_mm": 25.4, "package_factor": 1.0}
SHAKING = BOARD | {"psd_g2_per_Hz": 0.25, "natural_frequency_Hz": 256.0}
CYCLING = {
    "low_temp_C": -40.0,
    "high_temp_C": 60.0,
    "dwell_minutes": 15.0,
    "cycle_minutes": 90.0,
    "expansion_mismatch_ppm_per_K": 10.0,
    "neutral_distance_mm": 2.0,
    "joint_height_mm": 0.1,
}
WIRE = {"width_cm": 2e-4, "thickness_cm": 1e-4, "activation_energy_eV": 0.7, "black_constant": 1e-13}
INPUTS = {
    "vibration": SHAKING,
    "thermal_fatigue": CYCLING,
    "package_fatigue": SHAKING | CYCLING | {"frequency_change_per_K": -0.002, "vibration_share": 0.001},
    "electromigration": WIRE | {"current_density_A_per_cm2": 1e6, "temp_C": 126.85},
    "hot_carrier": {"drain_current_A": 1e-3, "substrate_current_A": 1e-4, "channel_width_um": 10.0},
}


def test_steinberg_by_hand():
    # z1 = 0.00022·8 / 0.08 = 0.022 in; z2 = 36.85·0.5 / 1024 = 0.0179932 in; 1.222687^6.4 = 3.62092.
    assert physics.steinberg_cycles(**SHAKING) == pytest.approx(7.24184e6, rel=1e-4)
    assert physics.steinberg_cycles(**SHAKING, x_fraction=1 / 6) == pytest.approx(7.24184e6 * 2**6.4, rel=1e-4)
    assert physics.vibration_hours(**SHAKING, reference_cycles=2e7) == pytest.approx(78.579, rel=1e-4)
    assert physics.flat_psd_g2_per_Hz(rms_g=6.65) == pytest.approx(44.2225 / 1980)


def test_steinbergs_displacement_is_miles_equation():
    frequency, psd = np.array([60.0, 250, 900]), 0.04
    rms_g = np.sqrt(np.pi / 2 * frequency * np.sqrt(frequency) * psd)
    miles_mm = 3 * rms_g * 9806.65 / (2 * np.pi * frequency) ** 2
    found = physics.board_displacement_mm(psd_g2_per_Hz=psd, natural_frequency_Hz=frequency)
    np.testing.assert_allclose(found, miles_mm, rtol=0.0025)  # 36.85 rounds g/4π² = 9.78 in/s² to 9.8


def test_thermal_fatigue_by_hand():
    # c = −0.442 − 0.006 + 0.0174·ln 25; Δγ = 2·1e-5·100 / 0.1 = 0.02; N = ½·32.5^2.551076 = 3596.5.
    assert physics.engelmaier_exponent(mean_temp_C=10, dwell_minutes=15) == pytest.approx(-0.3919916)
    assert physics.coffin_manson_cycles(strain_range=0.0065, fatigue_exponent=-0.5) == pytest.approx(5000)
    assert physics.thermal_fatigue_hours(**CYCLING) == pytest.approx(1.5 * 3596.5, rel=1e-4)


def test_electrical_mechanisms_by_hand():
    # 2e5·1e-12·exp(0.7 / 0.0344693) = 2e-7·6.6015e8; and 100·1e4·10^2.9 s.
    assert physics.electromigration_hours(**INPUTS["electromigration"]) == pytest.approx(132.03, rel=2e-4)
    assert physics.hot_carrier_hours(**INPUTS["hot_carrier"]) == pytest.approx(7.943282e8 / 3600)


def test_miners_sum():
    assert physics.miner_life([100, 400], shares=[0.2, 0.8]) == pytest.approx(250)
    assert physics.miner_life([100, 400]) == pytest.approx(80)
    minutes = (np.arange(9000) + 0.5) / 100
    temps = np.interp(minutes, [0, 15, 45, 60, 90], [-40, -40, 60, 60, -40])
    hours = physics.vibration_hours(**SHAKING | {"natural_frequency_Hz": 256 * np.exp(-0.002 * (temps - 25))})
    expected = 1 / (0.001 * np.mean(1 / hours) + 1 / physics.thermal_fatigue_hours(**CYCLING))
    assert physics.package_fatigue_hours(**INPUTS["package_fatigue"]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", MECHANISMS)
def test_arrays_and_pymc_variables_give_the_same_with_the_right_gradient(name):
    import pytensor
    import pytensor.tensor as pt

    formula, inputs, x = MECHANISMS[name], INPUTS[name], pt.dvector()

    def scaled(factors):
        return formula(**{key: value * factors[i] for i, (key, value) in enumerate(inputs.items())})

    ones, steps = np.ones(len(inputs)), 1e-6 * np.eye(len(inputs))
    value, gradient = pytensor.function([x], [scaled(x), pt.grad(scaled(x), x)], mode="FAST_COMPILE")(ones)
    assert value == pytest.approx(formula(**inputs))
    np.testing.assert_allclose(gradient, (scaled(1 + steps) - scaled(1 - steps)) / 2e-6, rtol=1e-5, atol=1e-7 * value)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("electromigration", {"temp_C": -300}, "temp_C must be above absolute zero"),
        ("electromigration", {"current_density_A_per_cm2": [1e6, -1]}, r"positive, not -1 \(entry 2\)"),
        ("electromigration", {"temp_K": 300}, "Did you mean 'temp_C'"),
        ("electromigration", {"temp_C": "hot"}, "must be a number"),
        ("vibration", {"x_fraction": 1.2}, "x_fraction must be on the board"),
        ("vibration", {"part_length_mm": 300}, "less than board_length_mm"),
        ("vibration", {"psd_g2_per_Hz": np.nan}, "not nan"),
        ("thermal_fatigue", {"low_temp_C": 70}, "above low_temp_C"),
        ("package_fatigue", {"dwell_minutes": 50}, "two dwell_minutes"),
        ("hot_carrier", {"drain_current_A": -1e-3}, "drain_current_A must be positive"),
        ("hot_carrier", {"substrate_current_A": 1}, "less than drain_current_A"),
    ],
)
def test_impossible_inputs_are_refused(name, change, message):
    with pytest.raises(bd.InputError, match=message):
        MECHANISMS[name](**INPUTS[name] | change)


def test_an_uncertain_input_gives_its_exact_interval():
    fixed = {name: value for name, value in INPUTS["electromigration"].items() if name != "black_constant"}
    priors = {"black_constant": bd.Prior("LogNormal", mu=np.log(1e-13), sigma=0.4)}
    result = physics.MechanismModel("electromigration", fixed=fixed | {"sigma": 0.5}, priors=priors).prior(seed=1)
    expected = 132.03 * np.exp(0.4 * np.array([0, -1.645, 1.645]))
    np.testing.assert_allclose(result.life(0.5).to_dataarray(), expected, rtol=0.04)


def test_constants_are_learned_from_lives():
    priors = {
        "activation_energy_eV": bd.Prior("LogNormal", mu=np.log(0.6), sigma=0.5),
        "black_constant": bd.Prior("LogNormal", mu=-28, sigma=6),
    }
    fixed = {"width_cm": 2e-4, "thickness_cm": 1e-4, "current_density_A_per_cm2": 1e6}
    model = physics.MechanismModel("electromigration", stress=["temp_C"], fixed=fixed, priors=priors)
    design = pd.DataFrame({"temp_C": [100, 130, 160], "count": 8, "time": 700})
    lives = model.simulate({"activation_energy_eV": 0.7, "black_constant": 1e-13, "sigma": 0.4}, design, seed=1)
    mle, arrhenius = model.fit_mle(lives), bd.LifeModel(distribution="lognormal", stress={"temp_C": "arrhenius"})
    twin = arrhenius.fit_mle(lives)  # the same model in other parameters
    assert mle.log_likelihood == pytest.approx(twin.log_likelihood, abs=1e-6)
    assert mle.params["activation_energy_eV"] == pytest.approx(
        twin.summary()["estimate"]["Ea_life_eV_temp_C"], rel=1e-4
    )
    posterior = model.fit(lives, seed=1, progress=False)
    energy = posterior.summary(0.99).loc["activation_energy_eV"]
    assert posterior.diagnose().ok
    assert 0.5 < energy["lower"] < 0.7 < energy["upper"] < 0.9


def test_the_optimisers_gradient_passes_through_a_mechanism():
    priors = {
        "frequency_change_per_K": bd.Prior("Normal", mu=0, sigma=0.002),
        "high_temp_C": bd.Prior("Normal", mu=60, sigma=5),
        "x_fraction": bd.Prior("Beta", alpha=4, beta=9),
    }
    fixed = {name: value for name, value in INPUTS["package_fatigue"].items() if name not in priors}
    model = physics.MechanismModel("package_fatigue", fixed=fixed, priors=priors)
    lives = pd.DataFrame({"time": [2000, 3000, 5000]})
    loss, z = Likelihood(model.problem(lives)), np.full(4, 0.3)
    numeric = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(loss(z)[1], numeric, rtol=1e-5)
    with pytest.raises(bd.InputError, match="cannot tell apart"):
        model.fit_mle(lives)


def test_lives_in_another_unit_than_hours_are_refused():
    model = physics.MechanismModel("hot_carrier", fixed=INPUTS["hot_carrier"])
    with pytest.raises(bd.InputError, match="in hours, but the data has 'Time \\(days\\)'"):
        model.fit_mle(pd.DataFrame({"Time (days)": [3, 5, 9]}))
