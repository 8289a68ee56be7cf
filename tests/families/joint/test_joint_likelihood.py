import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import stats

import bayesdeg as bd
from tests.examples import design
from tests.families.explicit.integration import AS_WRITTEN
from tests.families.joint import plain
from tests.families.joint.plain import MODEL, PARAMS

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")


def test_each_units_likelihood_is_the_plain_integral():
    frame = plain.awkward()
    expected = [plain.log_likelihood(PARAMS, rows) for _, rows in frame.groupby("unit")]
    prognosis = MODEL.at(PARAMS).model.prognosis(plain.read(frame))
    order = np.argsort(prognosis.units)
    for count, tolerance in ((1, 5e-3), (2, 3e-2)):  # many draws get a rougher quadrature
        found = prognosis.log_likelihood({name: np.full(count, value) for name, value in PARAMS.items()})
        np.testing.assert_allclose(found[0, order], expected, atol=tolerance)
    assert MODEL.log_likelihood(plain.read(frame), PARAMS) == pytest.approx(sum(expected), abs=0.01)


def test_the_graph_has_the_plain_density_and_its_gradient():
    frame = plain.awkward()
    graph = MODEL.replace(fixed=PARAMS).build(plain.read(frame))
    named = graph.replace_rvs_by_values([graph["wear: unit_k"], graph["leak: unit_k"]])
    outputs = [logp := graph.logp(), *named, *pytensor.grad(logp, graph.value_vars)]
    run, rng = pytensor.function(graph.value_vars, outputs, mode=AS_WRITTEN), np.random.default_rng(0)

    def gap(point):
        """Between the two densities. The graph's is of its own coordinates, whose Jacobian is constant."""
        logp, *rates = run(*point)[:3]
        scores = np.array(
            [np.log(k / PARAMS[f"{n}: k"]) / PARAMS[f"{n}: sd_k"] for n, k in zip(plain.LIMITS, rates, strict=True)]
        )
        own = [
            plain.log_density(PARAMS, scores[:, [i]], frame[frame["unit"] == unit])
            for i, unit in enumerate(graph.coords["unit"])
        ]
        return logp - np.sum(own) - stats.multivariate_normal.logpdf(scores.T, cov=[[1, 0.7], [0.7, 1]]).sum()

    points = rng.normal(0, 0.7, (3, 2, 7))
    assert np.ptp([gap(point) for point in points]) < 0.02
    step = 1e-6 * rng.standard_normal((2, 7))
    slope = (run(*(points[0] + step))[0] - run(*(points[0] - step))[0]) / 2
    assert np.sum(run(*points[0])[3:] * step) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("settings", [{"transform": "log"}, {"error": "student_t"}, {"transform": "sqrt"}])
def test_with_nothing_between_them_the_parts_likelihoods_add(settings):
    part = bd.CurveModel(shape="linear", initial="random", varying=["k"], correlated=True, **settings)
    own = {"y0": 5, "k": 0.01, "sd_y0": 0.3, "sd_k": 0.2, "corr_y0_k": 0.4, "sigma_eps": 0.08}
    own |= {"nu": 6} if "error" in settings else {}
    params = {f"{name}: {key}": value for name in "ab" for key, value in own.items()}
    model = bd.JointModel({"a": part, "b": part}, correlated=False)
    frame = model.simulate(params, design(6, [0, 100, 200, 300]), seed=1).to_frame()
    frame["value"] = frame["value"].map(lambda value: ">8" if value > 8 else value)
    data = bd.read(frame, characteristic="characteristic")
    assert data["a"].censoring.any()
    assert model.log_likelihood(data, params) == pytest.approx(
        sum(part.log_likelihood(data[k], own) for k in "ab"), abs=0.05
    )


def test_simulated_units_die_as_plain_ones_do():
    found = MODEL.simulate(PARAMS, design(4000, [200, 400], temp_C=[100]), seed=1)
    rng, times = np.random.default_rng(0), np.linspace(0, 400, 201)
    expected = plain.lives(PARAMS, plain.effects(PARAMS, 4000, rng), times, 100, rng)[2]
    deaths = pd.Series(found.deaths).reindex(found.units).fillna(np.inf)
    assert len(found.units) == 4000
    assert stats.ks_2samp(deaths.clip(upper=1e3), expected.clip(max=1e3)).pvalue > 0.01
    assert found["wear"].to_frame().groupby("time").size().tolist() == [(deaths > 200).sum(), (deaths > 400).sum()]


def test_the_maximum_is_near_the_truth_and_leaving_out_deaths_is_grave():
    data = plain.read(plain.line_test(40, 1))
    fit = plain.LINES.replace(fixed={"sudden: sigma": 1, "sudden: gamma_leak": 0}).fit_mle(data)
    table = fit.summary(0.999).drop("sudden: shape")
    truth = pd.Series(plain.LINE_PARAMS)[table.index]
    assert fit.converged
    assert ((table["lower"] <= truth) & (truth <= table["upper"])).all()
    assert fit.log_likelihood > plain.LINES.log_likelihood(data, plain.LINE_PARAMS)
    without = bd.JointModel(plain.LINES.parts).problem(data)
    assert [note.severity.name for note in without.notes if note.code == "unused_failures"] == ["GRAVE"]


def test_what_is_known_goes_to_its_part():
    model = MODEL.replace(priors={"Ea": bd.between(0.5, 0.7)}, fixed={"wear: b": 1, "sudden: gamma_leak": 0})
    assert {f"{name}: Ea_life_eV_temp_C" for name in ("wear", "leak", "sudden")} == set(model.prior_overrides)
    assert (dict(model.parts["wear"].fixed), dict(model.parts["leak"].fixed)) == ({"b": 1}, {})
    assert bd.from_spec(model.to_spec()) == model
    assert model.priors(plain.read(plain.awkward()))["source"].value_counts()[["user", "fixed"]].tolist() == [3, 2]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: bd.JointModel({}), "needs its parts"),
        (lambda: bd.JointModel({"wear": bd.PathModel()}), "curve models"),
        (lambda: bd.JointModel({"sudden": plain.LINE}), "cannot be called"),
        (lambda: bd.JointModel({"wear": plain.LINE.replace(lot_varying=["k"])}), "no lot_varying"),
        (lambda: bd.JointModel({"wear": plain.LINE}, sudden="lognormal"), "weibull"),
        (lambda: MODEL.replace(fixed={"k": 1}), "wear: k"),
        (lambda: MODEL.replace(fixed={"wear: q": 1}), "Part 'wear'"),
        (lambda: MODEL.replace(fixed={"corr_wear_k_leak_k": 1}), "between -1 and 1"),
        (lambda: bd.JointModel({"rust": plain.LINE}).problem(plain.read(plain.awkward())), "no characteristic 'rust'"),
        (lambda: plain.LINES.at(plain.LINE_PARAMS).life(0.1, threshold=6), "for each characteristic"),
        (lambda: plain.LINES.at(plain.LINE_PARAMS).life(0.1, threshold={"waer": 6}), "wear"),
        (lambda: plain.LINES.at(plain.LINE_PARAMS).life(0.1, threshold={"wear": -1}), "wrong side"),
        (lambda: plain.LINES.at(plain.LINE_PARAMS).paths([1]), r"result.part\('wear'\)"),
        (lambda: plain.LINE.fit(plain.read(plain.awkward())), "bd.JointModel"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(bd.InputError, match=words):
        make()
