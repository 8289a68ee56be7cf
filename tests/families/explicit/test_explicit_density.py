"""The explicit graphs' own log density, with the units' variables integrated out, is the fast path's likelihood."""

import itertools

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytensor.graph.traversal import applys_between
from scipy import stats
from scipy.special import logsumexp

import bayesdeg as bd
from tests.examples import OVEN, design
from tests.families.explicit import examples
from tests.families.explicit.examples import CURVED, LINEAR
from tests.families.explicit.integration import AS_WRITTEN, Density

PATH_FILES = [
    *("wiener_ragged", "wiener_dose_clock", "transition", "fractional", "fractional_ragged"),
    *("step_age", "step_exponential", "step_power"),
]


def operations(outputs):
    for node in applys_between([], outputs):
        yield from (node.op, getattr(node.op, "core_op", node.op), getattr(node.op, "scalar_op", node.op))
        yield from operations(getattr(node.op, "inner_outputs", []))


def makers(graph):
    """The packages whose operations draw the graph's variables and give its density."""
    found = operations([*graph.basic_RVs, *graph.deterministics, graph.logp()])
    return {cls.__module__.split(".")[0] for op in found for cls in type(op).__mro__} - {"abc", "builtins", "typing"}


@pytest.mark.parametrize("name", LINEAR | CURVED)
def test_every_option(name):
    model, params, data = (LINEAR | CURVED)[name]()
    density = Density(model, data, params, centred=name in CURVED)
    total = density.integrated(nodes=7 if name in CURVED else 1).sum()
    assert total == pytest.approx(model.log_likelihood(data, params), abs=1e-3 if name in CURVED else 1e-7)
    assert makers(density.graph) <= {"pymc", "pytensor"}


def test_the_integrated_graph_does_have_an_operation_of_ours():
    model, _, data = examples.path()
    assert "bayesdeg" in makers(model.build(data))


@pytest.mark.parametrize("name", PATH_FILES)
def test_reference_paths(name, cases, shared):
    case = cases[name]
    density = Density(bd.from_spec(case["model"]), bd.read(shared / "reference" / case["data"]), case["params"], True)
    assert density.integrated().sum() == pytest.approx(case["log_likelihood"], abs=1e-4)


def over_change_points(density, nodes):
    """Given its change point a unit is linear in its other variables. That point is integrated on an even grid."""
    grid, step = np.linspace(-6, 5, nodes, retstep=True)
    return logsumexp([density.integrated(duration_1_z=np.full(density.count, z)) for z in grid], axis=0) + np.log(step)


@pytest.mark.parametrize("name", ["two_phase", "two_phase_noisy"])
def test_reference_phases(name, cases, shared):
    case = cases[name]
    density = Density(bd.from_spec(case["model"]), bd.read(shared / "reference" / case["data"]), case["params"])
    assert over_change_points(density, 60).sum() == pytest.approx(case["log_likelihood"], abs=0.03)
    assert makers(density.graph) <= {"pymc", "pytensor"}


def test_phases_under_stress_after_a_random_change():
    model, params, data = examples.phase(stress=OVEN)
    total = over_change_points(Density(model, data, params), 100).sum()
    assert total == pytest.approx(model.log_likelihood(data, params), abs=0.02)


def test_a_random_change_follows_a_planned_one():
    model, params, data = examples.phase(time_scales=["linear"] * 3, change_times=[1.5])
    density = Density(model, data, params)
    grid, step = np.linspace(-7, 5, 60, retstep=True)
    total = logsumexp([density.integrated(duration_2_z=np.full(4, z)) for z in grid], axis=0) + np.log(step)
    assert total.sum() == pytest.approx(model.log_likelihood(data, params), abs=0.02)


@pytest.mark.parametrize("per", ["level", "unit"])
def test_errors_in_the_stress(per):
    oven = {"temp_C": bd.Arrhenius(ref=(40, 120), error_sd=2.0, error_per=per)}
    model, params, data = examples.path(examples.stepped(), stress=oven)
    z = np.random.default_rng(0).normal(size=len(model.problem(data).offsets[0].labels))
    total = Density(model, data, params).integrated(offset_temp_C_z=z).sum()
    assert total == pytest.approx(model.log_likelihood(data, params | {"offset_temp_C": 2 * z}), abs=1e-7)


@pytest.mark.parametrize("centred", [False, True])
def test_lots(centred):
    """Lots differ in the start, and units in the rate. A lot's own variable is integrated on a grid."""
    model, params, data = examples.curve(lot_varying=["y0"], positive=["b"])
    density, (grid, step) = Density(model, data, params, centred), np.linspace(-7, 7, 141, retstep=True)
    lots, totals = density.graph["lot_index"].get_value(), []
    for z in grid:
        own = density.by_term(lot_y0_z=np.full(2, z), unit_k_z=np.zeros(4))["lot_y0_z"]
        totals.append(own + np.bincount(lots, density.integrated(lot_y0_z=np.full(2, z))))
    total = (logsumexp(totals, axis=0) + np.log(step)).sum()
    assert total == pytest.approx(model.log_likelihood(data, params), abs=1e-3)


@pytest.mark.parametrize(("kind", "starts"), [("gamma", [0, 0]), ("inverse_gaussian", [0, 1])])
def test_rounded_readings(kind, starts):
    """The chance of two readings' bins, with a tie in each place, is that of a plain simulation."""
    rises, params = np.array([[0, 0.5], [0.5, 0.5]]), {"mu_a": 0.3, "sigma": 0.15}
    values = np.column_stack([starts, rises + np.c_[starts]]).ravel()
    model = bd.from_spec({"kind": kind, "time_scale": "linear", "resolution": 0.5, "direction": "up", "fixed": params})
    density = Density(model, bd.read(design(2, [0, 1, 2]).assign(value=values)), params)
    x, w = np.polynomial.legendre.leggauss(9)
    chances = 0.0
    for nodes in map(list, itertools.product(range(9), repeat=len(density.latent) + 1)):
        places = (x[nodes] + 1) / 2
        start = {"start_in_bin": np.full(2, places[2])} if len(places) > 2 else {}
        terms = density.by_term(level_in_bin=np.tile(places[:2], 2), **start)["y"].reshape(2, 2).sum(axis=1)
        chances += np.exp(terms) * np.prod(w[nodes] / 2) * 0.5**2
    rng, law = (
        np.random.default_rng(0),
        stats.gamma(4, scale=0.075) if kind == "gamma" else stats.invgauss(0.25, scale=1.2),
    )
    levels = law.rvs((400_000, 2), rng).cumsum(axis=1) + rng.uniform(-0.25, 0.25, (400_000, 1)) * (starts[1] > 0)
    expected = [(np.round(2 * levels) / 2 == own).all(axis=1).mean() for own in rises]
    np.testing.assert_allclose(chances, expected, rtol=0.015)


@pytest.mark.parametrize("name", ["path on the dose clock", "path that levels off", "limited lives", "root"])
def test_the_gradient_is_right_where_a_formula_has_none_at_zero(name):
    model, params, data = examples.curve("y0 + (k * t)**b") if name == "root" else LINEAR[name]()
    density = Density(model, data, params)
    graph, logp = density.graph, density.graph.logp()
    both = pytensor.function(graph.value_vars, [logp, *pytensor.grad(logp, graph.value_vars)], mode=AS_WRITTEN)
    point = pd.Series(density.point | {name: np.full(density.count, 0.3) for name in density.latent})
    point = [np.asarray(point[variable.name]) for variable in graph.value_vars]
    step = [1e-6 * np.random.default_rng(k).normal(size=value.shape) * value for k, value in enumerate(point)]
    up, down = (both(*(value + sign * own for value, own in zip(point, step, strict=True)))[0] for sign in (1, -1))
    expected = sum(np.sum(slope * own) for slope, own in zip(both(*point)[1:], step, strict=True))
    assert (up - down) / 2 == pytest.approx(expected, rel=1e-5)
