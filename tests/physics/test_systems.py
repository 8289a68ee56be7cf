import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import bayesdeg as bd
from bayesdeg.cli.main import main
from bayesdeg.physics import Part, series


def exponential(rate):
    return bd.LifeModel(distribution="exponential").at({"mu": -np.log(rate)})


@settings(max_examples=15)
@given(st.lists(st.tuples(st.floats(1e-9, 1e2), st.integers(1, 50)), min_size=1, max_size=4))
def test_exponential_parts_add_their_rates(parts):
    system = series({f"p{i}": Part(exponential(rate), count=n) for i, (rate, n) in enumerate(parts)})
    rates = np.prod(parts, axis=1)
    times, p = np.array([0, 0.1, 3]) / rates.sum(), np.array([1e-6, 0.5, 0.999])
    np.testing.assert_allclose(system.reliability(times)["estimate"], np.exp(-rates.sum() * times), rtol=1e-12)
    np.testing.assert_allclose(system.life(p)["estimate"], -np.log1p(-p) / rates.sum(), rtol=1e-9)
    np.testing.assert_allclose(system.weak_link()["probability"].sort_index(), rates / rates.sum(), rtol=1e-8)


@pytest.mark.parametrize("by", [None, 70])
def test_a_degrading_part_and_two_lives_against_quadrature(by):
    wear = bd.PathModel(time_scale="linear", rate="fixed", initial=0).at({"mu_a": 0.1, "sigma": 0.2})
    weibull = bd.LifeModel().at({"mu": np.log(300), "sigma": 1.5})
    narrow = bd.LifeModel(distribution="lognormal").at({"mu": np.log(110), "sigma": 0.02})
    system = series({"a": Part(wear, threshold=10), "b": weibull, "c": narrow})
    laws = [
        stats.invgauss(100 / 2500, scale=2500),
        stats.weibull_min(1 / 1.5, scale=300),
        stats.lognorm(0.02, scale=110),
    ]

    def survival(t):
        return np.prod([law.sf(t) for law in laws], axis=0)

    np.testing.assert_allclose(system.reliability([50, 100])["estimate"], survival([50, 100]), atol=1e-4)
    median = optimize.brentq(lambda t: survival(t) - 0.5, 1, 200)
    assert system.life(0.5)["estimate"] == pytest.approx(median, rel=1e-4)
    t = np.geomspace(1e-9, by or 130, 40_000)
    first = np.array([integrate.trapezoid(law.pdf(t) / law.sf(t) * survival(t), t) for law in laws])
    np.testing.assert_allclose(system.weak_link(by)["probability"].sort_index(), first / first.sum(), atol=1e-3)


def test_parts_that_may_never_fail():
    # Each fails at 1/a, and only if its rate a ~ N(0.1, 1) is positive.
    model = bd.PathModel(time_scale="linear", initial=0, noise="none", measurement_error=True)
    part = Part(model.at({"mu_a": 0.1, "sigma_a": 1, "sigma_eps": 1}), threshold=1)
    system = series({"a": part, "b": part})
    assert system.life(0.7)["estimate"] == pytest.approx(1 / stats.norm(0.1).ppf(np.sqrt(0.3)), rel=1e-3)
    with pytest.warns(bd.ModelWarning, match="ever fail"):
        assert system.life(0.9)["estimate"] == np.inf


def test_one_result_used_twice_shares_its_doubt(motor_posterior):
    use = {"temp_C": 130}
    twice = series({"a": motor_posterior, "b": Part(motor_posterior, stress=use)})
    expected = motor_posterior.life(1 - np.sqrt(0.9), stress=use).to_dataarray()
    np.testing.assert_allclose(twice.life(0.1, stress=use).to_dataarray(), expected, rtol=1e-8)
    assert any("independently" in note for note in twice.notes)


def test_a_saved_system_predicts_the_same(motor_posterior, tmp_path):
    duty = bd.Profile(duration=[20, 4], temp_C=[110, 150], repeat=True)
    system = series({"<b>$x^$": Part(motor_posterior, stress=duty), "fuse": Part(exponential(1e-6), count=3)})
    system.save(tmp_path / "system.nc")
    loaded = bd.load(tmp_path / "system.nc")
    assert loaded.life(0.1).identical(system.life(0.1))
    assert loaded.diagnose().ok
    bd.plots.weak_link(loaded.weak_link(1e4)).figure.canvas.draw()


def test_a_part_that_did_not_converge_fails_the_system(motor_model, motors):
    with pytest.warns(bd.ConvergenceWarning):
        short = motor_model.fit(motors, draws=20, tune=20, seed=1, progress=False)
    with pytest.warns(bd.ConvergenceWarning, match="motor: "):
        assert not series({"motor": short}).diagnose().ok


def test_errors_name_the_part(motor_posterior):
    wear = bd.PathModel(time_scale="linear", rate="fixed", initial=0).at({"mu_a": 0.1, "sigma": 0.2})
    with pytest.raises(bd.InputError, match="Part 'wear': This model needs a threshold"):
        series({"wear": wear})
    with pytest.raises(bd.InputError, match="Part 'motor': The stress in use has no temp_C"):
        series({"motor": motor_posterior}).life(0.1)


def test_the_command_line_runs_the_circuit_board(tmp_path):
    assert main(["run", "circuit_board", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert next(iter(summary["weak_link"])) == "solder joints"
    assert bd.load(tmp_path / "fit.nc").life(0.1)["estimate"] == pytest.approx(
        summary["life"]["B10"]["posterior"]["estimate"]
    )


def test_the_command_line_combines_saved_fits(tmp_path):
    exponential(0.002).save(tmp_path / "fuse.nc")
    (tmp_path / "a.toml").write_text('[model]\nkind = "series"\nparts."<script>" = { fit = "fuse.nc", count = 5 }\n')
    assert main(["run", str(tmp_path / "a.toml"), "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["life"]["B50"]["posterior"]["estimate"] == pytest.approx(100 * np.log(2))
    assert "<script>" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_system_is_not_asked_past_the_end_of_a_parts_profile():
    loaded = bd.LifeModel(distribution="exponential", stress={"load": bd.PowerLaw(ref=(1, 2))})
    brief = Part(loaded.at({"mu": np.log(1e3), "alpha_load": np.log(2)}), stress=bd.Profile([5, 5], load=[1, 2]))
    system = series({"brief": brief, "nested": series({"fuse": exponential(0.01)})})
    assert system.life(-np.expm1(-0.067))["estimate"] == pytest.approx(6, rel=1e-4)
    with pytest.raises(bd.InputError, match="end of the profile"):
        system.life(0.5)


def test_a_system_meets_a_requirement_as_often_as_its_lower_bound_says():
    wire = {"current_density_A_per_cm2": 2e5, "width_cm": 2e-4, "thickness_cm": 1e-4, "activation_energy_eV": 0.7}
    priors = {"black_constant": bd.between(3e-14, 1.4e-13), "sigma": 0.5}
    model = bd.physics.MechanismModel("electromigration", stress=["temp_C"], fixed=wire, priors=priors)
    system, use = series({"wires": Part(model.prior(seed=1), count=3)}), {"temp_C": 85}
    bound = system.life(0.1, stress=use, level=0.8, side="lower")["lower"].item()
    assert system.requirement(bound, 0.9, stress=use).probability == pytest.approx(0.8, abs=0.01)
