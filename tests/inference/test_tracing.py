"""The sampler's target is the density of the PyMC graph, as PyMC itself evaluates it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayesdeg as bd
from bayesdeg.core.prior import _DISTRIBUTIONS, random_variable, truncation
from bayesdeg.inference.nuts.compiled_graph import CompiledGraph, Target
from tests.examples import SEAL, seal_data

LOCATED, SHAPED = {"mu": 0.4, "sigma": 0.7}, {"alpha": 2.5, "beta": 1.5}
ARGUMENTS = {
    **dict.fromkeys(("Normal", "LogNormal", "LogitNormal"), LOCATED),
    **dict.fromkeys(("Cauchy", "Beta", "Gamma", "InverseGamma", "Weibull"), SHAPED),
    "TruncatedNormal": LOCATED | {"lower": 0.1, "upper": 3},
    "HalfNormal": {"sigma": 2},
    "StudentT": LOCATED | {"nu": 4},
    "HalfStudentT": {"nu": 3, "sigma": 2},
    "HalfCauchy": {"beta": 2},
    "Uniform": {"lower": 0.1, "upper": 2},
    "Triangular": {"lower": 0, "c": 0.5, "upper": 2},
    "Kumaraswamy": {"a": 2, "b": 3},
    "Exponential": {"lam": 2},
    "Wald": {"mu": 1, "lam": 2, "alpha": 0.2},
    "Laplace": {"mu": 0.5, "b": 2},
    "Logistic": {"mu": 0.5, "s": 2},
    "Gumbel": {"mu": 0.5, "beta": 2},
    "Pareto": {"alpha": 2, "m": 0.1},
    "ChiSquared": {"nu": 3},
}


def assert_same_density(graph, kernel=None, spread=1.0):
    compiled = CompiledGraph(graph, kernel)
    target, start = Target(compiled), graph.initial_point()
    named = [*graph.free_RVs, *graph.deterministics]
    outputs = [graph.logp(), *graph.replace_rvs_by_values(named)]
    theirs = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")
    ends = np.cumsum([start[variable.name].size for variable in graph.value_vars])
    for x in np.random.default_rng(0).normal(0, spread, (3, compiled.size)):
        parts = zip(graph.value_vars, np.split(x, ends), strict=False)
        logp, *values = theirs({variable.name: part.reshape(start[variable.name].shape) for variable, part in parts})
        value, gradient = target(x)
        assert np.isfinite(value)
        assert value == pytest.approx(logp, rel=1e-10)
        differences = [(target(x + step)[0] - target(x - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(x))]
        np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-8 * max(abs(value), 100))
        ours = compiled.split(target.named_at(x)[0, :-1])
        for variable, expected in zip(named, values, strict=True):
            np.testing.assert_allclose(ours[variable.name], expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:divide by zero")  # PyTensor's, while it folds constants
@pytest.mark.parametrize("high", [np.inf, 0.9])
@pytest.mark.parametrize("group", range(3))
def test_every_prior_has_a_density_wherever_the_sampler_goes(high, group):
    with pm.Model() as graph:
        for name in list(_DISTRIBUTIONS)[group::3]:
            prior = bd.Prior(name, **ARGUMENTS[name])
            random_variable(name, prior, *truncation(name, prior, 0.0, high))
    assert_same_density(graph, spread=3.0)


def test_every_operation():
    with pm.Model(coords={"axis": range(5)}) as graph:
        x, y = pm.Normal("x", dims="axis"), pm.LogNormal("y")
        truths = [x < y, x <= y, x > 0, x >= 0, pt.eq(x, x[0]), pt.neq(x, x[0]), (x > 0) & (y > 1), ~(x > 0) | (y > 1)]
        smooth = [pt.exp, pt.expm1, pt.sigmoid, pt.softplus, pt.tanh, pt.erf, pt.erfc, pt.sin, pt.abs, pt.sqr, pt.sign]
        smooth += [pt.cos, pt.arctan, pt.sinh, pt.cosh]
        terms = [
            *(pt.switch(truth, x, -y) for truth in [*truths, pt.isnan(pt.log(x)), pt.isinf(y / (x - x[0]))]),
            *(function(x) for function in smooth),
            *(function(y) * x for function in (pt.log, pt.log2, pt.log10, pt.log1p, pt.sqrt, pt.reciprocal)),
            *(pt.log1mexp(-y) / x, y**x, x**3, pt.maximum(x, y), pt.minimum(x, y), pt.clip(x, -0.5, y)),
            *(pt.full_like(x, y), x[[4, 4, 0, 1, 2]], pt.concatenate([x[1:], pt.stack([y])]), x @ np.tri(5), x @ x * x),
        ]
        pm.Potential("all", pm.Deterministic("terms", pt.stack(terms)).sum())
    assert_same_density(graph)


def test_an_unknown_operation_is_refused():
    with pm.Model() as graph:
        pm.Potential("odd", pt.digamma(pm.LogNormal("x")))
    with pytest.raises(NotImplementedError, match="lacks the operation Psi"):
        CompiledGraph(graph)


@pytest.mark.parametrize(
    "law",
    [
        {"law": "arrhenius_transition"},
        {"law": "arrhenius", "error_sd": bd.Prior("HalfNormal", sigma=3), "error_per": "unit"},
    ],
)
def test_a_whole_graph_at_two_sizes(law):
    model = bd.from_spec(SEAL | {"stress": {"temp_C": law}})
    for units, seed in ((4, 1), (2, 2)):  # the second reuses the first one's derivation
        frame = seal_data(units=units, seed=seed).to_frame()
        frame["temp_C"] += 5 * (frame.groupby("unit").ngroup() % 2)
        assert_same_density(model.build(frame), model.problem(frame).kernel.__name__, spread=0.3)
