import numpy as np
import nutpie
import pytest
from nutpie.compiled_pyfunc import from_pyfunc
from scipy.special import logsumexp, softmax

from bayesdeg.inference.modes import Overlaid, describe_modes

# Two modes that no chain could cross between, and a third on the shoulder of the first.
WEIGHTS = np.array([0.55, 0.3, 0.15])
CENTRES = np.array([[0.0, 0.0, 0.0], [40.0, 5.0, -3.0], [3.0, 1.5, 0.0]])
SDS = np.array([[0.7, 0.5, 1.0], [2.0, 0.05, 1.0], [0.5, 0.4, 0.3]])


def logp(x):
    scores = (x - CENTRES) / SDS
    terms = np.log(WEIGHTS / SDS.prod(axis=1)) - 0.5 * (scores**2).sum(axis=1)
    return np.asarray(np.logaddexp.reduce(terms)), -softmax(terms) @ (scores / SDS)


@pytest.fixture(scope="module")
def overlaid():
    return Overlaid(logp, [*(CENTRES + 0.1), CENTRES[0] - 0.3], np.zeros(3, dtype=bool), None)


def test_the_gradient_matches_differences(overlaid):
    for z in np.random.default_rng(0).normal(0, 2, (10, 3)):
        differences = [(overlaid(z + step)[0] - overlaid(z - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(overlaid(z)[1], differences, atol=1e-5)


def test_nuts_gives_each_mode_its_weight(overlaid):
    target = from_pyfunc(
        3, lambda: overlaid, lambda *seeds: lambda z: {"z": z.copy()}, [np.dtype("float64")], [(3,)], ["z"]
    )
    trace = nutpie.sample(target, chains=1, draws=2500, tune=150, seed=1, progress_bar=False)
    x, modes = overlaid.to_graph(trace["posterior"]["z"].to_numpy(), seed=1)
    terms = np.log(WEIGHTS / SDS.prod(axis=1)) - 0.5 * (((x[0, :, None] - CENTRES) / SDS) ** 2).sum(axis=-1)
    belongs = np.exp(terms - logsumexp(terms, axis=1, keepdims=True))
    assert belongs.mean(axis=0) == pytest.approx(WEIGHTS, abs=0.03)
    assert x[0, belongs[:, 1] > 0.5].std(axis=0) == pytest.approx(SDS[1], rel=0.15)
    (note,) = describe_modes(modes, {"place": x[..., 0], "other": x[..., 2]})
    assert "3 modes, with place near" in note


def test_one_mode_reached_twice_is_not_overlaid():
    single = Overlaid(logp, [CENTRES[1] + 0.01, CENTRES[1] - 0.01], np.zeros(3, dtype=bool), None)
    x, modes = single.to_graph(np.zeros((1, 1, 3)), seed=1)
    assert modes is None
    assert x[0, 0] == pytest.approx(CENTRES[1], abs=1e-3)
