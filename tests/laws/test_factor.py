"""The law for a label, against closed forms and against the same model written with columns of 0 and 1."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")  # the runs are short

LEVELS = ["Old", "a/b <i>$x$", "New one:"]
SECOND, THIRD = (f"alpha_Design[{level}]" for level in LEVELS[1:])
HEAT = bd.Arrhenius(ref=(60, 100))
TRUTH = {"mu_a": 0.02, "sigma_a": 0.002, "sigma": 0.02, "alpha_temp_C": 1.2, SECOND: 0.5, THIRD: -0.4}
USE = {"Design": "New one:", "temp_C": 50}


def path_model(design="factor", **settings):
    stress = {"Design": design, "temp_C": HEAT}
    return bd.PathModel(time_scale="linear", initial=0, stress=stress, **settings)


KNOWN = path_model(bd.Factor(levels=LEVELS))


@pytest.fixture(scope="module")
def readings():
    stress = {"Design": np.repeat(LEVELS, 2), "temp_C": [60, 100] * 3}
    return KNOWN.simulate(TRUTH, bd.Plan(units=4, interval=20, duration=160, stress=stress), seed=1)


@pytest.fixture(scope="module")
def posterior(readings):
    return path_model().fit(readings, draws=500, chains=2, seed=1, progress=False)


@pytest.fixture(scope="module")
def mle(readings):
    return path_model().fit_mle(readings)


def test_a_factor_is_columns_of_zero_and_one(readings):
    frame = readings.to_frame()
    frame = frame.assign(b=1.0 * (frame["Design"] == LEVELS[1]), c=1.0 * (frame["Design"] == LEVELS[2]))
    stress = {"b": "exponential", "c": "exponential", "temp_C": HEAT}
    pairs = [("b", "temp_C"), ("c", "temp_C")]
    by_hand = bd.PathModel(time_scale="linear", initial=0, stress=stress, interactions=pairs).fit_mle(frame)
    fit = path_model(interactions=[("Design", "temp_C")]).fit_mle(readings)
    assert fit.log_likelihood == pytest.approx(by_hand.log_likelihood, abs=1e-6)
    assert fit.n_parameters == by_hand.n_parameters
    for ours, theirs in {THIRD: "alpha_c", f"alpha_Design_x_temp_C[{LEVELS[1]}]": "alpha_b_x_temp_C"}.items():
        assert fit.params[ours] == pytest.approx(by_hand.params[theirs], abs=1e-4)
    lives = [
        result.life(0.1, threshold=9, stress=stress)["estimate"].item()
        for result, stress in ((fit, USE), (by_hand, {"b": 0, "c": 1, "temp_C": 50}))
    ]
    assert lives[0] == pytest.approx(lives[1], rel=1e-3)


def test_the_posterior_has_a_dimension_of_levels(posterior):
    alphas = posterior.idata["posterior"]["alpha_Design"]
    assert alphas.dims == ("chain", "draw", "Design_level")
    assert list(alphas["Design_level"]) == LEVELS[1:]
    assert np.array_equal(alphas.sel(Design_level=LEVELS[2]).to_numpy().ravel(), posterior.draws[THIRD])
    table = posterior.summary().loc[[SECOND, THIRD]]
    assert np.abs(table["estimate"] - [0.5, -0.4]).lt(3 * table["sd"]).all()
    assert table["r_hat"].lt(1.02).all()
    assert table["meaning"].iloc[1] == "ln of the rate's ratio from Design = Old to New one:"


@pytest.mark.parametrize("name", ["posterior", "mle"])
def test_a_fit_is_saved_with_its_levels(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.data == fit.data
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())


def test_a_vector_is_fixed_or_given_a_prior_whole_or_by_element(readings):
    narrow = bd.Prior("Normal", mu=2, sigma=0.001)
    model = path_model(fixed={"alpha_Design": {LEVELS[2]: -1}}, priors={SECOND: narrow})
    assert bd.from_spec(model.to_spec()) == model
    fit = model.fit(readings, draws=100, tune=100, chains=2, seed=1, progress=False)
    assert fit.idata["posterior"]["alpha_Design"].mean(("chain", "draw")).values == pytest.approx([2, -1], abs=0.01)
    table = path_model(priors={"alpha_Design": narrow}).priors(readings)
    assert list(table.index[table["source"] == "user"]) == [SECOND, THIRD]
    rest = {name: value for name, value in TRUTH.items() if "[" not in name}
    assert KNOWN.at(rest | {"alpha_Design": [0.5, -0.4]}).params == TRUTH
    with pytest.raises(bd.InputError, match=r"Unknown parameter in fixed: 'alpha_Design\[Nwe\]'"):
        path_model(fixed={"alpha_Design[Nwe]": 0}).fit_mle(readings)


def test_a_profile_may_change_level():
    steps = bd.Profile(duration=[10, 30], Design=["Old", LEVELS[1]], temp_C=60)
    path = KNOWN.at(TRUTH).paths([40], stress=steps)["estimate"].item()
    assert path == pytest.approx(0.02 * (10 + 30 * np.exp(0.5)))
    assert "Design Old or a/b" in str(steps)
    assert len({steps, bd.Profile(**steps.to_frame().to_dict("list"))}) == 1
    assert bd.plots.profile(steps).get_yticklabels()[0].get_text() == "Old"


def test_a_unit_in_service_keeps_its_level(readings):
    unit, known = readings.select(readings.units[-1]), KNOWN.at(TRUTH)
    own = known.remaining_life(unit, threshold=12)
    assert "Design = New one:" in own.attrs["stress"]
    plain = bd.PathModel(time_scale="linear", initial=0).at(
        {"mu_a": 0.02 * np.exp(0.8), "sigma_a": 0.002 * np.exp(0.8), "sigma": 0.02}
    )
    assert own["estimate"].item() == pytest.approx(plain.remaining_life(unit, threshold=12)["estimate"].item())


def test_numbers_can_be_levels_of_a_gamma_process():
    truth = {"mu_a": 1.0, "sigma": 0.2, "alpha_Plant": {2: 0.7, 10: -0.5}}
    model = bd.GammaModel(time_scale="linear", stress={"Plant": bd.Factor(levels=[1, 2, 10])})
    data = model.simulate(truth, bd.Plan(units=2, interval=1, duration=6, stress={"Plant": [10, 1, 2]}), seed=0)
    fit = bd.GammaModel(time_scale="linear", stress={"Plant": "factor"}).fit_mle(data)
    assert fit.model.stress["Plant"].levels == ("1", "2", "10")
    assert fit.params["alpha_Plant[10]"] == pytest.approx(-0.5, abs=0.2)
    assert len({fit.paths([1], stress={"Plant": level})["estimate"].item() for level in (2, 2.0, "2")}) == 1


def test_the_rate_is_plotted_at_each_level(mle):
    assert [label.get_text()[:3] for label in bd.plots.rate(mle, "Design").get_xticklabels()] == ["Old", "a/b", "New"]
    assert "Design = New one:" in bd.plots.rate(mle, "temp_C", stress=USE).get_ylabel()


def test_mistakes_are_named(readings, mle):
    with pytest.raises(bd.InputError, match=r"Unknown level of Design: 'old'\. Did you mean 'Old'"):
        mle.life(0.1, threshold=9, stress=USE | {"Design": "old"})
    with pytest.raises(bd.InputError, match='The law for a label is "factor"'):
        path_model("power").fit_mle(readings)
    with pytest.raises(bd.InputError, match="levels of Design"):
        path_model().at(TRUTH)
    with pytest.raises(bd.InputError, match="No unit has Design = New one:"):
        KNOWN.fit_mle(readings.select(readings.units[:16]))
    with pytest.raises(bd.InputError, match="Every unit has Design = Old"):
        path_model().fit_mle(readings.select(readings.units[:8]))
    with pytest.raises(bd.InputError, match="Design and temp_C change together"):
        path_model().fit_mle(readings.select(readings.units[:4] + readings.units[12:16]))


def test_a_stress_may_have_a_slash_in_its_name(readings, tmp_path):
    frame = readings.to_frame().rename(columns={"temp_C": "kV/mm"})
    model = bd.PathModel(time_scale="linear", initial=0, stress={"kV/mm": "power"})
    fit = model.fit(frame, draws=100, tune=100, chains=2, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").params["alpha_kV/mm"] == fit.params["alpha_kV/mm"]
