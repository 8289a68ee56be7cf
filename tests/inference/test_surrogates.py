"""Sampling through a cheaper density: it must give the real posterior, or not be used."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import digamma

import bayesdeg as bd
from bayesdeg.cli.main import main
from bayesdeg.inference.nuts import polynomial, sampling, surrogates
from bayesdeg.inference.nuts.compiled_graph import CompiledGraph, Target
from bayesdeg.inference.nuts.modes import overlay
from bayesdeg.inference.nuts.polynomial import with_polynomial
from bayesdeg.inference.point.local_search import curvature
from bayesdeg.report.record import record_of
from tests.inference.examples import graph_of

COSTLY = SimpleNamespace(is_costly=True, is_exact=False)
SHAPES = np.array([4.0, 9.0, 30.0])


def whitened(log_density):
    return overlay(graph_of(log_density), [np.ones(3)], np.zeros(3, dtype=bool), None)


@pytest.fixture(scope="module")
def skewed():
    """The logarithms of three gamma variables."""
    return whitened(lambda x: (SHAPES * x - pt.exp(x)).sum())


def test_a_polynomial_density_is_found_exactly_with_its_gradient():
    exact = Target(graph_of(lambda x: -0.5 * (x**2).sum() + 0.1 * x[0] * x[1] * x[2] - 0.01 * x[1] ** 4 + 7))
    fitted = with_polynomial(exact)
    for z in np.random.default_rng(5).standard_normal((10, 3)):
        np.testing.assert_allclose(np.r_[fitted(z)], np.r_[exact(z)], atol=1e-4)


def test_its_coefficients_are_those_of_plain_least_squares():
    rng = np.random.default_rng(2)
    z, values, slopes = rng.standard_normal((30, 2)), rng.standard_normal(30), rng.standard_normal((30, 2))
    (x, y), (i, j) = z.T[..., None], np.array([(k - j, j) for k in range(4) for j in range(k + 1)]).T
    design = np.vstack([x**i * y**j, 0.5 * i * x ** (i - 1) * y**j, 0.5 * j * x**i * y ** (j - 1)])
    expected = np.linalg.lstsq(design, np.r_[values, 0.5 * slopes.T.ravel()])[0]
    np.testing.assert_allclose(polynomial._least_squares(z, values, slopes, 3), expected, atol=1e-6)


def test_it_is_centred_on_the_mean(skewed):
    mean = (digamma(SHAPES) - np.log(SHAPES)) * np.sqrt(SHAPES)  # from the mode, in the sds there
    np.testing.assert_allclose(polynomial._centre(skewed), mean, atol=0.01)


@pytest.mark.filterwarnings("error")
def test_a_wall_beside_the_mode_rules_it_out():
    assert with_polynomial(Target(graph_of(lambda x: pt.switch(x[0] > 0.3, -np.inf, -0.5 * (x**2).sum())))) is None


@pytest.mark.parametrize(
    "model",
    [bd.CurveModel(shape="exponential", varying=["k"]), bd.PathModel(), bd.GammaModel()],
    ids=lambda model: type(model).__name__,
)
def test_many_points_on_all_cores_have_the_density_of_each_alone(model):
    data = bd.example_data("alloy_a")
    graph = CompiledGraph(model.build(data), model.problem(data).kernel.__name__)
    target, z = Target(graph), 0.1 * np.random.default_rng(3).standard_normal((70, graph.size))
    values, gradients = map(np.array, zip(*map(target, z), strict=True))
    assert np.isfinite(values).all()
    np.testing.assert_array_equal(np.column_stack(target.at_each(z)), np.column_stack([values, gradients]))
    np.testing.assert_allclose(target.log_densities(z), values, rtol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1, 2, 5, 7, 9, 14, 15])
def test_it_serves_up_to_fourteen_variables(size):
    exact = Target(graph_of(lambda x: -0.5 * (x**2).sum() + 0.02 * x[0] ** 2 * x[-1], size))
    fitted, z = with_polynomial(exact), np.random.default_rng(size).uniform(-1, 1, size)
    assert (fitted is None) == (size > 14)
    if fitted:
        np.testing.assert_allclose(np.r_[fitted(z)], np.r_[exact(z)], atol=1e-3)


def test_its_gradient_is_its_own_and_far_out_the_density_is_the_real_one(skewed):
    fitted, z = with_polynomial(skewed), np.array([-1.5, 0.7, 2.0])
    assert 0 < abs(fitted(z)[0] - skewed(z)[0]) < 0.01
    differences = [(fitted(z + step)[0] - fitted(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(fitted(z)[1], differences, atol=1e-6)
    for far in (np.array([-6.0, 0, 0]), np.array([3.9, 0, 0])):  # beyond its radius, and within it but far down
        assert fitted(far)[0] == skewed(far)[0]


def test_draws_through_a_polynomial_have_the_real_tails(skewed):
    x, _, figures = surrogates.run_cheaply(COSTLY, skewed, 1, chains=4, draws=10_000, tune=300)
    assert 0 < figures.attrs["surrogate_error"] < 0.01
    ranks = stats.gamma.cdf(np.exp(x.reshape(-1, 3)), SHAPES)
    for p in (0.005, 0.05, 0.5, 0.95, 0.995):
        assert (ranks < p).mean(axis=0) == pytest.approx(p, abs=6 * np.sqrt(p * (1 - p) / len(ranks)))


@pytest.mark.parametrize("passes_trial", [False, True])
def test_a_surrogate_that_is_off_is_not_used(monkeypatch, passes_trial):
    real, off = (Target(graph_of(lambda x, own=own: own * x[0] - 0.5 * (x**2).sum())) for own in (0.0, 0.08))
    settings, lengths, run_chains = {"chains": 2, "draws": 500, "tune": 100}, [], surrogates.run_chains

    def counted(target, seed, **own):
        lengths.append(own["draws"])
        return run_chains(target, seed, **own)

    monkeypatch.setattr(surrogates, "run_chains", counted)
    monkeypatch.setattr(surrogates, "_surrogates", lambda *given: [off])
    if passes_trial:  # one draw shows no error
        monkeypatch.setitem(surrogates._TRIAL, "draws", 1)
    x, _, figures = surrogates.run_cheaply(COSTLY, real, 1, **settings)
    assert lengths.count(500) == 1 + passes_trial
    assert "surrogate_error" not in figures.attrs
    np.testing.assert_array_equal(x, run_chains(real, 1, **settings)[0])


def test_a_curve_has_the_same_life_with_and_without_one(monkeypatch, tmp_path):
    model = bd.CurveModel("0.9 * (1 - q * C * 0.9**q * t) ** (-1 / q)", varying=["C", "q"], transform="log")
    data = bd.example_data("alloy_a")
    quick = model.fit(data, seed=1, progress=False)
    monkeypatch.setattr(surrogates, "TOLERANCE", 0.0)
    slow = model.fit(data, seed=1, progress=False)
    quick.save(tmp_path / "fit.nc")
    errors = bd.load(tmp_path / "fit.nc").idata["sample_stats"].attrs
    assert errors["surrogate_error"] < 0.05
    assert errors["quadrature_error"] < 0.075
    assert "surrogate_error = " in record_of(quick, None)["sampler"]
    assert "surrogate_error" not in slow.idata["sample_stats"].attrs
    lives = [fit.life(0.1, threshold=1.6).to_pandas()[["estimate", "lower", "upper"]] for fit in (quick, slow)]
    np.testing.assert_allclose(*lives, rtol=0.01)


def test_an_exact_fit_uses_no_approximation():
    model, data = bd.CurveModel(shape="exponential", varying=["k"]), bd.example_data("alloy_a")
    settings = {"chains": 2, "draws": 600, "tune": 200, "seed": 1, "progress": False}
    usual, exact = (model.fit(data, exact=asked, **settings) for asked in (False, True))
    assert set(usual.idata["sample_stats"].attrs) == {"quadrature_error", "surrogate_error"}
    assert not exact.idata["sample_stats"].attrs
    assert record_of(exact, None)["sampler"].endswith("exact = True")
    first = exact.idata["log_likelihood"]["y"][0, 0].sum().item()
    assert first == pytest.approx(model.log_likelihood(data, exact.draws.iloc[0].to_dict()), rel=1e-12)
    assert ((usual.draws.median() - exact.draws.median()) / exact.draws.std()).abs().max() < 0.2


@pytest.mark.parametrize("asked_by", ["bd.fit", "flag", "TOML"])
def test_exact_reaches_the_sampler(asked_by, monkeypatch, tmp_path):
    def stop(problem, *others):
        assert problem.is_exact
        raise NotImplementedError("reached")

    monkeypatch.setattr(sampling, "sample_posterior", stop)
    monkeypatch.chdir(tmp_path)
    Path("lives.csv").write_text("time,failed\n" + "".join(f"{time},1\n" for time in (3, 5, 6, 8, 9, 12)))
    Path("a.toml").write_text('[data]\nfile = "lives.csv"\n[model]\nkind = "life"\n[fit]\nexact = true\n')
    ask = {
        "bd.fit": lambda: bd.fit("lives.csv", exact=True, progress=False),
        "flag": lambda: main(["fit", "lives.csv", "--lives", "--exact"]),
        "TOML": lambda: main(["run", "a.toml"]),
    }[asked_by]
    with pytest.raises(NotImplementedError, match="reached"):
        ask()


def test_exact_is_true_or_false(motor_model, motors):
    with pytest.raises(bd.InputError, match="exact must be True or False"):
        motor_model.fit(motors, exact="no")


@pytest.mark.parametrize("jump", [-0.003, 0.003])
def test_the_curvature_leaves_out_a_jump_beside_the_point(jump):
    hessian = np.array([[2000.0, 300.0], [300.0, 50.0]])

    def loss(z):
        return 0.0, hessian @ z + jump * (z.sum() > 1e-7)

    np.testing.assert_allclose(curvature(loss, np.zeros(2), np.tile([-np.inf, np.inf], (2, 1))), hessian)


def test_a_surrogate_whose_steps_collapse_is_not_used(monkeypatch):
    real = Target(graph_of(lambda x: -0.5 * (x**2).sum()))
    run_chains, runs = surrogates.run_chains, []

    def stuck(target, seed, **settings):
        runs.append(settings["draws"])
        named, modes, figures = run_chains(target, seed, **settings)
        return named, modes, figures.assign(step_size=0.05 * figures["step_size"])

    monkeypatch.setattr(surrogates, "_surrogates", lambda *_: [real])
    monkeypatch.setattr(surrogates, "run_chains", stuck)
    figures = surrogates.run_cheaply(COSTLY, real, 1, chains=2, draws=400, tune=100)[2]
    assert runs == [60, 400]
    assert "surrogate_error" not in figures.attrs
