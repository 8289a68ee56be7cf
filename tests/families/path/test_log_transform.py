"""`transform="log"`, against the same model of readings whose logarithms were taken by hand."""

import numpy as np
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg.inference.point.likelihood import Likelihood
from tests.examples import LINE, design, three

PLAIN = bd.from_spec(LINE | {"initial": np.log(50), "direction": "down"})
LOGGED = PLAIN.replace(initial=50, transform="log")
PARAMS = {"mu_a": 0.1, "sigma_a": 0.03, "sigma": 0.05}


@pytest.fixture(scope="module")
def frame():
    rows = LOGGED.simulate(PARAMS, design(10, np.arange(9)), seed=1).to_frame()
    return rows.drop(index=[7, 8, 17])  # ragged, so that rows are padded


def logs(frame):
    return frame.assign(value=np.log(frame["value"]))


def jacobians(frame):
    return -logs(frame[frame["time"] > 0]).groupby("unit")["value"].sum().to_numpy()


def test_simulated_readings_are_on_the_users_scale():
    plan = design(3, [0, 1, 2])
    logged, plain = (model.simulate(PARAMS, plan, seed=1).to_frame()["value"] for model in (LOGGED, PLAIN))
    np.testing.assert_allclose(logged, np.exp(plain))


def test_the_likelihood_has_the_jacobian(frame):
    one = design(1, [2]).assign(value=41.0)
    density = stats.lognorm(np.hypot(0.06, 0.05 * np.sqrt(2)), scale=50 * np.exp(-0.2))
    assert LOGGED.log_likelihood(one, PARAMS) == pytest.approx(density.logpdf(41))
    logged, plain = LOGGED.fit_mle(frame), PLAIN.fit_mle(logs(frame))
    assert logged.params == pytest.approx(plain.params, rel=1e-5)
    assert logged.aic == pytest.approx(plain.aic - 2 * jacobians(frame).sum())
    z = np.array([0.1, 2.0, 3.0])
    np.testing.assert_allclose(Likelihood(LOGGED.problem(frame))(z)[1], Likelihood(PLAIN.problem(logs(frame)))(z)[1])


def test_the_graph_and_each_unit_have_the_jacobian(frame):
    posterior = LOGGED.fit(frame, seed=1, progress=False)
    params, plain = posterior.draws.iloc[0].to_dict(), PLAIN.problem(logs(frame))
    expected = plain.evaluate(plain.theta(params), plain.y, plain.weights)[0] + jacobians(frame)
    np.testing.assert_allclose(posterior.idata["log_likelihood"]["y"][0, 0], expected)
    graphs = LOGGED.build(frame), PLAIN.build(logs(frame))
    logged, by_hand = (graph.compile_logp(mode="FAST_COMPILE")(graph.initial_point()) for graph in graphs)
    assert logged - by_hand == pytest.approx(jacobians(frame).sum())


def test_predictions_are_on_the_users_scale(frame):
    logged, plain = LOGGED.at(PARAMS), PLAIN.at(PARAMS)
    np.testing.assert_allclose(three(logged.life(0.1, threshold=20)), three(plain.life(0.1, threshold=np.log(20))))
    path = stats.lognorm(np.hypot(0.3, 0.05 * np.sqrt(10)), scale=50 * np.exp(-1))
    np.testing.assert_allclose(
        three(logged.paths([0, 10])).T, [[50] * 3, [path.mean(), *path.ppf([0.05, 0.95])]], rtol=1e-3
    )
    np.testing.assert_allclose(
        LOGGED.own_path(frame, PARAMS, "U001"), np.exp(PLAIN.own_path(logs(frame), PARAMS, "U001"))
    )


def test_units_given_their_readings(frame):
    draws = {name: np.array([value]) for name, value in PARAMS.items()}
    logged, plain = LOGGED.prognosis(frame), PLAIN.prognosis(logs(frame))
    assert logged.log_likelihood(draws).sum() == pytest.approx(LOGGED.log_likelihood(frame, PARAMS))
    np.testing.assert_allclose(logged.residuals(PARAMS)["residual"], plain.residuals(PARAMS)["residual"])
    unit = frame[frame["unit"] == "U001"]
    left = LOGGED.at(PARAMS).remaining_life(unit, threshold=5)
    by_hand = PLAIN.at(PARAMS).remaining_life(logs(unit), threshold=np.log(5))
    np.testing.assert_allclose(three(left), three(by_hand))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: LOGGED.fit_mle(design(1, [1, 2, 3]).assign(value=[3, 0, -1])), "'U000' reads 0 at time 2; .* -1 at"),
        (lambda: LOGGED.replace(initial=0), "initial must be positive"),
        (lambda: LOGGED.replace(transform="sqrt"), "transform"),
        (lambda: LOGGED.at(PARAMS).life(0.1, threshold=0), "stays positive"),
        (lambda: LOGGED.at(PARAMS).life(0.1, threshold=60), "begin at 50 and fall"),
    ],
)
def test_what_has_no_logarithm_is_named(ask, message):
    with pytest.raises(bd.InputError, match=message):
        ask()
