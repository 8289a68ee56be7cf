"""The forms that a prior takes. Its quantiles and density are compared with PyMC's own."""

import pickle
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from scipy import integrate

import bayesdeg as bd
from bayesdeg.core.prior import _DISTRIBUTIONS, as_prior, draw_between
from tests.inference.test_tracing import ARGUMENTS

OTHER_ARGUMENTS = [
    ("Normal", {"tau": 4}),
    ("TruncatedNormal", {"upper": 1}),
    ("StudentT", {"nu": 3, "lam": 4}),
    ("Exponential", {"scale": 3}),
    ("Gamma", {"mu": 2, "sigma": 0.5}),
    ("InverseGamma", {"mu": 2, "sigma": 0.5}),
    ("InverseGamma", {"alpha": 3}),
    ("Beta", {"mu": 0.3, "sigma": 0.1}),
    ("Beta", {"mu": 0.3, "nu": 8}),
    ("Wald", {"mu": 2}),
    ("Wald", {"mu": 2, "phi": 3}),
    ("Wald", {"lam": 2, "phi": 3}),
]


@pytest.mark.filterwarnings("ignore:divide by zero")  # PyTensor's, while it folds constants
@pytest.mark.parametrize(("name", "arguments"), [*((n, ARGUMENTS[n]) for n in _DISTRIBUTIONS), *OTHER_ARGUMENTS])
def test_a_prior_is_pymcs_distribution(name, arguments):
    prior, theirs = bd.Prior(name, **arguments), getattr(pm, name).dist(**arguments)
    x = prior.quantile(np.linspace(0.1, 0.8, 201))
    density = pm.logp(theirs, x).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(prior.log_density(x), density, atol=1e-6)
    assert integrate.simpson(np.exp(density), x=x) == pytest.approx(0.7, abs=1e-4)
    np.testing.assert_allclose(as_prior("x", theirs).log_density(x), density, atol=1e-6)


@pytest.mark.parametrize(("low", "high", "middle"), [(0.5, 2, 1), (-1, 3, 1), (0, 2, 1)])
def test_between_holds_its_probability(low, high, middle):
    np.testing.assert_allclose(bd.between(low, high).quantile([0.05, 0.5, 0.95]), [low, middle, high], atol=1e-12)
    np.testing.assert_allclose(bd.between(low, high, 0.5).quantile([0.25, 0.75]), [low, high], atol=1e-12)


def test_between_keeps_its_words():
    model = bd.PathModel(priors={"beta": "0.6..0.8"})
    for again in (bd.from_spec(model.to_spec()), pickle.loads(pickle.dumps(model))):
        assert again.prior_overrides["beta"] == bd.between(0.6, 0.8)
        assert again.priors(bd.example_data("alloy_a")).loc["beta", "prior"] == "between 0.6 and 0.8 (90%)"
    assert as_prior("x", " -1e-3 .. .5") == bd.between(-0.001, 0.5)


def test_a_number_is_known_exactly():
    assert bd.PathModel(priors={"beta": 0.5}) == bd.PathModel(fixed={"beta": 0.5})
    assert bd.GammaModel(priors={"beta": "0.5"}).wiener.fixed == {"beta": 0.5}
    assert bd.Arrhenius(error_sd="1..3").error_sd == bd.between(1, 3)


def test_a_preliz_distribution():
    preliz = pytest.importorskip("preliz")
    assert as_prior("x", preliz.Gamma(mu=2, sigma=1)).quantile(0.3) == pytest.approx(preliz.Gamma(4, 2).ppf(0.3))


def test_truncated_draws():
    draws = draw_between(bd.Prior("Normal"), 0.0, None, 20_000, np.random.default_rng(0))
    assert draws.min() > 0
    assert draws.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.015)


def test_quantiles_need_no_pymc():
    code = "import sys, bayesdeg as bd; bd.between(1, 2).quantile(0.5); sys.exit('pytensor' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: bd.between(0.8, 0.6), "Swap them"),
        (lambda: bd.between(0.6, 0.8, 90), "write 0.9"),
        (lambda: as_prior("x", "0.6-0.8"), "must be like bd.between"),
        (lambda: as_prior("x", True), "finite number"),
        (lambda: as_prior("x", pm.Poisson.dist(3)), "Unknown distribution"),
        (lambda: as_prior("x", pm.Normal.dist(pm.Normal.dist())), "model.build"),
        (lambda: as_prior("x", 2 * pm.Normal.dist()), "model.build"),
        (lambda: bd.Prior("Gamma", alpha=2).quantile(0.5), "give alpha and beta"),
        (lambda: bd.Prior("Weibull", alpha=2).quantile(0.5), "it needs beta"),
    ],
)
def test_a_wrong_prior_is_refused(make, said):
    with pytest.raises(bd.InputError, match=said):
        make()
