"""Ea, Q10 and a power law's exponent. Each is checked against the ratio of lives that it stands for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.laws.knowledge import checked_knowledge
from tests.examples import design

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
PER_EV = 11604.518 * (1 / 313.15 - 1 / 373.15)  # ln of the ratio of lives at 40 °C and 100 °C
HEAT, RANGE, USE = {"temp_C": "arrhenius"}, bd.between(0.6, 0.8), {"threshold": 3, "stress": {"temp_C": 40}}
ROOT, ROOT_PARAMS = {"initial": 0, "direction": "up"}, {"mu_a": 0.1, "beta": 0.6, "sigma": 0.05}
LINES = {"mu_a_1": 0.01, "sigma_a_1": 1e-3, "sigma_1": 0.01, "mu_a_2": 0.03, "sigma_a_2": 1e-3, "sigma_2": 0.01}
MODELS = {
    "path": (bd.PathModel(noise_clock="dose", **ROOT), ROOT_PARAMS | {"sigma_a": 0.01}),
    "gamma": (bd.GammaModel(**ROOT), ROOT_PARAMS),
    "inverse_gaussian": (bd.InverseGaussianModel(**ROOT), ROOT_PARAMS),
    "curve": (
        bd.CurveModel("k * t**beta", varying=["k"], positive=["k", "beta"], direction="up"),
        {"k": 0.1, "beta": 0.6, "sd_k": 0.1, "sigma_eps": 0.05},
    ),
    "phases": (
        bd.MultiPhaseModel(time_scales=["linear", "linear"], **ROOT),
        LINES | {"tau_shape_1": 30, "tau_scale_1": 4},
    ),
    "life": (bd.LifeModel(), {"mu": 5, "sigma": 0.4}),
}
# The stress, its law, two levels, what is known, and the ratio of the lives at those levels.
KNOWN = {
    "Ea": ("temp_C", "arrhenius", (40, 100), {"Ea": 0.7}, np.exp(0.7 * PER_EV)),
    "Ea in K": ("Temp (K)", "arrhenius", (313.15, 373.15), {"Ea_life_eV_Temp (K)": 0.7}, np.exp(0.7 * PER_EV)),
    "Q10": ("temp_C", "arrhenius", (25, 55), {"Q10": 2}, 8),
    "Q10 in F": ("temp_F", "exponential", (77, 131), {"Q10": 2}, 8),
    "exponent": ("volts", "power", (3, 6), {"exponent_volts": 2.5}, 2**2.5),
}


def b10(result, **stress):
    threshold = None if result.model.of_lives and not result.model.needs_threshold else 3
    return result.life(0.1, threshold=threshold, stress=stress)["estimate"].item()


def one_oven(name, units=6):
    model, params = MODELS[name]
    if name == "life":
        return model.simulate(params, pd.DataFrame({"count": [30]}), seed=1).to_frame().assign(temp_C=100)
    readings = model.simulate(params, design(units, np.arange(0, 241, 30)), seed=1)
    return readings.to_frame().assign(temp_C=100)


@pytest.mark.parametrize("known", KNOWN)
@pytest.mark.parametrize("name", MODELS)
def test_each_has_one_meaning_in_every_family(name, known):
    (model, params), (column, law, (mild, harsh), fixed, ratio) = MODELS[name], KNOWN[known]
    result = model.replace(stress={column: {"law": law, "ref": [mild + 1, harsh + 9]}}, fixed=fixed).at(params)
    assert b10(result, **{column: mild}) / b10(result, **{column: harsh}) == pytest.approx(ratio, rel=2e-3)


def test_eyring_keeps_its_power_of_temperature():
    model = bd.LifeModel(stress={"temp_C": bd.Eyring(ref=(60, 120), exponent=2)}, fixed={"Ea": 0.7})
    result = model.at({"mu": 5, "sigma": 0.4})
    expected = np.exp(0.7 * PER_EV) * (373.15 / 313.15) ** 2
    assert b10(result, temp_C=40) / b10(result, temp_C=100) == pytest.approx(expected)


@pytest.mark.parametrize("name", [*MODELS, "pseudo_failure"])
def test_one_oven_with_a_known_energy_fits_as_it_does_without_a_stress(name):
    plain = MODELS[name][0] if name in MODELS else bd.PseudoFailureModel(threshold=3, time_scale="power")
    data, model = one_oven(name if name in MODELS else "path"), plain.replace(stress=HEAT, fixed={"Ea": 0.7})
    fit, without = model.fit_mle(data), plain.fit_mle(data.drop(columns="temp_C"))
    assert fit.aic == pytest.approx(without.aic, abs=1e-3)
    assert b10(fit, temp_C=40) == pytest.approx(b10(without) * np.exp(0.7 * PER_EV), rel=5e-3)
    assert "rests on Ea = 0.7" in str(fit)
    assert "not_scaled" not in [getattr(note, "code", "") for note in fit.notes]
    assert fit.summary().loc["Ea_life_eV_temp_C", ["lower", "upper", "sd"]].tolist() == [0.7, 0.7, 0]
    with pytest.raises(bd.InputError, match=r'one stress level.*priors=\{"Ea": bd.between\(0.6, 0.8\)\}'):
        plain.replace(stress=HEAT).fit(data)


@pytest.fixture(scope="module")
def posterior():
    model = MODELS["path"][0].replace(stress=HEAT, priors={"Ea": RANGE})
    return model.fit(one_oven("path"), seed=1, chains=2)


def test_one_oven_leaves_the_prior_as_it_was(posterior):
    energy = posterior.draws["Ea_life_eV_temp_C"]
    np.testing.assert_allclose(energy.quantile([0.05, 0.5, 0.95]), RANGE.quantile([0.05, 0.5, 0.95]), atol=0.012)
    assert abs(energy.corr(posterior.draws["beta"])) < 0.1
    cool, hot = (posterior.life_draws(0.1, threshold=3, stress={"temp_C": heat}) for heat in (40, 100))
    np.testing.assert_allclose(np.log(cool / hot).to_numpy().ravel(), energy * PER_EV, atol=2e-3)
    assert [note.code for note in posterior.notes] == ["left_to_prior"]
    with pytest.raises(bd.InputError, match="Maximum likelihood takes no priors"):
        posterior.model.fit_mle(posterior.data)


def test_it_is_checked_and_saved(posterior, tmp_path):
    assert "rests on your prior for Ea_life_eV_temp_C" in str(posterior.prior_sensitivity(**USE))
    drawn = posterior.model.prior_check(posterior.data, replicates=500).result.draws["Ea_life_eV_temp_C"]
    assert drawn.between(0.6, 0.8).mean() == pytest.approx(0.9, abs=0.05)
    posterior.save(tmp_path / "fit.nc")
    again = bd.load(tmp_path / "fit.nc")
    assert again.model == posterior.model
    assert again.life(0.1, **USE).equals(posterior.life(0.1, **USE))
    assert again.priors.loc["Ea_life_eV_temp_C", "prior"] == "between 0.6 and 0.8 (90%)"


@pytest.mark.parametrize("effects", ["integrated", "explicit"])
def test_the_graph_converts_it_with_the_power_of_time(effects):
    import pymc as pm

    model = bd.GammaModel(stress={"temp_C": bd.Arrhenius(ref=(40, 100))}, priors={"Ea": RANGE})
    graph = model.build(one_oven("gamma"), effects=effects)
    names = ("alpha_temp_C", "Ea_life_eV_temp_C", "beta")
    alpha, energy, beta = pm.draw([graph[name] for name in names], 5, random_seed=1, mode="FAST_COMPILE")
    np.testing.assert_allclose(alpha, energy * beta * PER_EV, rtol=1e-6)


def test_with_several_levels_maximum_likelihood_ignores_the_prior(motor_model, motors):
    plain, stated = motor_model.fit_mle(motors), motor_model.replace(priors={"Ea": RANGE}).fit_mle(motors)
    energies = [fit.summary().loc[["Ea_life_eV_temp_C", "alpha_temp_C"], "estimate"] for fit in (plain, stated)]
    np.testing.assert_allclose(*energies, rtol=1e-4)
    assert stated.model.log_likelihood(motors, plain.params) == pytest.approx(plain.log_likelihood)


def test_a_second_stress_may_have_one_level():
    lives = one_oven("life").assign(volts=[3, 6] * 15)
    model = bd.LifeModel(stress=HEAT | {"volts": "power"}, priors={"Q10": "1.8..2.5"})
    posterior = model.fit(lives, seed=1, chains=2)
    np.testing.assert_allclose(posterior.draws["Q10"].quantile([0.05, 0.95]), [1.8, 2.5], rtol=0.02)
    alone = bd.LifeModel(stress={"volts": "power"}).fit_mle(lives.drop(columns="temp_C"))
    assert posterior.params["alpha_volts"] == pytest.approx(alone.params["alpha_volts"], abs=0.03)


def test_a_prior_and_the_data_are_combined():
    """With a known sigma, lognormal lives and a normal prior, the posterior of the exponent is a normal too."""
    volts = np.repeat([1.0, 2.0], 20)
    logs = 5 - 3 * np.log(volts) + 0.5 * stats.norm.ppf(np.tile(np.linspace(0.025, 0.975, 20), 2))
    priors = {"exponent_volts": bd.Prior("Normal", mu=2.6, sigma=0.2), "mu": bd.Prior("Normal", mu=5, sigma=50)}
    model = bd.LifeModel(distribution="lognormal", stress={"volts": "power"}, fixed={"sigma": 0.5}, priors=priors)
    drawn = model.fit(pd.DataFrame({"time": np.exp(logs), "failed": 1, "volts": volts}), seed=1).draws["exponent_volts"]
    weights = np.array([10 * (np.log(2) / 0.5) ** 2, 1 / 0.2**2])
    assert (drawn.mean(), drawn.std()) == pytest.approx(
        (weights @ [3, 2.6] / weights.sum(), weights.sum() ** -0.5), abs=0.01
    )


def test_each_failure_mode_may_have_its_own():
    lives = one_oven("life").assign(mode=["wear", "leak"] * 15)
    fit = bd.LifeModel(stress=HEAT, modes=True, fixed={"Ea": 0.7, "leak: Ea": 0.4}).fit_mle(lives)
    table = fit.summary()["estimate"]
    assert table["wear: alpha_temp_C"] / table["leak: alpha_temp_C"] == pytest.approx(0.7 / 0.4)
    assert bd.from_spec(fit.model.to_spec()) == fit.model


def test_a_tested_lot_keeps_it():
    model = MODELS["curve"][0].replace(stress=HEAT, fixed={"Ea": 0.7}, varying=[], lot_varying=["k"], destructive=True)
    data = one_oven("curve").assign(lot=lambda frame: frame["unit"].str[-1].astype(int) % 3)
    fit = model.fit_mle(bd.read(data, lot="lot"))
    cool, hot = (fit.life(0.1, threshold=3, stress={"temp_C": t}, lot="1")["estimate"].item() for t in (40, 100))
    assert cool / hot == pytest.approx(np.exp(0.7 * PER_EV), rel=1e-3)


def test_a_formulas_own_parameter_wins():
    model = bd.CurveModel("k * exp(-Ea * 11604.5 / (temp_C + 273.15)) * t", priors={"Ea": RANGE})
    assert model.prior_overrides == {"Ea": RANGE}


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (bd.PathModel(), "path"),
        (bd.GammaModel(stress_scales="rate"), "gamma"),
        (bd.LifeModel(location=True, fixed={"t0": 5}), "life"),
    ],
)
def test_what_is_not_scaled_is_said(model, data):
    notes = model.replace(stress=HEAT, priors={"Ea": 0.7}).problem(one_oven(data)).notes
    assert "not_scaled" in [note.code for note in notes]


def test_the_knowledge_in_a_table_is_found():
    laws = {"temp_F": bd.Arrhenius(scale="F"), "volts": bd.PowerLaw()}
    known, implied = checked_knowledge({"Q10": "2", "exponent_volts": "2..4", "B10": 5}, laws)
    assert {own.column: value for own, value in known.items()} == {"temp_F": 2, "volts": bd.between(2, 4)}
    assert implied["temp_F"].transform(212) == pytest.approx(100)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: bd.PathModel(fixed={"Ea": 0.7}), "has none among its stresses"),
        (lambda: bd.GammaModel(time_scale="log", stress=HEAT, fixed={"Ea": 0.7}), "depends on the threshold"),
        (lambda: bd.LifeModel(distribution="normal", stress=HEAT, fixed={"Q10": 2}), "shifts a normal life"),
        (lambda: bd.LifeModel(stress={"temp_C": "arrhenius_transition"}, fixed={"Ea": 0.7}), "no one Ea"),
        (lambda: bd.LifeModel(stress={"V": "exponential"}, fixed={"exponent_V": 2}), 'the law "power"'),
        (lambda: bd.LifeModel(stress=HEAT, fixed={"exponent_V": 2}), "Unknown stress"),
        (lambda: bd.LifeModel(stress=HEAT | {"Tj": "arrhenius"}, fixed={"Ea": 1}), "Write Ea_life_eV_temp_C"),
        (lambda: bd.LifeModel(stress=HEAT, fixed={"Ea": 0.7}, priors={"Q10": 2}), "Keep one"),
        (lambda: bd.LifeModel(stress=HEAT, fixed={"Ea": 0.7, "alpha_temp_C": 2}), "Keep one"),
        (lambda: bd.LifeModel(stress=HEAT, fixed={"Ea": 0.7}, priors={"Ea": RANGE}), "Keep one"),
        (lambda: bd.LifeModel(stress=HEAT, priors={"Ea": "60..80"}), "kJ/mol"),
        (lambda: bd.LifeModel(stress=HEAT, fixed={"Q10": 0}), "must be positive"),
        (lambda: bd.CurveModel("k * t * temp_C", stress=HEAT, fixed={"Ea": 0.7}), "through the formula too"),
        (
            lambda: bd.PathModel(stress=HEAT | {"V": "power"}, interactions=[("V", "temp_C")], fixed={"Ea": 0.7}),
            "changes with V",
        ),
    ],
)
def test_what_a_model_cannot_take_is_refused(make, said):
    with pytest.raises(bd.InputError, match=said):
        make()


def test_the_connector_in_one_oven(shared):
    frame = pd.read_csv(shared / "data/connector_stress_relaxation.csv").query("temp_C == 100").drop(columns="imputed")
    models = bd.PathModel(noise_clock="dose"), bd.GammaModel(), bd.CurveModel(shape="power", varying=["k"])
    fits = [
        model.replace(stress=HEAT, priors={"Ea": RANGE}).fit(frame, seed=1, chains=1, draws=400) for model in models
    ]
    lives = [fit.life(0.1, threshold=30, stress={"temp_C": 40})["estimate"].item() for fit in fits]
    assert 80_000 < min(lives) <= max(lives) < 120_000
