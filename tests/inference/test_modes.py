import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.special import logsumexp

from bayesdeg.inference.completion import describe_modes
from bayesdeg.inference.nuts.chains import run_chains
from bayesdeg.inference.nuts.compiled_graph import Target
from bayesdeg.inference.nuts.modes import choose_pieces, overlay
from bayesdeg.inference.nuts.target_kernel import MODES
from bayesdeg.inference.nuts.whitening import Pivot
from tests.inference.examples import graph_of

# Two modes that no chain could cross between, and a third on the shoulder of the first.
WEIGHTS = np.array([0.55, 0.3, 0.15])
CENTRES = np.array([[0.0, 0.0, 0.0], [40.0, 5.0, -3.0], [3.0, 1.5, 0.0]])
SDS = np.array([[0.7, 0.5, 1.0], [2.0, 0.05, 1.0], [0.5, 0.4, 0.3]])
PLAIN = np.zeros(3, dtype=bool)


@pytest.fixture(scope="module")
def mixture():
    def log_density(x):
        terms = np.log(WEIGHTS / SDS.prod(axis=1)) - 0.5 * (((x - CENTRES) / SDS) ** 2).sum(axis=1)
        return terms.max() + pt.log(pt.exp(terms - terms.max()).sum())

    return graph_of(log_density)


@pytest.fixture(scope="module")
def overlaid(mixture):
    return overlay(mixture, [*(CENTRES + 0.1), CENTRES[0] - 0.3], PLAIN, None)


def test_the_gradient_matches_differences(overlaid):
    for z in np.random.default_rng(0).normal(0, 2, (10, 3)):
        differences = [(overlaid(z + step)[0] - overlaid(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(overlaid(z)[1], differences, atol=1e-5)


def test_nuts_gives_each_mode_its_weight(overlaid):
    x, modes, _ = run_chains(overlaid, 1, chains=1, draws=10_000, tune=150)
    terms = np.log(WEIGHTS / SDS.prod(axis=1)) - 0.5 * (((x[0, :, None] - CENTRES) / SDS) ** 2).sum(axis=-1)
    belongs = np.exp(terms - logsumexp(terms, axis=1, keepdims=True))
    assert belongs.mean(axis=0) == pytest.approx(WEIGHTS, abs=0.03)
    assert x[0, belongs[:, 1] > 0.5].std(axis=0) == pytest.approx(SDS[1], rel=0.15)
    (note,) = describe_modes(modes, {"place": x[..., 0], "other": x[..., 2]})
    assert "3 modes, with place near" in note


def test_one_mode_reached_twice_is_not_overlaid(mixture):
    single = overlay(mixture, [CENTRES[1] + 0.01, CENTRES[1] - 0.01], PLAIN, None)
    x, modes = choose_pieces(single.named_at(np.zeros(3))[None, None], seed=1)
    assert modes is None
    assert x[0, 0] == pytest.approx(CENTRES[1], abs=1e-3)


def test_whitened_coordinates_have_the_right_jacobian_and_gradient():
    def log_density(x):  # a logit, the log of an sd whose mode is zero, and a normal that follows the logit
        pull = (x[2] - 2 * pt.tanh(x[0])) * pt.exp(0.3 * x[0])
        return x[0] - 2 * pt.softplus(x[0]) + x[1] - pt.exp(2 * x[1]) / 2 - pull**2 / 2

    graph, steps = graph_of(log_density), 1e-6 * np.eye(3)
    whitened = overlay(graph, [np.zeros(3)], np.array([False, True, False]), pivot=Pivot(0, "logit"))
    assert np.isfinite(whitened.log_units[0, 1])

    def x_at(z):
        return whitened.named_at(z)[0, :-1]

    for z in np.random.default_rng(0).normal(0, 2, (10, 3)):
        jacobian = [(x_at(z + step) - x_at(z - step)) / 2e-6 for step in steps]
        value, gradient = whitened(z)
        assert value == pytest.approx(Target(graph)(x_at(z))[0] + np.linalg.slogdet(jacobian)[1], abs=1e-6)
        np.testing.assert_allclose(
            gradient, [(whitened(z + s)[0] - whitened(z - s)[0]) / 2e-6 for s in steps], atol=1e-5
        )


@pytest.fixture(scope="module")
def two_sds():
    """The sds exp(x[1:]) are normal in each mode, cut at zero, and so have long tails in x. The weights are 9:1."""

    def log_density(x):
        sds = pt.exp(x[1:])
        main = -0.5 * (x[0] ** 2 + ((sds - 1) / [0.5, 0.2]) ** 2 @ np.ones(2)) + np.log(0.9 / 0.1 / 0.977)
        minor = -0.5 * ((x[0] - 2) ** 2 + ((sds - [0.5, 0]) / [2, 0.02]) ** 2 @ np.ones(2)) + np.log(0.1 / 0.04 / 0.3)
        return pt.logaddexp(main, minor) + x[1:].sum()

    return graph_of(log_density)


@pytest.fixture(scope="module")
def with_sds(two_sds):
    return overlay(two_sds, [np.zeros(3), np.array([2, 0.5, -4])], np.array([False, True, True]), None)


def test_shares_that_count_sds_by_their_roots_have_the_right_gradient(with_sds):
    assert len(with_sds.maps) == 2
    for z in np.random.default_rng(0).normal(0, 2, (10, 3)):
        differences = [(with_sds(z + step)[0] - with_sds(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(with_sds(z)[1], differences, atol=1e-5)


def test_a_mode_keeps_the_tail_of_its_own_sd(two_sds, with_sds):
    main_piece, whole = Target(two_sds, modes=with_sds._fields[MODES]), Target(two_sds)
    for log_sd in (0.0, -4.0, -8.0, -16.0):
        x = np.array([0.0, log_sd, 0.0])
        assert np.exp(main_piece(x)[0] - whole(x)[0]) > 0.999
    x = run_chains(with_sds, 1, chains=2, draws=5000, tune=300)[0]
    assert (x[..., 2] > np.log(0.15)).mean() == pytest.approx(0.9, abs=0.02)
