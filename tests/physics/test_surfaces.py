import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdeg as bd
from bayesdeg import physics

NORMAL = stats.norm()


def eq_8(F, E, a):
    linear = -91.6828 - 0.4635 * F + 903.1556 * E + 16.2539 * a
    return linear - 0.0038 * F**2 - 1128.254 * E**2 - 0.1564 * a**2 - 4.0124 * F * E - 0.0492 * F * a - 0.0001 * E * a


def eq_9(p, i, d):
    linear = -1.4686 + 75.0857 * p + 171.6952 * i + 27.781 * d
    return linear - 14.2857 * p**2 - 9.5238 * i**2 - 3.3333 * d**2 - 9.5238 * p * i + 10.4762 * p * d - 0.0001 * i * d


@pytest.mark.parametrize(
    ("count", "levels", "quadratic"),
    [*((k, 3, True) for k in range(2, 9)), (1, 5, True), (3, 4, True), (7, 2, False), (13, 3, False), (6, 5, False)],
)
def test_designs_are_orthogonal(count, levels, quadratic):
    design = physics.orthogonal_design(
        {f"x{i}": (i, 3 * i + 1) for i in range(count)}, levels=levels, quadratic=quadratic
    )
    assert design.agg(["min", "max"]).to_numpy().tolist() == [[*range(count)], [3 * i + 1 for i in range(count)]]
    for pair in itertools.combinations(design, 2):
        assert design.value_counts(list(pair)).tolist() == [len(design) // levels**2] * levels**2
    if quadratic:
        surface = physics.fit_surface(design.assign(y=design.sum(axis=1) ** 2), response="y")
        assert surface(**dict.fromkeys(design, 0.3)) == pytest.approx((0.3 * count) ** 2)


def test_a_true_quadratic_is_recovered():
    runs = physics.orthogonal_design({"F": (5, 15), "E": (0.2, 0.4), "a": (28, 42)})
    surface = physics.fit_surface(runs.assign(stress=eq_8(**runs)), response="stress")
    expected = [-91.6828, -0.4635, 903.1556, 16.2539, -0.0038, -1128.254, -0.1564, -4.0124, -0.0492, -0.0001]
    np.testing.assert_allclose(surface.summary()["estimate"], expected, atol=1e-8)
    assert surface.diagnose().ok


def test_a_poor_fit_is_flagged_by_its_left_out_error():
    x = np.linspace(0, 6, 9)
    with pytest.warns(bd.ModelWarning, match="does not fit"):
        surface = physics.fit_surface(pd.DataFrame({"x": x, "y": np.sin(x)}), response="y")
    errors = [
        np.sin(x[i]) - np.polyval(np.polyfit(np.delete(x, i), np.sin(np.delete(x, i)), 2), x[i]) for i in range(9)
    ]
    assert surface.diagnose().figures["r2_left_out"] == pytest.approx(1 - np.mean(np.square(errors)) / np.sin(x).var())


def test_repeated_runs_are_no_check_of_the_fit():
    with pytest.raises(bd.InputError, match="3 distinct runs"):
        physics.fit_surface(pd.DataFrame({"x": [1, 2, 3] * 3, "y": [5, 1, 9] * 3}), response="y")


@pytest.mark.parametrize("truth", [0.9, 0.1, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("size", [1, 3, 20])
def test_a_linear_limit_state_gives_phi_of_minus_beta(truth, size):
    inputs = {f"x{i}": stats.norm(10.0**-i, 10.0**-i * (i + 1)) for i in range(size)}
    limit = size + NORMAL.isf(truth) * math.hypot(*range(1, size + 1))

    def total(**x):
        return sum(10.0**i * column for i, column in enumerate(x.values()))

    found = physics.failure_probability(total, inputs, limit=limit, n=20_000, seed=size)
    assert abs(found.estimate - truth) < 3.5 * found.monte_carlo_error < 0.11 * truth
    assert total(**found.design_point) == pytest.approx(limit, rel=1e-4)


def test_the_stated_error_is_the_real_one():
    runs = [
        physics.failure_probability(
            lambda x, y: x + y, {"x": NORMAL, "y": NORMAL}, limit=2**0.5 * NORMAL.isf(1e-6), n=2000, seed=seed
        )
        for seed in range(60)
    ]
    assert np.std([(run.estimate - 1e-6) / run.monte_carlo_error for run in runs]) == pytest.approx(1, abs=0.25)
    assert 48 <= sum(run.lower < 1e-6 < run.upper for run in runs) < 60


@pytest.mark.parametrize(
    ("function", "inputs", "limit", "fails", "truth"),
    [
        (lambda x, y: x**2 + 0 * y, {}, 25, "above", 2 * NORMAL.sf(5)),
        (lambda x, y: np.maximum(abs(x), abs(y)), {}, 5, "above", 4 * NORMAL.sf(5)),
        (lambda x, y: x**2 + y**2, {}, 28, "above", math.exp(-14)),
        (lambda x, y: 1.0 * (x > 4), {}, 0.5, "above", NORMAL.sf(4)),
        (lambda x, y: math.log(x) * y, {"x": bd.Prior("LogNormal", mu=4, sigma=1), "y": 2}, 0, "below", NORMAL.sf(4)),
        (lambda x, y: x + y, {"x": (0, 1), "y": (0, 1)}, 1.99, "above", 0.01**2 / 2),
    ],
    ids=["two regions", "four regions", "ring", "no slope", "numbers only", "bounded"],
)
def test_awkward_limit_states(function, inputs, limit, fails, truth):
    found = physics.failure_probability(
        function, {"x": NORMAL, "y": NORMAL} | inputs, limit=limit, fails=fails, n=20_000, seed=1
    )
    assert abs(found.estimate - truth) < 3.5 * found.monte_carlo_error < 0.2 * truth


def test_no_failure_found_gives_a_bound_and_undefined_values_an_error():
    with pytest.warns(bd.ModelWarning, match="No failure was found"):
        found = physics.failure_probability(lambda x: x, {"x": (0, 1)}, limit=2, n=10_000, seed=1)
    assert found.estimate == found.lower == 0 < found.upper < 2e-3
    with pytest.raises(bd.InputError, match="no number at x = -"):
        physics.failure_probability(lambda x: np.sqrt(x), {"x": stats.norm(2)}, limit=2.5, n=10_000, seed=1)


@pytest.mark.filterwarnings("ignore::bayesdeg.ModelWarning")
def test_doubt_about_the_surface_widens_the_interval_as_it_should():
    runs, inputs = physics.orthogonal_design({"x": (-4, 4), "y": (-4, 4)}, levels=5), {"x": NORMAL, "y": NORMAL}
    noise = 0.1 * np.random.default_rng(1).standard_normal(len(runs))
    surface = physics.fit_surface(runs.assign(z=runs["x"] + noise), response="z")
    found = physics.failure_probability(surface, inputs, limit=3, n=20_000, seed=1)
    # To first order, the surface's error at the design point moves beta by as much.
    at = surface.predict(found.design_point).iloc[0]
    assert NORMAL.isf(found.lower) - NORMAL.isf(found.upper) == pytest.approx(at["upper"] - at["lower"], rel=0.15)
    assert found.lower < NORMAL.sf(3) < found.upper
    assert "beyond the ranges" in physics.failure_probability(surface, inputs, limit=5, n=5000, seed=1).notes[0]


def test_eq_8_to_10_against_plain_monte_carlo():
    """The paper gives no means or spreads, so these are assumed."""
    states = [
        (eq_8, {"F": stats.norm(10, 1), "E": stats.norm(0.3, 0.02), "a": stats.norm(35, 1.9)}, 450),
        (eq_9, {"p": stats.norm(1, 0.03), "i": stats.norm(0.3, 0.01), "d": stats.norm(0.3, 0.02)}, 125),
    ]
    found = [physics.failure_probability(f, inputs, limit=limit, seed=1) for f, inputs, limit in states]
    rng = np.random.default_rng(1)
    failed = [f(**{k: v.rvs(10**6, rng) for k, v in inputs.items()}) > limit for f, inputs, limit in states]
    assert physics.any_failure(*found).estimate == pytest.approx(np.any(failed, axis=0).mean(), rel=0.06)
    printed = [type(found[0])(p, 0.0, np.full(9, p), 0.9) for p in (0.001961, 0.001565)]
    assert physics.any_failure(*printed).reliability == pytest.approx(0.996477, abs=5e-7)


def test_screening_gives_ishigamis_indices():
    def ishigami(a, b, c, idle):
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    table = physics.screen(ishigami, dict.fromkeys(["a", "b", "c", "idle"], (-np.pi, np.pi)), seed=1)
    np.testing.assert_allclose(
        table[["first_order", "total"]], [[0.314, 0.558], [0.442, 0.442], [0, 0.244], [0, 0]], atol=0.02
    )
    assert table.index[table["key"]].tolist() == ["a", "b", "c"]
    assert physics.screen(lambda x: x, {"x": NORMAL}, seed=1)["total"].item() == pytest.approx(1, abs=0.01)


def test_validation_of_a_function_and_of_runs():
    tests = pd.DataFrame({"x": [1, 2.5, 4], "y": [1.0, 6.25 / 1.02, 16 / 1.1]})
    runs = pd.DataFrame({"x": np.arange(6), "y": np.arange(6) ** 2})
    for performance in (lambda x: x**2, runs):
        check = physics.validate(performance, tests, response="y")
        assert check.figures["table"]["error"].tolist() == pytest.approx([0, 0.02, 0.1])
        assert "1 of 3 tests" in check.problems[0]
        assert physics.validate(performance, tests, response="y", tolerance=0.11).ok


def test_reliability_over_the_design_parameters():
    def inputs(strength, load):
        return {"r": stats.norm(strength, 3), "s": stats.norm(load, 4)}

    design = physics.orthogonal_design({"strength": (60, 70), "load": (40, 50)}, levels=4)
    surface = physics.reliability_surface(lambda r, s: r - s, design, inputs, limit=0, fails="below", seed=1)
    found = surface.reliability({"strength": [63, 80], "load": 44})
    assert 1 - found["estimate"][0] == pytest.approx(NORMAL.sf(19 / 5), rel=0.03)
    assert found["lower"][0] < NORMAL.cdf(19 / 5) < found["upper"][0]
    assert found["extrapolated"].tolist() == [False, True]
    assert bd.plots.reliability_map(surface, "strength", "load").get_xlabel() == "strength"
